"""The paper's equations in plain Python, for scipy. It shares no arithmetic with the bench.

The tests take it as their reference, and the benchmarks as the time to beat.
"""

import cmath
import itertools
import math
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, root

from c_kernels.arrays import Reals
from controller.design import loop_gains
from hil import Scenario

SIGNALS = ("p", "q", "e_mag", "i_mag")


class PlainModel:
    """The state is δ, E*, and the d and q parts of as many of I_g, I_i, E, Φ, Γ as there are."""

    def __init__(self, scenario: Scenario, order: int) -> None:
        self.scenario, self.order = scenario, order
        self.f, self.c, self.k = scenario.filter, scenario.controller, loop_gains(scenario)
        self.z = complex(self.f.r_g, self.f.l_g) + scenario.line.impedance
        self.omega_b = scenario.ratings.omega_base
        self.rotation = cmath.exp(-1j * (math.radians(self.c.psi_deg) - math.pi / 2))
        self.apply(scenario.initial.model_dump())

    def apply(self, changes: dict[str, Any]) -> None:
        self.inputs: dict[str, Any] = getattr(self, "inputs", {}) | changes
        self.s_ref = complex(self.inputs["p_ref"], self.inputs["q_ref"])
        self.v = cmath.rect(
            self.inputs["grid_voltage"], math.radians(self.inputs["grid_angle_deg"])
        )

    def rho(self, i_ref: complex) -> float:
        r, epsilon = self.c.i_max / max(abs(i_ref), 1e-12), self.c.epsilon
        if self.c.limiter != "smooth":
            return min(1.0, r) if self.c.limiter == "hard" else 1.0
        return -epsilon * math.log(math.exp(-1 / epsilon) + math.exp(-r / epsilon))

    def reduced(self, e_ref: float, v: complex, ig: complex) -> tuple[complex, complex, complex]:
        """Return I_i, E and I_g."""
        y, k_b = 1j * self.f.c, self.c.k_b
        drive = y * e_ref + (ig if self.order == 4 else (e_ref - v) / self.z)
        leak = k_b * (y if self.order == 4 else y + 1 / self.z)
        rho = brentq(lambda r: r - self.rho(drive / (r + leak * (1 - r))), 1e-9, 1, xtol=1e-15)
        i_ref = drive / (rho + leak * (1 - rho))
        e = e_ref + k_b * (rho - 1) * i_ref
        return rho * i_ref, e, rho * i_ref - y * e

    def circuit(self, x: list[float]) -> tuple[complex, complex, complex]:
        if self.order == 12:
            return complex(x[4], x[5]), complex(x[6], x[7]), complex(x[2], x[3])
        ig = complex(x[2], x[3]) if self.order == 4 else 0j
        return self.reduced(x[1], self.v * cmath.exp(-1j * x[0]), ig)

    def rates(self, time_s: float, state: Reals) -> list[float]:
        x, f, c, k = state.tolist(), self.f, self.c, self.k
        e_ref, v = x[1], self.v * cmath.exp(-1j * x[0])
        i, e, ig = self.circuit(x)
        m = self.rotation * (self.s_ref - e * ig.conjugate())
        slip = c.kappa_1 * m.real / e_ref**2
        rates = [complex(slip, c.kappa_1 * m.imag / e_ref + c.kappa_2 * (1 - e_ref**2) * e_ref)]
        if self.order == 4:
            rates.append((e - v - self.z * ig) / self.z.imag)
        if self.order == 12:
            phi, gamma, jw = complex(x[8], x[9]), complex(x[10], x[11]), 1j * (1 + slip)
            i_ref = k.kp_v * (e_ref - e) + k.ki_v * phi + ig + jw * f.c * e
            rho = self.rho(i_ref)
            u = k.kp_i * (rho * i_ref - i) + k.ki_i * gamma + e + jw * f.l_i * i
            rates += [
                (e - v - self.z.real * ig) / self.z.imag - jw * ig,
                (u - e - f.r_i * i) / f.l_i - jw * i,
                (i - ig) / f.c - jw * e,
                e_ref - e + c.k_b * (rho - 1) * i_ref,
                rho * i_ref - i,
            ]
        return [self.omega_b * part for rate in rates for part in (rate.real, rate.imag)]

    def rest(self) -> Reals:
        guess = np.array([0, 1, 0, 0, 0, self.f.c, 1, 0, 0, 0, 0, 0][: self.order], float)
        return np.asarray(root(partial(self.rates, 0), guess).x)

    def solve(self, rate_hz: float = 1000, tolerance: float = 1e-7) -> dict[str, Reals]:
        """Return the scenario's trace by LSODA. Its events must be steps, in order."""
        events, x, rows = self.scenario.events, self.rest(), []
        edges = [0, *(event.time_s for event in events), self.scenario.duration_s]
        for n, (start, end) in enumerate(itertools.pairwise(edges)):
            self.apply(dict(events[n - 1].changes) if n else {})
            times = np.linspace(start, end, round((end - start) * rate_hz) + 1)
            states = solve_ivp(
                self.rates, (start, end), x, "LSODA", times, rtol=tolerance, atol=tolerance
            ).y.T
            for i, e, ig in map(self.circuit, states[:-1].tolist()):
                s = e * ig.conjugate()
                rows.append((s.real, s.imag, abs(e), abs(i)))
            x = states[-1]
        return dict(zip(SIGNALS, np.array(rows).T, strict=True))
