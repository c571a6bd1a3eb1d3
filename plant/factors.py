"""Sparse linear systems: solved here, or laid out for the kernel's `plant_sparsity`."""

import heapq
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgetrf, dgetrs, zgetrf, zgetrs
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from c_kernels._native import ffi

MOST_DENSE = 100  # unknowns. Up to here, LAPACK is quicker
# A pivot leaves the diagonal if it is smaller than this, as that of a breaker's current is.
LEAST_PIVOT = 1e-5

Indices = NDArray[np.intp]


class Cells(NamedTuple):
    """A sparse matrix. Values in the same cell add up."""

    rows: Indices
    columns: Indices
    values: NDArray[Any]

    def plus_diagonal(self, values: NDArray[Any]) -> "Cells":
        places = np.arange(len(values))
        return joined(self, Cells(places, places, values))

    def scaled(self, factor: complex) -> "Cells":
        return self._replace(values=self.values * factor)

    def within(self, rows: range, columns: range) -> "Cells":
        """Return a block of it, counted from that block's corner."""
        inside = (self.rows >= rows.start) & (self.rows < rows.stop)
        inside &= (self.columns >= columns.start) & (self.columns < columns.stop)
        own = self.rows[inside] - rows.start, self.columns[inside] - columns.start
        return Cells(*own, self.values[inside])

    def sparse(self, rows: int, columns: int) -> Any:
        return csc_array((self.values, (self.rows, self.columns)), shape=(rows, columns))

    def dense(self, rows: int, columns: int) -> NDArray[Any]:
        matrix = np.zeros((rows, columns), self.values.dtype)
        np.add.at(matrix, (self.rows, self.columns), self.values)
        return matrix


def cells_at(rows: Any, columns: Any, values: Any) -> Cells:
    """The three are broadcast against each other."""
    zero = np.zeros(np.broadcast(rows, columns, values).shape, int)
    return Cells((rows + zero).ravel(), (columns + zero).ravel(), (values + zero).ravel())


def joined(*parts: Cells) -> Cells:
    return Cells(*map(np.concatenate, zip(*parts, strict=True)))


def solver_for(matrix: Cells, size: int) -> Callable[[NDArray[Any]], NDArray[Any]]:
    """Factor a square matrix. Raises LinAlgError if it is singular."""
    if size > MOST_DENSE:
        return _superlu(matrix, size, 1e-3).solve  # type: ignore[no-any-return]
    factor: Any = zgetrf if np.iscomplexobj(matrix.values) else dgetrf
    solve: Any = zgetrs if np.iscomplexobj(matrix.values) else dgetrs
    factors, pivots, singular = factor(matrix.dense(size, size))
    if singular:
        raise np.linalg.LinAlgError("The matrix is singular.")
    return lambda sides: solve(factors, pivots, sides)[0]


def _superlu(matrix: Cells, size: int, least_pivot: float) -> Any:
    try:
        return splu(
            matrix.sparse(size, size),
            "MMD_AT_PLUS_A",
            least_pivot,
            relax=1,
            panel_size=1,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None


class Sparsity:
    """The pivots of a matrix, and every cell of its factors. `fields` are the kernel's."""

    def __init__(self, matrix: Cells, size: int) -> None:
        factors = _superlu(matrix, size, LEAST_PIVOT)
        self._row_of, self._column_of, self._size = factors.perm_r, factors.perm_c, size
        lower, upper = _filled_in(self._row_of[matrix.rows], self._column_of[matrix.columns], size)
        by_row = [*lower, *([n] for n in range(size)), *upper]
        counts = np.array(list(map(len, by_row)))
        starts = np.concatenate([[0], counts.cumsum()])
        rows = np.tile(np.arange(size), 3).repeat(counts)
        columns = np.array([column for row in by_row for column in row])
        self._keys = rows * size + columns
        self.cells = len(rows)
        arrays = {
            "rows": rows,
            "columns": columns,
            "lower": starts[: size + 1],
            "upper": starts[2 * size :],
            "equations": np.argsort(self._row_of),
            "unknowns": np.argsort(self._column_of),
        }
        self.fields = {key: ffi.new("int[]", x.tolist()) for key, x in arrays.items()}
        self.fields |= {"size": size, "cells": self.cells}

    def cell_of(self, rows: Indices, columns: Indices) -> Indices:
        order = np.argsort(self._keys)
        keys = self._row_of[rows].astype(int) * self._size + self._column_of[columns]
        return np.asarray(order[self._keys[order].searchsorted(keys)])


def _filled_in(
    rows: Indices, columns: Indices, size: int
) -> tuple[list[list[int]], list[list[int]]]:
    """Return the columns of each row of L, and of U, in order."""
    given: list[set[int]] = [set() for _ in range(size)]
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        given[row].add(column)
    lower: list[list[int]] = []
    upper: list[list[int]] = []
    for row, known in enumerate(given):
        waiting = sorted(x for x in known if x < row)
        lower.append([])
        while waiting:
            lower[row].append(earlier := heapq.heappop(waiting))
            for column in set(upper[earlier]) - known:
                known.add(column)
                if column < row:
                    heapq.heappush(waiting, column)
        upper.append(sorted(x for x in known if x > row))
    return lower, upper
