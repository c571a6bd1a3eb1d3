"""From the answers to the tones to a response at every frequency, with its errors."""

from dataclasses import dataclass

import numpy as np

from c_kernels.arrays import Complexes, Reals
from hil.studies.scans import dq
from hil.studies.scans.tones import SIZES

TOP = 0.4  # of the sample rate. Above it the response is faded out
LEAD = 0.02  # the share of the period that counts as before time 0, where that fading rings
TAIL = 0.7  # the share of the period by which the impulse response should be over
SHORTEST_GATE_S = 0.008
NOISE_TONES = 32  # over so many tones the noise is taken as even
OVER_NOISE, SURELY_OVER_NOISE = 4, 30  # in power. The second is rare even in 100,000 tones
FINER = 8  # points for each tone, where the response bends
STRAIGHT = 3e-4  # how far a straight line between two points may miss the response
WIDEST_STEP = 0.03  # between two points, as a share of their frequency
MOST_POINTS = 3000

WEIGHTS = np.square(SIZES) / np.sum(np.square(SIZES))
NOISE_SHARE = 1 / (np.sum(np.square(SIZES)) * np.sum(1 / np.square(SIZES)))  # mean's, of the gap's


@dataclass(frozen=True)
class Response:
    """`matrices[0]` is the best estimate. The other two show how wrong it may be.

    `matrices[1]` is moved by the gap between the answers to large and to small tones, which comes
    from noise or from a unit that is not linear. `matrices[2]` lacks the tail of the impulse
    response, so it differs where the response has not settled.
    """

    frequencies_hz: Reals
    matrices: Complexes

    def at(self, frequencies_hz: Reals) -> Complexes:
        return dq.interpolated(self.frequencies_hz, self.matrices, frequencies_hz)

    def towards(self, other: "Response", share: float) -> "Response":
        """Return the response that lies so far along the way to another."""
        hz = self.frequencies_hz if share < 0.5 else other.frequencies_hz
        return Response(hz, (1 - share) * self.at(hz) + share * other.at(hz))

    def continued(self, frequencies_hz: Reals, matrices: Complexes) -> "Response":
        """Return it with exactly known matrices at higher frequencies."""
        return Response(
            np.append(self.frequencies_hz, frequencies_hz),
            np.concatenate([self.matrices, np.stack([matrices] * 3)], axis=1),
        )


def errors(matrices: Complexes) -> tuple[Reals, Reals]:
    """Return the gap and the tail of a `Response`'s three estimates, as shares of the first."""
    gap, tail = dq.size(matrices[1:] - matrices[0]) / (dq.size(matrices[0]) + 1e-12)
    return gap, tail


