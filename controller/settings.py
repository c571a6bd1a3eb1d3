"""Ratings, the filter, and the controller's settings. A key that names no unit is per unit."""

import cmath
import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.table import Folded, Listed, Table, key_error


class Ratings(Table):
    """The inverter's ratings, which set the per-unit bases. `voltage_v` is line-to-line RMS."""

    power_va: float = Field(default=1500.0, ge=1, le=1e10)
    voltage_v: float = Field(default=208.0, ge=1, le=1e6)
    frequency_hz: float = Field(default=60.0, ge=10, le=1000)
    dc_voltage_v: float | None = Field(default=None, gt=0, le=1e7)

    @property
    def voltage_base_v(self) -> float:
        """The peak of the rated phase voltage."""
        return self.voltage_v * math.sqrt(2 / 3)

    @property
    def current_base_a(self) -> float:
        """The peak of the rated current."""
        return self.power_va * math.sqrt(2 / 3) / self.voltage_v

    @property
    def impedance_base_ohm(self) -> float:
        return self.voltage_v**2 / self.power_va

    @property
    def omega_base(self) -> float:
        """The nominal frequency in rad/s."""
        return 2 * math.pi * self.frequency_hz

    @property
    def dc_volts(self) -> float:
        """`dc_voltage_v`, or by default 400 V for each 208 V of rating."""
        return self.dc_voltage_v or 400.0 * self.voltage_v / 208.0

    @property
    def vdc(self) -> float:
        """The DC voltage in per unit."""
        return self.dc_volts / self.voltage_base_v


class Filter(Table):
    """The LCL filter: inverter side, capacitor, grid side."""

    l_i: float = Field(default=0.0196, ge=1e-3, le=2)
    r_i: float = Field(default=0.0139, ge=0, le=1)
    c: float = Field(default=0.1086, ge=1e-3, le=2)
    l_g: float = Field(default=0.0196, ge=1e-3, le=2)
    r_g: float = Field(default=0.0139, ge=0, le=1)


class Settings(Table):
    """The control law, with continuous-time gains, and how it is sampled.

    A PI gain that is left out follows the filter: see `controller.design.loop_gains`.
    """

    psi_deg: float = Field(default=45.0, ge=-360, le=360)
    kappa_1: float = Field(default=0.0033, gt=0, le=10)
    kappa_2: float = Field(default=0.0796, gt=0, le=100)
    kp_v: float | None = Field(default=None, ge=1e-4, le=1e3)
    ki_v: float | None = Field(default=None, ge=1e-6, le=1e5)
    k_b: float = Field(default=0.0347, ge=0, le=100)
    kp_i: float | None = Field(default=None, ge=1e-4, le=1e3)
    ki_i: float | None = Field(default=None, ge=1e-6, le=1e5)
    i_max: float = Field(default=1.2, ge=0.01, le=100)
    epsilon: float = Field(default=0.1, ge=1e-3, le=0.5)
    limiter: Annotated[Literal["smooth", "hard", "none"], Folded] = "smooth"

    sample_rate_hz: float = Field(default=10000.0, ge=1e3, le=1e6)
    delay_samples: float = Field(default=1.0, ge=0, le=1)
    discretization: Annotated[Literal["predictive", "direct"], Folded] = "predictive"
    predictor_line: float | None = Field(default=None, ge=0, le=10)
    ripple_correction: bool | None = None

    k_b_angle_deg: float = Field(default=0.0, ge=0, le=85)
    damping_r: float = Field(default=0.0, ge=0, le=10)
    damping_time_s: float = Field(default=0.02, ge=1e-3, le=100)
    p_max: float | None = Field(default=None, ge=0.01, le=100)
    p_max_time_s: float = Field(default=0.05, ge=1e-3, le=100)
    sync_gain: float = Field(default=0.0, ge=0, le=10)

    sync_time_s: float = Field(default=0.04, ge=1e-3, le=100)
    sync_timeout_s: float = Field(default=2.0, ge=1e-2, le=1000)
    soft_start_s: float = Field(default=0.1, ge=1e-3, le=100)

    @property
    def back_calculation(self) -> complex:
        """k_b, turned by its angle."""
        return cmath.rect(self.k_b, math.radians(self.k_b_angle_deg))


class Stage(Table):
    """A timed trip: the gates are off within `time_s` of the signal passing its per-unit level."""

    signal: Annotated[Literal["voltage", "frequency"], Folded]
    below: float | None = Field(default=None, gt=0, lt=1)
    above: float | None = Field(default=None, gt=1, le=2)
    time_s: float = Field(gt=0, le=1e5)

    @model_validator(mode="after")
    def _one_level(self) -> Self:
        if (self.below is None) == (self.above is None):
            raise key_error("below", "and above exclude each other. Give exactly one.")
        return self


class Protection(Table):
    """Trip levels. The defaults protect the hardware alone: they ride through any sag."""

    current_max: float = Field(default=2.0, gt=0, le=500)
    ac_voltage_min: float = Field(default=0.0, ge=0, lt=1)
    ac_voltage_max: float = Field(default=1.5, gt=1, le=500)
    ac_voltage_time_s: float = Field(default=0.01, ge=0, le=3600)
    dc_voltage_min_v: float | None = Field(default=None, gt=0)
    dc_voltage_max_v: float | None = Field(default=None, gt=0)
    frequency_min_hz: float | None = Field(default=None, gt=0)
    frequency_max_hz: float | None = Field(default=None, gt=0)
    frequency_time_s: float = Field(default=0.1, ge=0, le=3600)
    phase_sum_max: float | None = Field(default=None, gt=0, le=100)
    stages: Annotated[tuple[Stage, ...], Listed] = Field(default=(), max_length=8)
    stage_voltages: Annotated[Literal["line", "phase", "both"], Folded] = "line"

    @model_validator(mode="after")
    def _bands_are_open(self) -> Self:
        for low, high in (
            ("dc_voltage_min_v", "dc_voltage_max_v"),
            ("frequency_min_hz", "frequency_max_hz"),
        ):
            if (getattr(self, low) or 0) >= (getattr(self, high) or math.inf):
                raise key_error(low, f"must be below {high}.")
        return self

    def dc_band_v(self, ratings: Ratings) -> tuple[float, float]:
        """The DC trip levels; by default 70% and 125% of the rated DC voltage."""
        rated = ratings.dc_volts
        return self.dc_voltage_min_v or 0.7 * rated, self.dc_voltage_max_v or 1.25 * rated

    def frequency_band_hz(self, ratings: Ratings) -> tuple[float, float]:
        """The frequency trip levels; by default 15% either side of nominal."""
        rated = ratings.frequency_hz
        return self.frequency_min_hz or 0.85 * rated, self.frequency_max_hz or 1.15 * rated


class Inverter(Table):
    """All that the firmware is configured from."""

    ratings: Ratings = Field(default_factory=Ratings)
    filter: Filter = Field(default_factory=Filter)
    controller: Settings = Field(default_factory=Settings)
    protection: Protection = Field(default_factory=Protection)

    @property
    def step(self) -> float:
        """h: the sample period in per-unit time, which is the angle that one sample covers."""
        return self.ratings.omega_base / self.controller.sample_rate_hz
