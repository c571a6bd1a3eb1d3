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

from c_kernels.arrays import Complexes, Reals
from plant.factors import Cells, Indices, solver_for

NO_STATE = 1e-8  # a mode that is faster than one over this counts as algebra
PREFERRED = 100.0  # by so much, in the choice of the states
MOST_STEPS, SHRUNK, GROWN = 400, 1e-7, 1e7  # of the search for a growing mode
RITZ_VALUES, POLISHING_STEPS = 30, 12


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

    def growing_mode(self, watched: Indices, s: float) -> complex | None:
        """Return a mode that grows, if there is one, in a time that is in proportion to the size.

        The trapezoidal rule, with steps of 2 / s, keeps just those modes growing that grow. It is
        given a random state, and sees best the modes that are not far faster than s. All decay if
        the `watched` unknowns die away. Else Arnoldi's method finds the modes that are left.
        """
        solve, stored = self.solver(s), self.mass > 0

        def step(x: Reals) -> Reals:
            return np.asarray(2 * s * solve(self.mass * x) * stored - x)

        x = s * solve(self.mass * np.random.default_rng(0).normal(size=len(stored))) * stored
        for _ in range(MOST_STEPS):
            if (left := np.abs((x := step(x))[watched]).max()) < SHRUNK:
                return None
            if left > GROWN:
                break
        factors, vectors = _ritz_pairs(step, x)
        # The algebra has the factor −1, which rounding can put on either side of the circle.
        sizes = np.where(np.abs(factors + 1) > 2 * s * NO_STATE, np.abs(factors), 0)
        if sizes.max() <= 1:
            return None
        factor, vector = complex(factors[sizes.argmax()]), vectors[sizes.argmax()]
        mode = s * (factor - 1) / (factor + 1)
        mode = mode if left > GROWN else self._polished(mode, vector)
        return mode if mode.real > 0 and abs(mode) < 1 / NO_STATE else None

    def _polished(self, mode: complex, vector: Complexes) -> complex:
        """A Ritz value may lie outside the modes. Inverse iteration leads to a true one."""
        shift = complex(mode) + 1e-9
        solve = self.solver(shift)
        for _ in range(POLISHING_STEPS):
            before = vector / np.linalg.norm(vector)
            vector = solve(self.mass * before) * (self.mass > 0)
        return complex(shift - 1 / np.vdot(before, vector))


def _independent(k: Reals, weights: Reals) -> tuple[Indices, Reals]:
    """Return as many rows as are independent, in order; and all rows as sums of those."""
    triangle, order = qr(k.T * weights, mode="r", pivoting=True)
    triangle = triangle / weights[order]
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > NO_STATE)
    sums = np.empty((len(k), rank))
    sums[order] = solve_triangular(triangle[:rank, :rank], triangle[:rank]).T
    chosen = np.argsort(order[:rank])
    return order[chosen].astype(np.intp), sums[:, chosen]


def _ritz_pairs(step: Callable[[Reals], Reals], x: Reals) -> tuple[Complexes, Complexes]:
    basis, hessenberg = (
        np.zeros((RITZ_VALUES + 1, len(x))),
        np.zeros((RITZ_VALUES + 1, RITZ_VALUES)),
    )
    basis[0] = x / np.linalg.norm(x)
    for n in range(RITZ_VALUES):
        x = step(basis[n])
        for _ in range(2):
            hessenberg[: n + 1, n] += (along := basis[: n + 1] @ x)
            x = x - along @ basis[: n + 1]
        hessenberg[n + 1, n] = np.linalg.norm(x)
        basis[n + 1] = x / (hessenberg[n + 1, n] or 1)
    factors, vectors = np.linalg.eig(hessenberg[:-1])
    return factors.astype(complex), np.asarray(vectors.T @ basis[:-1], complex)
