"""The matrices of one topology, in the form that the kernel's `plant_circuit` takes.

Each is stored column by column, with its rows padded to a multiple of four. A table has a
polynomial for each segment of a sample.
"""

import math
import mmap
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from c_kernels._native import ffi, lib
from c_kernels.arrays import Reals
from plant.layout import Layout
from plant.network import Network
from plant.state_space import TO_PHASES, StateSpace, state_space

MAX_SEGMENTS = 128
SEGMENT_ANGLE = 0.06  # how far the fastest mode may turn in one segment; the error is then 1e-13
SQUARINGS = 6  # they bound that mode within a few percent
STEP_ERROR = 1e-8  # of the response to an edge, which hardly excites the fastest modes
MOST_FORECAST_ERROR = 2e-3  # of the current, for each per unit of DC voltage
ROUNDING = 1e-5  # of a forecast, in single precision
RIPPLE_SHARE = 0.25  # a bridge's ripple does no more in a sample than a step of this much
OWN_PAGES_BYTES = 1 << 15

SOURCE = lib.PLANT_SOURCE_COLUMNS
NODES = (1 - np.cos(np.linspace(0, np.pi, lib.PLANT_TERMS))) / 2
FIT = np.linalg.inv(np.vander(NODES, increasing=True))
KERNEL_FIT = ffi.new("plant_table_fit *", (NODES.tolist(), FIT.tolist()))
DERIVATIVES = np.eye(SOURCE, k=-2)  # each of the source's vectors is the slope of the one before
BETWEEN_NODES = (NODES[1:] + NODES[:-1]) / 2

cached_space = lru_cache(maxsize=64)(state_space)


class Forecast(NamedTuple):
    """See `plant_forecast.h`."""

    forecast: NDArray[np.float32]
    own_step: Reals
    i_error: float
    e_error: float


class TableMemory:
    """Room for the terms of one table. If it is `shared`, the tables of one run take turns."""

    def __init__(self, layout: Layout, segments: int = MAX_SEGMENTS, shared: bool = False) -> None:
        columns, rows = shape_of(layout)
        self.terms = _empty((segments, columns, len(NODES), rows))
        self.room = _numbers(np.empty(lib.PLANT_TABLE_ROOM * _in_fours(columns) ** 2))
        self.holder = ffi.new("double **") if shared else ffi.NULL


class Tables:
    """x(t) = M(t) (v, v′, v″, v‴, x, u), with t in samples of `step` per-unit time."""

    def __init__(
        self, layout: Layout, network: Network, step: float, memory: TableMemory | None = None
    ) -> None:
        self._layout, self._network = layout, network
        space = self.space
        (columns, rows), x = shape_of(layout), slice(SOURCE, SOURCE + len(space.a))
        size = _in_fours(columns)
        # The circuit, extended by its inputs: u is held, and the source is a cubic in time.
        # It is transposed, as all that follows from it is: [column][row].
        generator = _zeros((size, size))
        rates = generator[:columns, x]
        rates[:2], rates[x], rates[x.stop :] = space.f.T, space.a.T, space.b.T
        generator *= step
        generator[:SOURCE, :SOURCE] = DERIVATIVES

        # With `entry` in every step, rounding cannot carry the state away from the topology.
        first = _zeros((columns, rows))
        self.entry = first[x]
        self.entry[:, : len(space.a)] = space.entry.T

        given, room = _numbers(generator), walk_room(layout)
        fastest = lib.plant_matrix_radius(given, size, SQUARINGS, 0, room)
        count = min(max(math.ceil(fastest / SEGMENT_ANGLE), 4), MAX_SEGMENTS)
        self._parts = (given, _numbers(first), size, rows, KERNEL_FIT)
        self._segments = count
        self.table_bytes = count * len(NODES) * first.nbytes
        self.move_to(memory)
        self.whole = _zeros((columns, rows))
        lib.plant_table_exact(self.kernel, 1, count, room, _numbers(self.whole))

    @property
    def space(self) -> StateSpace:
        return cached_space(self._layout, self._network)

    def move_to(self, memory: TableMemory | None = None) -> None:
        """Have `kernel` keep its terms in this memory, or else in one of its own."""
        self._memory = memory = memory or TableMemory(self._layout, self._segments)
        self._work = ffi.new("plant_table_work *", (*self._parts, memory.room, memory.holder))
        table = (_numbers(memory.terms), self._segments, memory.terms.shape[1], self._work)
        self.kernel = ffi.new("plant_table *", table)

    @property
    def table(self) -> Reals:
        """The terms of `kernel`, which are worked out when they are first asked for."""
        lib.plant_table_fill(self.kernel)
        return self._memory.terms[: self._segments]

    @cached_property
    def bus(self) -> Reals:
        """The bus's phase voltages, from (v, x)."""
        return _aligned(source_first(self.space.probes().bus_voltage).T)

    def at(self, times: Reals, columns: slice = slice(None)) -> Reals:
        """Return M at these times: [time][row][column]."""
        position = times * len(self.table)
        segments = np.minimum(position.astype(int), len(self.table) - 1)
        powers = np.vander(position - segments, lib.PLANT_TERMS, increasing=True)
        return np.asarray(np.einsum("tp,tcpr->trc", powers, self.table[:, columns][segments]))

    @cached_property
    def steps(self) -> Reals:
        """The table of the response to a step of each leg. Few segments keep it in the cache."""
        legs = np.kron(np.eye(len(self._layout.filters)), 2 / 3 * TO_PHASES[:, :2].T)
        bridges, count = slice(SOURCE + self._layout.states, None), 2
        while True:
            count = min(2 * count, len(self.table))
            at_nodes, between = (
                self.at((np.arange(count)[:, None] + x).ravel() / count, bridges).reshape(
                    count, len(x), -1, len(legs)
                )
                for x in (NODES, BETWEEN_NODES)
            )
            terms = np.einsum("pn,snrc->sprc", FIT, at_nodes)
            powers = np.vander(BETWEEN_NODES, lib.PLANT_TERMS, increasing=True)
            error = np.abs(np.einsum("np,sprc->snrc", powers, terms) - between).max()
            if error < STEP_ERROR or count == len(self.table):
                return _as_table(terms @ legs)

    @cached_property
    def forecast(self) -> Forecast | None:
        """One polynomial over the whole sample for each `i` and `e`, if that is good enough."""
        layout, units = self._layout, range(len(self._layout.filters))
        times = np.concatenate([NODES, BETWEEN_NODES, [0.01, 0.02]])
        rows = [[*layout.axes("i", unit), *layout.axes("e", unit)] for unit in units]
        exact = self.at(times)[:, rows]  # [time][unit][row][column]
        terms = np.tensordot(FIT, exact[: len(NODES)], 1)
        fitted = np.tensordot(np.vander(times, lib.PLANT_TERMS, increasing=True), terms, 1)

        errors, own_steps = np.abs(fitted - exact).sum(axis=-1), []
        for unit in units:
            own = SOURCE + layout.states + 2 * unit
            steps = exact[:, unit, :, SOURCE + layout.states :].copy()
            # The forecast takes both axes to respond alike. An unbalanced fault can undo that.
            alike = (exact[:, unit, ::2, own] + exact[:, unit, 1::2, own + 1]) / 2
            steps[:, :, 2 * unit : 2 * unit + 2] -= np.kron(alike[:, :, None], np.eye(2))
            errors[:, unit] += RIPPLE_SHARE * np.abs(steps).sum(axis=-1)
            own_steps.append(np.repeat(FIT @ alike[: len(NODES)], 2, axis=1))
        i_error, e_error = errors[..., :2].max(), errors[..., 2:].max()
        if i_error > MOST_FORECAST_ERROR:
            return None
        return Forecast(
            _single(terms.transpose(1, 3, 0, 2)),
            _aligned(np.array(own_steps)),
            float(i_error) + ROUNDING,
            float(e_error) + ROUNDING,
        )


