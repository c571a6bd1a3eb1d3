"""The sampled loop's fixed point and Jacobian, from the firmware's own source built in double."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c_kernels._double import ffi, lib
from c_kernels.arrays import Complexes, Reals
from controller.blocks import from_vector
from hil.core.errors import NoSteadyStateError
from hil.core.signals import of_inverter
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Inputs
from hil.simulation.analysis.decay import is_proven_to_decay
from hil.simulation.analysis.devices import new_link, states_of
from hil.simulation.analysis.held import add_held_models, set_gains
from hil.simulation.analysis.linear import GRID_INPUTS, UNIT_OUTPUTS, Linear, Ports, spelt, variable
from hil.simulation.analysis.slots import EVERY_SLOT, GUESSED, SLOTS, point_with
from hil.simulation.analysis.steady import VECTORS_TYPE, Balance, Terminals, running_islands
from plant.layout import unit_name
from plant.model import Phasors
from plant.sequences import VECTORS
from plant.tables import tables_of

# The steady state of the continuous law gives no guess for these, so the firmware settles them.
UNKNOWN = sum(1 << n for n, slot in enumerate(SLOTS) if slot.path not in GUESSED)
STEP = 3e-5  # of the differences, as in the kernel
SETTINGS = ffi.typeof("dvoc_settings *")
NUMBERS, UNITS, LOOP = map(ffi.typeof, ("double[]", "analysis_unit[]", "analysis_loop *"))


class SampledLoop:
    """The running inverters at their fixed point, island by island."""

    def __init__(self, scenario: Scenario, inputs: Inputs) -> None:
        self._scenario, islands = scenario, running_islands(scenario, inputs)
        self.islands = [IslandLoop(scenario, inputs, *island) for island in islands]

    @property
    def terminals(self) -> dict[int, Terminals]:
        """As the continuous law has them."""
        return {n: x for loop in self.islands for n, x in loop.balance.terminals.items()}

    @cached_property
    def is_stable(self) -> bool:
        return all(loop.is_stable for loop in self.islands)

    @cached_property
    def linear(self) -> Linear:
        first, *others = each = [loop.linear for loop in self.islands]
        if not others:
            return first
        from scipy.linalg import block_diag

        states = tuple(state for x in each for state in x.states)
        matrix, passive = block_diag(*(x.matrix for x in each)), [x.passive for x in each]
        point, rate_hz = first.operating_point, first.sample_rate_hz
        return Linear(states, matrix, point, rate_hz, frozenset().union(*passive))

    def with_ports(self) -> Linear:
        """The islands share only the source's inputs."""
        from scipy.linalg import block_diag

        wholes, shared = [x.whole() for x in self.islands], len(GRID_INPUTS)
        parts = [(x, len(loop.linear.states)) for x, loop in zip(wholes, self.islands, strict=True)]
        rows = []
        for blocks in ([(x[:n], n) for x, n in parts], [(x[n:], n) for x, n in parts]):
            of_states = block_diag(*(x[:, :n] for x, n in blocks))
            of_set_points = block_diag(*(x[:, n:-shared] for x, n in blocks))
            rows.append([of_states, of_set_points, np.vstack([x[:, -shared:] for x, _ in blocks])])
        names = [self._scenario.unit_names[n] for loop in self.islands for n in loop.units]
        hz = self._scenario.ratings.frequency_hz
        return replace(
            self.linear, ports=Ports.of(names, np.block(rows), len(self.linear.states), hz)
        )


