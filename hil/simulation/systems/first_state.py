"""The state of the kernel's `loop_sampled` at the first sample of a run."""

import cmath
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from c_kernels._native import lib
from c_kernels.arrays import Reals
from controller.blocks import modulate
from controller.configure import TURN, Fields, phase_of
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Inputs
from hil.simulation.analysis.sampled import IslandLoop
from hil.simulation.analysis.steady import Balance
from hil.simulation.systems.devices import Devices
from hil.simulation.systems.power_stage import start_means
from plant.coordinates import FILTER_VECTORS, axes
from plant.sequences import idle_state, zero_sequence_state


class FirstState:
    """Sets the fixed point of each of some `loops`. Every other inverter follows its bus, stopped.

    `omegas` is then the frequency at each inverter. `x` is the kernel's state.
    """

    def __init__(
        self,
        kernel: Any,
        x: Reals,
        scenario: Scenario,
        inputs: Inputs,
        loops: Sequence[IslandLoop],
        sample: int,
        devices: Devices | None,
    ) -> None:
        self._kernel, self._x, self._scenario, self._inputs = kernel, x, scenario, inputs
        self._nominal_angle = scenario.plant_step * sample
        islands = inputs.network.islands(scenario.layout.site)
        balances = {islands[loop.units[0]]: loop.balance for loop in loops}
        offsets = {islands[loop.units[0]]: loop.omega_offset for loop in loops}
        for island, balance in self._without_inverters(set(offsets)):
            balances[island], offsets[island] = balance, balance.kernel.omega_offset
            self._add(balance.states, offsets[island])
        self._offsets = [offsets.get(island, inputs.grid_omega_offset) for island in islands]
        self.omegas = [1 + offset for offset in self._offsets]
        if devices:
            devices.start_links(inputs, [x.balance for x in loops])
            for island, balance in balances.items():
                devices.start(balance, 1 + offsets[island], self._turn(offsets[island]))
        for loop in loops:
            self._set_running(loop, devices)
        if 0 not in offsets and inputs.network.breakers[0]:
            idle = idle_state(scenario.layout, inputs.network, 1 + inputs.grid_omega_offset)
            self._add(idle * inputs.grid_voltage, inputs.grid_omega_offset)
        running = [n for loop in loops for n in loop.units]
        for n in range(len(islands)):
            if n not in running:
                self._stop(n)
            if devices and not kernel.units[n].contacts & lib.DVOC_SWITCH_DC:
                devices.empty_link(n, abs(complex(*x[axes("e", n)])))
            if kernel.units[n].means.count:
                own = [complex(*x[axes(name, n)]) for name in FILTER_VECTORS]
                start_means(kernel.units[n].means, own, scenario.plant_step)
        running += scenario.layout.reduced  # they need no start, and set out from their bus
        kernel.blocking.bridges = sum(1 << n for n in range(len(islands)) if n not in running)
        kernel.blocking.first = sample

    def _without_inverters(self, taken: set[int]) -> Iterator[tuple[int, Balance]]:
        """Yield the other islands in which the source or a generator feeds some device."""
        site, network = self._scenario.layout.site, self._inputs.network
        live = {network.bus_islands(site)[site.devices[n].bus] for n in site.generators}
        live |= {0} if self._inputs.grid_voltage else set()
        for island in sorted(live - taken):
            if network.devices_in(site, island):
                yield island, Balance(self._scenario, self._inputs, (), not island, number=island)

    def add_zero_sequence(self, size: complex) -> None:
        """No inverter damps it, so a run-in may not settle it in a grounded transformer."""
        inputs, layout = self._inputs, self._scenario.layout
        network = inputs.network._replace(blocked=self._kernel.blocking.bridges)
        state = zero_sequence_state(layout, network, 1 + inputs.grid_omega_offset)
        self._add(state * size, inputs.grid_omega_offset)

    def _lead(self, omega_offset: float) -> float:
        """Return how far the frame of a steady state is ahead of the nominal rotation."""
        return self._inputs.grid_angle_rad + omega_offset * self._nominal_angle

    def _turn(self, omega_offset: float) -> complex:
        return cmath.exp(1j * (self._lead(omega_offset) + self._nominal_angle))

    def _add(self, phasors: Any, omega_offset: float) -> None:
        self._x[: len(phasors)] += (phasors * self._turn(omega_offset)).real

    def _set_running(self, loop: IslandLoop, devices: Devices | None) -> None:
        points, places, vectors = loop.points, self._scenario.layout.site.places, []
        if devices:
            frame = self._lead(loop.omega_offset) + self._nominal_angle + points[0]["delta"]
            devices.take_fixed_point(loop, math.remainder(frame, math.tau))
        for n, point in zip(loop.units, points, strict=True):
            turn = cmath.exp(1j * point["delta"])
            vectors += [point[name] * turn for name in FILTER_VECTORS]
            delta = self._lead(loop.omega_offset) + point["delta"] + places[n].shift
            axis, unit = self._turn_oscillator(n, delta), self._kernel.units[n]
            loop.point.set_firmware(unit.firmware, point, axis)
            vdc = (devices and devices.vdc_of(n)) or self._inputs.units[n].vdc
            _, duties = modulate(point["u_held"] * axis, vdc)
            unit.bridge.held, unit.bridge.commanded = (duties, 1), (0, 0, 0)
        turn = cmath.exp(1j * points[0]["delta"])
        vectors += [x * turn for x in loop.network.tolist()]
        self._add(loop.balance.island.back.dot(np.array(vectors)), loop.omega_offset)

    def _stop(self, n: int) -> None:
        """Open an inverter's bridge, and have its oscillator follow its voltage."""
        unit, e = self._kernel.units[n], complex(*self._x[axes("e", n)])
        delta = self._lead(self._offsets[n]) + self._scenario.layout.site.places[n].shift
        if abs(e) > 1e-9:
            delta += cmath.phase(e * cmath.exp(-1j * (delta + self._nominal_angle)))
        self._turn_oscillator(n, delta)
        unit.firmware.oscillator.e_offset = max(abs(e), 0.05) - 1
        unit.bridge.commanded = [lib.PLANT_OPEN] * 3

    def _turn_oscillator(self, n: int, delta: float) -> complex:
        """Return its d axis in the stationary frame."""
        unit = self._kernel.units[n]
        theta, oscillator = delta + self._nominal_angle, unit.firmware.oscillator
        oscillator.theta, oscillator.omega_offset = phase_of(theta), self._offsets[n]
        unit.angle = angle_fields(self._scenario, delta)
        unit.last_theta = phase_of(theta - self._scenario.plant_step)
        return cmath.exp(1j * theta)


def angle_fields(scenario: Scenario, delta: float) -> Fields:
    """Return the kernel's `loop_angle`, for an oscillator that starts at `delta`."""
    step = _nominal_step(scenario.ratings.frequency_hz, scenario.plant_rate_hz)
    return {"nominal_step": step, "delta": round(delta / math.tau * TURN)}


@lru_cache(maxsize=16)
def _nominal_step(frequency_hz: float, sample_rate_hz: float) -> int:
    return round(Fraction(frequency_hz) / Fraction(sample_rate_hz) * 2**64)
