"""The C loop, with the memory that it works in."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from c_kernels._native import ffi, lib
from controller.lcl import Reals
from hil.runs.signals import SIGNALS, Envelope
from hil.runs.system import System
from hil.scenarios.timeline import initial_inputs, timeline

RING_ROWS = 1 << 12
ENVELOPE_BINS = 10_000


class Engine:
    def __init__(self, system: System, ring_rows: int = RING_ROWS) -> None:
        scenario = system.scenario
        self.system = system
        rate = scenario.controller.sample_rate_hz
        rows_per_sample = scenario.row_rate_hz / rate
        on_samples = (1 / rows_per_sample).is_integer()
        seen = scenario.sample_count + (0 if on_samples else scenario.row_count)

        self._events = ffi.new("loop_event[]", timeline(scenario))
        self._rows = np.empty((ring_rows, len(system.columns)))
        self._bins = np.empty((ENVELOPE_BINS, 2, len(SIGNALS)))
        self.windows = ffi.new("loop_window[]", len(scenario.checks))
        for window, check in zip(self.windows, scenario.checks, strict=True):
            samples = scenario.window(check)
            window.signal = SIGNALS.index(check.signal)
            window.first, window.end = samples.start, samples.stop
            window.low, window.high = math.inf, -math.inf

        self.kernel = ffi.new(
            "loop *",
            {
                "world": {
                    "schedule": {
                        "now": [(value, 0) for value in initial_inputs(scenario)],
                        "events": self._events,
                        "event_count": len(self._events),
                    },
                    "grid": {"cycles": scenario.ratings.frequency_hz / rate},
                },
                "sample_rate_hz": rate,
                "nominal_hz": scenario.ratings.frequency_hz,
                "watch": {
                    "windows": self.windows,
                    "window_count": len(self.windows),
                    "mode": getattr(lib, f"DVOC_MODE_{scenario.initial.state.upper()}"),
                },
                "envelope": {
                    "bins": _pointer("loop_bin", self._bins),
                    "capacity": ENVELOPE_BINS,
                    "per_bin": math.ceil(seen / ENVELOPE_BINS),
                },
                "ring": {
                    "rows": _pointer("double", self._rows),
                    "columns": len(system.columns),
                    "capacity": ring_rows,
                },
                "record_rate_hz": scenario.row_rate_hz,
                "row_count": scenario.row_count,
                "rows_at_once": math.ceil(rows_per_sample) + 1,
            },
        )

    @property
    def sample(self) -> int:
        """How many samples are done."""
        return max(0, int(self.kernel.world.k))

    def start(self) -> None:
        """Bring the system to time 0, in its steady state."""
        inputs = initial_inputs(self.system.scenario)
        self.kernel.system, first = self.system.start(inputs)
        self.kernel.world.grid.drift = inputs.grid_omega_offset * self.system.scenario.step * first
        self.kernel.watch.pole = inputs.grid_angle_rad
        lib.loop_start(self.kernel, first)
        self.run(0)

    def run(self, until: int) -> int:
        """Step up to a sample, or until the ring is full. Return the `loop_status`."""
        return int(lib.loop_run(self.kernel, until))

    def drain(self) -> Iterator[Reals]:
        """Yield the rows that wait in the ring. Each block is valid until the next is asked for."""
        ring = ffi.addressof(self.kernel, "ring")
        written = lib.loop_ring_written(ring)
        while ring.read < written:
            start = ring.read % ring.capacity
            block = self._rows[start : start + written - ring.read]
            yield block
            lib.loop_ring_release(ring, ring.read + len(block))

    def envelope(self) -> Envelope:
        bins = self._bins[: self.kernel.envelope.count]
        low, high = (
            {name: bins[:, side, SIGNALS.index(name)] for name in self.system.columns}
            for side in (0, 1)
        )
        return Envelope(low, high)


def _pointer(kind: str, array: Reals) -> Any:
    return ffi.cast(f"{kind} *", ffi.from_buffer(array))
