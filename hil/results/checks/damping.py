"""The damping ratio of the swings in a signal."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from c_kernels.arrays import Reals
from hil.results.checks.mode_fit import LEAST_POINTS, POINTS, fit_modes
from hil.results.checks.trends import slope, transient, trend, turning_points

LEAST_SWINGS = 3  # fewer of one period are a disturbance's own shape, and no oscillation
SAME_PERIOD = 1.6  # the ratio within which two periods belong to one oscillation
LEAST_HALF = 1 / 8  # of a period. A turning point with a shorter side borders on a pause
PAUSE = 6  # half periods with no swing
BEAT_DEPTH = math.log(1.25)
LATER_STARTS = (0, 1 / 32, 1 / 16, 1 / 8, 1 / 4)  # of a fit, as shares of its span


def damping_ratio(x: Reals, floor: float) -> float | None:
    """Return the ratio of the least damped oscillation whose amplitude passes `floor`.

    It is None if the signal ends in a motion that is too slow for the window to tell.
    """
    level = x - slope(x[len(x) // 2 :]) * np.arange(len(x))
    turns = turning_points(level, 2 * floor)
    decrements, after = [], 0
    for places in _oscillations(turns):
        decrements.append(_decrement_of_oscillation(level, turns, places))
        last = places[-1] + 1
        after = max(after, turns[last] + 2 * (turns[last] - turns[last - 2]))
    if np.ptp(level) > 2 * floor:
        decrements += _hidden_decrements(x, floor, len(turns))
    if len(rest := x[after:]) > 1:
        baseline = _final_baseline(rest, len(x), floor)
        if baseline is not None:
            decrements += _decrement_to_rest(rest - baseline, floor)
            decrements += _decrements_of_modes(rest - baseline, floor)
        elif min(decrements, default=0) >= 0:
            return None
    least = min(decrements, default=None)
    return 1.0 if least is None else least / math.hypot(math.pi, least)


def _hidden_decrements(x: Reals, floor: float, seen: int) -> list[float]:
    """On a steep transient, a swing need not turn the signal at all.

    Fitting a transient bends the first swings. So it counts only if it is most of the motion, and
    brings a further cycle to light beyond the turning points that were `seen`.
    """
    level = x - transient(x)
    turns = turning_points(level, 2 * floor)
    if np.ptp(level) > np.ptp(x) / 2 or len(turns) < max(seen, LEAST_SWINGS + 1) + 2:
        return []
    return [_decrement_of_oscillation(level, turns, places) for places in _oscillations(turns)]


def _decrements_of_modes(error: Reals, floor: float) -> list[float]:
    """A few swings on a transient need not turn the signal, nor take it across its final value.

    A fit begins at the steepest point, or as soon after it as the motion is a sum of modes, which
    it is not while a limit acts. Shorter fits show the swings that are brief beside the transient.
    """
    moving = np.flatnonzero(np.abs(error) > floor)
    if len(moving) < LEAST_POINTS:
        return []
    step = len(moving) // POINTS + 1
    first = int(np.abs(error[step:] - error[:-step]).argmax())
    length = max(moving[-1] - first, 0)
    decrements = []
    for span in (2 * length, length // 2, length // 8):
        parts = (error[first + int(share * span) : first + span] for share in LATER_STARTS)
        fits = (fit_modes(part, floor / 4) for part in parts)
        decrements += [
            -math.pi * s.real / s.imag
            for s, wave in next((modes for modes in fits if modes is not None), [])
            if _is_a_brief_swing(s, wave, floor)
        ]
    return decrements


def _is_a_brief_swing(exponent: complex, wave: Reals, floor: float) -> bool:
    """It passes the floor both ways, and its last half period in the fit lies within the floor."""
    if exponent.imag < math.tau:
        return False
    ending = wave[-math.ceil(len(wave) * math.pi / exponent.imag) :]
    return bool(min(wave.max(), -wave.min()) > floor > np.abs(ending).max())


def _final_baseline(x: Reals, window: int, floor: float) -> Reals | None:
    """Return the level or the steady drift that the signal keeps to at the end, if there is one."""
    ending = x[-(window // 3 + 1) :]
    if np.ptp(ending) > 2 * floor:
        if len(turning_points(x, 2 * floor)):  # a third of a slow swing can look straight
            ending = x[-(window // 2 + 1) :]
        if np.ptp(ending - trend(ending)) > 2 * floor:
            return None
    # What is left of a swing has a slope too, but is not straight.
    if abs(slope(ending)) * len(ending) > max(floor / 3, 2 * np.ptp(ending - trend(ending))):
        return trend(ending, len(x))
    return np.full(len(x), ending.mean())


def _oscillations(turns: NDArray[np.intp]) -> Iterator[NDArray[np.intp]]:
    """Sort the inner turning points by their period. Yield the numbers of those of each period."""
    halves = np.diff(turns)
    periods = halves[1:] + halves[:-1]
    left = np.flatnonzero(np.minimum(halves[1:], halves[:-1]) > LEAST_HALF * periods)
    while len(left):
        usual = np.sort(periods[left])[len(left) // 2]
        alike = np.abs(np.log(periods[left] / usual)) < math.log(SAME_PERIOD)
        places = left[alike] + 1
        places = places[np.isin(places - 1, places) | np.isin(places + 1, places)]
        if len(places) >= LEAST_SWINGS:
            yield places
        left = left[~alike]


def _decrement_of_oscillation(x: Reals, turns: NDArray[np.intp], places: NDArray[np.intp]) -> float:
    """A swing's size is the travel to its turning point and back, in which a drift cancels."""
    before, at, after = (turns[places + n] for n in (-1, 0, 1))
    sizes = np.log(np.abs(2 * x[at] - x[before] - x[after]))
    times = 2 * at / np.median(after - before)
    decay = _decay(sizes, times)
    if decay < 0 and sizes[0] == sizes.max() and after[-1] < len(x) * 2 / 3:
        # It has died away, so the rise on the way was a beat. Half the mean decay is a safe figure.
        return float((sizes[0] - sizes[-1]) / (times[-1] - times[0])) / 2
    return decay


