"""What the hardware cannot do under any controller, from its circuit alone."""

import math
from collections.abc import Iterable

import numpy as np

from c_kernels.exponential import exponential
from controller.settings import Inverter
from hil.core.files.tables import merged
from hil.results.hardware_limit import HardwareLimit
from hil.results.result import Result
from hil.scenarios.tuning import Tables
from hil.studies.suites.filter_circuit import one_axis
from hil.studies.suites.fitting import MOST_DEAD_SHARE, with_dead_time
from hil.studies.suites.ringing import bridge_voltage, harmful_ring, resistors, ring_after_a_fault
from hil.studies.suites.switching_ripple import ripple_limit

HIGHEST_VOLTAGE = 1.2  # that the suites ask it to ride through
CONTROL_ROOM = 1.02
PULSE_LIMIT = 0.9  # of the trip level
NEAR_THE_TRIP = 0.95  # the first duties after a fault do not stop the rise at once
LEAST_L_G = 1e-3  # between the capacitor and a bolted fault


def hardware_limits(inverter: Inverter) -> list[HardwareLimit]:
    """Return the limits that this bridge has. Which tests they fail, only a run can tell."""
    highest_current = inverter.bridge.current_limit or PULSE_LIMIT * inverter.protection.current_max
    found = (_dc_voltage(inverter), _pulse_limit(inverter), ripple_limit(inverter, highest_current))
    return [limit for limit in (*found, _dead_time(inverter)) if limit]


def lifted(tuning: Tables, limits: Iterable[HardwareLimit]) -> Tables:
    """Return the tuning with the values that these limits need."""
    for limit in sorted(limits, key=lambda limit: limit.key):  # the dead time before the rate
        table, key = limit.key.split(".")
        tuning = merged(tuning, {table: {key: limit.needed}})
        if key == "switching_hz" and (dead_time_s := tuning[table].get("dead_time_s")):
            # A faster bridge is built with a shorter dead time.
            tuning[table]["dead_time_s"] = dead_time_s * (limit.given or 0) / limit.needed
        if key == "switching_hz" and (rated_s := tuning[table].get("rated_dead_time_s")):
            tuning[table]["rated_dead_time_s"] = min(rated_s, MOST_DEAD_SHARE / limit.needed)
    return tuning


def _dc_voltage(inverter: Inverter) -> HardwareLimit | None:
    """The bridge makes at most the DC voltage over √3 in each phase."""
    f, ratings = inverter.filter, inverter.ratings
    voltage = max(HIGHEST_VOLTAGE, 1 + f.l_i + f.l_g)
    needed_v = CONTROL_ROOM * math.sqrt(2) * ratings.voltage_v * voltage
    if ratings.dc_volts >= needed_v:
        return None
    why = "the grid's swells" if voltage == HIGHEST_VOLTAGE else "its rated reactive current"
    return HardwareLimit(
        name="the DC voltage is too low",
        reason=f"From {ratings.dc_volts:g} V the bridge can make {bridge_voltage(ratings):.3f} "
        f"pu, and it needs {voltage:.3g} pu for {why}, with 2% of room for control.",
        key="ratings.dc_voltage_v",
        given=ratings.dc_volts,
        needed=_rounded_up(needed_v),
    )


def _dead_time(inverter: Inverter) -> HardwareLimit | None:
    if inverter.bridge.declared_dead_time_s or not inverter.controller.dead_time_compensation:
        return None
    return HardwareLimit(
        name="the bridge's dead time is not declared",
        reason="Every bridge has one, and the firmware can compensate only what it is told. Give "
        "your own as bridge.dead_time_s, or else a usual one.",
        key="bridge.rated_dead_time_s",
        given=None,
        needed=round(with_dead_time(inverter)["dead_time_s"], 12),
    )


def uncontrolled_rise(inverter: Inverter) -> float:
    """Return how far the current rises after the terminals fall by 1 pu, before new duties act.

    The fault may come just after a sample, so that time is one sample and the delay.
    """
    f, span = inverter.filter, (1 + inverter.controller.delay_samples) * inverter.step
    axis = one_axis(f, 1j * max(LEAST_L_G - f.l_g, 0.0) if f.c else 0j)
    if not f.c:
        return float(span * abs(axis.source[0]))
    with_source = np.vstack([np.column_stack([axis.a, axis.source]), np.zeros(4)])
    return max(abs(float(exponential(with_source * x)[0, -1])) for x in np.linspace(0, span, 21))


def _pulse_limit(inverter: Inverter) -> HardwareLimit | None:
    control, trip = inverter.controller, inverter.protection.current_max
    given = inverter.bridge.current_limit
    if (given or math.inf) < trip or control.i_max >= PULSE_LIMIT * trip:
        return None
    risen = control.i_max + uncontrolled_rise(inverter)
    voltage, rung = ring_after_a_fault(inverter) if inverter.filter.c else (0.0, 0.0)
    if risen > NEAR_THE_TRIP * trip:
        peak, blind_us = risen, (1 + control.delay_samples) / control.sample_rate_hz * 1e6
        cause = f"In the {blind_us:.0f} µs until new duties act, a step of 1 pu at the terminals"
    elif rung > trip:
        peak = rung
        cause = f"As a fault clears, the capacitor can ring up to {voltage:.2f} pu. The bridge can "
        cause += f"oppose {bridge_voltage(inverter.ratings):.2f} pu, so that"
    else:
        return None
    return HardwareLimit(
        name="the current rises faster than a controller can stop it",
        reason=f"{cause} takes the current from {control.i_max:g} to "
        f"{peak:.2f} pu. It trips at {trip:g} pu.",
        key="bridge.current_limit",
        given=given,
        needed=round(PULSE_LIMIT * trip, 3),
    )


def filter_limit(inverter: Inverter, failed: Result) -> HardwareLimit | None:
    """Return the limit that a filter with too little damping may have had in a test.

    To lift it changes the loop that the gains were made for. So it is tried only for a failure that
    the limits of the bridge do not explain.
    """
    f, ohm = inverter.filter, inverter.ratings.impedance_base_ohm
    if not (f.c and (reason := harmful_ring(inverter, failed))):
        return None
    for r_c in resistors(f):
        damped = inverter.model_copy(update={"filter": f.model_copy(update={"r_c": r_c})})
        if not harmful_ring(damped, failed):
            return HardwareLimit(
                name="the filter has too little damping",
                reason=reason,
                key="filter.r_c_ohm",
                given=f.r_c * ohm,
                needed=_rounded_up(r_c * ohm),
            )
    return None


def _rounded_up(value: float) -> float:
    """To three digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return round(math.ceil(value / unit) * unit, 9)
