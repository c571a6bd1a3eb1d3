"""The suites' own tests, run on a candidate, and how far it falls short in them."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatch
from itertools import product
from typing import NamedTuple

from hil.core import interrupts
from hil.core.errors import InputError
from hil.core.worker import usable_cores
from hil.results.checks.margins import rooms
from hil.results.findings import Finding
from hil.results.result import Result
from hil.scenarios.scenario import Scenario
from hil.scenarios.tuning import Tables
from hil.studies.design.episodes import can_be_cut, episodes, first_trip, holds, responses
from hil.studies.suites.bundle import SUITES, bundled_tests
from hil.studies.suites.loading import declaration_of, is_waived, load_tests, plant_for
from hil.studies.sweeps.batch import run_many

FAILED_SENSORS = ("sensor-stuck-*", "sensor-lost-*")
# The hardware decides these, so they would only mislead the search. They are tried after it.
OF_THE_HARDWARE = ("stop", "rectifier-loads", "*-transformer", "battery-*")
# These test the supervisor's and the protection's logic, so the search for gains leaves them out.
# The gains do bear on a failed sensor, but its trip level is chosen after them.
LOGIC = (
    *("stays-off-[!a]*", "stays-off-ac-under-voltage", "commands*", "reset", "invalid-*"),
    *("faults-while-*", "faults-in-*", "sensor-level", "half-live-bus", "start-*"),
    *("enter-service-delay", "enter-service-ramp", "trip-*-[2-9]-each-phase"),
    *("calibration*", "enter-service-*in-time", "enter-service-dead-bus", "*-at-the-terminals"),
    *("limiter-law-*", "voltage-droop-switched", "clipped-sensors", "black-start-handover"),
    *("precharge", "contactor-*", "resynchronise*", "unintentional-*"),
    *FAILED_SENSORS,
    *OF_THE_HARDWARE,
)
SWELL = "stays-off-ac-over-voltage"  # only its trip counts, which a ringing limiter delays
HELD = "trip-*-each-phase"  # only their holds count: unbalances on the stiffest line
STEPPED = ("voltage-steps-*",)  # each response is near its limit, so all run on both plants
WHOLE = "voltage-steps-strong"  # its steps are so small that any ripple bears on each of them
SLOW_HZ = 8000  # a bridge this slow has so much ripple that both plants are tried
RIPPLED = (
    "current-limit*",
    "dc-range",
    "noise",
    "set-points",
    "island-1",
    "*phase*-weak",
    "sags-*",
    "continuous-operation",
    "unbalanced-dips",
    "ac-over-voltage",
)
LONGEST_WHOLE_S, LONG_TESTS_PARTS = 27.0, 3
THIN = 0.04  # a margin that the ripple of the switched plant may use up
LONGEST_SECOND_LOOK_S = 200.0
WANTED_MARGIN, WEIGHT = 0.005, 2.0  # the first is a share of the room that a check gives
MISCONDUCT, TRIP = -0.7, -3.0  # as margins
INSTABILITIES = {"unstable": 1.0, "lasting_swing": 0.003, "growing_swing": 0.003}  # small values
SLOW_WEIGHT = 6
RUN_WORK = 55_000  # setting a run up and judging it takes as long as so many samples


class Trial(NamedTuple):
    """A test, or a part of it."""

    test: str
    scenario: Scenario
    plant: str
    cut_from: Scenario | None = None

    @property
    def work(self) -> float:
        """About how long it takes, in samples of the fast path. No clock may steer the search."""
        scenario, weight = self.scenario, 1.0
        if (
            not scenario.compiled.plain
            or scenario.phasor_columns
            or scenario.initial.state != "running"
        ):
            weight = 3.0
        if self.plant == "switched":
            weight = (weight + 1) * max(1, scenario.periods_per_sample)
        if scenario.bridge.dead_time_s:
            weight *= 1.7 if self.plant == "switched" else 2.2
        return RUN_WORK + weight * (SLOW_WEIGHT if self.is_slow else 1) * scenario.sample_count

    @property
    def is_slow(self) -> bool:
        """With dead time, the ripple of one bridge can move the edges of another."""
        scenario = self.scenario
        return self.plant == "switched" and bool(scenario.inverters and scenario.bridge.dead_time_s)

    def is_like(self, other: "Trial") -> bool:
        """Whether the two are the same part of the same test, whatever their gains."""
        own, others = (
            (x.test, x.plant, x.scenario.duration_s, [c.name for c in x.scenario.checks])
            for x in (self, other)
        )
        return own == others and self.scenario.events == other.scenario.events

    def parts(self, most: int = 100) -> list["Trial"]:
        """Return its episodes, or so many of them, spread over its length."""
        cut = list(episodes(self.scenario)) if can_be_cut(self.scenario) else []
        stride = max(math.ceil(len(cut) / most), 1)
        return [self._replace(scenario=part) for part in cut[stride // 2 :: stride]]

    def run(self, gains: dict[str, float]) -> Result:
        (result,) = run_many([self.scenario.changed(controller=gains)], self.plant, "firmware")
        if isinstance(result, InputError):
            raise result
        return result


Outcome = list[tuple[Trial, Result]]


def trials_of(
    tuning: Tables, only: Sequence[str] = ("*",), but: Sequence[str] = LOGIC
) -> list[Trial]:
    """Return the tests that match `only` and not `but`. Of a long one, only a few parts."""
    trials, declared = [], declaration_of(tuning)
    slow = 1 / declared.switching_s <= SLOW_HZ
    for suite in SUITES:
        names = [
            x for x in bundled_tests(suite, declared) if _among(x, only) and not _among(x, but)
        ]
        for name, test in load_tests(suite, tuning, names).items() if names else ():
            if isinstance(test, Scenario) and not is_waived(suite, name, declared):
                rippled = name in (WHOLE, SWELL) or (slow and _among(name, RIPPLED))
                plants = {plant_for(test, "full"), *["switched"] * rippled}
                for plant in sorted(plants):
                    trials += _shortened(Trial(f"{suite}/{name}", test, plant))
                if _among(name, STEPPED):
                    quick = product(responses(test), ("full", "switched"))
                    trials += [Trial(f"{suite}/{name}", *pair) for pair in quick]
    return trials


def _shortened(whole: Trial) -> list[Trial]:
    if fnmatch(name := whole.test.partition("/")[2], HELD):
        return [whole._replace(scenario=hold) for hold in holds(whole.scenario)]
    if name == SWELL:
        return [whole._replace(scenario=first_trip(whole.scenario))]
    short = whole.scenario.duration_s <= LONGEST_WHOLE_S or name == WHOLE
    if short:
        return [whole]
    return [part._replace(cut_from=whole.scenario) for part in whole.parts(LONG_TESTS_PARTS)]


def second_look(outcome: Outcome) -> list[Trial]:
    """Return the trials that may still fail, though all these have passed.

    They are the whole of each test that was cut, and on the switched plant each narrow pass.
    """
    switched = [x for x, _ in outcome if x.plant == "switched"]
    narrow = [
        trial._replace(plant="switched")
        for trial, result in outcome
        if min(margins_of(result).values()) < THIN
    ]
    wholes = {
        (x.test, x.plant): Trial(x.test, x.cut_from, x.plant)
        for x, _ in outcome
        if x.cut_from and x.cut_from.duration_s <= LONGEST_SECOND_LOOK_S
    }
    return [*wholes.values(), *(x for x in narrow if not any(map(x.is_like, switched)))]


def _among(name: str, patterns: Sequence[str]) -> bool:
    return any(fnmatch(name, pattern) for pattern in patterns)


def run_all(trials: Sequence[Trial], gains: dict[str, float]) -> Outcome:
    with interrupts.deferred(), ThreadPoolExecutor(usable_cores()) as threads:
        try:
            running = [threads.submit(trial.run, gains) for trial in trials]
            return list(zip(trials, map(interrupts.result_of, running), strict=True))
        except BaseException:
            threads.shutdown(cancel_futures=True)
            raise


def margins_of(result: Result) -> dict[int | str, float]:
    """Return each check's margin as a share of its room, and one for all else that fails a run.

    After a trip that was not expected, the checks tell nothing.
    """
    others = [finding for finding in result.findings if finding.kind != "check"]
    if any(finding.kind in ("trip", "ended_early") for finding in others):
        return {"conduct": TRIP}
    margins: dict[int | str, float] = {
        "conduct": min(map(_misconduct, others), default=-MISCONDUCT)
    }
    hz = result.scenario.ratings.frequency_hz
    for n, (check, room) in enumerate(zip(result.checks, rooms(result.checks, hz), strict=True)):
        if check.margin != 0:
            share = -1.0 if check.margin is None else check.margin / room
            margins[n] = math.tanh(WEIGHT * (share - WANTED_MARGIN))
    return margins


def _misconduct(finding: Finding) -> float:
    """Return a margin that nears 0 as an instability weakens, so that the search has a slope."""
    if small := INSTABILITIES.get(finding.kind):
        return MISCONDUCT * math.log1p((finding.value or 0) / small) / 3
    return MISCONDUCT


def shortfall(result: Result) -> float:
    return sum(-x for x in margins_of(result).values() if x < 0)


def margins_by_kind(result: Result) -> dict[str, float]:
    """Return the least margin of each kind of check, such as "I2 leads V2", on each side."""
    least: dict[str, float] = {}
    for key, margin in margins_of(result).items():
        kind = key
        if isinstance(key, int):
            kind = result.checks[key].name.rpartition(": ")[2] + result.checks[key].bound
        least[str(kind)] = min(margin, least.get(str(kind), margin))
    return least
