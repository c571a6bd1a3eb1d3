"""The kinds of array that the kernels, and every layer above them, work with."""

import numpy as np
from numpy.typing import NDArray

from c_kernels._native import ffi

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

# For large memory that the kernel writes before it reads it.
uncleared = ffi.new_allocator(should_clear_after_alloc=False)
