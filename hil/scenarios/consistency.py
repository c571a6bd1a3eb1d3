"""The rules of a scenario that span several of its tables."""

import math

from c_kernels._native import lib
from controller.si import ratings_may_change
from controller.table import key_error, nearest
from hil.core.phasor_signals import phasor_signals
from hil.core.signals import MAIN, is_controllers, phases_of
from hil.scenarios.events import Event, distorting_keys
from hil.scenarios.fields import ScenarioFields
from hil.scenarios.model import Model
from hil.scenarios.units import Unit

MAX_ROWS = 2 * 10**9
MAX_ROWS_PER_SAMPLE = 1000
MAX_KEPT_SAMPLES = 5 * 10**7
MAX_PHASOR_SIGNALS = 100
MAX_NETWORK_EVENTS = 200
MIN_SAMPLES_PER_CYCLE = 16
OPENING_CYCLES = 2  # the time that poles are given to find a current zero


def check_setup(scenario: ScenarioFields, model: Model) -> None:
    """Check what does not depend on the scenario's conditions."""
    _check_inverters(scenario, model)
    _check_standard(scenario)
    _check_frequency(scenario, "initial", scenario.initial.grid_frequency_hz)
    _check_signals(scenario, model)
    _check_checks(scenario)
    _check_files(scenario)


def check_conditions(scenario: ScenarioFields, model: Model) -> None:
    _check_events(scenario)
    _check_switching(scenario, model)
    _check_zero_sequence(scenario, model)


def _check_inverters(scenario: ScenarioFields, model: Model) -> None:
    _check_rates(scenario)
    names = scenario.unit_names
    for n, unit in enumerate(model.units):
        prefix = f"inverters[{n - 1}]." if n else ""
        if unit.name in names[:n]:
            raise key_error(f"{prefix}name", "is taken. Choose another.")
        _check_unit(scenario, unit, prefix)


def check_event(scenario: ScenarioFields, event: Event, where: str) -> None:
    """Check what an event sets, whenever it may come."""
    if event.inverter and event.inverter not in (names := scenario.unit_names):
        raise key_error(f"{where}.inverter", f"is not known. {nearest(event.inverter, names)}")
    _check_frequency(scenario, where, event.grid_frequency_hz)


def _check_frequency(scenario: ScenarioFields, where: str, frequency_hz: float | None) -> None:
    if frequency_hz is None or ratings_may_change():
        return
    rated = scenario.ratings.frequency_hz
    if not 0.5 * rated <= frequency_hz <= 1.5 * rated:
        raise key_error(
            f"{where}.grid_frequency_hz",
            f"is {frequency_hz:g}. It must be within 50% of the rated {rated:g} Hz.",
        )


def _check_standard(scenario: ScenarioFields) -> None:
    standard, hz = scenario.standard, scenario.ratings.frequency_hz
    if standard and standard.frequency_hz != hz and not ratings_may_change():
        raise key_error(
            "standard",
            f"is {standard.name}, which is for {standard.frequency_hz:g} Hz, but "
            f"ratings.frequency_hz is {hz:g}. Change one of the two.",
        )


def _check_rates(scenario: ScenarioFields) -> None:
    rate = scenario.controller.sample_rate_hz
    if rate < (least := MIN_SAMPLES_PER_CYCLE * scenario.ratings.frequency_hz):
        raise key_error("controller.sample_rate_hz", f"is too low. Use at least {least:g}.")
    if scenario.sample_count < 1:
        raise key_error("duration_s", f"is under one sample. Use at least {1 / rate:g}.")
    if scenario.row_rate_hz > (most := MAX_ROWS_PER_SAMPLE * rate):
        raise key_error("record_rate_hz", f"is too high. Use at most {most:g}.")
    if scenario.row_count > MAX_ROWS:
        raise key_error(
            "duration_s",
            f"gives {scenario.row_count:.3g} rows, past the limit of {MAX_ROWS:.0e}. "
            "Shorten it, or lower record_rate_hz.",
        )
    for n, harmonic in enumerate(scenario.grid.harmonics):
        if harmonic.order * scenario.step > 1:
            raise key_error(
                f"grid.harmonics[{n}].order",
                f"is too high for this sample rate. Use at most {int(1 / scenario.step)}.",
            )


