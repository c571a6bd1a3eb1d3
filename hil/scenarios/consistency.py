"""The rules of a scenario that span several of its tables."""

import math

from c_kernels._native import lib
from controller.dc_side import DcSide
from controller.si import ratings_may_change
from controller.table import key_error, nearest
from hil.core.phasor_signals import phasor_signals
from hil.core.signals import is_controllers, phases_of
from hil.scenarios.events import Event, distorting_keys
from hil.scenarios.fields import ScenarioFields
from hil.scenarios.model import Model
from hil.scenarios.site_rules import check_demand, check_fault
from hil.scenarios.site_signals import meters_of
from hil.scenarios.switchgear import breaker_signals, check_switch_event
from hil.scenarios.units import Unit

MAX_ROWS = 2 * 10**9
MAX_ROWS_PER_SAMPLE = 1000
MAX_KEPT_SAMPLES = 5 * 10**7
MAX_PHASOR_SIGNALS = 1000
MAX_NETWORK_EVENTS = 200
MIN_SAMPLES_PER_CYCLE = 16
MAX_PARTS = 32  # the fastest sample rate, over the slowest


def check_setup(scenario: ScenarioFields, model: Model) -> None:
    """Check what does not depend on the scenario's conditions."""
    _check_inverters(scenario, model)
    _check_standard(scenario)
    _check_frequency(scenario, "initial", scenario.initial.grid_frequency_hz)
    _check_signals(scenario, model)
    _check_checks(scenario)
    _check_files(scenario)


def check_conditions(scenario: ScenarioFields, model: Model) -> None:
    _check_events(scenario, model)
    _check_switching(scenario, model)


def _check_inverters(scenario: ScenarioFields, model: Model) -> None:
    for n, unit in enumerate(model.units):
        prefix = f"inverters[{n - 1}]." if n else ""
        if scenario.unit_number(unit.name) != n:
            raise key_error(f"{prefix}name", "is taken. Choose another.")
        _check_sample_rate(scenario, unit, prefix)
    _check_rates(scenario)
    for n, unit in enumerate(model.units):
        _check_unit(scenario, unit, f"inverters[{n - 1}]." if n else "")


def check_event(scenario: ScenarioFields, model: Model, event: Event, where: str) -> None:
    """Check what an event sets, whenever it may come."""
    if event.inverter and event.inverter not in (names := scenario.unit_names):
        raise key_error(f"{where}.inverter", f"is not known. {nearest(event.inverter, names)}")
    _check_frequency(scenario, where, event.grid_frequency_hz)
    if event.switch or event.command:
        check_switch_event(scenario, model.setup.switchgear, event, where)
    if event.dc_availability is not None and not ratings_may_change():
        dc = (scenario, *scenario.inverters)[scenario.unit_number(event.inverter)].dc
        if not dc or (dc.source != "pv" and dc.discharge_max_a is dc.charge_max_a is None):
            raise key_error(
                f"{where}.dc_availability", "needs PV, or a source with current limits, in [dc]."
            )
    if event.fault and scenario.lines:
        check_fault(scenario, event.fault, where)
    check_demand(scenario, event.demand, where)
    for key in ("open", "close") if event.open or event.close else ():
        breakers = [x.name for x in scenario.breakers]
        if (name := getattr(event, key)) and name not in breakers:
            advice = (
                nearest(name, breakers) if breakers else 'For the grid\'s, use breaker = "open".'
            )
            raise key_error(f"{where}.{key}", f"is {name!r}, which is no breaker. {advice}")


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
    rate = scenario.plant_rate_hz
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
        if harmonic.order * scenario.plant_step > 1:
            raise key_error(
                f"grid.harmonics[{n}].order",
                f"is too high for this sample rate. Use at most {int(1 / scenario.plant_step)}.",
            )


def _check_sample_rate(scenario: ScenarioFields, unit: Unit, prefix: str) -> None:
    key, rate = f"{prefix}controller.sample_rate_hz", unit.controller.sample_rate_hz
    if rate < (least := MIN_SAMPLES_PER_CYCLE * scenario.ratings.frequency_hz):
        raise key_error(key, f"is too low. Use at least {least:g}.")
    fastest = scenario.plant_rate_hz
    if not math.isclose(fastest / rate, round(fastest / rate), rel_tol=1e-9):
        raise key_error(
            key,
            f"is {rate:g}, but another inverter has {fastest:g}. The fastest rate must be a whole "
            f"multiple of each other one, such as {fastest / round(fastest / rate):.10g}.",
        )
    if fastest / rate > MAX_PARTS:
        raise key_error(key, f"is under 1/{MAX_PARTS} of the fastest, {fastest:g}. Raise it.")


