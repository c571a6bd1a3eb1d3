"""Which columns of a matrix are new, and how those make up the others.

The matrices here follow from a circuit's wiring, so their entries are 0 or near 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from c_kernels.arrays import Reals

ROUNDING = 1e-9  # a column that has less than this of its own is not new
NOTHING = 1e-13


class Span(NamedTuple):
    """A column is `new` if those before it cannot give it. Sums of those give every column."""

    new: NDArray[np.bool_]
    sums: Reals  # [new column][any column]


def span_of(matrix: Reals, least: float = ROUNDING) -> Span:
    """Gauss and Jordan's elimination. It keeps the zeros that a rotation would fill in."""
    rows, new, pivots = matrix.copy(), np.zeros(matrix.shape[1], bool), []
    free = np.ones(len(rows))
    for n, column in enumerate(rows.T if len(rows) else ()):
        sizes = np.abs(column)
        best = (usable := sizes * free).argmax()
        if usable[best] <= least:
            column *= 1 - free
            continue
        new[n], free[best], sizes[best] = True, 0, 0
        pivots.append(best)
        pivot = rows[best, n:]
        pivot /= column[best]
        if len(others := (sizes > NOTHING).nonzero()[0]):
            rows[others, n:] -= column[others, None] * pivot
    sums = rows[pivots]
    sums[np.abs(sums) <= NOTHING] = 0
    return Span(new, sums)


def directions(matrix: Reals) -> tuple[Reals, Reals]:
    """Return orthonormal columns for what a small matrix sees, and for what it does not."""
    _, sizes, rows = np.linalg.svd(matrix)
    rank = np.count_nonzero(sizes > ROUNDING)
    return rows[:rank].T, rows[rank:].T


def orthonormal(columns: Reals) -> Reals:
    """Return such columns for the span of some independent ones."""
    return np.asarray(np.linalg.qr(columns)[0])
