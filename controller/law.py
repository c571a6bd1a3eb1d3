"""The continuous control law, as far as it is algebra. Space vectors are complex numbers."""

import cmath
import math

from c_kernels._native import ffi, lib
from controller.design import loop_gains
from controller.settings import Inverter, Settings

__all__ = ["Law"]


def power_rotation(settings: Settings) -> complex:
    """Return exp(−j(ψ − π/2)), which turns a power error into the oscillator's drive m."""
    return cmath.exp(-1j * math.radians(settings.psi_deg - 90))


class Law:
    """The law of one inverter, in double precision."""

    def __init__(self, inverter: Inverter) -> None:
        c, rotation = inverter.controller, power_rotation(inverter.controller)
        self.kernel = ffi.new(
            "plant_law *",
            {
                "rotation": (rotation.real, rotation.imag),
                "kappa_1": c.kappa_1,
                "kappa_2": c.kappa_2,
                "k_b": c.k_b,
                "c": inverter.filter.c,
                "l_i": inverter.filter.l_i,
                "limited": c.limiter != "none",
                "i_max": c.i_max,
                "epsilon": c.epsilon if c.limiter == "smooth" else 0,
                **loop_gains(inverter)._asdict(),
            },
        )

    def rho(self, magnitude: float) -> float:
        """Return ρ for a current reference of this magnitude."""
        return float(lib.plant_law_rho(self.kernel, magnitude))

    def oscillator_rates(self, e_ref: float, s_error: complex) -> tuple[float, float]:
        """Return ω − 1 and E*′, given S* − S."""
        rates = lib.plant_law_oscillator(self.kernel, e_ref, (s_error.real, s_error.imag))
        return rates.re, rates.im
