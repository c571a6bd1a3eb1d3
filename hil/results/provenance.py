"""Where a result came from: when it was made, by which version, from what, and on which device."""

import os
import platform
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Any

import oslex
from pydantic import BaseModel, ConfigDict

from c_kernels import SOURCES
from hil.core import invocation
from hil.core.files.checksums import InputFile, input_file, joint_sha256, printable
from hil.core.version import __version__
from hil.scenarios.scenario import Scenario
from hil.scenarios.standard_file import load_standard
from hil.scenarios.tuning import BUNDLED
from hil.simulation.controllers.attached import ControllerLike, is_file, name_of
from hil.simulation.controllers.code_files import code_files

ROOT = SOURCES.parent
PACKAGES = ("c_kernels", "controller", "plant", "hil")
NAMES = ("firmware", "continuous", "arm", *(path.stem for path in BUNDLED.glob("*.toml")))
COMPILER_VARIABLES = ("CC", "CXX", "CFLAGS", "CXXFLAGS")


class Provenance(BaseModel):
    """`command` makes the result again. `typed` is the `hil` command that did make it, if any.

    `bench_sha256` covers the bench's sources and bundled files, and `controller_sha256` the main
    inverter's code, where the bench can see that. `device` is a prototype, or a link's far end.
    """

    model_config = ConfigDict(frozen=True, defer_build=True)

    made_at: str
    version: str
    bench_sha256: str | None
    computer: str
    device: dict[str, str] | None
    controller: str | None
    controller_sha256: str | None
    files: list[InputFile]
    command: str | None
    typed: str | None
    typed_in: str | None

    def stamp(self) -> str:
        """Return a few short lines for the corner of a picture."""
        checksums = [
            ("controller", self.controller_sha256),
            *((x.role, x.sha256) for x in self.files[:4]),
        ]
        lines = [f"{role} {checksum[:12]}" for role, checksum in checksums if checksum]
        return "\n".join([*lines, f"dvoc-hil {self.version}", self.made_at])

    def summary(self) -> dict[str, Any]:
        return self.model_dump(mode="json")


def provenance_of(
    scenarios: Iterable[Scenario],
    controller: ControllerLike | None,
    command: Sequence[str] | None = None,
    *,
    device: Mapping[str, str] | None = None,
    files: Iterable[InputFile] = (),
) -> Provenance:
    """Call it before the work begins, so that it sees the files as the work will.

    `command` has the words after `hil`: see `options`. `files` are any further inputs.
    """
    name = None if controller is None else printable(name_of(controller))
    if name and "://" in name:
        device = {"url": name}
    code = [] if controller is None or controller == "firmware" else _code(controller)
    users_code = code if isinstance(controller, type) or is_file(controller) else []
    listed = [*users_code, *_files_of(scenarios), *files]
    line = None
    if command is not None and not isinstance(controller, type):
        variables = [key for key in COMPILER_VARIABLES if users_code and key in os.environ]
        settings = [_setting(key) for key in variables]
        line = printable(" ".join([*settings, oslex.join(["hil", *command])]))
    return Provenance(
        made_at=datetime.now().astimezone().isoformat(timespec="seconds"),
        version=__version__,
        bench_sha256=_bench_sha256(),
        computer=f"{platform.node()} ({platform.system()} {platform.machine()}, "
        f"Python {platform.python_version()})",
        device=None if device is None else dict(device),
        controller=name,
        controller_sha256=_built_in_sha256() if controller == "firmware" else joint_sha256(code),
        files=list(dict.fromkeys(listed)),
        command=line,
        typed=printable(oslex.join(invocation.words)) or None,
        typed_in=printable(str(Path.cwd())) if invocation.words else None,
    )


def _setting(variable: str) -> str:
    """Return what goes before a command, to give it this variable of our environment."""
    if sys.platform == "win32":
        return f'set "{variable}={os.environ[variable]}" &&'
    return f"{variable}={oslex.quote(os.environ[variable])}"


def options(**given: Any) -> list[str]:
    """Return a command's options. None and False are left out, and a list repeats its option."""
    words = []
    for key, values in given.items():
        for value in values if isinstance(values, list) else [values]:
            if value is not None and value is not False:
                words.append(f"--{key.replace('_', '-')}")
                words += [] if value is True else [str(value)]
    return words


def from_anywhere(name: ControllerLike) -> str:
    """Return the absolute path of a controller's or a tuning's file. A name or a URL stays."""
    text = name_of(name)
    return text if text in NAMES or "://" in text else str(Path(text).absolute())


def standard_from_anywhere(standard: str | os.PathLike[str] | None) -> str | None:
    """Return the name of a bundled standard, or the absolute path of a file."""
    return None if standard is None else str(load_standard(standard).reference())


def _code(controller: ControllerLike, role: str = "controller") -> list[InputFile]:
    return [input_file(role, path) for path in code_files(controller)]


@cache
def _built_in_sha256() -> str | None:
    """This process has loaded it once, so it cannot change."""
    return joint_sha256(_code("firmware"))


def _files_of(scenarios: Iterable[Scenario]) -> Iterator[InputFile]:
    data: dict[tuple[str, Path], None] = {}
    for scenario in scenarios:
        for file in scenario._origin.files:
            # The bench's checksum stands for its own scenarios, of which a suite has many.
            if file.role != "scenario" or not Path(file.path).is_relative_to(ROOT / "hil"):
                yield file
        if scenario.standard:
            yield from scenario.standard._origin.files
        for unit in scenario.inverters:
            if unit.code and is_file(unit.code):
                yield from (replace(x, role=f"controller of {unit.name}") for x in _code(unit.code))
        tables = {
            "recording": [scenario.grid.recording] if scenario.grid.recording else [],
            "profile": scenario.profiles,
            "capture": scenario.captures,
        }
        for role, entries in tables.items():
            data |= {(role, path): None for x in entries for path in _with_its_pair(Path(x.file))}
    yield from (input_file(role, path) for role, path in data)


def _with_its_pair(path: Path) -> list[Path]:
    """A COMTRADE record is two files."""
    if path.suffix.lower() not in (".cfg", ".dat"):
        return [path]
    pair = (path.with_suffix(ending) for ending in (".cfg", ".CFG", ".dat", ".DAT"))
    return [x for x in pair if x.exists()] or [path]


@cache
def _bench_sha256() -> str | None:
    """It tells apart two states of the bench that have one version number."""
    return joint_sha256(
        input_file("bench", Path(folder, name))
        for package in PACKAGES
        for folder, _, names in os.walk(ROOT / package)
        for name in names
        if name.endswith((".py", ".c", ".h", ".toml"))
    )
