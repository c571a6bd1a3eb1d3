"""The sampled loop's fixed point and Jacobian, from the firmware's own source built in double."""

import math
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from c_kernels._double import ffi, lib
from c_kernels.arrays import Complexes
from hil.core.errors import NoSteadyStateError
from hil.core.signals import of_inverter
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Inputs
from hil.simulation.analysis.devices import new_link, states_of
from hil.simulation.analysis.linear import Linear
from hil.simulation.analysis.slots import EVERY_SLOT, GUESSED, SLOTS, point_with
from hil.simulation.analysis.steady import VECTORS_TYPE, Balance, Terminals, running_islands
from plant.layout import LINE, LOAD, unit_name
from plant.model import Phasors
from plant.sequences import VECTORS
from plant.tables import tables_of

# The steady state of the continuous law gives no guess for these, so the firmware settles them.
UNKNOWN = sum(1 << n for n, slot in enumerate(SLOTS) if slot.path not in GUESSED)
SETTINGS = ffi.typeof("dvoc_settings *")
NUMBERS, UNITS, LOOP = map(ffi.typeof, ("double[]", "analysis_unit[]", "analysis_loop *"))


class SampledLoop:
    """The running inverters at their fixed point, island by island."""

    def __init__(self, scenario: Scenario, inputs: Inputs) -> None:
        islands = running_islands(scenario, inputs)
        self.islands = [IslandLoop(scenario, inputs, *island) for island in islands]

    @property
    def terminals(self) -> dict[int, Terminals]:
        """As the continuous law has them."""
        return {n: x for loop in self.islands for n, x in loop.balance.terminals.items()}

    @cached_property
    def is_stable(self) -> bool:
        return all(loop.is_proven_stable or loop.linear.growth_rate < 0 for loop in self.islands)

    @cached_property
    def linear(self) -> Linear:
        first, *others = each = [loop.linear for loop in self.islands]
        if not others:
            return first
        states = tuple(state for x in each for state in x.states)
        matrix, passive = block_diag(*(x.matrix for x in each)), [x.passive for x in each]
        point, rate_hz = first.operating_point, first.sample_rate_hz
        return Linear(states, matrix, point, rate_hz, frozenset().union(*passive))


