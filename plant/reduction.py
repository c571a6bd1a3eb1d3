"""From a netlist to the rates of its states, and to any current or voltage.

With N the turns, one column for each conductor, Kirchhoff's law N i = 0 leaves the currents of the
loops: i = T a. Around a loop the nodes' voltages cancel, so

    Tᵀ (L i′ − d) = 0        d = s − w − R i        w′ = S i

The loops are of three kinds. The wiring alone decides which, and never a value.

1. Loops through an inductor have a state: i′ = Y d, with Y = T₁ (T₁ᵀ L T₁)⁻¹ T₁ᵀ.
2. Other loops through a resistor obey Ohm's law: T₂ᵀ d = 0.
3. Loops of capacitors alone bind their voltages: T₃ᵀ w = 0, and so T₃ᵀ S i = 0.

After a switching, the currents and voltages may not fit the new loops. Impulses then correct them
at once. They conserve each loop's flux, so i becomes Y L i. They conserve each node's charge, so
only charge that goes around the loops T₃ changes w.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from c_kernels.arrays import Reals
from plant.netlist import GROUND, Branch, Wiring

NO_TURNS = 1e-9  # less than this is rounding, among numbers that are near 1


class Given(NamedTuple):
    """Each has a row for every conductor. The columns are whatever the caller takes as known."""

    inductor_currents: Reals
    capacitor_voltages: Reals
    sources: Reals


class Solution(NamedTuple):
    """Rows for every conductor, over the same columns. i and w have been made to fit the loops."""

    i: Reals
    w: Reals
    i_rate: Reals  # it holds where there is an inductor
    w_rate: Reals
    l: Reals
    d: Reals

    @property
    def drops(self) -> Reals:
        """The voltage along each closed conductor."""
        return self.l @ self.i_rate - self.d


class Structure:
    """All that follows from the wiring of one topology. `solve` fills in the values."""

    def __init__(self, branches: tuple[Branch, ...]) -> None:
        self.branches = branches
        self.rows: dict[str, slice] = {}
        self.size = 0
        for branch in branches:
            if branch.name in self.rows:
                raise ValueError(f"Two branches are named {branch.name}.")
            self.rows[branch.name] = slice(self.size, self.size + len(branch.wiring))
            self.size += len(branch.wiring)
        wiring = tuple(conductor for branch in branches for conductor in branch.wiring)
        nodes = dict.fromkeys(node for x in wiring for node, _ in x if node != GROUND)
        self._nodes = {node: n for n, node in enumerate(nodes)}
        closed = np.array([n not in x.open for x in branches for n in range(len(x.wiring))])
        self._turns = self._turns_of(wiring) * closed
        self._places = self._places_of_values()
        self._across: dict[Wiring, Reals] = {}

        loops = np.eye(self.size)[:, closed] @ _null(self._turns[:, closed])
        self._inductive, loops = _split(loops, self.having("inductive"))
        self._resistive, loops = _split(loops, self.having("resistive"))
        self._capacitive, _ = _split(loops, self.having("capacitive"))
        if np.abs(loops[self.having("driven")]).max(initial=0) > NO_TURNS:
            raise ValueError("A source lies in a loop with neither a resistor nor an inductor.")

    def having(self, part: str) -> list[int]:
        """Return the conductors that are "inductive", "resistive", "capacitive" or "driven"."""
        numbers = range(self.size)
        return [n for x in self.branches if getattr(x, part) for n in numbers[self.rows[x.name]]]

    def solve(self, values: list[float], given: Given) -> Solution:
        parts = np.array([*values, 0.0]).take(self._places)
        l, r, s = parts[0], parts[1], parts[2]
        y = _around(self._inductive, l)
        i, w = y.dot(l.dot(given.inductor_currents)), given.capacitor_voltages
        if self._capacitive.size:
            sharing = _around(self._capacitive, s)
            w = w - s.dot(sharing.dot(w))
        d = given.sources - w - r.dot(i)
        if self._resistive.size:
            by_ohm = _around(self._resistive, r).dot(d)
            i, d = i + by_ohm, d - r.dot(by_ohm)
        if self._capacitive.size:
            i = i - sharing.dot(s.dot(i))
        return Solution(i, w, y.dot(d), s.dot(i), l, d)

    def across(self, wiring: Wiring) -> Reals:
        """Return these voltages as rows over the `drops`. Whatever floats in them is left out."""
        if wiring not in self._across:
            probe = self._turns_of(wiring).T
            rows = probe @ np.linalg.pinv(self._turns.T, rcond=NO_TURNS)
            floating, _ = _directions((probe @ _null(self._turns.T)).T)
            self._across[wiring] = rows - floating @ (floating.T @ rows)
        return self._across[wiring]

    def _turns_of(self, wiring: Wiring) -> Reals:
        turns = np.zeros((len(self._nodes), len(wiring)))
        for column, conductor in enumerate(wiring):
            for node, count in conductor:
                if node != GROUND:
                    turns[self._nodes[node], column] += count
        return turns

    def _places_of_values(self) -> np.ndarray:
        """Return where each cell of L, R and S lies among the values. The last of those is a 0."""
        places, first = np.full((3, self.size, self.size), -1), 0
        for branch in self.branches:
            rows, count = self.rows[branch.name], len(branch.wiring)
            if branch.coupled:
                block = first + np.arange(3 * count**2).reshape(3, count, count)
            else:
                block = np.where(np.eye(count), first + np.arange(3)[:, None, None], -1)
            places[:, rows, rows], first = block, block.max() + 1
        return places


structure_of = lru_cache(maxsize=64)(Structure)


def _around(loops: Reals, parts: Reals) -> Reals:
    """Return T (Tᵀ X T)⁻¹ Tᵀ."""
    if not loops.size:
        return np.zeros_like(parts)
    _, solved, failed = dposv(loops.T.dot(parts).dot(loops), loops.T)
    if failed:
        raise ValueError("The inductances, resistances and capacitances must be positive.")
    return np.asarray(loops.dot(solved))


def _null(matrix: Reals) -> Reals:
    return _directions(matrix)[1]


def _directions(matrix: Reals) -> tuple[Reals, Reals]:
    """Return orthonormal columns for what the matrix sees, and for what it does not."""
    _, sizes, directions = np.linalg.svd(matrix)
    rank = np.count_nonzero(sizes > NO_TURNS)
    return directions[:rank].T, directions[rank:].T


def _split(loops: Reals, conductors: list[int]) -> tuple[Reals, Reals]:
    """Return the loops that pass through some of these conductors, and those that pass none."""
    through, others = _directions(loops[conductors])
    return loops @ through, loops @ others
