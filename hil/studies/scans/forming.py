"""What the admittance says of a unit as a voltage source: its impedance, inertia and droop."""

import numpy as np

from c_kernels.arrays import Complexes, Reals
from hil.results.checks.swing import SwingEquation, fit_swing
from hil.studies.scans import dq

# As shares of the grid's frequency: above the swing of the power, and below the filter's dynamics.
IMPEDANCE_BAND = (1 / 4, 1 / 2)
MOST_IMPEDANCE = 0.5
SWING_BAND_HZ = (0.1, 3.0)


def p_over_angle(admittance: Complexes, voltage: float, current: complex) -> Complexes:
    """Return ΔP for each radian by which the terminal voltage moves ahead."""
    return voltage * (current.imag - voltage * admittance[:, 0, 1])


def q_over_voltage(admittance: Complexes, voltage: float, current: complex) -> Complexes:
    """Return ΔQ for each per unit by which the terminal voltage rises."""
    return voltage * admittance[:, 1, 0] - current.imag


def effective_impedance(
    hz: Reals, admittance: Complexes, frame_hz: float, swings: bool
) -> complex | None:
    """Return R + jX. A source behind them has Z = [[R + sL, −X], [X, R + sL]].

    A current source has a large Z that is mostly imaginary, so its R and X would look small.
    """
    band_hz = np.linspace(*IMPEDANCE_BAND, 21) * frame_hz
    whole = dq.inverse(dq.interpolated(hz, admittance, band_hz))
    if not swings and dq.size(whole).mean() / 2**0.5 > MOST_IMPEDANCE:
        return None
    z = whole.real.mean(axis=0)
    return complex(z[0, 0] + z[1, 1], z[1, 0] - z[0, 1]) / 2


def swing(hz: Reals, power_over_angle: Complexes, rated_hz: float) -> SwingEquation | None:
    """Return the swing equation that fits the slow part of P over angle, if one does."""
    band = (hz >= SWING_BAND_HZ[0]) & (hz <= SWING_BAND_HZ[1])
    s, power = 2j * np.pi * hz[band], power_over_angle[band]
    weight = 1 / np.sqrt(hz[band])

    def stacked(x: Complexes | Reals) -> Reals:
        return np.concatenate([(x * weight).real, (x * weight).imag])

    omega = 2 * np.pi * rated_hz
    return fit_swing(
        [stacked(s**n / omega) for n in (1, 0)],
        [stacked(s**n * power / omega) for n in (1, 0)],
        stacked(power / s),
    )
