"""What the loop keeps on each inverter: its gates, and a meter at its terminals."""

import math
import tempfile
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from c_kernels._native import ffi
from c_kernels.arrays import uncleared
from controller.codes import Mode
from hil.scenarios.scenario import Scenario
from hil.scenarios.standard import cessation_band
from hil.simulation.systems.system import System

CYCLE = np.dtype([(name, float) for name, _ in ffi.typeof("loop_cycle").fields])
RING_CYCLES = 1 << 16  # over a quarter of an hour
SPARE_CHANGES = 4096  # of state, beyond the few that each command brings
REPORT_GRACE_S = 0.02  # how far a controller's fault may lag or lead its gates
# A momentary cessation follows a voltage that was outside its band for the first of these times, at
# most the second time ago. It ends within the third time after the voltage is back.
CESSATION_S = (0.002, 0.1, 0.4)


class Monitor:
    """`units` are the kernel's `loop_unit_monitor`, and `changes` has room for its `loop_change`.

    If it is `tended`, its owner calls `save_cycles` now and then, and a ring holds the cycles.
    """

    def __init__(self, system: System, tended: bool) -> None:
        self._system, self._tended = system, tended
        self._rings: list[NDArray[Any]] = []
        self._files: dict[int, IO[bytes]] = {}
        self.units = ffi.new(
            "loop_unit_monitor[]", _first_fields(system.scenario, system.black_box)
        )
        room = SPARE_CHANGES + len(Mode) * len(system.scenario.events)
        self.changes = uncleared("loop_change[]", room)

    def start(self, first: int) -> None:
        """Get ready for a run that begins at sample `first`."""
        self.renew_cycles(self._system.scenario.sample_count - first)
        for unit, omega in zip(self.units, self._system.first_omegas, strict=True):
            unit.meter.frame_omega = omega

    def renew_cycles(self, samples: int) -> None:
        """Begin a new record of the cycles, with room for so many samples."""
        capacity = math.ceil(1.5 * samples * self._system.scenario.plant_step / math.tau) + 1
        capacity = min(capacity, RING_CYCLES) if self._tended else capacity
        self._rings, self._files = [np.empty(capacity, CYCLE) for _ in self.units], {}
        for unit, ring in zip(self.units, self._rings, strict=True):
            unit.cycles = ffi.cast("loop_cycle *", ffi.from_buffer(ring))
            unit.cycle_capacity, unit.cycle_count = capacity, 0

    def touch_memory(self) -> None:
        for unit, ring in zip(self.units, self._rings, strict=False):
            ring[unit.cycle_count :] = 0

    def save_cycles(self) -> None:
        """Move the cycles of a long run to a scratch file, before the ring overwrites them."""
        for n, ring in enumerate(self._rings):
            if len(ring) == RING_CYCLES and self.units[n].cycle_count - self._saved(n) > 1000:
                self._save(n)

    def _saved(self, unit: int) -> int:
        return self._files[unit].tell() // CYCLE.itemsize if unit in self._files else 0

    def _save(self, unit: int) -> None:
        places = np.arange(self._saved(unit), self.units[unit].cycle_count)
        if unit not in self._files:
            self._files[unit] = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._files[unit].write(self._rings[unit].take(places, mode="wrap").tobytes())

    def cycles(self, unit: int) -> NDArray[Any]:
        """Return a record for each cycle, in order of time."""
        if unit not in self._files:
            return self._rings[unit][: self.units[unit].cycle_count] if self._rings else NO_CYCLES
        self._save(unit)
        return np.asarray(np.memmap(self._files[unit], CYCLE, "r", shape=self._saved(unit)))


NO_CYCLES = np.empty(0, CYCLE)


def _first_fields(scenario: Scenario, black_box: bool) -> list[dict[str, Any]]:
    at, band = scenario.sample_at, cessation_band(scenario) if black_box else None
    cessation = (*band, *map(at, CESSATION_S)) if band else ()
    return [
        {
            "mode": Mode[unit.state.upper()],
            "i_max": unit.controller.i_max,
            "shift": place.shift,
            "gates": {
                "grace": at(REPORT_GRACE_S),
                "stop_time": at(unit.controller.stop_time_s),
                "cessation": cessation,
                "started": unit.state == "running",
            },
            "overload": {
                "level": unit.protection.current_max,
                "grace": at(REPORT_GRACE_S),
                "gap": at(1 / scenario.ratings.frequency_hz),
            },
            "meter": {"h": scenario.plant_step},
        }
        for unit, place in zip(scenario.units, scenario.layout.site.places, strict=True)
    ]
