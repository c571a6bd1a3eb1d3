"""The newest rows of a run, for other threads to look at."""

import threading

import numpy as np

from c_kernels.arrays import Reals
from hil.results.trace import Trace, trace_of


class History:
    def __init__(self, columns: tuple[str, ...], capacity: int) -> None:
        self._columns, self._rows = columns, np.full((capacity, len(columns)), np.nan)
        self._count = 0
        self._lock = threading.Lock()

    def append(self, rows: Reals) -> None:
        rows = rows[-len(self._rows) :]
        with self._lock:
            self._rows[(self._count + np.arange(len(rows))) % len(self._rows)] = rows
            self._count += len(rows)

    def newest(self, count: int) -> Trace:
        with self._lock:
            first = self._count - min(count, self._count, len(self._rows))
            rows = self._rows.take(np.arange(first, self._count) % len(self._rows), axis=0)
        return trace_of(self._columns, rows)
