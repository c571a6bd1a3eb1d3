"""The newest rows of a run, for other threads to look at."""

import threading

import numpy as np

from c_kernels.arrays import Reals
from hil.results.trace import Trace, trace_of


class History:
    """No row is ever overwritten: when its array is full, the newest move on to another."""

    def __init__(self, columns: tuple[str, ...], capacity: int) -> None:
        self._columns, self._capacity = columns, capacity
        self._rows, self._count = np.empty((capacity + capacity // 2, len(columns))), 0
        self._lock = threading.Lock()

    def append(self, rows: Reals) -> None:
        """Only one thread may do so."""
        rows, held, count = rows[-self._capacity :], self._rows, self._count
        if count + len(rows) > len(held):
            held, count = np.empty_like(held), self._capacity - len(rows)
            held[:count] = self._rows[self._count - count : self._count]
        held[count : count + len(rows)] = rows
        with self._lock:
            self._rows, self._count = held, count + len(rows)

    def newest(self, count: int) -> Trace:
        return trace_of(self._columns, self._last(count).copy())

    def view(self, count: int) -> Trace:
        """Return the same without copying. It keeps the whole array alive."""
        return trace_of(self._columns, self._last(count))

    def _last(self, count: int) -> Reals:
        with self._lock:
            return self._rows[self._count - min(count, self._count, self._capacity) : self._count]
