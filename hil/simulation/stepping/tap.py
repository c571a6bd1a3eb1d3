"""Every sample of a paced run, whatever its trace records."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from c_kernels._native import ffi
from c_kernels.arrays import Reals
from hil.simulation.stepping.rows import drained, pointer_to, ring_fields
from hil.simulation.systems.sampled_system import SampledSystem
from hil.simulation.systems.system import System
from plant.network import Network

MOST_CELLS, MOST_ROWS = 1 << 23, 1 << 16  # of the ring
# A circuit's columns follow the signals: which topology held, and its source and state.
ADOPTIONS, NUMBER = "[adoptions]", "[number]"


class Tapped(NamedTuple):
    """`networks` are those that first come in these `rows`, by their ADOPTIONS and NUMBER."""

    rows: Reals
    networks: dict[tuple[int, int], Network]


class Tap:
    """A column whose name is in brackets is no signal. Rows that find the ring full are lost."""

    def __init__(self, system: System) -> None:
        self._system, given = system, set(system.columns)
        self.columns = tuple(x if x in given else f"[{x}]" for x in system.row)
        if isinstance(system, SampledSystem):
            states = (f"[{n}]" for n in range(system.kernel.circuit.columns + 2))
            self.columns += (ADOPTIONS, NUMBER, *states)
        self.listeners: list[Callable[[Tapped], None]] = []
        self._told: set[tuple[int, int]] = set()

    def connect(self, queue: Any) -> None:
        """Have the kernel's `loop_queue` fill it."""
        count, signals = len(self.columns), len(self._system.row)
        rows = min(MOST_ROWS, 1 << (MOST_CELLS // count).bit_length())
        self._ring, self._row = np.full((rows, count), np.nan), np.zeros(count)
        queue.tap, queue.tap_row = ring_fields(self._ring), pointer_to(self._row)
        queue.tapped, self._kernel = signals, ffi.addressof(queue, "tap")
        if isinstance(self._system, SampledSystem):
            self._system.kernel.tap = queue.tap_row + signals

    def drain(self, network_of: Callable[[int, int], Network]) -> None:
        for rows in drained(self._kernel, self._ring):
            new = {key for key, _ in topologies_in(rows[:, len(self._system.row) :])} - self._told
            self._told |= new
            self.tell(Tapped(rows, {key: network_of(*key) for key in new}))

    def tell(self, tapped: Tapped) -> None:
        for listener in self.listeners:
            listener(tapped)


def topologies_in(circuit: Reals) -> Iterator[tuple[tuple[int, int], slice]]:
    """Yield each topology of a circuit's columns, with the rows for which it held on end."""
    if not circuit.size:
        return
    moved = (np.diff(circuit[:, 0]) != 0) | (np.diff(circuit[:, 1]) != 0)
    firsts = [0, *(np.flatnonzero(moved) + 1).tolist()]
    for first, end in zip(firsts, [*firsts[1:], len(circuit)], strict=True):
        yield (int(circuit[first, 0]), int(circuit[first, 1])), slice(first, end)
