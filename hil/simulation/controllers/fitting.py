"""Fitting users' controllers to a scenario: their timing, their parameters and their interface."""

from collections.abc import Mapping

from hil.core.errors import InputError
from hil.core.files.tables import merged
from hil.scenarios.scenario import Scenario
from hil.scenarios.units import Unit
from hil.simulation.controllers.cigre import Cigre
from hil.simulation.controllers.description import BINARY, CIGRE, OWN, PYTHON, SOURCES
from hil.simulation.controllers.fmu import Fmu
from hil.simulation.controllers.needs import TooFast, refuse_what_it_lacks
from hil.simulation.controllers.own_interface import Compiled, Interpreted
from hil.simulation.controllers.program import Program
from hil.simulation.controllers.users import Users, declared_timing
from hil.simulation.controllers.values import parameter_values
from hil.simulation.controllers.wired import WiredBinary, WiredSources

KINDS: dict[str, type[Users]] = {OWN: Compiled, PYTHON: Interpreted, CIGRE: Cigre}
KINDS |= {SOURCES: WiredSources, BINARY: WiredBinary}
RATES_HZ = (1e3, 1e6)
FASTER = 4  # a rate so many times the scenario's is a model's step, and no switching rate


def users_controller(program: Program, scenario: Scenario, n: int, switched: bool) -> Users:
    """Return the controller of inverter `n`. The scenario's parameters replace the file's."""
    unit, declared = scenario.units[n], program.description.parameters
    in_the_file = program.file.parameters if program.file else None
    values = parameter_values(declared, in_the_file, f"{program.name}: ")
    if declared and (n == 0 or unit.code is None):
        values |= parameter_values(declared, scenario.parameters, f"{scenario.name}: ")
    if declared and n:
        values |= parameter_values(
            declared, scenario.inverters[n - 1].parameters, f"{scenario.name}: inverters[{n - 1}]."
        )
    controller = KINDS.get(program.description.interface, Fmu)(program, unit, switched, values)
    refuse_what_it_lacks(scenario, n, controller.lacks)
    return controller


def with_their_timing(
    scenario: Scenario, programs: Mapping[int, Program], switched: bool
) -> Scenario:
    """Return the scenario at the sample rates and with the delays that its controllers declare."""
    rates = _rates(scenario, programs)
    changes, unchanged = [], rates == [x.controller.sample_rate_hz for x in scenario.units]
    for n, (unit, rate_hz) in enumerate(zip(scenario.units, rates, strict=True)):
        declared = declared_timing(programs[n]) if n in programs else {}
        delay = declared.get("delay_samples", unit.controller.delay_samples)
        unchanged &= delay == unit.controller.delay_samples
        timing = {"sample_rate_hz": rate_hz, "delay_samples": delay}
        own = {"controller": timing, "bridge": _bridge_at(rate_hz, unit, switched)}
        changes.append({} if unit.is_reduced else own)
    if unchanged:
        return scenario
    further = [
        merged(unit.model_dump(exclude_unset=True), own)
        for unit, own in zip(scenario.inverters, changes[1:], strict=True)
    ]
    try:
        return scenario.changed(**changes[0], inverters=further)
    except InputError as error:
        problem = str(error).removeprefix(f"{scenario.name}: ")
        rate_hz = max(rates)
        why = f"At the controller's sample rate of {rate_hz:g} Hz, {problem}"
        if len(set(rates)) == 1 and rate_hz > scenario.plant_rate_hz:
            raise TooFast(f"{scenario.name} cannot be run. {why}", why) from None
        if len(set(rates)) > 1:
            raise InputError(f"{scenario.name}: at the controllers' own rates, {problem}") from None
        # To leave such a test out would hide it, though it can be written for the lower rate.
        raise InputError(
            f"{scenario.name} cannot be run. {why} In a sweep, put sample_rate_hz = {rate_hz:g} "
            "under [controller] in the tuning: its tests are then written for that rate."
        ) from None


