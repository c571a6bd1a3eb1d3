"""Each protection of the hardware, on each phase, sign and channel, on both sides of its level."""

import cmath
import math
from functools import partial
from itertools import product

from hil.studies.suites.declaration import Declaration, Side, Signal
from hil.studies.suites.declared import causes
from hil.studies.suites.declared.causes import PHASES
from hil.studies.suites.forced_ripple import sum_margin
from hil.studies.suites.not_run import NoProtection, NotApplicable
from hil.studies.suites.script import AT_ONCE_S, Script, Test
from hil.studies.suites.trip_levels import current_level, dc_level_v
from plant.sensors import MEASURED, SET_POINTS

SIGNS = {1: "positive", -1: "negative"}
GROUPS = {"e": "voltage", "i": "inverter-current", "ig": "grid-current"}


def _at_half_power(declared: Declaration, title: str) -> Script:
    return Script(declared, title, p_ref=0.5 * declared.full_power)


def over_current(declared: Declaration) -> Script:
    """No grid drives a chosen current through a limiter, so the sensors are made to read it."""
    level = current_level(declared)
    script = _at_half_power(declared, f"Over-current trips at {level:g} pu")
    rest = declared.at_rest(script.keys["line"], **script.keys["initial"])
    current_angle = rest.delta + cmath.phase(rest.i) if rest else 0.0
    for (n, phase), sign in product(enumerate(PHASES), SIGNS):
        label = f"Phase {phase}, {SIGNS[sign]}"
        # At the true current's own peak, the false reading disturbs the controller least.
        peak_turns = n / 3 + (sign < 0) / 2 - current_angle / math.tau
        script.wait((peak_turns - script.now * declared.hz) % 1 / declared.hz)
        inside = causes.current_readings(
            declared, phase, sign * level * (1 - causes.CURRENT_MARGIN)
        )
        script.fail_sensors(inside)
        script.expect_on(f"{label}: no trip just inside", 0.2)
        script.wait(declared.sample_s)
        script.mend_sensors(inside)
        script.wait(0.2)
        causes.over_current(declared, phase, sign).trip(script, label)
        script.recover(label)
    return script


def dc_voltage(declared: Declaration, side: Side) -> Script:
    level, sign = dc_level_v(declared, side), 1 if side == "over" else -1
    inside = level * (1 - sign * causes.DC_MARGIN)
    script = _at_half_power(declared, f"DC {side}-voltage trips at {level:.4g} V")
    # Far under the grid's peak, the diodes would conduct whatever the controller did.
    grid = min(1.0, inside / declared.dc_needed_v(0.95))
    hold_s = min(0.3, declared.earliest_s("voltage", grid) / 2)
    if (
        declared.inverter.dc
    ):  # a false reading disturbs it, so that lasts only as long as a trip may
        script.fail_sensors(reading := causes.dc_reading(declared, inside))
        script.expect_on("No trip just inside", 0.2)
        script.wait(AT_ONCE_S)
        script.mend_sensors(reading)
        script.wait(0.2)
    elif hold_s > 0.03:
        script.do(dc_voltage_v=inside, grid_voltage=grid, ramp_s=0.02)
        if declared.may_cease(grid):
            script.expect("No trip just inside", hold_s, signal="fault", max=0)
        else:
            script.expect_on("No trip just inside", hold_s)
        script.wait(hold_s)
    causes.dc_voltage(declared, side).trip(script, "Just outside")
    script.do(grid_voltage=1.0)
    script.recover("Just outside")
    return script


def timed(declared: Declaration, signal: Signal, side: Side) -> Script:
    """The quickest trip on one side, which protects the hardware. `ride-through` has the stages."""
    trip = causes.quickest_trip(declared, signal, side)
    kind = f"AC {side}-voltage" if signal == "voltage" else f"{side.capitalize()}-frequency"
    level = f"{trip.level:g} pu" if signal == "voltage" else f"{trip.level * declared.hz:.4g} Hz"
    script = _at_half_power(declared, f"{kind} trips at {level}")
    hold_s = trip.latest_s + 0.005
    if signal == "voltage":
        inside, ramp_s = (
            trip.level - trip.sign * causes.STAGE_MARGINS[signal],
            causes.VOLTAGE_RAMP_S,
        )
        rideable = declared.earliest_s(signal, inside) >= hold_s + 2 * ramp_s
        if rideable and causes.raise_dc_for(script, inside):
            script.do(grid_voltage=inside, ramp_s=ramp_s)
            lasting_s, may_cease = hold_s + 2 * ramp_s, declared.may_cease(inside)
            script.expect_riding("No trip just inside", hold_s + 1, lasting_s, may_cease)
            script.wait(ramp_s + hold_s)
            script.do(grid_voltage=1.0, ramp_s=ramp_s)
            script.wait(1)
    else:
        inside = trip.level - trip.sign * min(
            causes.frequency_margin(trip), abs(trip.level - 1) / 2
        )
        if declared.earliest_s(signal, inside) >= hold_s + 0.4:
            causes.allow_slips_at(script, inside, hold_s + 0.4)
            script.do(grid_frequency_hz=inside * declared.hz, ramp_s=0.2)
            script.expect_on("No trip just inside", hold_s + 1.4)
            script.wait(0.2 + hold_s)
            script.do(grid_frequency_hz=declared.hz, ramp_s=0.2)
            script.wait(1.2)
    causes.quickest(declared, signal, side).trip(script, "Just outside")
    script.recover("Just outside")
    return script


