"""The contactors of an inverter, as its controller is told them."""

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
