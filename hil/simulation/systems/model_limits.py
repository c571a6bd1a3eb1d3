"""What the continuous and the reduced models cannot represent."""

from collections.abc import Iterator

from controller.options import OPTIONS
from hil.core.errors import InputError
from hil.scenarios.events import GRID_KEYS, NETWORK_KEYS, SINE_KEYS, Event
from hil.scenarios.fields import FEW_INVERTERS
from hil.scenarios.scenario import Scenario
from hil.scenarios.site_fields import ARRAYS
from hil.scenarios.site_rules import entries
from hil.scenarios.units import Unit
from plant.netlist import PHASES

FOLLOWED = {"p_ref", "q_ref", *SINE_KEYS, *NETWORK_KEYS}
LINEAR_ARRAYS = ("buses", "lines", "transformers", "breakers", "loads")
LINEAR_LOADS = ("impedance", "resonant")
MOST_INVERTER_SECONDS = 200_000  # each cycle of each inverter is kept, which then takes 1.2 GB


def refuse_what_is_not_modelled(scenario: Scenario, reduced: bool, model: str) -> None:
    """`model` is the option that chose it."""
    if what := next(_lacking(scenario, reduced), None):
        raise InputError(
            f"{scenario.name}: {model} cannot represent {what}. Remove that, or run the "
            "firmware on the full or the switched plant."
        )
    count = len(scenario.units)
    if count > FEW_INVERTERS and count * scenario.duration_s > MOST_INVERTER_SECONDS:
        raise InputError(
            f"{scenario.name}: duration_s is {scenario.duration_s:g}, but {count} inverters may "
            f"run for {MOST_INVERTER_SECONDS // count} s at most. Shorten it."
        )


def refuse_what_reduced_inverters_lack(scenario: Scenario) -> None:
    """They are those with `model = "reduced"`, on the full or the switched plant."""
    for unit in (scenario.units[n] for n in scenario.layout.reduced):
        lacking = [
            *lacking_in(unit, reduced=True),
            *["a filter without l_g"] * (not unit.filter.l_g),
        ]
        _refuse_for(scenario, unit, lacking)
    for event in scenario.events if scenario.layout.reduced else ():
        refuse_an_event_for_a_model(scenario, event)


def refuse_an_event_for_a_model(scenario: Scenario, event: Event) -> None:
    if (unit := scenario.units[scenario.unit_number(event.inverter)]).is_reduced:
        own = event.changes.keys() - FOLLOWED - set(GRID_KEYS)
        _refuse_for(scenario, unit, [f"an event's {key}" for key in sorted(own)])


def _refuse_for(scenario: Scenario, unit: Unit, lacking: list[str]) -> None:
    if lacking:
        raise InputError(
            f'{scenario.name}: the inverter {unit.name} has model = "reduced", which cannot '
            f"represent {lacking[0]}. Remove one of the two."
        )


def _lacking(scenario: Scenario, reduced: bool) -> Iterator[str]:
    for n, unit in enumerate(scenario.units):
        whose = f" of the inverter {unit.name}" * bool(n)
        yield from (what + whose for what in lacking_in(unit, reduced))
        if unit.is_reduced and not reduced:
            yield f'model = "reduced"{whose}'
    if scenario.compiled.plain and not (scenario.filter.l_g or scenario.line.impedance.imag):
        yield "an LC filter without a line's inductance"
    for n, event in enumerate(scenario.events):
        yield from (f"an event's {key}" for key in event.changes.keys() - FOLLOWED)
        if event.demand:
            yield "an event's demand"
        if event.fault and not set(PHASES) <= set(event.fault.phases):
            yield f'the unbalanced fault of events[{n}], on "{event.fault.phases}"'
    if scenario.distorted:
        yield "a source that is not a balanced sine"
    if scenario.has_site or scenario.grid.controlled_by:
        yield from _lacking_at_the_site(scenario)


def lacking_in(unit: Unit, reduced: bool) -> Iterator[str]:
    """Yield what an inverter has, and its model has not."""
    control = unit.controller
    lacking = {
        "a filter without a capacitor": not unit.filter.c,
        'state = "stopped"': unit.state != "running",
        "a controller file in code": unit.code not in (None, "firmware"),
        **{f"controller.{key}": getattr(control, key) for key in OPTIONS},
        "[dc]": unit.dc,
        "contactors.ac": unit.contactors.ac,
        "[sensors]": not unit.sensors.ideal,
        "filter.r_c": unit.filter.r_c,
        "bridge.dead_time_s": unit.bridge.dead_time_s,
        "a limiter with k_b = 0": reduced and control.limiter != "none" and not control.k_b,
    }
    return (what for what, used in lacking.items() if used)


def _lacking_at_the_site(scenario: Scenario) -> Iterator[str]:
    yield from (where for where, _ in entries(scenario, *set(ARRAYS) - set(LINEAR_ARRAYS)))
    if scenario.grid.controlled_by:
        yield "a breaker that a controller commands, as grid.controlled_by has it"
    for n, breaker in enumerate(scenario.breakers):
        if breaker.controlled_by:
            yield f"breakers[{n}] ({breaker.name}), which a controller commands"
    for n, transformer in enumerate(scenario.transformers):
        if transformer.saturation:
            yield f"the saturation of transformers[{n}] ({transformer.name})"
    for n, load in enumerate(scenario.loads):
        if load.kind not in LINEAR_LOADS:
            yield f'loads[{n}] ({load.name}), whose kind "{load.kind}" is not linear'
        if not set(PHASES) <= set(load.phases):
            yield f'loads[{n}] ({load.name}), which is unbalanced on "{load.phases}"'
    for n, line in enumerate(scenario.lines if scenario.layout.site.unbalanced else ()):
        if not line.is_balanced:
            yield f"lines[{n}] ({line.name}), which is unbalanced"
