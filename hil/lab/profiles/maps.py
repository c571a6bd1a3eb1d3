"""Register maps: TOML files that describe a device which is not SunSpec."""

import math
import os
import re
import struct
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.hardware import Ratings
from controller.table import Folded, Listed, Table, Word, key_error, nearest
from hil.core.files.tables import Versioned, read_toml, validated
from hil.lab.modbus.points import BIT_TABLES, MAX_READ, TYPES, Point, size_of
from hil.lab.profiles.profile import Profile, Watchdog
from hil.lab.profiles.set_points import Form, Limit, SetPoint
from hil.lab.profiles.signals import Measurement, Signal, State, Status

POWER = {"w": 1, "kw": 1e3, "mw": 1e6, "var": 1, "kvar": 1e3, "mvar": 1e6}
# The units that each of the bench's signals may come in, beside "pu", as multiples of W, V or A.
SIGNAL_UNITS: dict[str, dict[str, float]] = {
    **dict.fromkeys(("p", "q", "p_ref", "q_ref"), POWER),
    "e_mag": {"v": 1, "kv": 1e3},
    "i_mag": {"a": 1, "ka": 1e3},
    "frequency_hz": {"hz": 1},
    "e_ref": {"v": 1, "kv": 1e3},
    "rho": {"": 1},
    "state": {"": 1},
    "fault": {"": 1},
}
BASE_KEYS = {
    "holding": "address_base",
    "input": "input_address_base",
    "coil": "coil_address_base",
    "discrete": "discrete_address_base",
}


def _numbers(given: Any) -> tuple[float, ...]:
    """Take one number or a list. Whole numbers stay exact, which a float64 would not keep."""
    listed = given if isinstance(given, list) else [given]
    if not all(type(x) is int or (type(x) is float and math.isfinite(x)) for x in listed):
        raise ValueError("it must be a finite number or a list of them, without quotes")
    return tuple(listed)


