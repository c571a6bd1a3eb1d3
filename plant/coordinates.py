"""The states of a circuit: which currents and voltages they are, and where each lies.

The state vector has, in this order:

- `i`, `e` and `ig` of each inverter, in its own per unit. Each has an α and a β state.
- As many more inductors' currents, and then capacitors' voltages, as it takes to know them all in
  every topology. A branch of three phases gives α, β and its zero sequence, as far as needed.
- If the source has a zero sequence, that and its three derivatives. The kernel sets them.
- The emf of each device's channels, and its rate unless it is held. The device sets them.
- With means, the integrals of each inverter's vectors, and of the first one's bus.

One idle state keeps their number even. The columns of every matrix are the kernel's: the source's
vector and its three derivatives, the states, and each bridge's voltage.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import accumulate, pairwise, starmap
from typing import NamedTuple

import numpy as np

from c_kernels._native import ffi, lib
from c_kernels.arrays import Complexes, Reals
from plant.caches import kept
from plant.devices.port import Port
from plant.elements.filter import Parts
from plant.layout import LINE, Layout, unit_name
from plant.netlist import Branch
from plant.reduction import MANY_BRANCHES, Given, Structure, structure_of
from plant.spans import orthonormal, span_of

SOURCE = lib.PLANT_SOURCE_COLUMNS
FILTER_VECTORS = tuple(name for name, _ in ffi.typeof("plant_filter").fields)
FILTER_STATES = 2 * len(FILTER_VECTORS)
# From (α, β, zero sequence) to phases. The zero sequence is scaled to keep the columns alike.
TO_PHASES = np.array([[1, 0, 0], [-0.5, 0.75**0.5, 0], [-0.5, -(0.75**0.5), 0]]) + np.array(
    [0, 0, 0.5**0.5]
)
TO_AXES = 2 / 3 * TO_PHASES.T
INDEPENDENT = 1e-6  # how much of a quantity must be new, for it to be a state

Reading = tuple[str, slice, Reals]  # a name, some conductors, and rows over their values


def axes(name: str, unit: int) -> slice:
    """Return the two states of an inverter's `i`, `e` or `ig`."""
    first = FILTER_STATES * unit + 2 * FILTER_VECTORS.index(name)
    return slice(first, first + 2)


class Outline(NamedTuple):
    """All of a `Layout` that its states depend on: its wiring, and none of its impedances."""

    widest: tuple[Branch, ...]
    loosest: tuple[Branch, ...]
    shares: tuple[float, ...]
    shifts: tuple[float, ...]  # of each inverter's bus
    ports: tuple[Port, ...]
    source_zero: bool
    means: bool
    zero_sequence: bool
    reduced: tuple[int, ...]


