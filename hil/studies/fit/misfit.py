"""What a fit leaves over that is not noise.

Noise is alike all through a capture, and the model's faults come with its events. So the error is
averaged in blocks, and the worst of them are held against the usual ones, and against those before
the first event. Short blocks show a transient that is wrong, and long ones an error that lasts.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from c_kernels.arrays import Reals
from hil.core.signals import is_a_phase
from hil.results.alignment import Waves
from hil.studies.fit.problem import Placed

OVER_NOISE = 6.0  # standard deviations, for one long block
BURST, BURST_OVER_NOISE = 8, 2.4  # so many short blocks in a row, and their RMS. Noise: 2 in 10⁷
QUIET_DOUBT = 2.0  # the noise before the event is known from few blocks, and may be so much more
LONG_BLOCKS, LEAST_BLOCKS = 40, 6
MEDIAN_OF_NORMAL = 0.6745
LEAST_RESPONSE = 0.05  # pu. A channel that hardly moves is not held to a share of that


class Misfit(NamedTuple):
    """The worst mean error of a channel, and its `share` of the channel's response.

    `energy` is the sum of squares of all that stands out, over the channel's mean square error.
    """

    label: str
    signal: str
    time_s: float
    size: float
    share: float
    energy: float


def misfits(placing: Placed, model: Waves, quiet_s: float, rated_hz: float) -> Iterator[Misfit]:
    """Yield that of each channel which has one. Nothing happens in the run until `quiet_s`."""
    record, predicted = placing.record, placing.predicted(model)
    for n, signal in enumerate(record.signals):
        known = ~np.isnan(placing.measured[n])
        time_s, ours = placing.time_s[known] + placing.offset_s, predicted[n, known]
        if len(time_s) < 2 * BURST or not np.ptp(time_s):
            continue
        error, quiet = placing.measured[n, known] - ours, int(np.sum(time_s < quiet_s))
        response = max(
            _response(signal, time_s, ours, rated_hz), LEAST_RESPONSE * record.per_unit[n]
        )
        cycle = (len(time_s) - 1) / np.ptp(time_s) / rated_hz
        short = max(min(round(cycle / 4), len(time_s) // (4 * BURST)), 1)
        long = max(round(max(round(len(time_s) / cycle / LONG_BLOCKS), 1) * cycle), 1)
        carrier = 2 * np.exp(-1j * math.tau * rated_hz * time_s) if is_a_phase(signal) else 1
        found = []
        # What is shorter than a cycle may be the instrument's doing, and counts half.
        for length, weight, sizes in (
            (short, 0.5, _bursts(_means(error, short), quiet // short)),
            (long, 1.0, _lasting(_means(error * carrier, long), quiet // long)),
        ):
            if sizes.any():
                energy = min(length * np.sum(sizes**2) / np.mean(error**2), len(error))
                at_s = _means(time_s, length)[sizes.argmax()]
                found.append((weight * sizes.max() / response, at_s, sizes.max(), energy))
        if found:
            share, at_s, size, _ = map(float, max(found))
            yield Misfit(record.labels[n], signal, at_s, size, share, max(x[3] for x in found))


def is_white(errors: Reals) -> bool:
    """Whether no sample tells anything of the next ones."""
    errors = errors[~np.isnan(errors)]
    most = (0.1 + 3 / math.sqrt(len(errors) or 1)) * (errors @ errors)
    return len(errors) > 50 and all(abs(errors[n:] @ errors[:-n]) < most for n in range(1, 9))


def _response(signal: str, time_s: Reals, model: Reals, rated_hz: float) -> float:
    """Return how far the model moves from where it began. A waveform begins with a cycle."""
    since_s = (time_s - time_s[0]) % (1 / rated_hz) if is_a_phase(signal) else 0
    return float(np.abs(model - np.interp(time_s[0] + since_s, time_s, model)).max())


def _means(values: NDArray[Any], length: int) -> NDArray[Any]:
    return np.asarray(values[: len(values) // length * length].reshape(-1, length).mean(axis=1))


def _bursts(blocks: Reals, quiet: int) -> Reals:
    """Return the size of each block that stands out, and 0 for the others.

    Only what a block adds to the one before counts, so that correlated noise does not stand out.
    """
    memory = max(float(blocks[1:] @ blocks[:-1] / (blocks @ blocks or 1)), 0)
    news = blocks[1:] - memory * blocks[:-1]
    noise, row = _noise(news, news[: max(quiet - 1, 0)], 2 * BURST), np.ones(BURST)
    loud = np.convolve(news**2, row / BURST, "valid") > (BURST_OVER_NOISE * noise) ** 2
    return np.asarray(np.abs(blocks) * np.append(False, np.convolve(loud, row) > 0))


def _lasting(blocks: NDArray[Any], quiet: int) -> Reals:
    """Return the same for long blocks. Their steps tell the noise, which no lasting error hides."""
    if len(blocks) < LEAST_BLOCKS:
        return np.zeros(0)
    steps, sizes = np.diff(blocks), np.abs(blocks)
    limit = OVER_NOISE * _noise(steps, steps[: max(quiet - 1, 0)], 4)
    return np.asarray(sizes * (sizes > limit / 2) * (sizes.max() > limit))


def _noise(scatter: NDArray[Any], early: NDArray[Any], enough: int) -> float:
    noise = float(np.median(np.abs(scatter))) / MEDIAN_OF_NORMAL
    if len(early) < enough:
        return noise
    return min(noise, QUIET_DOUBT * math.sqrt(np.mean(np.abs(early) ** 2)))
