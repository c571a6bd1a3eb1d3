"""A linearised loop: its eigenvalues, and which states take part in which mode."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eig

from c_kernels.arrays import Complexes, Reals

CUT_OFF = -260.0  # rad/s: a mode whose real part lies below this is fast
DEADBEAT = 1e-3  # a sampled mode that shrinks to less in one sample has no rate worth naming


@dataclass(frozen=True)
class Linear:
    """`matrix` gives dx/dt in 1/s, or, where there is a `sample_rate_hz`, x at the next sample."""

    states: tuple[str, ...]
    matrix: Reals
    operating_point: dict[str, float]
    sample_rate_hz: float | None = None
    passive: frozenset[str] = frozenset()  # the states of the network

    @cached_property
    def rates(self) -> Complexes:
        """All eigenvalues in rad/s, in no order."""
        return self._as_rates(np.linalg.eigvals(self.matrix))

    @cached_property
    def growth_rate(self) -> float:
        """The rate, in 1/s, at which the least stable mode grows."""
        return float(self.rates.real.max())

    def growth_rate_without(self, states: Collection[str]) -> float:
        """The same, leaving out the modes that lie mostly in these states."""
        rates, parts = self.modes
        own = [state in states for state in self.states]
        return float(rates.real[parts[own].sum(axis=0) < 0.5].max())

    @cached_property
    def modes(self) -> tuple[Complexes, Reals]:
        """The eigenvalues in rad/s, least stable first; and each state's share in each mode."""
        values, left, right = cast(tuple[Complexes, ...], eig(self.matrix, left=True))
        kept = np.abs(values) > (DEADBEAT if self.sample_rate_hz else -1)
        rates, parts = self._as_rates(values[kept]), np.abs(left * right)[:, kept]
        order = np.lexsort((-rates.imag, -rates.real))
        return rates[order], (parts / parts.sum(axis=0))[:, order]

    @property
    def slow_shares(self) -> dict[str, float]:
        """For each state, the part of its participation that lies in slow modes."""
        rates, parts = self.modes
        shares = parts[:, rates.real >= CUT_OFF].sum(axis=1) / np.maximum(parts.sum(axis=1), 1e-9)
        by_state = dict(zip(self.states, shares.tolist(), strict=True))
        # The two axes of a vector are slow or fast together.
        return {
            state: float(
                np.mean([x for s, x in by_state.items() if variable(s) == variable(state)])
            )
            for state in self.states
        }

    def _as_rates(self, values: NDArray[Any]) -> Complexes:
        if self.sample_rate_hz is None:
            return values.astype(complex)
        return np.asarray(np.log(values.astype(complex) + 1e-300) * self.sample_rate_hz)


def variable(state: str) -> str:
    """Return the name of a state without its axis."""
    return state.removesuffix("_d").removesuffix("_q")


def jacobian(f: Callable[[Reals], Reals], x: Reals, step: float) -> Reals:
    """Return df/dx by central differences."""
    return np.array([f(x + dx) - f(x - dx) for dx in step * np.eye(len(x))]).T / (2 * step)
