"""Run folders."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import lock_descriptor

from hil.core.errors import BenchError, InputError
from hil.core.files.atomic import check_free, refuse_if_held, remove, write_text, writing_to
from hil.core.files.ownership import is_ours
from hil.core.files.tables import validated
from hil.core.files.text import read_text
from hil.results.result import RUN_FORMAT, Result
from hil.results.trace import read_trace
from hil.scenarios.loading import load_scenario, resolved_toml
from hil.scenarios.scenario import Scenario

SUMMARY, SCENARIO, TRACE, REPORT = "summary.json", "scenario.toml", "trace.npy", "report.html"
PLAN, JOURNAL, CSV, PARQUET = "plan.json", "journal.jsonl", "cases.csv", "cases.parquet"
COMMANDS = "commands.csv"
COVERAGE = ("coverage.html", "coverage.xml")
# All that a command leaves in its folder. The last two vouch for the rest, so they go last.
LEFT = (
    *(SCENARIO, TRACE, REPORT, "junit.xml", *COVERAGE),
    *(CSV, PARQUET, COMMANDS, JOURNAL, PLAN, SUMMARY),
)
LOCK = ".dvoc-hil-lock"
MAX_SUMMARY_BYTES = 64 * 2**20


def check_folder(folder: Path, overwrite: bool, also: Iterable[str] = ()) -> None:
    """Refuse a folder in which a run's files, and `also` these, may not be written."""
    paths = [folder / name for name in (SUMMARY, SCENARIO, TRACE, REPORT, *also)]
    for path in paths:
        check_free(path, overwrite=True)
    if not overwrite and is_ours(folder / PLAN):
        raise InputError(
            f"{folder} holds a sweep already. To go on with it, repeat its command with --resume. "
            "Else choose another --out, or pass --overwrite."
        )
    if not overwrite and is_ours(folder / SUMMARY):
        raise InputError(
            f"{folder} holds a run already. Choose another --out, or pass --overwrite."
        )
    for path in paths:
        check_free(path, overwrite)


@contextmanager
def locked(folder: Path, overwrite: bool, also: Iterable[str] = ()) -> Iterator[None]:
    """Within the block no other command can write to the folder. A kill gives the lock up too."""
    if not (folder / LOCK).exists():  # so that a refusal leaves nothing in a user's folder
        check_folder(folder, overwrite, also)
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / LOCK).open("ab")
    # A FileLock has thread locks inside. Ctrl-C can leave one taken, which hangs a later run.
    with file:
        with writing_to(folder):
            if not lock_descriptor(file.fileno(), blocking=False):
                raise InputError(
                    f"Another command is still writing to {folder}. Wait for it or end it, or "
                    "choose another --out."
                )
        yield


@contextmanager
def claimed(
    folder: str | os.PathLike[str] | None, overwrite: bool, also: Iterable[str] = ()
) -> Iterator[None]:
    """Keep a folder, if there is one, for the results of the block."""
    if folder is None:
        yield
        return
    path, also = Path(folder), list(also)
    with locked(path, overwrite, also):
        begin_folder(path, overwrite, also)
        yield


def begin_folder(folder: Path, overwrite: bool, also: Iterable[str] = ()) -> None:
    """Begin a `locked` folder. With `overwrite`, what an earlier command left there is removed."""
    also = list(also)
    check_folder(folder, overwrite, also)
    with writing_to(folder):
        if overwrite:
            names = [*(x for x in also if x not in LEFT), *LEFT]
            earlier = [folder / name for name in names if is_ours(folder / name)]
            for path in earlier:  # all or none
                refuse_if_held(path)
            for path in earlier:
                remove(path)
        write_summary(folder, {"format": RUN_FORMAT, "verdict": "fail", "complete": False})


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    write_text(folder / SUMMARY, json.dumps(summary, indent=2, allow_nan=False) + "\n")


def write_findings(
    folder: Path, summary: dict[str, Any], report: str, scenario: Scenario | None = None
) -> None:
    """Fill a claimed folder for a command that leaves no trace of its own."""
    try:
        if scenario:
            write_text(folder / SCENARIO, resolved_toml(scenario))
        write_text(folder / REPORT, report)
        write_summary(folder, summary)
    except OSError as error:
        raise BenchError(f"{folder} could not be written: {error.strerror}.") from None


def open_run(folder: str | os.PathLike[str]) -> Result:
    """Read a run folder, complete or not.

    Args:
        folder: The folder that a run has written.
    """
    path = Path(folder)
    if not (path / SUMMARY).is_file():
        raise InputError(f"{path} has no {SUMMARY}. Give the folder that a run wrote.")
    try:
        summary = json.loads(read_text(path / SUMMARY, MAX_SUMMARY_BYTES))
        if summary["format"] > RUN_FORMAT:
            raise InputError("it was written by a newer bench. Upgrade dvoc-hil")
        trace = read_trace(path / TRACE)
    except (OSError, ValueError, EOFError, KeyError, TypeError) as error:
        raise InputError(f"{path} cannot be read as a run: {error}.") from None
    parts = {"scenario": load_scenario(path / SCENARIO), "trace": trace, "folder": path}
    return validated(Result, summary | parts, str(path / SUMMARY))
