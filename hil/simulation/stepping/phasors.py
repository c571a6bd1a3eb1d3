"""The kernel's `loop_phasors`, for each inverter, bus or branch that has one-cycle signals."""

import math
from typing import Any

from c_kernels._native import ffi
from hil.core.phasor_signals import PhasorSignal
from hil.simulation.systems.system import System

SETTLING_CYCLES = 20  # of a run-in. Before those, nothing is measured


class Phasors:
    def __init__(self, system: System, loop: Any) -> None:
        self._system, asked = system, system.scenario.phasor_columns
        self._memory: list[Any] = []
        groups: dict[tuple[str, str], dict[str, PhasorSignal]] = {}
        for column, signal in asked.items():
            groups.setdefault((signal.owner, signal.voltage), {})[column] = signal
        scenario, owners = system.scenario, [owner for owner, _ in groups]
        # A bus or a branch begins at the frequency of the first inverter in its island.
        islands = system.timeline.networks[0].bus_islands(scenario.layout.site)
        units = system.timeline.networks[0].islands(scenario.layout.site)
        at = {x.name: islands[x.bus] for x in scenario.compiled.setup.meters}
        at |= dict(zip(scenario.unit_names, units, strict=True))
        self._units = [units.index(at[x]) if at[x] in units else None for x in owners]
        self.kernels = ffi.new("loop_phasors[]", [self._fields(*x, y) for x, y in groups.items()])
        loop.phasors, loop.phasor_count = self.kernels, len(self.kernels)

    def _fields(self, owner: str, voltage: str, asked: dict[str, PhasorSignal]) -> dict[str, Any]:
        place, cycle = self._system.row.index, math.tau / self._system.scenario.plant_step
        waves = list(dict.fromkeys([voltage, *(x.phase_a for x in asked.values())]))
        outputs = ffi.new(
            "loop_phasor_output[]",
            [(x.kind, waves.index(x.phase_a), place(column)) for column, x in asked.items()],
        )
        ring = ffi.new("loop_phasor_sample[]", math.ceil(2 * cycle) + 3)
        self._memory += [outputs, ring]
        scenario = self._system.scenario
        real = scenario.layout.filters[
            scenario.unit_number(owner) if owner in scenario.unit_names else 0
        ]
        return {
            "wave_count": len(waves),
            "waves": [place(wave) for wave in waves],
            "output_count": len(outputs),
            "outputs": outputs,
            "first": -round(SETTLING_CYCLES * cycle),
            "z_g": (real.r_g, real.l_g),
            "nominal_step": 1 / cycle,
            "ring": ring,
            "capacity": len(ring),
        }

    def start(self) -> None:
        """Take up the frequency at which the system has been started."""
        of_the_source = 1 + self._system.timeline.initial.grid_omega_offset
        for kernel, unit in zip(self.kernels, self._units, strict=True):
            omega = of_the_source if unit is None else self._system.first_omegas[unit]
            kernel.step = kernel.nominal_step * omega
