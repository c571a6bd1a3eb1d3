"""The URL of a Modbus device."""

from typing import Annotated, Any, Literal

from pydantic import Field

from controller.table import Folded, Table
from hil.simulation.links.addresses import Address, parse_url


class ModbusOptions(Table):
    """The query of a Modbus URL."""

    baud: int = Field(default=19200, ge=300, le=10**8)
    parity: Annotated[Literal["n", "e", "o"], Folded] = "n"
    stop_bits: int = Field(default=1, ge=1, le=2)
    direction: Annotated[Literal["auto", "driver", "rts", "rts-low"], Folded] = "auto"
    framer: Annotated[Literal["tcp", "rtu"], Folded] = "tcp"
    unit: int = Field(default=1, ge=0, le=255)
    timeout_s: float = Field(default=1.0, ge=0.01, le=600)
    retries: int = Field(default=2, ge=0, le=20)
    connect_pause_s: float = Field(default=0.0, ge=0, le=60)
    request_pause_s: float | None = Field(default=None, ge=0, le=60)
    stop_patience_s: float | None = Field(default=None, ge=0, le=3600)
    order: Annotated[Literal["abcd", "cdab"], Folded] = "abcd"
    rated_power_va: float | None = Field(default=None, ge=1, le=1e10)
    rated_voltage_v: float | None = Field(default=None, ge=1, le=1e6)

    @property
    def framing(self) -> dict[str, Any]:
        return {"parity": self.parity.upper(), "stopbits": self.stop_bits}


def parse_modbus_url(url: str) -> tuple[Address, ModbusOptions]:
    return parse_url(url, "rtu", "tcp", ModbusOptions)
