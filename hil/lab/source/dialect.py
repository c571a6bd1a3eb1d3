"""A grid simulator's commands, as a data file: see docs/grid-simulators.md."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator
from pydantic_core import PydanticCustomError

from controller.table import Listed, Table, Word, key_error, nearest
from hil.core.errors import InputError
from hil.core.files.tables import Versioned, merged, read_toml, validated
from hil.lab.source.levels import DECIMALS, VOLTAGES, Levels

BUNDLED = Path(__file__).with_name("dialects")
FIELD, FOR_EACH_STEP = re.compile(r"\{(\w*)\}"), "..."
RAMPING = ("frequency", *VOLTAGES)
OF_THE_LIMITS = ("current_max", "voltage_max")
OF_LEVELS = (*Levels._fields, "lag_2", "lag_3", *OF_THE_LIMITS)
OF_A_STEP = (
    *OF_LEVELS,
    *("number", "dwell_s", "dwell_ms", "wave_deg"),
    *(f"{name}_{part}" for name in RAMPING for part in ("start", "slew")),
)
Fields = Mapping[str, str]


class Command(NamedTuple):
    """A `setting` is read back by its header and a question mark."""

    header: str
    argument: str
    setting: bool

    @classmethod
    def of(cls, line: str) -> Self:
        header, _, argument = line.removeprefix("!").strip().partition(" ")
        return cls(header, argument.strip(), bool(argument) and not line.startswith("!"))

    def filled(self, fields: Fields, steps: Iterable[Fields] = ()) -> "Command":
        """What stands before three dots comes once for each step."""
        each, dots, rest = self.argument.partition(FOR_EACH_STEP)
        parts = [_filled(each, step) for step in (steps if dots else [fields])]
        argument = ",".join(parts) + _filled(rest, fields)
        return self._replace(header=_filled(self.header, fields), argument=argument)

    def __str__(self) -> str:
        return f"{self.header} {self.argument}".strip()


def _filled(text: str, fields: Fields) -> str:
    return FIELD.sub(lambda field: fields[field[1]], text)


def fields_of(levels: Levels) -> dict[str, str]:
    sent = zip(Levels._fields, levels, DECIMALS, strict=True)
    lags = {"lag_2": f"{-levels.angle_2 % 360:.1f}", "lag_3": f"{-levels.angle_3 % 360:.1f}"}
    return {name: f"{x:.{decimals}f}" for name, x, decimals in sent} | lags


def names_in(lines: Iterable[str]) -> set[str]:
    """Return the fields that the lines set. A lag sets the same as an angle."""
    return {name.replace("lag_", "angle_") for line in lines for name in FIELD.findall(line)}


def _one_command(line: str) -> str:
    if not (line.isascii() and line.isprintable() and line.strip("! ")) or ";" in line:
        raise PydanticCustomError("command", "Write one command of plain text, with no semicolon")
    return line.strip()


Line = Annotated[str, Field(max_length=1000), AfterValidator(_one_command)]
Lines = Annotated[tuple[Line, ...], Listed, Field(max_length=200)]
Words = Annotated[tuple[Word, ...], Listed]


def _refuse_other_fields(table: Table, known: Mapping[str, tuple[str, ...]]) -> None:
    for key, names in known.items():
        lines = getattr(table, key)
        for line in [lines] if isinstance(lines, str) else lines or ():
            each, dots, rest = line.partition(FOR_EACH_STEP)
            if dots and key != "load":
                raise key_error(key, f"has three dots in {line!r}. Only load takes those.")
            for text, allowed in ((each, OF_A_STEP if dots else names), (rest, names)):
                for name in set(FIELD.findall(text)) - set(allowed):
                    advice = nearest(name, list(allowed)) if allowed else "Remove it."
                    raise key_error(key, f"cannot take the field {name} in {line!r}. {advice}")


def _demand_read_back(key: str, lines: Iterable[str], needed: Iterable[str]) -> None:
    settings = names_in(line for line in lines if Command.of(line).setting)
    if lacking := sorted({*needed, *names_in(lines)} - {"number"} - settings):
        raise key_error(key, f"has no setting with the field {lacking[0]}. Add one, with no !.")
    if len(settings & set(VOLTAGES)) == 2:
        raise key_error(key, "sets two voltages. Set all three, or voltage_1 alone for all.")


class Sequence(Table):
    """How the instrument is given steps that it then times itself."""

    max_steps: int = Field(default=100, ge=3, le=10_000)
    shortest_s: float = Field(default=0.001, ge=1e-4, le=1)
    longest_s: float = Field(default=1e4, ge=1)
    always_ramps: bool = False
    fastest_slew: float = Field(default=1e9, gt=0)
    load: Lines = ()
    each_step: Lines = ()
    arm: Lines = ()
    start: Line
    abort: Lines = Field(min_length=1)
    state: Line | None = None
    playing: Words = ()
    idle: Words = ()
    start_within_s: float = Field(default=0.1, ge=0, le=1)

    @property
    def step_lines(self) -> list[str]:
        return [*(line for line in self.load if FOR_EACH_STEP in line), *self.each_step]

    @model_validator(mode="after")
    def _usable(self) -> Self:
        known = {"load": OF_LEVELS, "each_step": OF_A_STEP, "arm": OF_LEVELS}
        _refuse_other_fields(self, known | {"start": (), "abort": (), "state": ()})
        dwell = "dwell_ms" if "dwell_ms" in names_in(self.step_lines) else "dwell_s"
        key = "each_step" if self.each_step else "load"
        _demand_read_back(key, self.step_lines, (dwell, "frequency", "voltage_1"))
        if self.state and not (self.playing and self.idle):
            raise key_error("state", "needs playing and idle, with its answers. Add them.")
        return self


class Dialect(Versioned):
    """The content of an instrument's file."""

    name: str = Field(max_length=200)
    tested: bool = False
    identity: Words = Field(min_length=1)
    timeout_s: float = Field(default=2.0, gt=0, le=600)
    patience_s: float = Field(default=10.0, ge=0, le=600)
    baud: int = Field(default=115200, gt=0)
    errors: Line = "syst:err?"
    selector: Line | None = None
    setup: Lines = ()
    levels: Lines
    on: Lines
    off: Lines
    measure: Lines = ()
    sequence: Sequence | None = None

    @model_validator(mode="after")
    def _usable(self) -> Self:
        known = {"setup": OF_THE_LIMITS, "levels": OF_LEVELS, "measure": ("phase",)}
        _refuse_other_fields(self, known | {"on": (), "off": (), "errors": ()})
        _demand_read_back("levels", self.levels, ("frequency", "voltage_1"))
        _demand_read_back("setup", self.setup, ())
        for key in ("on", "off"):
            if not any(Command.of(line).setting for line in getattr(self, key)):
                raise key_error(key, 'needs a setting that can be read back, such as "outp 0".')
        if self.measure and not self.measure[-1].endswith("?"):
            raise key_error("measure", 'must end with a query, such as "meas:volt?".')
        return self


def dialect_file(name_or_file: str | os.PathLike[str], folder: Path = Path()) -> Path:
    bundled = {path.stem: path for path in sorted(BUNDLED.glob("*.toml"))}
    path = bundled.get(str(name_or_file).strip().lower(), folder / name_or_file)
    if not path.suffix and not path.is_file():
        hint = nearest(str(name_or_file), list(bundled))
        raise InputError(f"The instrument {name_or_file} is no name or file. {hint}")
    return path


def load_dialect(name_or_file: str | os.PathLike[str]) -> Dialect:
    """A file may be `based_on` a bundled dialect, and give only what differs."""
    path = dialect_file(name_or_file)
    data = {key.strip().lower(): x for key, x in read_toml(path).items()}
    if (base := data.pop("based_on", None)) is not None:
        data = merged(read_toml(dialect_file(str(base), path.parent)), data)
    return validated(Dialect, data, str(path))
