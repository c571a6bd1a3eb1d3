"""The exponential of a real matrix."""

import numpy as np

from c_kernels._native import ffi, lib
from c_kernels.arrays import Reals

LARGEST_FOR_THE_KERNEL = 96  # a larger matrix is quicker in the library of linear algebra
NEGLIGIBLE = 1e-60  # the products of smaller numbers become subnormal, which is slow


def exponential(matrix: Reals) -> Reals:
    if (size := len(matrix)) > LARGEST_FOR_THE_KERNEL:
        from scipy.linalg import expm

        return without_tiny_entries(np.asarray(expm(matrix)))
    padded = size + -size % 4
    given, result, _, _ = room = np.zeros((4, padded, padded))
    given[:size, :size] = matrix
    cells = ffi.from_buffer("double[]", room)
    lib.plant_matrix_exponential(cells, padded, cells + given.size, cells + 2 * given.size)
    result.ravel()[:: padded + 1] += 1
    return np.asarray(result[:size, :size])


def without_tiny_entries(matrix: Reals) -> Reals:
    """Clear them in place, where that is worth the time."""
    if len(matrix) > LARGEST_FOR_THE_KERNEL:
        matrix[np.abs(matrix) < NEGLIGIBLE] = 0
    return matrix
