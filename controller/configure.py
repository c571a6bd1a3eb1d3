"""From an inverter's settings to the firmware's `dvoc_settings`, as nested initialisers."""

import cmath
import math
from functools import lru_cache
from typing import Any

from c_kernels._native import lib
from c_kernels.arrays import Complexes
from controller.design import back_calculation, loop_gains, predictor_line, sampled_current_gain
from controller.hardware import Filter
from controller.law import power_rotation
from controller.lcl import lcl_transition
from controller.options import members_by_option
from controller.ripple import fitted_ripple_gains, needs_a_fit, ripple_gains
from controller.settings import Inverter
from controller.site_gains import site_members

Fields = dict[str, Any]

TURN = 2**32
PLL_BANDWIDTH = 0.25  # natural frequency, in units of the nominal frequency
PLL_TOLERANCE = 0.05
# A stage counts so many cycles less than its time, which the measurement takes to pass the level.
ALLOWANCE_CYCLES = {"voltage": 2, "frequency": 4}
LEAST_BAND_CYCLES = 5  # a phase jump moves the terminals' frequency for up to four
DEAD_BUS, LIVE_BUS = 0.1, 0.5
FUNDAMENTAL_RATE = 0.25  # at which the DC suppression follows the fundamental, and the DC
DC_RESISTANCE = 10.0  # of the virtual capacitor's leak


def vector(x: complex) -> Fields:
    """Return the initialiser of a C vector."""
    return {"re": float(x.real), "im": float(x.imag)}


def phase_of(angle_rad: float) -> int:
    """Return an angle as a `dvoc_phase`."""
    return round(angle_rad / math.tau * TURN) % TURN


def firmware_settings(inverter: Inverter, *, switched: bool = True) -> Fields:
    """Return the firmware's settings. `switched` says whether its samples will carry ripple."""
    c, f, h = inverter.controller, inverter.filter, inverter.step
    gains = loop_gains(inverter)
    predictive = c.discretization == "predictive"
    kp_i = sampled_current_gain(gains.kp_i, f.l_i, h) if predictive else gains.kp_i
    lead = c.delay_samples * h if predictive else 0.0
    settings: Fields = {
        "oscillator": {
            "rotation": vector(power_rotation(c)),
            "kappa_1": c.kappa_1,
            "kappa_2": c.kappa_2,
            "h": h,
            "sample": _span(h),
        },
        "voltage": {
            "kp": gains.kp_v,
            "per_kp": 1 / gains.kp_v,
            "ki": gains.ki_v,
            "k_b": vector(back_calculation(inverter)),
            "c": f.c,
            "h": h,
        },
        "limiter": {
            "kind": getattr(lib, f"DVOC_LIMITER_{c.limiter.upper()}"),
            "i_max": c.i_max,
            "epsilon": c.epsilon,
            "per_epsilon": 1 / c.epsilon,
        },
        "current": {
            "kp": kp_i,
            "per_kp": 1 / kp_i,
            "ki": gains.ki_i * kp_i / gains.kp_i,
            "l": f.l_i,
            "h": h,
        },
        "predictor": _predictor(f, h, c.delay_samples, 1j * predictor_line(inverter)),
        "ripple": ripple_gains(inverter, f),
        "pll": {
            "kp": 2 * PLL_BANDWIDTH,
            "ki": PLL_BANDWIDTH**2 * h,
            "follow": PLL_BANDWIDTH * h,
            "tolerance": PLL_TOLERANCE,
            "sample": _span(h),
        },
        "protection": _protection(inverter),
        "supervisor": {
            "hold_samples": c.samples(c.sync_time_s),
            "timeout_samples": c.samples(c.sync_timeout_s),
            "ramp_samples": c.samples(c.soft_start_s),
        },
        "stages": _stages(inverter),
        "predictive": int(predictive),
        "correct_ripple": int(switched if c.ripple_correction is None else c.ripple_correction),
        "lead": phase_of(lead),
        "output_turn": vector(cmath.exp(1j * ((c.delay_samples + 0.5) * h - lead))),
        "hold_bias": h**2 / (12 * f.l_i) if predictive else 0.0,
        "dead_bus": DEAD_BUS,
        "live_bus": LIVE_BUS,
    }
    if settings["correct_ripple"] and needs_a_fit(inverter):
        settings |= {"correct_ripple": 0, "fitted_ripple": fitted_ripple_gains(inverter)}
    for members in members_by_option(c, inverter).values():
        settings |= members
    if c.dc_suppression:
        settings["dc_suppression"] = _dc_suppression(inverter, settings)
    return settings | site_members(inverter)


