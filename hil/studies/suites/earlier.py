"""The folder of an earlier validation, as any release wrote it."""

import json
from collections.abc import Iterable
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from hil.core.errors import InputError
from hil.core.files.tables import validated
from hil.core.files.text import read_text
from hil.results.checks.check_result import CheckResult
from hil.results.findings import SAME_SWING, SWINGS, Finding
from hil.results.folder import MAX_SUMMARY_BYTES, SUMMARY
from hil.studies.suites.bundle import ALL, SUITES

VALIDATION_FORMAT = 1


class EarlierTest(BaseModel):
    name: str
    verdict: Literal["pass", "fail", "not applicable", "waived"]
    reasons: list[str]
    findings: list[Finding] | None = None
    checks: list[CheckResult]
    plant: str

    def lacks(self, findings: list[Finding]) -> list[Finding]:
        """Return those of a kind that it did not have. None of them may be that of a check."""
        if self.findings is None:  # version 0.1.0 stored only sentences, so only their count tells
            failed = sum(check.verdict == "fail" for check in self.checks)
            return findings[max(len(self.reasons) - failed, 0) :]
        return [x for x in findings if not any(_alike(x, known) for known in self.findings)]


def _alike(new: Finding, old: Finding) -> bool:
    """Another fault, a swing at another frequency, or a crash in another function is new."""
    if (new.kind, new.inverter) != (old.kind, old.inverter):
        return False
    if new.kind in SWINGS:
        low, high = sorted(x.frequency_hz or 0 for x in (new, old))
        return high <= SAME_SWING * low
    if new.backtrace and old.backtrace:
        return new.backtrace[0].rpartition(":")[0] == old.backtrace[0].rpartition(":")[0]
    return new.kind != "trip" or new.value == old.value


class Tested(BaseModel):
    values: dict[str, Any] = {}
    tests: dict[str, dict[str, Any]] = {}


class Earlier(BaseModel):
    """Its `summary.json`. The first releases wrote no `provenance` and no `tested`."""

    folder: str
    version: str
    suite: str
    tuning: str
    controller: str
    tests: list[EarlierTest]
    site: dict[str, Any] = {}
    tested: Tested | None = None
    provenance: dict[str, Any] | None = None

    def asked_again(self, suite: str, only: Iterable[str]) -> dict[str, EarlierTest]:
        """Return those of its tests that a run of `suite` asks for, by their names in that.

        A test that is "stop" in the firmware suite is "firmware/stop" in all.
        """
        tests = {test.name: test for test in self.tests}
        if self.suite != suite and {self.suite, suite} <= {*SUITES, ALL}:
            prefix = "" if self.suite == ALL else f"{self.suite}/"
            tests = {prefix + name: test for name, test in tests.items()}
            if suite != ALL:
                own = f"{suite}/"
                tests = {n.removeprefix(own): x for n, x in tests.items() if n.startswith(own)}
        patterns = list(only) or ["*"]
        return {n: x for n, x in tests.items() if any(fnmatch(n, p) for p in patterns)}


def read_earlier(place: Path) -> Earlier:
    """`place` is the folder, or the summary in it."""
    path = place / SUMMARY if place.is_dir() else place
    advice = "Give --against the folder that an earlier `hil validate` wrote."
    if not path.is_file():
        raise InputError(f"{place} has no {SUMMARY}. {advice}")
    try:
        summary = json.loads(read_text(path, MAX_SUMMARY_BYTES))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. {advice}") from None
    if not isinstance(summary, dict) or "tests" not in summary:
        raise InputError(f"{path} is not from a validation that finished. {advice}")
    if summary.get("format") not in range(1, VALIDATION_FORMAT + 1):
        raise InputError(f"{path} was written by a newer bench. Upgrade dvoc-hil.")
    return validated(Earlier, summary | {"folder": str(path.parent.absolute())}, str(path))
