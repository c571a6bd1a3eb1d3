"""A sweep's folder while it runs: what was asked, and a line for each batch that has ended."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedRandom
from pathlib import Path
from typing import Any

import tomli_w

from hil.core.errors import BenchError, InputError
from hil.core.files.atomic import check_free, continued_stream, write_text, writing_to
from hil.core.files.text import read_text
from hil.core.version import __version__
from hil.results.folder import (
    COMMANDS,
    CSV,
    JOURNAL,
    PARQUET,
    PLAN,
    REPORT,
    SUMMARY,
    begin_folder,
    locked,
)
from hil.studies.sweeps.batch import Row
from hil.studies.sweeps.plan import Plan

SWEEP_FORMAT = 1
# It rises with each release that may change a verdict. The first release wrote none.
VERDICT_RULES = 3


def scenario_file(folder: Path, test: str) -> Path:
    return folder / "scenarios" / f"{test.replace('/', '-')}.toml"


class Journal:
    """It holds in memory only where each batch's line begins."""

    def __init__(
        self, folder: Path, plan: Plan, resume: bool, overwrite: bool, code_sha256: str | None
    ) -> None:
        self._path, self.places = folder / JOURNAL, dict[int, int]()
        self.notes: list[str] = []
        texts = {
            test: tomli_w.dumps(
                {"format": 1} | scenario.model_dump(exclude_unset=True, exclude_none=True)
            )
            for test, scenario in plan.scenarios.items()
        }
        stored = {key: value for key, value in vars(plan).items() if key != "suite"}
        if not plan.sanitize:
            del stored["sanitize"]
        made_by = {"version": __version__, "rules": VERDICT_RULES, "controller_sha256": code_sha256}
        asked = json.dumps({"format": SWEEP_FORMAT, **made_by, **stored, "scenarios": texts})
        if resume and (folder / PLAN).exists():
            begun = _json_or_none(read_text(folder / PLAN, 2**30))
            if not isinstance(begun, dict) or json.loads(asked) != begun | made_by:
                raise InputError(f"{folder} holds another sweep. Give the same arguments.")
            # A new release may bring a new firmware. The note on an earlier release covers that.
            upgraded = plan.controller == "firmware" and begun.get("version") != __version__
            if not upgraded and begun.get("controller_sha256", code_sha256) != code_sha256:
                raise InputError(
                    f"The controller's code has changed since the sweep in {folder} began, so its "
                    "cases would not be of one controller. Use --overwrite instead of --resume."
                )
            for name in (JOURNAL, CSV, PARQUET, COMMANDS, REPORT, SUMMARY):
                check_free(folder / name, overwrite=True)
            with writing_to(folder):
                self._scan()
            if self.places and (upgraded or begun.get("rules") != VERDICT_RULES):
                self.notes.append(
                    "An earlier release began this sweep, and its cases keep the verdicts that it "
                    "gave. Some of those would fail today. To judge them again, use --overwrite."
                )
            if self.places and code_sha256 and "controller_sha256" not in begun:
                self.notes.append(
                    "The checksum of the controller's code holds only for the cases that ran since "
                    "the sweep was resumed."
                )
            return
        begin_folder(folder, overwrite, _files_of(plan))
        with writing_to(folder):
            for test, text in texts.items():
                write_text(scenario_file(folder, test), text)
            write_text(folder / PLAN, asked + "\n")

    def _scan(self) -> None:
        """A kill may have cut the last line short. It is dropped, and its batch is run again."""
        with BufferedRandom(continued_stream(self._path)) as file:
            place = file.seek(0)
            for line in file:
                entry = _json_or_none(line) if line.endswith(b"\n") else None
                if not entry:
                    break
                self.places[entry[0][0]] = place
                place += len(line)
            file.truncate(place)

    def add(self, cases: range, rows: list[Row]) -> None:
        try:
            with BufferedRandom(continued_stream(self._path)) as file:
                self.places[cases.start] = file.seek(0, os.SEEK_END)
                file.write(json.dumps(rows).encode() + b"\n")
        except OSError as error:
            raise BenchError(
                f"{self._path}: {error.strerror}. Make room, and go on with --resume."
            ) from None

    def batches(self) -> Iterator[list[Row]]:
        """Yield the rows in the order of their cases."""
        with self._path.open("rb") as file:
            for first in sorted(self.places):
                file.seek(self.places[first])
                yield json.loads(file.readline())


@contextmanager
def open_journal(
    folder: Path, plan: Plan, resume: bool, overwrite: bool, code_sha256: str | None
) -> Iterator[Journal]:
    """Keep the folder for the length of the block."""
    resuming = resume and (folder / PLAN).exists()
    with locked(folder, overwrite or resuming, [] if resuming else _files_of(plan)):
        yield Journal(folder, plan, resume, overwrite, code_sha256)


def _files_of(plan: Plan) -> list[str]:
    copies = [str(scenario_file(Path(), test)) for test in plan.scenarios]
    return [PLAN, JOURNAL, CSV, PARQUET, COMMANDS, *copies]


def _json_or_none(text: str | bytes) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return None
