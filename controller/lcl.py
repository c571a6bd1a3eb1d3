"""The LCL filter as a linear system, per axis of the stationary frame, in per-unit time."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from controller.settings import Filter

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]


def lcl_matrix(f: Filter, line: complex = 0j) -> Reals:
    """Return the 3×5 matrix of (i, e, ig)' over (i, e, ig, u, v). `line` is r + jl."""
    l_g, r_g = f.l_g + line.imag, f.r_g + line.real
    return np.array(
        [
            [-f.r_i / f.l_i, -1 / f.l_i, 0, 1 / f.l_i, 0],
            [1 / f.c, 0, -1 / f.c, 0, 0],
            [0, 1 / l_g, -r_g / l_g, 0, -1 / l_g],
        ]
    )


def lcl_transition(f: Filter, span: float, line: complex = 0j, omega: float = 1.0) -> Complexes:
    """Return the exact 5×5 step of (i, e, ig, u, v), with u held and v turning at `omega`."""
    a = np.zeros((5, 5), complex)
    a[:3] = lcl_matrix(f, line)
    a[4, 4] = 1j * omega
    return np.asarray(expm(a * span), complex)
