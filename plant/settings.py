"""Settings of the line, the load, faults and the sensors."""

import math
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.hardware import Filter
from controller.si import SITable
from controller.table import Listed, Table, Word, key_error, values_of
from plant.site_settings import check_phases

LEAST_FAULT_R = 1e-10  # with less, the rounding shows beside a cable's capacitance


class Line(SITable):
    """The line to the grid: `l` and `r`, or the short-circuit ratio and X/R."""

    l: float | None = Field(default=None, ge=0, le=100)
    """The line's inductance (pu). Give `l` and `r`, or else `scr` and `x_over_r`."""
    r: float | None = Field(default=None, ge=0, le=100)
    """The line's resistance (pu)."""
    scr: float | None = Field(default=None, ge=0.01, le=1e6)
    """The short-circuit ratio, which is 1 over the line's impedance (ratio)."""
    x_over_r: float | None = Field(default=None, ge=0, le=1e6)
    """The ratio of the line's reactance to its resistance (ratio)."""
    l_h: float | None = None
    r_ohm: float | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.scr is not None and (self.gives("l") or self.gives("r")):
            raise key_error("scr", "cannot stand beside l or r. Give one form of the line.")
        if self.scr is not None and self.x_over_r is None:
            raise key_error("x_over_r", "is missing. Give it with scr.")
        if self.scr is None and self.x_over_r is not None:
            raise key_error("scr", "is missing. Give it with x_over_r.")
        return self

    @property
    def impedance(self) -> complex:
        """r + jl"""
        if self.scr is None or self.x_over_r is None:
            return complex(self.r or 0, self.l or 0)
        return complex(1, self.x_over_r) / math.hypot(1, self.x_over_r) / self.scr


class Load(SITable):
    """A constant impedance on the first inverter's bus, by the power that it takes at 1 pu."""

    p: float = Field(default=0.0, ge=0, le=1000)
    """The active power that it takes at rated voltage (pu)."""
    q: float = Field(default=0.0, ge=-1000, le=1000)
    """The reactive power that it takes at rated voltage (pu). Positive is inductive."""
    p_w: float | None = None
    q_var: float | None = None

    @model_validator(mode="after")
    def _large_enough(self) -> Self:
        if 0 < abs(self.power) < 1e-3:
            raise key_error("p", "and q are too small to model. Use 0, or at least 0.001.")
        return self

    @property
    def power(self) -> complex:
        return complex(self.p, self.q)


class ShuntFault(SITable):
    """A fault on a bus. Each of its phases leads through `r` to one point; "g" grounds that."""

    bus: Word | None = None
    """The bus that it is on. By default, the first inverter's."""
    phases: Word
    """The phases that it joins, with g for ground, such as "bcg"."""
    r: float = Field(default=0.001, ge=LEAST_FAULT_R, le=1e9)
    """The resistance in each of those phases (pu). At a site, the default is at most 0.1 mΩ."""
    r_ohm: float | None = None
    clear_s: float = Field(gt=0, le=1e6)
    """How long the fault lasts."""

    @model_validator(mode="after")
    def _known_phases(self) -> Self:
        check_phases(self.phases, "bcg")
        return self


_ANY_FILTER = Filter.model_construct()  # to copy it is quicker than to construct another


class FilterError(Table):
    """How far each real part is from the value that the controller was given: 0.1 is 10% more."""

    l_i: float = Field(default=0.0, ge=-0.9, le=10)
    """The error of the inverter-side inductance (ratio). 0.1 is 10% more."""
    r_i: float = Field(default=0.0, ge=-1, le=10)
    """The error of its resistance (ratio)."""
    c: float = Field(default=0.0, ge=-0.9, le=10)
    """The error of the capacitance (ratio)."""
    l_g: float = Field(default=0.0, ge=-0.9, le=10)
    """The error of the grid-side inductance (ratio)."""
    r_g: float = Field(default=0.0, ge=-1, le=10)
    """The error of its resistance (ratio)."""
    r_c: float = Field(default=0.0, ge=-1, le=10)
    """The error of the capacitor's damping resistance (ratio)."""

    def applied_to(self, nominal: Filter) -> Filter:
        if not self.model_fields_set:
            return nominal
        parts = {key: getattr(nominal, key) * (1 + x) for key, x in values_of(self).items()}
        return _ANY_FILTER.model_copy(update=parts)


