"""Gain design: the paper's rules, and the map from continuous gains to sampled ones."""

import math
from typing import NamedTuple

from controller.settings import Filter, Inverter


class Gains(NamedTuple):
    """The gains of the two PI loops, in continuous time."""

    kp_v: float
    ki_v: float
    kp_i: float
    ki_i: float


PAPER_GAINS = Gains(kp_v=1.4476, ki_v=10.2944, kp_i=0.9817, ki_i=0.6944)
SMALL_CAPACITOR = 0.05


def loop_gains(inverter: Inverter) -> Gains:
    """Return the PI gains in force: those given, and else the paper's, fitted to the filter.

    The current loop keeps the paper's bandwidth. The voltage loop keeps the paper's gains, because
    lower ones undamp the line's resonance, unless the capacitor is too small to take them.
    """
    f, paper, given = inverter.filter, Filter(), inverter.controller
    small_capacitor = min(1.0, f.c / SMALL_CAPACITOR)
    return Gains(
        kp_v=given.kp_v or PAPER_GAINS.kp_v * small_capacitor,
        ki_v=given.ki_v or PAPER_GAINS.ki_v * small_capacitor,
        kp_i=given.kp_i or PAPER_GAINS.kp_i * (f.l_i / paper.l_i),
        ki_i=given.ki_i or PAPER_GAINS.ki_i * (max(f.r_i, 1e-3) / paper.r_i),
    )


def predictor_line(inverter: Inverter) -> float:
    """Return the line inductance that the predictor assumes.

    None is needed unless l_g is small beside l_i. A predictor that took the voltage behind so small
    an inductor to be stiff would expect far too large a change of current from a weak grid.
    """
    f, given = inverter.filter, inverter.controller.predictor_line
    return max(0.0, 0.75 * f.l_i - f.l_g) if given is None else given


def sampled_current_gain(kp: float, inductance: float, step: float) -> float:
    """Return the gain that puts the sampled loop's pole where `kp` puts the continuous one."""
    return inductance / step * -math.expm1(-step * kp / inductance)