def _dc_suppression(inverter: Inverter, settings: Fields) -> Fields:
    """DC turns backwards in the oscillator's frame, so the filter and the two loops each turn it.

    The gain turns it back. Else the virtual capacitor would swing up with a large inductance.
    """
    voltage, current, h = settings["voltage"], settings["current"], inverter.step
    k_v, k_i = (complex(x["kp"], x["ki"]) for x in (voltage, current))
    fed_forward = (complex(*settings["output_turn"].values()).conjugate() - 1) / k_i
    loops = k_v / (k_v - 1j * voltage["c"] + fed_forward)
    turn = cmath.phase(loops / complex(1, FUNDAMENTAL_RATE))
    charge = inverter.controller.dc_suppression * h
    return {
        "charge": vector(cmath.rect(charge, -turn)),
        "leak": charge / DC_RESISTANCE,
        "follow": -math.expm1(-FUNDAMENTAL_RATE * h),
    }


def _span(angle_rad: float) -> Fields:
    return {"nominal": phase_of(angle_rad), "counts": angle_rad / math.tau * TURN}


def _row(row: Complexes) -> Fields:
    weights = {name: float(x.real) for name, x in zip(("i", "e", "ig", "u"), row[:4], strict=True)}
    return weights | {"v": vector(row[4])}


@lru_cache(maxsize=64)
def _predictor(f: Filter, h: float, delay: float, line: complex) -> Fields:
    ahead = lcl_transition(f, delay * h, line)
    rest = lcl_transition(f, (1 - delay) * h, line)
    whole = rest @ ahead
    rest[2, 4] *= ahead[4, 4]  # the firmware's v stays at the sample instant
    return {
        "i": _row(ahead[0]),
        "e": _row(ahead[1]),
        "ig": _row(ahead[2]),
        "rest": _row(rest[2]),
        "correction": vector(whole[4, 4] / whole[2, 4]),
        "turn": vector(whole[4, 4]),
    }


def _protection(inverter: Inverter) -> Fields:
    p, ratings = inverter.protection, inverter.ratings
    vdc_min, vdc_max = (v / ratings.voltage_base_v for v in p.dc_band_v(ratings))
    slowest, fastest = (f / ratings.frequency_hz - 1 for f in p.frequency_band_hz(ratings))
    return {
        "i_max": p.current_max,
        "sum_max": p.phase_sum_max or 0.0,
        "vdc_min": vdc_min,
        "vdc_max": vdc_max,
        "e_squared": {
            "low": p.ac_voltage_min**2,
            "high": p.ac_voltage_max**2,
            "samples": inverter.controller.samples(p.ac_voltage_time_s),
        },
        "omega_offset": {
            "low": slowest,
            "high": fastest,
            "samples": inverter.controller.samples(p.frequency_time_s),
        },
    }


def _stages(inverter: Inverter) -> Fields:
    """The oscillator may fail to follow the grid out of its band, so two last stages guard that."""
    p, rated_hz = inverter.protection, inverter.ratings.frequency_hz
    cycle_samples, stages = inverter.controller.samples(1 / rated_hz), []
    for stage in p.stages:
        side, level = ("UNDER", stage.below) if stage.below else ("OVER", stage.above or 1.0)
        voltage = stage.signal == "voltage"
        kind = f"AC_{side}_VOLTAGE" if voltage else f"{side}_FREQUENCY"
        cycles = (
            inverter.controller.samples(stage.time_s) // cycle_samples
            - ALLOWANCE_CYCLES[stage.signal]
        )
        stages.append(
            (getattr(lib, f"DVOC_FAULT_{kind}"), level**2 if voltage else level - 1, max(cycles, 1))
        )
    stages += [(lib.DVOC_FAULT_NONE, 0, 0)] * (lib.DVOC_STAGES - 2 - len(stages))
    slowest, fastest = (f / rated_hz - 1 for f in p.frequency_band_hz(inverter.ratings))
    cycles = max(math.ceil(p.frequency_time_s * rated_hz) + 1, LEAST_BAND_CYCLES)
    stages.append((lib.DVOC_FAULT_UNDER_FREQUENCY, slowest, cycles))
    stages.append((lib.DVOC_FAULT_OVER_FREQUENCY, fastest, cycles))
    needed = inverter.controller.enter_service or any(x.signal == "voltage" for x in p.stages)
    voltages = p.stage_voltages if needed else "no"
    return {
        "cycle_samples": cycle_samples,
        "z_g": (inverter.filter.r_g, inverter.filter.l_g),
        "stage": stages,
        "voltages": getattr(lib, f"DVOC_{voltages.upper()}_VOLTAGES"),
        "turn": vector(cmath.exp(1j * inverter.step)),
        "cycle_turn": vector(cmath.exp(1j * inverter.step * cycle_samples)),
        "per_cycle": 1 / (inverter.step * cycle_samples),
        "l_g_per_h": inverter.filter.l_g / inverter.step,
    }
