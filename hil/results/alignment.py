"""Where a capture lies in a run."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from c_kernels.arrays import Reals

LEAST_OVERLAP = 0.8  # of the shorter of the two
ONSET, OVER_NOISE = 0.1, 3  # an event passes this share of the largest change, and the noise
CLEARLY_BETTER = 10  # a later event of the run is taken only if its squared error is so much less
NOISE_ALONE = 2  # an error of so many times the capture's own noise is no fault of the model
LEAST_CHANGE = 1e-4  # less is the rounding of a steady run
QUIET_CYCLES = 2  # before an event that is not a part of an earlier one
ROWS_PER_CYCLE, ROWS_PER_SAMPLE = 16, 4  # the search needs no more than the greater of these

Lags = NDArray[np.intp]


class Waves(NamedTuple):
    """`values[channel, sample]`, with NaN where one is missing."""

    time_s: Reals
    values: Reals

    def at(self, time_s: Reals) -> Reals:
        known = ~np.isnan(self.values)
        return np.array(
            [
                np.interp(time_s, self.time_s[there], x[there]) if there.any() else 0 * time_s
                for x, there in zip(self.values, known, strict=True)
            ]
        )


def search_rate_hz(time_s: Reals, run_rate_hz: float, rated_hz: float) -> float:
    """Return the rate at which a capture with these times is held against a run."""
    own_hz = (len(time_s) - 1) / max(float(np.ptp(time_s)), 1e-9)
    return min(run_rate_hz, max(ROWS_PER_SAMPLE * own_hz, ROWS_PER_CYCLE * rated_hz))


def offsets_s(capture: Waves, run: Waves, rated_hz: float) -> list[float]:
    """Return the times of the run at which the capture's time 0 may lie, the likeliest first.

    The error alone would be least where an event that the model gets wrong is left out. So each
    is the offset with the least mean square error, of some at which the events are compared.
    """
    from scipy.optimize import minimize_scalar

    if not (known := ~np.isnan(capture.values).all(axis=1)).any():
        return [0.0]
    rate = search_rate_hz(capture.time_s, 1 / float(run.time_s[1] - run.time_s[0]), rated_hz)
    since_s, run_s = (
        np.arange(int(np.ptp(x.time_s) * rate + 1e-6) + 1) / rate for x in (capture, run)
    )
    theirs, ours = capture.at(capture.time_s[0] + since_s)[known], run.at(run_s)[known]
    model = np.nan_to_num(run.values[known])

    def error(lag: float) -> float:
        time_s = since_s + lag / rate
        inside = (time_s >= 0) & (time_s <= run_s[-1])
        predicted = [np.interp(time_s[inside], run.time_s, x) for x in model]
        return float(np.sum((predicted - theirs[:, inside]) ** 2) / max(inside.sum(), 1))

    lags = _lags(ours, theirs, max(rate / rated_hz, 1))
    exact = [minimize_scalar(error, bounds=(x - 1, x + 1), options={"xatol": 1e-3}) for x in lags]
    return [float(x.x / rate - capture.time_s[0]) for x in exact]


def _lags(ours: Reals, theirs: Reals, period: float, most: int = 4) -> list[int]:
    """Return the rows of the run at which the capture may begin."""
    errors, overlap = _mean_square_errors(ours, theirs)
    lags = np.arange(len(errors)) - (theirs.shape[1] - 1)
    meeting, compared = _lags_by_events(ours, theirs, period, lags)
    near = np.arange(round(period)) - round(period) // 2 - lags[0]
    choices = [np.clip(lag + near, 0, len(errors) - 1) for lag in meeting]
    choices = choices or [np.flatnonzero(overlap >= LEAST_OVERLAP * overlap.max())]
    places = np.array([x[errors[x].argmin()] for x in choices])
    first = places[errors[places] <= CLEARLY_BETTER * errors[places].min()][0]
    ranked = [first, *places[errors[places].argsort()]]
    if compared.any():  # noise may have passed for the first event
        other = np.flatnonzero(compared)[errors[compared].argmin()]
        noise = np.median(_from_cycle_to_cycle(theirs, period) ** 2, axis=1).sum()
        ranked.insert(0 if errors[other] < NOISE_ALONE * noise < errors[first] else 1, other)
    return list(dict.fromkeys(lags[ranked].tolist()))[:most]


def _mean_square_errors(ours: Reals, theirs: Reals) -> tuple[Reals, Reals]:
    """Return it for every lag at which the two overlap, and by how many rows they do."""
    from scipy.signal import correlate

    level = theirs.mean(axis=1, keepdims=True)
    ours, theirs = ours - level, theirs - level
    everywhere, throughout = np.ones(ours.shape[1]), np.ones(theirs.shape[1])
    overlap = np.round(correlate(everywhere, throughout, method="fft"))
    squares = (
        correlate((ours**2).sum(axis=0), throughout, method="fft")
        + correlate(everywhere, (theirs**2).sum(axis=0), method="fft")
        - 2 * sum(correlate(x, y, method="fft") for x, y in zip(ours, theirs, strict=True))
    )
    return np.maximum(squares, 0) / overlap, overlap.astype(float)


def _lags_by_events(
    run: Reals, capture: Reals, period: float, lags: Lags
) -> tuple[Lags, NDArray[np.bool_]]:
    """Return the lags that put the capture's first event on an event of the run.

    Also return whether, at each of `lags`, the largest change of each is inside the other.
    """
    cycle, none = math.ceil(period), np.array([], np.intp)
    if min(run.shape[1], capture.shape[1]) <= 2 * cycle:
        return none, np.zeros(len(lags), bool)
    ours, theirs = _change(run, period), _change(capture, period)
    noise = max(_noise(ours, cycle), _noise(theirs, cycle))
    level = max(ONSET * min(ours.max(), theirs.max()), OVER_NOISE * noise, LEAST_CHANGE)
    compared = (ours.max() > LEAST_CHANGE) & _inside(theirs.argmax() + lags, len(ours))
    compared &= _inside(ours.argmax() - lags, len(theirs))
    in_run, captured = np.flatnonzero(ours > level), np.flatnonzero(theirs > level)
    if not len(captured) or captured[0] < cycle / 4:  # it may have begun amid an event
        return none, compared
    onsets = in_run[np.diff(in_run, prepend=-np.inf) > QUIET_CYCLES * cycle]
    return onsets - captured[0], compared


def _inside(rows: Lags, count: int) -> NDArray[np.bool_]:
    return (rows >= 0) & (rows < count)


def _from_cycle_to_cycle(signals: Reals, period: float) -> Reals:
    """Return by how much each row differs from the one a cycle before, from the second cycle on.

    For noise, the median of its square is about the variance.
    """
    rows = np.arange(signals.shape[1])
    return np.array([(x - np.interp(rows - period, rows, x))[math.ceil(period) :] for x in signals])


def _change(signals: Reals, period: float) -> Reals:
    changes, count = _from_cycle_to_cycle(signals, period), int(period / 8) + 1
    means = [np.convolve(x, np.ones(count) / count)[: len(x)] for x in changes]  # against noise
    return np.asarray(np.linalg.norm(means, axis=0))


def _noise(change: Reals, cycle: int) -> float:
    """Return the largest change in the quietest cycle."""
    return float(change[: len(change) // cycle * cycle].reshape(-1, cycle).max(axis=1).min())
