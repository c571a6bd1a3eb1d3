"""The C loop, with the memory that it works in."""

import cmath
import math
import threading
from collections.abc import Iterable, Sequence
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from c_kernels._native import ffi, lib
from controller.branches import branches
from controller.configure import vector
from hil.core.signals import Envelope, is_controllers, ripples
from hil.scenarios.inputs import input_number
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Change
from hil.simulation.stepping.monitor import Monitor
from hil.simulation.stepping.phasors import Phasors
from hil.simulation.stepping.rows import Rows, pointer_to
from hil.simulation.stepping.windows import UNSEEN, Seen, Window
from hil.simulation.systems.system import System

RING_ROWS = 1 << 12
DIP_S = 0.05
NEVER = 2**63 - 1
LANES_MODULES = {4: "_lanes", 8: "_lanes_avx2", 16: "_lanes_avx512"}

_THREAD = threading.local()


class Engine:
    """With no `ring_rows`, nothing is recorded, and only the windows see the run."""

    def __init__(
        self, system: System, windows: Iterable[Window], ring_rows: int = RING_ROWS
    ) -> None:
        self.system, scenario, timeline = system, system.scenario, system.timeline
        rate_hz, nominal_hz = scenario.plant_rate_hz, scenario.ratings.frequency_hz
        self._timeline = timeline  # the kernel points into its recording
        changes = timeline.changes
        if system.switchgear:  # a breaker begins to open before a line that changes with it
            orders = system.switchgear.orders(scenario.events)
            changes = sorted([*orders, *changes], key=lambda x: x.sample)
        self.keep(changes, ffi.new("loop_event[]", changes))
        self._kept = {
            w: np.full(len(w.samples), np.nan) if w.kept else UNSEEN.kept for w in windows
        }
        self._windows = ffi.new("loop_window[]", [self._window(w) for w in self._kept])
        self.monitor = Monitor(system, tended=ring_rows > 0)
        self._row = ffi.new("double[]", max(len(system.row), lib.LOOP_SIGNALS))
        self._inputs = ffi.new("plant_ramp[]", [(value,) for value in timeline.values])
        self._goals = ffi.new("loop_goal[]", len(self._inputs))
        self.kernel = kernel = ffi.new(
            "loop *",
            {
                "world": {
                    "nominal_hz": nominal_hz,
                    "columns": len(self._row),
                    "islands": system.islands,
                    "generators": system.generators,
                    "generator_count": len(system.generators),
                    "schedule": {
                        "now": self._inputs,
                        "goals": self._goals,
                        "input_count": len(self._inputs),
                    },
                    "grid": {"cycles": nominal_hz / rate_hz},
                },
                "sample_rate_hz": rate_hz,
                "row": self._row,
                "events": self._events,
                "event_count": len(self._events),
                "monitor": {
                    "windows": self._windows,
                    "window_count": len(self._windows),
                    "unit_count": len(self.monitor.units),
                    "units": self.monitor.units,
                    "changes": self.monitor.changes,
                    "change_capacity": len(self.monitor.changes),
                    "of_a_model": system.is_model,
                },
                "row_sample": NEVER,
            },
        )
        kernel.peaks.wanted = any(x.between for x in self._windows)
        if kernel.peaks.wanted:
            system.look_between()
        kernel.peaks.pauses = system.slow_between
        if scenario.distorted:
            self._distort_source()
        self._phasors = Phasors(system, kernel) if scenario.phasor_columns else None
        self._rows = Rows(system, kernel, ring_rows) if ring_rows else None

    def _window(self, window: Window) -> dict[str, Any]:
        return {
            "column": self.system.column_of(window.signal),
            "first": window.samples.start,
            "end": window.samples.stop,
            "low": math.inf,
            "high": -math.inf,
            "kept": pointer_to(self._kept[window]) if window.kept else ffi.NULL,
            "between": not window.kept and self._peaks_between_samples(window.signal),
            "turning": 2
            * self.system.scenario.plant_step
            * window.signal.endswith(("_a", "_b", "_c")),
        }

    def _peaks_between_samples(self, signal: str) -> bool:
        """Where a bridge has edges, the power is that without their ripple, and has no peaks."""
        owner, _, own = signal.rpartition(".")
        if own == "vdc" and self.system.switched and not is_controllers(signal):
            scenario = self.system.scenario
            return bool(scenario.units[scenario.unit_number(owner)].dc)
        is_power = own in ("p", "q")
        return ripples(signal) or (is_power and not self.system.slow_between)

    def _distort_source(self) -> None:
        grid = self.kernel.world.grid
        self._harmonics = ffi.new("plant_harmonic[]", _harmonics(self.system.scenario))
        grid.harmonics, grid.harmonic_count = self._harmonics, len(self._harmonics)
        if replay := self._timeline.replay:
            grid.recording = ffi.cast("plant_recorded *", pointer_to(replay.table))
            grid.first, grid.end = replay.first, replay.first + len(replay.table)

    @property
    def sample(self) -> int:
        """The next sample. It is below 0 during the run-in."""
        return int(self.kernel.world.k)

    @property
    def rows(self) -> Rows:
        assert self._rows, "This engine records nothing."
        return self._rows

    def start(self) -> None:
        """Bring the system to its first sample."""
        self.kernel.system, first = self.system.start()
        self.kernel.world.islands = self.system.islands
        turned = self.system.scenario.plant_step * first
        self.kernel.world.grid.drift = self.system.timeline.initial.grid_omega_offset * turned
        self.monitor.start(first)
        if self._phasors:
            self._phasors.start()
        lib.loop_start(self.kernel, first)

    def touch_memory(self) -> None:
        """Have the pages mapped now, so that no step has to wait for one."""
        self.rows.touch_memory()
        self.monitor.touch_memory()

    def run(self, until: int) -> int:
        """Step up to a sample, or until the ring is full. Return the `loop_status`."""
        shared = self.system.fast_kernel and len(self.monitor.units) > 1
        return run_together([self], [until], vector_lanes() if shared else None)[0]

    def input_values(self) -> list[float]:
        return [ramp.value for ramp in self._inputs]

    def power_of(self, unit: int) -> float:
        """Return an inverter's active power at the last point that its meter took."""
        return float(self.monitor.units[unit].meter.before.waves[0])

    def hold(self, samples: int) -> None:
        """Keep the inputs as they are, for at most so many samples, and record only the cycles."""
        kernel, now = self.kernel, self.sample
        self._follow([Change(now, 0, lib.LOOP_SET, *x) for x in enumerate(self.input_values())])
        kernel.live, kernel.world.grid.end = ffi.NULL, min(kernel.world.grid.end, now)
        kernel.monitor.change_count = kernel.phasor_count = kernel.peaks.wanted = 0
        kernel.peaks.rough = 0
        self.monitor.renew_cycles(samples)
        if self._rows:
            self._rows.close()
        for controller in self.system.attached.values():
            controller.end()

    def kick(self, unit: int, power: float, angle: float | None) -> None:
        """Lower an inverter's power a little, once the inputs hold.

        The source steps on by `angle`. An island has none, so there the set point dips.
        """
        now, values = self.sample, self.input_values()
        if angle is None:
            target, back = input_number("p_ref", unit), self.system.scenario.sample_at(DIP_S)
            kick = [(now, target, values[target] - power), (now + back, target, values[target])]
        else:
            kick = [(now, lib.LOOP_GRID_ANGLE, values[lib.LOOP_GRID_ANGLE] + angle)]
        changes = [*self.changes, *(Change(k, 0, lib.LOOP_SET, n, x) for k, n, x in kick)]
        self._follow(sorted(changes, key=lambda change: change.sample))
        self.system.kick(unit, power)

    def keep(self, changes: list[Change], events: Any) -> None:
        """These are now the kernel's schedule. `events` has the `loop_event` of each."""
        self.changes, self._events = changes, events

    def _follow(self, changes: list[Change]) -> None:
        self.keep(changes, ffi.new("loop_event[]", changes))
        self.kernel.events, self.kernel.event_count = self._events, len(changes)
        self.kernel.next_event = 0

    def seen(self) -> dict[Window, Seen]:
        return {
            window: Seen(
                w.seen - w.missing == len(window.samples), w.low, w.low_at, w.high, w.high_at, kept
            )
            for (window, kept), w in zip(self._kept.items(), self._windows, strict=True)
        }

    def envelope(self) -> Envelope | None:
        return self._rows.envelope() if self._rows else None


