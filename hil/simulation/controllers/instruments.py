"""What a user's code is built and run with, to find a fault: a debugger, sanitizers or counters.

They hold for a block of code, as `CC` and `CFLAGS` hold for a process. So the layers between a run
and the compiler need not hand them on.
"""

import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TypeVar

from hil.core.errors import InputError

Built = TypeVar("Built")
Flags = tuple[str, ...]

SANITIZE = (
    "-fsanitize=address,undefined,bounds-strict,float-cast-overflow",
    "-fno-sanitize-recover=all",
)
WRITE_COUNTS = "hil_write_counts"  # a library exports only names such as this
COVERAGE = ("--coverage", "-Wl,--undefined=__gcov_dump", f"-Wl,--defsym={WRITE_COUNTS}=__gcov_dump")
# A finding aborts, and is then told as any crash is. Python keeps memory until it exits, and each
# inverter has its own copy of the globals.
SANITIZER_OPTIONS = (
    "abort_on_error=1:detect_leaks=0:detect_odr_violation=0:handle_segv=0:handle_sigbus=0:"
    "handle_sigfpe=0:color=never"
)


@dataclass(frozen=True)
class Instruments:
    """What is built with them stays in `folder`, if that is given."""

    debug: bool = False
    sanitize: bool = False
    coverage: bool = False
    folder: Path | None = None

    def __bool__(self) -> bool:
        return self.debug or self.sanitize or self.coverage

    @contextmanager
    def applied(self, keep_in: Path | None = None) -> Iterator[None]:
        token = _in_use.set((self, keep_in or self.folder))
        try:
            yield
        finally:
            _in_use.reset(token)

    def build(self, with_flags: Callable[[Flags], Built]) -> Built:
        """Some sources link only if they are optimised, or if their globals may be merged."""
        flags = SANITIZE * self.sanitize + COVERAGE * self.coverage
        levels = [("-O0",), ()] if self.debug or self.coverage else [()]
        guards = [("-fno-common",), ()] if self.sanitize else [()]  # merged globals have none
        *better, last = [flags + level + guard for level in levels for guard in guards]
        for attempt in better:
            with suppress(InputError):
                return with_flags(attempt)
        return with_flags(last)

    def refuse(self, name: str, what: str, debuggable: bool = False) -> None:
        """`name` is code that the bench does not build, and so can give no instruments."""
        asked = {"--sanitize": self.sanitize, "--coverage": self.coverage}
        asked["--gdb"] = self.debug and not debuggable
        if option := next((option for option, on in asked.items() if on), None):
            raise InputError(
                f"{option} needs the C or C++ sources of your controller, but {name} is {what}. "
                f"Give the sources, or leave {option} out."
            )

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
    keep_in = _in_use.get()[1]
    folder, kept = Path(tempfile.mkdtemp(dir=keep_in)), False
    try:
        yield folder
        kept = keep_in is not None
    finally:
        if not kept:
            shutil.rmtree(folder, ignore_errors=True)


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