tables_of = lru_cache(maxsize=64)(Tables)


def shape_of(layout: Layout) -> tuple[int, int]:
    """Return how many columns and rows M has."""
    states = layout.states
    return SOURCE + states + 2 * len(layout.filters), _in_fours(states)


def largest_table_bytes(layout: Layout) -> int:
    return 8 * MAX_SEGMENTS * len(NODES) * math.prod(shape_of(layout))


def walk_room(layout: Layout) -> Any:
    """Return the room that `plant_table_exact` works in."""
    return _numbers(np.empty(3 * _in_fours(shape_of(layout)[0]) ** 2))


def new_matrices(layout: Layout, count: int) -> Reals:
    """Return room for so many matrices like M."""
    return _zeros((count, *shape_of(layout)))


def source_first(rows: Reals) -> Reals:
    """From rows over (x, v) to rows over (v, x)."""
    return np.concatenate([rows[..., -2:], rows[..., :-2]], axis=-1)


def _single(array: Reals) -> NDArray[np.float32]:
    """Return a copy in single precision, without the tiny numbers that slow a processor down."""
    return np.ascontiguousarray(np.where(np.abs(array) < 1e-15, 0, array), np.float32)


def _as_table(terms: Reals) -> Reals:
    """From [segment][power][row][column] to [segment][column][power][row]."""
    return _aligned(terms.transpose(0, 3, 1, 2))


def _aligned(array: Reals) -> Reals:
    """Return a copy whose last axis is padded to fours, and which begins on a line of the cache."""
    *leading, rows = array.shape
    copy = _empty((*leading, _in_fours(rows)))
    copy[..., :rows], copy[..., rows:] = array, 0
    return copy


def _in_fours(count: int) -> int:
    return count + -count % 4


def _zeros(shape: tuple[int, ...]) -> Reals:
    """A large matrix gets pages of its own, which the system takes back when it is freed."""
    if (size := 8 * math.prod(shape)) < OWN_PAGES_BYTES:
        matrix = _empty(shape)
        matrix.fill(0)
        return matrix
    try:
        return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY)).reshape(shape)
    except OSError as error:
        raise MemoryError from error


def _empty(shape: tuple[int, ...]) -> Reals:
    size = math.prod(shape)
    memory = np.empty(size + 8)
    first = -int(ffi.cast("uintptr_t", ffi.from_buffer(memory))) % 64 // 8
    return memory[first : first + size].reshape(shape)


def _numbers(array: Reals) -> Any:
    return ffi.from_buffer("double[]", array)
