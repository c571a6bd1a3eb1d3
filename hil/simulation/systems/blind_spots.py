"""What a run on the full or the switched plant cannot show, because of its settings."""

from collections.abc import Iterator

from hil.scenarios.scenario import Scenario
from hil.scenarios.units import Unit
from plant.sensors import highest_reading


def blind_spots(scenario: Scenario, switched: bool, black_box: bool) -> tuple[str, ...]:
    """Return notes for the reader. `black_box` says that some controller is not the firmware."""
    notes = (note for unit in scenario.units for note in _of_unit(unit, switched, black_box))
    return tuple(dict.fromkeys(notes))


def _of_unit(unit: Unit, switched: bool, black_box: bool) -> Iterator[str]:
    if unit.is_reduced:
        yield (
            'An inverter with model = "reduced" follows the paper\'s law. It has none of the '
            "firmware's options, no protection, no voltage limit and no sampled inner loops, so it "
            "cannot show a trip or an instability that comes from those."
        )
        return
    if unit.bridge.dead_time_s and not switched:
        yield "Dead time is taken by its average. --plant switched has each edge."
    halves = 2 * unit.periods_per_sample * unit.controller.delay_samples
    if switched and abs(halves - round(halves)) > 1e-9:
        yield (
            "With this delay the duties change between the carrier's peaks, "
            "which distorts the voltage."
        )
    if unit.sensors.ideal:
        return
    preset = unit.state == "running" and not black_box
    if preset and unit.sensors.has_offsets and unit.controller.calibration_s > 0:
        yield (
            "The firmware calibrates with its gates off, so a run that begins with it "
            "running keeps the sensors' offsets. To calibrate, begin with it stopped."
        )
    if highest_reading(unit.sensors, unit.ratings.vdc, "i_a") <= unit.protection.current_max:
        yield (
            "The current sensors clip below protection.current_max, "
            "so the over-current trip can never act."
        )


def left_out_of_the_analysis(scenario: Scenario, has_edges: bool) -> Iterator[str]:
    """Yield what the linearised loop takes to be simpler than it is."""
    if has_edges:
        yield "The bridge is taken as averaged, with no ripple and no dead time."
    if scenario.distorted:
        yield "The source is taken as a balanced sine."
    if scenario.layout.site.unbalanced:
        yield "Each inverter is taken to keep its own voltage balanced."
    if scenario.layout.site.rectifiers:
        yield "Each rectifier is taken by its mean, with no harmonics."
    if any(x.saturation for x in scenario.transformers):
        yield "Each core is taken below its knee."