def estimate(answers: Complexes, rate_hz: float, averaged: bool) -> Response:
    """Return the response up to TOP of the sample rate, from `Tones.answers`."""
    count = answers.shape[1]
    period = 2 * (count - 1)
    fading = np.clip((np.arange(count) / period - TOP) / (0.5 - TOP), 0, 1)
    sets = (
        answers.reshape(len(SIZES), count, 4).transpose(0, 2, 1) * np.cos(np.pi / 2 * fading) ** 2
    )
    mean, gap = np.tensordot(WEIGHTS, sets, 1), sets[0] - sets[1]
    mean, gap, tail = _gated(mean, gap, NOISE_SHARE * _noise_power(gap, averaged), rate_hz)

    points = _points(mean[:, : int(TOP * period) + 1])
    padded, lead = np.zeros((4, FINER * period)), round(LEAD * period)
    impulse = np.fft.irfft(mean)
    padded[:, : period - lead], padded[:, -lead:] = impulse[:, :-lead], impulse[:, -lead:]
    best, nearest = np.fft.rfft(padded)[:, points], (points + FINER // 2) // FINER
    matrices = np.array([best, best + gap[:, nearest], best - tail[:, nearest]])
    return Response(
        points * rate_hz / (FINER * period),
        np.ascontiguousarray(matrices.transpose(0, 2, 1)).reshape(3, -1, 2, 2),
    )


def _gated(
    mean: Complexes, gap: Complexes, noise: Reals, rate_hz: float
) -> tuple[Complexes, Complexes, Complexes]:
    """Return both spectra with less noise, and the part of the first that comes from its tail.

    Noise fills the whole period, but at most frequencies the impulse response is short. So that is
    cut into slices, each half as long as the next. At each frequency, the slices are kept up to one
    beyond the last that stands out of the noise.
    """
    impulses = np.fft.irfft([mean, gap])
    windows = _slices(impulses.shape[-1], rate_hz)
    parts = [np.fft.rfft(impulses * window) for window in windows]
    over_noise = [
        _smoothed(_power(part[0]), 2**n) / (noise * np.mean(window**2) + 1e-30)
        for n, (part, window) in enumerate(zip(parts, windows, strict=True), 1)
    ]
    keep = np.maximum.accumulate(np.clip(np.array(over_noise) / OVER_NOISE - 1, 0, 1))
    keep = np.vstack([keep[1:], np.ones(len(noise))])
    tail = parts[0][0] * (over_noise[0] > SURELY_OVER_NOISE)
    kept = np.sum([share * part for share, part in zip(keep, parts, strict=True)], axis=0)
    return kept[0], kept[1], tail


def _slices(period: int, rate_hz: float) -> list[Reals]:
    """Return windows that add up to 1, from the tail back to the start."""
    time = (np.arange(period) / period + LEAD) % 1 - LEAD
    count = max(int(np.log2(TAIL * period / rate_hz / SHORTEST_GATE_S)), 1)
    steps = [np.clip((time * 2**n / TAIL - 0.8) / 0.4, 0, 1) for n in range(count)]
    rising = [np.zeros(period), *(x * x * (3 - 2 * x) for x in steps), np.ones(period)]
    return list(np.diff(rising, axis=0))


def _power(spectra: Complexes) -> Reals:
    return np.asarray((spectra.real**2 + spectra.imag**2).sum(axis=0))


def _smoothed(power: Reals, reach: int) -> Reals:
    """Return the mean over so many tones on each side."""
    sums = np.cumsum(np.pad(power, (reach, reach + 1), mode="reflect")[::-1])[::-1]
    return np.asarray(sums[: -2 * reach - 1] - sums[2 * reach + 1 :]) / (2 * reach + 1)


def _noise_power(gap: Complexes, averaged: bool) -> Reals:
    """Return the power of the noise in the gap.

    A sharp resonance that has not settled also widens the gap, and must not pass for noise. Hence
    the median. A mean over several periods is free of that, and a peak in it is a harmonic's.
    """
    power = _power(gap)
    blocks = power[: len(power) // NOISE_TONES * NOISE_TONES].reshape(-1, NOISE_TONES)
    middles = (np.arange(len(blocks)) + 0.5) * NOISE_TONES
    floor = np.interp(np.arange(len(power)), middles, np.median(blocks, axis=1))
    return np.maximum(floor, 2 * _smoothed(power, 2)) if averaged else np.asarray(floor)


def _points(spectra: Complexes) -> np.ndarray:
    """Return the places, in FINER-ths of a tone, between which straight lines are good enough."""
    bend = np.sqrt(_power(np.diff(spectra, 2)) / (_power(spectra[:, 1:-1]) + 1e-30))
    wanted = np.pad(np.minimum(np.sqrt(bend / (8 * STRAIGHT)), FINER), 1, mode="edge")
    wanted = np.maximum(wanted[:-1], wanted[1:])
    wanted *= min(1, MOST_POINTS / (wanted.sum() + 1))
    wanted = np.maximum(wanted, 1 / (WIDEST_STEP * np.arange(1, len(wanted) + 1)))
    so_far = np.append(0, np.cumsum(wanted))
    places = np.interp(np.arange(so_far[-1] + 1), so_far, np.arange(len(so_far)))
    return np.unique(np.round(FINER * places).astype(int))
