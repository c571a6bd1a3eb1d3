"""Where and when a user's code crashed, hung, or was stopped by a sanitizer.

The worker leaves the evidence in a folder, which also holds its copies of the user's libraries.
"""

import itertools
import os
import re
import struct
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from c_kernels._native import ffi, lib

LAST_WORDS, COMPLAINTS = "last-words", "complaints"
NO_SAMPLE = -(2**63)
MOST_FRAMES = 10
NO_LINE = "(no line is known)"
FRAME = re.compile(rb"(.{8})([^\0]*)\0", re.DOTALL)
UNDEFINED = re.compile(r"^.*: runtime error: (.+)", re.MULTILINE)
BAD_ADDRESS = re.compile(r"^==\d+==ERROR: AddressSanitizer: (.+?)(?: on |:| \(|$)", re.MULTILINE)
ACCESS = re.compile(r"^(READ|WRITE) of size (\d+)", re.MULTILINE)
GLOBAL = re.compile(r"is located (\d+) bytes .*? global variable '(.+?)'")
LOCAL = re.compile(r"'(.+?)' \(line \d+\) <== ")


class PostMortem(NamedTuple):
    """`sanitizer` is what one of those found, if it did."""

    sample: int | None
    backtrace: tuple[str, ...]
    sanitizer: str


@contextmanager
def leaving_evidence(folder: Path, sanitized: bool) -> Iterator[Callable[[Any], None]]:
    """In the worker. Give a function that takes the address of the loop's count of samples."""
    with ExitStack() as held:
        words = held.enter_context((folder / LAST_WORDS).open("wb")).fileno()
        held.callback(lib.loop_crash_watch, -1, ffi.NULL)
        lib.loop_crash_watch(words, ffi.NULL)
        if sanitized:  # GCC's two sanitizers together write only to the standard error
            usual = os.dup(2)
            held.callback(os.close, usual)
            held.callback(lambda: os.write(2, (folder / COMPLAINTS).read_bytes()))
            held.callback(os.dup2, usual, 2)
            os.dup2(held.enter_context((folder / COMPLAINTS).open("wb")).fileno(), 2)
        yield lambda sample: lib.loop_crash_watch(words, sample)


def examine(folder: Path) -> PostMortem:
    words, complaints = (_content(folder / name) for name in (LAST_WORDS, COMPLAINTS))
    sample = struct.unpack_from("q", words)[0] if len(words) >= 8 else NO_SAMPLE
    frames = [(Path(os.fsdecode(path)), place) for place, path in FRAME.findall(words[8:])]
    own = (x for x in frames if folder in x[0].parents)
    lines = [
        line
        for library, group in itertools.groupby(own, key=lambda frame: frame[0])
        for line in _lines(library, [int.from_bytes(x, sys.byteorder) for _, x in group])
    ]
    lines = [x for x in lines if not x.endswith(NO_LINE)] or lines
    backtrace = tuple(line for line, _ in itertools.groupby(lines))[:MOST_FRAMES]
    found = _sanitizers_finding(complaints.decode(errors="replace"))
    return PostMortem(None if sample == NO_SAMPLE else sample, backtrace, found)


def _content(file: Path) -> bytes:
    return file.read_bytes() if file.exists() else b""


def _lines(library: Path, places: list[int]) -> list[str]:
    """Return the function and the line at each place, and at each call that was inlined there."""
    options = ["--functions", "--inlines", "--demangle", "--basenames", f"--exe={library}"]
    with suppress(OSError, subprocess.CalledProcessError):
        command = ["addr2line", *options, *map(hex, places)]
        said = subprocess.check_output(command, text=True, errors="replace").splitlines()
        return [
            f"{function} {NO_LINE}"
            if line.startswith("?") or line.endswith("?")
            else f"{function} at {line.partition(' (discriminator')[0]}"
            for function, line in zip(said[::2], said[1::2], strict=True)
        ]
    return [f"its library at {place:#x}" for place in places]


def _sanitizers_finding(report: str) -> str:
    """Addresses differ from run to run, so they are left out."""
    if undefined := UNDEFINED.search(report):
        return f"has undefined behaviour ({re.sub(r' 0x[0-9a-f]+', '', undefined[1])})"
    if not (bad := BAD_ADDRESS.search(report)):
        return ""
    what = bad[1]
    if access := ACCESS.search(report):
        what += f": a {access[1].lower()} of size {access[2]}"
    nearest = sorted(GLOBAL.findall(report), key=lambda pair: int(pair[0]))
    if names := [name for _, name in nearest] + LOCAL.findall(report):
        what += f", beside {names[0]}"
    return f"misuses memory ({what})"
