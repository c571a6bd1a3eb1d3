"""What a run on the full or the switched plant refuses, beyond what the scenario itself does."""

from collections.abc import Mapping

from hil.core.errors import InputError
from hil.scenarios.events import Event
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Timeline
from hil.simulation.controllers.attached import Attached


def refuse_unfit_filters(
    timeline: Timeline, attached: Mapping[int, Attached], closes: bool
) -> None:
    """`closes` says that the grid's breaker may, whatever the schedule has."""
    scenario = timeline.scenario
    stiff = any((x.breakers[0] or closes) and not x.line for x in timeline.networks)
    for n, unit in enumerate(scenario.units):
        if n in attached and not attached[n].is_firmware:
            continue
        if not unit.filter.c:
            raise InputError(
                f"{scenario.name}: the filter of {unit.name} has no capacitor, and the "
                "built-in firmware needs one, because it controls that capacitor's voltage. "
                "Give filter.c or filter.c_f, or run your own controller with --controller."
            )
        if stiff and (unit.bus or scenario.bus) == scenario.grid_bus and not unit.filter.l_g:
            raise InputError(
                f"{scenario.name}: with an LC filter and no line, the source fixes the "
                "capacitor's voltage, so the firmware cannot control it. Give the grid's "
                "impedance, as in line = { scr = 10, x_over_r = 6 }."
            )


def refuse_a_new_capacitor(scenario: Scenario, event: Event) -> None:
    """A run that is under way cannot give a load a further state."""
    if not (demand := event.demand) or demand.q_var >= 0:
        return
    is_resonant = any(x.name == demand.load and x.kind == "resonant" for x in scenario.loads)
    if not (is_resonant or dict(scenario.layout.loosest.demands)[demand.load].imag):
        raise InputError(
            f"The load {demand.load} has no capacitor in this run. For a reactive power "
            "below 0, the scenario must give it one at some time."
        )
