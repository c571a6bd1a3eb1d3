"""The declared droops and limits, in all four quadrants, and on a DC voltage that moves."""

import math
from functools import partial
from itertools import product
from statistics import fmean
from typing import Any

from controller.site_gains import dc_levels_v
from hil.studies.suites.declaration import THE_TUNING, Declaration, Side
from hil.studies.suites.not_run import CannotRun, NotApplicable, NotRun, RuledOut
from hil.studies.suites.script import USUAL_SCR, Script, Test, line

SETTLE_S, MEASURE_S = 2.0, 0.5
# A power may miss the declared law's by this much, and by this share of what the step asked for.
TOLERANCE, STEP_TOLERANCE = 0.02, 0.08
PEAK, HELD = 1.25, 1.05  # the current over its limit: at a step of the grid, and from then on
OVERSHOOT_S = 0.005
STIFF_SCR = 50


def _follow_the_law(script: Script, points: dict[str, dict[str, Any]]) -> Script:
    """Go from point to point, and expect the powers at which the declared law rests there.

    No controller can know the common gain error of its voltage sensors. So it may also rest where
    the law does at the voltage that the declared sensors read.
    """
    declared, tested = script.declared, 0
    idle = declared.at_rest(script.keys["line"], **script.keys["initial"])
    gain = 1 + fmean(declared.inverter.sensors.e.gain_error)
    for label, inputs in points.items():
        held = script.keys["initial"] | inputs
        rest = declared.at_rest(script.keys["line"], **held)
        if idle is None or rest is None or abs(rest.i) > 0.9 * declared.i_max:
            continue
        tested += 1
        power = rest.e * rest.ig.conjugate()
        tolerance = TOLERANCE + STEP_TOLERANCE * abs(power - idle.e * idle.ig.conjugate())
        read = held | {"grid_voltage": gain * held.get("grid_voltage", 1.0)}
        misled = (gain != 1 and declared.at_rest(script.keys["line"], **read)) or rest
        powers = power, misled.e * misled.ig.conjugate() / gain
        script.do(**inputs, ramp_s=0.2)
        script.wait(SETTLE_S)
        for signal, values in (("p", [x.real for x in powers]), ("q", [x.imag for x in powers])):
            low, high = min(values) - tolerance, max(values) + tolerance
            limits = {"min": low, "max": high, "source": THE_TUNING}
            script.expect(
                f"{label}: {signal.upper()}", MEASURE_S, kind="mean", signal=signal, **limits
            )
        script.wait(MEASURE_S)
    if not tested:
        raise CannotRun("The declared law has no steady state below its current limit here.")
    return script


def frequency_droop(declared: Declaration) -> Script:
    droop = declared.inverter.controller.kappa_1
    reach = 0.4 * declared.full_power * droop
    low = declared.nearest_level("frequency", "under", 1 - reach, 0.002)
    high = declared.nearest_level("frequency", "over", 1 + reach, 0.002)
    points = {
        f"At {x * declared.hz:.5g} Hz": {"grid_frequency_hz": x * declared.hz}
        for x in (low, (low + 1) / 2, (high + 1) / 2, high)
    }
    return _follow_the_law(Script(declared, f"The frequency droop is {droop:.3g}", 10), points)


def voltage_droop(declared: Declaration) -> Script:
    """The grid is stiff, so that the droop decides Q and the line does not."""
    control = declared.inverter.controller
    droop = control.kappa_1 / (2 * control.kappa_2)
    reach = 0.5 * declared.full_power * (droop + 0.04)
    low = declared.nearest_level("voltage", "under", 1 - reach, 0.01)
    high = declared.nearest_level("voltage", "over", 1 + reach, 0.01)
    points = {
        f"At {x:.3g} pu": {"grid_voltage": x} for x in (low, (low + 1) / 2, (high + 1) / 2, high)
    }
    script = Script(declared, f"The voltage droop is {droop:.3g}", STIFF_SCR)
    return _follow_the_law(script, points)


