"""At its current limit, it must follow the law that the tuning declares, with all of its gains."""

from bisect import bisect
from functools import partial
from itertools import product
from typing import NamedTuple

from hil.scenarios.scenario import Scenario
from hil.studies.suites.declaration import Declaration
from hil.studies.suites.not_run import NotApplicable
from hil.studies.suites.placing import placed
from hil.studies.suites.reference import LawFails, responses_in
from hil.studies.suites.script import Keys, Script, Test

TOLERANCE = 0.07  # the same law moves by up to 0.055 pu with 20% more dead time than it compensates
SPREADS = 2  # the tolerance grows by so many times what other hardware does to the law's response
LASTING_CYCLES, WATCHED_CYCLES, APART_CYCLES = 6, 18, 24.3  # so each has its own point on the wave
POWERS = (0.6, -0.6)
JUMP_DEG = 40.0


class Disturbance(NamedTuple):
    """`lowest` is about the least voltage in it."""

    label: str
    lowest: float = 1.0
    jump_deg: float = 0.0
    fault: Keys | None = None


DISTURBANCES = (
    Disturbance(f"A jump of {JUMP_DEG:+g}°", jump_deg=JUMP_DEG),
    Disturbance(f"A jump of {-JUMP_DEG:+g}°", jump_deg=-JUMP_DEG),
    Disturbance("A sag to 0.7 pu", 0.7),
    Disturbance("A sag to 0.35 pu", 0.35),
    Disturbance("Fault ag through 0.1 pu", 0.0, fault={"phases": "ag", "r": 0.1}),
    Disturbance("Fault bc through 0.02 pu", 0.0, fault={"phases": "bc", "r": 0.02}),
    Disturbance("Fault cag through 0.003 pu", 0.0, fault={"phases": "cag", "r": 0.003}),
)

Case = tuple[float, Disturbance]  # with the share of full power at which it comes


def _written(declared: Declaration, scr: float, cases: list[Case]) -> tuple[Script, list[float]]:
    """Return the script with checks that expect nothing yet, and the time of each disturbance.

    It begins at a standstill, so that a controller and the bench's model both calibrate.
    """
    title = f"At its current limit it follows the declared law, at SCR {scr:g}"
    script, cycle_s = Script(declared, title, scr, state="stopped"), 1 / declared.hz
    script.start("From a standstill")
    script.wait(declared.ramp_s)
    begins_s, angle_deg = [], 0.0
    for power in dict.fromkeys(power for power, _ in cases):
        at = script.dispatch(power)
        for disturbance in (x for its_power, x in cases if its_power == power):
            begins_s.append(script.now)
            for signal in ("p", "q"):
                keys = {"kind": "deviation", "signal": signal, "expected": [0.0] * WATCHED_CYCLES}
                name = f"{disturbance.label} at {at}: {signal.upper()}"
                script.expect(name, WATCHED_CYCLES * cycle_s, **keys, max=TOLERANCE)
            if disturbance.jump_deg:
                angle_deg += disturbance.jump_deg
                script.do(grid_angle_deg=angle_deg)
            elif disturbance.fault:
                script.do(fault=disturbance.fault | {"clear_s": round(LASTING_CYCLES * cycle_s, 6)})
            else:
                script.do(grid_voltage=disturbance.lowest)
                script.do(LASTING_CYCLES * cycle_s, grid_voltage=1.0)
            script.wait(APART_CYCLES * cycle_s)
    return script, begins_s


def _at_its_own_rate(test: Scenario, rate_hz: float) -> Scenario:
    """The law's response moves with the sample rate, which a controller may declare for itself."""
    if rate_hz and not test.bridge.switching_hz:
        return test.changed(controller={"sample_rate_hz": rate_hz})
    return test


def limiter_law(declared: Declaration, scr: float) -> Script:
    """A disturbance that the law itself does not ride through is left to the suite `faults`."""
    if not (declared.inverter.controller.phase_limiter and declared.limits_current):
        raise NotApplicable("The tuning declares no law for its current limit: phase_limiter.")
    if declared.may_cease(0, 2) and not declared.standard.faults.needs_current:
        raise NotApplicable("The standard allows momentary cessation in these disturbances.")
    needed_s = (LASTING_CYCLES + 1) / declared.hz  # a fault lasts until its currents pass zero
    promised = [x for x in DISTURBANCES if declared.earliest_s("voltage", x.lowest) > needed_s]
    cases = list(product(POWERS, promised))
    while cases:
        script, begins_s = _written(declared, scr, cases)
        keys = script.scenario_keys()
        checks = [x for x in keys["checks"] if x.get("kind") == "deviation"]
        try:
            test = declared.inverter.changed(**keys | {"checks": checks})
            test = _at_its_own_rate(test, declared.own_rate_hz)
            responses = responses_in(placed(test, declared.site) if declared.site else test)
        except LawFails as failure:
            if not (begun := bisect(begins_s, failure.time_s or 0)):
                why = f"The declared law gives no response to expect. {failure}"
                raise NotApplicable(why) from None
            del cases[begun - 1]
            continue
        for check, (means, spread) in zip(checks, responses, strict=True):
            check["expected"] = means.round(4).tolist()
            check["max"] = round(TOLERANCE + SPREADS * spread, 3)
        return script
    raise NotApplicable("The declared law rides through none of these disturbances.")


TESTS: dict[str, Test] = {
    "limiter-law-medium": partial(limiter_law, scr=6),
    "limiter-law-strong": partial(limiter_law, scr=20),
}
