"""The keys of `[controller]` that are searched, with first guesses from the hardware."""

import math
from itertools import product

from controller.design import PAPER_GAINS, predictor_line
from controller.settings import Inverter
from hil.studies.design.search import Knob, Values

PAPER_STEP = 0.0377  # 10 kHz at 60 Hz, for which the defaults were designed
USUAL_C, LARGE_C = 0.12, 0.2


def knobs_of(inverter: Inverter) -> dict[str, Knob]:
    """Return those that the inverter's settings leave open."""
    f, control, h = inverter.filter, inverter.controller, inverter.step
    slow = max(h - PAPER_STEP, 0.0)
    # A large capacitor rings with a weak grid after a fault, and wants a more resistive limiter.
    large = min(max((f.c - USUAL_C) / (LARGE_C - USUAL_C), 0.0), 1.0)
    kp_v = min(PAPER_GAINS.kp_v + 12 * slow, f.c / h)
    # While it limits, the negative sequence meets kp_v + j ki_v / 2, which must be mostly reactive.
    ki_v = kp_v * min(7.0, max(3.5 - large, 0.27 / h))
    kp_i = min(2.0, 100 * h) * f.l_i / h
    lag_r = _lag_resistance(kp_v, ki_v, h)
    negative = min(0.02 + 4 * slow + f.c / 5, 0.4) * (1 - 0.6 * large)
    # A small capacitor has a short surge, and the clamp's gain would make it ring.
    clamp = 2 * min(f.c / USUAL_C, 1.0)
    # Slow loops leave little resistance for DC, so its suppression must be slow too.
    dc_suppression = 0.001 / min(1 + 20 * slow, 2.0)
    knobs = {
        "kp_v": Knob(kp_v, kp_v / 10, kp_v * 10),
        "ki_v": Knob(ki_v, ki_v / 3, ki_v * 10),
        "kp_i": Knob(kp_i, kp_i / 8, 5 * f.l_i / h),
        "ki_i": Knob(0.3 * kp_i, 0.02 * kp_i, 3 * kp_i),
        "epsilon": Knob(min(0.1, max(0.04 + 0.04 * large, 0.01 * ki_v)), 0.02, 0.1),
        "predictor_line": Knob(max(predictor_line(inverter), 0.2 * f.l_i), f.l_i / 50, f.l_i * 10),
        "damping_r": Knob(0.06 + slow, 0.055, 0.8),
        "damping_time_s": Knob(0.02 + 0.035 * large + 0.3 * slow, 0.003, 0.2),
        "damping_angle_deg": Knob(15, 2, 60),
        "p_max_time_s": Knob(0.05 + 0.04 * large, 0.02, 0.2),
        "sync_gain": Knob(0.3 + 0.15 * large, 0.05, 0.8),
        "dc_suppression": Knob(dc_suppression, 0.0003, 0.002),
        "limiter_angle_deg": Knob(78 - 5 * large, 62, 85),
        "limiter_damping": Knob(0.85 - 0.55 * large, 0.1, 5),
        "limiter_clamp": Knob(clamp, clamp / 4, 6),
        "limiter_negative": Knob(negative, 0.01, 0.7),
        "limiter_negative_r": Knob(max(1.2 * lag_r - 0.02, 0.005), 0.002, 1),
    }
    if not control.phase_limiter:
        knobs = {key: knob for key, knob in knobs.items() if not key.startswith("limiter_")}
        knobs |= {"k_b": Knob(0.0347, 0.005, 1), "k_b_angle_deg": Knob(45, 5, 85)}
    if control.discretization != "predictive":
        del knobs["predictor_line"]
    if control.limiter != "smooth":
        del knobs["epsilon"]
    return {key: knob for key, knob in knobs.items() if key not in control.model_fields_set}


def _lag_resistance(kp_v: float, ki_v: float, lag: float) -> float:
    """Return the negative resistance that a lagging current loop gives the negative sequence."""
    return 4 * lag * ki_v / (ki_v**2 + 4 * kp_v**2)


def first_guesses(inverter: Inverter, bolder: bool = False) -> list[Values]:
    """Return the knobs' first guess, and others with a slower loop of each kind.

    The `bolder` ones have a faster voltage loop or a longer damper, for a quicker response of Q.
    """
    first = {key: knob.first for key, knob in knobs_of(inverter).items()}
    outer = ((1, 3), (1.6, 1), (1.6, 3)) if bolder else ((1, 1), (0.6, 1))
    guesses = []
    for (voltage, damper), current, line in product(outer, (1, 0.5, 0.3), (1, 2.5)):
        factors = {"kp_v": voltage, "ki_v": voltage, "kp_i": current, "ki_i": current}
        factors |= {"predictor_line": line, "damping_time_s": damper}
        factors["limiter_negative_r"] = 1 / voltage / math.sqrt(current)
        factors["limiter_negative"] = 1 / math.sqrt(math.sqrt(current))
        guesses.append({key: x * factors.get(key, 1) for key, x in first.items()})
    return guesses
