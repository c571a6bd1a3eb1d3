"""Numerical Jacobians, and Newton's method for small systems."""

from collections.abc import Callable

import numpy as np

from controller.lcl import Reals

Function = Callable[[Reals], Reals]


def jacobian(f: Function, x: Reals, step: float) -> Reals:
    """Return df/dx by central differences."""
    return np.array([f(x + dx) - f(x - dx) for dx in step * np.eye(len(x))]).T / (2 * step)


def find_root(f: Function, x: Reals, step: float, tolerance: float) -> Reals | None:
    """Return a root near `x`, to within `tolerance`, or None if the search stalls."""
    for _ in range(40):
        try:
            inverse = np.linalg.inv(jacobian(f, x, step))
        except np.linalg.LinAlgError:
            return None
        move = inverse @ f(x)
        size = np.abs(move).max()
        # Progress is measured by the next Newton step, which does not depend on the scale of f.
        for share in 0.5 ** np.arange(10):
            trial = x - share * move
            remaining = inverse @ f(trial)
            if np.abs(remaining).max() < tolerance:
                return np.asarray(trial - remaining)
            if np.abs(remaining).max() < size:
                x = trial
                break
        else:
            return None
    return None
