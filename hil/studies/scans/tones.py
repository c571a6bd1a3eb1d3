"""The tones of a scan: one at every multiple of 1/T up to half the sample rate.

A response that dies out within the period T is known at every frequency from those multiples. So
no resonance can lie unseen between two tones: a sharp one shows as a response that has not settled.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from c_kernels.arrays import Complexes, Reals

SIZES = (1.0, 0.5)  # of the two sets of tones. Their answers differ if the unit is not linear
AXES = (1, 1j)
CORNER_HZ = 2.0  # above this, each octave gets the same power
LEAST_GAIN = 2.0  # so that the voltage stays small where the unit takes little current


@dataclass(frozen=True)
class Tones:
    """`period` is in samples. They are sized to draw an RMS current of `amplitude`.

    That is, from a unit that answers with the current `gain` at the frequencies `gain_hz`. Each set
    goes on each axis for one period in which the response settles, and `repeats` that are averaged.
    """

    period: int
    rate_hz: float
    amplitude: float
    gain_hz: Reals
    gain: Reals
    repeats: int = 1

    @property
    def period_s(self) -> float:
        return self.period / self.rate_hz

    @property
    def frequencies_hz(self) -> Reals:
        return np.arange(self.period // 2 + 1) / self.period_s

    @cached_property
    def spectra(self) -> Complexes:
        """[set, tone], as numpy's `rfft` has them."""
        hz = self.frequencies_hz
        current = 1 / np.sqrt(hz + CORNER_HZ)
        current *= self.amplitude * self.period / np.sqrt(2 * np.sum(current**2))
        voltage = current / np.maximum(np.interp(hz, self.gain_hz, self.gain), LEAST_GAIN)
        phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (len(SIZES), len(hz)))
        phases[:, [0, -1]] = np.array([[0], [np.pi]])
        return np.asarray(np.array(SIZES)[:, None] * voltage * np.exp(1j * phases))

    @property
    def _angles(self) -> Reals:
        """How far each tone turns in a sample."""
        return 2 * np.pi * self.frequencies_hz / self.rate_hz

    def ends(self, quiet: int) -> list[int]:
        """Return the sample at which each set on each axis ends, after so many quiet ones."""
        turn = (1 + self.repeats) * self.period
        return [quiet + turn * (n + 1) for n in range(len(SIZES) * len(AXES))]

    def table(self, quiet: int) -> Complexes:
        """Return [sample, (value, slope)], beginning with so many quiet samples."""
        waves = np.fft.irfft([self.spectra, 1j * self._angles * self.spectra], self.period)
        table = np.zeros((self.ends(quiet)[-1] + 1, 2), complex)
        turns = table[quiet:-1].reshape(len(SIZES), len(AXES), -1, self.period, 2)
        for n, axis in enumerate(AXES):
            turns[:, n] = axis * waves.transpose(1, 2, 0)[:, None]
        return table

    def answers(self, current: Complexes) -> Complexes:
        """Return [set, tone, row, column] of G in ΔI = −G·ΔV, from ΔI before each of `ends`."""
        parts = current.reshape(len(SIZES), len(AXES), self.repeats, self.period).mean(axis=2)
        spectra = np.fft.rfft([parts.real, parts.imag]).transpose(1, 3, 0, 2)
        # Between samples the plant follows a cubic, which carries a little less of a high tone.
        carried = 1 - self._angles**4 / 720
        return np.asarray(-spectra / (self.spectra * carried)[..., None, None])
