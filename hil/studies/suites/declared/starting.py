"""Starting: on a bus that is dead, low, high, off its frequency or half live, and a second time."""

import math
from itertools import cycle

from controller.codes import Switch
from controller.start_up import sequence_s, worked_contactors
from hil.studies.suites.declaration import THE_TUNING, Declaration, Side
from hil.studies.suites.declared.regulation import MEASURE_S, PEAK, SETTLE_S
from hil.studies.suites.not_run import NotApplicable
from hil.studies.suites.script import CEASED, Script, Test

HALF_LIVE = 0.3
DROOP_SHARE = 0.3  # by which it may miss a change of frequency, as the load moves with the voltage
ANGLES_DEG = (150.0, -100.0, 30.0, 180.0, -20.0, 95.0)
WEAK_SCR = 3  # the droop then asks for little current, so a surge stands out
AFTER_THE_CONTACTORS = "Its contactors may delay the start, so the ramp is timed by itself."
BEYOND_THE_CONTACTOR = "The surge and the dip are judged beyond its AC contactor."


def dead_bus(declared: Declaration, title: str) -> Script:
    power = min(max(0.5 * declared.full_power, declared.site_load.real), 0.9 * declared.full_power)
    script = Script(declared, title, p_ref=power, breaker="open", state="stopped")
    script.keys["load"] = {"p": power, "q": power / 5}
    script.wait(declared.inverter.controller.calibration_s)
    return script


def expect_soft_start(script: Script, label: str) -> float:
    """From a start command, the voltage rises along the declared ramp. Return how long to wait."""
    control, power = script.declared.inverter.controller, script.keys["load"]["p"]
    half_s = control.sync_time_s + control.soft_start_s / 2
    late_s = sequence_s(script.declared.inverter)
    up_s = late_s + 1.2 * (control.sync_time_s + control.soft_start_s) + 0.02
    script.expect(f"{label}: half way up", half_s, signal="e_mag", max=0.65)
    if late_s:  # that would hide a ramp that is too steep
        script.adapt(AFTER_THE_CONTACTORS)
        band = {"low": 0.15, "high": 0.65, "max": up_s - 0.3 * control.soft_start_s}
        script.expect(f"{label}: it ramps", up_s, kind="total_time_outside", signal="e_mag", **band)
    nearly_s = late_s + control.sync_time_s + 0.8 * control.soft_start_s + 0.005
    script.expect(f"{label}: on its way", up_s, nearly_s, signal="e_mag", min=0.6)
    if control.soft_start_s * (hz := script.declared.hz) >= 4:  # long enough to be measured
        turning = {"signal": "frequency_hz", "min": 0.97 * hz, "max": 1.03 * hz}
        script.expect(f"{label}: it turns forwards, at its frequency", up_s, nearly_s, **turning)
    script.expect(f"{label}: up in time", up_s + 1, up_s, signal="e_mag", min=0.9)
    script.expect(f"{label}: no over-voltage", up_s + 1, signal="e_mag", max=1.05)
    script.expect_current(f"{label}: no inrush", up_s + 1, max=power + 0.2)
    return up_s + 1


def black_start(declared: Declaration) -> Script:
    script, control = (
        dead_bus(declared, "It starts softly into a dead bus"),
        declared.inverter.controller,
    )
    up_s, hz = 0.76 + control.sync_time_s + control.soft_start_s, declared.hz
    up_s += sequence_s(declared.inverter)
    script.expect("Off until told", 0.1, signal="i_mag", max=CEASED)
    script.wait(0.1)
    script.command("start")
    script.expect_current("No inrush", up_s + 0.5, max=script.keys["load"]["p"] + 0.2)
    script.expect("No over-voltage", up_s + 0.5, signal="v_mag", max=1.05)
    script.expect("Voltage", up_s + 0.5, up_s, signal="v_mag", min=0.95)
    near = {"min": hz * (1 - 0.2 / 60), "max": hz * (1 + 0.2 / 60)}
    script.expect("Frequency", up_s + 0.5, up_s, signal="frequency_hz", **near)
    return script


