"""What the loop is asked to monitor for the checks, and what it then saw."""

import math
from typing import NamedTuple

import numpy as np

from c_kernels.arrays import Reals


class Window(NamedTuple):
    """One signal over some samples. If it is `kept`, every sample is stored."""

    signal: str
    samples: range
    kept: bool = False


class Seen(NamedTuple):
    """`whole` says that every sample came, and was a number. `kept` has NaN for the others."""

    whole: bool
    low: float
    low_at: int
    high: float
    high_at: int
    kept: Reals


UNSEEN = Seen(False, math.inf, 0, -math.inf, 0, np.empty(0))