def invalid_sample(declared: Declaration) -> Script:
    script = _at_half_power(declared, "A sample that is no number, or absurd, trips")
    for sensor in filter(script.senses, MEASURED):
        ends = {f"{sensor} at its {word} end": sign for sign, word in SIGNS.items()}
        for label, sign in (ends if declared.product.takes_counts(sensor) else {sensor: 1}).items():
            causes.invalid_sample(declared, sensor, sign).trip(script, label)
            script.recover(label)
    for group in GROUPS:
        pair = {f"{group}_a": causes.ABSURD, f"{group}_b": -causes.ABSURD}
        if any(causes.comes_from_a_converter(declared, sensor) for sensor in pair):
            script.adapt("An ADC gives no reading of 1e20, so that is not tested.")
        elif any(map(script.senses, pair)):
            label = f"{group}_a and {group}_b at ±1e20"
            readings = {sensor: ("reads", value) for sensor, value in pair.items()}
            causes.misreading(readings, None).trip(script, label)
            script.recover(label)
    return script


def invalid_set_point(declared: Declaration) -> Script:
    script, wired = (
        _at_half_power(declared, "A set point that is no number trips"),
        declared.product,
    )
    keys = [key for key in SET_POINTS if wired.senses(key) and not wired.takes_counts(key)]
    if not keys:
        raise NotApplicable("No wire of the controller can carry a set point that is no number.")
    for key in SET_POINTS:
        if key in keys:
            causes.misreading({key: ("invalid", None)}, "invalid_set_point").trip(script, key)
            script.recover(key)
        else:
            script.adapt(f"No wire can carry a {key} that is no number, so that is not tested.")
    return script


def failed_sensor(declared: Declaration, group: str, fault: str) -> Script:
    """The controller must notice before the true current does harm."""
    level = causes.phase_sum_max(declared)
    if not (phases := declared.product.phases_of(group)):
        raise NotApplicable(f"The controller has no wire for a phase's {GROUPS[group]} sensor.")
    power = declared.full_power * (0.5 if level <= 0.2 else 0.9)
    # The loops drive a failed sensor's current down, so the sum shows less than half of it.
    if level > (shown := 0.9 if group == "e" else 0.4 * power) + 1e-9:
        why = f"a failed {GROUPS[group]} sensor may leave a sum of only {shown:.3g} pu"
        raise NoProtection(f"protection.phase_sum_max = {level:g} pu", why)
    script = Script(declared, f"A {fault} {GROUPS[group]} sensor trips", p_ref=power)
    harmful = 1.25 * declared.inverter.protection.current_max
    within_s = causes.NOTICING_CYCLES / declared.hz
    if phases != PHASES:
        script.adapt(f"Only these phases have such a sensor: {', '.join(phases)}.")
    for phase in phases:
        label = f"Phase {phase}"
        script.expect(f"{label}: the true current", 0.1, signal="i_mag", max=harmful)
        failure = causes.misreading({f"{group}_{phase}": (fault, None)}, None, within_s)
        failure.trip(script, label)
        script.recover(label)
    return script


def sensor_level(declared: Declaration) -> Script:
    """An offset that all three phases share changes nothing but their sum."""
    level = causes.phase_sum_max(declared)
    script = _at_half_power(declared, f"Three sensors that sum to over {level:g} pu trip")
    groups = causes.summed_groups(declared)
    for group in (x for x in GROUPS if x not in groups):
        script.adapt(f"There are no three {GROUPS[group]} sensors, so their sum is not tested.")
    for group, sign in product(groups, SIGNS):
        share = sign * max(level * (1 - causes.SUM_MARGIN) - sum_margin(declared, group), 0) / 3
        inside = {f"{group}_{phase}": ("offset", share) for phase in PHASES}
        script.fail_sensors(inside)
        script.expect_on(f"{group}, {SIGNS[sign]}: no trip just inside", 0.1)
        script.wait(0.05)
        script.mend_sensors(inside)
        script.wait(0.05)
        for phase in PHASES:
            label = f"{group}_{phase}, {SIGNS[sign]}"
            causes.sensor_offset(declared, f"{group}_{phase}", sign).trip(script, label)
            script.recover(label)
    return script


TESTS: dict[str, Test] = {
    "over-current": over_current,
    "dc-over-voltage": partial(dc_voltage, side="over"),
    "dc-under-voltage": partial(dc_voltage, side="under"),
    "ac-over-voltage": partial(timed, signal="voltage", side="over"),
    "ac-under-voltage": partial(timed, signal="voltage", side="under"),
    "over-frequency": partial(timed, signal="frequency", side="over"),
    "under-frequency": partial(timed, signal="frequency", side="under"),
    "invalid-sample": invalid_sample,
    "invalid-set-point": invalid_set_point,
    "sensor-level": sensor_level,
    **{
        f"sensor-{fault}-{group}": partial(failed_sensor, group=group, fault=fault)
        for fault, group in product(("lost", "stuck"), GROUPS)
    },
}
