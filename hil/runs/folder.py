"""Run folders."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hil.errors import BenchError, InputError
from hil.files.atomic import write_text
from hil.files.tables import validated
from hil.files.text import read_text
from hil.runs.result import RUN_FORMAT, Result
from hil.runs.trace import read_trace
from hil.scenarios.loading import load_scenario

SUMMARY, SCENARIO, TRACE, REPORT = "summary.json", "scenario.toml", "trace.npy", "report.html"
MAX_SUMMARY_BYTES = 64 * 2**20


@contextmanager
def setting_up(folder: Path) -> Iterator[None]:
    """Within the block, a failure to write is the fault of the chosen folder."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written: {error.strerror}. Choose another --out."
        ) from None


def claim_folder(folder: Path, overwrite: bool, also: Iterable[str] = ()) -> None:
    """Make a folder ours. Only an earlier run's own files are ever removed, and only if asked."""
    in_the_way = [
        name for name in (SUMMARY, SCENARIO, TRACE, REPORT, *also) if (folder / name).exists()
    ]
    if in_the_way and not _made_by_the_bench(folder):
        raise InputError(
            f"{folder} holds a {in_the_way[0]} that is not from a run. Choose another --out."
        )
    if in_the_way and not overwrite:
        raise InputError(
            f"{folder} holds a run already. Choose another --out, or pass --overwrite."
        )
    with setting_up(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name in in_the_way:
            (folder / name).unlink()
        # Of two runs that race for one folder, only one can make this file.
        with (folder / SUMMARY).open("x") as file:
            json.dump({"format": RUN_FORMAT, "verdict": "fail", "complete": False}, file)


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    write_text(folder / SUMMARY, json.dumps(summary, indent=2, allow_nan=False) + "\n")


def write_findings(folder: Path, summary: dict[str, Any], report: str) -> None:
    """Fill a claimed folder for a command that leaves no trace of its own."""
    try:
        write_text(folder / REPORT, report)
        write_summary(folder, summary)
    except OSError as error:
        raise BenchError(f"{folder} could not be written: {error.strerror}.") from None


def open_run(folder: str | os.PathLike[str]) -> Result:
    """Read a run folder, complete or not."""
    path = Path(folder)
    if not (path / SUMMARY).is_file():
        raise InputError(f"{path} has no {SUMMARY}. Give the folder that a run wrote.")
    try:
        summary = _read_summary(path)
        if summary["format"] > RUN_FORMAT:
            raise InputError("it was written by a newer bench. Upgrade dvoc-hil")
        trace = read_trace(path / TRACE)
    except (OSError, ValueError, EOFError, KeyError, TypeError) as error:
        raise InputError(f"{path} cannot be read as a run: {error}.") from None
    parts = {"scenario": load_scenario(path / SCENARIO), "trace": trace, "folder": path}
    return validated(Result, summary | parts, str(path / SUMMARY))


def _read_summary(folder: Path) -> Any:
    return json.loads(read_text(folder / SUMMARY, MAX_SUMMARY_BYTES))


def _made_by_the_bench(folder: Path) -> bool:
    try:
        return {"format", "verdict"} <= set(_read_summary(folder))
    except (ValueError, TypeError):
        return False
