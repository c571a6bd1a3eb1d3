"""Inertia apart from droop, by a fit of the swing equation.

A voltage source behind a reactance x has the angle δ = θ + x·ΔP, where θ is the grid's. Then

    (2H·δ″ + δ′/droop) / ω₀ + ΔP = 0.

The reactance must be a part of the fit. It makes P lag, and a lag looks like a negative inertia.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from c_kernels.arrays import Reals

REACTANCES = (0.005, 3.0)
MISFIT = 0.1  # the share of the response that the equation may leave unexplained


class SwingEquation(NamedTuple):
    """`damping` is the power for each per unit of frequency: 1 / droop."""

    inertia_s: float
    damping: float
    reactance: float


def fit_swing(
    of_angle: Sequence[Reals], of_power: Sequence[Reals], power: Reals
) -> SwingEquation | None:
    """Return the best fit, or None if the unit does not follow this equation.

    The first two have the second and the first derivative, over ω₀, of θ and of ΔP. All may have
    gone through any one linear filter.
    """
    angle_terms, power_terms = np.transpose(of_angle), np.transpose(of_power)

    def fitted(x: float) -> tuple[float, SwingEquation]:
        terms = angle_terms + x * power_terms
        two_h, damping = np.linalg.lstsq(terms, -power)[0]
        misfit = np.linalg.norm(terms @ [two_h, damping] + power) / (np.linalg.norm(power) + 1e-30)
        return float(misfit), SwingEquation(float(two_h / 2), float(damping), float(x))

    tried = np.geomspace(*REACTANCES, 60)
    for _ in range(3):
        fits = [fitted(x) for x in tried]
        n = fits.index(min(fits))
        tried = np.linspace(tried[max(n - 1, 0)], tried[min(n + 1, len(tried) - 1)], 11)
    misfit, swing = min(fits)
    if misfit > MISFIT or swing.reactance > 0.99 * REACTANCES[1]:
        return None
    return swing._replace(inertia_s=max(swing.inertia_s, 0.0))
