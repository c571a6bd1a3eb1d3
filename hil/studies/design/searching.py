"""The search for gains: first by the modes of the loop, and then by the suites' own tests."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

from hil.core import interrupts
from hil.core.files.tables import merged
from hil.scenarios.scenario import Scenario
from hil.scenarios.tuning import Tables
from hil.studies.design.knobs import first_guesses, knobs_of
from hil.studies.design.points import Loops, Point, dampings
from hil.studies.design.search import Margins, Search, Values
from hil.studies.design.trials import (
    Outcome,
    Trial,
    margins_by_kind,
    margins_of,
    run_all,
    second_look,
    shortfall,
    trials_of,
)

# Work is counted in samples of the fast path, of which a core does some 3e6 in a second.
POINT_WORK = 4_000
MODES_WORK, ROUND_WORK, LAST_ROUND_BY = 12e6, 40e6, 330e6
ATTEMPTS, MOST_ADDED = 12, 8
# The search begins with these. Most of the gains that fail any test fail one of them.
FIRST_TESTS = (
    *("current-limit", "set-points", "island-1", "voltage-steps-strong"),
    *("two-phase-weak", "one-phase-strong", "sags-weak", "durations"),
)
TIGHT, FAR = 0.3, 0.35  # margins: one that is watched from the first, and one that no probe uses up
FAR_OFF = 3.0  # a round's shortfall: more than a test or two
NO_STEADY_STATE = -0.5


class Round(NamedTuple):
    gains: Values
    outcome: Outcome
    unstable: bool

    @property
    def shortfall(self) -> float:
        return sum(1 + shortfall(result) for _, result in self.outcome if result.failed)


class GainSearch:
    """It searches against the points, and the few trials that have failed so far.

    All the trials run only between its rounds, to find which others fail.
    """

    def __init__(self, inverter: Scenario, points: list[Point], spare: list[Point]) -> None:
        """A `spare` point joins the others once it has been found unstable."""
        self._inverter, self._points, self._spare = inverter, list(points), spare
        self._search = Search(knobs_of(inverter), self._margins)
        self._active: list[Trial] = []
        self._work = 0.0

    def by_modes(self) -> Values:
        """Return gains that damp every point well, or else as well as was found."""
        self._search.start_from(first_guesses(self._inverter))
        self._improve(MODES_WORK)
        if self._take_up_points():
            self._search.start_from([self._search.best.values])
            self._improve(MODES_WORK)
        return self._search.best.values

    def by_trials(
        self, tuning: Tables, progress: Callable[[float], None]
    ) -> tuple[Values, Outcome]:
        """Return the gains that did best in all the trials, and their results."""

        def trials(*only: Sequence[str]) -> list[Trial]:
            return trials_of(merged(tuning, {"controller": self._search.best.values}), *only)

        self._take_up([x for x in trials(FIRST_TESTS) if not x.is_slow], TIGHT)
        rounds: list[Round] = []
        for attempt in range(1, ATTEMPTS + 1):
            self._search.start_from([self._search.best.values, *self._guesses(attempt, rounds)])
            self._improve(ROUND_WORK)
            if rounds:
                self._search.go_back_towards(_closest(rounds).gains)
            progress(min(max(attempt / ATTEMPTS, self._work / LAST_ROUND_BY), 1))
            last = attempt == ATTEMPTS or self._work > LAST_ROUND_BY
            if all(x.gains != self._search.best.values for x in rounds):
                found = self._round(trials(), rounds, may_break_off=not last)
                rounds += [found] if found else []
            if last or any(not (x.unstable or x.shortfall) for x in rounds):
                break
        return _closest(rounds).gains, _closest(rounds).outcome

    def _round(
        self, trials: list[Trial], earlier: list[Round], may_break_off: bool
    ) -> Round | None:
        """Run all the trials, unless a test that has failed before fails in a new place."""
        suspects = {trial.test for x in earlier for trial, result in x.outcome if result.failed}
        first = self._outcome([x for x in trials if x.test in suspects])
        if may_break_off and self._take_up_failures(first):
            return None
        others = self._outcome([x for x in trials if x.test not in suspects])
        if not any(result.failed for _, result in first + others):
            others += self._outcome(second_look(first + others))
        if may_break_off:
            self._take_up_failures(others)
        return Round(self._search.best.values, first + others, self._take_up_points())

    def _guesses(self, attempt: int, rounds: list[Round]) -> list[Values]:
        """The best damped guess need not be the best in faults, so the trials judge them again."""
        if attempt == 1:
            return first_guesses(self._inverter)
        if attempt == 2 and (self._search.best.shortfall or rounds[0].shortfall > FAR_OFF):
            return first_guesses(self._inverter) + first_guesses(self._inverter, bolder=True)
        return []

    def _take_up_failures(self, outcome: Outcome) -> bool:
        """Return whether that has made any more parts active."""
        known = len(self._active)
        failed = sorted((x for x in outcome if x[1].failed), key=lambda x: -shortfall(x[1]))
        self._take_up(_one_of_each_kind(failed), 0.0)
        return len(self._active) > known

    def _outcome(self, trials: list[Trial]) -> Outcome:
        self._work += sum(trial.work for trial in trials)
        return run_all(trials, self._search.best.values)

    def _take_up_points(self) -> bool:
        loops = Loops(self._inverter.changed(controller=self._search.best.values))
        rates = {x: linear.growth_rate for x in self._spare if (linear := loops.at(x))}
        worst = sorted((x for x in rates if rates[x] >= 0), key=lambda x: -rates[x])[:2]
        self._points += [point for point in worst if point not in self._points]
        return bool(worst)

    def _take_up(self, trials: list[Trial], below: float) -> None:
        """For each kind of check, make the part active in which its margin is least, and `below`.

        A test that has no such part is taken whole.
        """
        least: dict[str, tuple[float, Trial]] = {}
        for trial in trials:
            for tried in (trial.parts(), [trial]):
                found = [
                    (margin, kind, part)
                    for part, result in self._outcome(tried)
                    for kind, margin in margins_by_kind(result).items()
                    if margin < below
                ]
                if found or (tried and below):
                    break
            for margin, kind, part in found:
                if margin < least.get(kind, (math.inf,))[0]:
                    least[kind] = (margin, part)
        known = len(self._active)
        for _, part in sorted(least.values(), key=lambda x: x[0]):
            is_new = not any(part.is_like(x) for x in self._active)
            if is_new and len(self._active) < known + MOST_ADDED:
                self._active.append(part)

    def _improve(self, work: float) -> None:
        until = self._work + work
        self._search.improve(lambda: self._work < until, patience=3)

    def _margins(self, gains: Values, sparing: bool) -> Margins:
        interrupts.let_in()
        points, numbers = self._points, list(range(len(self._active)))
        if sparing:
            known = self._search.best.margins.items()
            near = {name[0] for name, x in known if x < FAR and isinstance(name, tuple)}
            points, numbers = [x for x in points if x in near], [n for n in numbers if n in near]
        loops = Loops(self._inverter.changed(controller=gains))
        trials = [self._active[n] for n in numbers]
        margins: dict[Hashable, float] = {}
        for point in points:
            margins |= {(point, n): x for n, x in enumerate(_margins_at(loops, point))}
        for n, (_, result) in zip(numbers, run_all(trials, gains), strict=True):
            margins |= {(n, name): x for name, x in margins_of(result).items()}
        self._work += POINT_WORK * len(points) + sum(trial.work for trial in trials)
        return margins


def _closest(rounds: list[Round]) -> Round:
    return min(rounds, key=lambda x: (x.unstable, x.shortfall))


def _margins_at(loops: Loops, point: Point) -> list[float]:
    """Too little damping weighs less than a failed check, and instability weighs more."""
    if (linear := loops.at(point)) is None:
        return [NO_STEADY_STATE] * 3
    shares = dampings(linear, loops.inverter.ratings.frequency_hz)
    wanted = point.wanted_damping
    return [0.3 * math.asinh(x - wanted) + math.asinh(min(10 * x - 1, 0)) for x in shares]


def _one_of_each_kind(failed: Outcome) -> list[Trial]:
    """Return the first trial that failed by each kind of check."""
    first: dict[str, Trial] = {}
    for trial, result in failed:
        for kind, margin in margins_by_kind(result).items():
            if margin < 0:
                first.setdefault(kind + trial.test * (kind == "conduct"), trial)
    trials = list(first.values())
    return [x for n, x in enumerate(trials) if x not in trials[:n]][:MOST_ADDED]