def voltage_droop_on_the_bridge(declared: Declaration) -> Script:
    """The switching ripple biases the sampled voltage, and a small droop turns that into much Q."""
    inverter = declared.inverter
    dead_time_s = inverter.bridge.declared_dead_time_s
    if not (dead_time_s and inverter.controller.dead_time_compensation):
        raise NotApplicable(
            "The tuning declares no compensated dead time: bridge.dead_time_s and "
            "dead_time_compensation."
        )
    script = voltage_droop(declared)
    script.keys["name"] += f", with the ripple and {dead_time_s * 1e6:.3g} µs of dead time"
    script.keys["bridge"] = {"dead_time_s": dead_time_s}
    return script


def four_quadrants(declared: Declaration, scr: float) -> Script:
    size = declared.full_power
    corners = [(0.7, 0.7), (-0.7, 0.7), (-0.7, -0.7), (0.7, -0.7), (0.95, 0), (-0.95, 0), (0, 0)]
    points = {
        f"At P = {p * size:.2g} pu and Q = {q * size:.2g} pu": {
            "p_ref": p * size,
            "q_ref": q * size,
        }
        for p, q in corners
    }
    title = f"Set points are met in all four quadrants, at SCR {scr:g}"
    return _follow_the_law(Script(declared, title, scr), points)


def power_limit(declared: Declaration) -> Script:
    control = declared.inverter.controller
    if not control.p_max or control.p_max > 0.95 * declared.i_max:
        raise NotApplicable("The tuning declares no power limit under its current limit: p_max.")
    script = Script(declared, f"The power is limited to {control.p_max:g} pu")
    for sign, by in product((1, -1), ("its set point", "its droop", "a low voltage")):
        inputs = {"p_ref": sign * 1.5 * control.p_max}
        if by == "its droop":
            side: Side = "under" if sign > 0 else "over"
            frequency = declared.nearest_level(
                "frequency", side, 1 - sign * 0.4 * control.kappa_1, 0.002
            )
            inputs = {
                "p_ref": sign * 0.95 * control.p_max,
                "grid_frequency_hz": frequency * declared.hz,
            }
        elif by == "a low voltage":
            inputs["grid_voltage"] = declared.nearest_level("voltage", "under", 0.9, 0.01)
        if (rest := declared.at_rest(script.keys["line"], **inputs)) is None:
            continue
        power, label = (
            (rest.e * rest.ig.conjugate()).real,
            f"{'Delivering' if sign > 0 else 'Absorbing'} too much by {by}",
        )
        script.do(**inputs, ramp_s=0.2)
        script.wait(SETTLE_S)
        limits = {"min": power - 0.02, "max": power + 0.02, "source": THE_TUNING}
        script.expect(f"{label}: P", MEASURE_S, kind="mean", signal="p", **limits)
        script.wait(MEASURE_S)
        script.do(p_ref=0.0, grid_frequency_hz=declared.hz, grid_voltage=1.0)
        back_s = 0.5 + 5 * control.p_max_time_s
        script.expect(f"{label}: it lets go", back_s + 0.5, back_s, signal="p", min=-0.03, max=0.03)
        script.wait(back_s + 0.5)
    return script


def without_a_limiter(declared: Declaration, voltage: float) -> NotRun:
    """Return why a tuning with no current limiter is not tested in a sag to this voltage."""
    if declared.standard.required_s("voltage", voltage):
        sag = f"riding through a sag to {voltage:g} pu"
        return RuledOut(declared.standard.name, sag, 'no current limit, by limiter = "none"')
    return NotApplicable("The tuning declares no current limiter.")


def promised_sag(declared: Declaration, voltage: float, for_s: float) -> tuple[float, float]:
    """Return that sag; or a shorter one, or the deepest one that it promises to ride through."""
    if not declared.limits_current:
        raise without_a_limiter(declared, voltage)
    needed_s = declared.required_s("voltage", voltage, for_s)
    if max(declared.earliest_s("voltage", voltage), needed_s) < min(for_s, 0.05):
        levels = [x.level for x in declared.trips_of("voltage", "under") if x.earliest_s < 0.05]
        voltage = max(levels) + 0.02
    if voltage > 0.8:
        raise NotApplicable("The tuning declares a trip in any sag that reaches the current limit.")
    return voltage, max(needed_s, min(for_s, declared.earliest_s("voltage", voltage)))