class IslandLoop:
    """Its map leads over the time in which every inverter has a whole number of samples."""

    def __init__(
        self, scenario: Scenario, inputs: Inputs, running: tuple[int, ...], connected: bool
    ) -> None:
        self._scenario, self.units, step = scenario, running, scenario.plant_step
        self.balance = balance = Balance(scenario, inputs, running, connected)
        units, delays = ffi.new(UNITS, len(running)), []
        self._links: dict[int, Any] = {}
        for unit, n in zip(units, running, strict=True):
            _describe(unit, scenario, n)
            unit.vdc, delay = inputs.units[n].vdc, unit.delay * unit.parts
            if scenario.units[n].dc:
                power, held = balance.bridge_powers[n], balance.held_vdc.get(n)
                link = new_link(scenario, n, inputs.units[n], power, step, held)
                unit.link = self._links[n] = link
                unit.vdc, unit.idc = unit.link.state.dc_link.vdc, unit.link.state.dc_link.idc
            delays.append(delay - max(math.ceil(delay) - 1, 0))
        island, self._period = balance.island, math.lcm(*scenario.compiled.setup.parts)
        tables = tables_of(island.space, step)
        transition = island.transition(tables, step * (1 + inputs.grid_omega_offset), delays)
        circuit = len(island.rows), ffi.from_buffer(VECTORS_TYPE, transition), step, self._period
        loop = ffi.new(LOOP, (balance.kernel, units, *circuit, EVERY_SLOT.kernel))
        if island.devices:
            readings = island.device_readings(transition, 1 + balance.kernel.omega_offset)
            loop.readings = ffi.from_buffer(VECTORS_TYPE, readings)

        self.point = point_with(lib.analysis_prepare(loop, UNKNOWN))
        loop.layout, self._points_end = self.point.kernel, len(running) * len(self.point.states)
        self._network_end = self._points_end + 2 * (len(island.rows) - VECTORS * len(running))
        size = self._network_end + sum(x.states for x in (*balance.devices, *self._links.values()))
        self._x, self._jacobian = np.empty(size), np.empty((size, size))
        jacobian = ffi.from_buffer(NUMBERS, self._jacobian)
        if not lib.analysis_linearise(loop, ffi.from_buffer(NUMBERS, self._x), jacobian):
            raise NoSteadyStateError(
                "The sampled controller has no steady state at these set points, though the "
                "continuous law has one. Raise the DC voltage, or lower the set points."
            )
        output, on_a_grid = units[0].output, balance.kernel.voltage
        self.omega_offset = inputs.grid_omega_offset if on_a_grid else output.omega_offset
        self._rho = output.rho

    @property
    def points(self) -> list[dict[str, Any]]:
        """The states of each inverter, by the names of `point`, in its oscillator's frame."""
        return self.point.values(self._x[: self._points_end])

    @property
    def network(self) -> Complexes:
        """The network's vectors, in the frame of the first inverter."""
        return self._x[self._points_end : self._network_end].view(complex)

    @property
    def is_proven_stable(self) -> bool:
        jacobian = ffi.from_buffer(NUMBERS, self._jacobian)
        return bool(lib.analysis_proves_stable(jacobian, len(self._x)))

    @cached_property
    def linear(self) -> Linear:
        scenario, island = self._scenario, self.balance.island
        names = [scenario.units[n].name for n in self.units]
        states = [of_inverter(name, state) for name in names for state in self.point.states]
        others = [island.coordinates.sequence_names[n] for n in island.rows[VECTORS * len(names) :]]
        passive = [f"{_spelt(scenario, name)}_{axis}" for name in others for axis in "dq"]
        of_devices = []
        for n, device in zip(island.devices, self.balance.devices, strict=True):
            owner, _, phase = island.coordinates.ports[n][1].branch.partition(".i")
            of_devices += [f"{owner}.{state}{phase}" for state in states_of(device)]
        for n, link in self._links.items():
            of_devices += [of_inverter(scenario.units[n].name, x) for x in states_of(link)]
        matrix, rho = self._jacobian.T, self._rho
        # A state that always goes to zero belongs to a block that is switched off.
        used = np.abs(matrix).max(axis=1) > 1e-10
        delta, e_ref, ig, i, e, *_ = self.points[0].values()
        delta += island.layout.site.places[self.units[0]].shift
        return Linear(
            tuple(compress(states + passive + of_devices, used.tolist())),
            matrix.compress(used, axis=0).compress(used, axis=1),
            Phasors(delta, e_ref, rho, i / rho, i, e, ig).signals(),
            scenario.plant_rate_hz / self._period,
            frozenset(passive),
        )


def _spelt(scenario: Scenario, state: str) -> str:
    """Return a state of the circuit by the names that the user knows."""
    owner, _, quantity = state.rpartition(".")
    inverters = {unit_name(n): unit.name for n, unit in enumerate(scenario.units)}
    if owner in (LINE, LOAD):
        return f"{quantity[0].replace('v', 'e')}_{owner.strip('[]')}{quantity[1:]}"
    return of_inverter(inverters[owner], quantity) if owner in inverters else state


def _describe(kernel: Any, scenario: Scenario, n: int) -> None:
    """Fill an `analysis_unit` with all that follows from the settings alone."""
    unit, setup, real = scenario.units[n], scenario.compiled.setup, scenario.layout.filters[n]
    sensors = unit.sensors
    kernel.settings = ffi.from_buffer(SETTINGS, setup.gains[n].unprotected)[0]
    kernel.e_gain, kernel.i_gain, kernel.ig_gain = (
        1 + sum(x.gain_error) / 3 for x in (sensors.e, sensors.i, sensors.ig)
    )
    kernel.vdc_gain, kernel.vdc_offset = 1 + sensors.vdc.gain_error, sensors.vdc.offset
    kernel.delay, kernel.parts = unit.controller.delay_samples, setup.parts[n]
    kernel.r_i, kernel.z_g = unit.filter.r_i, (real.r_g, real.l_g)
