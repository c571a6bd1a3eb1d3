"""From one start to the nearest least error, by scipy's trust-region method.

Each channel is weighted by its own remaining error. So a noisy one counts for less, whatever its
unit. The weights and the alignment are renewed between rounds.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from c_kernels.arrays import Reals
from hil.results.alignment import Waves
from hil.studies.fit.knobs import Knob
from hil.studies.fit.problem import Model, Placed, Problem, badness, placed

STEP = 0.01  # of u, which is 1% of most values. Less would show the firmware's rounding
OFFSET_S = 0.005  # the change of an offset that counts as 1
LEASH = 3.0  # a change of u that costs as much as one sample's noise. It holds what nothing tells
ROUNDS, STEPS_PER_ROUND = 6, 20
RUNGS = 10.0 ** np.arange(-8, 7)
UNFELT, FELT, LARGE = 1e-6, 1e-3, 0.02  # RMS changes of the model, in per unit


class Solution(NamedTuple):
    knobs: list[Knob]
    point: Reals
    placings: list[Placed]
    model: Model
    badness: float

    @property
    def offsets(self) -> list[float]:
        return [x.offset_s for x in self.placings]


class Squares:
    """The weighted errors near a solution, over the change `z` of each u and each free offset."""

    def __init__(self, problem: Problem, start: Solution) -> None:
        self._problem, self._start, self.knobs = problem, start, start.knobs
        self.free = [n for n, x in enumerate(problem.records) if x.offset_s is None]
        self.weights = [1 / x.noise(own)[:, None] for x, own in self._beside(start.model)]
        self.u = np.array([k.place(x) for k, x in zip(self.knobs, start.point, strict=True)])
        ends = np.array([[k.place(k.low), k.place(k.high)] for k in self.knobs]) - self.u[:, None]
        self.low, self.high = np.array([*ends, *[[-np.inf, np.inf]] * len(self.free)]).T

    def _beside(self, model: Model, z: Reals | None = None) -> "zip[tuple[Placed, Waves]]":
        placings = self._start.placings if z is None else self.placings(z)
        return zip(placings, model, strict=True)

    def point(self, z: Reals) -> Reals:
        moved = zip(self.knobs, self.u, z, self._start.point, strict=False)
        return np.array([k.value(u + dz) if dz else x for k, u, dz, x in moved])

    def placings(self, z: Reals) -> list[Placed]:
        shifts = dict(zip(self.free, z[len(self.u) :] * OFFSET_S, strict=True))
        return [
            x._replace(offset_s=x.offset_s + shifts.get(n, 0))
            for n, x in enumerate(self._start.placings)
        ]

    def _stacked(self, parts: Sequence[Reals]) -> Reals:
        return np.concatenate([(x * w).ravel() for x, w in zip(parts, self.weights, strict=True)])

    def errors(self, z: Reals) -> Reals:
        (model,) = self._problem.models([self.point(z)])
        if model is None:  # scipy then takes a shorter step
            return np.full(sum(x.measured.size for x in self._start.placings), np.inf)
        return self._stacked([x.errors(own) for x, own in self._beside(model, z)])

    def between_rows(self) -> Reals:
        """Return the doubt of the model between its rows: a spline against straight lines."""
        return self._stacked(
            [
                (x.predicted(own) - own.at(x.time_s + x.offset_s)) * x.known
                for x, own in self._beside(self._start.model)
            ]
        )

    def slopes(self, z: Reals, step: float, both_ways: bool) -> Reals:
        """Return the change of the weighted model for each part of `z`, as columns."""
        (model,) = self._problem.models([self.point(z)])
        assert model
        count, steps = len(self.u), step * np.eye(len(z))
        ahead = self._changes(model, z, [z + x for x in steps[:count]])
        wanted = [n for n in range(count) if both_ways or ahead[n] is None]
        behind = dict(zip(wanted, self._changes(model, z, list(z - steps[wanted])), strict=True))
        columns = []
        for n in range(count):
            sides = [(ahead[n], step), (behind.get(n), -step)]
            if ahead[n] is None and behind[n] is None:  # as for a load, which is 0 or else not tiny
                sides = [(self._changes(model, z, [z + 10 * steps[n]])[0], 10 * step)]
            known = [change / h for change, h in sides if change is not None]
            columns.append(np.mean(known, axis=0) if known else 0 * self.errors(z))
        for n in self.free:
            rates = [
                x.predicted(own, 1) * x.known * OFFSET_S if m == n else 0 * x.known
                for m, (x, own) in enumerate(self._beside(model, z))
            ]
            columns.append(self._stacked(rates))
        return np.transpose(columns)

    def _changes(self, model: Model, z: Reals, others: list[Reals]) -> list[Reals | None]:
        allowed = [n for n, x in enumerate(others) if ((self.low <= x) & (x <= self.high)).all()]
        changes: list[Reals | None] = [None] * len(others)
        models = self._problem.models([self.point(others[n]) for n in allowed])
        for n, other in zip(allowed, models, strict=True):
            if other:
                pairs = zip(self._beside(model, z), other, strict=True)
                changes[n] = self._stacked([x.change(own, new) for (x, own), new in pairs])
        return changes


def descend(problem: Problem, point: Reals, offsets: Sequence[float]) -> Solution | None:
    """Return None if the start cannot be run, or puts a capture outside the run."""
    knobs = _scaled(problem, point)
    inside = np.array([_off_its_bounds(k, x) for k, x in zip(knobs, point, strict=True)])
    point = inside if problem.models([inside])[0] else point
    if not (now := _solution(problem, knobs, point, offsets)):
        return None
    first = now.point
    for n in range(ROUNDS):
        before, now = now, _round(problem, now, first, rough=n == 0)
        settled = before.badness - now.badness < 1e-3
        if n == 0 or settled:
            aligned = _aligned_anew(problem, now)
            if n and aligned is now:
                break
            now = aligned
    return now


def _solution(
    problem: Problem, knobs: list[Knob], point: Reals, offsets: Sequence[float]
) -> Solution | None:
    if not (model := problem.models([point])[0]):
        return None
    placings = problem.place(offsets, model)
    found = Solution(knobs, point, placings, model, badness(placings, model))
    return found if found.badness < math.inf else None


def _round(problem: Problem, start: Solution, first: Reals, rough: bool) -> Solution:
    squares = Squares(problem, start)
    strayed = squares.u - [k.place(x) for k, x in zip(start.knobs, first, strict=True)]
    leash = np.eye(len(squares.u), len(squares.low)) / LEASH
    samples = sum(x.measured.size for x in start.placings)

    def errors(z: Reals) -> Reals:
        return np.concatenate([-squares.errors(z), leash @ z + strayed / LEASH])

    def slopes(z: Reals) -> Reals:
        return np.vstack([squares.slopes(z, STEP, both_ways=False), leash])

    z = least_squares(
        errors,
        np.zeros(len(squares.low)),
        slopes,
        (squares.low - 1e-9, squares.high + 1e-9),
        ftol=0.02 if rough else 0.02 / samples,
        xtol=1e-4,
        max_nfev=STEPS_PER_ROUND,
    ).x
    offsets = [x.offset_s for x in squares.placings(z)]
    return _solution(problem, start.knobs, squares.point(z), offsets) or start


def _aligned_anew(problem: Problem, now: Solution) -> Solution:
    """A better model may show that a capture lies a cycle away, or at another event."""
    placings = list(now.placings)
    for n, (offsets, own) in enumerate(zip(problem.offsets(now.model), now.model, strict=True)):
        for other in (placed(placings[n].record, x, own) for x in offsets):
            if badness([other], [own]) < badness([placings[n]], [own]) - 1e-3:
                placings[n] = other
    if all(x is y for x, y in zip(placings, now.placings, strict=True)):
        return now
    return now._replace(placings=placings, badness=badness(placings, now.model))


def _off_its_bounds(knob: Knob, value: float) -> float:
    """scipy's steps shrink towards a bound."""
    low, high = knob.place(knob.low) + STEP, knob.place(knob.high) - STEP
    if low <= knob.place(value) <= high or low > high:
        return value
    return knob.value(max(low, min(knob.place(value), high)))