def _check_unit(scenario: ScenarioFields, unit: Unit, prefix: str) -> None:
    ratings = unit.ratings
    if ratings.frequency_hz != (main := scenario.ratings.frequency_hz):
        raise key_error(
            f"{prefix}ratings.frequency_hz", f"must be the main inverter's, {main:g}. Remove it."
        )
    _check_bridge(unit, prefix)
    # At a site, the source's voltage says little of that at the inverter's bus.
    highest = 1.0 if scenario.has_site else max(1.0, scenario.initial.grid_voltage)
    needed = math.sqrt(2) * ratings.voltage_v * highest
    if ratings.dc_volts <= needed:
        raise key_error(
            f"{prefix}ratings.dc_voltage_v",
            f"is {ratings.dc_volts:g} V, too low for the grid, whose line-to-line peak is "
            f"{needed:.0f} V. Raise it: {1.2 * needed:.0f} V leaves room for control.",
        )
    if unit.dc and not ratings_may_change():
        _check_dc(unit.dc, unit, f"{prefix}dc.")
    if ratings.vdc > 100:
        raise key_error(
            f"{prefix}ratings.dc_voltage_v", "is over 100 times the AC voltage. Lower it."
        )


def _check_dc(dc: DcSide, unit: Unit, prefix: str) -> None:
    ratings = unit.ratings
    rated, (mpp_v, _) = ratings.dc_volts, dc.maximum_power_point(ratings)
    if dc.source == "pv" and not 0.55 * rated <= mpp_v <= 0.97 * rated:
        raise key_error(
            f"{prefix}mpp_v",
            f"is {mpp_v:g}. It must be from 55% to 97% of the open-circuit voltage, which is "
            f"ratings.dc_voltage_v, {rated:g}.",
        )
    highest = max((volts for _, volts in dc.curve), default=rated)
    if dc.chopper_v and dc.chopper_v <= highest:
        raise key_error(f"{prefix}chopper_v", f"must be above the source's {highest:g} V.")
    # The link and the inner inductor must ring well below the sample rate.
    least = 4 * unit.step**2 / unit.real_filter.l_i * ratings.bases.f
    if dc.farads(ratings) < least:
        raise key_error(
            f"{prefix}c_f", f"is too small for this sample rate. Use at least {least:.2g} farads."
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


def _check_events(scenario: ScenarioFields, model: Model) -> None:
    taken: dict[tuple[object, ...], int] = {}
    for n, event in enumerate(scenario.events):
        sample = scenario.sample_at(min(event.time_s, scenario.duration_s))
        if sample >= scenario.sample_count:
            raise key_error(
                f"events[{n}].time_s",
                f"is {event.time_s:g}, but the run ends at {scenario.duration_s:g} s. "
                "Move the event earlier, or raise duration_s.",
            )
        check_event(scenario, model, event, f"events[{n}]")
        for key in event.changes:
            other = taken.setdefault((sample, *event.target_of(key)), n)
            if other != n and (scenario.events[other].ramp_s or not event.ramp_s):
                raise key_error(
                    f"events[{n}].{key}",
                    f"falls on the same sample as events[{other}].{key}, which would then "
                    "have no effect. Move them apart.",
                )


def _check_switching(scenario: ScenarioFields, model: Model) -> None:
    at, switching = scenario.sample_at, model.network_events
    if len(switching) > MAX_NETWORK_EVENTS:
        raise key_error("events", f"change the network over {MAX_NETWORK_EVENTS} times. Use fewer.")
    for n, event in switching.items():
        if event.fault and at(event.time_s) == at(event.time_s + event.fault.clear_s):
            raise key_error(f"events[{n}].fault.clear_s", "is under one sample. Raise it.")


def _check_signals(scenario: ScenarioFields, model: Model) -> None:
    named = {f"signals[{n}]": signal for n, signal in enumerate(scenario.signals)}
    named |= {f"checks[{n}].signal": x.signal for n, x in enumerate(scenario.checks) if x.signal}
    positions = [*breaker_signals(scenario), *(x.signal for x in model.setup.switchgear)]
    for key, signal in named.items():
        if signal in positions or is_controllers(signal):  # only the controller knows its own
            continue
        if unknown := [phase for phase in phases_of(signal) if phase not in model.columns]:
            known = [*model.columns, *positions, *phasor_signals(scenario.unit_names)]
            if "." in signal:
                known += [x for y in meters_of(scenario) for x in (*y.columns, *y.phasors)]
            hint = nearest(unknown[0], list(dict.fromkeys(known)))
            raise key_error(key, f"{signal!r} is not known. {hint}")
    if len(model.setup.phasor_columns) > MAX_PHASOR_SIGNALS:
        raise key_error(
            "signals", f"and checks name over {MAX_PHASOR_SIGNALS} one-cycle signals. Name fewer."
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
