"""Register maps: TOML files that describe a device which is not SunSpec."""

import os
import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.codes import Mode
from controller.settings import Ratings
from controller.table import Folded, Listed, Table, Word, key_error, nearest
from hil.files.tables import Versioned, read_toml, validated
from hil.lab.profile import SIGNAL_UNITS, Profile, Watchdog
from hil.modbus.points import MAX_READ, Point, size_of

Order = Annotated[Literal["abcd", "badc", "cdab", "dcba"], Folded]
Kind = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
Codes = Annotated[tuple[int, ...], Listed]
Writes = dict[Word, float]


class MappedPoint(Table):
    """Its value is raw · `scale`, in `unit`. Only a point with `min` and `max` is ever written."""

    address: int = Field(ge=0)
    table: Annotated[Literal["holding", "input"], Folded] = "holding"
    type: Annotated[Kind, Folded] = "uint16"
    scale: float = 1.0
    unit: str = Field(default="", max_length=20)
    order: Order | None = None
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if not self.scale:
            raise key_error("scale", "is 0. Give what one count is worth.")
        if (self.min is None) != (self.max is None) or (self.min or 0) > (self.max or 0):
            raise key_error("min", "and max go together, the smaller first. Give both, or neither.")
        if self.min is not None and self.table == "input":
            raise key_error("table", 'is "input", which cannot be written. Remove min and max.')
        return self


class States(Table):
    """The values of the point `state`."""

    stopped: Codes = ()
    starting: Codes = ()
    running: Codes = ()
    tripped: Codes = ()


class Commands(Table):
    """The points that each command writes, in order."""

    start: Writes = Field(default_factory=dict)
    stop: Writes = Field(default_factory=dict)
    reset: Writes = Field(default_factory=dict)


class MappedWatchdog(Table):
    """The device stops unless the point `heartbeat` changes within the seconds in `timeout`."""

    heartbeat: Word
    timeout: Word | None = None


class RegisterMap(Versioned):
    name: str = Field(default="Device", max_length=200)
    address_base: int = Field(default=0, ge=0)
    input_address_base: int | None = Field(default=None, ge=0)
    order: Order = "abcd"
    max_read: int = Field(default=MAX_READ, ge=4, le=MAX_READ)
    read_gaps: bool = False
    write_function: Literal[6, 16] = 16
    ratings: Ratings
    points: dict[Word, MappedPoint] = Field(min_length=1, max_length=500)
    states: States = Field(default_factory=States)
    commands: Commands = Field(default_factory=Commands)
    watchdog: MappedWatchdog | None = None

    def point(self, name: str) -> Point:
        given, base = self.points[name], self.address_base
        if given.table == "input" and self.input_address_base is not None:
            base = self.input_address_base
        order, unit = given.order or self.order, given.unit.strip()
        return Point(
            given.address - base,
            given.type,
            size_of(given.type),
            unit,
            given.scale,
            None,
            order,
            given.table,
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in {"power_va", "voltage_v", "frequency_hz"} - self.ratings.model_fields_set:
            raise key_error(
                f"ratings.{key}", "is missing. Add it: set points are checked against it."
            )
        for name in self.points:
            self._check_point(name)
        written = [
            (f"commands.{command}", name, x)
            for command, writes in self.commands
            for name, x in writes.items()
        ]
        written += [(f"watchdog.{key}", name, None) for key, name in self.watchdog or () if name]
        for where, name, value in written:
            point = self.points.get(name)
            if point is None:
                raise key_error(
                    where, f"names {name}, which is no point. {nearest(name, list(self.points))}"
                )
            if (
                point.min is None
                or point.max is None
                or not point.min <= (point.min if value is None else value) <= point.max
            ):
                raise key_error(
                    where,
                    f"writes {name} outside its min and max. Give it a range that allows that.",
                )
        if self.commands.start and not self.commands.stop:
            raise key_error(
                "commands.stop", "is missing. The bench starts nothing that it cannot stop."
            )
        if "state" in self.points and not (self.states.running and self.states.stopped):
            raise key_error("states", "must give the values of running and stopped. Add them.")
        return self

    def _check_point(self, name: str) -> None:
        point, where = self.point(name), f"points.{name}"
        if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name) or name == "time_s":
            raise key_error(where, "cannot be a column's name. Use letters, digits and _.")
        if point.address < 0 or point.end > 0x10000:
            raise key_error(
                f"{where}.address", f"is {point.address} on the wire. Check address_base."
            )
        units = SIGNAL_UNITS.get(name)
        if units and point.unit.lower() not in (*units, "pu"):
            raise key_error(
                f"{where}.unit", f"is {point.unit!r}. It must be one of: pu, {', '.join(units)}."
            )


def load_map(file: str | os.PathLike[str]) -> Profile:
    given = validated(RegisterMap, read_toml(Path(file)), str(file))
    modes = {
        "stopped": Mode.STOPPED,
        "starting": Mode.SYNCHRONISING,
        "running": Mode.RUNNING,
        "tripped": Mode.TRIPPED,
    }
    dog = given.watchdog
    return Profile(
        name=given.name,
        ratings=given.ratings,
        points={name: given.point(name) for name in given.points},
        signals={name: name for name in given.points},
        ranges={
            name: (x.min, x.max)
            for name, x in given.points.items()
            if x.min is not None and x.max is not None
        },
        states={code: modes[state] for state, codes in given.states for code in codes},
        commands={command: writes for command, writes in given.commands if writes},
        watchdog=Watchdog([dog.timeout] if dog.timeout else [], {}, dog.heartbeat, [], "stops")
        if dog
        else Watchdog(),
        max_read=given.max_read,
        read_gaps=given.read_gaps,
        write_function=given.write_function,
    )
