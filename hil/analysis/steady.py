"""The steady state of the continuous law, as phasors in the oscillator's frame."""

import cmath
import itertools
import math

import numpy as np

from controller.law import Law
from controller.lcl import Reals
from hil.analysis.newton import find_root, jacobian
from hil.errors import NoSteadyStateError
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Inputs
from plant.model import Phasors


def steady_state(scenario: Scenario, inputs: Inputs, omega: float | None = None) -> Phasors:
    """Return the steady state that the oscillator is drawn to, and that limits least.

    `omega` is the frequency that the circuit's reactances are taken at: by default the grid's.
    """
    if inputs.grid_voltage == 0:
        raise NoSteadyStateError(
            "There is no steady state on a grid with no voltage. To start into a dead bus, "
            'set initial.state = "stopped" and add an event with command = "start".'
        )
    balance = _Balance(scenario, inputs, omega or 1 + inputs.grid_omega_offset)
    best = balance.solve(0.0, min(inputs.grid_voltage, 1.0), 1.0)
    if best is None or best.rho < 0.9:
        seeds = itertools.product(np.linspace(-np.pi, np.pi, 8, endpoint=False), (0.9, 0.3, 0.05))
        found = [best, *(balance.solve(delta, 1.0, rho) for delta, rho in seeds)]
        best = max(filter(None, found), key=lambda point: point.rho, default=None)
    if best is None:
        hz = scenario.ratings.frequency_hz * (1 + inputs.grid_omega_offset)
        raise NoSteadyStateError(
            f"There is no steady state at p_ref = {inputs.p_ref:g}, q_ref = {inputs.q_ref:g} on "
            f"this grid at {inputs.grid_voltage:g} pu and {hz:g} Hz: the line or the current limit "
            "cannot carry the power that the oscillator asks for. Lower the set points, or "
            "strengthen the grid."
        )
    return best


def idle_state(scenario: Scenario, inputs: Inputs) -> Phasors:
    """Return the steady state with the gates off, in the frame of the capacitor voltage."""
    omega = 1 + inputs.grid_omega_offset
    admittance = 1j * omega * scenario.real_filter.c
    e = inputs.grid_voltage / (1 + admittance * grid_impedance(scenario, omega))
    return Phasors(cmath.phase(e), abs(e), 1.0, 0j, 0j, abs(e), -admittance * abs(e))


def grid_impedance(scenario: Scenario, omega: float) -> complex:
    """Return the impedance from the capacitor to the grid's source."""
    f = scenario.real_filter
    z = complex(f.r_g, f.l_g) + scenario.line.impedance
    return complex(z.real, omega * z.imag)


class _Balance:
    """The three conditions on (δ, E*, ρ). For a given ρ the circuit is linear."""

    def __init__(self, scenario: Scenario, inputs: Inputs, omega: float) -> None:
        self.settings, self.inputs = scenario.controller, inputs
        self.law = Law(scenario)
        self.y_c = 1j * omega * scenario.real_filter.c
        self.y_g = 1 / grid_impedance(scenario, omega)

    def phasors(self, x: Reals) -> Phasors:
        delta, e_ref, rho = x.tolist()
        v = cmath.rect(self.inputs.grid_voltage, -delta)
        droop, y = self.settings.k_b * (1 - rho), self.y_c + self.y_g
        i_ref = (y * e_ref - self.y_g * v) / (rho + droop * y or 1e-300)
        e = e_ref - droop * i_ref
        delta = math.remainder(delta, math.tau)
        return Phasors(delta, e_ref, rho, i_ref, rho * i_ref, e, (e - v) * self.y_g)

    def residual(self, x: Reals) -> Reals:
        at = self.phasors(x)
        s_error = self.inputs.s_ref - at.e * at.ig.conjugate()
        slip, growth = self.law.oscillator_rates(at.e_ref or 1e-9, s_error)
        rho = self.law.rho(abs(at.i_ref))
        return np.array([slip - self.inputs.grid_omega_offset, growth, rho - at.rho])

    def solve(self, delta: float, e_ref: float, rho: float) -> Phasors | None:
        """Return the root found from this seed, unless it is a saddle, which nothing settles on."""
        x = find_root(self.residual, np.array([delta, e_ref, rho]), 1e-7, 1e-11)
        if x is None or x[1] < 0.05 or x[2] < 1e-6:
            return None
        j = jacobian(self.residual, x, 1e-7)
        return self.phasors(x) if np.linalg.det(j) * j[2, 2] > 0 else None