def current_limit(declared: Declaration) -> Script:
    i_max, (voltage, for_s) = declared.i_max, promised_sag(declared, 0.5, 0.15)
    script = Script(
        declared, "The current is limited through a sag", p_ref=0.5 * declared.full_power
    )
    script.expect_current("Peak", for_s + 0.65, max=i_max + (PEAK - 1) * 1.2)
    script.do(grid_voltage=voltage)
    script.expect_current("During the sag", for_s, OVERSHOOT_S, min=i_max / 1.2, max=HELD * i_max)
    script.wait(for_s)
    script.do(grid_voltage=1.0)
    script.expect_current("After the sag", 0.65, OVERSHOOT_S, max=HELD * i_max)
    return script


def current_limit_in_four_quadrants(declared: Declaration) -> Script:
    i_max = declared.i_max
    script = Script(declared, f"The current is limited to {i_max:g} pu in all four quadrants", 50)
    swell = 1.18 if declared.earliest_s("voltage", 1.18) >= 0.3 else 1.0
    for sign, (voltage, for_s) in product(
        (1, -1), (promised_sag(declared, 0.7, 0.3), (swell, 0.3))
    ):
        inputs = {"p_ref": sign * 0.4 * declared.full_power, "grid_voltage": voltage}
        rest = declared.at_rest(script.keys["line"], **inputs)
        if rest is None or abs(rest.i) < 0.97 * i_max:
            continue
        label = f"At {voltage:g} pu, {'delivering' if sign > 0 else 'absorbing'} power"
        script.do(p_ref=inputs["p_ref"], ramp_s=0.2)
        script.wait(1)
        script.do(grid_voltage=voltage)
        least = None if declared.may_cease(voltage) else 0.96 * abs(rest.i)
        limits = {"min": least, "max": 1.02 * i_max, "source": THE_TUNING}
        script.expect_current(f"{label}: the current", for_s, 0.7 * for_s, **limits)
        script.wait(for_s)
        script.do(grid_voltage=1.0)
        script.wait(1)
    if script.now < 1:
        raise NotApplicable("The declared law has no steady state at its current limit.")
    return script


def wind_up(declared: Declaration) -> Script:
    voltage, for_s = promised_sag(declared, 0.5, 0.5)
    script = Script(declared, "Nothing winds up in a long sag", p_ref=0.5 * declared.full_power)
    script.expect("P returns", for_s + 1.8, kind="net_change", signal="p", min=-0.02, max=0.02)
    script.do(grid_voltage=voltage)
    script.wait(for_s)
    script.do(grid_voltage=1.0)
    for signal in "pq":
        name = f"{signal.upper()} settles"
        script.expect(name, 1.8, kind="settling_time", signal=signal, band=0.05, max=0.4)
    return script


def _into_the_modulators_limit(declared: Declaration) -> tuple[float, dict[str, float], float]:
    """Return an SCR, the inputs, and DC volts 3% to 5% short of what the bridge needs there.

    The grid's voltage is raised only if the declared DC trip would otherwise act first. The grid is
    weakened, and then Q raised, only if the grid would otherwise drive more than the limit into a
    bridge that is short of voltage.
    """
    f, least = declared.inverter.filter, 1.01 * declared.dc_band_v[0]
    power, found = 0.5 * declared.full_power, []
    scrs = (USUAL_SCR, USUAL_SCR / 2, USUAL_SCR / 4)
    for q_ref, scr, wanted in product((0.0, power), scrs, (1.0, 1.03, 1.06, 1.09)):
        grid = declared.nearest_level("voltage", "over", wanted, 0.01)
        inputs = {"p_ref": power, "q_ref": q_ref, "grid_voltage": grid}
        rest = declared.at_rest(line(scr), **inputs)
        needed = declared.dc_needed_v(abs(rest.e + complex(f.r_i, f.l_i) * rest.i)) if rest else 0
        if least <= 0.97 * needed:
            low = max(least, 0.95 * needed)
            found.append((scr, inputs, low))
            forced = (grid - low / declared.dc_needed_v(1)) / (1 / scr + f.l_g + f.l_i)
            if math.hypot(power, forced) <= declared.i_max:
                return found[-1]
    if not found:
        raise NotApplicable("The declared DC trip acts before the modulator can limit.")
    return found[0]


