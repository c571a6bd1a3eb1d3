"""Where a scenario's keys came from. A key goes by its path, such as `controller.kp_v`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pydantic import BaseModel

from controller.table import every_key
from hil.core.files.checksums import InputFile


class Held(NamedTuple):
    """A "voltage" or a "frequency" that a test holds, in per unit, and the name of its check.

    Without `for_s`, that check waits for a trip. With it, the level is to be ridden through.
    """

    signal: str
    level: float
    for_s: float | None
    check: str


@dataclass(frozen=True)
class Origin:
    """It changes no run, so scenarios that differ only in this are equal.

    `tuned` has the value of each key that a tuning set, and `replaced` what the scenario had there.
    `own` has those of the tuning's keys that the scenario gave too, with any value.
    `waivers` are the tuning's.
    `files` are the scenario's and the tuning's, as they were when they were read.
    `notes` say what was changed to put a test at a site, and `adapted` to fit it to a controller.
    `held` are a bundled test's points on the ride-through curve.
    """

    tuned: Mapping[str, Any] = field(default_factory=dict, compare=False)
    replaced: Mapping[str, Any] = field(default_factory=dict, compare=False)
    own: frozenset[str] = field(default=frozenset(), compare=False)
    waivers: Mapping[str, str] = field(default_factory=dict, compare=False)
    files: tuple[InputFile, ...] = field(default=(), compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)
    adapted: tuple[str, ...] = field(default=(), compare=False)
    held: tuple[Held, ...] = field(default=(), compare=False)


def given_keys(table: BaseModel, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the path and the value of each key that was given. A list counts as one value."""
    given = table.model_fields_set
    for key in every_key(type(table)):
        if key not in given:
            continue
        value = getattr(table, key)
        if key == "standard" and value:  # it is given as a whole
            yield key, value.name
        elif isinstance(value, BaseModel):
            yield from given_keys(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, value


def is_default(table: BaseModel, path: str) -> bool:
    *tables, key = path.split(".")
    for name in tables:
        table = getattr(table, name)
    return bool(getattr(table, key) == type(table).model_fields[key].default)
