"""The file of a standard: what a grid code asks of every inverter, whatever its tuning declares."""

import math
import os
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, model_validator
from pydantic_core import PydanticCustomError

from controller.table import Listed, Table, key_error, nearest
from hil.core.errors import InputError
from hil.core.files.checksums import input_file
from hil.core.files.tables import FileName, Versioned, read_toml, validated
from hil.scenarios.origin import Origin

STANDARDS = Path(__file__).with_name("standards")
SAME = 1e-5  # two levels this near are one: 56.5 Hz of 60 is typed as 0.941667

Signal = Literal["voltage", "frequency"]
Source = Annotated[str | None, Field(min_length=1, max_length=120)]


def reaches(value: float, level: float) -> bool:
    """Return whether a per-unit value is at a level, or further from 1 on the level's side."""
    return math.copysign(1, level - 1) * (value - level) >= -SAME


class Level(Table):
    """A voltage or a frequency, and a time."""

    voltage: float | None = Field(default=None, ge=0, le=2)
    """The voltage at the terminals (pu). Give this or `frequency_hz`."""
    frequency_hz: float | None = Field(default=None, gt=0)
    """The frequency at the terminals."""
    time_s: float = Field(gt=0, le=7200)
    """How long it must be ridden through. For a trip, by when the gates must be off beyond it."""

    @model_validator(mode="after")
    def _one_signal(self) -> Self:
        if (self.voltage is None) == (self.frequency_hz is None):
            raise key_error("voltage", "and frequency_hz exclude each other. Give exactly one.")
        return self

    @property
    def signal(self) -> Signal:
        return "voltage" if self.frequency_hz is None else "frequency"


class Point(Table):
    """A voltage, and a time since the disturbance began."""

    time_s: float = Field(ge=0, le=7200)
    """The time since the disturbance began."""
    voltage: float = Field(ge=0, le=2)
    """The voltage at the terminals (pu)."""


class Continuous(Table):
    """The voltages at which the inverter must run for any length of time."""

    low: float = Field(gt=0, lt=1)
    """The least voltage (pu)."""
    high: float = Field(gt=1, le=2)
    """The greatest voltage (pu)."""


class Cessation(Table):
    """Where the inverter may stop switching for a while, with no trip."""

    below: float | None = Field(default=None, gt=0, lt=1)
    """It may cease below this voltage (pu). By default, at no low voltage."""
    above: float | None = Field(default=None, gt=1, le=2)
    """It may cease above this voltage (pu). By default, at no high voltage."""


class Faults(Table):
    """What the suite `faults` takes from the standard."""

    source: Source = None
    """The name beside these limits, if it is not the standard's own."""
    ride_through: Annotated[tuple[Level, ...], Listed] = Field(default=(), max_length=20)
    """The voltages and times of the test `durations`. By default, the standard's own."""
    needs_current: bool = False
    """Whether the inverter must feed a fault even at a voltage at which it may cease."""

    @model_validator(mode="after")
    def _only_voltages(self) -> Self:
        for n, level in enumerate(self.ride_through):
            if level.voltage is None or level.voltage == 1:
                raise key_error(f"ride_through[{n}]", "must have a voltage other than 1.")
        return self


Levels = Annotated[tuple[Level, ...], Listed]
Curve = Annotated[tuple[Point, ...], Listed]