def _check_unit(scenario: ScenarioFields, unit: Unit, prefix: str) -> None:
    ratings, rate = unit.ratings, unit.controller.sample_rate_hz
    shared = {
        "ratings.frequency_hz": (ratings.frequency_hz, scenario.ratings.frequency_hz),
        "controller.sample_rate_hz": (rate, scenario.controller.sample_rate_hz),
    }
    for key, (own, main) in shared.items():
        if own != main:
            raise key_error(prefix + key, f"must be the main inverter's, {main:g}. Remove it.")
    _check_bridge(unit, prefix)
    needed = math.sqrt(2) * ratings.voltage_v * max(1.0, scenario.initial.grid_voltage)
    if ratings.dc_volts <= needed:
        raise key_error(
            f"{prefix}ratings.dc_voltage_v",
            f"is {ratings.dc_volts:g} V, too low for the grid, whose line-to-line peak is "
            f"{needed:.0f} V. Raise it: {1.2 * needed:.0f} V leaves room for control.",
        )
    if ratings.vdc > 100:
        raise key_error(
            f"{prefix}ratings.dc_voltage_v", "is over 100 times the AC voltage. Lower it."
        )


def _check_bridge(unit: Unit, prefix: str) -> None:
    rate, periods = unit.controller.sample_rate_hz, unit.periods_per_sample
    switching_hz = unit.bridge.switching_hz or rate
    most = lib.PLANT_MAX_PERIODS
    allowed = periods == 0.5 or (periods.is_integer() and 1 <= periods <= most)
    if not (allowed and math.isclose(switching_hz, periods * rate, rel_tol=1e-4)):
        raise key_error(
            f"{prefix}bridge.switching_hz",
            f"is {switching_hz:g}. It must be half of controller.sample_rate_hz, which is "
            f"{rate:g}, or from 1 to {most} times that rate. Change one of the two.",
        )
    if unit.bridge.dead_time_s > (longest := 0.2 / max(rate, switching_hz)):
        raise key_error(
            f"{prefix}bridge.dead_time_s",
            f"is over a fifth of the period. Use at most {longest:g}; it is in seconds.",
        )


def _check_events(scenario: ScenarioFields) -> None:
    taken: dict[tuple[object, ...], int] = {}
    for n, event in enumerate(scenario.events):
        sample = scenario.sample_at(min(event.time_s, scenario.duration_s))
        if sample >= scenario.sample_count:
            raise key_error(
                f"events[{n}].time_s",
                f"is {event.time_s:g}, but the run ends at {scenario.duration_s:g} s. "
                "Move the event earlier, or raise duration_s.",
            )
        check_event(scenario, event, f"events[{n}]")
        for key in event.changes:
            sensor = key.startswith("sensor") and event.sensor
            other = taken.setdefault((sample, event.inverter or MAIN, key, sensor), n)
            if other != n and (scenario.events[other].ramp_s or not event.ramp_s):
                raise key_error(
                    f"events[{n}].{key}",
                    f"falls on the same sample as events[{other}].{key}, which would then "
                    "have no effect. Move them apart.",
                )


def _check_switching(scenario: ScenarioFields, model: Model) -> None:
    """One fault at a time, and no change of the network while poles wait for their zeros."""
    if not (switching := model.network_events.items()):
        return
    at = scenario.sample_at
    if len(switching) > MAX_NETWORK_EVENTS:
        raise key_error("events", f"change the network over {MAX_NETWORK_EVENTS} times. Use fewer.")
    faults = {n: (at(e.time_s), at(e.time_s + e.fault.clear_s)) for n, e in switching if e.fault}
    moments = [(n, at(e.time_s)) for n, e in switching] + [
        (n, end) for n, (_, end) in faults.items()
    ]
    openings = [at(e.time_s) for _, e in switching if e.breaker == "open"]
    openings += [end for _, end in faults.values()]
    opening_s = OPENING_CYCLES / scenario.ratings.frequency_hz
    for n, (begin, end) in faults.items():
        if begin == end:
            raise key_error(f"events[{n}].fault.clear_s", "is under one sample. Raise it.")
        if any(other != n and first <= begin <= last for other, (first, last) in faults.items()):
            raise key_error(f"events[{n}].fault", "begins before another has cleared. Move it.")
    for n, sample in moments:
        if any(opening < sample < opening + at(opening_s) for opening in openings):
            raise key_error(
                f"events[{n}]",
                "changes the network while a breaker or a fault may still be opening. Put the two "
                f"at the same time, or at least {opening_s:.3g} s apart.",
            )


