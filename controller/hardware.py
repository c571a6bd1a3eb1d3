"""The hardware, as the controller is told it. A key that names no unit is per unit."""

import math
from typing import Self

from pydantic import Field, ValidationInfo, model_validator

from controller.si import IN_PER_UNIT, Bases, SITable, conversions
from controller.table import Table, key_error

LEAST_PART = 1e-3  # of an inductance or a capacitance, in per unit
# A fast bridge may have so small a grid-side inductor. Typed in per unit, it would be henries.
LEAST_CONVERTED_L_G = 1e-5


class Ratings(Table):
    """The inverter's ratings, which set the per-unit bases. `voltage_v` is line-to-line RMS."""

    power_va: float = Field(default=1500.0, ge=1, le=1e10)
    """The rated apparent power."""
    voltage_v: float = Field(default=208.0, ge=1, le=1e6)
    """The rated voltage, line-to-line RMS."""
    frequency_hz: float = Field(default=60.0, ge=10, le=1000)
    """The nominal frequency."""
    dc_voltage_v: float | None = Field(default=None, gt=0, le=1e7)
    """The DC voltage. By default, 400 V for each 208 V of `voltage_v`."""

    @property
    def voltage_base_v(self) -> float:
        """The peak of the rated phase voltage."""
        return self.voltage_v * math.sqrt(2 / 3)

    @property
    def current_base_a(self) -> float:
        """The peak of the rated current."""
        return self.power_va * math.sqrt(2 / 3) / self.voltage_v

    @property
    def dc_current_base_a(self) -> float:
        """The DC current that carries the rated power at `voltage_base_v`."""
        return self.power_va / self.voltage_base_v

    @property
    def impedance_base_ohm(self) -> float:
        """The square of the rated voltage, over the rated power."""
        return self.voltage_v**2 / self.power_va

    @property
    def omega_base(self) -> float:
        """The nominal frequency in rad/s."""
        return 2 * math.pi * self.frequency_hz

    @property
    def bases(self) -> Bases:
        """1 pu in each SI unit."""
        ohm, omega, power = self.impedance_base_ohm, self.omega_base, self.power_va
        return Bases(
            ohm / omega,
            1 / (ohm * omega),
            ohm,
            power,
            power,
            self.voltage_base_v,
            self.current_base_a,
        )

    @property
    def dc_volts(self) -> float:
        """`dc_voltage_v`, or by default 400 V for each 208 V of rating."""
        return self.dc_voltage_v or 400.0 * self.voltage_v / 208.0

    @property
    def vdc(self) -> float:
        """The DC voltage in per unit."""
        return self.dc_volts / self.voltage_base_v


class Filter(SITable):
    """The filter: inverter side, capacitor with `r_c` in series, grid side.

    With `l_g` = 0 it is an LC filter, and with `c` = 0 an L filter. The parts that such a filter
    lacks are 0 unless they are given.
    """

    l_i: float = Field(default=0.0196, ge=LEAST_PART, le=2)
    """The inverter-side inductance (pu)."""
    r_i: float = Field(default=0.0139, ge=0, le=1)
    """The resistance of that inductor (pu)."""
    c: float = Field(default=0.1086, ge=0, le=2)
    """The capacitance (pu)."""
    l_g: float = Field(default=0.0196, ge=0, le=2)
    """The grid-side inductance (pu)."""
    r_g: float = Field(default=0.0139, ge=0, le=1)
    """The resistance of that inductor (pu)."""
    r_c: float = Field(default=0.0, ge=0, le=20)
    """The damping resistance in series with the capacitor (pu)."""

    l_i_h: float | None = None
    r_i_ohm: float | None = None
    c_f: float | None = None
    l_g_h: float | None = None
    r_g_ohm: float | None = None
    r_c_ohm: float | None = None

    def left_out(self) -> list[str]:
        """Return the SI keys of the parts that keep the paper's values, if others are in SI."""
        keys = self.si_keys()
        if all(getattr(self, key) is None for key in keys.values()):
            return []
        return [
            si_key for key, si_key in keys.items() if getattr(self, key) and not self.gives(key)
        ]

    @model_validator(mode="after")
    def _parts_that_it_has(self, info: ValidationInfo) -> Self:
        least_l_g = LEAST_CONVERTED_L_G if info.context == IN_PER_UNIT else LEAST_PART
        for key, least in (("c", LEAST_PART), ("l_g", least_l_g)):
            if key in self.model_fields_set and 0 < getattr(self, key) < least:
                problem = f"is {getattr(self, key):g}. It must be 0, or at least {least:g}."
                raise key_error(key, f"{problem} {self.unit_hint(key)}")
        if not self.c and not self.gives("l_g"):
            self._fill_in(l_g=0.0)
        if not self.l_g and not self.gives("r_g"):
            self._fill_in(r_g=0.0)
        return self


class Bridge(SITable):
    """The bridge. Without `switching_hz`, it switches at the sample rate."""

    dead_time_s: float = Field(default=0.0, ge=0)
    """How long both switches of a leg are off at each edge."""
    rated_dead_time_s: float = Field(default=0.0, ge=0, le=2e-4)
    """Without `dead_time_s`, the dead time for the export and for the suites' tests of it. Other
    runs then take the edges as ideal, which is quicker."""
    dead_time_error: float = Field(default=0.0, ge=-1, le=1)
    """How far the dead time that the controller is told is from the real one (ratio)."""
    switching_hz: float | None = Field(default=None, gt=0)
    """The switching frequency. By default, the sample rate."""
    current_limit: float | None = Field(default=None, ge=0.1, le=10)
    """The phase current at which the pulse-by-pulse limit acts (pu). By default there is none."""

    current_limit_a: float | None = None

    @property
    def declared_dead_time_s(self) -> float:
        """The dead time of the bridge that the exported firmware is to drive."""
        return self.dead_time_s or self.rated_dead_time_s

    @property
    def assumed_dead_time_s(self) -> float:
        """The dead time that the controller is told. `dead_time_s` is the real one."""
        return self.dead_time_s * (1 + self.dead_time_error)


class PowerStage(Table):
    """All of the hardware that the firmware's gains depend on."""

    ratings: Ratings = Field(default_factory=Ratings)
    """The ratings, which set the per-unit bases."""
    filter: Filter = Field(default_factory=Filter)
    """The filter, as the controller is told it."""
    bridge: Bridge = Field(default_factory=Bridge)
    """The bridge."""

    @model_validator(mode="after")
    def _in_per_unit(self) -> Self:
        self._fill_in(**self._conversions())
        return self

    def _conversions(self) -> dict[str, object]:
        """Return what takes the place of its keys and tables once the SI keys are converted."""
        return conversions(self, self.ratings)