class Standard(Versioned):
    """The content of a standard's file. It asks only for what it states."""

    name: str = Field(min_length=1, max_length=120)
    """The name beside each of its limits in a report."""
    note: str = Field(default="", max_length=1000)
    """Where its figures come from. It heads the report."""
    frequency_hz: float = Field(ge=10, le=1000)
    """The nominal frequency of the grids that it is for."""
    continuous: Continuous | None = None
    """The voltages of continuous operation. By default the bench's own, 0.9 to 1.05 pu."""
    ride_through: Levels = Field(default=(), max_length=20)
    """Each voltage and frequency that the inverter must ride through, and for how long."""
    low_voltage_curve: Curve = Field(default=(), max_length=20)
    """The corners of a curve to ride through, from the deepest on. Straight lines join them."""
    high_voltage_curve: Curve = Field(default=(), max_length=20)
    """The same for a swell, from the highest corner on."""
    phase_jump_deg: float | None = Field(default=None, gt=0, le=90)
    """The jump of all phases to ride through. By default the bench's own, 20°."""
    ramp_hz_per_s: float | None = Field(default=None, ge=0.01, le=100)
    """The ramp of frequency to ride through (Hz/s). By default the bench's own, 5% a second."""
    trips: Levels = Field(default=(), max_length=8)
    """Each voltage and frequency beyond which the inverter must trip, and by when."""
    cessation: Cessation | None = None
    """Where momentary cessation is allowed. By default, nowhere."""
    faults: Faults = Field(default_factory=Faults)
    """What it asks in faults."""
    requires: Annotated[tuple[str, ...], Listed] = Field(default=(), max_length=100)
    """Patterns of further tests that must apply and pass, such as "power-quality/harmonics*"."""

    _origin: Origin = PrivateAttr(default_factory=Origin)

    def per_unit(self, level: Level) -> float:
        if level.frequency_hz is None:
            return level.voltage or 0.0
        return level.frequency_hz / self.frequency_hz

    @property
    def continuous_range(self) -> tuple[float, float]:
        return (self.continuous.low, self.continuous.high) if self.continuous else (0.9, 1.05)

    def required_s(self, signal: Signal, value: float) -> float:
        """Return for how long a per-unit value must be ridden through, which may be 0."""
        levels = (x for x in (*self.ride_through, *self.faults.ride_through) if x.signal == signal)
        times = [x.time_s for x in levels if reaches(self.per_unit(x), value)]
        if signal == "voltage":
            low, high = self.continuous_range
            if low - SAME <= value <= high + SAME:
                return math.inf
            curve = self.low_voltage_curve if value < 1 else self.high_voltage_curve
            times.append(_time_beyond(curve, value))
        return max(times, default=0.0)

    def reference(self) -> str | dict[str, Any]:
        """Return what a tuning's key `standard` must hold to mean this one, from any folder."""
        if not self._origin.files:
            return self.model_dump(exclude_unset=True, exclude_none=True)
        path = Path(self._origin.files[0].path)
        return path.stem if path.parent == STANDARDS else str(path)

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        for key in ("ride_through", "trips"):
            for n, level in enumerate(getattr(self, key)):
                _check_level(self, level, f"{key}[{n}]")
        _check_curve(self.low_voltage_curve, "low_voltage_curve", -1)
        _check_curve(self.high_voltage_curve, "high_voltage_curve", 1)
        for n, trip in enumerate(self.trips):
            level = self.per_unit(trip)
            needed_s = self.required_s(trip.signal, level + math.copysign(3 * SAME, level - 1))
            if needed_s >= trip.time_s:
                span = "in continuous operation" if math.isinf(needed_s) else f"for {needed_s:g} s"
                raise key_error(
                    f"trips[{n}]",
                    f"is due in {trip.time_s:g} s, but the inverter must also run there {span}. "
                    "No inverter can do both, so change one of them.",
                )
        low, high = self.continuous_range
        if (rule := self.cessation) and ((rule.below or 0) > low or (rule.above or 2) < high):
            raise key_error(
                "cessation", f"lies within continuous operation, {low:g} to {high:g} pu. Move it."
            )
        return self


def _time_beyond(curve: tuple[Point, ...], voltage: float) -> float:
    """Return for how long a curve is at this voltage or beyond it."""
    for before, after in pairwise(curve):
        if reaches(before.voltage, voltage) and not reaches(after.voltage, voltage):
            share = max((voltage - before.voltage) / (after.voltage - before.voltage), 0)
            return before.time_s + share * (after.time_s - before.time_s)
    return curve[-1].time_s if curve and reaches(curve[-1].voltage, voltage) else 0.0


def _check_level(standard: Standard, level: Level, where: str) -> None:
    value = standard.per_unit(level)
    if abs(value - 1) < SAME:
        raise key_error(where, "is at the nominal value. Give one above or below it.")
    if level.frequency_hz and not 0.6 <= value <= 1.4:
        raise key_error(
            f"{where}.frequency_hz",
            f"is {level.frequency_hz:g}. It must be in hertz, and within 40% of the nominal "
            f"{standard.frequency_hz:g} Hz.",
        )


def _check_curve(curve: tuple[Point, ...], key: str, sign: int) -> None:
    if not curve:
        return
    if sign * (curve[0].voltage - 1) <= 0:
        furthest = "highest voltage, above" if sign > 0 else "lowest voltage, below"
        raise key_error(f"{key}[0].voltage", f"must be the curve's {furthest} 1 pu.")
    for n, (before, after) in enumerate(pairwise(curve), 1):
        if after.time_s < before.time_s:
            raise key_error(f"{key}[{n}].time_s", "is before that of the last corner. Sort them.")
        if not 0 <= sign * (after.voltage - 1) <= sign * (before.voltage - 1):
            raise key_error(
                f"{key}[{n}].voltage", "must lie between that of the last corner and 1 pu."
            )
    if not curve[-1].time_s:
        raise key_error(key, "ends at time 0. Give its last corner a later time_s.")


@cache
def bundled_standards() -> dict[str, Path]:
    return {path.stem: path for path in sorted(STANDARDS.glob("*.toml"))}


class _Named(Table):
    file: FileName


def load_standard(name_or_file: str | os.PathLike[str]) -> Standard:
    """Return a bundled standard, or that of a file. Within `relative_to`, that finds the file."""
    word = str(name_or_file).strip()
    if word.lower() in bundled_standards():
        return _bundled(word.lower())
    path = Path(_Named(file=word).file) if word else None
    if path is None or not (path.suffix or path.is_file()):
        hint = nearest(word.lower(), list(bundled_standards()))
        raise InputError(f"No file or bundled standard is called {word!r}. {hint}")
    return _read(path)


@cache
def _bundled(name: str) -> Standard:
    return _read(bundled_standards()[name])


def _read(path: Path) -> Standard:
    standard = validated(Standard, read_toml(path), str(path))
    standard._origin = Origin(files=(input_file("standard", path),))
    return standard


def _loaded(given: Any) -> Any:
    try:
        return load_standard(given) if isinstance(given, str | os.PathLike) else given
    except InputError as error:
        raise PydanticCustomError("file", "{why}", {"why": str(error).rstrip(".")}) from None


GivenStandard = Annotated[Standard | None, BeforeValidator(_loaded)]
"""The type of a key that takes a standard's name, its file, or its keys as a table."""
