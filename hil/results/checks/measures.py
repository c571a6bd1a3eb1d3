"""Measurements on a sampled signal. Each gives None where the signal does not allow it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from c_kernels.arrays import Reals
from hil.results.checks.damping import damping_ratio
from hil.results.checks.distortion import fundamental
from hil.results.checks.trends import drift_to_come

LEAST_STEP = 1e-3  # a smaller change is no step to measure against
RIPPLE_ORDERS = (1, 2, 6)  # in a power: from offsets, from unequal gains, and from dead time
AT_REST = 0.05  # the share of a step by which the signal may still move


@dataclass(frozen=True)
class Wave:
    """The samples of a window, and the signal's mean over the cycle before it.

    `earlier` has the samples that lead up to the window, and `cycle` counts those of one cycle.
    """

    x: Reals
    before: float
    rate_hz: float
    earlier: Reals = field(default_factory=lambda: np.empty(0))
    cycle: int = 1

    @property
    def tail(self) -> Reals:
        return self.x[-tail_length(len(self.x), self.rate_hz) :]

    @property
    def final(self) -> float:
        return float(self.tail.mean())


def tail_length(count: int, rate_hz: float) -> int:
    """Count the last tenth of a window, or its last second if that is shorter."""
    return max(1, min(count // 10, round(rate_hz)))


def means_of_parts(x: Reals, count: int) -> Reals:
    """Return the mean over each of so many parts, which are equal to within a sample."""
    edges = np.arange(count + 1) * len(x) // count
    means: Reals = np.add.reduceat(x, edges[:-1]) / np.diff(edges)
    return means


def deviation(wave: Wave, expected: Sequence[float]) -> float | None:
    """Return how far the mean over any part of the window is from the one that is expected."""
    if len(wave.x) < len(expected):
        return None
    return float(np.abs(means_of_parts(wave.x, len(expected)) - expected).max())


def change(wave: Wave) -> float:
    """Return the largest departure from the value before, with its sign."""
    return max(departures(wave), key=abs)


def departures(wave: Wave) -> tuple[float, float]:
    """Return the lowest and the highest departure from the value before."""
    return float(wave.x.min() - wave.before), float(wave.x.max() - wave.before)


def _finished_step(wave: Wave) -> float | None:
    """Return the net change, if it is a step and the signal has come to rest after it."""
    step = wave.final - wave.before
    band = AT_REST * abs(step)
    return step if abs(step) >= LEAST_STEP and drift_to_come(wave.x, band) <= band else None


def without_ripple(wave: Wave, hz: float) -> Wave:
    """Return it less the harmonics of `hz` that it had in the cycle before, as if they went on."""
    earlier = wave.earlier[-wave.cycle :]
    if len(earlier) < wave.cycle:
        return wave
    angles = math.tau * hz / wave.rate_hz * np.arange(-wave.cycle, len(wave.x))
    turns = np.outer(angles, RIPPLE_ORDERS)
    terms = np.hstack([np.cos(turns), np.sin(turns)])
    sizes = np.linalg.lstsq(terms[: wave.cycle], earlier - wave.before)[0]
    return replace(wave, x=wave.x - terms[wave.cycle :] @ sizes)


def response_time(wave: Wave, share: float, of_peak: bool) -> float | None:
    step = change(wave) if of_peak else _finished_step(wave)
    if step is None or abs(step) < LEAST_STEP:
        return None
    shares = (wave.x - wave.before) / step
    if not len(reached := np.flatnonzero(shares >= share)):
        return None
    if not (first := int(reached[0])):
        return 0.0
    # It passed that share between two samples.
    early = (shares[first] - share) / (shares[first] - shares[first - 1])
    return float((first - early) / wave.rate_hz)


def settling_time(wave: Wave, band: float) -> float | None:
    """Return when the signal last left the band around its final value.

    A drift would also enter that band near the end. So the signal must then stay within it for a
    third of the window, and must not be on its way out.
    """
    outside = np.flatnonzero(np.abs(wave.x - wave.final) > band)
    samples = outside[-1] + 1 if len(outside) else 0
    if samples > len(wave.x) * 2 / 3 or drift_to_come(wave.x, band) > band:
        return None
    return float(samples / wave.rate_hz)


def overshoot(wave: Wave) -> float | None:
    step = _finished_step(wave)
    return None if step is None else float(((wave.x - wave.final) / step).max())


def damping(wave: Wave, floor: float) -> float | None:
    """Return the damping ratio of the swings above `floor`. It is negative if they grow."""
    return damping_ratio(wave.x, floor)


def excess(waves: list[Wave], low: float, high: float) -> Wave:
    """Return how far the worst of some signals lies outside a band. It is negative inside."""
    distances = [np.maximum(low - wave.x, wave.x - high) for wave in waves]
    return replace(waves[0], x=np.max(distances, axis=0))


def total_time_outside(excess: Wave) -> float:
    return np.count_nonzero(excess.x > 0) / excess.rate_hz


def time_outside(excess: Wave) -> float:
    """Return the longest spell outside a band. Only a whole cycle inside the band ends a spell."""
    outside = np.flatnonzero(excess.x > 0)
    if not len(outside):
        return 0.0
    breaks = np.flatnonzero(np.diff(outside) > excess.cycle)
    firsts, lasts = outside[np.append(0, breaks + 1)], outside[np.append(breaks, -1)]
    return float((lasts - firsts + 1).max() / excess.rate_hz)


def distortion(wave: Wave, frequency_hz: float) -> float | None:
    """Return the RMS of all that is neither fundamental nor DC, over that of the fundamental.

    The fundamental is followed from about `frequency_hz`.
    """
    if not 2 * wave.rate_hz / len(wave.x) < frequency_hz < wave.rate_hz / 2:
        return None
    amplitude, rest = fundamental(wave.x, wave.rate_hz / frequency_hz)
    size = math.sqrt(np.mean(amplitude**2) / 2)
    return float(rest.std() / size) if size >= LEAST_STEP else None


def droop(power: Wave, frequency: Wave, nominal_hz: float) -> float | None:
    """Return how far the frequency fell for each per unit that the power rose, between rests."""
    rise, fall = power.final - power.before, frequency.before - frequency.final
    if abs(rise) < 10 * LEAST_STEP or _unrest(power) > AT_REST * abs(rise):
        return None
    # A frequency that does not move at all is held to the fall of a very small droop.
    if _unrest(frequency) > AT_REST * max(abs(fall), LEAST_STEP * nominal_hz * abs(rise)):
        return None
    return fall / nominal_hz / rise


def _unrest(wave: Wave) -> float:
    """Return how far the signal moves in the window's tail, or in as long before the window."""
    before = [*_quarters(wave.earlier[-len(wave.tail) :]), wave.before]
    return float(max(np.ptp(_quarters(wave.tail)), np.ptp(before)))


def _quarters(x: Reals) -> list[float]:
    return [part.mean() for part in np.array_split(x, 4) if len(part)]
