"""Which lines and branches of a user's code the tests reached, as gcovr tells it."""

import importlib.util
import itertools
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from c_kernels import SOURCES
from hil.core.errors import InputError
from hil.results.folder import COVERAGE
from hil.simulation.controllers.attached import ControllerLike, is_file, name_of
from hil.simulation.controllers.controller_file import read_controller_file

BENCH = (SOURCES, Path(__file__).parents[2])  # their headers and stand-ins are not the user's
OPTIONS = (
    "--exclude-throw-branches",
    "--merge-mode-functions=merge-use-line-min",
    "--gcov-suspicious-hits-threshold=0",  # a loop in an interrupt does run billions of times
    "--html-single-page",
    "--html-self-contained",
    "--html-title=Coverage",
)


@dataclass(frozen=True)
class FileCoverage:
    """`partly_reached` are the lines that ran, and have a branch which no test took."""

    file: str
    lines: int
    branches: int
    branches_taken: int
    not_reached: list[int]
    partly_reached: list[int]

    def gaps(self) -> str:
        parts = {"not reached": self.not_reached, "with a branch not taken": self.partly_reached}
        said = "; ".join(f"{words}: {_ranges(lines)}" for words, lines in parts.items() if lines)
        return f"Lines of {self.file} {said}."


@dataclass(frozen=True)
class Coverage:
    """`reports` are gcovr's own, by the name of their file."""

    files: list[FileCoverage]
    reports: dict[str, bytes] = field(repr=False)

    def totals(self) -> dict[str, int]:
        lines = sum(x.lines for x in self.files)
        return {
            "lines": lines,
            "lines_reached": lines - sum(len(x.not_reached) for x in self.files),
            "branches": sum(x.branches for x in self.files),
            "branches_taken": sum(x.branches_taken for x in self.files),
        }

    def headline(self) -> str:
        return (
            "The tests reached {lines_reached} of {lines} lines, and took {branches_taken} of "
            "{branches} branches.".format(**self.totals())
        )

    def gaps(self) -> list[str]:
        """Return a sentence for each file that has some, the largest first."""
        files = sorted(self.files, key=lambda x: (-len(x.not_reached), -len(x.partly_reached)))
        return [x.gaps() for x in files if x.not_reached or x.partly_reached]

    def summary(self) -> dict[str, Any]:
        words = {"headline": self.headline(), "gaps": self.gaps()}
        return self.totals() | words | {"files": [asdict(x) for x in self.files]}


def require_gcovr() -> None:
    if not importlib.util.find_spec("gcovr"):
        raise InputError("--coverage needs gcovr. Install it: pip install 'dvoc-hil[coverage]'")
    if not shutil.which(gcov := (shlex.split(os.environ.get("GCOV", "")) or ["gcov"])[0]):
        raise InputError(f"--coverage needs {gcov}, which comes with GCC. Set GCOV to its path.")


def has_coverage_flag(controller: ControllerLike) -> bool:
    """With the flag alone, the counts would be lost with the worker."""
    with suppress(InputError):  # loading the controller says what is wrong
        if is_file(controller) and (file := Path(name_of(controller))).suffix.lower() == ".toml":
            return not {"--coverage", "-fprofile-arcs"}.isdisjoint(read_controller_file(file).flags)
    return False


def coverage_in(folder: Path, files: Iterable[Path]) -> Coverage:
    """`folder` has the builds with their counts. `files` are what the code was made from."""
    given = (x.resolve() for x in files if x.suffix.lower() not in (".fmu", ".zip"))
    own = [x for x in given if not any(bench in x.parents for bench in BENCH)]
    own += [x for x in folder.resolve().glob("*/sources/**/*") if x.is_file()]  # of an FMU
    root = os.path.commonpath([x.parent for x in own])
    config = folder / "gcovr.cfg"  # a command has no room for a large project's files
    config.write_text("".join(f"filter = {_as_pattern(x)}\n" for x in own))
    data, page, cobertura = (folder / name for name in ("coverage.json", *COVERAGE))
    outputs = [f"--json={data}", f"--html-details={page}", f"--cobertura={cobertura}"]
    command = [sys.executable, "-P", "-m", "gcovr", f"--config={config}", f"--root={root}"]
    done = subprocess.run(
        [*command, *OPTIONS, *outputs, folder], capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        raise InputError(
            f"gcovr could not read the coverage. Set GCOV to the gcov of your compiler. It says:\n"
            f"{done.stderr[-2000:].strip()}"
        )
    found = [_of_a_file(x) for x in json.loads(data.read_bytes())["files"] if x["lines"]]
    return Coverage(found, {x.name: x.read_bytes() for x in (page, cobertura)})


def _as_pattern(file: Path) -> str:
    """To gcovr a backslash is a mistake, and # and ; begin a comment."""
    return re.sub(r"[^\w/]", ".", str(file)) + "$"


def _of_a_file(entry: dict[str, Any]) -> FileCoverage:
    """A line is listed once for each function that it is part of."""
    lines = [x for x in entry["lines"] if not x.get("gcovr/excluded")]
    numbers = {x["line_number"] for x in lines}
    reached = {x["line_number"] for x in lines if x["count"]}
    branches = [(x["line_number"], branch["count"]) for x in lines for branch in x["branches"]]
    return FileCoverage(
        file=entry["file"],
        lines=len(numbers),
        branches=len(branches),
        branches_taken=sum(count > 0 for _, count in branches),
        not_reached=sorted(numbers - reached),
        partly_reached=sorted({number for number, count in branches if not count} & reached),
    )


def _ranges(numbers: list[int], most: int = 10) -> str:
    runs = [
        [number for _, number in run]
        for _, run in itertools.groupby(enumerate(numbers), key=lambda pair: pair[1] - pair[0])
    ]
    spelt = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    more = f" and {sum(map(len, runs[most:]))} more" if len(runs) > most else ""
    return ", ".join(spelt[:most]) + more
