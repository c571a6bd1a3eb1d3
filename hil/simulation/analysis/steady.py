"""Steady states of the continuous law, as phasors."""

from typing import Any, NamedTuple

import numpy as np

from c_kernels._double import ffi, lib
from c_kernels.arrays import Complexes
from controller.blocks import from_vector
from hil.core.errors import NoSteadyStateError
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Inputs
from plant.model import Phasors
from plant.tables import cached_space

LEAST_L_G = 1e-4  # the phasors take each inverter as a source behind an impedance


class Terminals(NamedTuple):
    """An inverter's steady state, as its meter would read it, and its limiter's ρ."""

    power: complex
    e_mag: float
    i_mag: float
    omega: float
    rho: float


def terminals_of(bus: Any, inputs: Inputs) -> dict[int, Terminals]:
    """Return those of each running inverter of an `analysis_bus`, by its number."""
    found = {}
    for n, x in zip(inputs.running, bus.inverters, strict=False):
        i, e, ig = map(from_vector, (x.i, x.e, x.ig))
        found[n] = Terminals(e * ig.conjugate(), abs(e), abs(i), 1 + bus.omega_offset, x.rho)
    return found


def declared_terminals(scenario: Scenario, inputs: Inputs) -> dict[int, Terminals]:
    """Return the same for the laws that the inverters declare. With no steady state, nothing."""
    try:
        return terminals_of(balanced_bus(scenario, inputs), inputs)
    except NoSteadyStateError:
        return {}


def steady_state(scenario: Scenario, inputs: Inputs, at_nominal: bool = False) -> Phasors:
    """Return the first running inverter's part of `balanced_bus`."""
    bus = balanced_bus(scenario, inputs, at_nominal)
    x = bus.inverters[0]
    i, e, ig = map(from_vector, (x.i, x.e, x.ig))
    return Phasors(x.delta, x.e_ref, x.rho, i / x.rho, i, e, ig)


def balanced_bus(scenario: Scenario, inputs: Inputs, at_nominal: bool = False) -> Any:
    """Return the kernel's `analysis_bus`, in the steady state that the oscillators are drawn to.

    With `at_nominal`, reactances are taken at nominal frequency, as the reduced models take them.
    """
    network, layout, running = inputs.network, scenario.layout, inputs.running
    line, alone = network.line, len(running) == 1 and not network.load
    bus = ffi.new("analysis_bus *")
    for place, n in enumerate(running):
        bus.inverters[place] = scenario.compiled.setup.gains[n].law
        own, real, s_ref = bus.inverters[place], layout.filters[n], inputs.units[n].s_ref
        own.share, own.c, own.r_c = layout.shares[n], real.c, real.r_c
        own.z, own.s_ref = (real.r_g, real.l_g or LEAST_L_G), (s_ref.real, s_ref.imag)
        if alone and not real.l_g:  # what it gets, the line gives up
            line -= 1j * min(LEAST_L_G, line.imag)
    bus.count, bus.connected, bus.at_nominal = len(running), bool(network.breaker), at_nominal
    bus.voltage, bus.omega_offset = source_voltage(inputs), inputs.grid_omega_offset
    bus.line = (line.real, line.imag)
    bus.load_r, bus.load_l, bus.load_per_c = network.load_branch
    if not lib.analysis_balance(bus):
        raise NoSteadyStateError(_explain(scenario, inputs))
    return bus


def source_voltage(inputs: Inputs) -> float:
    """Return the voltage that the grid offers the bus. Where that is 0, the frequency is free."""
    return inputs.grid_voltage if inputs.network.breaker else 0.0


def idle_state(scenario: Scenario, inputs: Inputs) -> Complexes:
    """Return the circuit's vectors with all gates off, in the grid's frame."""
    layout = scenario.layout
    m, units = layout.vectors, range(len(layout.filters))
    currents = [layout.vector("i", n) for n in units]
    space, alpha = cached_space(layout, inputs.network), slice(0, 2 * m, 2)
    by_bridges, rates = space.b[alpha, ::2], np.hstack([space.a[alpha, alpha], space.f[alpha, :1]])
    # An open bridge takes the voltage that leaves its current at 0.
    bridges = -np.linalg.pinv(by_bridges[currents], rcond=1e-9) @ rates[currents]
    rates += by_bridges @ bridges
    rates[currents] = 0
    turning = 1j * (1 + inputs.grid_omega_offset) * np.eye(m)
    x = np.linalg.solve(turning - rates[:, :m], rates[:, -1] * inputs.grid_voltage).astype(complex)
    for n in units:
        if not layout.filters[n].c:
            x[layout.vector("e", n)] = bridges[n] @ np.append(x, inputs.grid_voltage)
    return x


def _explain(scenario: Scenario, inputs: Inputs) -> str:
    s_ref = inputs.units[inputs.running[0]].s_ref
    at = f"There is no steady state at p_ref = {s_ref.real:g}, q_ref = {s_ref.imag:g}"
    if not source_voltage(inputs):
        return f"{at} without a grid: the inverters cannot carry the load. Lower it."
    hz = scenario.ratings.frequency_hz * (1 + inputs.grid_omega_offset)
    at += f" on this grid at {inputs.grid_voltage:g} pu and {hz:g} Hz"
    droop = scenario.units[inputs.running[0]].controller.kappa_1
    if (asked := abs(inputs.grid_omega_offset) / droop) > 1:
        return (
            f"{at}: to follow that frequency, a droop of {droop:.2%} asks for about {asked:.2g} pu "
            "of power, which the line or the current limit cannot carry. Raise kappa_1."
        )
    return (
        f"{at}: the line or the current limit cannot carry the power that the oscillator asks for. "
        "Lower the set points, or strengthen the grid."
    )
