"""Knowing a file of the bench's by its content, where its folder's list does not have it.

Release 0.1.0 kept no list for its result folders, tunings and copied suites. A trace and a journal
are never on one, because they grow.
"""

import hashlib
import json
import mmap
import re
import tomllib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

MAX_JSON_BYTES = 2**30
HEAD_BYTES = 2**16
# By a file's name, or else by its ending: what it begins with.
BEGINNINGS = {
    "trace.npy": rb"\x93NUMPY(\x01\x00..|\x02\x00....)\{'descr':\[\('time_s'",
    # A kill may have cut its first line short.
    "journal.jsonl": rb'\[\[\d+, "[^\n]*?", "(pass|fail)", "|\[(\[\d*(,[^\n\]]*)?)?\Z',
    "junit.xml": rb'.*<property name="tuning" .*<property name="controller" ',
    ".toml": rb"# Stable in all \d+ cases\. [^\n]*\nformat = 1\n[^#]*\Z",
}


def looks_like_ours(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    kinds = (path.name, path.suffix.lower())
    if any(re.match(BEGINNINGS[x], head, re.DOTALL) for x in kinds if x in BEGINNINGS):
        return True
    if hashlib.sha256(head).hexdigest()[:16] in _shipped():
        return True
    try:
        return any(TESTS[x](path, head) for x in kinds if x in TESTS)
    except (OSError, ValueError, TypeError, KeyError, IndexError):
        return False


@cache
def _shipped() -> list[str]:
    text = Path(__file__).with_name("shipped.toml").read_text("utf-8")
    return list(tomllib.loads(text)["checksums"].split())


def _table(path: Path) -> dict[str, Any]:
    return dict(json.loads(path.read_bytes())) if path.stat().st_size < MAX_JSON_BYTES else {}


def _holds(path: Path, pattern: bytes) -> bool:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return re.search(pattern, content, re.DOTALL) is not None


def _summary(path: Path, head: bytes) -> bool:
    keys = _table(path).keys()
    return keys >= {"format", "version", "verdict"} or keys == {"format", "verdict", "complete"}


def _plan(path: Path, head: bytes) -> bool:
    return _table(path).keys() >= {"format", "version", "scenarios", "grid", "random", "draws"}


def _of_a_sweep(beginning: bytes) -> Callable[[Path, bytes], bool]:
    return lambda path, head: head.startswith(beginning) and _plan(path.with_name("plan.json"), b"")


def _scenario_of_a_run(path: Path, head: bytes) -> bool:
    """The bench fills in every default, and writes no comment."""
    resolved = _holds(path, b"\nsync_timeout_s = ")
    commented = re.search(rb'^[^"\n]*#', head, re.MULTILINE)
    return resolved and not commented and "simulated_s" in _table(path.with_name("summary.json"))


def _scenario_of_a_sweep(path: Path, head: bytes) -> bool:
    texts = dict(_table(path.absolute().parent.with_name("plan.json"))["scenarios"])
    return path.read_text("utf-8") in texts.values()


TESTS: dict[str, Callable[[Path, bytes], bool]] = {
    "summary.json": _summary,
    "report.html": lambda path, head: _holds(path, b"<footer>Made by dvoc-hil "),
    "scenario.toml": _scenario_of_a_run,
    "plan.json": _plan,
    "cases.csv": _of_a_sweep(b"case,test,"),
    "cases.parquet": _of_a_sweep(b"PAR1"),
    ".toml": _scenario_of_a_sweep,
}
