"""The C loop, with the memory that it works in."""

import cmath
import math
import threading
from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Any

import numpy as np

from c_kernels._native import ffi, lib
from controller.configure import vector
from controller.layouts import branches
from controller.lcl import Reals
from hil.core.signals import Envelope, ripples
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Timeline
from hil.simulation.stepping.monitor import Monitor
from hil.simulation.stepping.phasors import Phasors
from hil.simulation.stepping.run_in import RunInRows
from hil.simulation.stepping.windows import Seen, Window
from hil.simulation.systems.system import System

RING_ROWS = 1 << 12
ENVELOPE_BINS = 10_000
LANES_MODULES = {4: "_lanes", 8: "_lanes_avx2", 16: "_lanes_avx512"}

_THREAD = threading.local()


class Engine:
    """With no `ring_rows`, nothing is recorded, and only the windows see the run."""

    def __init__(self, system: System, windows: list[Window], ring_rows: int = RING_ROWS) -> None:
        self.system, scenario = system, system.scenario
        rate, columns = scenario.controller.sample_rate_hz, len(system.columns)
        rows_per_sample = scenario.row_rate_hz / rate
        on_samples = (1 / rows_per_sample).is_integer()
        seen = scenario.sample_count + (0 if on_samples else scenario.row_count)
        per_bin = math.ceil(seen / ENVELOPE_BINS)

        timeline = system.timeline
        self._timeline = timeline  # the kernel points into its recording
        self._events = ffi.new("loop_event[]", timeline.changes)
        self._harmonics = ffi.new("plant_harmonic[]", _harmonics(scenario))
        self._rows = np.empty((ring_rows, columns))
        self._bins = np.empty((math.ceil(seen / per_bin) if ring_rows else 0, 2, columns))
        self._kept = {w: np.full(len(w.samples) * w.kept, np.nan) for w in windows}
        self._windows = ffi.new("loop_window[]", [self._window(w) for w in self._kept])

        self.monitor = Monitor(system)
        self.run_in_rows = RunInRows(system, wanted=ring_rows > 0)
        self._phasors = Phasors(system)
        self.kernel = ffi.new(
            "loop *",
            {
                "world": {
                    "nominal_hz": scenario.ratings.frequency_hz,
                    "islanded": not timeline.networks[0].breaker,
                    "schedule": {
                        "now": [(value, 0) for value in timeline.values],
                        "input_count": len(timeline.values),
                    },
                    "grid": {
                        "cycles": scenario.ratings.frequency_hz / rate,
                        "harmonics": self._harmonics,
                        "harmonic_count": len(self._harmonics),
                        **_recording(timeline),
                    },
                },
                "sample_rate_hz": rate,
                "events": self._events,
                "event_count": len(self._events),
                "monitor": {
                    "windows": self._windows,
                    "window_count": len(self._windows),
                    "unit_count": len(self.monitor.units),
                    "units": self.monitor.units,
                    "of_a_model": system.is_model,
                },
                "phasors": self._phasors.kernels,
                "phasor_count": len(self._phasors.kernels),
                "peaks": {"wanted": any(window.between for window in self._windows)},
                "envelope": {
                    "bins": _pointer(self._bins),
                    "capacity": len(self._bins),
                    "per_bin": per_bin,
                },
                "ring": {"rows": _pointer(self._rows), "columns": columns, "capacity": ring_rows},
                **self.run_in_rows.fields(),
                "record_rate_hz": scenario.row_rate_hz,
                "row_count": scenario.row_count if ring_rows else 0,
                "samples_per_row": round(1 / rows_per_sample) * on_samples,
                "row_sample": 0 if ring_rows else 2**63 - 1,
                "rows_at_once": math.ceil(rows_per_sample) + 1 if ring_rows else 0,
            },
        )

    def _window(self, window: Window) -> dict[str, Any]:
        return {
            "column": self.system.column_of(window.signal),
            "first": window.samples.start,
            "end": window.samples.stop,
            "low": math.inf,
            "high": -math.inf,
            "kept": _pointer(self._kept[window]) if window.kept else ffi.NULL,
            "between": self.system.switched and not window.kept and ripples(window.signal),
        }

    @property
    def sample(self) -> int:
        """The next sample. It is below 0 during the run-in."""
        return int(self.kernel.world.k)

    def start(self) -> None:
        """Bring the system to its first sample."""
        self.kernel.system, first = self.system.start()
        turned = self.system.scenario.step * first
        self.kernel.world.grid.drift = self.system.timeline.initial.grid_omega_offset * turned
        self.monitor.start(first)
        self._phasors.start()
        lib.loop_start(self.kernel, first)

    def touch_memory(self) -> None:
        """Have the pages mapped now, so that no step has to wait for one."""
        self._rows.fill(0)
        self._bins.fill(0)
        self.monitor.touch_memory()

    def run(self, until: int) -> int:
        """Step up to a sample, or until the ring is full. Return the `loop_status`."""
        return run_together([self], [until])[0]

    def drain(self) -> Iterator[Reals]:
        """Yield the rows that wait in the ring. Each block is valid until the next is asked for."""
        ring = ffi.addressof(self.kernel, "ring")
        written = lib.loop_ring_written(ring)
        while ring.read < written:
            start = ring.read % ring.capacity
            block = self._rows[start : start + written - ring.read]
            yield block
            lib.loop_ring_release(ring, ring.read + len(block))

    def seen(self) -> dict[Window, Seen]:
        return {
            window: Seen(
                w.seen - w.missing == len(window.samples), w.low, w.low_at, w.high, w.high_at, kept
            )
            for (window, kept), w in zip(self._kept.items(), self._windows, strict=True)
        }

    def envelope(self) -> Envelope | None:
        bins, names = self._bins[: self.kernel.envelope.count], self.system.columns
        low, high = (dict(zip(names, bins[:, side].T, strict=True)) for side in (0, 1))
        return Envelope(low, high) if len(bins) else None


