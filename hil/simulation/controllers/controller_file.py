"""The controller file: where a controller's code is, how it is wired, and its parameters."""

import glob
import math
import re
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from controller.codes import Fault
from controller.table import Table, key_error, nearest
from hil.core.errors import InputError
from hil.core.files.tables import MAX_TOML_BYTES, Versioned, read_toml, validated
from hil.core.files.text import read_bytes
from hil.scenarios.parameters import Parameters
from hil.simulation.chips.translation import Uses
from hil.simulation.controllers.compiler import BUILT, CPP, C, Recipe

MAX_SOURCES = 2000
LEG = re.compile(r"(?i)\b(?:u|m|duty)_[abc]\b")
SCENARIO_KEYS = {"duration_s", "events", "checks", "ratings", "filter", "controller"}


def _as_words(value: Any) -> Any:
    return (
        (value,) if isinstance(value, str) else tuple(value) if isinstance(value, list) else value
    )


def _as_defines(value: Any) -> Any:
    """A table is another way to write them: `{ N = 3, FAST = true }`."""
    if not isinstance(value, dict):
        return _as_words(value)
    return tuple(
        name if x is True else f"{name}={x}" for name, x in value.items() if x is not False
    )


def _as_wires(table: Any) -> Any:
    """Flatten it, but for each table that is one wire. With a list of signals, that is several."""
    if not isinstance(table, dict):
        return table
    wires: dict[str, Any] = {}
    for key, value in table.items():
        name = str(key).strip()
        if isinstance(value, list | tuple):
            wires |= _as_wires({f"{name}[{n}]": x for n, x in enumerate(value)})
        elif not isinstance(value, dict):
            wires[name] = value
        elif "signal" not in value:
            wires |= {f"{name}.{part}": x for part, x in _as_wires(value).items()}
        elif isinstance(value["signal"], list):
            wires |= {f"{name}[{n}]": value | {"signal": x} for n, x in enumerate(value["signal"])}
        else:
            wires[name] = value
    return wires


def _as_numbers(table: Any) -> Any:
    if not isinstance(table, dict):
        return table
    known = [x.name.lower() for x in Fault if x]
    if unknown := next((x for x in table if x not in known), None):
        raise key_error(unknown, f"is no cause of a trip. {nearest(unknown, known)}")
    return {name: tuple(x) if isinstance(x, list) else (x,) for name, x in table.items()}


Word = Annotated[str, Field(min_length=1, max_length=4000)]
Words = Annotated[tuple[Word, ...], BeforeValidator(_as_words)]
Wires = Annotated[dict[str, Any], BeforeValidator(_as_wires)]
FaultNumbers = Annotated[tuple[Annotated[int, Field(ge=1, lt=2**32)], ...], Field(min_length=1)]


class Calls(Table):
    """The functions of a firmware that the bench calls. A task has its rate in Hz."""

    init: Words = ()
    step: Annotated[Words, Field(min_length=1)]
    tasks: dict[Word, Annotated[float, Field(gt=0)]] = Field(default_factory=dict)
    skip: tuple[Annotated[str, Field(pattern=r"^\w+$")], ...] = ()

    _one_or_more = field_validator("skip", mode="before")(_as_words)


