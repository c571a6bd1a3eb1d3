"""The unit as a voltage source: small steps and ramps of the grid, at five powers."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise

from hil.studies.suites.declaration import Declaration, Side
from hil.studies.suites.not_run import NotApplicable
from hil.studies.suites.script import Script, Test, line

RTE, ENTSO_E, ERCOT = "RTE's grid-forming sheet", "ENTSO-E's grid-forming report", "ERCOT"
POWERS = (0.0, 0.5, -0.5, 0.95, -0.95)
STRENGTHS = {"weak": 2, "medium": 6, "strong": 20}
MOST_IMPEDANCE, LEAST_DAMPING = 0.5, 0.05
REST_S, RETURNED = 4.0, 0.02
CLEARANCE = 0.002  # from the level of a frequency trip
VOLTAGE_STEP = 0.15  # of the reactance, so that it draws about this current


def _at_each_power(script: Script) -> Iterator[str]:
    for power in POWERS:
        label = script.dispatch(power)
        script.wait(REST_S)
        yield label
    script.expect_in_step()


def _reactances(declared: Declaration, scr: float) -> tuple[float, float]:
    """Return the line's, and that with the unit's. A tuning declares no virtual reactance."""
    of_line, f = math.sin(math.atan(line(scr)["x_over_r"])) / scr, declared.inverter.filter
    own = f.l_g + (0 if f.c else f.l_i)
    if declared.site:
        of_line = declared.site.step_impedance - own
    return of_line, of_line + own


def _has_room(script: Script, change: float) -> bool:
    """Whether P may move in this direction without coming near its limit."""
    return script.power * math.copysign(1, change) < 0.6 * script.declared.full_power


def _expect_damping(script: Script, label: str) -> None:
    """The limit is for swings up to 10 Hz, so a mean over three cycles takes faster ones out."""
    keys = {"signal": "p", "average_s": 3 / script.declared.hz, "source": ENTSO_E}
    script.expect(f"{label}: P is damped", REST_S, kind="damping", **keys, min=LEAST_DAMPING)


def _expect_opposition(script: Script, label: str, signal: str, step: float, scr: float) -> None:
    """Ask for half of what a source behind the largest allowed impedance would give."""
    least = -0.5 * step / (_reactances(script.declared, scr)[0] + MOST_IMPEDANCE)
    keys = {"kind": "change", "signal": signal, "min" if least > 0 else "max": least}
    script.expect(f"{label}: {signal.upper()} opposes it", 0.015, **keys)


def _expect_return(script: Script, label: str, for_s: float) -> None:
    limits = {"min": -RETURNED, "max": RETURNED}
    script.expect(f"{label}: P returns", for_s, kind="net_change", signal="p", **limits)


def angle_steps(declared: Declaration, scr: float) -> Script:
    script = Script(declared, f"Small phase jumps at five powers, at SCR {scr:g}", scr)
    reactance = _reactances(declared, scr)[1]
    for at in _at_each_power(script):
        angle = 0.0
        for share in (0.3, -0.3, -0.6, 0.6):
            jump = share * reactance
            angle += jump
            label = f"A jump of {math.degrees(jump):+.2g}° at {at}"
            script.do(grid_angle_deg=round(math.degrees(angle), 9))
            if _has_room(script, -jump):
                _expect_opposition(script, label, "p", jump, scr)
                _expect_damping(script, label)
            _expect_return(script, label, REST_S)
            script.wait(REST_S)
    return script


def voltage_steps(declared: Declaration, scr: float) -> Script:
    script = Script(declared, f"Small voltage steps at five powers, at SCR {scr:g}", scr)
    reactance = _reactances(declared, scr)[1]
    high = declared.nearest_level("voltage", "over", 1 + VOLTAGE_STEP * reactance, 0.01)
    low = declared.nearest_level("voltage", "under", 1 - VOLTAGE_STEP * reactance, 0.01)
    for n, at in enumerate(_at_each_power(script)):
        for before, after in pairwise((1.0, high, 1.0, low, 1.0)):
            label = f"A step from {before:.4g} to {after:.4g} pu at {at}"
            script.do(grid_voltage=after)
            _expect_opposition(script, label, "q", after - before, scr)
            # After the first cycle, Q also follows the angle as that brings P back.
            keys = {"kind": "response_time", "signal": "q", "of": "peak", "source": RTE}
            script.expect(f"{label}: 90% of Q in time", 1 / declared.hz, **keys, max=0.01)
            # Under load the step also moves P. A unit with inertia then swings, and Q with it.
            band = 0.1 * VOLTAGE_STEP + script.power**2 * reactance * abs(after - before)
            # The times are RTE's and ENTSO-E's, but with this band the limits are the bench's own.
            keys = {"kind": "settling_time", "signal": "q"}
            script.expect(f"{label}: Q settles", 1, **keys, band=band, max=0.08)
            if not POWERS[n]:
                keys |= {"signal": "ig_pos_reactive"}
                script.expect(f"{label}: the current settles", 1, **keys, band=band, max=0.06)
                keys = {"kind": "impedance", "source": ENTSO_E}
                script.expect(f"{label}: impedance", 2 / declared.hz, **keys, max=MOST_IMPEDANCE)
            script.wait(2)
    return script


def strength_steps(declared: Declaration) -> Script:
    script = Script(declared, "The grid goes from SCR 2 to 20 and back, at five powers", 2)
    for at in _at_each_power(script):
        for scr in (20, 2):
            label = f"A change to SCR {scr} at {at}"
            script.do(line=line(scr))
            keys = {"kind": "settling_time", "signal": "p", "band": RETURNED}
            script.expect(f"{label}: P settles", REST_S, **keys, max=2)
            if scr == 2:
                _expect_damping(script, label)
            script.wait(REST_S)
    return script


def _frequency(declared: Declaration, change_hz: float, for_s: float) -> float:
    """Return the frequency so far from nominal, or the nearest that it may bear for so long."""
    wanted = 1 + change_hz / declared.hz
    side: Side = "over" if change_hz > 0 else "under"
    if declared.earliest_s("frequency", wanted + math.copysign(CLEARANCE, change_hz)) < for_s:
        wanted = declared.nearest_level("frequency", side, wanted, CLEARANCE)
    return wanted * declared.hz


def frequency_slopes(declared: Declaration, scr: float) -> Script:
    script = Script(declared, f"Ramps of 0.5 and 2 Hz/s at five powers, at SCR {scr:g}", scr)
    for at in _at_each_power(script):
        for slope, for_s in ((0.5, 3), (-0.5, 3), (2, 0.5), (-2, 0.5)):
            label = f"A ramp of {slope:+g} Hz/s at {at}"
            hz = _frequency(declared, slope * for_s, 2 * for_s + 1)
            ramp_s = abs((hz - declared.hz) / slope)
            script.do(grid_frequency_hz=hz, ramp_s=ramp_s)
            if _has_room(script, -slope):
                limit = {"max": -RETURNED} if slope > 0 else {"min": RETURNED}
                script.expect(f"{label}: P opposes it", ramp_s, kind="change", signal="p", **limit)
            _expect_return(script, label, 2 * ramp_s + 1 + REST_S)
            script.wait(ramp_s + 1)
            script.do(grid_frequency_hz=declared.hz, ramp_s=ramp_s)
            script.wait(ramp_s + REST_S)
    return script


def inertia(declared: Declaration) -> Script:
    script = Script(declared, "Inertia, with and without the droop, at 1 Hz/s for 0.5 s", 10)
    for name, change_hz in (("Falling", -0.5), ("Rising", 0.5)):
        hz = declared.hz + change_hz
        declared.required_s("frequency", hz / declared.hz, 3)
        if not math.isclose(_frequency(declared, change_hz, 3), hz):
            raise NotApplicable("The tuning declares a trip within 0.5 Hz of the rated frequency.")
        script.do(grid_frequency_hz=hz, ramp_s=0.5)
        script.expect(
            f"{name}: H with the droop counted in",
            0.5,
            kind="apparent_inertia",
            min=2.5,
            source=ERCOT,
        )
        script.expect(f"{name}: H apart from the droop", 2, kind="inertia", min=0)
        script.wait(2)
        script.do(grid_frequency_hz=declared.hz, ramp_s=0.5)
        script.wait(0.5 + REST_S)
    script.expect_in_step()
    return script


TESTS: dict[str, Test] = {
    **{
        f"{test.__name__.replace('_', '-')}-{name}": partial(test, scr=scr)
        for test in (angle_steps, voltage_steps, frequency_slopes)
        for name, scr in STRENGTHS.items()
    },
    "strength-steps": strength_steps,
    "inertia": inertia,
}
