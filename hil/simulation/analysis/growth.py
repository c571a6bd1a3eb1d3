"""The search for a growing mode of a large pencil, in a time that is in proportion to its size.

The trapezoidal rule keeps just those modes growing that grow. It is given a random state, and all
modes decay if the oscillators die away. Else Arnoldi's method guesses the modes that are left.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from c_kernels.arrays import Complexes, Reals
from hil.simulation.analysis.pencil import NO_STATE, Pencil
from plant.factors import Indices

MOST_STEPS, SHRUNK, GROWN = 400, 1e-7, 1e7
RITZ_VALUES, MOST_SHIFTS = 30, 3
SUSPECT = 1e-3  # a guess that decays more slowly may hide a mode that grows
BESIDE = 1e-5  # a shift lies so far from its guess
FARTHEST = 100  # from a shift, over the nearest mode. Beyond lies the algebra's rounding
CONVERGED = 1e-10  # the residual of a Ritz value, over its size


def growing_mode(pencil: Pencil, watched: Indices, s: float) -> complex | None:
    """Return the fastest growing one that it finds. It sees best those not far faster than s."""
    inverse = _inverse(pencil, s)

    def step(x: Reals) -> Reals:
        return np.asarray(2 * s * inverse(x) - x)

    x = s * inverse(np.random.default_rng(0).normal(size=len(pencil.mass)))
    for _ in range(MOST_STEPS):
        if (left := np.abs((x := step(x))[watched]).max()) < SHRUNK:
            return None
        if left > GROWN:
            break
    # The algebra has the factor −1, which rounding can put on either side of the circle.
    guesses = [
        (s * (factor - 1) / (factor + 1), vector)
        for factor, _, vector in _ritz_pairs(step, x)
        if factor.imag >= 0 and abs(factor + 1) > 2 * s * NO_STATE
    ]
    modes = [x for y in guesses if y[0].real > -SUSPECT for x in _growing_near(pencil, *y)]
    if left > GROWN and not modes:
        return next((guess for guess, _ in guesses if guess.real > 0), None)
    return max(modes, key=lambda x: x.real, default=None)


def _inverse(pencil: Pencil, shift: complex) -> Callable[[Any], Any]:
    """Return the product with its K, for what has a mass."""
    solve, stored = pencil.solver(shift), pencil.mass > 0
    return lambda x: solve(pencil.mass * x) * stored


def _growing_near(pencil: Pencil, guess: complex, vector: Complexes) -> list[complex]:
    """A guess may be no mode, or stand for a cluster. The inverse there tells which."""
    for _ in range(MOST_SHIFTS):
        shift = complex(abs(guess.real) + BESIDE, guess.imag)
        pairs = _ritz_pairs(_inverse(pencil, shift), vector)
        least = max(abs(x.value) for x in pairs) / FARTHEST
        growing = [x for x in pairs if abs(x.value) > least and (shift - 1 / x.value).real > 0]
        sure = [shift - 1 / x.value for x in growing if x.residual < CONVERGED * abs(x.value)]
        if sure or not growing:
            return [mode for mode in sure if abs(mode) < 1 / NO_STATE]
        nearest = max(growing, key=lambda x: abs(x.value))
        guess, vector = shift - 1 / nearest.value, nearest.vector
    return []


class Ritz(NamedTuple):
    value: complex
    residual: float
    vector: Complexes


def _ritz_pairs(step: Callable[[Any], Any], x: Reals | Complexes) -> list[Ritz]:
    """The most accurate come first."""
    basis = np.zeros((RITZ_VALUES + 1, len(x)), x.dtype)
    hessenberg = np.zeros((RITZ_VALUES + 1, RITZ_VALUES), x.dtype)
    basis[0] = x / np.linalg.norm(x)
    for n in range(RITZ_VALUES):
        x = step(basis[n])
        for _ in range(2):
            hessenberg[: n + 1, n] += (along := (basis[: n + 1] @ x.conj()).conj())
            x = x - along @ basis[: n + 1]
        hessenberg[n + 1, n] = np.linalg.norm(x)
        if abs(hessenberg[n + 1, n]) <= CONVERGED * np.abs(hessenberg[:, n]).max() / 10:
            break  # only rounding is left
        basis[n + 1] = x / hessenberg[n + 1, n]
    values, vectors = np.linalg.eig(hessenberg[: n + 1, : n + 1])
    residuals = np.abs(hessenberg[n + 1, n] * vectors[-1])
    whole = np.asarray(vectors.T @ basis[: n + 1], complex)
    return [Ritz(complex(values[n]), residuals[n], whole[n]) for n in residuals.argsort()]
