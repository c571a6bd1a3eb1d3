"""Measurements on a sampled signal. Each gives None where the signal does not allow it."""

import math
from dataclasses import dataclass

import numpy as np

from controller.lcl import Reals

LEAST_STEP = 1e-3  # a smaller change is no step to measure against


@dataclass(frozen=True)
class Wave:
    """The samples of a window, and the signal's mean over the cycle before it."""

    x: Reals
    before: float
    rate_hz: float

    @property
    def tail(self) -> Reals:
        """The last tenth of the window, or its last second if that is shorter."""
        return self.x[-max(1, min(len(self.x) // 10, round(self.rate_hz))) :]

    @property
    def final(self) -> float:
        return float(self.tail.mean())


def change(wave: Wave) -> float:
    """Return the largest departure from the value before, with its sign."""
    departure = wave.x - wave.before
    return float(departure[np.abs(departure).argmax()])


def response_time(wave: Wave, share: float, of_peak: bool) -> float | None:
    step = change(wave) if of_peak else wave.final - wave.before
    if abs(step) < LEAST_STEP:
        return None
    reached = np.flatnonzero((wave.x - wave.before) / step >= share)
    return float(reached[0] / wave.rate_hz) if len(reached) else None


def settling_time(wave: Wave, band: float) -> float | None:
    """Return when the signal last left the band around its final value.

    A steady drift would also enter that band near the end, so the signal must then stay within it
    for a third of the window.
    """
    outside = np.flatnonzero(np.abs(wave.x - wave.final) > band)
    samples = outside[-1] + 1 if len(outside) else 0
    return float(samples / wave.rate_hz) if samples <= len(wave.x) * 2 / 3 else None


def overshoot(wave: Wave) -> float | None:
    step = wave.final - wave.before
    return float(((wave.x - wave.final) / step).max()) if abs(step) >= LEAST_STEP else None


def damping(wave: Wave, floor: float) -> float:
    """Return the damping ratio, by the logarithmic decrement of the swings about the final value.

    Swings count from the largest to the last one above `floor`. With no second swing it is 1.
    """
    error = wave.x - wave.final
    error = error[np.abs(error).argmax() :]
    large = error[np.abs(error) > floor]
    turns = np.flatnonzero(np.diff(np.sign(large))) + 1
    if not len(turns):
        return 1.0
    peaks = np.maximum.reduceat(np.abs(large), [0, *turns])
    # The later half tells of the mode that lasts, whatever the first blow was.
    later = peaks[(len(peaks) - 1) // 2 :]
    decrement = min(math.log(x[0] / x[-1]) / (len(x) - 1) for x in (peaks, later))
    return decrement / math.hypot(math.pi, decrement)


def time_outside(wave: Wave, low: float, high: float) -> float:
    """Return the longest unbroken spell outside a band."""
    edges = np.flatnonzero(np.diff((wave.x < low) | (wave.x > high), prepend=False, append=False))
    return float((edges[1::2] - edges[::2]).max(initial=0) / wave.rate_hz)


def distortion(wave: Wave, frequency_hz: float) -> float | None:
    """Return the RMS of all that is neither fundamental nor DC, over that of the fundamental."""
    angle = math.tau * frequency_hz / wave.rate_hz * np.arange(len(wave.x))
    if angle[-1] < 2 * math.tau:
        return None
    basis = np.column_stack([np.cos(angle), np.sin(angle), np.ones_like(angle)])
    weights = np.linalg.lstsq(basis, wave.x)[0]
    fundamental = math.hypot(weights[0], weights[1]) / math.sqrt(2)
    rest = float(np.std(wave.x - basis @ weights))
    return rest / fundamental if fundamental >= LEAST_STEP else None


def droop(power: Wave, frequency: Wave, nominal_hz: float) -> float | None:
    """Return how far the frequency fell for each per unit that the power rose, once at rest."""
    rise = power.final - power.before
    quarters = [x.mean() for x in np.array_split(power.tail, min(4, len(power.tail)))]
    if abs(rise) < max(10 * LEAST_STEP, 20 * np.ptp(quarters)):
        return None
    return (frequency.before - frequency.final) / nominal_hz / rise
