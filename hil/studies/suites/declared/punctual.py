"""Starting neither sooner nor much later than the tuning declares."""

import math

from hil.studies.suites.declaration import Declaration
from hil.studies.suites.declared.entering import RAMP_TOLERANCE, STIFF_SCR, bus_at, edges, stopped
from hil.studies.suites.not_run import NotApplicable
from hil.studies.suites.script import Script, Test

SEEING_CYCLES = 2.5  # one to measure a steady bus, one to wait for that cycle to begin, and a half
TIMER_SHARE = 0.02  # of a declared time, by which it may run over
LOCKING_S = 0.1  # for a controller that follows the bus only from the command to start
LEAST_LAG_S = 0.05  # by how long the power may lag its ramp, besides the lag of the droop


def _latest_s(declared: Declaration, waiting_s: float) -> float:
    """Return by when the gates must be on, if it first has so long to wait."""
    declared_s = waiting_s + declared.inverter.controller.sync_time_s
    return (1 + TIMER_SHARE) * declared_s + SEEING_CYCLES / declared.hz


def _entering_s(declared: Declaration) -> float:
    return _latest_s(declared, max(declared.inverter.controller.enter_delay_s, LOCKING_S))


def entering_in_time(declared: Declaration) -> Script:
    """Each start follows a stop at another point on the wave, which must leave nothing behind."""
    latest_s = _entering_s(declared)
    script = stopped(declared, f"It joins a steady bus within {latest_s:.3g} s")
    script.wait(declared.inverter.controller.calibration_s)
    for label, inputs in ({"At the rated values": bus_at(declared)} | edges(declared, -1)).items():
        script.do(**inputs, ramp_s=0.1)
        script.wait(0.4)
        script.command("start")
        script.expect_on(f"{label}: it runs in time", latest_s + 0.1, latest_s)
        script.wait(latest_s + 0.1 + 0.3 / declared.hz)
        script.command("stop")
    script.wait(0.1)
    return script


def ramp_in_time(declared: Declaration) -> Script:
    """A droop m behind a reactance X follows a ramp with a lag of X / (m ω)."""
    ramp_s, control = declared.ramp_s, declared.inverter.controller
    script = stopped(declared, f"The power keeps up with its ramp of {ramp_s:g} s")
    if not ramp_s:
        raise NotApplicable("The tuning declares no ramp on entering service.")
    parts, size = declared.inverter.filter, 0.9 * declared.full_power
    reactance = 1 / STIFF_SCR + parts.l_i + parts.l_g
    lag_s = LEAST_LAG_S + 2 * reactance / (control.kappa_1 * math.tau * declared.hz)
    script.do(**bus_at(declared))
    script.wait(control.calibration_s)
    for sign, way in ((1, "Discharging"), (-1, "Charging")):
        script.do(p_ref=sign * size)
        script.wait(0.3)
        script.command("start")
        script.wait(_entering_s(declared) + lag_s)
        for share in (0.5, 0.75, 1.0):
            if rest := declared.at_rest(script.keys["line"], p_ref=sign * share * size):
                least = (rest.e * rest.ig.conjugate()).real - sign * RAMP_TOLERANCE
                keys = {"kind": "mean", "signal": "p", "min" if sign > 0 else "max": least}
                due_s = (1 + TIMER_SHARE) * share * size * ramp_s
                script.expect(f"{way}: {share:.0%} in time", due_s + 1 / declared.hz, due_s, **keys)
        script.wait(size * ramp_s + 0.3)
        script.command("stop")
    script.wait(0.1)
    return script


TESTS: dict[str, Test] = {
    "enter-service-in-time": entering_in_time,
    "enter-service-ramp-in-time": ramp_in_time,
}
