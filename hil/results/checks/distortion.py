"""Telling a wave's fundamental, which may drift, from all the rest."""

import math

import numpy as np
from numpy.polynomial import legendre

from c_kernels.arrays import Reals

BLOCK_CYCLES = 60
CYCLES_PER_DEGREE = 15  # so that the polynomials follow what lies within 3% of the frequency


def fundamental(x: Reals, samples_per_cycle: float) -> tuple[Reals, Reals]:
    """Return the fundamental's amplitude at each sample, and what is left without it and DC.

    In each block, the fundamental's amplitude and phase are polynomials in time. Their degree is
    so low that they follow a drift, but leave an interharmonic.
    """
    blocks = np.array_split(x, math.ceil(len(x) / samples_per_cycle / BLOCK_CYCLES))
    sizes, rests = zip(*(_fit(block, samples_per_cycle) for block in blocks), strict=True)
    return np.concatenate(sizes), np.concatenate(rests)


def _fit(x: Reals, samples_per_cycle: float) -> tuple[Reals, Reals]:
    degree = int(len(x) / samples_per_cycle / CYCLES_PER_DEGREE)
    time = np.linspace(-1, 1, len(x) + 2)[1:-1]
    terms = np.asarray(legendre.legvander(time, degree + 1).T, float)
    # Without the taper, the polynomials would take a bite of each interharmonic at the ends.
    taper = np.cos(math.pi / 2 * time)
    angle: Reals = math.tau / samples_per_cycle * np.arange(len(x), dtype=float)
    angle += _phase(x, angle, terms, round(samples_per_cycle))
    basis = np.vstack([terms[:-1] * np.cos(angle), terms * np.sin(angle), terms[:1]])
    weights = np.linalg.lstsq(basis * taper @ basis.T, basis @ (taper * x))[0]
    along, across = weights[: degree + 1] @ terms[:-1], weights[degree + 1 : -1] @ terms
    return np.sqrt(along**2 + across**2), x - weights @ basis


def _phase(x: Reals, angle: Reals, terms: Reals, cycle: int) -> Reals:
    """Return a smooth curve through the phase of each cycle."""
    count = len(x) // cycle
    turned = (x - x.mean()) * np.exp(-1j * angle)
    phasors = turned[: count * cycle].reshape(count, cycle).mean(axis=1)
    middles = terms[:, cycle // 2 :: cycle][:, :count]
    curve: Reals = np.linalg.lstsq(middles.T, np.unwrap(np.angle(phasors)))[0] @ terms
    return curve