def run_together(engines: Sequence[Engine], untils: Sequence[int], wide: Any = None) -> list[int]:
    """Run engines, in the vector lanes of `wide` where they allow. Return each `loop_status`."""
    if not hasattr(_THREAD, "scratch"):
        _THREAD.scratch = ffi.new("loop_fast_scratch *")
    groups: dict[bytes, int] = {}
    given = []
    for engine, until in zip(engines, untils, strict=True):
        fast = engine.system.fast_kernel
        key = branches(fast.units[0].settings) if fast and wide else b""
        given.append((engine.kernel, fast or ffi.NULL, until, groups.setdefault(key, len(groups))))
    cases = ffi.new("loop_case[]", given)
    lib.loop_fast_run(_THREAD.scratch, cases, len(cases), wide or lib.loop_fast_lanes())
    return [case.status for case in cases]


def vector_lanes(most: int = lib.LOOP_MAX_LANES) -> Any:
    """Return the widest `loop_lanes` that this processor can run, with at most so many lanes."""
    name = LANES_MODULES[min(most, lib.loop_most_lanes())]
    lanes = ffi.new("loop_lanes *")
    import_module(f"c_kernels.{name}").lib.lanes_describe(lanes)
    return lanes[0]


def _harmonics(scenario: Scenario) -> list[tuple[int, dict[str, float]]]:
    """Return the negative sequence, and then each harmonic with the sense in which it turns."""
    parts = [(-1, vector(0j))] if scenario.distorted else []
    for harmonic in scenario.grid.harmonics:
        sense = 1 if harmonic.order % 3 == 1 else -1
        size = cmath.rect(harmonic.size, sense * math.radians(harmonic.angle_deg))
        parts.append((sense * harmonic.order, vector(size)))
    return parts


def _recording(timeline: Timeline) -> dict[str, Any]:
    if (replay := timeline.replay) is None:
        return {}
    table = ffi.cast("plant_recorded *", _pointer(replay.table))
    return {"recording": table, "first": replay.first, "end": replay.first + len(replay.table)}


def _pointer(array: Reals) -> Any:
    return ffi.cast("double *", ffi.from_buffer(array))
