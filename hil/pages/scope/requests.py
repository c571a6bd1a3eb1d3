"""What the scope's controls send, and why that is refused, in the page's words and units."""

import re
from typing import Literal, Self

from controller.table import Table
from hil.core.errors import InputError
from hil.core.files.tables import validated

LABELS = {
    "p_ref": "P*",
    "q_ref": "Q*",
    "sag_to": "The sag's voltage",
    "sag_s": "The sag's length",
    "jump_deg": "The phase jump",
    "trigger_level": "The trigger's level",
    "fault_ohm": "The fault's resistance",
    "fault_s": "The fault's length",
    "load_kw": "The load's P",
    "load_kvar": "The load's Q",
    "value": "The parameter",
}
# What the page calls the keys of the events that it makes.
EVENT_WORDS = {
    "p_ref": "P*",
    "q_ref": "Q*",
    "grid_voltage": "The grid's voltage",
    "grid_angle_deg": "The grid's angle",
    "fault.r_ohm": LABELS["fault_ohm"],
    "fault.clear_s": LABELS["fault_s"],
    "demand.load": "The load",
    "demand.p_w": LABELS["load_kw"],
    "load.p_w": LABELS["load_kw"],
    "command": "The command",
}
SET_POINT_UNITS = {"p_ref": "W", "q_ref": "var"}
RANGES = {
    "sag_to": (" pu", 0, 2),
    "sag_s": (" s", 1e-9, 60),
    "jump_deg": ("°", -180, 180),
    "trigger_level": (" pu", 0, 2),
    "fault_ohm": (" Ω", 1e-4, 1e5),
    "fault_s": (" s", 1e-9, 60),
}
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d\d?)?")
# In the boxes that take a thousand, such a comma may be meant either way.
THOUSANDS, LARGE = (
    re.compile(r"[-+]?[1-9]\d{0,2},\d{3}"),
    ("fault_ohm", "load_kw", "load_kvar", "value"),
)
# Each of these names what the keys after it are for. Those are no request by themselves.
TOGETHER = {"fault_bus": ("fault_s",), "load": ("load_kw", "load_kvar"), "parameter": ("value",)}
ACTIONS = {"p_ref", "q_ref", "command", "sag_to", "jump_deg", "trigger_level", "breaker", *TOGETHER}


class Request(Table):
    inverter: str | None = (
        None  # of the set points, a parameter or a command. Else, STOP is for all
    )
    p_ref: float | None = None
    q_ref: float | None = None
    command: Literal["start", "stop", "reset", "synchronise", "island"] | None = None
    parameter: str | None = None
    value: float | None = None
    sag_to: float | None = None
    sag_s: float = 0.15
    jump_deg: float | None = None
    breaker: str | None = None  # "" is the grid's
    closed: bool = False
    fault_bus: str | None = None
    fault_phases: str = "abcg"
    fault_ohm: float | None = None  # by default it is bolted
    fault_s: float | None = None
    load: str | None = None
    load_kw: float | None = None
    load_kvar: float | None = None
    trigger_level: float | None = None

    @classmethod
    def read(cls, data: object) -> Self:
        """The page sends the text of each box as it was typed, so no browser has read it first."""
        if isinstance(data, dict):
            typed = {key for key in LABELS if isinstance(data.get(key), str)}
            data = {key: _number(key, x) if key in typed else x for key, x in data.items()}
        request = validated(cls, data, "The command")
        given = request.model_dump(exclude_none=True)
        lacking = [x for key, needed in TOGETHER.items() if key in given for x in needed]
        if ACTIONS.isdisjoint(given) or any(x not in given for x in lacking):
            raise InputError("There is nothing to send. Type a number first.")
        return request

    @property
    def set_points(self) -> dict[str, float]:
        return self.model_dump(include=set(SET_POINT_UNITS), exclude_none=True)

    @property
    def is_for_the_plant(self) -> bool:
        """Whether it needs an emulated one."""
        keys = ACTIONS - {*SET_POINT_UNITS, "command", "trigger_level"}
        return bool(self.model_dump(include=keys, exclude_none=True))

    def check(self, most_power: float, rating_va: float) -> None:
        """Refuse all of it if any part is out of range. `most_power` is in per unit."""
        for key, value in self.set_points.items():
            unit = SET_POINT_UNITS[key]
            if abs(value) > most_power * 1.0001:
                raise InputError(
                    f"{LABELS[key]} cannot be {value:g} pu ({value * rating_va:.10g} {unit}). The "
                    f"limit is ±{most_power:g} pu (±{most_power * rating_va:.10g} {unit})."
                )
        for key, (unit, low, high) in RANGES.items():
            self.check_range(key, unit, low, high)

    def check_range(self, key: str, unit: str, low: float, high: float) -> None:
        given = getattr(self, key)
        if given is not None and not low <= given <= high:
            least = "above 0" if 0 < low <= 1e-9 else f"at least {low:g}"
            raise InputError(
                f"{LABELS[key]} cannot be {given:g}{unit}. It must be {least}, and at most "
                f"{high:g}{unit}."
            )


def _number(key: str, typed: str) -> float | None:
    text = typed.strip().replace("−", "-")
    if key == "fault_ohm" and not text:
        return None
    if not NUMBER.fullmatch(text):
        shown = f'"{text}"' if text else "empty"
        raise InputError(f"{LABELS[key]} cannot be {shown}. Type a number, such as 0.5 or 0,5.")
    if key in LARGE and THOUSANDS.fullmatch(text):
        raise InputError(
            f'{LABELS[key]} cannot be "{text}", which has two meanings. Type '
            f"{text.replace(',', '.')} or {text.replace(',', '')}."
        )
    return float(text.replace(",", "."))


def in_the_pages_words(message: str) -> str:
    """Only the key with which a message begins is replaced, since names may follow."""
    key, space, rest = message.removeprefix("A live change: ").partition(" ")
    return EVENT_WORDS.get(key, key.replace("parameters.", "The parameter ")) + space + rest
