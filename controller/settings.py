"""The controller's settings and its protection. A key that names no unit is per unit."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.dc_side import DcSide
from controller.hardware import PowerStage, Ratings
from controller.options import Options
from controller.si import SITable
from controller.switchgear import Contactors
from controller.table import Folded, Listed, Table, key_error


class Settings(Options):
    """The control law, with continuous-time gains; how it is sampled; and the firmware's options.

    A PI gain that is left out follows the filter: see `controller.design.loop_gains`.
    """


class Stage(Table):
    """A timed trip: the gates are off within `time_s` of the signal passing its per-unit level."""

    signal: Annotated[Literal["voltage", "frequency"], Folded]
    """What the stage measures at the terminals."""
    below: float | None = Field(default=None, gt=0, lt=1)
    """The stage trips below this level (pu). Give this or `above`."""
    above: float | None = Field(default=None, gt=1, le=2)
    """The stage trips above this level (pu)."""
    time_s: float = Field(gt=0, le=1e5)
    """The gates go off within this time after the level is crossed."""

    @model_validator(mode="after")
    def _one_level(self) -> Self:
        if (self.below is None) == (self.above is None):
            raise key_error("below", "and above exclude each other. Give exactly one.")
        return self


class Protection(SITable):
    """Trip levels. The defaults protect the hardware alone: they ride through any sag."""

    current_max: float = Field(default=2.0, gt=0, le=500)
    """The inverter trips at once if any phase current exceeds this (pu)."""
    current_max_a: float | None = None
    ac_voltage_min: float = Field(default=0.0, ge=0, lt=1)
    """The inverter trips if the voltage stays below this (pu). 0 is off."""
    ac_voltage_max: float = Field(default=1.5, gt=1, le=500)
    """The inverter trips if the voltage stays above this (pu)."""
    ac_voltage_time_s: float = Field(default=0.01, ge=0, le=3600)
    """How long the voltage may stay outside those two levels."""
    dc_voltage_min_v: float | None = Field(default=None, gt=0)
    """The inverter trips at once below this. By default, 70% of the rated DC voltage."""
    dc_voltage_max_v: float | None = Field(default=None, gt=0)
    """The inverter trips at once above this. By default, 125% of the rated DC voltage."""
    frequency_min_hz: float | None = Field(default=None, gt=0)
    """The inverter trips if the frequency stays below this. By default, 85% of nominal."""
    frequency_max_hz: float | None = Field(default=None, gt=0)
    """The inverter trips if the frequency stays above this. By default, 115% of nominal."""
    frequency_time_s: float = Field(default=0.1, ge=0, le=3600)
    """How long the frequency may stay outside those two levels."""
    phase_sum_max: float | None = Field(default=None, gt=0, le=100)
    """If three phases add up to more than this, a sensor has failed (pu). Off by default."""
    stages: Annotated[tuple[Stage, ...], Listed] = Field(default=(), max_length=8)
    """Up to eight timed trips, as grid codes state them."""
    stage_voltages: Annotated[Literal["line", "phase", "both"], Folded] = "line"
    """Which RMS voltages the voltage stages measure."""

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
        """The DC trip levels; by default 70% and 125% of the rated DC voltage.

        Args:
            ratings: The ratings, which set the per-unit bases.
        """
        rated = ratings.dc_volts
        return self.dc_voltage_min_v or 0.7 * rated, self.dc_voltage_max_v or 1.25 * rated

    def frequency_band_hz(self, ratings: Ratings) -> tuple[float, float]:
        """The frequency trip levels; by default 15% either side of nominal.

        Args:
            ratings: The ratings, which set the per-unit bases.
        """
        rated = ratings.frequency_hz
        return self.frequency_min_hz or 0.85 * rated, self.frequency_max_hz or 1.15 * rated


class Inverter(PowerStage):
    """All that the firmware is configured from."""

    controller: Settings = Field(default_factory=Settings)
    """The gains and the options of the firmware."""
    protection: Protection = Field(default_factory=Protection)
    """The trip levels."""
    dc: DcSide | None = None
    """The DC link and its source. By default the source is ideal. No other inverter inherits it."""
    contactors: Contactors = Field(default_factory=Contactors)
    """The contactors."""

    @property
    def step(self) -> float:
        """h: the sample period in per-unit time, which is the angle that one sample covers."""
        return self.ratings.omega_base / self.controller.sample_rate_hz

    @property
    def periods_per_sample(self) -> float:
        """How many switching periods a sample has: a whole number, or 0.5."""
        rate_hz = self.controller.sample_rate_hz
        return round(2 * (self.bridge.switching_hz or rate_hz) / rate_hz) / 2
