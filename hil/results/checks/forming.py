"""What makes a unit grid-forming, measured in a run: its impedance and its inertia."""

import math

import numpy as np

from c_kernels.arrays import Reals
from hil.results.checks.measures import LEAST_STEP, Wave
from hil.results.checks.swing import fit_swing

LEAST_DISTURBANCE = 0.005  # of the voltage or the current
LEAST_FREQUENCY_CHANGE = 1e-4
SWING_HZ, POINTS_A_SECOND = 3.0, 500


def impedance(phases: list[Wave], frequency_hz: float, outside: complex) -> float | None:
    """Return |ΔV/ΔI| from the cycle before the window to the window's last cycle.

    `phases` are a and b of a voltage and of a current. From there to the terminals lies `outside`.
    """
    cycle, first = round(phases[0].rate_hz / frequency_hz), phases[0]
    if min(len(first.earlier), len(first.x)) < min(cycle, first.cycle):
        return None
    changes = []
    for a, b in (phases[:2], phases[2:]):
        x, y = (np.append(wave.earlier, wave.x) for wave in (a, b))
        turn = np.exp(-2j * np.pi * frequency_hz / first.rate_hz * np.arange(len(x)))
        vector = (x + 1j * (x + 2 * y) / math.sqrt(3)) * turn
        changes.append(vector[-cycle:].mean() - vector[: len(a.earlier)][-cycle:].mean())
    voltage, current = changes[0] - outside * changes[1], changes[1]
    if max(abs(voltage), abs(current)) < LEAST_DISTURBANCE or not current:
        return None
    z = -voltage / current
    # After a step of the unit's own, the same ratio is the grid's impedance with a minus sign.
    # So z must lie 30° outside that quadrant. A droop can make the unit's own resistance negative.
    return float(abs(z)) if max(z.real, z.imag) > abs(z) / 2 else None


def apparent_inertia(power: Wave, frequency: Wave, rated_hz: float) -> float | None:
    """Return the H that would give the same energy for this change of the frequency."""
    change = (frequency.x[-1] - frequency.before) / rated_hz
    if abs(change) < LEAST_FREQUENCY_CHANGE:
        return None
    return float(-np.sum(power.x - power.before) / power.rate_hz / (2 * change))


def inertia(power: Wave, frequency: Wave, rated_hz: float) -> float | None:
    """Return H of the swing equation that fits the power's answer to the grid's frequency."""
    omega, p = (frequency.x - frequency.before) / rated_hz, power.x - power.before
    if np.abs(omega).max() < LEAST_FREQUENCY_CHANGE or len(p) < power.rate_hz / SWING_HZ:
        return None
    # All terms pass one low-pass filter, so that the derivatives do not amplify ripple and noise.
    count, corner = len(p) + round(4 * power.rate_hz / SWING_HZ), 2 * np.pi * SWING_HZ
    s = 2j * np.pi * np.fft.rfftfreq(count, 1 / power.rate_hz)
    step = max(round(power.rate_hz / POINTS_A_SECOND), 1)

    def slow(x: Reals, derivative: int) -> Reals:
        spectrum = np.fft.rfft(x, count) * s**derivative / (1 + s / corner) ** 4
        return np.fft.irfft(spectrum, count)[: len(x) : step]

    if np.abs(slow(p, 0)).max() < LEAST_STEP:
        return 0.0
    omega_0 = 2 * np.pi * rated_hz
    swing = fit_swing(
        [slow(omega, 1), slow(omega, 0)], [slow(p, 2) / omega_0, slow(p, 1) / omega_0], slow(p, 0)
    )
    return swing.inertia_s if swing else None
