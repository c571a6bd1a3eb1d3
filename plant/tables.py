"""The exact step of one topology, in the form that the kernel's `plant_circuit` takes.

Each matrix is stored column by column, with its rows padded to a multiple of four.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from c_kernels._native import ffi, lib
from c_kernels.arrays import Reals
from c_kernels.exponential import exponential, without_tiny_entries
from plant.caches import kept
from plant.coordinates import FILTER_STATES, FILTER_VECTORS, SOURCE, axes
from plant.state_space import StateSpace

BITS = lib.PLANT_TIME_BITS
DERIVATIVES = np.eye(SOURCE, k=-2)  # each of the source's vectors is the slope of the one before
ORDERS = np.arange(SOURCE)[:, None] // 2
FEW_CELLS = 512  # a ladder of such small matrices may have many rungs


class Tables:
    """x(t) = M(t) (v, v′, v″, v‴, x, u), with t in samples of `step` per-unit time."""

    def __init__(self, space: StateSpace, step: float) -> None:
        self.space, self.step = space, step
        self.states, self.columns = states, columns = space.rates.shape
        x, size = slice(SOURCE, SOURCE + states), in_fours(columns)
        # The circuit, extended by its inputs: u is held, and the source is a cubic in time.
        # It is transposed, as all that follows from it is: [column][row].
        self._generator = generator = np.zeros((size, size))
        generator[:columns, x] = space.rates.T * step
        # With `entry` in every step, rounding cannot carry the state away from the topology.
        self.entry = np.zeros((size, in_fours(states)))
        self.entry[:columns, :states] = space.entry.T
        self.per_sample = step**-ORDERS
        if space.structure.capacitive_loops.size:  # only these feel the source's derivatives
            generator[:SOURCE] *= self.per_sample
            self.entry[:SOURCE] *= self.per_sample
        generator[:SOURCE, :SOURCE] = DERIVATIVES
        for unit in space.layout.reduced:
            self._add_reduced(unit)
        self.whole = aligned(exponential(generator)[:columns].dot(self.entry))
        self.digit_bits = 4 if self.whole.size <= FEW_CELLS else 1

    def _add_reduced(self, unit: int) -> None:
        """Its `e` turns, and takes the place of its u. Its `i` sums up `ig`. See `plant_held.h`."""
        generator, (i, e, _) = self._generator, (_columns(axes(x, unit)) for x in FILTER_VECTORS)
        u = _columns(slice(self.states + 2 * unit, self.states + 2 * unit + 2))
        generator[e] += generator[u]
        generator[u] = 0
        generator[:, i] = self.entry[:, axes("ig", unit)]
        generator[i, i] = generator[e, e] = [[0, self.step], [-self.step, 0]]
        self.entry[:, axes("i", unit)] = 0
        self.entry[i, axes("i", unit)] = np.eye(2)

    def ladder(self) -> Reals:
        """See `plant_ladder.h`."""
        return self._small_ladder if self.digit_bits > 1 else self._new_ladder()

    @property
    def ladder_bytes(self) -> int:
        return int(BITS // self.digit_bits * (2**self.digit_bits - 1) * self.whole.nbytes)

    @cached_property
    def _small_ladder(self) -> Reals:
        return self._new_ladder()

    def _new_ladder(self) -> Reals:
        bits = self.digit_bits
        ladder = _empty((BITS // bits, 2**bits - 1, *self.whole.shape))
        rungs, steps = np.empty((2**bits, *self.entry.shape)), self._doubling_steps()
        rungs[0] = self.entry
        for of_a_digit in ladder[::-1]:
            for bit in range(bits):
                np.matmul(next(steps), rungs[: 2**bit], out=rungs[2**bit : 2 << bit])
            of_a_digit[:] = rungs[1:, : self.columns]
        return ladder

    def _doubling_steps(self) -> Iterator[Reals]:
        step = exponential(self._generator / 2**BITS)
        while True:
            yield step
            step = without_tiny_entries(step.dot(step))

    def of_columns(self, times: Reals, columns: slice, segments: int = 1) -> Reals:
        """Return some columns of M: [time][column][row].

        The times are those within each of some equal `segments`, whose number is a power of 2.
        """
        return self._moved(times, np.eye(len(self.entry))[columns], False, segments) @ self.entry

    def of_rows(self, times: Reals, rows: list[int], segments: int = 1) -> Reals:
        """Return some rows of M at such times: [time][row][column]."""
        return self._moved(times, self.entry.T[rows], True, segments)[..., : self.columns]

    def _moved(self, times: Reals, vectors: Reals, transposed: bool, segments: int) -> Reals:
        def by(step: Reals, part: Reals) -> Reals:
            return np.asarray((part.reshape(-1, len(step)) @ step).reshape(part.shape))

        left, ticks = np.modf(times * 2**BITS / segments)
        for bit, step in zip(range(BITS + 1), self._doubling_steps(), strict=False):
            step = step.T if transposed else step
            if not bit:
                moved = vectors + left[:, None, None] * (vectors @ step - vectors)
            chosen = np.flatnonzero(ticks.astype(int) >> bit & 1)
            moved[chosen] = by(step, moved[chosen])
            if segments << bit >= 2**BITS and bit < BITS:
                moved = np.concatenate([moved, by(step, moved)])
        return np.asarray(moved)

    @cached_property
    def single(self) -> tuple[Reals, Reals] | None:
        """If it is one filter in series with the line: M(1) for that alone, and the completion."""
        if (completion := self.space.completion) is None:
            return None
        if self.states == FILTER_STATES:
            return self.whole, self.whole
        source, x, u = np.split(self.whole[:, :FILTER_STATES], [SOURCE, SOURCE + self.states])
        return aligned(np.concatenate([source, completion.T @ x, u])), aligned(completion.T)


tables_of = kept(lambda space: space.layout.is_large)(Tables)


def _columns(states: slice) -> slice:
    return slice(SOURCE + states.start, SOURCE + states.stop)


def aligned(array: Reals) -> Reals:
    """Return a copy whose last axis is padded to fours, and which begins on a line of the cache."""
    *leading, rows = array.shape
    copy = _empty((*leading, in_fours(rows)))
    copy[..., :rows] = array
    if rows % 4:
        copy[..., rows:] = 0
    return copy


def in_fours(count: int) -> int:
    return count + -count % 4


def _empty(shape: tuple[int, ...]) -> Reals:
    size = math.prod(shape)
    memory = np.empty(size + 8)
    first = -int(ffi.cast("uintptr_t", ffi.from_buffer(memory))) % 64 // 8
    return memory[first : first + size].reshape(shape)


def numbers(array: Reals) -> Any:
    return ffi.from_buffer("double[]", array)
