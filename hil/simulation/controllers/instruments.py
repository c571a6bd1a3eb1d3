"""What a user's code is built and run with, to find a fault: a debugger, sanitizers or counters.

They hold for a block of code, as `CC` and `CFLAGS` hold for a process. So the layers between a run
and the compiler need not hand them on.
"""

import ctypes
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TypeVar

from hil.core.errors import InputError
from hil.simulation.controllers.toolchain import LIBRARY

Built = TypeVar("Built")
Flags = tuple[str, ...]

SANITIZE = (
    "-fsanitize=address,undefined,bounds-strict,float-cast-overflow",
    "-fno-sanitize-recover=all",
)
WRITE_COUNTS = "hil_write_counts"  # a library exports only names such as this
COVERAGE = (
    "--coverage",
    "-DHIL_COVERAGE",
    "-Wl,--undefined=__gcov_dump",
    f"-Wl,--defsym={WRITE_COUNTS}=__gcov_dump",
)
# The best first. Globals that are defined twice can have no guard zones. To guard globals also
# keeps the unused ones, and with them whatever they point to, though it be missing.
GUARDS: list[Flags] = [("-fno-common",), (), ("--param=asan-globals=0",)]
# A finding aborts, and is then told as any crash is. Python keeps memory until it exits, and each
# inverter has its own copy of the globals.
SANITIZER_OPTIONS = (
    "abort_on_error=1:detect_leaks=0:detect_odr_violation=0:handle_segv=0:handle_sigbus=0:"
    "handle_sigfpe=0:color=never"
)


@dataclass(frozen=True)
class Instruments:
    """What is built with them stays in `folder`, if that is given.

    The debugger stops at `stop_at_s`, or else as soon as the code is loaded.
    """

    debug: bool = False
    sanitize: bool = False
    coverage: bool = False
    folder: Path | None = None
    stop_at_s: float | None = None

    def __post_init__(self) -> None:
        if sys.platform == "win32" and self.options:
            raise InputError(
                f"{self.options[0]} needs GCC's tools, and so works only on Linux. Leave it out."
            )

    def __bool__(self) -> bool:
        return bool(self.options)

    @contextmanager
    def applied(self, keep_in: Path | None = None) -> Iterator[None]:
        token = _in_use.set((self, keep_in or self.folder))
        try:
            yield
        finally:
            _in_use.reset(token)

    def build(self, with_flags: Callable[[Flags], Built]) -> Built:
        """Some sources link only if they are optimised, so that is the second choice."""
        flags = SANITIZE * self.sanitize + COVERAGE * self.coverage
        levels = [("-O0",), ()] if self.debug or self.coverage else [()]
        guards = GUARDS if self.sanitize else [()]
        *better, last = [flags + level + guard for level in levels for guard in guards]
        for attempt in better:
            with suppress(InputError):
                return with_flags(attempt)
        return with_flags(last)

    def refuse(self, name: str, what: str, debuggable: bool = False) -> None:
        """`name` is code that the bench does not build, and so can give no instruments."""
        if options := [x for x in self.options if not (debuggable and x == "--gdb")]:
            raise InputError(
                f"{options[0]} needs your own controller's C or C++ sources, but {name} is {what}. "
                f"Give the sources, or leave {options[0]} out."
            )

    @property
    def options(self) -> list[str]:
        asked = {"--gdb": self.debug, "--sanitize": self.sanitize, "--coverage": self.coverage}
        return [option for option, on in asked.items() if on]

    def are_in(self, library: bytes) -> bool:
        """Whether it has the sanitizers and the counters that are asked for."""
        marks = [b"__asan_init"] * self.sanitize + [WRITE_COUNTS.encode()] * self.coverage
        return all(mark in library for mark in marks)

    def environment(self) -> dict[str, str]:
        """Return what a process needs to load code that was built with these."""
        if not self.sanitize:
            return {}
        options = dict.fromkeys(("ASAN_OPTIONS", "UBSAN_OPTIONS"), SANITIZER_OPTIONS)
        return options | {"LD_PRELOAD": _runtime(os.environ.get("CC") or "cc")}


PLAIN = Instruments()
_in_use: ContextVar[tuple[Instruments, Path | None]] = ContextVar("in_use", default=(PLAIN, None))


def in_use() -> Instruments:
    return _in_use.get()[0]


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """It outlasts the block where files are to be kept, unless the block fails."""
    keep_in = None if sys.platform == "win32" else _in_use.get()[1]  # no tool reads them there
    folder, kept = Path(tempfile.mkdtemp(dir=keep_in)), False
    try:
        yield folder
        kept = keep_in is not None
    finally:
        if not kept:
            shutil.rmtree(folder, ignore_errors=True)


def write_counts(kept_in: Path) -> None:
    """A library adds its counts to its files when its process exits, which a worker never does."""
    for copy in kept_in.glob(f"*/{LIBRARY}"):
        ctypes.CDLL(str(copy))[WRITE_COUNTS]()


@cache
def _runtime(compiler: str) -> str:
    """It must be loaded first, and must find C++'s library, which Python's extensions use."""
    found = []
    for name in ("libasan.so", "libstdc++.so.6"):
        with suppress(OSError, subprocess.CalledProcessError):
            asking = [*shlex.split(compiler), f"-print-file-name={name}"]
            found.append(subprocess.check_output(asking, text=True).strip())
    if not (found and Path(found[0]).is_absolute()):
        raise InputError(f"--sanitize needs GCC's libasan, which {compiler} lacks. Install it.")
    return " ".join(found)
