"""The signals of a site's buses and branches, which a run has only if it asks for them."""

from collections.abc import Iterable
from typing import NamedTuple

from hil.core.phasor_signals import PhasorSignal, phasor_signals_of
from hil.scenarios.fields import ScenarioFields
from plant.layout import BREAKER
from plant.probes import Probe

BUS_SIGNALS = ("v_mag", "v_a", "v_b", "v_c")
BRANCH_SIGNALS = ("i_a", "i_b", "i_c", "p", "q")
SOURCE = "source"  # the branch from the grid's bus to the source, unless an element has this name


class Meter(NamedTuple):
    """A bus, or an `element` at that bus. Its columns follow each other: see `loop_probe`.

    A machine's current is counted in its own per unit, by a `scale`, and it also has a speed.
    """

    name: str
    bus: str
    element: str = ""
    scale: float | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        signals = BRANCH_SIGNALS if self.element else BUS_SIGNALS
        return tuple(f"{self.name}.{x}" for x in (*signals, *["speed"] * bool(self.scale)))

    @property
    def phasors(self) -> dict[str, PhasorSignal]:
        return phasor_signals_of(self.name, "i" if self.element else "v", f"{self.bus}.v_a")

    @property
    def probes(self) -> tuple[Probe, ...]:
        current = Probe(self.bus, self.element, self.scale or 1.0)
        return Probe(self.bus), *[current] * bool(self.element)


def meters_of(scenario: ScenarioFields) -> list[Meter]:
    """Return all that a run can ask for."""
    meters = [Meter(bus, bus) for bus in scenario.voltages]
    branches = (*scenario.lines, *scenario.transformers, *scenario.breakers)
    meters += [Meter(x.name, x.ends[0], x.name) for x in branches]
    meters += [Meter(x.name, x.bus, x.name) for x in scenario.loads]
    power = scenario.ratings.power_va
    meters += [Meter(x.name, x.bus, x.name, power / (x.power_w or power)) for x in scenario.motors]
    meters += [Meter(x.name, x.bus, x.name, -power / x.power_va) for x in scenario.generators]
    taken = SOURCE in scenario.unit_names or any(x.element == SOURCE for x in meters)
    return meters if taken else [*meters, Meter(SOURCE, scenario.grid_bus, BREAKER)]


def asked_for(
    scenario: ScenarioFields, signals: Iterable[str]
) -> tuple[tuple[Meter, ...], dict[str, PhasorSignal]]:
    """Return the meters that these signals need, and the one-cycle signals among them."""
    meters: dict[Meter, None] = {}
    phasors, named = {}, dict[str, list[Meter]]()
    for meter in meters_of(scenario):
        named.setdefault(meter.name, []).append(meter)
    for signal in signals:
        for meter in named.get(signal.partition(".")[0], ()):
            if signal in meter.columns:
                meters[meter] = None
            elif signal in meter.phasors:
                meters[meter] = meters[Meter(meter.bus, meter.bus)] = None
                phasors[signal] = meter.phasors[signal]
    return tuple(meters), phasors
