"""How well the captures tell each fitted value.

A value's error is a weighted sum of the noise on all samples. Its variance is taken from the
spectrum of what the fit leaves over, at the frequencies to which that value listens. So it holds
for noise that is correlated in time or between channels. Few frequencies may count, and then the
interval is Student's, with as many degrees of freedom as they give.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.sparse.csgraph import connected_components
from scipy.special import stdtrit

from c_kernels.arrays import Reals
from hil.studies.fit.descent import OFFSET_S, STEP, Solution, Squares
from hil.studies.fit.problem import Problem

CONFIDENCE = 0.95
NEIGHBOURS = 2  # on each side of a frequency, over which its noise is averaged
RESOLVED = 3  # a slope counts if it is so many times its own numerical error
UNKNOWN = 30.0  # the deviation of u in a direction that the captures say nothing of
LOOSE = 0.1  # of a value. With a narrower interval it is told well, however it is correlated
INFLATED, CORRELATED = 5.0, 0.3
FLAT = 0.4  # the share of its slope below which the model no longer follows a value


class Uncertainty(NamedTuple):
    """Each array has the keys, and then the offsets that were fitted, in their own units.

    `reach` is half of the interval, and `by_noise` what it would be with no misfit. `pull` is how
    far the captures would still move each. `groups` have those that only count together.
    """

    deviation: Reals
    reach: Reals
    by_noise: Reals
    pull: Reals
    determined: list[bool]
    groups: list[list[int]]


def uncertainty_of(problem: Problem, solution: Solution, misfit_energy: float) -> Uncertainty:
    """An error that is no noise widens each interval by what it could do to that value at worst."""
    squares = Squares(problem, solution)
    here = np.zeros(len(squares.low))
    errors, slopes = squares.errors(here), squares.slopes(here, 2 * STEP, both_ways=True)
    doubt = slopes - squares.slopes(here, STEP, both_ways=True)
    left, sizes, directions = np.linalg.svd(slopes, full_matrices=False)
    told = sizes > np.maximum(RESOLVED * np.linalg.norm(doubt @ directions.T, axis=0), 1 / UNKNOWN)
    inverse = directions[told].T / sizes[told]
    influence = inverse @ left[:, told].T
    unknown = UNKNOWN**2 * directions[~told].T @ directions[~told]
    for_white_noise = inverse @ inverse.T

    variance, freedom = _from_the_spectrum(solution, influence, left[:, told].T, errors)
    quantile = stdtrit(freedom, (1 + CONFIDENCE) / 2)
    variance += np.diag(unknown) + (influence @ squares.between_rows() / quantile) ** 2
    by_noise = quantile * np.sqrt(variance)
    variance += misfit_energy * np.diag(for_white_noise) / quantile**2

    knobs, offsets = list(zip(solution.knobs, solution.point, strict=True)), len(squares.free)
    per_z = np.array([k.slope(x) for k, x in knobs] + [OFFSET_S] * offsets)
    grains = np.array([k.grain for k, _ in knobs] + [0] * offsets)
    large = [max(k.slope(x), k.slope(k.guess)) for k, x in knobs] + [4 * OFFSET_S] * offsets
    deviation = np.hypot(np.sqrt(variance) * per_z, grains / math.sqrt(12))
    reach = quantile * deviation

    covariance = for_white_noise + unknown
    determined = [
        bool(reach[n] < large[n])
        and (n >= len(knobs) or _follows(squares, slopes, covariance[n], n, reach[n] / per_z[n]))
        for n in range(len(here))
    ]
    alone = np.sqrt(np.diag(covariance)) * np.linalg.norm(slopes, axis=0) < INFLATED
    loose = (reach > LOOSE * np.array(large)) & ~alone
    groups = _groups(covariance, np.flatnonzero(loose).tolist())
    return Uncertainty(
        deviation, reach, by_noise * per_z, influence @ errors * per_z, determined, groups
    )


def _from_the_spectrum(
    solution: Solution, influence: Reals, basis: Reals, errors: Reals
) -> tuple[Reals, Reals]:
    """Return each value's variance, and the degrees of freedom of that estimate."""
    variance, total, squared, seen, expected = np.zeros((5, len(influence)))
    ends, width = np.cumsum([x.measured.size for x in solution.placings])[:-1], 2 * NEIGHBOURS + 1

    def smooth(values: Reals, bins: int = width) -> Reals:
        return np.asarray(uniform_filter1d(values, bins, mode="wrap"))

    parts = (np.split(x, ends, axis=-1) for x in (influence, basis, errors))
    for placing, *own in zip(solution.placings, *parts, strict=True):
        weights, fitted, noise = (x.reshape(*x.shape[:-1], *placing.measured.shape) for x in own)
        filled = np.maximum(placing.known.mean(axis=1, keepdims=True), 1e-9)
        # The noise may be greater just where a value is told, as in a fault.
        seen += np.einsum("kct,ct->k", weights**2, noise**2)
        expected += np.einsum("kct,c->k", weights**2, (noise**2 / filled).mean(axis=1))

        listening, taken, heard = (np.fft.fft(x, norm="ortho") for x in (weights, fitted, noise))
        # The fit has taken some of the noise for signal, most of all where the values listen.
        kept = np.clip(1 - smooth((np.abs(taken) ** 2).sum(axis=0)), 0.05, 1)
        listening = listening.conj() / np.sqrt(kept * filled)
        for shift in range(-NEIGHBOURS, NEIGHBOURS + 1):
            moved = np.einsum("kcf,cf->kf", listening, np.roll(heard, shift, axis=1))
            variance += (np.abs(moved) ** 2).sum(axis=1) / width
        shares = smooth(np.abs(listening) ** 2) * smooth(np.abs(heard) ** 2, 3 * width)
        total += (shares * kept).sum(axis=(1, 2))
        squared += ((shares * np.sqrt(kept)).sum(axis=1) ** 2).sum(axis=1)
    uneven = np.maximum(seen / np.maximum(expected, 1e-300), 1)
    return variance * uneven, np.maximum(total**2 / np.maximum(squared, 1e-300), 2)


def _follows(squares: Squares, slopes: Reals, covariances: Reals, n: int, reach: float) -> bool:
    """Whether the model still changes with a value at both ends of its interval.

    It does not with a limit that is never reached, or with the strength of a very stiff grid.
    """
    if reach < 5 * STEP:
        return True
    step, here = covariances / covariances[n] * reach, squares.errors(0 * covariances)
    ends = [z for z in (step, -step) if ((squares.low <= z) & (z <= squares.high)).all()]
    least = FLAT * np.linalg.norm(slopes @ step)
    return all(np.linalg.norm(squares.errors(z) - here) > least for z in ends)


def _groups(covariance: Reals, places: list[int]) -> list[list[int]]:
    own = covariance[np.ix_(places, places)]
    linked = np.abs(own) > CORRELATED * np.sqrt(np.outer(np.diag(own), np.diag(own)))
    labels = connected_components(linked)[1] if places else np.array([])
    groups = ([n for n, x in zip(places, labels, strict=True) if x == y] for y in np.unique(labels))
    return [group for group in groups if len(group) > 1]