class IslandLoop:
    """Its map leads over the time in which every inverter has a whole number of samples."""

    def __init__(
        self, scenario: Scenario, inputs: Inputs, running: tuple[int, ...], connected: bool
    ) -> None:
        self._scenario, self.units, step = scenario, running, scenario.plant_step
        self.balance = balance = Balance(scenario, inputs, running, connected)
        units, delays = ffi.new(UNITS, len(running)), []
        self.links: dict[int, Any] = {}
        for unit, n in zip(units, running, strict=True):
            _describe(unit, scenario, n)
            unit.vdc, delay = inputs.units[n].vdc, unit.delay * unit.parts
            if scenario.units[n].dc:
                power, held = balance.bridge_powers[n], balance.held_vdc.get(n)
                link = new_link(scenario, n, inputs.units[n], power, step, held)
                unit.link = self.links[n] = link
                unit.vdc, unit.idc = unit.link.state.dc_link.vdc, unit.link.state.dc_link.idc
            delays.append(delay - max(math.ceil(delay) - 1, 0))
        island, self._period = balance.island, math.lcm(*scenario.compiled.setup.parts)
        tables = tables_of(island.space, step)
        transition = island.transition(tables, step * (1 + inputs.grid_omega_offset), delays)
        circuit = len(island.rows), ffi.from_buffer(VECTORS_TYPE, transition), step, self._period
        loop = ffi.new(LOOP, (balance.kernel, units, *circuit, EVERY_SLOT.kernel))
        if island.devices:
            readings = island.device_readings(tables, transition, 1 + balance.kernel.omega_offset)
            loop.readings = ffi.from_buffer(VECTORS_TYPE, readings)

        self._loop, self._memory = loop, [units, transition]
        if island.devices:
            self._memory.append(readings)
        if not set(running).isdisjoint(scenario.layout.reduced):
            self._memory += add_held_models(ffi, loop, scenario, running)
            set_gains(loop.reduced, transition)

        self.point = point_with(lib.analysis_prepare(loop, UNKNOWN))
        loop.layout, self._points_end = self.point.kernel, len(running) * len(self.point.states)
        self._network_end = self._points_end + 2 * (len(island.rows) - VECTORS * len(running))
        size = self._network_end + sum(x.states for x in (*balance.devices, *self.links.values()))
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
    def is_stable(self) -> bool:
        """The proof is quicker than the eigenvalues."""
        return is_proven_to_decay(self._jacobian) or self.linear.growth_rate < 0

    @property
    def device_states(self) -> Reals:
        """Those of the island's devices and then of its DC links, in that same frame."""
        return self._x[self._network_end :]

    @cached_property
    def _used(self) -> NDArray[np.bool_]:
        """A state that always goes to zero belongs to a block that is switched off."""
        return np.asarray(np.abs(self._jacobian).max(axis=0) > 1e-10)

    def whole(self) -> Reals:
        """Return [[A, B], [C, D]], as `Ports.of` takes it."""
        island, used, count = self.balance.kernel, self._used, len(self.units)
        inputs = [(x.s_ref, axis) for x in island.inverters[0:count] for axis in ("re", "im")]
        inputs += [(island, "voltage"), (island, "omega_offset")]
        moves = (STEP * np.eye(1, len(used), n)[0] for n in np.flatnonzero(used).tolist())
        columns = [self._after(self._x + x) - self._after(self._x - x) for x in moves]
        angles = np.array([variable(x).rpartition(".")[2] == "delta" for x in self.linear.states])
        for table, key in inputs:
            held, sides = getattr(table, key), []
            for move in (STEP, -STEP):
                setattr(table, key, held + move * bool(table is not island or island.voltage))
                sides.append(self._after(self._x))
            setattr(table, key, held)
            columns.append(sides[0] - sides[1])
        whole = np.array(columns).T[np.append(used, [True] * count * len(UNIT_OUTPUTS))] / (
            2 * STEP
        )
        # To turn the source on is to turn every oscillator back, step, and turn them on again.
        of_angle = np.pad(angles, (0, len(whole) - len(angles))) - whole[:, : len(angles)] @ angles
        return np.asarray(np.insert(whole, -1, of_angle * bool(island.voltage), axis=1))

    def _after(self, x: Reals) -> Reals:
        """Return the next state, and the outputs at this one."""
        after, outputs = np.empty(len(x)), list[float]()
        lib.analysis_step(self._loop, *(ffi.from_buffer(NUMBERS, y) for y in (x, after)))
        for n, point in enumerate(self.point.values(x[: self._points_end])):
            unit = self._loop.units[n]
            e, i, ig = (
                from_vector(getattr(unit.reduced.now, key)) if unit.reduced else point[key]
                for key in ("e", "i", "ig")
            )
            power = e * ig.conjugate()
            outputs += power.real, power.imag, abs(e), abs(i), unit.output.omega_offset
        return np.append(after, outputs)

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
        for n, link in self.links.items():
            of_devices += [of_inverter(scenario.units[n].name, x) for x in states_of(link)]
        matrix, rho, used = self._jacobian.T, self._rho, self._used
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
    return of_inverter(inverters[owner], quantity) if owner in inverters else spelt(state)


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
