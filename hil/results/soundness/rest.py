"""Whether an inverter is at rest, and whether that is where its declared law would be."""

from collections.abc import Iterator

import numpy as np

from hil.results.soundness.forcing import Cycles, dead_voltage
from hil.results.soundness.swings import GROUP, LEAST_RIPPLE, LEAST_SWING, MEANS, Stretch
from hil.scenarios.units import Unit
from hil.simulation.analysis.steady import Terminals

CREEP = 0.0005  # per second. At this rate it takes half a minute to move by 0.015 pu
NEAR, FAR = 0.02, 0.1  # from a steady state
FREE = 0.95  # with a larger ρ, the limiter hardly acts


def is_beside(steady: Terminals, unit: Unit, last: Stretch, exactly: bool) -> bool:
    """Return whether the last cycles of a run are near a steady state below the current limit.

    Unless the analysis knows the loop `exactly`, they must be still too.
    """
    cycles = last.cycles
    if len(cycles) < (1 if exactly else GROUP * GROUP) or _distance(steady, cycles) > NEAR:
        return False
    if steady.rho < FREE or is_limited(unit, cycles):
        return False
    if exactly:
        return bool(cycles["ripple"][-1] < LEAST_RIPPLE)
    return is_still(last)


def is_still(stretch: Stretch) -> bool:
    """Return whether it has no swing or ripple but what is explained."""
    for field in MEANS:
        moved = np.ptp(stretch.cycles[field]) * stretch.weight(field)
        if moved > LEAST_SWING and moved > stretch.least_swing(field):  # the first is quicker
            return False
    return stretch.ripple_is_explained()


def creeps(stretch: Stretch, sample_rate_hz: float) -> Iterator[tuple[float, str]]:
    """Yield how fast each weighted mean moves from the first half to the second, and its name."""
    first, second = np.array_split(stretch.cycles, 2)
    time_s = (second["sample"].mean() - first["sample"].mean()) / sample_rate_hz
    for field, name in MEANS.items():
        yield abs(second[field].mean() - first[field].mean()) * stretch.weight(field) / time_s, name


def shows_a_creep(stretch: Stretch, sample_rate_hz: float) -> bool:
    """Return whether it is long enough for a creep to stand out from its noise."""
    samples, half = stretch.cycles["sample"], len(stretch.cycles) / 2
    return bool(stretch.noise / half**0.5 <= CREEP * (samples[-1] - samples[0]) / sample_rate_hz)


def is_limited(unit: Unit, cycles: Cycles) -> bool:
    """A dead time holds a limited current a little below its limit."""
    control, share = unit.controller, 1 - NEAR - 1.5 * dead_voltage(unit)
    return control.limiter != "none" and cycles["i_mag"][-1] > share * control.i_max


def is_latched(steady: Terminals, cycles: Cycles) -> bool:
    """Return whether it is far from a steady state that lies below its current limit."""
    return steady.rho > FREE and _distance(steady, cycles) > FAR


def _distance(steady: Terminals, cycles: Cycles) -> float:
    last = cycles[-1]
    power = complex(last["p"], last["q"])
    return float(max(abs(power - steady.power), abs(last["e_mag"] - steady.e_mag)))
