"""The settings of the options that depend on the switchgear, the DC side and the protection."""

import cmath
import math
from typing import Any, NamedTuple

from controller.codes import Switch
from controller.dc_side import DcSide
from controller.hardware import Ratings
from controller.law import power_rotation
from controller.settings import Inverter
from controller.start_up import MATCHING_S, precharge_timeout_s, time_constant_s, worked_contactors
from controller.switchgear import synchronising_limits

Fields = dict[str, Any]

# A contact is late after 1.5 times its declared time, and this for its auxiliary contact.
CONTACT_MARGIN_S = 0.02
BOUNCE_S = 0.004
SETTLED = 0.02  # of the rated DC voltage. Within about 1% of its source's, it rises by less

# The angle's loop is slow enough for a machine that leaves the inverter a fifth of the droop.
SLIP_RATE, ANGLE_RATE, VOLTAGE_RATE = 8.0, 1.5, 4.0  # in 1/s
MOST_SLIP_HZ, MOST_HZ_PER_S, MOST_VOLTAGE_OFFSET = 0.3, 2.0, 0.2
HANDED_BACK_PER_S = 0.5  # of P and of Q, in per unit
# Well within IEEE 1547's limits for any rating, because even those draw a large current.
IN_STEP_HZ, IN_STEP_DEG, IN_STEP_VOLTAGE, IN_STEP_S = 0.04, 3.0, 0.01, 0.2
SHARE_OF_THE_LIMIT = 0.6  # for a voltage that a machine holds against the inverter
BREAKER_FAILS_S = 1.0

CURRENT_MARGIN = 0.97
NO_LIMIT, RESERVE = 1e3, 0.02
SMOOTH_S, NOTCH_WIDTH = 0.0004, 0.3
FREQUENCY_GAIN, WIDENING, USUAL_S = 0.6, 50.0, 0.08
STEEPEST_GRID = 0.1  # the change of its frequency, in per unit for each second
# The link comes to its level at a rate in 1/s. A constant current would let it run away at 1.
APPROACH, SLOWEST_APPROACH, FASTEST_APPROACH = 1.5, 15.0, 50.0
CUT_GAIN, MOST_CUT, CUT_S, QUICKLY_S = 1.2, 4.0, 0.06, 0.003
SHORT_STAGE_S, BEFORE_A_TRIP = 10.0, 0.0025  # the frequency keeps that far from such stages
FURTHEST_FREQUENCY = 0.06


def site_members(inverter: Inverter) -> Fields:
    """Return the members of `dvoc_settings` for those that are on, and have their hardware."""
    control, members = inverter.controller, {}
    if worked_contactors(inverter):
        members["contactors"] = _contactors(inverter)
    if control.resynchronise:
        members["resync"] = _resync(inverter)
    if control.dc_backoff and inverter.dc:
        members["dc_limit"] = _dc_limit(inverter, inverter.dc)
    return members


def _contactors(inverter: Inverter) -> Fields:
    samples, times, ratings = inverter.controller.samples, inverter.contactors, inverter.ratings
    limits = {
        "fitted": int(worked_contactors(inverter)),
        "close_samples": samples(1.5 * times.close_s + CONTACT_MARGIN_S),
        "open_samples": samples(1.5 * times.open_s + CONTACT_MARGIN_S),
        "bounce_samples": samples(BOUNCE_S),
        "rise": 1 / samples(MATCHING_S),
    }
    if Switch.DC not in worked_contactors(inverter):
        return limits
    return limits | {
        "window_samples": samples(time_constant_s(inverter)),
        "precharge_samples": samples(precharge_timeout_s(inverter)),
        "settled": SETTLED * ratings.vdc,
        "vdc_min": inverter.protection.dc_band_v(ratings)[0] / ratings.voltage_base_v,
    }


def _resync(inverter: Inverter) -> Fields:
    c, rated_hz = inverter.controller, inverter.ratings.frequency_hz
    cycle_samples, omega_base = c.samples(1 / rated_hz), inverter.ratings.omega_base
    cycle_s, back = cycle_samples / c.sample_rate_hz, power_rotation(c).conjugate()
    per_omega, per_voltage = back / c.kappa_1, 2j * back * c.kappa_2 / c.kappa_1
    widest = max(1 - c.resync_frequency_min, c.resync_frequency_max - 1)
    limits = synchronising_limits(inverter.ratings.power_va)
    return {
        "cycle_samples": cycle_samples,
        "per_sample": 1 / cycle_samples,
        "per_cycle": 1 / (cycle_s * omega_base),
        "v_squared_min": c.resync_voltage_min**2,
        "v_squared_max": c.resync_voltage_max**2,
        "omega_offset_min": c.resync_frequency_min - 1,
        "omega_offset_max": c.resync_frequency_max - 1,
        "k_angle": ANGLE_RATE / omega_base,
        "slip_max": MOST_SLIP_HZ / rated_hz,
        "k_omega": SLIP_RATE * cycle_s,
        "omega_step": MOST_HZ_PER_S / rated_hz * cycle_s,
        "k_voltage": VOLTAGE_RATE * cycle_s,
        # The droop may have to be moved from full charging to full discharging.
        "most": (2 * c.i_max * c.kappa_1 + widest + MOST_SLIP_HZ / rated_hz, MOST_VOLTAGE_OFFSET),
        "hand_back": [HANDED_BACK_PER_S * cycle_s / abs(x) for x in (per_omega, per_voltage)],
        "per_omega": (per_omega.real, per_omega.imag),
        "per_voltage": (per_voltage.real, per_voltage.imag),
        "slip_tolerance": IN_STEP_HZ / rated_hz,
        "angle_tolerance": math.radians(IN_STEP_DEG),
        "voltage_tolerance": IN_STEP_VOLTAGE,
        "stalled_tolerance": SHARE_OF_THE_LIMIT * limits.voltage,
        "lead": (c.resync_close_s + cycle_s / 2) * omega_base,
        "hold_cycles": math.ceil(IN_STEP_S / cycle_s),
        "closing_cycles": math.ceil((c.resync_close_s + BREAKER_FAILS_S) / cycle_s),
    }


