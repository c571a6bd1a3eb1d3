"""The firmware's options. Each is declared here once: its keys, and its part of the settings.

An option's first key switches it on. Its other keys have no effect without that one. The
continuous and reduced models know only the paper's law, so they refuse every option.
"""

import cmath
import math
from functools import cache
from typing import Any, Self

from pydantic import Field, model_validator

from controller.core_settings import CoreSettings
from controller.hardware import PowerStage
from controller.table import key_error

# How fast the phase limiter follows the positive and the negative sequence, in per-unit time. The
# demand's negative sequence is slow, since the DC offset of a balanced fault would pass for one.
DEMAND_RATES, VOLTAGE_RATES = (0.7, 0.25), (0.5, 0.5)
OFFSET_RESISTANCE = 0.5  # over the virtual inductance
PEAK = 1.01  # of i_max, with the damping current
LARGEST_OFFSET = 0.05  # a larger mean is no sensor's offset
OFFSET_TOLERANCE = 0.003  # between the means of two windows
PROBE_HZ = 6.0
# The probe stays below what counts as a swing, in the power and in the frequency.
PROBE_POWER, PROBE_OMEGA = 0.0015, 6e-5
PROBE_GROWTH = 16  # while no grid answers
WEAKEST_GRID = 0.3  # the power for each radian, below which nothing holds the angle
ISLAND_VOLTAGE = 0.7


class Option(CoreSettings):
    def _step(self, stage: PowerStage) -> float:
        """h: the sample period in per-unit time."""
        return stage.ratings.omega_base / self.sample_rate_hz

    def _members(self, stage: PowerStage) -> dict[str, Any]:
        """Return the option's members of `dvoc_settings`. While it is off, they stay 0.

        Those that need more than the power stage are in `site_gains.py` and `configure.py`.
        """
        return {}


class TurnedAntiWindup(Option):
    k_b_angle_deg: float = Field(default=0.0, ge=0, le=85)
    """Rotates `k_b`, so that the inverter looks inductive at its current limit. 0 is off."""

    @property
    def back_calculation(self) -> complex:
        """k_b, turned by its angle."""
        return cmath.rect(self.k_b, math.radians(self.k_b_angle_deg))


class Damper(Option):
    damping_r: float = Field(default=0.0, ge=0, le=10)
    """A virtual resistance that acts only on changes of the grid current (pu). 0 is off."""
    damping_time_s: float = Field(default=0.02, ge=1e-3, le=100)
    """The time constant of the high-pass filter for `damping_r`."""

    def _members(self, stage: PowerStage) -> dict[str, Any]:
        return {"damper": {"r": self.damping_r, "follow": self.follow(self.damping_time_s)}}


class PowerLimit(Option):
    p_max: float | None = Field(default=None, ge=0.01, le=100)
    """The most power that the droop may ask for, at rated voltage (pu)."""
    p_max_time_s: float = Field(default=0.05, ge=1e-3, le=100)
    """The time constant with which `p_max` acts."""

    def _members(self, stage: PowerStage) -> dict[str, Any]:
        return {"power_limit": {"p_max": self.p_max, "follow": self.follow(self.p_max_time_s)}}


class FrequencyCorrection(Option):
    sync_gain: float = Field(default=0.0, ge=0, le=10)
    """Pulls the oscillator towards the real voltage while the current is limited (pu). 0 is off."""

    def _members(self, stage: PowerStage) -> dict[str, Any]:
        return {"sync_gain": self.sync_gain}


