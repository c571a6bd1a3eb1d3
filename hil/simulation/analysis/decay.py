"""A quick proof that every mode of a sampled loop decays: some power of its matrix shrinks all."""

import math

import numpy as np

from c_kernels._double import ffi, lib
from c_kernels.arrays import Reals

# A large matrix is squared in single precision, whose rounding is far below the error of the
# differences that gave it. Only a decay that is a hundred times that rounding then counts.
LEAST_DECAY, MOST_SQUARINGS = 1e-5, 16
MOST_STATES = 800  # with more, the eigenvalues take no longer
TINY = 1e-18  # the products of smaller numbers are subnormal, which is slow


def is_proven_to_decay(step: Reals) -> bool:
    """If not, only its eigenvalues can tell."""
    if len(step) <= lib.ANALYSIS_LARGEST_PROVEN:
        return bool(lib.analysis_proves_stable(ffi.from_buffer("double[]", step), len(step)))
    if len(step) > MOST_STATES:
        return False
    power, growth = step.astype(np.float32), 0.0
    for done in range(MOST_SQUARINGS):
        if not 0 < (norm := float(np.linalg.norm(power))) < math.inf:
            return False
        if (growth := growth + math.log(norm) / 2**done) < -LEAST_DECAY:
            return True
        power /= norm
        power *= np.abs(power) > TINY
        power = power @ power
    return False
