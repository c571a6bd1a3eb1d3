"""The initial conditions of a scenario, and the events that change them."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.table import Folded, Table, key_error

Power = Annotated[float, Field(ge=-100, le=100)]
Voltage = Annotated[float, Field(ge=0, le=10)]
Angle = Annotated[float, Field(ge=-1e6, le=1e6)]
Frequency = Annotated[float, Field(gt=0)]

INPUTS = ("p_ref", "q_ref", "grid_voltage", "grid_angle_deg", "grid_frequency_hz")


class Initial(Table):
    """The inputs at time 0. The grid's frequency is the rated one unless it is given."""

    p_ref: Power = 0.0
    q_ref: Power = 0.0
    grid_voltage: Voltage = 1.0
    grid_angle_deg: Angle = 0.0
    grid_frequency_hz: Frequency | None = None
    state: Annotated[Literal["running", "stopped"], Folded] = "running"


class Event(Table):
    """New values for some inputs, at once or along a ramp, or a command to the supervisor."""

    time_s: float = Field(ge=0)
    ramp_s: float = Field(default=0.0, ge=0, le=1e6)
    p_ref: Power | None = None
    q_ref: Power | None = None
    grid_voltage: Voltage | None = None
    grid_angle_deg: Angle | None = None
    grid_frequency_hz: Frequency | None = None
    command: Annotated[Literal["start", "stop", "reset"], Folded] | None = None

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not self.changes:
            raise key_error("time_s", f"has no change beside it. Add one of: {', '.join(INPUTS)}.")
        if self.ramp_s and not self.changes.keys() & set(INPUTS):
            raise key_error("ramp_s", "has nothing to ramp. Remove it.")
        return self

    @property
    def changes(self) -> dict[str, float | str]:
        """What the event sets, by key."""
        return self.model_dump(exclude={"time_s", "ramp_s"}, exclude_none=True)

    def describe(self) -> str:
        changes = ", ".join(f"{key} = {value}" for key, value in self.changes.items())
        return f"{changes} over {self.ramp_s:g} s" if self.ramp_s else changes
