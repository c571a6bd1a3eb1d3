"""What a grid simulator is set to give, and the limits that its user states."""

import math
import os
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator
from pydantic_core import PydanticCustomError

from controller.table import Table, key_error
from hil.core.errors import InputError
from hil.core.files.tables import Versioned, read_toml, validated
from plant.settings import Line

VOLTAGES, ANGLES = ("voltage_1", "voltage_2", "voltage_3"), ("angle_1", "angle_2", "angle_3")
DECIMALS = (2, 1, 1, 1, 1, 1, 1)  # of each of the levels, as they are sent


class Levels(NamedTuple):
    """In Hz, in V RMS from phase to neutral, and in degrees of lead from 0 up to 360.

    Phase 1 leads the instrument's own reference, and the others lead phase 1.
    """

    frequency: float
    voltage_1: float
    voltage_2: float
    voltage_3: float
    angle_1: float = 0.0
    angle_2: float = 240.0
    angle_3: float = 120.0

    @classmethod
    def balanced(cls, frequency: float, volts: float) -> "Levels":
        return cls(frequency, volts, volts, volts).rounded()

    @property
    def voltages(self) -> tuple[float, float, float]:
        return self.voltage_1, self.voltage_2, self.voltage_3

    @property
    def angles(self) -> tuple[float, float, float]:
        return self.angle_1, self.angle_2, self.angle_3

    def rounded(self) -> "Levels":
        values = [round(x, decimals) for x, decimals in zip(self, DECIMALS, strict=True)]
        return Levels(*values[:4], *(round(x % 360, 1) % 360 for x in values[4:]))

    def describe(self) -> str:
        volts = self.voltages if len(set(self.voltages)) > 1 else self.voltages[:1]
        return f"{', '.join(f'{x:g}' for x in volts)} V and {self.frequency:g} Hz"


class Live(Table):
    """A safe state in which the output stays on."""

    phase_voltage_v: float = Field(ge=0)
    frequency_hz: float = Field(gt=0)

    @property
    def levels(self) -> Levels:
        return Levels.balanced(self.frequency_hz, self.phase_voltage_v)


def _off_is_none(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    if given.strip().lower() != "off":
        raise PydanticCustomError(
            "safe_state", 'Write "off", or a table with phase_voltage_v and frequency_hz'
        )
    return None


class Limits(Versioned):
    """The content of a file of limits. Voltages and currents are RMS values of one phase."""

    phase_voltage_max_v: float = Field(gt=0, le=1e5)
    phase_voltage_min_v: float = Field(default=0.0, ge=0)
    frequency_min_hz: float = Field(gt=0)
    frequency_max_hz: float = Field(gt=0, le=1e4)
    current_max_a: float = Field(ge=0.1, le=1e5)
    reverse_power_max_w: float = Field(ge=0)
    safe_state: Annotated[Live | None, BeforeValidator(_off_is_none)] = None
    line: Line | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for low, high in (
            ("phase_voltage_min_v", "phase_voltage_max_v"),
            ("frequency_min_hz", "frequency_max_hz"),
        ):
            if getattr(self, low) > getattr(self, high):
                raise key_error(low, f"is above {high}. Swap them.")
        if self.safe_state and (beyond := self.beyond(self.safe_state.levels)):
            raise key_error("safe_state", f"has {beyond}. Change one of them.")
        return self

    def beyond(self, levels: Levels) -> str:
        """Return which of the levels passes which limit, or nothing."""
        for values, unit, low, high in (
            (levels.voltages, "V", "phase_voltage_min_v", "phase_voltage_max_v"),
            ([levels.frequency], "Hz", "frequency_min_hz", "frequency_max_hz"),
        ):
            for x in values:
                if not getattr(self, low) <= x <= getattr(self, high):
                    key = low if x < getattr(self, low) else high
                    return f"{x:g} {unit}, which is beyond {key} = {getattr(self, key):g}"
        return ""

    @property
    def fields(self) -> dict[str, str]:
        """Those that the instrument may enforce too, as they are sent."""
        most = {"current_max": self.current_max_a, "voltage_max": self.phase_voltage_max_v}
        return {name: f"{math.floor(10 * x + 1e-9) / 10:.1f}" for name, x in most.items()}


NO_LIMITS = """State the grid simulator's limits in a file, and pass it with --limits:
  phase_voltage_max_v = 150  # RMS, from phase to neutral
  frequency_min_hz = 56
  frequency_max_hz = 63
  current_max_a = 10
  reverse_power_max_w = 2000  # what it can take in
  safe_state = "off"
Nothing was sent."""


def load_limits(file: str | os.PathLike[str]) -> Limits:
    if not (data := read_toml(Path(file))):
        raise InputError(f"{file} is empty. State the source's limits in it.")
    return validated(Limits, data, str(file))