def _dc_limit(inverter: Inverter, dc: DcSide) -> Fields:
    c, ratings = inverter.controller, inverter.ratings
    v = DcLevels(*(x / ratings.voltage_base_v - ratings.vdc for x in dc_levels_v(inverter, dc)))
    # The power that the link takes while its voltage rises by 1 pu in each second.
    storage = dc.farads(ratings) * ratings.dc_volts * ratings.voltage_base_v / ratings.power_va
    rate = min(max(APPROACH / (storage * ratings.vdc), SLOWEST_APPROACH), FASTEST_APPROACH)
    # Any loop through the line's resonance must stay well below twice the resistance that damps it.
    resistance = c.damping_r + inverter.filter.r_g + 0.005
    droop, smooth = c.kappa_1 * max(power_rotation(c).real, 0.1), c.follow(SMOOTH_S)
    slowest, fastest = _frequency_room(inverter)
    discharge, charge = allowed_currents(inverter, dc)
    turn = cmath.exp(2j * inverter.step)
    return {
        "gain": FREQUENCY_GAIN * resistance / droop,
        "widening": WIDENING,
        "follow": c.follow(USUAL_S),
        "creep": STEEPEST_GRID / droop / c.sample_rate_hz,
        "below": slowest / droop,
        "above": fastest / droop,
        "discharge": discharge,
        "charge": charge,
        "spare_up": spare_power(discharge, ratings),
        "spare_down": spare_power(charge, ratings),
        "r_i": inverter.filter.r_i,
        "rated": ratings.vdc,
        "v_cut": v.cut,
        "v_low": v.low,
        "v_high": v.high,
        "v_surge": v.surge,
        "stiffness": storage * rate,
        "k_cut": min(CUT_GAIN * resistance * storage * ratings.omega_base, MOST_CUT / ratings.vdc),
        "cut_follow": c.follow(CUT_S),
        "quickly": c.follow(QUICKLY_S),
        "low_slope": 1 / (v.cut - v.floor),
        "high_slope": 1 / (v.ceiling - v.surge),
        "smooth": smooth,
        "lead": c.sample_rate_hz / rate * smooth / (1 - smooth),
        "notch": NOTCH_WIDTH * inverter.step,
        "turn": (turn.real, turn.imag),
    }


def allowed_currents(inverter: Inverter, dc: DcSide) -> tuple[float, float]:
    """Return the most that the back-off lets the source give and take, in per unit."""
    scale = CURRENT_MARGIN / inverter.ratings.dc_current_base_a
    given, taken = dc.discharge_max_a, dc.charge_max_a if dc.takes_current else 0.0
    return (
        NO_LIMIT if given is None else scale * given,
        NO_LIMIT if taken is None else scale * taken,
    )


def spare_power(current: float, ratings: Ratings) -> float:
    """A limit of nothing would drive an idle island's frequency away, by a sensor's error alone."""
    return max(RESERVE - current * ratings.vdc, 0.0)


class DcLevels(NamedTuple):
    """The levels of `dvoc_dc_limit.h`, between the two at which no current would be left."""

    floor: float
    cut: float
    low: float
    high: float
    surge: float
    ceiling: float


def dc_levels_v(inverter: Inverter, dc: DcSide) -> DcLevels:
    """Return them in volts. By default they leave the source its whole working range."""
    control, ratings = inverter.controller, inverter.ratings
    trip, ceiling = inverter.protection.dc_band_v(ratings)
    open_circuit = [volts for _, volts in dc.curve] or [ratings.dc_volts]
    drop = (dc.ohms(ratings) + dc.polarisation_ohm) * ratings.power_va / ratings.dc_volts
    floor = min(1.02 * max(trip, math.sqrt(2) * ratings.voltage_v), 0.95 * ratings.dc_volts)
    room = ratings.dc_volts - floor
    low = min(floor + 0.55 * room, 0.99 * min(open_circuit) - drop)
    if dc.source == "pv":
        low = dc.maximum_power_point(ratings)[0]
    low = control.dc_backoff_min_v or max(low, floor + 0.2 * room)
    top = min(max(open_circuit) + drop, 0.96 * ceiling)
    high = control.dc_backoff_max_v or top + 0.25 * (ceiling - top)
    floor, ceiling = min(floor, 0.98 * low), max(high + 0.45 * (ceiling - high), 1.01 * high)
    return DcLevels(
        floor, low - 0.4 * (low - floor), low, high, high + 0.2 * (ceiling - high), ceiling
    )


def _frequency_room(inverter: Inverter) -> tuple[float, float]:
    """Return how far the frequency may fall and rise, with no quick trip."""
    protection, ratings = inverter.protection, inverter.ratings
    levels = [x / ratings.frequency_hz - 1 for x in protection.frequency_band_hz(ratings)]
    levels += [
        (x.below or x.above or 1) - 1
        for x in protection.stages
        if x.signal == "frequency" and x.time_s < SHORT_STAGE_S
    ]
    down, up = (min([FURTHEST_FREQUENCY, *(s * x for x in levels if s * x > 0)]) for s in (-1, 1))
    return max(down - BEFORE_A_TRIP, down / 2), max(up - BEFORE_A_TRIP, up / 2)
