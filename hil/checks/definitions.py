"""What a scenario's `[[checks]]` can ask for."""

from typing import Self

from pydantic import Field, model_validator

from controller.table import Table, Word, key_error, nearest
from hil.runs.signals import SIGNALS


class Check(Table):
    """A signal must stay within bounds, at every sample from `from_s` up to `to_s`."""

    name: str | None = Field(default=None, max_length=200)
    signal: Word
    from_s: float = Field(default=0.0, ge=0)
    to_s: float | None = Field(default=None, gt=0)
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _can_be_judged(self) -> Self:
        if self.signal not in SIGNALS:
            raise key_error(
                "signal", f"{self.signal!r} is not known. {nearest(self.signal, list(SIGNALS))}"
            )
        if self.min is None and self.max is None:
            raise key_error("max", "and min are both missing. Give at least one.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise key_error("min", "is above max. Swap them.")
        return self
