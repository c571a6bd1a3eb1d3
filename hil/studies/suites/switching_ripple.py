"""The ripple that the switching leaves in a filter, and the rate at which it is small enough."""

import math
from typing import NamedTuple

import numpy as np

from c_kernels._native import lib
from controller.ripple import in_the_samples
from controller.settings import Inverter
from hil.results.hardware_limit import HardwareLimit
from hil.studies.suites.filter_circuit import STRONG_GRID, STRONGEST_GRID, one_axis

POINTS = 64  # in a cycle
HIGHEST_ORDER = 49  # that IEEE 1547 limits by itself


class Ripple(NamedTuple):
    """The first three are RMS values over the rated RMS. The others are in per unit."""

    voltage: float  # of the capacitor
    current: float  # into the grid
    harmonic: float  # the largest in that current, up to HIGHEST_ORDER
    unknown: float  # how far that in the samples depends on the grid's strength
    peak: float  # in the inverter-side current


# What the suites leave room for. The peak's room depends on the current limit. They allow 3% of
# distortion in the voltage, but its samples lie near the ripple's peaks, and so show more of it.
ROOM = Ripple(0.024, 0.005, 0.0028, 0.006, math.inf)
WORDS = (
    "the ripple alone is {:.1%} of the rated voltage, and the suites leave room for {:.1%}",
    "the ripple alone is {:.2%} of the rated current, and the suites leave room for {:.1%}",
    "a sideband is a harmonic of {:.2%} of the rated current, and there is room for {:.2%}",
    "the ripple in the samples changes by {:.3f} pu from SCR 20 to 50, and {:.3f} pu would do",
    "the current's ripple has peaks of {:.2f} pu, and {:.2f} pu is left above its limit",
)


def ripple(inverter: Inverter, switching_hz: float) -> Ripple:
    """A leg of duty d has 2 vdc sin(m π d) / (m π) at m times the switching frequency.

    Its changes over a cycle give the sidebands, which the filter passes to a strong grid.
    """
    f, vdc, rated_hz = inverter.filter, inverter.ratings.vdc, inverter.ratings.frequency_hz
    turns = np.exp(1j * math.tau * np.arange(3) / 3)
    phases = (np.exp(1j * math.tau * np.arange(POINTS) / POINTS)[:, None] / turns).real
    duties = 0.5 + (phases - (phases.max(1) + phases.min(1))[:, None] / 2) / vdc
    m, sides = np.arange(1, 7)[:, None], np.fft.fftfreq(POINTS, 1 / POINTS)
    legs = 2 * vdc / (math.pi * m[..., None]) * np.sin(math.pi * m[..., None] * duties)
    bridge = np.abs(np.fft.fft(legs @ turns * 2 / 3)) / POINTS / math.sqrt(2)
    orders = np.maximum(m * switching_hz / rated_hz + sides, 2)
    axis = one_axis(f, STRONG_GRID)
    resolvents = np.linalg.inv(1j * orders[..., None, None] * np.eye(3) - axis.a)
    _, e, ig = bridge * np.abs(np.moveaxis(axis.entry @ resolvents @ axis.bridge, -1, 0))
    return Ripple(
        float(np.linalg.norm(e)),  # 0 for an L filter, which has no voltage of its own
        float(np.linalg.norm(ig)),
        float(ig[orders < HIGHEST_ORDER + 0.5].max(initial=0)),
        _unknown_in_the_samples(inverter, switching_hz),
        vdc * math.tau * rated_hz / switching_hz * float(axis.bridge[0]) / 12,
    )


def _unknown_in_the_samples(inverter: Inverter, switching_hz: float) -> float:
    """A controller does not know the grid. With two samples in a period, the errors cancel."""
    if switching_hz < inverter.controller.sample_rate_hz or not inverter.filter.c:
        return 0.0
    period = inverter.ratings.omega_base / switching_hz
    strong, stronger = (
        in_the_samples(inverter.filter, period, line)[0] for line in (STRONG_GRID, STRONGEST_GRID)
    )
    return float(inverter.ratings.vdc * np.abs(strong - stronger).max())


def ripple_limit(inverter: Inverter, highest_current: float) -> HardwareLimit | None:
    """`highest_current` is what the ripple's peaks must stay under, while the inverter limits."""
    room = ROOM._replace(peak=highest_current - inverter.controller.i_max)

    def excesses(switching_hz: float) -> list[str]:
        found = zip(WORDS, ripple(inverter, switching_hz), room, strict=True)
        return [words.format(x, most) for words, x, most in found if x > most > 0]

    rate = inverter.controller.sample_rate_hz
    if not (reasons := excesses(given := rate * inverter.periods_per_sample)):
        return None
    faster = (n * rate for n in range(1, lib.PLANT_MAX_PERIODS + 1) if n * rate > given)
    if (needed := next((x for x in faster if not excesses(x)), None)) is None:
        return None
    return HardwareLimit(
        name="the filter passes too much of the switching",
        reason=f"At {given:g} Hz {reasons[0]}. A filter that passes less would also do.",
        key="bridge.switching_hz",
        given=given,
        needed=needed,
    )