def _check_signals(scenario: ScenarioFields, model: Model) -> None:
    named = {f"signals[{n}]": signal for n, signal in enumerate(scenario.signals)}
    named |= {f"checks[{n}].signal": x.signal for n, x in enumerate(scenario.checks) if x.signal}
    for key, signal in named.items():
        if is_controllers(signal):  # only the controller knows its own
            continue
        if unknown := [phase for phase in phases_of(signal) if phase not in model.columns]:
            hint = nearest(unknown[0], [*model.columns, *phasor_signals(scenario.unit_names)])
            raise key_error(key, f"{signal!r} is not known. {hint}")
    if len(model.setup.phasor_columns) > MAX_PHASOR_SIGNALS:
        raise key_error(
            "signals", f"and checks name over {MAX_PHASOR_SIGNALS} one-cycle signals. Name fewer."
        )


def _check_zero_sequence(scenario: ScenarioFields, model: Model) -> None:
    """A change of one phase gives the source a zero sequence, which the circuit leaves out."""
    grounded = [n for n, e in model.network_events.items() if e.fault and "g" in e.fault.phases]
    for table in (scenario.initial, *scenario.events) if grounded else ():
        if keys := [key for key in distorting_keys(table) if key != "grid_unbalance"]:
            raise key_error(
                f"events[{grounded[0]}].fault",
                f"is grounded, and cannot be in one scenario with {keys[0]}. Use grid_unbalance, "
                "or two scenarios.",
            )


def _check_checks(scenario: ScenarioFields) -> None:
    names = scenario.unit_names
    for n, check in enumerate(scenario.checks):
        if check.inverter and check.inverter not in names:
            raise key_error(
                f"checks[{n}].inverter", f"is not known. {nearest(check.inverter, names)}"
            )
        if max(check.orders or [0]) > (highest := scenario.highest_order):
            raise key_error(
                f"checks[{n}].orders", f"go past half the sample rate. Use at most {highest}."
            )
        for key in ("from_s", "to_s"):
            if (getattr(check, key) or 0) > scenario.duration_s:
                raise key_error(
                    f"checks[{n}].{key}",
                    f"is after the run ends at {scenario.duration_s:g} s. "
                    "Lower it, or raise duration_s.",
                )
        if not scenario.window(check):
            raise key_error(f"checks[{n}].from_s", "leaves no sample to check. Lower it.")
    keeping = [check for check in scenario.checks if check.needs_samples]
    if sum(len(scenario.window(c)) * max(len(c.signals), 1) for c in keeping) > MAX_KEPT_SAMPLES:
        raise key_error(
            "checks", f"would keep over {MAX_KEPT_SAMPLES:.0e} samples. Shorten their windows."
        )


def _check_files(scenario: ScenarioFields) -> None:
    names = scenario.unit_names
    for n, profile in enumerate(scenario.profiles):
        if profile.inverter and profile.inverter not in names:
            raise key_error(
                f"profiles[{n}].inverter", f"is not known. {nearest(profile.inverter, names)}"
            )
    if (recording := scenario.grid.recording) is None:
        return
    if scenario.sample_at(recording.start_s) >= scenario.sample_count:
        raise key_error("grid.recording.start_s", "is after the run ends. Lower it.")
    if scenario.grid.harmonics or distorting_keys(scenario.initial):
        raise key_error(
            "grid.recording", "has distortion of its own. Remove harmonics and unbalance."
        )
