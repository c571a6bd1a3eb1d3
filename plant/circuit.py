"""The topologies that a run goes through."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c_kernels._native import ffi, lib
from c_kernels.arrays import Reals
from plant.layout import Layout
from plant.netlist import PHASES
from plant.network import Network
from plant.tables import (
    TableMemory,
    Tables,
    largest_table_bytes,
    new_matrices,
    source_first,
    tables_of,
    walk_room,
)

OWN_TABLES_BYTES = 32 << 20  # beyond this, a run's tables take turns in the same memory


class Circuits:
    """The kernel's `plant_circuit`s for a sequence of networks. Number n begins `networks[n]`.

    A breaker or a fault opens pole by pole, so on the way to a network there may be others. The
    line changes when the last pole has opened.

    `edges` says that a bridge's voltage may change within a sample, and `switched` that it does so
    by pulses. `probed` says that the bus voltage will be asked for.
    """

    def __init__(
        self,
        layout: Layout,
        networks: Sequence[Network],
        step: float,
        *,
        edges: bool,
        switched: bool,
        probed: bool,
    ) -> None:
        self._layout, self._step = layout, step
        self._edges, self._switched, self._probed = edges, switched, probed
        self._held: list[Any] = []
        self._tables: dict[tuple[Network, int], Tables] = {}
        self._memories: dict[int, TableMemory] = {}
        self._lasting: dict[Network, Tables] = {}
        self._used: list[Tables] = []
        self._largest = largest_table_bytes(layout)
        self._blocked, self._walk_room = self._room_for_blocked(), walk_room(layout)
        self._steps = [(networks[0], networks[0])]
        for before, goal in pairwise(networks):
            self._steps.append((_first_on_the_way(before, goal), goal))
        fields: list[dict[str, Any]] = []
        while len(fields) < len(self._steps):
            fields.append(self._fields(*self._steps[len(fields)]))
        self.kernel = ffi.new("plant_circuit[]", fields)

    def fill_tables(self) -> None:
        """Work out now what a step would otherwise work out when it first needs it.

        Edges and opening poles are sure to need a table. Other topologies seldom do, and get one
        as far as `OWN_TABLES_BYTES` goes.
        """
        circuits = list(zip(self.kernel, self._used, strict=True))
        needed = {tables for circuit, tables in circuits if self._edges or circuit.pole_count}
        needed |= {self._used[n] for x in self.kernel for n in x.opened[0 : x.pole_count]}
        room = OWN_TABLES_BYTES
        for tables in dict.fromkeys(self._used):
            room -= 0 if tables in needed else tables.table_bytes
            if tables in needed or room >= 0:
                if tables not in self._lasting.values():
                    tables.move_to()
                lib.plant_table_fill(tables.kernel)
        for circuit, tables in circuits:
            circuit.table = tables.kernel[0]
            lib.plant_walk_prepare(ffi.addressof(circuit))

    def _tables_of(self, network: Network, waiting: int) -> Tables:
        """A sample may pass several topologies, but never two in which as many poles wait."""
        layout, lasting = self._layout, self._lasting
        if network not in lasting and len(lasting) * self._largest < OWN_TABLES_BYTES:
            lasting[network] = tables_of(layout, network, self._step)
        if network in lasting:
            return lasting[network]
        if waiting not in self._memories:
            self._memories[waiting] = TableMemory(layout, shared=True)
        if (network, waiting) not in self._tables:
            memory = self._memories[waiting]
            self._tables[network, waiting] = Tables(layout, network, self._step, memory)
        return self._tables[network, waiting]

    def _fields(self, present: Network, goal: Network) -> dict[str, Any]:
        waiting = _waiting(present, goal)
        network = present if waiting else goal
        layout, tables = self._layout, self._tables_of(network, len(waiting))
        self._used.append(tables)
        forecast = tables.forecast if self._switched else None
        fields = {
            "states": layout.states,
            "bridges": len(layout.filters),
            "rows": tables.whole.shape[-1],
            "whole": self._pointer(tables.whole),
            "table": tables.kernel[0],
            "entry": self._pointer(tables.entry),
            "bus": self._pointer(tables.bus) if self._probed else ffi.NULL,
            "rippling": self._switched and not forecast,
            "single": not waiting and tables.space.single,
            "coupled": any(f.r_c or not f.c or not f.l_g for f in layout.filters),
            "walk_steps": self._room_for_walk_steps(),
            "blocked": self._blocked,
            "connected": bool(network.breaker),
        }
        if self._edges:
            fields["steps"] = self._table(tables.steps)
        if self._edges and not (layout.bus or layout.means):
            fields["single_steps"] = self._table(tables.steps[:, :1, :, ::2].copy())
        if forecast:
            for key, x in forecast._asdict().items():
                fields[key] = self._pointer(x) if isinstance(x, np.ndarray) else x
        if waiting:
            currents = tables.space.probes().pole_currents
            rows = [currents[switch][PHASES.index(phase)] for switch, phase in waiting]
            fields["poles"] = self._pointer(source_first(np.array(rows)))
            fields["pole_count"] = len(waiting)
            fields["opened"] = [self._number((present.without(*pole), goal)) for pole in waiting]
        return fields

    def _room_for_blocked(self) -> Any:
        layout = self._layout
        if layout.means or not all(f.l_g for f in layout.filters):
            return ffi.NULL
        (step,) = new_matrices(layout, 1)
        looks = np.empty((len(layout.filters), len(step), lib.PLANT_BLOCKED_LOOKS, 2))
        return ffi.new("plant_blocked *", (self._pointer(step), self._pointer(looks)))

    def _room_for_walk_steps(self) -> Any:
        usual, finer = map(self._pointer, new_matrices(self._layout, 2))
        self._held.append(ffi.new("plant_walk_steps *", (usual, finer, self._walk_room)))
        return self._held[-1]

    def _number(self, step: tuple[Network, Network]) -> int:
        if step not in self._steps:
            self._steps.append(step)
        return self._steps.index(step)

    def _table(self, terms: Reals) -> tuple[Any, ...]:
        return self._pointer(terms), *terms.shape[:2]

    def _pointer(self, array: NDArray[Any]) -> Any:
        kind = "float[]" if array.dtype == np.float32 else "double[]"
        self._held.append(ffi.from_buffer(kind, array))
        return self._held[-1]


def _first_on_the_way(before: Network, goal: Network) -> Network:
    faulted = goal if goal.fault else before
    return faulted._replace(
        line=before.line, load=goal.load, breaker=goal.breaker or before.breaker
    )


def _waiting(present: Network, goal: Network) -> list[tuple[str, str]]:
    return [
        (switch, phase)
        for switch in ("breaker", "fault")
        for phase in getattr(present, switch)
        if phase not in getattr(goal, switch)
    ]
