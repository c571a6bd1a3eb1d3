"""The `[grid]` table: what the source is, beyond a balanced sine."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from controller.table import Listed, Table, key_error


class Harmonic(Table):
    """A balanced harmonic. `size` is relative to the fundamental; the angle is that of phase a."""

    order: int = Field(ge=2, le=100)
    size: float = Field(ge=0, le=1)
    angle_deg: float = Field(default=0.0, ge=-360, le=360)

    @model_validator(mode="after")
    def _can_flow(self) -> Self:
        if self.order % 3 == 0:
            raise key_error(
                "order", "is a multiple of 3, which three wires do not carry. Remove it."
            )
        return self


class Source(Table):
    harmonics: Annotated[tuple[Harmonic, ...], Listed] = Field(default=(), max_length=50)
