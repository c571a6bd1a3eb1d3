"""The DC link and its source. Values are SI."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from c_kernels._native import lib
from controller.hardware import Ratings
from controller.table import Folded, Listed, Table, key_error

STORED_S = 0.018  # of the rated power, that a typical link holds
DROPS = {"battery": 0.03, "supply": 0.005, "pv": 0.0}  # of the voltage, at the rated power
OWN_KEYS = {
    "battery": ("capacity_ah", "soc", "curve", "polarisation_ohm", "polarisation_s"),
    "supply": ("quadrants",),
    "pv": ("mpp_v", "mpp_w"),
}

Point = Annotated[tuple[float, float], Listed]


class DcSide(Table):
    """A DC link, and the source that feeds it.

    The source's open-circuit voltage is `ratings.dc_voltage_v`, and follows an event of that name.
    """

    source: Annotated[Literal["battery", "supply", "pv"], Folded] = "battery"
    """"battery", "supply" or "pv"."""
    c_f: float | None = Field(default=None, gt=0, le=1e4)
    """The link's capacitance. By default it stores 18 ms of the rated power."""
    r_ohm: float | None = Field(default=None, gt=0, le=1e5)
    """The source's resistance. By default a battery drops 3% at rated power, and a supply 0.5%."""
    discharge_max_a: float | None = Field(default=None, ge=0, le=1e7)
    """The most current that the source gives. By default there is no limit."""
    charge_max_a: float | None = Field(default=None, ge=0, le=1e7)
    """The most current that it takes. PV and a supply of one quadrant take none."""
    quadrants: Literal[1, 2] = 2
    """A supply with 1 gives current, and one with 2 also takes it (count)."""
    capacity_ah: float | None = Field(default=None, gt=0, le=1e8)
    """A battery's capacity. By default it lasts an hour at the rated power."""
    soc: float = Field(default=0.5, ge=0, le=1)
    """Its state of charge at time 0 (ratio). It gives no current at 0, and takes none at 1."""
    curve: Annotated[tuple[Point, ...], Listed] = Field(
        default=(), max_length=lib.DEVICE_CURVE_POINTS
    )
    """Its open-circuit voltage, as pairs of a state of charge and volts (V). By default, flat."""
    polarisation_ohm: float = Field(default=0.0, ge=0, le=1e5)
    """A further resistance of the battery, whose drop follows the current with a lag."""
    polarisation_s: float = Field(default=30.0, ge=1e-3, le=1e5)
    """The time constant of that lag."""
    mpp_v: float | None = Field(default=None, gt=0, le=1e7)
    """The voltage at which PV gives the most power. By default, 85% of the open-circuit voltage."""
    mpp_w: float | None = Field(default=None, gt=0, le=1e11)
    """That power, in full sun. By default, 120% of the rated power."""
    precharge_ohm: float | None = Field(default=None, gt=0, le=1e7)
    """The precharge resistor. With it, the source has a precharge contactor and a DC contactor."""
    chopper_v: float | None = Field(default=None, gt=0, le=1e7)
    """The voltage at which a chopper holds the link. By default there is none."""
    chopper_ohm: float | None = Field(default=None, gt=0, le=1e7)
    """The chopper's resistor. By default it takes the rated power at `chopper_v`."""
    bleeder_ohm: float | None = Field(default=None, gt=0, le=1e10)
    """A resistor that is always across the link. By default there is none."""

    @model_validator(mode="after")
    def _keys_of_its_source(self) -> Self:
        for source, keys in OWN_KEYS.items():
            for key in keys if source != self.source else ():
                if getattr(self, key) != DcSide.model_fields[key].default:
                    raise key_error(key, f'is for source = "{source}". Change that, or remove it.')
        if self.charge_max_a and not self.takes_current:
            raise key_error(
                "charge_max_a", "is given, but this source takes no current. Remove it."
            )
        if self.chopper_ohm and not self.chopper_v:
            raise key_error(
                "chopper_ohm", "needs chopper_v, the voltage at which the chopper acts."
            )
        rising = all(x[0] < y[0] for x, y in pairwise(self.curve))
        if len(self.curve) == 1 or not (rising and all(0 <= x <= 1 < y for x, y in self.curve)):
            raise key_error(
                "curve",
                "needs two or more pairs of a state of charge, rising from 0 to 1, and volts, as "
                "in [[0, 700], [1, 850]].",
            )
        return self

    @property
    def takes_current(self) -> bool:
        """Whether the source can be charged."""
        return self.source != "pv" and self.quadrants == 2

    def farads(self, ratings: Ratings) -> float:
        """Return `c_f`, or its default.

        Args:
            ratings: The inverter's ratings.
        """
        return self.c_f or 2 * STORED_S * ratings.power_va / ratings.dc_volts**2

    def ohms(self, ratings: Ratings) -> float:
        """Return `r_ohm`, or its default.

        Args:
            ratings: The inverter's ratings.
        """
        return self.r_ohm or DROPS[self.source] * ratings.dc_volts**2 / ratings.power_va

    def maximum_power_point(self, ratings: Ratings) -> tuple[float, float]:
        """Return `mpp_v` and `mpp_w`, or their defaults.

        Args:
            ratings: The inverter's ratings.
        """
        return self.mpp_v or 0.85 * ratings.dc_volts, self.mpp_w or 1.2 * ratings.power_va
