"""Steady states of the continuous law, as phasors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from c_kernels._double import ffi, lib
from c_kernels.arrays import Complexes
from controller.blocks import from_vector
from hil.core.errors import NoSteadyStateError
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Inputs
from hil.simulation.analysis.dc_bounds import DcBounds
from hil.simulation.analysis.devices import new_devices
from plant.model import LEAST_L, Phasors
from plant.sequences import VECTORS, Island

FIRST_OFFSET, SAME_FREQUENCY, MOST_ROUNDS = 1e-3, 1e-5, 8  # of the search for an island's frequency
STALLED = -0.5  # an overloaded engine slows until its voltage sheds the load. That is no solution
VECTORS_TYPE, INVERTERS, ISLAND = map(
    ffi.typeof, ("plant_vec[]", "analysis_inverter[]", "analysis_island *")
)


class Terminals(NamedTuple):
    """An inverter's steady state, as its meter would read it, and its limiter's ρ."""

    power: complex
    e_mag: float
    i_mag: float
    omega: float
    rho: float


class Balance:
    """The steady state that the oscillators of one island are drawn to.

    `kernel` is its `analysis_island`. There each angle is counted from its bus's shift. With
    `at_nominal`, reactances are taken at nominal frequency, as the reduced models take them. An
    island with no running inverter is known by its `number`.
    """

    def __init__(
        self,
        scenario: Scenario,
        inputs: Inputs,
        units: tuple[int, ...],
        connected: bool,
        at_nominal: bool = False,
        number: int = 0,
    ) -> None:
        self.units, self.connected = units, connected
        voltage, gains = inputs.grid_voltage * connected, scenario.compiled.setup.gains
        omega = 1 + inputs.grid_omega_offset if voltage and not at_nominal else 1.0
        layout = scenario.layout
        if at_nominal:  # not even the rounding of the inner inductor may show
            layout = layout._replace(
                filters=tuple(x._replace(l_i=1, r_i=0) for x in layout.filters)
            )
        if units and layout.site.devices:
            number = inputs.network.islands(layout.site)[units[0]]
        devices = inputs.network.devices_in(layout.site, number)
        self.island = Island(layout, inputs.network, units, connected, omega, devices)
        self._response = response = self.island.response(omega)
        self._inverters = ffi.new(INVERTERS, [gains[n].law for n in units])
        for place, n in enumerate(units):
            own, s_ref = self._inverters[place], inputs.units[n].s_ref
            own.s_ref = s_ref.real, s_ref.imag
            if n in layout.reduced:
                own.c = scenario.units[n].real_filter.c
            elif not scenario.layout.filters[n].l_g:
                shared = len(units) > 1 or abs(response[VECTORS * place + 1, place]) < LEAST_L
                own.least_l = LEAST_L * shared
        self.kernel = kernel = ffi.new(ISLAND, (len(units), voltage, inputs.grid_omega_offset))
        kernel.inverters, kernel.response = self._inverters, ffi.from_buffer(VECTORS_TYPE, response)
        self.devices = new_devices(self.island) if devices else ()
        if devices:
            kernel.devices, kernel.device_count = self.devices, len(devices)
            kernel.vectors = len(self.island.rows)
        self.held_vdc: dict[int, float] = {}
        backing_off = {
            n: DcBounds(unit, inputs.units[n])
            for n in units
            if (unit := scenario.units[n]).dc and unit.controller.dc_backoff
        }
        if not (self._solve_within(backing_off) if backing_off else self._solve()):
            if not units:
                names = ", ".join(dict.fromkeys(layout.site.devices[n].name for n in devices))
                raise NoSteadyStateError(
                    f"There is no steady state in the island of {names}: its sources cannot carry "
                    "its load. Lower that, or connect some of it with an event."
                )
            raise no_steady_state(scenario, inputs, units[0], bool(voltage))

    def _solve(self) -> bool:
        kernel = self.kernel
        return bool(lib.analysis_balance(kernel)) if kernel.voltage else self._find_frequency()

    def _solve_within(self, bounds: dict[int, DcBounds]) -> bool:
        """Hold each inverter whose source falls short, and solve again, until none does."""
        inverters = dict(zip(self.units, self._inverters, strict=True))
        for n, own in bounds.items():
            inverters[n].s_ref.re = own.set_point(inverters[n].s_ref.re)
        first_response = self._response
        while True:
            self._response = first_response
            solved = self._solve()
            powers = self.bridge_powers if solved else {n: inverters[n].s_ref.re for n in bounds}
            free = (n for n in bounds if n not in self.held_vdc)
            passed = {n: x for n in free if (x := bounds[n].passed_by(powers[n]))}
            if not passed:
                return solved
            for n, bound in passed.items():
                inverters[n].is_held, inverters[n].held_power = True, bound.power
                self.held_vdc[n] = bound.vdc

    def _find_frequency(self) -> bool:
        """The response is a straight line through the last two frequencies that were tried."""
        kernel, before, offset = self.kernel, 0.0, FIRST_OFFSET
        for find in (lib.analysis_balance, *[lib.analysis_rebalance] * MOST_ROUNDS):
            response = self.island.response(1 + offset)
            self._slope, self._response = (response - self._response) / (offset - before), response
            kernel.response = ffi.from_buffer(VECTORS_TYPE, response)
            kernel.slope, kernel.response_offset = (
                ffi.from_buffer(VECTORS_TYPE, self._slope),
                offset,
            )
            if not find(kernel) or kernel.omega_offset < STALLED:
                return False
            if abs(kernel.omega_offset - offset) < SAME_FREQUENCY:
                return True
            before, offset = offset, kernel.omega_offset
        return False

    @property
    def states(self) -> Complexes:
        """The phasors of the circuit's states."""
        vectors = [lib.analysis_vector(self.kernel, n) for n in range(len(self.island.rows))]
        return np.asarray(self.island.back @ np.array(list(map(from_vector, vectors))))

    @property
    def bridge_powers(self) -> dict[int, float]:
        """What each inverter's bridge takes from its DC side."""
        powers = {}
        for n, x in zip(self.units, self._inverters, strict=True):
            u, i, axis = map(from_vector, (x.u, x.i, x.axis))
            powers[n] = (u * (i * axis).conjugate()).real
        return powers

    def phasors(self, place: int) -> Phasors:
        """Return those of one of its inverters."""
        x = self._inverters[place]
        i, e, ig = map(from_vector, (x.i, x.e, x.ig))
        return Phasors(x.delta, x.e_ref, x.rho, i / x.rho, i, e, ig)

    @property
    def terminals(self) -> dict[int, Terminals]:
        """Those of each of its inverters, by number."""
        found, omega = {}, 1 + self.kernel.omega_offset
        for n, x in zip(self.units, self._inverters, strict=True):
            i, e, ig = map(from_vector, (x.i, x.e, x.ig))
            found[n] = Terminals(e * ig.conjugate(), abs(e), abs(i), omega, x.rho)
        return found


