"""A linearised loop as sparse equations, some of which are algebra. Time is per unit.

    mass x′ = A x + B u        y = C x + D u

Not all that has a mass is a state: Kirchhoff's law binds the currents of inductors that meet. So
all here works with K = (s mass − A)⁻¹ mass, which has an eigenvalue 1 / (s − λ) for each mode λ,
and 0 for all the rest.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from c_kernels.arrays import Reals
from plant.factors import Cells, Indices, cells_at, joined, solver_for

NO_STATE = 1e-8  # a mode that is faster than one over this counts as algebra
PREFERRED = 100.0  # by so much, in the choice of the states


class Pencil(NamedTuple):
    """`cells` has A, with further columns for the `inputs`, and further rows for the `outputs`."""

    mass: Reals
    cells: Cells
    inputs: int
    outputs: int

    def solver(self, s: complex) -> Callable[[Any], Any]:
        own = range(len(self.mass))
        matrix = self.cells.within(own, own).scaled(-1).plus_diagonal(s * self.mass)
        return solver_for(matrix, len(own))

    def state_space(self, preferred: int) -> tuple[Indices, Reals]:
        """Return the unknowns that are the states, and [[A, B], [C, D]] for those alone.

        Where there is a choice, the states are among the first so many unknowns.
        """
        size, stored = len(self.mass), np.flatnonzero(self.mass)
        own, ends = range(size), (size + self.outputs, size + self.inputs)
        sides = np.zeros((size, len(stored) + self.inputs), order="F")
        sides[stored, np.arange(len(stored))] = self.mass[stored]
        sides[:, len(stored) :] = self.cells.within(own, range(size, ends[1])).dense(
            size, self.inputs
        )
        solved = self.solver(1.0)(sides)
        k = solved[stored, : len(stored)]
        chosen, others = _independent(k, np.where(stored < preferred, PREFERRED, 1.0))
        inverse = np.linalg.inv(k[chosen] @ others)
        driven = solved[stored[chosen], len(stored) :]
        top = np.hstack([np.eye(len(chosen)) - inverse, inverse @ driven])
        if not self.outputs:
            return stored[chosen], top
        rows = range(size, ends[0])
        seen = self.cells.within(rows, own).sparse(self.outputs, size) @ solved
        c = seen[:, : len(stored)] @ others @ inverse
        d = self.cells.within(rows, range(size, ends[1])).dense(self.outputs, self.inputs)
        return stored[chosen], np.vstack(
            [top, np.hstack([c, d + seen[:, len(stored) :] - c @ driven])]
        )

    def with_euler_steps(self, held: Indices, step: float) -> "Pencil":
        """Return it with some states stepped by forward Euler, and without its ports.

        With z = (2 + λ step) / (2 − λ step), that is w′ = f for w = x + f step / 2.
        """
        unknowns, own = range(len(self.mass)), len(self.mass) + np.arange(len(held))
        mass = np.append(self.mass, self.mass[held])
        mass[held] = 0
        weights = np.multiply.outer([[1, -1], [-1, 1]], 2 / step * mass[own])
        pairs = np.array([held, own])
        added = cells_at(pairs[:, None], pairs[None], weights)
        return Pencil(mass, joined(self.cells.within(unknowns, unknowns), added), 0, 0)


def _independent(k: Reals, weights: Reals) -> tuple[Indices, Reals]:
    """Return as many rows as are independent, in order; and all rows as sums of those."""
    triangle, order = qr(k.T * weights, mode="r", pivoting=True)
    triangle = triangle / weights[order]
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > NO_STATE)
    sums = np.empty((len(k), rank))
    sums[order] = solve_triangular(triangle[:rank, :rank], triangle[:rank]).T
    chosen = np.argsort(order[:rank])
    return order[chosen].astype(np.intp), sums[:, chosen]
