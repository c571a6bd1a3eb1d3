"""A search for values that leave no margin below zero. It gives the same result each time."""

import math
from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple

import numpy as np

from c_kernels.arrays import Reals

Values = dict[str, float]
Margins = Mapping[Hashable, float]
# It returns the margins at some values. With True, it may leave out those that lie far above zero.
Judge = Callable[[Values, bool], Margins]

PROBES, REACH, LEAST_REACH = (0.2, 0.4, 0.1, 0.8), 0.35, 0.04  # steps of a logarithm
STEPS = 5  # that are taken on one set of slopes
# A step aims at each of these margins, and falling short of it has this weight.
AIMS = ((0.02, 1.0), (0.2, 0.2))
EFFORT = 0.08  # the cost of moving a logarithm by 1


class Knob(NamedTuple):
    """A positive value that is searched: its first guess, and its bounds."""

    first: float
    low: float
    high: float


class Tried(NamedTuple):
    """`place` has the logarithms of `values`."""

    values: Values
    place: Reals
    margins: Margins

    @property
    def shortfall(self) -> float:
        return sum(-x for x in self.margins.values() if x < 0)


class Search:
    """Sequential linear programming over the logarithms of the values, which have three digits.

    A sweep moves each value in turn, which gives every margin's slopes. A linear program then finds
    the step that leaves the least shortfall, within a reach that shrinks when a step disappoints.
    """

    def __init__(self, knobs: dict[str, Knob], judge: Judge) -> None:
        self._keys, self._judge = list(knobs), judge
        self._low, self._high = np.log(np.reshape([x[1:] for x in knobs.values()], (-1, 2))).T
        self._random = np.random.default_rng(0)
        self._idle = 0  # sweeps since the last gain. Each has a probe of another size
        self.best = Tried({key: knob.first for key, knob in knobs.items()}, self._low, {})

    def start_from(self, guesses: list[Values]) -> None:
        """Judge these afresh, and go on from the first that falls short least."""
        tried = []
        for guess in guesses:
            tried.append(self._try(np.log([guess[key] for key in self._keys])))
            if not tried[-1].shortfall:
                break
        self.best = min(tried, key=lambda x: x.shortfall)

    def improve(self, go_on: Callable[[], bool], patience: int) -> None:
        """Move `best` until it falls short of nothing, or so many sweeps have gained under 5%."""
        until = self._idle + patience
        while self._keys and self.best.shortfall and self._idle < until and go_on():
            before = self.best.shortfall
            self._sweep(PROBES[self._idle % len(PROBES)])
            self._idle += 1
            if self.best.shortfall < 0.95 * before:
                self._idle, until = 0, patience

    def go_back_towards(self, values: Values) -> None:
        """Undo each change from these values that `best` does not need, the largest first.

        Noise in the slopes moves values for nothing, and may upset what is not watched.
        """
        earlier = np.log([values[key] for key in self._keys])
        changes = np.abs(self.best.place - earlier)
        for n in np.argsort(-changes, kind="stable")[: np.count_nonzero(changes)]:
            tried = self._try(np.where(np.arange(len(earlier)) == n, earlier, self.best.place))
            if tried.shortfall <= self.best.shortfall:
                self.best = tried

    def _try(self, place: Reals, sparing: bool = False) -> Tried:
        rounded = [float(f"{x:.3g}") for x in np.exp(np.clip(place, self._low, self._high))]
        values = dict(zip(self._keys, rounded, strict=True))
        return Tried(values, np.log(rounded), self._judge(values, sparing))

    def _keep_if_better(self, tried: Tried) -> bool:
        if better := tried.shortfall < self.best.shortfall:
            self.best = tried
        return better

    def _sweep(self, probe: float) -> None:
        base, names = self.best, list(self.best.margins)
        sizes = np.minimum(probe, (self._high - self._low) / 3)
        moves = sizes * self._random.choice((-1, 1), len(sizes))
        outside = (base.place + moves < self._low) | (base.place + moves > self._high)
        moves[outside] *= -1
        probes = [self._try(base.place + move, sparing=True) for move in np.diag(moves)]
        luckiest = min(probes, key=lambda x: x.shortfall)
        # One value is the smallest change, and so the least likely to upset what is not watched.
        if not luckiest.shortfall and not (tried := self._try(luckiest.place)).shortfall:
            self.best = tried
            return
        slopes = np.array([_changes(base, x, names) for x in probes]).T / moves
        reach = max(REACH, probe)
        for _ in range(STEPS):
            start = self.best
            step = self._step(slopes, np.array([start.margins.get(x, 1.0) for x in names]), reach)
            tried = self._try(start.place + step)
            if not (step := tried.place - start.place).any():
                break
            surprise = _changes(start, tried, names) - slopes @ step
            slopes += np.outer(surprise, step) / (step @ step)  # Broyden's update
            if not self._keep_if_better(tried):
                reach = max(np.abs(step).max() / 2, LEAST_REACH)
            if not self.best.shortfall:
                return
        if luckiest.shortfall < self.best.shortfall:
            self._keep_if_better(self._try(luckiest.place))

    def _step(self, slopes: Reals, margins: Reals, reach: float) -> Reals:
        """The unknowns are the step's positive part, its negative part, and the shortfalls."""
        lowest, count = margins - np.abs(slopes).sum(axis=1) * reach, len(self._keys)
        rows = [(n, aim, weight) for aim, weight in AIMS for n in np.flatnonzero(lowest < aim)]
        numbers, aims, weights = np.array(rows, float).reshape(-1, 3).T
        near, place = numbers.astype(int), self.best.place
        room = np.concatenate([self._high - place, place - self._low]).clip(0, reach)
        from scipy.optimize import linprog

        found = linprog(
            np.concatenate([np.full(2 * count, EFFORT), weights]),
            A_ub=np.hstack([-slopes[near], slopes[near], -np.eye(len(rows))]),
            b_ub=margins[near] - aims,
            bounds=[*((0, x) for x in room), *[(0, math.inf)] * len(rows)],
        )
        parts = np.zeros(2 * count) if found.x is None else found.x
        return np.asarray(parts[:count] - parts[count : 2 * count], float)


def _changes(before: Tried, after: Tried, names: list[Hashable]) -> Reals:
    """A margin that one of the two lacks counts as unchanged."""
    changes = [after.margins.get(x, math.nan) - before.margins.get(x, math.nan) for x in names]
    return np.asarray(np.nan_to_num(changes), float)
