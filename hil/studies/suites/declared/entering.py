"""Entering service: the declared window of voltage and frequency, the delay, and the ramp."""

from hil.studies.suites.declaration import MEASURING_CYCLES, THE_TUNING, Declaration
from hil.studies.suites.not_run import NotApplicable
from hil.studies.suites.script import Keys, Script, Test

STIFF_SCR = 50
VOLTAGE_MARGIN, FREQUENCY_MARGIN = 0.01, 0.05 / 60
UNBALANCE = 0.04  # it moves a phase's voltage by as much, and the positive sequence not at all
RAMP_TOLERANCE = 0.1
VISITS = 6
FOLLOWING_S = 0.2  # by how long the power may lag its ramp


def stopped(declared: Declaration, title: str, **initial: float) -> Script:
    if not declared.inverter.controller.enter_service:
        raise NotApplicable("The tuning declares no rules for entering service: enter_service.")
    return Script(declared, title, STIFF_SCR, state="stopped", **initial)


def bus_at(
    declared: Declaration, voltage: float = 1, frequency: float = 1, unbalance: float = 0
) -> Keys:
    return {
        "grid_voltage": voltage * declared.idle_source(STIFF_SCR),
        "grid_frequency_hz": frequency * declared.hz,
        "grid_unbalance": float(unbalance),
    }


def edges(declared: Declaration, outwards: int) -> dict[str, Keys]:
    """Return a bus just outside each edge of the window, or with −1 just inside it."""
    (low, high), (slow, fast) = declared.entry_window["voltage"], declared.entry_window["frequency"]
    buses = {}
    for voltage in (low - outwards * VOLTAGE_MARGIN, high + outwards * VOLTAGE_MARGIN):
        buses[f"At {voltage:.4g} pu"] = bus_at(declared, voltage)
    for frequency in (slow - outwards * FREQUENCY_MARGIN, fast + outwards * FREQUENCY_MARGIN):
        buses[f"At {frequency * declared.hz:.5g} Hz"] = bus_at(declared, frequency=frequency)
    return buses


def window(declared: Declaration) -> Script:
    """Each wait ends before the time-out of synchronising, at which a controller may give up."""
    script = stopped(declared, "It enters service only within the declared window")
    low, high = declared.entry_window["voltage"]
    outside = edges(declared, 1) | {
        "With one line low": bus_at(declared, low + VOLTAGE_MARGIN, unbalance=UNBALANCE),
        "With one line high": bus_at(declared, high - VOLTAGE_MARGIN, unbalance=UNBALANCE),
        "At 0.7 pu": bus_at(declared, min(0.7, low - VOLTAGE_MARGIN)),
    }
    control = declared.inverter.controller
    wait_s = control.enter_delay_s + 0.8 * min(control.sync_timeout_s, declared.start_s)
    for label, bus in outside.items():
        script.do(**bus, ramp_s=0.1)
        script.wait(0.3)
        script.command("start")
        script.expect(
            f"{label}: the gates stay off", wait_s, signal="gates", max=0, source=THE_TUNING
        )
        script.wait(wait_s)
        script.command("stop")
    for label, bus in edges(declared, -1).items():
        script.do(**bus, ramp_s=0.1)
        script.wait(0.3)
        script.start(label)
        script.command("stop")
    return script


def _visit_the_window(script: Script) -> None:
    """Each visit lasts half the delay. Between them the bus is so low that it is seen at once."""
    declared, control = script.declared, script.declared.inverter.controller
    low = bus_at(declared, min(0.7, control.enter_voltage_min - VOLTAGE_MARGIN))
    visit_s, away_s = control.enter_delay_s / 2, MEASURING_CYCLES["voltage"] / declared.hz
    visits = min(VISITS, int(0.5 * control.sync_timeout_s / (visit_s + away_s)))
    script.do(**low, ramp_s=0.1)
    script.wait(0.3)
    script.command("start")
    off_s = visits * (visit_s + away_s) + control.enter_delay_s
    name = "After short visits to the window: off for the delay"
    script.expect(name, off_s, signal="gates", max=0, source=THE_TUNING)
    for _ in range(visits):
        script.do(**bus_at(declared))
        script.wait(visit_s)
        script.do(**low)
        script.wait(away_s)
    script.do(**bus_at(declared))
    script.wait(declared.start_s)
    script.expect_on("After short visits to the window: it runs", 0.05)
    script.wait(0.05)
    script.command("stop")


def delay(declared: Declaration) -> Script:
    """The bus leaves the window before the delay is over, so the delay must begin afresh."""
    delay_s = declared.inverter.controller.enter_delay_s
    script = stopped(declared, f"It enters service after {delay_s:g} s within the window")
    if not delay_s:
        raise NotApplicable("The tuning declares no delay before entering service.")
    away_s = 1.5 * MEASURING_CYCLES["frequency"] / declared.hz
    # It takes a while to see the bus pass an edge, so a short delay leaves no time for this visit.
    visit_s = 0.9 * delay_s - away_s
    for label, bus in edges(declared, 1).items():
        script.do(**bus, ramp_s=0.1)
        script.wait(0.3)
        script.command("start")
        if visit_s > 0:
            script.do(**bus_at(declared))
            script.expect_off(f"{label}: off during a visit to the window", visit_s + away_s)
            script.wait(visit_s)
            script.do(**bus)
        script.wait(away_s)
        script.do(**bus_at(declared))
        name = f"{label}, and back: off for the delay"
        script.expect(name, delay_s, signal="gates", max=0, source=THE_TUNING)
        script.wait(declared.start_s)
        script.expect_on(f"{label}, and back: it runs", 0.05)
        script.wait(0.05)
        script.command("stop")
    if visit_s <= 0:
        _visit_the_window(script)
    return script


def ramp(declared: Declaration) -> Script:
    """The bus enters the window with the command, so the ramp cannot begin before the delay."""
    ramp_s = declared.ramp_s
    script = stopped(declared, f"The power rises to its rating in {ramp_s:g} s")
    if not ramp_s:
        raise NotApplicable("The tuning declares no ramp on entering service.")
    control, size = declared.inverter.controller, 0.9 * declared.full_power
    too_low = bus_at(declared, control.enter_voltage_min - VOLTAGE_MARGIN)
    script.wait(control.calibration_s)
    for sign, way in ((1, "Discharging"), (-1, "Charging")):
        script.do(**too_low, p_ref=sign * size)
        script.wait(0.3)
        script.do(**bus_at(declared))
        script.command("start")
        for share in (0.25, 0.5, 0.75):
            most = share * size + RAMP_TOLERANCE
            until_s = control.enter_delay_s + share * size * ramp_s
            keys = {"signal": "p", "min": -most, "max": most, "average_s": 1 / declared.hz}
            script.expect(f"{way}: at most {share:.0%}", until_s, source=THE_TUNING, **keys)
        script.wait(declared.start_s + size * ramp_s + FOLLOWING_S)
        rest = declared.at_rest(script.keys["line"], p_ref=sign * size)
        if rest:
            power = (rest.e * rest.ig.conjugate()).real
            near = {"min": power - RAMP_TOLERANCE, "max": power + RAMP_TOLERANCE}
            script.expect(f"{way}: it has arrived", 0.1, kind="mean", signal="p", **near)
        script.wait(0.1)
        script.command("stop")
        script.wait(0.5)
    return script


TESTS: dict[str, Test] = {
    "enter-service-window": window,
    "enter-service-delay": delay,
    "enter-service-ramp": ramp,
}