def _dc_source_v(declared: Declaration, link_v: float) -> float:
    """Return the source that leaves a DC link at this voltage, at half of full power."""
    dc, ratings = declared.inverter.dc, declared.inverter.ratings
    current_a = 0.5 * declared.full_power * ratings.power_va / link_v
    return link_v + (dc.ohms(ratings) * current_a if dc else 0)


def dc_sag(declared: Declaration) -> Script:
    scr, inputs, low = _into_the_modulators_limit(declared)
    title = "The DC voltage sags into the modulator's limit, and nothing winds up"
    script, grid = Script(declared, title, scr, **inputs), inputs["grid_voltage"]
    for for_s in (0.1, 1.5):
        label = f"For {for_s:g} s"
        script.do(dc_voltage_v=_dc_source_v(declared, low), ramp_s=0.02)
        script.expect_current(f"{label}: the current", for_s + 1.5, max=HELD * declared.i_max)
        script.expect(f"{label}: the voltage", for_s + 1.5, signal="e_mag", max=grid + 0.1)
        script.expect(
            f"{label}: P returns", for_s + 1.5, kind="net_change", signal="p", min=-0.02, max=0.02
        )
        script.wait(for_s)
        script.do(dc_voltage_v=declared.inverter.ratings.dc_volts, ramp_s=0.002)
        for signal in "pq":
            name = f"{label}: {signal.upper()} settles"
            script.expect(name, 1.5, kind="settling_time", signal=signal, band=0.05, max=0.4)
        script.wait(1.5)
    return script


def dc_range(declared: Declaration) -> Script:
    """Near its least DC voltage, only a modulator that adds a zero sequence makes a clean sine."""
    low, high = declared.dc_band_v
    script = Script(
        declared, "The DC voltage moves, and the AC side does not", p_ref=0.5 * declared.full_power
    )
    inverter, lowest, falling_s = (
        declared.inverter,
        max(declared.dc_needed_v(1.06), 1.03 * low),
        0.05,
    )
    if inverter.dc and inverter.controller.dc_backoff:  # it takes a quick fall for a collapse
        lowest, falling_s = max(lowest, 1.03 * dc_levels_v(inverter, inverter.dc).low), 2.0
        script.adapt(f"It declares dc_backoff, so the link falls slowly, and to {lowest:.4g} V.")
    for volts, ramp_s in ((0.97 * high, 0.05), (lowest, falling_s)):
        label, for_s = f"To {volts:.4g} V", ramp_s + 0.95
        script.do(dc_voltage_v=_dc_source_v(declared, volts), ramp_s=ramp_s)
        for signal in "pq":
            name = f"{label}: {signal.upper()} stays"
            script.expect(name, for_s, kind="peak_to_peak", signal=signal, max=0.05)
        clean = {"kind": "thd", "signal": "ig_b", "max": 0.03}
        script.expect(f"{label}: distortion", for_s, for_s - 0.5, **clean)
        script.wait(for_s)
    return script


TESTS: dict[str, Test] = {
    "frequency-droop": frequency_droop,
    "voltage-droop": voltage_droop,
    "voltage-droop-switched": voltage_droop_on_the_bridge,
    "four-quadrants": partial(four_quadrants, scr=20),
    "four-quadrants-weak": partial(four_quadrants, scr=3),
    "power-limit": power_limit,
    "current-limit": current_limit,
    "current-limit-quadrants": current_limit_in_four_quadrants,
    "wind-up": wind_up,
    "dc-sag": dc_sag,
    "dc-range": dc_range,
}
