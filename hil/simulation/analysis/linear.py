"""A linearised loop: its eigenvalues, and which states take part in which mode."""

import math
import statistics
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from c_kernels.arrays import Complexes, Reals
from hil.core.signals import of_inverter
from hil.scenarios.events import SINE_KEYS
from plant.layout import LINE, LOAD

CUT_OFF = -260.0  # rad/s: a mode whose real part lies below this is fast
DEADBEAT = 1e-3  # a sampled mode that shrinks to less in one sample has no rate worth naming
UNIT_INPUTS, GRID_INPUTS = ("p_ref", "q_ref"), SINE_KEYS
UNIT_OUTPUTS = ("p", "q", "e_mag", "i_mag", "frequency_hz")


class Ports(NamedTuple):
    """How the inputs act on the states, and how both show in the outputs, in their own units."""

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    b: Reals
    c: Reals
    d: Reals

    @classmethod
    def of(cls, inverters: Sequence[str], whole: Reals, states: int, rated_hz: float) -> "Ports":
        """`whole` is [[A, B], [C, D]], with its angles in rad and its frequencies in per unit."""
        inputs = (*(of_inverter(x, key) for x in inverters for key in UNIT_INPUTS), *GRID_INPUTS)
        outputs = tuple(of_inverter(x, key) for x in inverters for key in UNIT_OUTPUTS)
        per_input = np.array([1.0] * (len(inputs) - 2) + [math.radians(1), 1 / rated_hz])
        sizes = np.tile([1, 1, 1, 1, rated_hz], len(inverters))[:, None]
        b, seen = whole[:states, states:] * per_input, whole[states:] * sizes
        return cls(inputs, outputs, b, seen[:, :states], seen[:, states:] * per_input)


@dataclass(frozen=True)
class Linear:
    """`matrix` gives dx/dt in 1/s, or, where there is a `sample_rate_hz`, x at the next sample."""

    states: tuple[str, ...]
    matrix: Reals
    operating_point: dict[str, float]
    sample_rate_hz: float | None = None
    passive: frozenset[str] = frozenset()  # the states of the network
    ports: Ports | None = None  # if they were asked for

    @cached_property
    def rates(self) -> Complexes:
        """All eigenvalues in rad/s, in no order."""
        return self._as_rates(np.linalg.eigvals(self.matrix))

    @cached_property
    def growth_rate(self) -> float:
        """The rate, in 1/s, at which the least stable mode grows."""
        return float(self.rates.real.max())

    @property
    def growing_mode(self) -> complex | None:
        """The least stable mode, unless that decays."""
        return complex(self.rates[self.rates.real.argmax()]) if self.growth_rate >= 0 else None

    def growth_rate_without(self, states: Collection[str]) -> float:
        """The same, leaving out the modes that lie mostly in these states."""
        rates, parts = self.modes
        own = [state in states for state in self.states]
        return float(rates.real[parts[own].sum(axis=0) < 0.5].max())

    @cached_property
    def modes(self) -> tuple[Complexes, Reals]:
        """The eigenvalues in rad/s, least stable first; and each state's share in each mode."""
        from scipy.linalg import eig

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
        # The two axes of a vector are slow or fast together.
        axes: dict[str, list[float]] = {}
        for state, share in zip(self.states, shares.tolist(), strict=True):
            axes.setdefault(variable(state), []).append(share)
        return {state: statistics.fmean(axes[variable(state)]) for state in self.states}

    def _as_rates(self, values: NDArray[Any]) -> Complexes:
        if self.sample_rate_hz is None:
            return values.astype(complex)
        return np.asarray(np.log(values.astype(complex) + 1e-300) * self.sample_rate_hz)


def variable(state: str) -> str:
    """Return the name of a state without its axis."""
    return state.removesuffix("_d").removesuffix("_q")


def spelt(state: str) -> str:
    """Return a state of `[line]` or `[load]` by the name that the user knows."""
    owner, _, quantity = state.rpartition(".")
    if owner in (LINE, LOAD):
        return f"{quantity[0].replace('v', 'e')}_{owner.strip('[]')}{quantity[1:]}"
    return state