class Coordinates:
    """Between the states and the conductors that every topology has.

    Here `e` is the voltage of the capacitor alone, without that of its resistor. `names` has each
    state's quantity, and `pairs` the α state of each vector.
    """

    def __init__(self, layout: Outline) -> None:
        self._layout, units = layout, range(len(layout.shares))
        widest, loosest = structure_of(layout.widest), structure_of(layout.loosest)
        self._rows, self.size = loosest.rows, loosest.size
        self.names = [f"{unit_name(n)}.{x}" for n in units for x in FILTER_VECTORS for _ in "αβ"]
        self.pairs = list(range(0, len(self.names), 2))

        self._of_currents: dict[int, Reading] = {}
        self._of_voltages: dict[int, Reading] = {}
        for n, share in zip(units, layout.shares, strict=True):
            for vector, branch in zip(FILTER_VECTORS, ("i", "ic", "ig"), strict=True):
                if (name := f"{unit_name(n)}.{branch}") in self._rows:
                    into = self._of_voltages if vector == "e" else self._of_currents
                    scale = 1 if vector == "e" else share
                    into[axes(vector, n).start] = (name, self._rows[name], TO_AXES[:2] / scale)
        bound, loops = orthonormal(loosest.capacitive_loops), widest.loops[: self.size]
        voltages = np.eye(self.size) - bound @ bound.T
        self._choose(_candidates(widest, "inductive", loops), loops, self._of_currents)
        self._choose(_candidates(loosest, "capacitive", loops), voltages, self._of_voltages)

        self.physical = len(self.names)
        self.names += [""] * (len(self.names) % 2)
        self.source_zero = len(self.names) * layout.source_zero
        self.names += [""] * 4 * layout.source_zero
        self.ports: list[tuple[int, Port]] = []  # each device's, after its first state
        for port in layout.ports:
            self.ports.append((len(self.names), port))
            self.names += [""] * port.channels * port.orders
        self.names += [""] * (len(self.names) % 2)
        self.first_mean = len(self.names)
        self.states = self.first_mean + layout.means * (FILTER_STATES * len(units) + 4)
        self.columns = SOURCE + self.states + 2 * len(units)
        self.of_currents, self.of_voltages = map(
            self._matrix, (self._of_currents, self._of_voltages)
        )
        self.given = self._given(loosest, (orthonormal(widest.loops)[: self.size], voltages))

    def _choose(
        self, candidates: Iterable[Reading], space: Reals, chosen: dict[int, Reading]
    ) -> None:
        """Add the candidates that those which were chosen before do not give, within a space."""
        others = [x for x in candidates if self._layout.zero_sequence or not x[0].endswith("_zero")]
        blocks = [rows / np.abs(rows).max() @ space[own] for _, own, rows in chosen.values()]
        first = sum(map(len, blocks))
        blocks += [rows @ space[own] for _, own, rows in others]
        new = span_of(np.vstack([space[:0], *blocks]).T, INDEPENDENT).new.tolist()
        for name, conductors, rows in others:
            if any(new[first : (first := first + len(rows))]):  # then both axes are states
                self.pairs += [len(self.names)] * (len(rows) == 2)
                chosen[len(self.names)] = (name, conductors, rows)
                self.names += [name] * len(rows)

    def _matrix(self, readings: dict[int, Reading]) -> Reals:
        matrix = np.zeros((self.states, self.size))
        for first, (_, conductors, rows) in readings.items():
            matrix[first : first + len(rows), conductors] = rows
        return matrix

    def _given(self, structure: Structure, spaces: tuple[Reals, Reals]) -> Given:
        """Of all currents and voltages in these spaces that fit the states, it has the least."""
        given = Given(*np.zeros((4, self.size, self.columns)))
        x = slice(SOURCE, SOURCE + self.states)
        for values, space, readings in zip(
            given, spaces, (self.of_currents, self.of_voltages), strict=False
        ):
            counted = readings.copy()
            for n in self._layout.reduced:  # `Tables` makes a mean of it
                counted[axes("i", n)] = 0
            used = np.flatnonzero(counted.any(axis=1))
            values[:, SOURCE + used] = space @ np.linalg.pinv(readings[used] @ space, rcond=1e-10)
            values[np.abs(values) < 1e-12] = 0
        for n in range(len(self._layout.shares)):
            bridge = structure.rows[f"{unit_name(n)}.i"]
            given.sources[bridge, x.stop + 2 * n : x.stop + 2 * n + 2] = TO_PHASES[:, :2]
        line = structure.rows[f"{LINE}.i"]
        for order, values in enumerate((given.sources, given.source_rates)):
            values[line, 2 * order : 2 * order + 2] = TO_PHASES[:, :2]
            if self.source_zero:
                values[line, SOURCE + self.source_zero + order] = 1
            for first, port in (x for x in self.ports if order < x[1].orders):
                own = SOURCE + first + order * port.channels + np.arange(port.channels)
                values[structure.rows[port.branch], own] = -port.drive * np.array(port.axes)
        return given

    @cached_property
    def sequences(self) -> tuple[Complexes, Complexes]:
        """From the states' phasors to their sequences, and back.

        Each vector's positive sequence comes first, then each one's negative sequence, and then
        the other states, and last those of the devices' ports. An inverter's vectors are turned
        back by its bus's shift.
        """
        pairs = np.array(self.pairs)
        singles = np.delete(np.arange(self.physical), [pairs, pairs + 1])
        back = np.zeros((self.states, len(self.sequence_names)), complex)
        turns = np.ones(len(pairs), complex)
        shifts = np.repeat(self._layout.shifts, len(FILTER_VECTORS))
        turns[: len(shifts)] = np.exp(1j * shifts)
        positive = np.arange(len(pairs))
        back[pairs, positive], back[pairs + 1, positive] = turns, -1j * turns
        back[pairs, len(pairs) + positive], back[pairs + 1, len(pairs) + positive] = 1, 1j
        back[singles, 2 * len(pairs) + np.arange(len(singles))] = 1
        for (first, port), rows in zip(self.ports, self.port_sequences, strict=True):
            for order, row in enumerate(rows):
                back[first + order * port.channels :, row][: port.channels] = port.pattern
        return (back.conj() / (np.abs(back) ** 2).sum(axis=0)).T.copy(), back

    @cached_property
    def port_sequences(self) -> list[range]:
        """Those of each device: its emf, and then its rate. A core has none."""
        counts = (port.orders * bool(port.pattern) for _, port in self.ports)
        return list(starmap(range, pairwise(accumulate(counts, initial=self.physical))))

    @cached_property
    def sequence_names(self) -> list[str]:
        vectors = [self.names[n] for n in self.pairs]
        paired = {n + axis for n in self.pairs for axis in (0, 1)}
        singles = [self.names[n] for n in range(self.physical) if n not in paired]
        ports = [
            port.branch.replace(".i", name)
            for _, port in self.ports
            for name in (".emf", ".emf_rate")[: port.orders * bool(port.pattern)]
        ]
        return [*vectors, *(f"{name}_neg" for name in vectors), *singles, *ports]