def droop_after_a_black_start(declared: Declaration) -> Script:
    """The soft start must hand over to the law. The load stays, and the set point moves."""
    control = declared.inverter.controller
    share = math.sin(math.radians(control.psi_deg))
    if share < 0.5:
        raise NotApplicable("With the declared psi_deg, P hardly sets the frequency.")
    script = dead_bus(declared, "After a black start, the frequency follows its droop")
    load, droop = script.keys["load"], share * control.kappa_1
    script.command("start")
    script.wait(declared.start_s + control.soft_start_s)
    sides: dict[Side, int] = {"under": -1, "over": 1}
    for side, sign in sides.items():
        wanted = 1 + sign * 0.3 * declared.full_power * droop
        change = declared.nearest_level("frequency", side, wanted, 0.002) - 1
        p_ref = load["p"] + change / droop
        script.do(p_ref=p_ref, q_ref=load["q"], ramp_s=0.2)
        script.wait(SETTLE_S)
        low, high = (declared.hz * (1 + change + x * DROOP_SHARE * abs(change)) for x in (-1, 1))
        limits = {"min": low, "max": high, "source": THE_TUNING}
        name = f"The frequency at a set point of {p_ref:.2g} pu"
        script.expect(name, MEASURE_S, kind="mean", signal="frequency_hz", **limits)
        script.wait(MEASURE_S)
    return script


def soft_start(declared: Declaration) -> Script:
    """A short circuit comes last: the loops are then wound up when it is stopped."""
    ramp_s = declared.inverter.controller.soft_start_s
    script = dead_bus(declared, f"A soft start takes {ramp_s:g} s, each time")

    def start_and_stop(label: str) -> None:
        script.command("start")
        script.wait(expect_soft_start(script, label))
        script.command("stop")
        script.wait(1)

    start_and_stop("The first start")
    start_and_stop("The second start")
    if declared.limits_current:
        short_s = ramp_s + declared.inverter.controller.sync_time_s + sequence_s(declared.inverter)
        script.do(fault={"phases": "abc", "r": 0.01, "clear_s": round(short_s + 0.1, 4)})
        script.command("start")
        script.expect_current(
            "Into a short circuit: the current", short_s, max=PEAK * declared.i_max
        )
        script.wait(short_s)
        script.command("stop")
        script.wait(1)
        start_and_stop("After a short circuit")
    return script


def _start_gently(script: Script, label: str, voltage: float, **grid: float) -> None:
    """With no set point, it takes up only what its droops ask for."""
    declared = script.declared
    rest = declared.at_rest(script.keys["line"], grid_voltage=voltage, **grid)
    most = 1.2 * abs(rest.i) + 0.15 if rest else 1.05 * declared.i_max
    bus = "e_mag"
    if Switch.AC in worked_contactors(declared.inverter):
        script.adapt(BEYOND_THE_CONTACTOR)
        beyond = {"signal": "ig_abc", "average_s": declared.ripple_s, "min": -most, "max": most}
        script.expect(f"{label}: no surge into the bus", declared.start_s, **beyond)
        bus, most = "v_mag", 1.05 * declared.i_max
    script.expect_current(f"{label}: no surge", declared.start_s, max=most)
    script.expect(f"{label}: no dip", declared.start_s, signal=bus, min=min(voltage, 1) - 0.05)
    script.start(label)
    script.command("stop")
    script.wait(0.5)


def _start_on(declared: Declaration, title: str, buses: dict[str, dict[str, float]]) -> Script:
    script = Script(declared, title, WEAK_SCR, state="stopped")
    for (label, grid), angle_deg in zip(buses.items(), cycle(ANGLES_DEG), strict=False):
        script.do(**grid, grid_angle_deg=angle_deg, ramp_s=0.1)
        script.wait(0.1)
        others = {key: x for key, x in grid.items() if key != "grid_voltage"}
        _start_gently(script, label, grid.get("grid_voltage", 1.0), **others)
    return script


def start_on_a_low_or_high_bus(declared: Declaration) -> Script:
    lowest = declared.nearest_level("voltage", "under", 0.85, 0.01)
    highest = declared.nearest_level("voltage", "over", 1.1, 0.01)
    idle = declared.idle_source(WEAK_SCR)
    voltages = [lowest, (lowest + 1) / 2, 1.0, highest]
    if declared.earliest_s("voltage", 0.6) > declared.start_s + 0.1:
        voltages.append(0.6)
    voltages = [declared.nearest_entry("voltage", x) for x in voltages]
    buses = {f"At {x:.3g} pu": {"grid_voltage": x * idle} for x in voltages}
    return _start_on(declared, "It starts on a low or a high bus without a surge", buses)


