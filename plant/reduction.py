"""From a netlist to the rates of its states, and to any current or voltage.

With N the turns, one column for each conductor, Kirchhoff's law N i = 0 leaves the currents of the
loops: i = T a. Around a loop the nodes' voltages cancel, so

    Tᵀ (L i′ − d) = 0        d = s − w − R i        w′ = S i

The loops are of three kinds. The wiring alone decides which, and never a value.

1. Loops through an inductor have a state: i′ = Y d, with Y = T₁ (T₁ᵀ L T₁)⁻¹ T₁ᵀ.
2. Other loops through a resistor obey Ohm's law: T₂ᵀ d = 0.
3. Loops of capacitors and sources alone bind their voltages: T₃ᵀ w = T₃ᵀ s, so T₃ᵀ S i = T₃ᵀ s′.

The conductors are taken into a tree in the opposite order, and each one that is left over closes a
loop of its own kind. Such loops are short, so T is sparse.

After a switching, the currents and voltages may not fit the new loops. Impulses then correct them
at once. They conserve each loop's flux, so i becomes Y L i. They conserve each node's charge, so
only charge that goes around the loops T₃ changes w.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from c_kernels.arrays import Reals
from plant.caches import kept
from plant.netlist import GROUND, Branch, Nodes, Wiring
from plant.spans import ROUNDING, directions, orthonormal, span_of

MOST_DENSE = 200  # conductors. With more, the matrices of their values and loops are sparse
MANY_BRANCHES = 50  # of netlists with more, only a few are kept
KINDS = ("capacitive", "resistive", "inductive")  # a loop is of the last kind that it passes


class Given(NamedTuple):
    """Each has a row for every conductor. The columns are whatever the caller takes as known."""

    inductor_currents: Reals
    capacitor_voltages: Reals
    sources: Reals
    source_rates: Reals


class Solution(NamedTuple):
    """Rows for every conductor, over the same columns. i and w have been made to fit the loops."""

    i: Reals
    w: Reals
    i_rate: Reals  # it holds where there is an inductor
    w_rate: Reals
    l: Any
    d: Reals

    @property
    def drops(self) -> Reals:
        """The voltage along each closed conductor."""
        return np.asarray(self.l @ self.i_rate - self.d)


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
        self._cells, self._places = self._places_of_values()
        self._across: dict[Wiring, Reals] = {}

        self.loops, kinds = self._loops_through(np.flatnonzero(closed))
        idle = self.loops[:, kinds == 0]
        if np.abs(idle[self.having("driven")]).max(initial=0) > ROUNDING:
            raise ValueError("A source lies in a loop that has no impedance.")
        if idle.size:  # they carry nothing, so parallel breakers share a current alike
            idle, others = orthonormal(idle), self.loops[:, kinds > 0]
            self.loops[:, kinds > 0] = others - idle @ (idle.T @ others)
        self._kinds, self.capacitive_loops = kinds, self.loops[:, kinds == 1]
        self.of_kind = [self.compact(self.loops[:, kinds == 1 + n]) for n in range(len(KINDS))]

    def _loops_through(self, conductors: np.ndarray) -> tuple[Reals, np.ndarray]:
        """Return T, and each loop's kind: 0 if it has no impedance, and else 1 to 3."""
        kinds = np.zeros(self.size, int)
        for number, kind in enumerate(KINDS, 1):
            kinds[self.having(kind)] = number
        order = conductors[kinds[conductors].argsort(kind="stable")]
        in_the_tree, sums = span_of(self._turns[:, order])
        closing = order[~in_the_tree]
        loops = np.zeros((self.size, len(closing)))
        loops[order[in_the_tree]] = -sums[:, ~in_the_tree]
        loops[closing, np.arange(len(closing))] = 1
        return loops, kinds[closing]

    @property
    def loops_with_impedance(self) -> Reals:
        return self.loops[:, self._kinds > 0]

    def compact(self, matrix: Reals) -> Any:
        """Return a matrix with many zeros in the form that is quickest at this size."""
        if self.size <= MOST_DENSE:
            return matrix
        from scipy.sparse import csr_array

        return csr_array(matrix)

    def having(self, part: str) -> list[int]:
        """Return the conductors that are "inductive", "resistive", "capacitive" or "driven"."""
        numbers = range(self.size)
        return [n for x in self.branches if getattr(x, part) for n in numbers[self.rows[x.name]]]

    def solve(self, values: list[float], given: Given) -> Solution:
        l, r, s, sharing, by_ohm, y = _filled(self, tuple(values))
        i, w = y.dot(l.dot(given.inductor_currents)), given.capacitor_voltages
        if sharing:
            w = w - s.dot(sharing.dot(w - given.sources))
        d = given.sources - w
        d -= r.dot(i)
        if by_ohm:
            i += (more := by_ohm.dot(d))
            d -= r.dot(more)
        if sharing:
            i -= sharing.dot(s.dot(i) - given.source_rates)
        return Solution(i, w, y.dot(d), s.dot(i), l, d)

    def across(self, wiring: Wiring) -> Reals:
        """Return these voltages as rows over the `drops`. Whatever floats in them is left out."""
        if wiring not in self._across:
            probe, (inverse, floating) = self._turns_of(wiring).T, self._node_voltages
            rows, free = probe @ inverse @ self._turns, directions((probe @ floating).T)[0]
            self._across[wiring] = rows - free @ (free.T @ rows)
        return self._across[wiring]

    def into(self, element: str, nodes: Nodes) -> Reals:
        """Return the currents from these nodes into an element, as rows over the conductors'."""
        rows = np.zeros((len(nodes), self.size))
        for own in self._elements.get(element, ()):
            for n, node in enumerate(nodes):
                rows[n, own] = self._turns[self._nodes[node], own] if node in self._nodes else 0
        return rows

    @cached_property
    def _elements(self) -> dict[str, list[slice]]:
        """The conductors of each one's branches."""
        elements: dict[str, list[slice]] = {}
        for name, own in self.rows.items():
            elements.setdefault(name.rpartition(".")[0], []).append(own)
        return elements

    @cached_property
    def _node_voltages(self) -> tuple[Reals, Reals]:
        """The inverse of N Nᵀ, and the directions in which the nodes' voltages float."""
        sizes, axes = np.linalg.eigh(self._turns @ self._turns.T)
        held = sizes > ROUNDING
        return axes[:, held] / sizes[held] @ axes[:, held].T, axes[:, ~held]

    def _turns_of(self, wiring: Wiring) -> Reals:
        """A node that no conductor reaches counts as the ground."""
        turns = np.zeros((len(self._nodes), len(wiring)))
        for column, conductor in enumerate(wiring):
            for node, count in conductor:
                if node in self._nodes:
                    turns[self._nodes[node], column] += count
        return turns

    def matrices(self, values: Sequence[float]) -> tuple[Any, Any, Any]:
        """Return L, R and S."""
        size, numbers = self.size, np.array(values).take(self._places)
        if size <= MOST_DENSE:
            parts = np.zeros((3, size, size))
            parts.put(self._cells, numbers)
            return parts[0], parts[1], parts[2]
        from scipy.sparse import csr_array

        stacked = csr_array((numbers, divmod(self._cells, size)), shape=(3 * size, size))
        return stacked[:size], stacked[size : 2 * size], stacked[2 * size :]

    def _places_of_values(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells of L, R and S that may be filled, and the place of each one's value."""
        cells, places, first, size = [], [], 0, self.size
        for branch in self.branches:
            rows = range(size)[self.rows[branch.name]]
            for part in range(3):
                for row in rows:
                    for column in rows if branch.coupled else (row,):
                        cells.append((part * size + row) * size + column)
                        places.append(first)
                        first += branch.coupled
                first += not branch.coupled
        return np.array(cells), np.array(places)


structure_of = kept(lambda branches: len(branches) > MANY_BRANCHES)(Structure)


class _Around:
    """T (Tᵀ X T)⁻¹ Tᵀ, as three factors."""

    def __init__(self, loops: Any, parts: Any) -> None:
        self._loops, self._sums = loops, loops.T
        around = self._sums.dot(parts.dot(loops))
        self._inverse = np.linalg.inv(
            around if isinstance(around, np.ndarray) else around.toarray()
        )

    def dot(self, columns: Reals) -> Reals:
        return np.asarray(self._loops.dot(self._inverse.dot(self._sums.dot(columns))))


@lru_cache(maxsize=1)  # a topology's probes are solved soon after its states
def _filled(structure: Structure, values: tuple[float, ...]) -> tuple[Any, ...]:
    """Return L, R and S, and each around its own kind of loops. S and R may have none."""
    l, r, s = structure.matrices(values)
    *others, inductive = structure.of_kind
    around = (_Around(x, y) if x.shape[1] else None for x, y in zip(others, (s, r), strict=True))
    return l, r, s, *around, _Around(inductive, l)
