"""The damped modes that a signal is the sum of, by the matrix pencil method."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from c_kernels.arrays import Complexes, Reals

POINTS, LEAST_POINTS = 120, 30
MOST_MODES = 8  # a level and a drift count as one each, and an oscillation as two
STAYS = 0.03  # of its exponent. A true mode moves less than this when more modes are fitted


def fit_modes(x: Reals, tolerance: float) -> list[tuple[complex, Reals]] | None:
    """Return the fewest modes that come within `tolerance` everywhere, or None if none do.

    Each oscillation among them is given as its exponent over the whole of `x`, and its wave. One
    that only helps to fit a corner moves when more modes are fitted, and is left out.
    """
    if len(x) < LEAST_POINTS:
        return None
    stride = -(-len(x) // POINTS)  # a mean over equal blocks has the same modes, and less noise
    x = x[: len(x) // stride * stride].reshape(-1, stride).mean(axis=1)
    rows = sliding_window_view(x, len(x) // 3)
    shapes = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)[2].T

    def poles_of(count: int) -> Complexes:
        shift = np.linalg.lstsq(shapes[:-1, :count], shapes[1:, :count])[0]
        return np.append(np.linalg.eigvals(shift).astype(complex), 1)

    for count in range(1, MOST_MODES):
        waves = _waves(poles := poles_of(count), x)
        if np.abs(waves.sum(axis=1) - x).max() < tolerance:
            more = [poles_of(count + extra) for extra in (2, 4, 6)]
            return [
                (complex(np.log(pole) * len(x)), 2 * wave.real)
                for pole, wave in zip(poles, waves.T, strict=True)
                if pole.imag > 0 and all(_is_among(pole, others) for others in more)
            ]
    return None


def _is_among(pole: complex, others: Complexes) -> bool:
    return bool(np.abs(others / pole - 1).min() < STAYS * abs(np.log(pole)))


def _waves(poles: Complexes, x: Reals) -> Complexes:
    """Return each pole's part of the signal. One that grows is scaled from the end."""
    grows = np.abs(poles) > 1
    powers = np.vander(np.divide(1, poles, out=poles.copy(), where=grows), len(x), True).T
    powers[:, grows] = powers[::-1, grows]
    return np.asarray(powers * np.linalg.lstsq(powers, x)[0])