def run_together(engines: Sequence[Engine], untils: Sequence[int], wide: Any = None) -> list[int]:
    """Run engines, in the vector lanes of `wide` where they allow. Return each `loop_status`."""
    if not hasattr(_THREAD, "scratch"):
        _THREAD.scratch = ffi.new("char[]", lib.loop_fast_room())
    groups: dict[bytes, int] = {}
    given = []
    for engine, until in zip(engines, untils, strict=True):
        fast = engine.system.fast_kernel
        units = fast.units[0 : len(engine.monitor.units)] if fast else ()
        keys = [branches(unit.settings) if wide else b"" for unit in units]
        own = ffi.new("int[]", [groups.setdefault(key, len(groups)) for key in keys])
        given.append((engine.kernel, fast or ffi.NULL, until, own))
    cases = ffi.new("loop_case[]", given)
    lib.loop_fast_run(_THREAD.scratch, cases, len(cases), wide or lib.loop_fast_lanes())
    statuses = [case.status for case in cases]
    for engine in engines if any(statuses) else ():
        engine.system.raise_if_failed()
    return statuses


@cache
def vector_lanes(most: int = lib.LOOP_MAX_LANES) -> Any:
    """Return the widest `loop_lanes` that this processor can run, with at most so many lanes."""
    name = LANES_MODULES[min(most, lib.loop_most_lanes())]
    lanes = ffi.new("loop_lanes *")
    import_module(f"c_kernels.{name}").lib.lanes_describe(lanes)
    return lanes[0]


def _harmonics(scenario: Scenario) -> list[tuple[int, dict[str, float]]]:
    """Return the negative sequence, and then each harmonic with the sense in which it turns."""
    parts = [(-1, vector(0j))]
    for harmonic in scenario.grid.harmonics:
        sense = 1 if harmonic.order % 3 == 1 else -1
        size = cmath.rect(harmonic.size, sense * math.radians(harmonic.angle_deg))
        parts.append((sense * harmonic.order, vector(size)))
    return parts