def moved(point: Reals, n: int, value: float) -> Reals:
    return np.where(np.arange(len(point)) == n, value, point)


def ladder(knob: Knob, point: Reals, n: int) -> list[Reals]:
    """Return the point with one value moved by each power of ten that its bounds allow."""
    sign = 1 if point[n] < knob.high else -1
    values = [point[n] + sign * x for x in RUNGS if x > abs(point[n]) / 100]
    return [moved(point, n, x) for x in values if knob.low <= x <= knob.high]


def _scaled(problem: Problem, point: Reals) -> list[Knob]:
    """A value of 0, or close to it, does not tell how large a step is. Runs must show that."""
    knobs = [k.around(x) for k, x in zip(problem.knobs, point, strict=True)]
    stepped = [moved(point, n, k.value(k.place(point[n]) + STEP)) for n, k in enumerate(knobs)]
    model, *others = problem.models([point, *stepped])
    if not model:
        return knobs

    def response(other: Model) -> float:
        return max(
            float((np.sqrt(np.mean((x.values - y.values) ** 2, axis=1)) / record.per_unit).max())
            for x, y, record in zip(model, other, problem.records, strict=True)
        )

    for n, (knob, other) in enumerate(zip(knobs, others, strict=True)):
        if knob.additive or knob.low > 0 or (knob.guess and other and response(other) > UNFELT):
            continue
        rungs = ladder(knob, point, n)
        for rung, there in zip(rungs, problem.models(rungs), strict=True):
            felt, step = response(there) if there else 0, abs(rung[n] - point[n])
            if felt > 10 * UNFELT:
                scale = min(step * min(LARGE / felt, 10), (knob.high - knob.low) / 10)
                knobs[n] = knob._replace(scale=max(scale, knob.grain, abs(point[n]) / 10))
            if felt > FELT:
                break
    return knobs
