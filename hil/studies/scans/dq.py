"""Stacks of 2×2 matrices in the dq frame, [..., frequency, row, column]. The q axis leads d."""

from collections.abc import Callable

import numpy as np

from c_kernels.arrays import Complexes, Reals

PerPhase = Callable[[Reals], Complexes]  # an impedance or an admittance, at frequencies from 0 Hz

IDENTITY = np.eye(2)
TO_SEQUENCES = np.array([[1, 1j], [1, -1j]]) / 2**0.5


def of_phases(per_phase: PerPhase, frequencies_hz: Reals, frame_hz: float) -> Complexes:
    """Return the matrices of a balanced network, in a frame that turns at `frame_hz`."""
    above = per_phase(frequencies_hz + frame_hz)
    below = per_phase(np.abs(frequencies_hz - frame_hz))
    below = np.where(frequencies_hz < frame_hz, below.conj(), below)
    direct, cross = (above + below) / 2, (above - below) / 2j
    return np.stack([direct, -cross, cross, direct], axis=-1).reshape(-1, 2, 2)


def product(a: Complexes, b: Complexes) -> Complexes:
    """Return a @ b, which numpy is slow at for matrices so small."""
    return a[..., :1] * b[..., :1, :] + a[..., 1:] * b[..., 1:, :]


def determinant(m: Complexes) -> Complexes:
    return m[..., 0, 0] * m[..., 1, 1] - m[..., 0, 1] * m[..., 1, 0]


def inverse(m: Complexes) -> Complexes:
    adjugate = np.stack([m[..., 1, 1], -m[..., 0, 1], -m[..., 1, 0], m[..., 0, 0]], axis=-1)
    return np.asarray(adjugate.reshape(m.shape) / (determinant(m)[..., None, None] + 1e-100))


def eigenvalues(m: Complexes) -> Complexes:
    """Return [frequency, 2], ordered so that each column is a continuous locus."""
    middle = (m[:, 0, 0] + m[:, 1, 1]) / 2
    spread = np.sqrt(middle**2 - determinant(m))
    flips = np.where((spread[1:] * spread[:-1].conj()).real < 0, -1, 1)
    spread[1:] *= np.cumprod(flips)
    return np.stack([middle + spread, middle - spread], axis=-1)


def size(m: Complexes) -> Reals:
    """Return the root of the sum of the four squared magnitudes."""
    return np.asarray(np.sqrt((m.real**2 + m.imag**2).sum(axis=(-2, -1))))


def turned(m: Complexes, angle_rad: float) -> Complexes:
    """Return the same matrices, in a frame whose d axis is `angle_rad` ahead."""
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    turn = np.array([[cos, sin], [-sin, cos]], complex)
    return product(product(turn, m), turn.T)


def in_sequences(m: Complexes) -> Complexes:
    """Return [[pp, pn], [np, nn]]. At f, p is the vector d + jq and n is the vector d − jq."""
    return product(product(TO_SEQUENCES, m), TO_SEQUENCES.conj().T)


def interpolated(known_hz: Reals, m: Complexes, wanted_hz: Reals) -> Complexes:
    """Return the matrices along straight lines between the known ones."""
    place = np.interp(wanted_hz, known_hz, np.arange(len(known_hz)))
    low = np.minimum(place.astype(int), len(known_hz) - 2)
    share, first = (place - low)[:, None, None], m.take(low, axis=-3)
    return np.asarray(first + share * (m.take(low + 1, axis=-3) - first))
