"""The topologies that a run goes through."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c_kernels._native import ffi, lib
from c_kernels.arrays import Reals
from plant.layout import Layout
from plant.network import PHASES, Network
from plant.tables import source_first, tables_of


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
        self._steps = [(networks[0], networks[0])]
        for before, goal in pairwise(networks):
            self._steps.append((_first_on_the_way(before, goal), goal))
        fields: list[dict[str, Any]] = []
        while len(fields) < len(self._steps):
            fields.append(self._fields(*self._steps[len(fields)]))
        self.kernel = ffi.new("plant_circuit[]", fields)

    def fill_tables(self) -> None:
        """Work out now what a step would otherwise work out when it first needs it."""
        for circuit in self.kernel:
            lib.plant_table_fill(ffi.addressof(circuit, "table"))

    def _fields(self, present: Network, goal: Network) -> dict[str, Any]:
        waiting = _waiting(present, goal)
        network = present if waiting else goal
        layout, tables = self._layout, tables_of(self._layout, network, self._step)
        self._held.append(tables)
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
            "single": not waiting and _is_single(layout, network),
            "coupled": any(f.r_c or not f.c or not f.l_g for f in layout.filters),
            "blocked": self._room_for_blocked(),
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
        if len(layout.filters) > 1 or layout.means or not layout.filters[0].l_g:
            return ffi.NULL
        self._held.append(ffi.new("plant_blocked *"))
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


def _is_single(layout: Layout, network: Network) -> bool:
    """Whether it is one filter in series with the line. See `plant_single.h`."""
    plain_line = network.breaker == PHASES and not (network.load or network.fault)
    return plain_line and len(layout.filters) == 1 and not layout.means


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
