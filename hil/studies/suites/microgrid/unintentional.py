"""Unintentional islanding, after IEEE 1547.1 as Sandia's test scripts have it."""

from functools import partial
from statistics import fmean

from hil.scenarios.scenario import Scenario
from hil.studies.suites.declaration import Declaration
from hil.studies.suites.microgrid.island import LOOK_S, Island, load_keys
from hil.studies.suites.not_run import CannotRun, NotApplicable
from hil.studies.suites.script import Script, Test, line

STANDARD = "IEEE 1547.1"
CROSSING, ENDED, WITHIN_S = 0.02, 0.05, 2.0
POINTS = (1 + 0j, 0.5 + 0j, 0.9 + 0.44j, 0.9 - 0.44j, 0.5 + 0.44j, 0.5 - 0.44j)
PERCENTS = (100, 99, 98, 97, 96, 95, 101, 102, 103, 104, 105)  # of the reactive load
SCR, ROUNDS = 10, 12
TRIM_LOSS = 0.05  # of the coil or the capacitor that detunes the load
BRIEF_S = 0.1  # no detection ends an island as short as this


def refuse_a_wanted_island(test: Scenario) -> None:
    """A test that needs an island to last asks the opposite of what such a tuning declares."""
    if not test.controller.island_detection or any(x.kind == "resonant" for x in test.loads):
        return
    if test.checks and all(x.signal == "gates" and x.max == 0 for x in test.checks):
        return  # it wants the bus dead
    opens = [x.time_s for x in test.events if x.breaker == "open" or x.command == "island"]
    closes = [x.time_s for x in test.events if x.breaker == "closed"]
    lasts = any(not any(0 <= closed - x <= BRIEF_S for closed in closes) for x in opens)
    if lasts or test.initial.breaker == "open":
        raise NotApplicable("It needs an island, and the tuning wants none: island_detection.")


def _matched(declared: Declaration, wanted: complex) -> tuple[complex, complex]:
    """Return the set point that gives about this power at 1 pu, and the power that it gives.

    The load is tuned to the inverter as it is, and so to the declared gains of its sensors.
    """
    sensors, f = declared.inverter.sensors, declared.inverter.filter
    voltage_gain, current_gain = (1 + fmean(x.gain_error) for x in (sensors.e, sensors.ig))
    set_point = wanted
    for _ in range(ROUNDS):
        inputs = {"p_ref": set_point.real, "q_ref": set_point.imag, "grid_voltage": voltage_gain}
        if not (rest := declared.at_rest({"l": 0.001, "r": 0.001}, **inputs)):
            raise CannotRun("The declared law has no steady state at this power.")
        terminals = rest.e - complex(f.r_g, f.l_g) * rest.ig
        power = terminals * rest.ig.conjugate() / (voltage_gain * current_gain)
        if abs(power.imag - wanted.imag) < CROSSING / 4:
            break
        set_point += 1j * (wanted - power).imag
    return set_point, power


def islanding(declared: Declaration, point: complex) -> Script:
    """The breaker opens on the tuned load, and then on each step of its reactive part."""
    if not declared.inverter.controller.island_detection:
        raise NotApplicable("The tuning declares no detection of islands: island_detection.")
    wanted = point * declared.full_power
    set_point, power = _matched(Declaration(declared.inverter), wanted)
    title = (
        f"It ends an island with a resonant load, at P = {wanted.real:.2g} pu and "
        f"Q = {wanted.imag:.2g} pu"
    )
    own = {"p_ref": round(set_point.real, 4), "q_ref": round(set_point.imag, 4)}
    script = Island(declared, title, 0j, breaker="closed", **own)
    script.keys["line"] = line(SCR)
    script.add_load("resonant", "main", power, kind="resonant", quality_factor=1.0)
    tuned = {"signal": "source.i_pos", "max": CROSSING, "source": STANDARD}
    script.expect("The load is tuned", LOOK_S, **tuned)
    script.wait(LOOK_S)
    for percent in PERCENTS:
        label, trim = f"At {percent}%", (percent / 100 - 1) * power.real
        if trim:
            script.recover(label)
            script.do(load=load_keys(complex(TRIM_LOSS * abs(trim), trim)))
            script.wait(declared.ramp_s + 1)
        script.expect_running(f"{label}: it runs on the grid", LOOK_S)
        script.wait(LOOK_S)
        script.do(breaker="open")
        script.expect_trip(f"{label}: it trips", WITHIN_S, source=STANDARD)
        script.wait(WITHIN_S)
        for signal, word in (("v_mag", "voltage"), ("resonant.i_pos", "current")):
            script.expect(f"{label}: the {word}", 0.1, signal=signal, max=ENDED, source=STANDARD)
        script.wait(0.1)
        script.do(breaker="closed", grid_voltage=0.0)
        script.do(declared.sample_s, grid_voltage=1.0, ramp_s=0.1)
        script.wait(0.2)
    return script


def dead_bus(declared: Declaration) -> Script:
    """A crew may be at work on a line that the grid has left."""
    script = Island(declared, "It does not energise a dead bus", 0.3, p_ref=0.0, state="stopped")
    script.command("start")
    script.expect_off("The gates stay off", 2 * declared.start_s)
    script.wait(2 * declared.start_s)
    script.command("stop")
    script.wait(LOOK_S)
    return script


def _name(point: complex) -> str:
    reactive = ("", "-lagging", "-leading")[(point.imag > 0) - (point.imag < 0)]
    return f"unintentional-island-{100 * point.real:.0f}{reactive}"


def tests(declared: Declaration) -> dict[str, Test]:
    """A tuning that declares no detection has one test, which says so."""
    if not declared.inverter.controller.island_detection:
        return {_name(POINTS[0]): partial(islanding, point=POINTS[0])}
    resonant = {_name(x): partial(islanding, point=x) for x in POINTS}
    return {**resonant, "unintentional-dead-bus": dead_bus}
