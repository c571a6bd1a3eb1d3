"""The continuous models: 12 states, or reduced to 4 or 2."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from c_kernels._native import ffi, lib
from c_kernels.arrays import Reals
from controller.blocks import from_vector
from controller.design import loop_gains
from controller.hardware import Filter
from controller.law import law_fields
from controller.settings import Inverter
from plant.coordinates import SOURCE
from plant.elements.filter import parts_of
from plant.layout import layout_for
from plant.network import Network
from plant.state_space import state_space

VECTORS = ("ig", "i", "e", "phi", "gamma")
STATES = ("delta", "e_ref", *(f"{name}_{axis}" for name in VECTORS for axis in "dq"))


@dataclass(frozen=True)
class Phasors:
    """An inverter's quantities in its oscillator's frame, which is `delta` ahead of the grid."""

    delta: float
    e_ref: float
    rho: float
    i_ref: complex
    i: complex
    e: complex
    ig: complex

    def signals(self) -> dict[str, float]:
        s = self.e * self.ig.conjugate()
        values = (s.real, s.imag, abs(self.e), abs(self.i), self.rho, self.delta, self.e_ref)
        names = ("p", "q", "e_mag", "i_mag", "rho", "delta_rad", "e_ref")
        return dict(zip(names, map(float, values), strict=True))


class Model:
    """Its states are the first `order` of `STATES`.

    `inputs` are p_ref, q_ref, the grid's voltage, and its per-unit frequency less 1.
    """

    def __init__(self, inverter: Inverter, real_filter: Filter, line: complex, order: int) -> None:
        self.order, self._inverter, self._real = order, inverter, real_filter
        parts, network = parts_of(real_filter), Network(line)
        if order < len(STATES):  # not even the rounding of the inner inductor may show
            parts = parts._replace(l_i=1, r_i=0)
        rates = state_space(layout_for((parts,), [network]), network).rates
        circuit = rates[::2, [*range(SOURCE, rates.shape[1], 2), 0]]
        self.kernel = ffi.new("plant_model *", (order, law_fields(inverter), circuit.tolist()))

    def rates(self, x: Reals, inputs: Sequence[float]) -> Reals:
        """Return dx/d(ω_b t)."""
        rates = np.empty(self.order)
        lib.plant_model_rates(*self._arguments(x, inputs), ffi.from_buffer("double[]", rates))
        return rates

    def phasors(self, x: Reals, inputs: Sequence[float]) -> Phasors:
        arguments = self._arguments(x, inputs)
        lib.plant_model_point(*arguments)
        at = arguments[-1]
        return Phasors(x[0], x[1], at.rho, *map(from_vector, (at.i_ref, at.i, at.e, at.ig)))

    def euler_step(self, x: Reals, inputs: Sequence[float], span: float) -> Reals:
        """Return a reduced model's state after one forward-Euler step of its oscillator."""
        delta, e_ref = x[:2] + span * self.rates(x, inputs)[:2]
        arguments = self._arguments(x, inputs)
        lib.plant_model_follow(*arguments, delta, e_ref, span)
        return np.array(list(arguments[2]))

    def all_states(self, at: Phasors, omega: float = 1.0) -> Reals:
        """Return all 12 states, with the inner loops settled on these phasors."""
        f, real, k = self._inverter.filter, self._real, loop_gains(self._inverter)
        forward = at.ig + 1j * omega * f.c * at.e
        phi = (at.i_ref - forward - k.kp_v * (at.e_ref - at.e)) / k.ki_v
        gamma = complex(real.r_i, omega * (real.l_i - f.l_i)) * at.i / k.ki_i
        return np.array([complex(at.delta, at.e_ref), at.ig, at.i, at.e, phi, gamma]).view(float)

    def _arguments(self, x: Reals, inputs: Sequence[float]) -> tuple[Any, Any, Any, Any]:
        given = ffi.new("plant_inputs *", (tuple(inputs[:2]), *inputs[2:]))
        return self.kernel, given, ffi.new("double[]", x.tolist()), ffi.new("plant_point *")