def start_off_frequency(declared: Declaration) -> Script:
    reach = 0.4 * declared.full_power * declared.inverter.controller.kappa_1
    low = declared.nearest_level("frequency", "under", 1 - reach, 0.002)
    high = declared.nearest_level("frequency", "over", 1 + reach, 0.002)
    low, high = (declared.nearest_entry("frequency", x) for x in (low, high))
    source = {"grid_voltage": declared.source_to_start_on(1.0, WEAK_SCR)}
    buses = {
        f"At {x * declared.hz:.4g} Hz": {"grid_frequency_hz": x * declared.hz} | source
        for x in (low, high, (low + 1) / 2, (high + 1) / 2)
    }
    return _start_on(declared, "It starts off its frequency without a surge", buses)


def synchronise(declared: Declaration) -> Script:
    """The grid turns by 150° just before the start."""
    power = 0.5 * declared.full_power
    script = Script(declared, "It synchronises without a surge", p_ref=power, state="stopped")
    running_s = declared.waiting_s + min(
        declared.start_s, declared.inverter.controller.sync_time_s + 0.9
    )
    delivering_s = running_s + power * declared.ramp_s + 0.5
    script.expect_current("No surge", delivering_s + 0.55, max=power + 0.3)
    script.do(grid_angle_deg=150.0, ramp_s=0.05)
    script.wait(0.05)
    script.command("start")
    script.expect_running("It runs", delivering_s + 0.5, running_s)
    limits = {"min": 0.7 * power, "max": 1.2 * power}
    script.expect(
        "It delivers", delivering_s + 0.5, delivering_s, kind="mean", signal="p", **limits
    )
    return script


def half_live_bus(declared: Declaration) -> Script:
    """Such a bus has a source that it can neither follow nor replace."""
    script = Script(declared, "It does not start on a half-live bus", state="stopped")
    wait_s = 0.8 * declared.inverter.controller.sync_timeout_s
    buses = {f"At {x:g} pu": (x, 0.0) for x in (0.15, HALF_LIVE, 0.45)}
    for label, (voltage, unbalance) in (buses | {"With one line live": (0.5, 1.0)}).items():
        script.do(grid_voltage=voltage, grid_unbalance=unbalance, ramp_s=0.1)
        script.wait(0.2)
        script.command("start")
        script.expect_off(f"{label}: the gates stay off", wait_s)
        script.wait(wait_s)
        script.command("stop")
    script.wait(0.1)
    script.do(grid_voltage=1.0, grid_unbalance=0.0, ramp_s=0.1)
    script.wait(0.2)
    script.start("With the bus live")
    return script


def second_start(declared: Declaration) -> Script:
    """It is stopped at its limits, so whatever it keeps from then shows in the next start."""
    title = "A second start begins afresh"
    script = Script(declared, title, WEAK_SCR, p_ref=0.5 * declared.full_power)
    reach = declared.inverter.controller.kappa_1 * declared.hz
    slow = max(
        declared.hz - 0.8 * reach,
        declared.hz * declared.nearest_level("frequency", "under", 0.9, 0.002),
    )
    stresses = {
        "After a sag": ({"grid_voltage": 0.3}, min(0.1, declared.earliest_s("voltage", 0.3))),
        "After full power": ({"p_ref": declared.full_power, "grid_frequency_hz": slow}, 0.15),
    }
    if not declared.limits_current:
        del stresses["After a sag"]
    for (label, (stress, for_s)), angle_deg in zip(stresses.items(), ANGLES_DEG, strict=False):
        script.do(**stress)
        script.wait(for_s + declared.sample_s)
        script.command("stop")
        script.wait(0.05)
        source = declared.source_to_start_on(1.0, WEAK_SCR)
        calm = {"grid_voltage": source, "grid_frequency_hz": declared.hz, "p_ref": 0.0}
        script.do(**calm, grid_angle_deg=angle_deg, ramp_s=0.1)
        script.wait(0.3)
        _start_gently(script, label, source)
        script.start(f"{label}, once more")
        script.wait(declared.ramp_s)
    return script


TESTS: dict[str, Test] = {
    "black-start": black_start,
    "black-start-handover": droop_after_a_black_start,
    "synchronise": synchronise,
    "soft-start": soft_start,
    "start-low-or-high": start_on_a_low_or_high_bus,
    "start-off-frequency": start_off_frequency,
    "half-live-bus": half_live_bus,
    "second-start": second_start,
}
