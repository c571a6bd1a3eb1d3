"""The base of every table of settings: frozen, strict, finite, and closed to unknown keys."""

import difflib
from collections.abc import KeysView
from functools import cache
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator
from pydantic_core import PydanticCustomError


def _fold(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _as_tuple(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


Folded = BeforeValidator(_fold)
"""Marks a choice among words, in which letter case and stray spaces do not count."""

Listed = BeforeValidator(_as_tuple)
"""Marks a tuple that may be given as a list."""

Word = Annotated[str, Folded]


def nearest(word: str, known: list[str]) -> str:
    """Return a sentence that suggests the closest known word, or lists them all."""
    close = difflib.get_close_matches(word, known, n=1)
    return f"Did you mean {close[0]}?" if close else f"Choose from: {', '.join(known)}."


def key_error(key: str, problem: str) -> PydanticCustomError:
    """Return an error about one key of the table that is being validated."""
    return PydanticCustomError("key", "{key} {problem}", {"key": key, "problem": problem})


@cache
def every_key(table: type[BaseModel]) -> KeysView[str]:
    return table.model_fields.keys()


def values_of(table: BaseModel) -> dict[str, Any]:
    """Return the value of every key, given or not. The tables within it stay tables."""
    return {key: getattr(table, key) for key in every_key(type(table))}


class Table(BaseModel):
    """A table of a settings file. Keys are matched whatever their letter case."""

    model_config = ConfigDict(
        frozen=True, strict=True, allow_inf_nan=False, extra="forbid", defer_build=True
    )

    def _fill_in(self, **values: Any) -> None:
        """Set keys that follow from others, and do not count as given.

        Only a table's own validator may call this, as a frozen dataclass does in `__post_init__`.
        """
        for key, value in values.items():
            object.__setattr__(self, key, value)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        if data.keys() <= every_key(cls):
            return dict(data)
        folded = {}
        for key, value in data.items():
            name = _fold(str(key))
            if name not in cls.model_fields:
                raise key_error(key, f"is not a known key. {nearest(name, list(cls.model_fields))}")
            if name in folded:
                raise key_error(key, "is given twice. Keep one.")
            folded[name] = value
        return folded
