"""The kinds of array that the kernels, and every layer above them, work with."""

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
