"""The continuous control law, as far as it is algebra. Space vectors are complex numbers."""

import cmath
import math

from controller.settings import Settings


def limiter_rho(settings: Settings, magnitude: float) -> float:
    """Return ρ for a current reference of this magnitude."""
    if settings.limiter == "none" or magnitude == 0:
        return 1.0
    r = settings.i_max / magnitude
    hard = min(1.0, r)
    if settings.limiter == "hard":
        return hard
    corner = settings.epsilon * math.log1p(math.exp(-abs(1 - r) / settings.epsilon))
    return max(hard - corner, hard / 2)


def power_rotation(settings: Settings) -> complex:
    """Return exp(−j(ψ − π/2)), which turns a power error into the oscillator's drive m."""
    return cmath.exp(-1j * math.radians(settings.psi_deg - 90))


def oscillator_rates(settings: Settings, e_ref: float, s_error: complex) -> tuple[float, float]:
    """Return ω − 1 and E*′, given S* − S."""
    m = power_rotation(settings) * s_error
    return (
        settings.kappa_1 * m.real / e_ref**2,
        settings.kappa_1 * m.imag / e_ref + settings.kappa_2 * (1 - e_ref**2) * e_ref,
    )