def _candidates(structure: Structure, kind: str, loops: Reals) -> Iterator[Reading]:
    """A capacitor's voltage is named like its current, with v for i.

    Like conductors have no zero sequence unless some of the `loops` can bring them one.
    """
    for branch in structure.branches:
        if not getattr(branch, kind):
            continue
        name = branch.name.replace(".i", ".v") if kind == "capacitive" else branch.name
        conductors, count = structure.rows[branch.name], len(branch.wiring)
        if count == 3:
            yield name, conductors, TO_AXES[:2]
            if branch.coupled or np.abs(TO_AXES[2] @ loops[conductors]).max() > INDEPENDENT:
                yield f"{name}_zero", conductors, TO_AXES[2:]
        for n in range(count if count < 3 else 0):
            yield f"{name}_{n + 1}" if count > 1 else name, conductors, np.eye(count)[n : n + 1]


_outlined = kept(lambda outline: len(outline.loosest) > MANY_BRANCHES)(Coordinates)


@kept(lambda layout: layout.is_large)
def _coordinates_of(layout: Layout) -> Coordinates:
    widest, loosest = (tuple(layout.netlist(x).branches) for x in (layout.widest, layout.loosest))
    shifts = tuple(x.shift for x in layout.site.places)
    ports = tuple(x.port for x in layout.site.devices)
    kinds = layout.source_zero, layout.means, layout.zero_sequence, layout.reduced
    return _outlined(Outline(widest, loosest, layout.shares, shifts, ports, *kinds))


def coordinates_of(layout: Layout) -> Coordinates:
    """They depend on which parts a filter has, but not on their values."""
    kinds = tuple(Parts(1, 1, *(x > 0 for x in parts[2:])) for parts in layout.filters)
    return _coordinates_of(Layout(kinds, *layout[1:]))