class PhaseLimiter(Option):
    phase_limiter: bool = False
    """Limit by the largest phase's amplitude, with the same impedance in both sequences."""
    limiter_angle_deg: float = Field(default=80.0, ge=30, le=89)
    """The angle of that impedance. It takes the place of `k_b` and `k_b_angle_deg`."""
    limiter_damping: float = Field(default=0.85, ge=0, le=10)
    """The conductance that damps the filter while the current is limited, over `kp_v` (ratio)."""
    limiter_clamp: float = Field(default=0.0, ge=0, le=20)
    """The gain with which a surge of the voltage is absorbed while the current is limited, over
    `kp_v` (ratio)."""
    limiter_negative: float = Field(default=0.0, ge=0, le=0.8)
    """The share by which the negative sequence's reactance is lowered, to make up for slow loops
    and for the capacitor's current (ratio)."""
    limiter_negative_r: float = Field(default=0.0, ge=0, le=2)
    """A resistance for the negative sequence alone, to make up for slow loops (pu)."""

    def _members(self, stage: PowerStage) -> dict[str, Any]:
        h = self._step(stage)
        gains = {
            "demand": [-math.expm1(-rate * h) for rate in DEMAND_RATES],
            "e": [-math.expm1(-rate * h) for rate in VOLTAGE_RATES],
            "turn": (math.cos(2 * h), -math.sin(2 * h)),
            "peak": PEAK * self.i_max if self.limiter != "none" else 1e9,
            "damping": self.limiter_damping,
            "clamp": self.limiter_clamp,
            "resistance": OFFSET_RESISTANCE,
            "negative": self.limiter_negative,
            "negative_r": self.limiter_negative_r,
        }
        return {"phase_limiter": gains}


class DcSuppression(Option):
    dc_suppression: float = Field(default=0.0, ge=0, le=0.1)
    """The reactance of a virtual series capacitor that blocks DC (pu). 0 is off."""


class Calibration(Option):
    calibration_s: float = Field(default=0.0, ge=0, le=100)
    """How long the sensors' offsets are measured for, before the first start. 0 is off."""

    def _members(self, stage: PowerStage) -> dict[str, Any]:
        rated_hz = stage.ratings.frequency_hz
        samples = self.samples(max(round(self.calibration_s / 2 * rated_hz), 3) / rated_hz)
        gains = {
            "samples": samples,
            "turn": round(2**32 / samples),
            "per_sample": 1 / samples,
            "largest": LARGEST_OFFSET,
            "tolerance": OFFSET_TOLERANCE,
        }
        return {"calibration": gains}


class DeadTimeCompensation(Option):
    dead_time_compensation: bool = False
    """Compensate the duties for `bridge.dead_time_s`."""

    def _members(self, stage: PowerStage) -> dict[str, Any]:
        f, h, dead_time_s = stage.filter, self._step(stage), stage.bridge.assumed_dead_time_s
        if not dead_time_s:
            return {}
        switching_hz = stage.bridge.switching_hz or self.sample_rate_hz
        lead = (self.delay_samples + 0.5) * h
        gains = {
            "tau": dead_time_s * switching_hz,
            "per_l": stage.ratings.omega_base / switching_hz / f.l_i,
            "within": 0.5 if switching_hz < 0.75 * self.sample_rate_hz else 0.0,
            "lead": (math.cos(lead), math.sin(lead)),
        }
        return {"dead_time": gains}


class EnteringService(Option):
    enter_service: bool = False
    """Join a live bus only within a window of voltage and frequency, and then ramp the power."""
    enter_voltage_min: float = Field(default=0.917, ge=0.5, lt=1)
    """The lowest voltage at which to enter service (pu)."""
    enter_voltage_max: float = Field(default=1.05, gt=1, le=1.5)
    """The highest voltage at which to enter service (pu)."""
    enter_frequency_min: float = Field(default=59.5 / 60, ge=0.8, lt=1)
    """The lowest frequency at which to enter service (pu)."""
    enter_frequency_max: float = Field(default=60.1 / 60, gt=1, le=1.2)
    """The highest frequency at which to enter service (pu)."""
    enter_delay_s: float = Field(default=0.1, ge=0, le=1000)
    """How long the bus must stay within that window, after the command to start."""
    enter_ramp_s: float = Field(default=0.5, ge=0, le=1000)
    """How long the limit on the power set point takes to rise from 0 to the rated power."""

    def _members(self, stage: PowerStage) -> dict[str, Any]:
        ramp_samples = self.samples(self.enter_ramp_s)
        limits = {
            "v_squared": {
                "low": self.enter_voltage_min**2,
                "high": self.enter_voltage_max**2,
                "samples": max(self.samples(self.enter_delay_s), 1),
            },
            "omega_offset_min": self.enter_frequency_min - 1,
            "omega_offset_max": self.enter_frequency_max - 1,
            "ramp_samples": ramp_samples,
            "rise": 1 / max(ramp_samples, 1),
        }
        return {"service": limits}