def _decay(sizes: Reals, times: Reals) -> float:
    """Return how fast the logarithms of the swings fall at the end, in each half period.

    Two oscillations of nearly one frequency beat. Then the crests of the beats tell.
    """
    turns = turning_points(sizes, BEAT_DEPTH)
    crests = [n for n in turns if sizes[n] >= sizes[n - 1]]
    if not crests:
        # They may have fallen or ceased, and then come again.
        first = max([0, *turns, *np.flatnonzero(np.diff(times) > PAUSE) + 1])
        return _fall(sizes[first:], times[first:])
    last = crests[-1]
    dip = int(max(turns[turns < last], default=0))
    if dip and len(crests) == 1:
        crests.insert(0, int(sizes[:dip].argmax()))
    beat = max(2 * (times[last] - times[dip]), times[last] - times[crests[-2:][0]])
    if times[-1] - times[last] > 1.5 * beat:  # the beats are over
        return _decay(sizes[last:], times[last:])
    # The crest to come is no lower than the swings that lead to it, so they can only show growth.
    coming = -1 if turns[-1] == last else turns[-1] + sizes[turns[-1] :].argmax()
    envelope = crests if len(crests) > 1 else np.arange(len(sizes))
    return min(_fall(sizes[picked], times[picked]) for picked in (envelope, [last, coming]))


def _fall(sizes: Reals, times: Reals) -> float:
    """Return the rate of fall to the largest of the last third, from that of each earlier third.

    The middle third tells of the mode that lasts, whatever the first blow was.
    """
    thirds = np.array_split(np.arange(len(sizes)), min(3, len(sizes)))
    *earlier, last = (third[sizes[third].argmax()] for third in thirds)
    return float(min((sizes[n] - sizes[last]) / (times[last] - times[n]) for n in earlier))


def _decrement_to_rest(error: Reals, floor: float) -> list[float]:
    """Return the decrement of a few swings, from the largest on, or nothing if there is but one."""
    error = error[np.abs(error).argmax() :]
    large = error[np.abs(error) > floor]
    crossings = np.flatnonzero(np.diff(np.sign(large))) + 1
    if not len(crossings):
        return []
    peaks = np.log(np.maximum.reduceat(np.abs(large), [0, *crossings]))
    decrement = float(peaks[0] - peaks[-1]) / len(crossings)
    if len(peaks) == 2:  # the swing back from a single overshoot did not even reach the floor
        decrement = max(decrement, peaks[1] - math.log(floor))
    return [decrement]