class ControllerFile(Versioned):
    """Its paths are as they were written: relative to the file."""

    sources: Words = ()
    include: Words = ()
    defines: Annotated[tuple[Word, ...], BeforeValidator(_as_defines)] = ()
    flags: Words = ()
    chip: Literal["c2000", "cortex-m", "host"] | None = None
    elf: Word | None = None
    library: Word | None = None
    fmu: Word | None = None

    sample_rate_hz: float | None = Field(default=None, ge=1e3, le=1e6)
    delay_samples: float | None = Field(default=None, ge=0, le=1)
    never_trips: bool = False
    calls: Calls | None = None
    faults: Annotated[dict[str, FaultNumbers], BeforeValidator(_as_numbers)] = Field(
        default_factory=dict
    )
    signals: Words = ()
    inputs: Wires = Field(default_factory=dict)
    outputs: Wires = Field(default_factory=dict)
    parameters: Parameters | None = None

    @model_validator(mode="after")
    def _names_its_code_once(self) -> Self:
        given = [key for key in ("sources", "elf", "library", "fmu") if getattr(self, key)]
        if not given:
            raise key_error("sources", "is missing. Give the code as sources, elf, library or fmu.")
        if len(given) > 1:
            raise key_error(given[0], f"and {given[1]} exclude each other. Keep one.")
        for key in ("include", "defines", "flags", "chip"):
            if getattr(self, key) and not self.sources:
                raise key_error(key, "is for sources, which this file does not have. Remove it.")
        return self

    @model_validator(mode="after")
    def _can_be_called(self) -> Self:
        if not self.calls:
            if self.signals:
                raise key_error("signals", "is for a firmware, whose functions are under calls.")
            return self
        if self.library or self.fmu:
            raise key_error("calls", "is for sources or an elf, which this file does not have.")
        if not (rate_hz := self.sample_rate_hz):
            raise key_error("sample_rate_hz", "is missing. Give the rate of calls.step, in Hz.")
        for name, task_hz in self.calls.tasks.items():
            samples = min(rate_hz / task_hz, 1e15)
            if not math.isclose(samples, round(samples), rel_tol=1e-6):
                near = sorted({rate_hz / max(f(samples), 1) for f in (math.floor, math.ceil)})
                raise key_error(
                    f"calls.tasks.{name}",
                    f"is {task_hz:g} Hz, which does not divide the sample rate of {rate_hz:g} Hz. "
                    "A task runs once in a whole number of samples, as at "
                    f"{' or '.join(f'{x:.8g}' for x in near)} Hz.",
                )
        return self

    @property
    def uses(self) -> Uses | None:
        if not (calls := self.calls):
            return None
        variables = (*self.inputs, *self.outputs, *self.signals, *(self.parameters or ()))
        legs = tuple(key for key, wire in self.outputs.items() if LEG.search(str(wire)))
        return Uses(calls.init, (*calls.step, *calls.tasks), calls.skip, variables, legs)


def read_controller_file(path: Path) -> ControllerFile:
    """Each run of a sweep asks for it, so it is parsed again only when it has changed."""
    return _parsed(path, read_bytes(path, MAX_TOML_BYTES))


@lru_cache(maxsize=16)
def _parsed(path: Path, _content: bytes) -> ControllerFile:
    data = read_toml(path)
    if SCENARIO_KEYS & data.keys():
        raise InputError(
            f"{path} looks like a scenario or a tuning. --controller takes a controller file, "
            "which names the code under sources, elf, library or fmu."
        )
    return validated(ControllerFile, data, str(path))


def beside(file: Path, name: str) -> Path:
    """Return the path that a name in a controller file stands for."""
    return (file.parent / Path(name.strip().replace("\\", "/")).expanduser()).absolute()


def recipe_of(given: ControllerFile, file: Path) -> Recipe:
    sources: dict[Path, Path] = {}
    for pattern in given.sources:
        sources |= {path.resolve(): path for path in _matches(pattern, file)}
    if len(sources) > MAX_SOURCES:
        raise InputError(f"{file}: sources names over {MAX_SOURCES} files. Build a library.")
    include = tuple(beside(file, name) for name in given.include)
    for name, folder in zip(given.include, include, strict=True):
        if not folder.is_dir():
            raise InputError(f"{file}: include has {name!r}, but {folder} is no folder.")
    defines = (f"-D{define.strip().removeprefix('-D')}" for define in given.defines)
    flags = (*defines, *given.flags)
    return Recipe(tuple(sources.values()), include, flags, given.chip, given.uses)


def _matches(pattern: str, file: Path) -> list[Path]:
    path, kinds = beside(file, pattern), (*C, *CPP, *BUILT)
    if path.is_file():
        if path.suffix.lower() in kinds:
            return [path]
        raise InputError(
            f"{file}: sources has {pattern!r}, which does not end in {', '.join(kinds)}. For "
            "headers, name their folder under include."
        )
    # The file's own folder may have a name such as "rev [2]", which is no pattern.
    own = str(Path(pattern.strip().replace("\\", "/")).expanduser())
    names = glob.glob(own, root_dir=file.parent, recursive=True)  # noqa: PTH207
    paths = (beside(file, name) for name in sorted(names))
    if found := [x for x in paths if x.suffix.lower() in kinds and x.is_file()]:
        return found
    raise InputError(
        f"{file}: sources has {pattern!r}, which matches no C or C++ file. Paths are relative to "
        'the controller file, and "src/*.c" takes all the C files of a folder.'
    )
