"""The harmonics, the distortion and the DC of a phase, each as an RMS value over the rated one."""

import math

import numpy as np
from pydantic import BaseModel, ConfigDict

from c_kernels.arrays import Reals
from hil.results.checks.distortion import fundamental
from hil.scenarios.checks import HIGHEST_ORDER

LEAST_CYCLES = 5
MOST_DRIFT = 0.02  # how far the frequency may move within the window, as a share of itself


class Spectrum(BaseModel):
    """`sizes[n]` is harmonic n, and `sizes[0]` the DC. The list ends below half the sample rate.

    `distortion` is all that is neither fundamental nor DC.
    """

    model_config = ConfigDict(frozen=True, defer_build=True)

    signal: str
    from_s: float
    to_s: float
    frequency_hz: float
    distortion: float
    sizes: list[float]

    def largest(self, orders: tuple[int, ...]) -> int | None:
        """Return the order of the largest of these harmonics, if all of them were measured."""
        return max(orders, key=self.sizes.__getitem__) if max(orders) < len(self.sizes) else None


def spectrum_of(
    signal: str, x: Reals, frequency_hz: Reals, from_s: float, rate_hz: float
) -> Spectrum | None:
    """`frequency_hz` is what the meter read at each sample of `x`.

    A harmonic takes in every line within half an order of it. So nothing is lost between two
    harmonics, or when the frequency drifts.
    """
    mean_hz = float(frequency_hz.mean())
    cycle = rate_hz / mean_hz if mean_hz > 0 else math.inf
    cycles = int(len(x) / cycle + 1e-3)
    if cycles < LEAST_CYCLES or _drift(frequency_hz, round(cycle)) > MOST_DRIFT * mean_hz:
        return None
    amplitude, rest = fundamental(x, cycle)
    whole = rest[-round(cycles * cycle) :]
    squares = np.abs(np.fft.rfft(whole) * 2 / len(whole)) ** 2
    orders = np.floor(np.arange(len(squares)) * cycle / len(whole) + 0.5).astype(int)
    highest = min(HIGHEST_ORDER, int(cycle / 2 - 0.5))
    harmonics = np.sqrt(np.bincount(orders, squares))[2 : highest + 1]
    return Spectrum(
        signal=signal,
        from_s=from_s,
        to_s=round(from_s + len(x) / rate_hz, 9),
        frequency_hz=mean_hz,
        distortion=math.sqrt(2) * float(rest.std()),
        sizes=[math.sqrt(2) * abs(_dc(x, cycle)), math.sqrt(np.mean(amplitude**2)), *harmonics],
    )


def _drift(frequency_hz: Reals, cycle: int) -> float:
    whole = frequency_hz[: len(frequency_hz) // cycle * cycle]
    return float(np.ptp(whole.reshape(-1, cycle).mean(axis=1)))


def _dc(x: Reals, cycle: float) -> float:
    """Return the mean of all one-cycle means, which leaves no fundamental though it drifts."""
    sums = np.concatenate([[0], np.cumsum(x)])
    starts = np.arange(int(len(x) - cycle) + 1)
    ends = np.interp(starts + cycle, np.arange(len(sums)), sums)
    return float(np.mean(ends - sums[starts]) / cycle)