class InductiveDamper(Option):
    damping_angle_deg: float = Field(default=0.0, ge=0, le=70)
    """Adds a reactance to `damping_r`, so that their impedance has this angle. 0 is off."""

    def _members(self, stage: PowerStage) -> dict[str, Any]:
        return {"damper_x_over_r": math.tan(math.radians(self.damping_angle_deg))}


class StartUpSequence(Option):
    start_up_sequence: bool = False
    """Work the inverter's contactors, if it has any: precharge, connect, and watch them."""
    precharge_timeout_s: float | None = Field(default=None, ge=0.01, le=1000)
    """How long the link may take to charge. By default, over twice what its parts need."""


class Resynchronising(Option):
    resynchronise: bool = False
    """Work the breaker that the inverter controls, on the commands "synchronise" and "island"."""
    resync_close_s: float = Field(default=0.06, ge=0, le=1)
    """The closing time of that breaker, as the controller is told it."""
    resync_voltage_min: float = Field(default=0.9, ge=0.6, lt=1)
    """The lowest line voltage of a far side to which it closes (pu)."""
    resync_voltage_max: float = Field(default=1.1, gt=1, le=1.2)
    """The highest such voltage (pu)."""
    resync_frequency_min: float = Field(default=0.99, ge=0.9, lt=1)
    """The lowest frequency of a far side to which it closes (pu)."""
    resync_frequency_max: float = Field(default=1.01, gt=1, le=1.1)
    """The highest such frequency (pu)."""


class DcBackOff(Option):
    dc_backoff: bool = False
    """Back the power off before the source of `[dc]` lets the link collapse or overcharge."""
    dc_backoff_min_v: float | None = Field(default=None, gt=0, le=1e7)
    """The lowest voltage to which the link is let fall. By default it suits the source."""
    dc_backoff_max_v: float | None = Field(default=None, gt=0, le=1e7)
    """The highest to which it is let rise. By default, a little above the source's range."""

    @model_validator(mode="after")
    def _levels_are_apart(self) -> Self:
        if (self.dc_backoff_min_v or 0) >= (self.dc_backoff_max_v or math.inf):
            raise key_error("dc_backoff_min_v", "must be below dc_backoff_max_v.")
        return self


def probe_cycles(frequency_hz: float) -> int:
    """Return how many cycles a period of the probe for an island lasts."""
    return max(round(frequency_hz / PROBE_HZ), 2)


class IslandDetection(Option):
    island_detection: bool = False
    """Trip in an island. Set it only where no island is wanted."""

    def _members(self, stage: PowerStage) -> dict[str, Any]:
        cycles = probe_cycles(stage.ratings.frequency_hz)
        droop = self.kappa_1 * max(math.sin(math.radians(self.psi_deg)), 0.1)
        gains = {
            "probe": min(PROBE_POWER * droop, PROBE_OMEGA),
            "step": self._step(stage) / cycles,
            "least": min(WEAKEST_GRID * droop * cycles, 1 / 8),
            "e_squared_min": ISLAND_VOLTAGE**2,
        }
        return {"island": gains}


class Options(
    IslandDetection,
    DcBackOff,
    Resynchronising,
    StartUpSequence,
    InductiveDamper,
    EnteringService,
    DeadTimeCompensation,
    Calibration,
    DcSuppression,
    PhaseLimiter,
    FrequencyCorrection,
    PowerLimit,
    Damper,
    TurnedAntiWindup,
):
    """Every option. A new one goes first, so that its keys come last."""


@cache
@cache
@cache
def keys_of(option: type[Option]) -> tuple[str, ...]:
    return tuple(key for key in option.model_fields if key not in CoreSettings.model_fields)


OPTIONS = {keys_of(x)[0]: x for x in reversed(Options.__bases__) if issubclass(x, Option)}
"""Each option, by the key that switches it on."""


def members_by_option(settings: Options, stage: PowerStage) -> dict[str, dict[str, Any]]:
    """Return the members of `dvoc_settings` for each option that is on, by its first key."""
    return {
        key: option._members(settings, stage)
        for key, option in OPTIONS.items()
        if getattr(settings, key)
    }
