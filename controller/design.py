"""Gain design: the paper's rules, and the map from continuous gains to sampled ones."""

import math
from functools import cache
from typing import NamedTuple

from controller.hardware import LEAST_PART, Filter, Ratings
from controller.settings import Inverter, Settings


class Gains(NamedTuple):
    """The gains of the two PI loops, in continuous time."""

    kp_v: float
    ki_v: float
    kp_i: float
    ki_i: float


PAPER_GAINS = Gains(kp_v=1.4476, ki_v=10.2944, kp_i=0.9817, ki_i=0.6944)
SMALL_CAPACITOR = 0.05
LEAST_RESISTANCE = 1e-3  # with none, the rule would leave the current loop without an integrator


@cache
def _paper_filter() -> Filter:
    return Filter()


def loop_gains(inverter: Inverter) -> Gains:
    """Return the PI gains in force: those given, and else the paper's, fitted to the filter.

    The current loop keeps the paper's bandwidth. The voltage loop keeps the paper's gains, because
    lower ones undamp the line's resonance, unless the capacitor is too small to take them.
    """
    f, paper, given = inverter.filter, _paper_filter(), inverter.controller
    small_capacitor = min(1.0, f.c / SMALL_CAPACITOR)
    kp_v, in_one_sample = PAPER_GAINS.kp_v * small_capacitor, f.c / inverter.step
    return Gains(
        kp_v=given.kp_v or min(max(kp_v, given.kp_v_share * in_one_sample), 2 * kp_v),
        ki_v=given.ki_v or PAPER_GAINS.ki_v * small_capacitor,
        kp_i=given.kp_i or PAPER_GAINS.kp_i * (f.l_i / paper.l_i),
        ki_i=given.ki_i or PAPER_GAINS.ki_i * (max(f.r_i, LEAST_RESISTANCE) / paper.r_i),
    )


def back_calculation(inverter: Inverter) -> complex:
    """Return the anti-windup gain k_b, which is the shape of the impedance while limiting.

    With an imaginary part of 1 / ki_v, the voltage loop's integrator becomes the current of a
    virtual inductor in the stationary frame. Both sequences then meet the same impedance.
    """
    c = inverter.controller
    if not (c.phase_limiter and loop_gains(inverter).ki_v):  # an L filter has no voltage loop
        return c.back_calculation
    return complex(1 / math.tan(math.radians(c.limiter_angle_deg)), 1) / loop_gains(inverter).ki_v


def predictor_line(inverter: Inverter) -> float:
    """Return the line inductance that the predictor assumes.

    None is needed unless l_g is small beside l_i. A predictor that took the voltage behind so small
    an inductor to be stiff would expect far too large a change of current from a weak grid.
    """
    f, given = inverter.filter, inverter.controller.predictor_line
    if given is None:
        return max(0.0, 0.75 * f.l_i - f.l_g)
    return max(given, LEAST_PART - f.l_g)


def sampled_current_gain(kp: float, inductance: float, step: float) -> float:
    """Return the gain that puts the sampled loop's pole where `kp` puts the continuous one."""
    return inductance / step * -math.expm1(-step * kp / inductance)


def rule_gains(inverter: Inverter, current_hz: float | None, voltage_hz: float | None) -> Gains:
    """Return the gains by the paper's rules. A bandwidth that is not given stays as it is."""
    f, now, rated = inverter.filter, loop_gains(inverter), inverter.ratings.frequency_hz
    omega_i = current_hz / rated if current_hz else now.kp_i / f.l_i
    omega_v = voltage_hz / rated if voltage_hz else now.kp_v / f.c
    kp_v = omega_v * f.c
    return Gains(
        kp_v=kp_v,
        ki_v=2 * kp_v * omega_v**2 / omega_i,
        kp_i=omega_i * f.l_i,
        ki_i=omega_i * max(f.r_i, LEAST_RESISTANCE),
    )


def droop_gains(now: Settings, frequency: float | None, voltage: float | None) -> dict[str, float]:
    """Return the keys that give these droops, in the form that `now` has them in.

    A droop that is not given stays as it is.
    """
    kappa_1 = frequency or now.kappa_1
    kappa_2 = kappa_1 / (2 * voltage) if voltage else now.kappa_2 * kappa_1 / now.kappa_1
    keys = {"frequency_droop" if now.frequency_droop else "kappa_1": kappa_1}
    if now.voltage_droop:
        return keys | {"voltage_droop": voltage or now.voltage_droop}
    return keys | {"kappa_2": kappa_2}


def gains_in_si(ratings: Ratings, gains: dict[str, float]) -> dict[str, tuple[float, str]]:
    """Return each gain with its SI unit, for a law in phase peak volts and amperes, and VA."""
    z, w, v = ratings.impedance_base_ohm, ratings.omega_base, ratings.voltage_base_v
    bases = {
        "kp_v": (1 / z, "A/V"),
        "ki_v": (w / z, "A/(V s)"),
        "k_b": (z, "V/A"),
        "kp_i": (z, "V/A"),
        "ki_i": (z * w, "V/(A s)"),
        "kappa_1": (w * v**2 / ratings.power_va, "V²/(VA s)"),
        "kappa_2": (w / v**2, "1/(V² s)"),
    }
    return {key: (x * bases[key][0], bases[key][1]) for key, x in gains.items()}
