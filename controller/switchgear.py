"""The switchgear of an inverter, as its controller is told it."""

import math
from typing import NamedTuple

from pydantic import Field

from controller.table import Table


class Contactors(Table):
    """The inverter's contactors. With `dc.precharge_ohm`, it has a precharge and a DC contactor."""

    ac: bool = False
    """Whether there is an AC contactor, between the filter and the bus."""
    close_s: float = Field(default=0.04, ge=0, le=1)
    """How long each contactor takes to close, once its coil is on."""
    open_s: float = Field(default=0.02, ge=0, le=1)
    """How long each contactor takes to open, once its coil is off."""
    discharge_ohm: float | None = Field(default=None, ge=1, le=1e7)
    """A resistor across each of the filter's capacitors, in star. It counts while the AC contactor
    is open. By default there is none, and they keep their charge."""


class Limits(NamedTuple):
    """How far apart two sides may be when a switch joins them, up to an aggregate rating."""

    up_to_va: float
    frequency_hz: float
    voltage: float
    angle_deg: float


IEEE_1547 = (
    Limits(500e3, 0.3, 0.10, 20),
    Limits(1500e3, 0.2, 0.05, 15),
    Limits(math.inf, 0.1, 0.03, 10),
)


def synchronising_limits(power_va: float) -> Limits:
    """Return those of IEEE 1547."""
    return next(x for x in IEEE_1547 if power_va <= x.up_to_va)