def _bridge_at(rate_hz: float, unit: Unit, switched: bool) -> dict[str, float | None]:
    """A model may step many times in a switching period, which the bridge cannot follow.

    The bridge then switches at each step, with a dead time that takes the same share of the period.
    """
    bridge = unit.bridge
    switching_hz = bridge.switching_hz or unit.controller.sample_rate_hz
    if rate_hz <= (2 if bridge.switching_hz else FASTER) * switching_hz:
        return {}
    if switched and bridge.switching_hz:
        raise InputError(
            f"The controller steps at {rate_hz:g} Hz, and the switched plant cannot switch at less "
            f"than half of that, as bridge.switching_hz = {switching_hz:g} asks. Use --plant full."
        )
    return {"switching_hz": None, "dead_time_s": bridge.dead_time_s * switching_hz / rate_hz}


def _rates(scenario: Scenario, programs: Mapping[int, Program]) -> list[float]:
    """Return each inverter's rate: what its code declares, or else what its own table states.

    Failing both, or where the two rates do not divide, it takes the first declared one.
    """
    declared, rates = _declared_rates(scenario, programs), []
    for n, table in enumerate((scenario, *scenario.inverters)):
        own = scenario.units[n].controller.sample_rate_hz
        stated = "sample_rate_hz" in table.controller.model_fields_set
        fits = all((max(own, x) / min(own, x)).is_integer() for x in declared.values())
        rates.append(
            declared.get(n, own if stated and fits else next(iter(declared.values()), own))
        )
    fastest = max(x for x, unit in zip(rates, scenario.units, strict=True) if not unit.is_reduced)
    return [
        fastest if unit.is_reduced else x for x, unit in zip(rates, scenario.units, strict=True)
    ]


def _declared_rates(scenario: Scenario, programs: Mapping[int, Program]) -> dict[int, float]:
    rates, tables = {}, (scenario, *scenario.inverters)
    for n, program in programs.items():
        stated = any("sample_rate_hz" in tables[x].controller.model_fields_set for x in (0, n))
        if rate_hz := rate_of(program, scenario.units[n].controller.sample_rate_hz * stated):
            rates[n] = rate_hz
    return rates


def rate_of(program: Program, stated_hz: float) -> float:
    """Return the rate at which it runs, or 0 for any. `stated_hz` is the scenario's, or 0."""
    own, fixed_hz = program.description, declared_timing(program).get("sample_rate_hz")
    if not own.sample_rate_hz:
        rate_hz = fixed_hz or 0.0
    else:
        rate_hz = fixed_hz or stated_hz or own.sample_rate_hz
        steps = round(own.sample_rate_hz / rate_hz, 6)
        fits = steps == 1 or (own.takes_several_steps and steps > 1 and steps.is_integer())
        if own.rate_is_fixed and not fits:
            other = ", or give a rate that divides that one" * own.takes_several_steps
            raise InputError(
                f"{program.name}: sample_rate_hz is {rate_hz:g}, but the code is written for "
                f"{own.sample_rate_hz:g} Hz. Remove the key{other}."
            )
    if rate_hz and not RATES_HZ[0] <= rate_hz <= RATES_HZ[1]:
        free = not own.rate_is_fixed or (own.takes_several_steps and rate_hz > RATES_HZ[1])
        other = " If it can take another step, give sample_rate_hz in the controller file." * free
        raise InputError(
            f"{program.name} declares a sample rate of {rate_hz:g} Hz. The bench steps a "
            f"controller at 1 kHz to 1 MHz. Use a model of the inverter's fast control.{other}"
        )
    return rate_hz


def timing_notes(given: Scenario, fitted: Scenario) -> list[str]:
    notes = []
    for key in ("sample_rate_hz", "delay_samples"):
        old, new = (getattr(x.controller, key) for x in (given, fitted))
        if old != new:
            notes.append(f"The controller declares {key} = {new:g}, in place of {old:g}.")
    if given.bridge.switching_hz != fitted.bridge.switching_hz:
        notes.append("The bridge takes new duties at each step, whatever its switching_hz.")
    if (dead_time_s := fitted.bridge.dead_time_s) != given.bridge.dead_time_s:
        notes.append(
            f"The bridge switches at that rate, so the dead time is {dead_time_s:.3g} s, which "
            "takes the same share of each period."
        )
    return notes
