"""How a filter rings where no controller can damp it, and the resistor that would."""

import math

import numpy as np

from controller.codes import Fault
from controller.hardware import Filter, Ratings
from controller.settings import Inverter
from hil.results.result import Result
from hil.studies.suites.declared.causes import LEAST_COUPLING
from hil.studies.suites.filter_circuit import STRONG_GRID, Axis, one_axis

STOPPED_CURRENT, CEASED_BY_S = 0.5, 0.005  # as in the test of a stop
HIGHEST_RESONANCE = 0.4  # of the sample rate. The samples come too late to damp a higher one
LEAST_DAMPING = 0.1
# A rectifier's harmonics are large up to this order. Above this share of the sample rate, the loops
# come too late to hold them down, and only so much damping keeps the filter from raising them.
RECTIFIED_ORDER, HIGHEST_HELD, FLAT_DAMPING = 13, 0.05, 0.35
# The resistors that are tried, over the impedance of the ring with a strong grid.
RESISTORS = (0.05, 0.07, 0.1, 0.14, 0.2, 0.28, 0.4, 0.56, 0.8, 1.1, 1.5)


def bridge_voltage(ratings: Ratings) -> float:
    """Return the most that the bridge can make in a phase. Above that its diodes conduct."""
    return ratings.vdc / math.sqrt(3)


def _ring(f: Filter, line: complex = STRONG_GRID) -> Axis:
    """Return the axis with the voltage of the capacitor alone as its second state, without r_c."""
    axis, to_e = one_axis(f, line), np.array([[1, 0, 0], [f.r_c, 1, -f.r_c], [0, 0, 1]])
    back = np.linalg.inv(to_e)
    return Axis(back @ axis.a @ to_e, back @ axis.bridge, back @ axis.source, to_e)


def _resonances(ring: Axis) -> tuple[float, float]:
    """Return those of the capacitor with the bridge's inductor, and with the grid's."""
    return math.sqrt(-ring.a[0, 1] * ring.a[1, 0]), math.sqrt(-ring.a[2, 1] * ring.a[1, 2])


def ring_after_a_fault(inverter: Inverter) -> tuple[float, float]:
    """Return the peaks of the voltage and of the current when a strong grid comes back.

    The bridge draws `i_max` from the capacitor, and more while it cannot oppose its voltage.
    """
    ring, i_max = _ring(inverter.filter), inverter.controller.i_max
    driven = ring.bridge * bridge_voltage(inverter.ratings) + ring.source
    step = 0.1 / max(*_resonances(ring), ring.a[0, 2], ring.a[2, 0])
    x, peaks = np.array([-i_max, 0, 0]), (0.0, i_max)
    for _ in range(min(round(math.tau / _resonances(ring)[1] / step), 10_000)):
        e, (i, _, ig) = ring.entry[1] @ x, x + step * (ring.a @ x + driven)
        x[::2] = min(i, -i_max), ig
        x[1] += step * ring.a[1] @ x  # from the new currents, so that the ring keeps its energy
        peaks = (max(peaks[0], float(e)), max(peaks[1], float(-x[0])))
    return peaks


def ring_after_a_stop(inverter: Inverter) -> float:
    """Return the voltage's peak when the current should have ceased, if no diode conducted.

    With the gates off, the current that flowed in the grid's inductance rings with the capacitor.
    """
    ring = _ring(inverter.filter)
    decay = math.exp(ring.a[2, 2] / 2 * inverter.ratings.omega_base * CEASED_BY_S)
    idle = 1 / (1 - _resonances(ring)[1] ** -2)
    return idle + STOPPED_CURRENT * _ring_impedance(inverter.filter) * decay


def _ring_impedance(f: Filter) -> float:
    a = _ring(f).a
    return math.sqrt(-a[1, 2] / a[2, 1])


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
    resonance = math.hypot(*_resonances(_ring(f, 1j * max(LEAST_COUPLING - f.l_g, 0.0))))
    hz, rate_hz = resonance * ratings.frequency_hz, inverter.controller.sample_rate_hz
    if hz > HIGHEST_RESONANCE * rate_hz and f.r_c * resonance * f.c / 2 < LEAST_DAMPING:
        return (
            f"On a stiff grid it resonates at {hz:.0f} Hz, which is too fast for a controller "
            f"that samples at {rate_hz:g} Hz to damp."
        )
    rectified = any(x.kind == "rectifier" for x in failed.scenario.loads)
    return _ring_in_an_island(inverter) if rectified else None


def _ring_in_an_island(inverter: Inverter) -> str | None:
    f, rate_hz = inverter.filter, inverter.controller.sample_rate_hz
    order = _resonances(_ring(f))[0]
    hz, damping = order * inverter.ratings.frequency_hz, f.r_c * order * f.c / 2
    if order > RECTIFIED_ORDER or hz < HIGHEST_HELD * rate_hz or damping >= FLAT_DAMPING:
        return None
    return (
        f"In an island it resonates at {hz:.0f} Hz, among a rectifier's harmonics. That is too "
        f"fast for a controller that samples at {rate_hz:g} Hz to hold them down."
    )
