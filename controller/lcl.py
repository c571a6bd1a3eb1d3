"""The LCL filter as a linear system, per axis of the stationary frame, in per-unit time."""

import threading
from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm
from threadpoolctl import ThreadpoolController

from c_kernels.arrays import Complexes, Reals
from controller.hardware import Filter

_BLAS, _BLAS_LOCK = ThreadpoolController(), threading.Lock()
_SINGLE = all(library["num_threads"] == 1 for library in _BLAS.info())


def _one_thread() -> ExitStack:
    """BLAS's threads gain nothing here, and then spin for a while on cores that the loop needs."""
    stack = ExitStack()
    if not _SINGLE:
        stack.enter_context(_BLAS_LOCK)
        stack.enter_context(_BLAS.limit(limits=1))
    return stack


def exponential(matrices: NDArray[Any]) -> NDArray[Any]:
    """Return the matrix exponential, without waking BLAS's threads."""
    with _one_thread():
        return np.asarray(expm(matrices))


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
    a = np.zeros((5, 5), complex)
    a[:3] = lcl_matrix(f, line)
    a[4, 4] = 1j * omega
    return exponential(a * span)
