"""The LCL filter as a linear system, per axis of the stationary frame, in per-unit time."""

import numpy as np

from c_kernels.arrays import Complexes, Reals
from c_kernels.exponential import exponential
from controller.hardware import Filter


def lcl_matrix(f: Filter, line: complex = 0j) -> Reals:
    """Return the 3×5 matrix of (i, e, ig)' over (i, e, ig, u, v). `line` is r + jl.

    e is the voltage across the capacitor and r_c together, so e' = (i − ig) / c + r_c (i' − ig').
    """
    l_g, r_g = f.l_g + line.imag, f.r_g + line.real
    i = (-f.r_i / f.l_i, -1 / f.l_i, 0, 1 / f.l_i, 0)
    ig = (0, 1 / l_g, -r_g / l_g, 0, -1 / l_g)
    charging, r_c = (1 / f.c, 0, -1 / f.c, 0, 0), f.r_c
    return np.array([i, [x + r_c * (y - z) for x, y, z in zip(charging, i, ig, strict=True)], ig])


def lcl_transition(f: Filter, span: float, line: complex = 0j, omega: float = 1.0) -> Complexes:
    """Return the exact 5×5 step of (i, e, ig, u, v), with u held and v turning at `omega`."""
    a = np.zeros((6, 6))  # for one axis, with v's other axis last
    a[:3, :5], a[4, 5], a[5, 4] = lcl_matrix(f, line), -omega, omega
    real = exponential(a * span)
    step = real[:5, :5].astype(complex)
    step[:, 4] -= 1j * real[:5, 5]
    return step
