"""Traces. On disk a trace is a NumPy `.npy` file of float64 records, one field for each column."""

import struct
import sys
import threading
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from c_kernels.arrays import Reals
from controller.table import nearest
from hil.core.signals import Envelope, column_named

BLOCK_ROWS = 1 << 16
MAX_HEADER = 1 << 21  # bytes. It names every column
MOST_COPIED_BYTES = 1 << 30

# NumPy reads a header with `ast`. In Python 3.11.7, among others, that can raise SystemError if two
# threads use it at once. See https://github.com/python/cpython/issues/106905.
_ONE_HEADER_AT_A_TIME = threading.Lock()


class Trace:
    """Columns by name. They are mapped from disk, so a trace may be larger than memory."""

    def __init__(self, rows: NDArray[Any]) -> None:
        """Wrap the rows.

        Args:
            rows: A structured array, with a field for each signal.
        """
        self._rows = rows

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the signals."""
        return self._rows.dtype.names or ()

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, column: str) -> Reals:
        if (found := column_named(column, self.columns)) is None:
            raise KeyError(f"The trace has no {column}. {nearest(column, list(self.columns))}")
        return np.asarray(self._rows[found])

    def between(self, from_s: float, to_s: float) -> "Trace":
        """Return the rows with `from_s` ≤ time < `to_s`.

        Args:
            from_s: The first time.
            to_s: The time before which the rows end.
        """
        start, stop = (bisect_left(self["time_s"], x - 1e-10) for x in (from_s, to_s))
        return Trace(self._rows[start:stop])

    def every(self, step: int, first: int = 0) -> "Trace":
        """Return one row out of every `step` rows.

        Args:
            step: The distance between the rows that are kept.
            first: The number of the first row to keep, from 0.
        """
        return Trace(self._rows[first::step])

    def envelope(self, bins: int = 10_000, columns: Iterable[str] | None = None) -> Envelope:
        """Return the least and the greatest value of each signal, in equal intervals of time.

        Args:
            bins: How many intervals there are at most.
            columns: The signals. By default, all.
        """
        values = {
            name: self[name] for name in (self.columns if columns is None else ["time_s", *columns])
        }
        return Envelope(values, values).thinned(bins)

    def blocks(self) -> Iterator["Trace"]:
        """Yield the trace in pieces that fit in memory."""
        for start in range(0, len(self), BLOCK_ROWS):
            yield Trace(self._rows[start : start + BLOCK_ROWS])


@lru_cache(maxsize=16)
def _record(columns: tuple[str, ...]) -> np.dtype[Any]:
    return np.dtype([(name, "<f8") for name in columns])


def trace_of(columns: Iterable[str], rows: Reals) -> Trace:
    return Trace(np.ascontiguousarray(rows).view(_record(tuple(columns)))[:, 0])


def values_in(trace: Trace) -> Reals:
    """The reverse: return [row][column], of rows that follow each other in memory."""
    return np.asarray(trace._rows).view("<f8").reshape(len(trace), len(trace.columns))


def _off_the_file(rows: NDArray[Any]) -> NDArray[Any]:
    """Windows cannot replace or remove a file while it is mapped, and a result may live long."""
    return np.array(rows) if sys.platform == "win32" and rows.nbytes <= MOST_COPIED_BYTES else rows


def read_trace(path: Path) -> Trace:
    with _ONE_HEADER_AT_A_TIME:
        return Trace(_off_the_file(np.load(path, mmap_mode="r", max_header_size=MAX_HEADER)))


class TraceInMemory:
    """It takes the place of a `TraceWriter`, for a small trace that has no folder."""

    def __init__(self, columns: tuple[str, ...]) -> None:
        self._dtype, self._bytes = _record(columns), bytearray()

    @property
    def rows(self) -> int:
        return len(self._bytes) // self._dtype.itemsize

    def append(self, block: Reals) -> None:
        self._bytes += block.data

    def clear(self) -> None:
        self._bytes.clear()

    def so_far(self) -> Trace:
        return Trace(np.frombuffer(bytes(self._bytes), self._dtype))

    finish = so_far


class TraceWriter:
    """Appends rows. The header counts only rows that are written, so the file is always valid."""

    def __init__(self, file: IO[bytes], columns: tuple[str, ...], is_scratch: bool = False) -> None:
        self._file, self._is_scratch = file, is_scratch
        self._dtype = _record(columns)
        self._fields = str([(name, "<f8") for name in columns])
        self.rows = 0
        self._write(header := self._header())
        self._start = len(header)

    def append(self, block: Reals) -> None:
        try:
            self._file.seek(self._start + self.rows * self._dtype.itemsize)
            self._write(block.data.cast("B"))
        finally:
            self.rows = (self._file.tell() - self._start) // self._dtype.itemsize
            self._file.seek(0)
            self._write(self._header())

    def clear(self) -> None:
        self.rows = 0
        self._file.seek(0)
        self._write(self._header())
        self._file.truncate()

    def so_far(self) -> Trace:
        if not self.rows:
            return Trace(np.empty(0, self._dtype))
        rows = np.memmap(self._file, self._dtype, "r", self._start, (self.rows,))
        return Trace(rows if self._is_scratch else _off_the_file(rows))

    def finish(self) -> Trace:
        with self._file:
            return self.so_far()

    def _header(self) -> bytes:
        """Return a header whose length does not depend on the number of rows."""
        text = f"{{'descr':{self._fields},'fortran_order':False,'shape':({self.rows:20},)}}"
        version, length = (1, "<H") if len(text) < 2**16 - 64 else (2, "<I")
        text += " " * (-(len(text) + 9 + struct.calcsize(length)) % 64) + "\n"
        start = np.lib.format.magic(version, 0) + struct.pack(length, len(text))
        return start + text.encode("ascii")

    def _write(self, data: bytes | memoryview) -> None:
        while data:
            data = data[self._file.write(data) :]
