"""What the scope's controls send, and why that is refused, in the page's words and units."""

import re
from typing import Literal, Self

from controller.table import Table
from hil.core.errors import InputError
from hil.core.files.tables import validated

LABELS = {
    "p_ref": "P*",
    "q_ref": "Q*",
    "grid_voltage": "The grid's voltage",
    "grid_angle_deg": "The grid's angle",
    "sag_to": "The sag's voltage",
    "sag_s": "The sag's length",
    "jump_deg": "The phase jump",
    "trigger_level": "The trigger's level",
}
SET_POINT_UNITS = {"p_ref": "W", "q_ref": "var"}
RANGES = {
    "sag_to": (" pu", 0, 2),
    "sag_s": (" s", 1e-9, 60),
    "jump_deg": ("°", -180, 180),
    "trigger_level": (" pu", 0, 2),
}
# No box takes a thousand, so a comma is always a decimal comma.
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d\d?)?")


class Request(Table):
    inverter: str | None = None  # of the set points, a start or a reset. A stop is for all
    p_ref: float | None = None
    q_ref: float | None = None
    command: Literal["start", "stop", "reset"] | None = None
    sag_to: float | None = None
    sag_s: float = 0.15
    jump_deg: float | None = None
    trigger_level: float | None = None

    @classmethod
    def read(cls, data: object) -> Self:
        """The page sends the text of each box as it was typed, so no browser has read it first."""
        if isinstance(data, dict):
            typed = {key for key in (*SET_POINT_UNITS, *RANGES) if isinstance(data.get(key), str)}
            data = {key: _number(key, x) if key in typed else x for key, x in data.items()}
        request = validated(cls, data, "The command")
        if not request.model_dump(exclude={"inverter", "sag_s"}, exclude_none=True):
            raise InputError("There is nothing to send. Type a number first.")
        return request

    @property
    def set_points(self) -> dict[str, float]:
        return self.model_dump(include=set(SET_POINT_UNITS), exclude_none=True)

    def check(self, most_power: float, rating_va: float) -> None:
        """Refuse all of it if any part is out of range. `most_power` is in per unit."""
        for key, value in self.set_points.items():
            unit = SET_POINT_UNITS[key]
            if abs(value) > most_power * 1.0001:
                raise InputError(
                    f"{LABELS[key]} cannot be {value:g} pu ({value * rating_va:g} {unit}). The "
                    f"limit is ±{most_power:g} pu (±{most_power * rating_va:g} {unit})."
                )
        for key, (unit, low, high) in RANGES.items():
            given = getattr(self, key)
            if given is not None and not low <= given <= high:
                least = "above 0" if 0 < low < 1 else f"at least {low}"
                raise InputError(
                    f"{LABELS[key]} cannot be {given:g}{unit}. It must be {least}, and at most "
                    f"{high}{unit}."
                )


def _number(key: str, typed: str) -> float:
    text = typed.strip().replace("−", "-")
    if not NUMBER.fullmatch(text):
        shown = f'"{text}"' if text else "empty"
        raise InputError(f"{LABELS[key]} cannot be {shown}. Type a number, such as 0.5 or 0,5.")
    return float(text.replace(",", "."))


def in_the_pages_words(message: str) -> str:
    return re.sub(r"\w+", lambda word: LABELS.get(word[0], word[0]), message)
