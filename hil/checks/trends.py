"""The straight line through a signal, and where the signal is still heading."""

import numpy as np

from controller.lcl import Reals


def slope(x: Reals) -> float:
    """Return the change in each sample, by least squares."""
    if len(x) < 2:
        return 0.0
    centred = np.arange(len(x)) - (len(x) - 1) / 2
    return float((centred * x).sum() * 12 / (len(x) ** 3 - len(x)))


def trend(x: Reals, count: int | None = None) -> Reals:
    """Return the line through the samples, or the last `count` samples of that line."""
    return x.mean() + slope(x) * (np.arange(-(count or len(x)), 0) + (len(x) + 1) / 2)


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
