"""What the loop records: the rows of the trace, their envelope, and the rows of a run-in."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from c_kernels._native import ffi, lib
from c_kernels.arrays import Reals
from hil.core.signals import Envelope
from hil.simulation.stepping.close_ups import CloseUps, cuts_s
from hil.simulation.systems.system import System

ENVELOPE_BINS, FEWEST_BINS = 10_000, 1_000
ENVELOPE_CELLS = 400_000  # of each side. With many columns, more would slow a run down
MOST_CELLS = 1 << 23  # of the ring, and of each side of the envelope, however many the columns are
MAX_RUN_IN_ROWS = 1 << 16


class Rows:
    """It owns the memory, and has the kernel's `loop` record into it."""

    def __init__(self, system: System, loop: Any, ring_rows: int) -> None:
        self._loop, self._columns, scenario = loop, system.columns, system.scenario
        rows_per_sample = scenario.row_rate_hz / scenario.plant_rate_hz
        on_samples = (1 / rows_per_sample).is_integer()
        at_once = math.ceil(rows_per_sample) + 1
        enough = 1 << (scenario.row_count + at_once).bit_length()  # a ring has a power of two
        most = MOST_CELLS // len(self._columns)
        ring_rows = min(ring_rows, enough, 1 << max(most, at_once).bit_length())
        self._ring = np.empty((ring_rows, len(self._columns)))
        if system.row[: len(self._columns)] != self._columns:
            places = {name: n for n, name in enumerate(system.row)}
            loop.picks = self._picks = ffi.new("int[]", [places[x] for x in self._columns])
            loop.picked = self._picked = ffi.new("double[]", len(self._columns))
        loop.ring = ring_fields(self._ring)
        loop.record_rate_hz, loop.row_count = scenario.row_rate_hz, scenario.row_count
        loop.samples_per_row = round(1 / rows_per_sample) * on_samples
        loop.row_sample, loop.rows_at_once = 0, at_once

        seen = scenario.sample_count + (0 if on_samples else scenario.row_count)
        fitting = max(ENVELOPE_CELLS // len(self._columns), FEWEST_BINS)
        per_bin = math.ceil(seen / min(ENVELOPE_BINS, fitting, most))
        # It need not be finer than both the trace and a cycle, since the close-ups have the waves.
        fine = min(1 / rows_per_sample, math.tau / scenario.plant_step)
        per_bin = max(per_bin, int(min(fine, seen / FEWEST_BINS)))
        cuts = sorted({*map(scenario.sample_at, cuts_s(scenario))}) if per_bin > 1 else []
        self._bins = bins = np.empty((math.ceil(seen / per_bin) + len(cuts), 2, len(self._columns)))
        loop.envelope = {"bins": pointer_to(bins), "capacity": len(bins), "per_bin": per_bin}
        loop.envelope.cuts = self._cuts = ffi.new("int64_t[]", cuts)
        loop.envelope.cut_count = len(cuts)
        lost = cuts and rows_per_sample < 1  # else the envelope or the trace has each sample
        self._close_ups = CloseUps(scenario, self._columns, loop.close_ups) if lost else None

        self._run_in, self._run_in_taken = np.empty((0, len(self._columns))), 0
        if system.black_box and any(unit.state == "running" for unit in scenario.units):
            self._record_run_in(system)

    def _record_run_in(self, system: System) -> None:
        """The rows of a user's controller's run-in are kept in case its start-up fails.

        They come at the rate of the trace, or a whole fraction of it if they would be too many.
        """
        scenario = system.scenario
        self._run_in = np.empty((MAX_RUN_IN_ROWS, len(self._columns)))
        per_row = max(1, round(scenario.plant_rate_hz / scenario.row_rate_hz))
        fraction = math.ceil(scenario.sample_at(scenario.run_in_s) / per_row / MAX_RUN_IN_ROWS)
        self._loop.run_in = ring_fields(self._run_in)
        self._loop.samples_per_run_in_row = per_row * fraction

    def touch_memory(self) -> None:
        self._ring.fill(0)
        self._bins.fill(0)
        if self._close_ups:
            self._close_ups.touch_memory()

    def close(self) -> None:
        """Record no more. The ring must have been drained."""
        loop = self._loop
        loop.ring.capacity = loop.rows_at_once = loop.envelope.left = 0
        loop.envelope.capacity = loop.envelope.count

    def drain(self) -> Iterator[Reals]:
        return drained(ffi.addressof(self._loop, "ring"), self._ring)

    def take_run_in(self) -> Reals:
        """Return the rows of the run-in that have come since the last call."""
        first, self._run_in_taken = self._run_in_taken, self._loop.run_in.written
        return self._run_in[first : self._run_in_taken]

    def envelope(self) -> Envelope | None:
        bins = self._bins[: self._loop.envelope.count]
        low, high = (dict(zip(self._columns, bins[:, side].T, strict=True)) for side in (0, 1))
        close_ups = self._close_ups.so_far() if self._close_ups else {}
        return Envelope(low, high, close_ups) if len(bins) else None


def drained(ring: Any, rows: Reals) -> Iterator[Reals]:
    """Yield the rows that wait in a `loop_ring`. A block is valid until the next is asked for."""
    written = lib.loop_ring_written(ring)
    while ring.read < written:
        start = ring.read % ring.capacity
        block = rows[start : start + written - ring.read]
        yield block
        lib.loop_ring_release(ring, ring.read + len(block))


def pointer_to(array: Reals) -> Any:
    return ffi.cast("double *", ffi.from_buffer(array))


def ring_fields(rows: Reals) -> dict[str, Any]:
    return {"rows": pointer_to(rows), "columns": rows.shape[1], "capacity": len(rows)}