def _three(value: Any) -> Any:
    return (value,) * 3 if isinstance(value, int | float) else value


Offset = Annotated[float, Field(ge=-10, le=10)]
GainError = Annotated[float, Field(ge=-2, le=2)]


class Sensor(SITable):
    """The sensors of one three-phase quantity. They read from −`range` to `range`."""

    range: float | None = Field(default=None, gt=0, le=500)
    """The largest reading of either sign (pu). By default there is no limit."""
    offset: Annotated[tuple[Offset, Offset, Offset], Listed] = (0.0, 0.0, 0.0)
    """What is added to the reading of each of the three phases (pu)."""
    gain_error: Annotated[
        tuple[GainError, GainError, GainError], Listed, BeforeValidator(_three)
    ] = (0.0, 0.0, 0.0)
    """The error of the gain, for all phases or for each (ratio). 0.01 reads 1% high."""
    noise_rms: float = Field(default=0.0, ge=0, le=10)
    """The RMS of the noise on each reading (pu)."""

    @model_validator(mode="before")
    @classmethod
    def _offset_per_phase(cls, data: Any) -> Any:
        for key in ("offset", "offset_v", "offset_a"):
            if isinstance(data, dict) and isinstance(offset := data.get(key), int | float):
                raise key_error(
                    key,
                    f"needs a value for each phase, such as [{offset}, 0, 0]: "
                    "an offset that all three share has no effect.",
                )
        return data


class VoltageSensor(Sensor):
    range_v: float | None = None
    offset_v: Annotated[tuple[float, float, float] | None, Listed] = None
    noise_rms_v: float | None = None


class CurrentSensor(Sensor):
    range_a: float | None = None
    offset_a: Annotated[tuple[float, float, float] | None, Listed] = None
    noise_rms_a: float | None = None


class DcSensor(SITable):
    """The sensor of the DC voltage. It reads from 0 to `range`."""

    range: float | None = Field(default=None, gt=0, le=500)
    """The largest reading (pu). By default there is no limit."""
    offset: Offset = 0.0
    """What is added to the reading (pu)."""
    gain_error: GainError = 0.0
    """The error of the gain (ratio). 0.01 reads 1% high."""
    noise_rms: float = Field(default=0.0, ge=0, le=10)
    """The RMS of the noise on each reading (pu)."""
    range_v: float | None = None
    offset_v: float | None = None
    noise_rms_v: float | None = None


class Sensors(Table):
    """What the controller sees: capacitor voltage, inverter current, grid current, DC voltage."""

    adc_bits: int | None = Field(default=None, ge=4, le=32)
    """The resolution over each sensor's `range`. By default, nothing is rounded."""
    seed: int = Field(default=0, ge=0, lt=2**63)
    """The seed of the noise."""
    e: VoltageSensor = Field(default_factory=VoltageSensor)
    """The sensors of the capacitor's voltage."""
    i: CurrentSensor = Field(default_factory=CurrentSensor)
    """The sensors of the inverter-side current."""
    ig: CurrentSensor = Field(default_factory=CurrentSensor)
    """The sensors of the grid-side current."""
    vdc: DcSensor = Field(default_factory=DcSensor)
    """The sensor of the DC voltage."""

    @property
    def has_offsets(self) -> bool:
        """Whether a sensor of a three-phase quantity has an offset."""
        return any((*self.e.offset, *self.i.offset, *self.ig.offset))

    @property
    def ideal(self) -> bool:
        if not self.model_fields_set:
            return True
        errors = [self.adc_bits, self.vdc.offset, self.vdc.gain_error]
        errors += [x for one in (self.e, self.i, self.ig) for x in (*one.offset, *one.gain_error)]
        groups = (self.e, self.i, self.ig, self.vdc)
        return not any(errors) and not any(x.range or x.noise_rms for x in groups)
