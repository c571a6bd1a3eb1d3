"""The gains with which the firmware takes the switching ripple out of its samples."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from c_kernels.arrays import Reals
from controller.design import predictor_line
from controller.hardware import LEAST_PART, Filter
from controller.lcl import lcl_matrix
from controller.settings import Inverter

HARMONICS = np.arange(1, 201)
DUTIES = np.linspace(0.05, 0.95, 19)
USUAL_LINE = 0.05  # the reactance that a fit assumes. An error matters most on a strong grid


def ripple_gains(inverter: Inverter, f: Filter) -> dict[str, Any]:
    """Expand the exact periodic ripple of a lossless LCL filter in powers of the duty:

    ripple = l_g / (l_i + l_g) · (sin(a d) / sin(a) − d), with a = ω_resonance · period / 2.
    """
    l_g = f.l_g if f.l_g >= LEAST_PART else f.l_g + predictor_line(inverter)
    share, period = l_g / (f.l_i + l_g), inverter.step / inverter.periods_per_sample
    # Towards a = π the filter resonates at the switching frequency, and the series is no use.
    a = min(period / 2 / math.sqrt(f.l_i * share * f.c), 2.0)
    k3, k5 = -share * a**3 / 6 / math.sin(a), share * a**5 / 120 / math.sin(a)
    return {
        "k1": -k3 - k5,
        "k3": k3,
        "k5": k5,
        "newest": 1.5 - inverter.controller.delay_samples,
        "slope": f.c / inverter.step,
        "loss": f.c * f.r_i / f.l_i,
    }


def needs_a_fit(inverter: Inverter) -> bool:
    return bool(inverter.filter.r_c or inverter.periods_per_sample < 1)


def fitted_ripple_gains(inverter: Inverter) -> dict[str, Any]:
    """Return the `dvoc_fitted_ripple_gains`."""
    return {
        "fits": _fits(inverter.filter, inverter.step / inverter.periods_per_sample, inverter.step),
        "newest": 1.5 - inverter.controller.delay_samples,
        "on": 1,
        "alternates": int(inverter.periods_per_sample < 1),
    }


def in_the_samples(f: Filter, period: float, line: complex) -> tuple[Reals, Reals]:
    """Return the ripple of i, e and ig at each of DUTIES, and its part that d/dt acts on.

    H(s) is a state's response to the bridge. A centred pulse of duty d, less its mean, has the
    spectrum P = (sin(θ d) − d sin θ) / θ at θ = ω period / 2. Midway between two pulses, with a sum
    over the harmonics θ = n π:

    ripple = Σ 2 (−1)ⁿ (Re H · P + d/dt (Re H′ · P + Im H · dP/dω))
    """
    rates, theta, d = lcl_matrix(f, line), np.pi * HARMONICS, DUTIES[:, None]
    resolvent = np.linalg.inv(2j * theta[:, None, None] / period * np.eye(3) - rates[:, :3])
    response = resolvent @ rates[:, 3]
    by_s = -np.einsum("nrc,nc->nr", resolvent, response)
    weights, pulse = 2 * np.cos(theta), np.sin(theta * d) / theta
    by_omega = period / 2 * (d * np.cos(theta * d) - d * np.cos(theta) - pulse) / theta
    changing = weights * pulse @ by_s.real + weights * by_omega @ response.imag
    return weights * pulse @ response.real, changing


@lru_cache(maxsize=64)
def _fits(f: Filter, period: float, step: float) -> list[list[float]]:
    """Return a row of gains for each of i, e and ig."""
    (steady, changing), d = in_the_samples(f, period, 1j * USUAL_LINE), DUTIES[:, None]
    terms = d * (1 - d) * np.vander(DUTIES - 0.5, 4, increasing=True)
    slopes = np.linalg.lstsq(d - d**3, changing, rcond=None)[0] / step
    # With two samples in a period, each pulse has two duties, and that series does not hold.
    gains = np.vstack([np.linalg.lstsq(terms, steady, rcond=None)[0], slopes * (period <= step)])
    return list(gains.T.tolist())