def running_islands(scenario: Scenario, inputs: Inputs) -> Iterator[tuple[tuple[int, ...], bool]]:
    """Yield the running inverters of each island, and whether it has the source."""
    islands = inputs.network.islands(scenario.layout.site)
    for island in dict.fromkeys(islands[n] for n in inputs.running):
        yield tuple(n for n in inputs.running if islands[n] == island), island == 0


def declared_terminals(scenario: Scenario, inputs: Inputs, unit: int) -> Terminals | None:
    """Return a running inverter's steady state by the laws that its island declares, if any."""
    island = next(x for x in running_islands(scenario, inputs) if unit in x[0])
    try:
        return Balance(scenario, inputs, *island).terminals[unit]
    except NoSteadyStateError:
        return None


def steady_state(scenario: Scenario, inputs: Inputs) -> Phasors:
    """Return that of the first running inverter."""
    return Balance(scenario, inputs, *next(running_islands(scenario, inputs))).phasors(0)


def no_steady_state(
    scenario: Scenario, inputs: Inputs, unit: int, on_a_grid: bool
) -> NoSteadyStateError:
    return NoSteadyStateError(_explain(scenario, inputs, unit, on_a_grid))


def _explain(scenario: Scenario, inputs: Inputs, unit: int, on_a_grid: bool) -> str:
    s_ref = inputs.units[unit].s_ref
    where = f" in the island of {scenario.units[unit].name}" if scenario.has_site else ""
    at = f"There is no steady state{where} at p_ref = {s_ref.real:g}, q_ref = {s_ref.imag:g}"
    if not on_a_grid:
        return f"{at} without a grid: the inverters cannot carry the load. Lower it."
    hz = scenario.ratings.frequency_hz * (1 + inputs.grid_omega_offset)
    at += f" on this grid at {inputs.grid_voltage:g} pu and {hz:g} Hz"
    droop = scenario.units[unit].controller.kappa_1
    if (asked := abs(inputs.grid_omega_offset) / droop) > 1:
        return (
            f"{at}: to follow that frequency, a droop of {droop:.2%} asks for about {asked:.2g} pu "
            "of power, which the line or the current limit cannot carry. Raise kappa_1."
        )
    return (
        f"{at}: the line or the current limit cannot carry the power that the oscillator asks for. "
        "Lower the set points, or strengthen the grid."
    )