def _as_stored(value: float, kind: str) -> float:
    """Return a raw value as its type holds it. Manuals give -32768 as 0x8000, and 65535 as -1."""
    code, bits = TYPES[kind][0], 16 * size_of(kind)
    if code in "fd":
        data = struct.pack(f">{code}", value)
    elif value == int(value) and -(2 ** (bits - 1)) <= value < 2**bits:
        data = (int(value) % 2**bits).to_bytes(bits // 8, "big")
    else:
        raise OverflowError
    stored: float = struct.unpack(f">{code}", data)[0]
    return stored


Order = Annotated[Literal["abcd", "badc", "cdab", "dcba"], Folded]
Kind = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
Codes = Annotated[tuple[int, ...], Listed]
Writes = dict[Word, float]


class MappedPoint(Table):
    """Its value is raw · `scale` · 10 to the point `scale_factor`, in `unit`.

    Only a point with `min` and `max` is ever written.
    """

    address: int = Field(ge=0)
    table: Annotated[Literal["holding", "input", "coil", "discrete"], Folded] = "holding"
    type: Annotated[Kind, Folded] = "uint16"
    scale: float = 1.0
    scale_factor: Word | None = None
    not_available: Annotated[tuple[int | float, ...], BeforeValidator(_numbers)] = ()
    unit: str = Field(default="", max_length=20)
    order: Order | None = None
    min: float | None = None
    max: float | None = None

    @property
    def span(self) -> tuple[float, float] | None:
        return None if self.min is None or self.max is None else (self.min, self.max)

    @model_validator(mode="after")
    def _sound(self) -> Self:
        if not self.scale:
            raise key_error("scale", "is 0. Give what one count is worth.")
        if (self.min is None) != (self.max is None) or (self.min or 0) > (self.max or 0):
            raise key_error("min", "and max go together, the smaller first. Give both, or neither.")
        if self.span and self.table in ("input", "discrete"):
            raise key_error(
                "table", f'is "{self.table}", which cannot be written. Remove min and max.'
            )
        if self.table in BIT_TABLES:
            for key in self.model_fields_set & {"type", "scale", "scale_factor", "order"}:
                raise key_error(key, "does not apply to a bit, which is 0 or 1. Remove it.")
        for value in self.not_available:
            try:
                _as_stored(value, self.type)
            except OverflowError:
                raise key_error(
                    "not_available", f"has {value}, which {self.type} cannot hold. Give raw values."
                ) from None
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
    synchronise: Writes = Field(default_factory=dict)
    island: Writes = Field(default_factory=dict)


class MappedWatchdog(Table):
    """The device stops unless the point `heartbeat` changes within the seconds in `timeout`."""

    heartbeat: Word
    timeout: Word | None = None


class RegisterMap(Versioned):
    name: str = Field(default="Device", max_length=200)
    address_base: int = Field(default=0, ge=0)
    input_address_base: int | None = Field(default=None, ge=0)
    coil_address_base: int | None = Field(default=None, ge=0)
    discrete_address_base: int | None = Field(default=None, ge=0)
    order: Order = "abcd"
    max_read: int = Field(default=MAX_READ, ge=4, le=MAX_READ)
    read_gaps: bool = False
    write_function: Literal[6, 16] = 16
    ratings: Ratings
    points: dict[Word, MappedPoint] = Field(min_length=1, max_length=500)
    states: States = Field(default_factory=States)
    commands: Commands = Field(default_factory=Commands)
    watchdog: MappedWatchdog | None = None
    local_control: Writes = Field(default_factory=dict)
    stop_count: Word | None = None

    def point(self, name: str) -> Point:
        given = self.points[name]
        base: int | None = getattr(self, BASE_KEYS[given.table])
        return Point(
            given.address - (self.address_base if base is None else base),
            given.type,
            size_of(given.type),
            given.unit.strip(),
            given.scale,
            self.point(given.scale_factor) if given.scale_factor else None,
            "abcd" if given.table in BIT_TABLES else given.order or self.order,
            given.table,
            not_available=tuple(_as_stored(x, given.type) for x in given.not_available),
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in {"power_va", "voltage_v", "frequency_hz"} - self.ratings.model_fields_set:
            raise key_error(
                f"ratings.{key}", "is missing. Add it: set points are checked against it."
            )
        for name, given in self.points.items():
            where = f"points.{name}.scale_factor"
            if given.scale_factor and self._named(where, given.scale_factor).scale_factor:
                raise key_error(where, "names a point that has a scale factor itself. Remove one.")
        for name in self.points:
            self._check_point(name)
        for name in self.local_control:
            self._named("local_control", name)
        if self.stop_count:
            self._named("stop_count", self.stop_count)
        written = [
            (f"commands.{command}", name, x)
            for command, writes in self.commands
            for name, x in writes.items()
        ]
        written += [(f"watchdog.{key}", name, None) for key, name in self.watchdog or () if name]
        for where, name, value in written:
            span = self._named(where, name).span
            if span is None or not (value is None or span[0] <= value <= span[1]):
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

    def _named(self, where: str, name: str) -> MappedPoint:
        if name not in self.points:
            raise key_error(
                where, f"names {name}, which is no point. {nearest(name, list(self.points))}"
            )
        return self.points[name]

    def _check_point(self, name: str) -> None:
        point, where = self.point(name), f"points.{name}"
        if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name) or name == "time_s":
            raise key_error(where, "cannot be a column's name. Use letters, digits and _.")
        if point.address < 0 or point.end > 0x10000:
            base = BASE_KEYS[point.table]
            raise key_error(f"{where}.address", f"is {point.address} on the wire. Check {base}.")
        units = SIGNAL_UNITS.get(name)
        if units and point.unit.lower() not in (*units, "pu"):
            raise key_error(
                f"{where}.unit", f"is {point.unit!r}. It must be one of: pu, {', '.join(units)}."
            )


def load_map(file: str | os.PathLike[str]) -> Profile:
    given = validated(RegisterMap, read_toml(Path(file)), str(file))
    dog = given.watchdog
    return Profile(
        name=given.name,
        ratings=given.ratings,
        points={name: given.point(name) for name in given.points},
        signals={name: _signal(given, name) for name in given.points},
        ranges={name: span for name, x in given.points.items() if (span := x.span)},
        commands={command: writes for command, writes in given.commands if writes},
        holding_stop=list(given.commands.stop),
        commands_read_back="state" not in given.points,
        watchdog=Watchdog(dog.heartbeat, dog.timeout) if dog else Watchdog(),
        local=given.local_control,
        stop_count=given.stop_count,
        max_read=given.max_read,
        read_gaps=given.read_gaps,
        write_function=given.write_function,
    )


def _signal(given: RegisterMap, name: str) -> Signal:
    if name == "state":
        return State({name: {x: Status(word) for word, codes in given.states for x in codes}})
    point = given.points[name]
    base = _base(name, point.unit.strip().lower(), given.ratings)
    if name not in ("p_ref", "q_ref"):
        return Measurement({name: base})
    low, high = point.span or (0, 0)
    form = Form(name, writable=point.span is not None)
    return SetPoint([form], base, point.unit.strip(), Limit(-low), Limit(high))


def _base(signal: str, unit: str, ratings: Ratings) -> float:
    """Return what 1 of a signal is in its point's unit. Volts are RMS, line to line."""
    units = SIGNAL_UNITS.get(signal, {})
    if unit == "pu" and signal == "frequency_hz":
        return 1 / ratings.frequency_hz
    if unit not in units:
        return 1.0
    rated = {
        "w": ratings.power_va,
        "v": ratings.voltage_v,
        "a": ratings.current_base_a / math.sqrt(2),
    }
    return rated.get(next(iter(units)), 1.0) / units[unit]
