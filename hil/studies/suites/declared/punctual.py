"""Starting neither sooner nor much later than the tuning declares."""

import math

from controller.start_up import sequence_s
from hil.studies.suites.declaration import THE_TUNING, Declaration
from hil.studies.suites.declared.entering import RAMP_TOLERANCE, STIFF_SCR, bus_at, edges, stopped
from hil.studies.suites.declared.starting import dead_bus
from hil.studies.suites.not_run import NotApplicable
from hil.studies.suites.script import Keys, Script, Test

# A live bus takes a cycle to measure, and that cycle may only begin a cycle later.
LIVE_CYCLES, DEAD_CYCLES = 2.5, 1.0
FREQUENCY_ERROR = 0.025 / 60  # by which it may misjudge a steady frequency
TIMER_SHARE = 0.02  # of a declared time, by which it may run over
OFF_FREQUENCY = 0.01
LOCKING_S = 0.1  # for a controller that follows the bus only from the command to start
LEAST_LAG_S = 0.05  # by how long the power may lag its ramp, besides the lag of the droop
OFF_AS_DECLARED: Keys = {"signal": "gates", "max": 0, "source": THE_TUNING}


def _latest_s(declared: Declaration, waiting_s: float, cycles: float = LIVE_CYCLES) -> float:
    """Return by when the gates must be on, if it first has so long to wait."""
    declared_s = waiting_s + declared.inverter.controller.sync_time_s
    declared_s += sequence_s(declared.inverter)
    return (1 + TIMER_SHARE) * declared_s + cycles / declared.hz


def _entering_s(declared: Declaration) -> float:
    control = declared.inverter.controller
    return _latest_s(declared, max(control.enter_service * control.enter_delay_s, LOCKING_S))


def _calibrating_s(declared: Declaration) -> float:
    """It may round the declared time to whole cycles, and need six of them."""
    if not (calibration_s := declared.inverter.controller.calibration_s):
        raise NotApplicable("The tuning declares no calibration of the sensors: calibration_s.")
    return max(calibration_s, 6 / declared.hz) + 1 / declared.hz


def calibration(declared: Declaration) -> Script:
    """It is told to start as it is powered up."""
    control, cycle_s = declared.inverter.controller, 1 / declared.hz
    measuring_s = _calibrating_s(declared)
    script = dead_bus(declared, f"Only the first start waits {control.calibration_s:g} s")
    script.now = 0.0
    for label, least_s, waiting_s in (
        ("The first start", max(control.calibration_s - cycle_s, control.sync_time_s), measuring_s),
        ("The second start", control.sync_time_s, 0.0),
    ):
        latest_s = _latest_s(declared, waiting_s, DEAD_CYCLES)
        script.command("start")
        script.expect(
            f"{label}: not too soon", (1 - TIMER_SHARE) * least_s - 0.001, **OFF_AS_DECLARED
        )
        script.expect_on(f"{label}: in time", latest_s + cycle_s, latest_s)
        script.wait(latest_s + cycle_s)
        script.command("stop")
        script.wait(0.3)
    return script


def calibration_off_frequency(declared: Declaration) -> Script:
    """The bus's voltage must not leak into the offsets, although no window holds whole cycles."""
    waiting_s = _calibrating_s(declared)
    wanted = declared.nearest_level("frequency", "under", 1 - OFF_FREQUENCY, 0.002)
    wanted = max(wanted, 1 - 0.4 * declared.full_power * declared.inverter.controller.kappa_1)
    bus = bus_at(declared, frequency=declared.nearest_entry("frequency", wanted))
    title = f"It calibrates on a bus at {bus['grid_frequency_hz']:.4g} Hz"
    script = Script(declared, title, STIFF_SCR, state="stopped", **bus)
    script.wait(waiting_s)
    script.command("start")
    latest_s = _entering_s(declared)
    script.expect_on("It runs in time", latest_s + 0.3, latest_s)
    return script


def entering_in_time(declared: Declaration) -> Script:
    """Each start follows a stop at another point on the wave, which must leave nothing behind."""
    latest_s, delay_s = _entering_s(declared), declared.inverter.controller.enter_delay_s
    script = stopped(declared, f"It joins a steady bus within {latest_s:.3g} s")
    script.wait(declared.inverter.controller.calibration_s)
    for label, inputs in ({"At the rated values": bus_at(declared)} | edges(declared, -1)).items():
        script.do(**inputs, ramp_s=0.1)
        script.wait(0.4)
        script.command("start")
        if delay_s:
            script.expect(f"{label}: not too soon", delay_s, **OFF_AS_DECLARED)
        script.expect_on(f"{label}: it runs in time", latest_s + 0.1, latest_s)
        script.wait(latest_s + 0.1 + 0.3 / declared.hz)
        script.command("stop")
    for edge, sign in zip(declared.entry_window["frequency"], (-1, 1), strict=True):
        outside = edge + sign * FREQUENCY_ERROR
        script.do(**bus_at(declared, frequency=outside), ramp_s=0.1)
        script.wait(0.4)
        script.command("start")
        script.expect_off(f"At {declared.spelt('frequency', outside)}: it waits", latest_s + 0.1)
        script.wait(latest_s + 0.1)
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
    line = abs(declared.site.impedance) if declared.site else 1 / STIFF_SCR
    reactance = line + parts.l_i + parts.l_g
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


def no_ramp_into_a_dead_bus(declared: Declaration) -> Script:
    """The load takes its power at once, so a ramp of the set point would lower the frequency."""
    control = declared.inverter.controller
    if not declared.ramp_s:
        raise NotApplicable("The tuning declares no ramp on entering service.")
    script = dead_bus(declared, "The ramp of entering service does not act in a black start")
    script.command("start")
    sooner_s = sequence_s(declared.inverter)  # by which its contactors may be quicker than allowed
    script.wait(_latest_s(declared, control.soft_start_s, DEAD_CYCLES + 1) - sooner_s)
    least_hz = declared.hz * (1 - 0.5 * control.kappa_1 * script.keys["load"]["p"])
    keys = {"signal": "frequency_hz", "min": least_hz, "average_s": 1 / declared.hz}
    script.expect("The frequency", sooner_s + 0.5, **keys)
    return script


TESTS: dict[str, Test] = {
    "calibration": calibration,
    "calibration-off-frequency": calibration_off_frequency,
    "enter-service-in-time": entering_in_time,
    "enter-service-ramp-in-time": ramp_in_time,
    "enter-service-dead-bus": no_ramp_into_a_dead_bus,
}
