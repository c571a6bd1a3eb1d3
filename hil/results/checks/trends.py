"""A signal's trend: the straight line through it, where it turns, and where it is heading."""

import numpy as np
from numpy.typing import NDArray

from c_kernels._native import ffi, lib
from c_kernels.arrays import Reals

FIT_POINTS = 300
RATES = np.geomspace(2, 100, 16)  # of a transient: its time constants in the window


def slope(x: Reals) -> float:
    """Return the change in each sample, by least squares."""
    if len(x) < 2:
        return 0.0
    centred = np.arange(len(x)) - (len(x) - 1) / 2
    return float((centred * x).sum() * 12 / (len(x) ** 3 - len(x)))


def trend(x: Reals, count: int | None = None) -> Reals:
    """Return the line through the samples, or the last `count` samples of that line."""
    return float(x.mean()) + slope(x) * (np.arange(-(count or len(x)), 0) + (len(x) + 1) / 2)


def transient(x: Reals) -> Reals:
    """Return the exponential approach to a straight line that fits best."""
    time, stride = np.linspace(0, 1, len(x)), len(x) // FIT_POINTS + 1

    def basis(rate: float, time: Reals) -> Reals:
        return np.array([np.exp(-rate * time), time, np.ones_like(time)])

    def fit(rate: float) -> tuple[float, float, Reals]:
        terms = basis(rate, time[::stride])
        weights = np.asarray(np.linalg.lstsq(terms.T, x[::stride])[0], float)
        return float(np.std(x[::stride] - weights @ terms)), rate, weights

    _, rate, weights = min(map(fit, RATES), key=lambda found: found[0])
    return weights @ basis(rate, time)


def turning_points(x: Reals, least: float) -> NDArray[np.int64]:
    """Return where the signal turns, with a travel of over `least` before and after."""
    x, turns = np.ascontiguousarray(x, float), np.empty(len(x), np.int64)
    given, found = ffi.from_buffer("double[]", x), ffi.from_buffer("int64_t[]", turns)
    return turns[: lib.loop_turns(given, len(x), least, found)]


def drift_to_come(x: Reals, band: float) -> float:
    """Return how much further the signal would move, in twice the window's length.

    It goes on as in the last third, and slows down only as much as it has been seen to. A swing
    within `band` of the end is no drift, so the slope must also hold over all that lies within it.
    """
    if not (sixth := len(x) // 6):
        return 0.0
    third, tenth = 2 * sixth, max(len(x) // 10, 2)
    outside = np.flatnonzero(np.abs(x - x[-tenth:].mean()) > band)
    within = min(outside[-1] + 1, len(x) - third) if len(outside) else 0
    rate = min(abs(slope(x[-third:])), abs(slope(x[within:])), np.ptp(x[-tenth:]) / (tenth - 1))
    slowing = max(_slowing(x, third), _slowing(x, sixth) ** 2)
    return float(rate * third * sum(slowing**n for n in range(1, 7)))


def _slowing(x: Reals, count: int) -> float:
    """Return the travel of the last samples, as a share of the travel of as many before them."""
    earlier, later = np.ptp(x[-2 * count : -count]), np.ptp(x[-count:])
    return float(later / earlier) if later < earlier else 1.0
