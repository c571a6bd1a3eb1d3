"""Descents from the first guess, and from other starts for as long as the fit is not exact."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from c_kernels.arrays import Reals
from hil.core.signals import is_a_phase
from hil.studies.fit.descent import Solution, descend, ladder, moved
from hil.studies.fit.knobs import Knob
from hil.studies.fit.problem import Problem, badness

SPREADS = (1.4, 2.5)  # of u, so factors of 4 and then of 12
POINTS_PER_KEY, MOST_POINTS, DESCENTS = 12, 96, 3
OTHER_OFFSETS = 4
ELSEWHERE = 0.5  # from a start that is nearer in u, a descent would only come back
SAME = 2e-3  # of the badness

Start = tuple[Reals, list[float]]


def search(problem: Problem, is_exact: Callable[[Solution], bool]) -> Solution | None:
    """Return the best that was found, or None if nothing could be run beside the captures."""
    found: list[Solution] = []
    for start in _starts(problem, found):
        if solution := descend(problem, *start):
            found[:] = [min([*found, solution], key=lambda x: x.badness)]
            if found[0] is solution and is_exact(solution):
                break
    return found[0] if found else None


def _starts(problem: Problem, best: list[Solution]) -> Iterator[Start]:
    """`best` holds the best solution so far, once there is one."""
    guess, explored = np.array([knob.guess for knob in problem.knobs]), math.inf
    if not problem.trouble(guess):
        yield from _at_each_offset(problem, guess)
    for seed, spread in enumerate((*SPREADS, None)):
        if best and best[0].badness < explored - SAME:
            yield from _beside(problem, best[0])
            explored = best[0].badness
        elif best:  # the last scatter brought nothing better
            return
        if spread:
            yield from _most_promising(problem, _scattered(problem, guess, spread, seed))


def _beside(problem: Problem, best: Solution) -> Iterator[Start]:
    """Yield starts that differ from the best in one value, or in one offset."""
    points = [
        moved(best.point, n, knob.value(u))
        for n, knob in enumerate(problem.knobs)
        for u in np.linspace(*_span(knob, SPREADS[-1]), POINTS_PER_KEY + 2)[1:-1]
        if abs(u - knob.place(best.point[n])) > ELSEWHERE
    ]
    guess = np.array([knob.guess for knob in problem.knobs])
    points += [x for n, k in enumerate(problem.knobs) if _is_blind(k) for x in ladder(k, guess, n)]
    yield from _most_promising(problem, points)
    yield from _at_each_offset(problem, best.point, best.offsets)


def _is_blind(knob: Knob) -> bool:
    """Whether nothing tells even the power of ten of its value."""
    return not (knob.guess or knob.additive or knob.bounded)


def _span(knob: Knob, spread: float) -> tuple[float, float]:
    """Return a range of u around the first guess, or all that the user's bounds allow."""
    low, high, u = knob.place(knob.low), knob.place(knob.high), knob.place(knob.guess)
    if knob.bounded and math.isfinite(high - low):
        return low, high
    return max(low, u - spread), min(high, u + spread)


def _at_each_offset(
    problem: Problem, point: Reals, tried: list[float] | None = None
) -> Iterator[Start]:
    """Yield the likeliest offsets, and then others for one capture at a time.

    A waveform fits almost as well a cycle earlier or later.
    """
    if not (model := problem.models([point])[0]):
        return
    choices, cycle_s = problem.offsets(model), 1 / problem.rated_hz
    first = tried or [x[0] for x in choices]
    if not tried:
        yield point, first
    for n, (record, others) in enumerate(zip(problem.records, choices, strict=True)):
        if record.offset_s is None and any(map(is_a_phase, record.signals)):
            others = [first[n] - cycle_s, first[n] + cycle_s, *others]
        taken = [first[n]]
        for offset_s in others:
            if len(taken) <= OTHER_OFFSETS and min(abs(offset_s - x) for x in taken) > cycle_s / 2:
                taken.append(offset_s)
                yield point, [*first[:n], offset_s, *first[n + 1 :]]


def _scattered(problem: Problem, guess: Reals, spread: float, seed: int) -> list[Reals]:
    """Return a Latin hypercube around the guess."""
    count, dice = min(POINTS_PER_KEY * len(guess), MOST_POINTS), np.random.default_rng(seed)
    columns, rungs = [], []
    for n, knob in enumerate(problem.knobs):
        low, high = _span(knob, spread)
        shares = (dice.permutation(count) + 0.5) / count
        if _is_blind(knob):
            rungs += ladder(knob, guess, n)
            shares = np.where(dice.random(count) < 0.5, shares, np.nan)
        columns.append(
            [knob.guess if np.isnan(x) else knob.value(low + x * (high - low)) for x in shares]
        )
    return [*np.transpose(columns), *rungs, guess]


def _most_promising(problem: Problem, points: list[Reals], batch: int = 16) -> Iterator[Start]:
    ranked = []
    for first in range(0, len(points), batch):
        some = points[first : first + batch]
        for point, model in zip(some, problem.models(some), strict=True):
            if model:
                offsets = [x[0] for x in problem.offsets(model)]
                ranked.append((badness(problem.place(offsets, model), model), point, offsets))
    ranked.sort(key=lambda x: x[0])
    yield from (x[1:] for x in ranked[:DESCENTS])
