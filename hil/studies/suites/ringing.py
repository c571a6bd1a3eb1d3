"""How a filter rings where no controller can damp it, and the resistor that would."""

import math

from controller.codes import Fault
from controller.hardware import Filter, Ratings
from controller.settings import Inverter
from hil.results.result import Result
from hil.studies.suites.declared.causes import LEAST_COUPLING
from hil.studies.suites.switching_ripple import STRONG_GRID

STOPPED_CURRENT, CEASED_BY_S = 0.5, 0.005  # as in the test of a stop
HIGHEST_RESONANCE = 0.4  # of the sample rate. The samples come too late to damp a higher one
LEAST_DAMPING = 0.1
# The resistors that are tried, over the impedance of the ring with a strong grid.
RESISTORS = (0.05, 0.07, 0.1, 0.14, 0.2, 0.28, 0.4, 0.56, 0.8, 1.1, 1.5)


def bridge_voltage(ratings: Ratings) -> float:
    """Return the most that the bridge can make in a phase. Above that its diodes conduct."""
    return ratings.vdc / math.sqrt(3)


def ring_after_a_fault(inverter: Inverter) -> tuple[float, float]:
    """Return the peaks of the voltage and of the current when a strong grid comes back.

    The bridge draws `i_max` from the capacitor, and more while it cannot oppose its voltage.
    """
    f, most = inverter.filter, bridge_voltage(inverter.ratings)
    l_g, r_g, i_max = f.l_g + STRONG_GRID.imag, f.r_g + STRONG_GRID.real, inverter.controller.i_max
    step = min(math.sqrt(min(l_g, f.l_i) * f.c), min(l_g, f.l_i) / (f.r_c + 1e-9)) / 10
    charge, drawn, fed, peaks = 0.0, i_max, 0.0, (0.0, i_max)
    for _ in range(min(round(math.tau * math.sqrt(l_g * f.c) / step), 10_000)):
        e = charge / f.c + f.r_c * (fed - drawn)
        fed += step * (1 - e - r_g * fed) / l_g
        drawn = max(drawn + step * (e - most - f.r_i * drawn) / f.l_i, i_max)
        charge += step * (fed - drawn)
        peaks = (max(peaks[0], e), max(peaks[1], drawn))
    return peaks


def ring_after_a_stop(inverter: Inverter) -> float:
    """Return the voltage's peak when the current should have ceased, if no diode conducted.

    With the gates off, the current that flowed in the grid's inductance rings with the capacitor.
    """
    f = inverter.filter
    l_g, r = f.l_g + STRONG_GRID.imag, f.r_g + f.r_c + STRONG_GRID.real
    decay = math.exp(-r / (2 * l_g) * inverter.ratings.omega_base * CEASED_BY_S)
    return 1 / (1 - l_g * f.c) + STOPPED_CURRENT * _ring_impedance(f) * decay


def _ring_impedance(f: Filter) -> float:
    return math.sqrt((f.l_g + STRONG_GRID.imag) / f.c)


def resistors(f: Filter) -> list[float]:
    """Return some values of `r_c` above the filter's own, in rising order."""
    return [r_c for share in RESISTORS if (r_c := share * _ring_impedance(f)) > f.r_c]


def harmful_ring(inverter: Inverter, failed: Result) -> str | None:
    """Return a sentence on a ring that may have failed this test, and that no controller stops."""
    f, ratings, events = inverter.filter, inverter.ratings, failed.scenario.events
    most, trip = bridge_voltage(ratings), inverter.protection.current_max
    unexpected = not any(check.kind == "trip" for check in failed.scenario.checks)
    if unexpected and any(x.fault == Fault.OVER_CURRENT for x in failed.transitions):
        voltage, current = ring_after_a_fault(inverter)
        if current > trip:
            return (
                f"As a fault clears, the capacitor can ring up to {voltage:.2f} pu. Above "
                f"{most:.2f} pu the diodes conduct, and the current reaches {current:.2f} pu, past "
                f"the trip at {trip:g} pu."
            )
    if any(x.command == "stop" for x in events) and (voltage := ring_after_a_stop(inverter)) > most:
        return (
            f"{CEASED_BY_S * 1e3:g} ms after a stop, the capacitor would still ring up to "
            f"{voltage:.2f} pu. Above {most:.2f} pu the diodes conduct."
        )
    resonance = math.sqrt((1 / f.l_i + 1 / max(f.l_g, LEAST_COUPLING)) / f.c)
    hz, rate_hz = resonance * ratings.frequency_hz, inverter.controller.sample_rate_hz
    if hz > HIGHEST_RESONANCE * rate_hz and f.r_c * resonance * f.c / 2 < LEAST_DAMPING:
        return (
            f"On a stiff grid it resonates at {hz:.0f} Hz, which is too fast for a controller "
            f"that samples at {rate_hz:g} Hz to damp."
        )
    return None
