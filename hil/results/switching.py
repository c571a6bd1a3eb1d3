"""What a result keeps of its contactors and controlled breakers."""

from pydantic import BaseModel, ConfigDict


class Switching(BaseModel):
    """The contacts of a contactor or of a controlled breaker touched, or parted.

    Where it closed between two live sides, the last three say how far the side towards the inverter
    was above, or ahead of, the other one.
    """

    model_config = ConfigDict(frozen=True, defer_build=True)

    time_s: float
    """When it happened. It is below 0 in the run-in, and past the duration in the run-out."""
    signal: str
    """The signal of its position, such as "k1.closed" or "ac_closed"."""
    closed: bool
    """Whether it closed."""
    by_controller: bool
    """Whether the controller did it, and not an event."""
    frequency_hz: float | None = None
    """The difference of the frequencies."""
    voltage: float | None = None
    """The difference of the voltages' positive sequences (pu)."""
    angle_deg: float | None = None
    """The angle between them."""
