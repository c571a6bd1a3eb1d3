"""Every file that the bench writes or removes goes through here.

A file is written whole or not at all. What is in its place is replaced only if the bench wrote it,
nobody has changed it since, and the user asked for that.
"""

import errno
import os
import secrets
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path

from hil.core.errors import InputError
from hil.core.files import ownership

HELD = "another program has it open"
SHARING_VIOLATION, ACCESS_DENIED = 32, 5  # Windows' numbers
HELD_PATIENCE_S = 1.0


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Within the block, a failure to write is the fault of the place that the user chose."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. Choose another place."
        ) from None


def check_free(path: Path, overwrite: bool) -> None:
    """Refuse a path that may not be written."""
    if not os.path.lexists(path):
        return
    refuse_if_held(path)
    if not ownership.is_ours(path):
        raise InputError(
            f"{path} exists already, and is not from a run of the bench or was changed since. "
            "Even --overwrite keeps such a file. Move it away, or choose another place."
        )
    if not overwrite:
        raise InputError(f"{path} exists already. Choose another name, or pass --overwrite.")


def refuse_if_held(path: Path) -> None:
    """To give a file its own name changes nothing, but Windows refuses it if the file is open."""
    if sys.platform == "win32" and path.is_file():
        try:
            _once_let_go(lambda: path.rename(path))
        except OSError as error:
            if error.strerror == HELD:
                raise InputError(
                    f"{path} cannot be replaced: {HELD}. Close it, or choose another place."
                ) from None


@contextmanager
def new_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """Give a scratch path, which takes the place of `path` if the block succeeds."""
    check_free(path, overwrite)
    with writing_to(path), _replacing(path) as scratch:
        yield scratch


def new_files(contents: Mapping[Path, bytes], overwrite: bool) -> None:
    """Write several files. If one of them is refused, none is written."""
    for path in contents:
        check_free(path, overwrite)
    for path, content in contents.items():
        with new_file(path, overwrite) as scratch:
            scratch.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    """Write or renew a file in a folder that the command has claimed. A failure is an OSError."""
    with _replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def new_stream(path: Path) -> FileIO:
    """Begin a file that grows while a command runs. Of two that race for it, one gets it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return FileIO(path, "x+")


def continued_stream(path: Path) -> FileIO:
    """Open such a file again, to add to it."""
    _keep_if_not_ours(path)
    return FileIO(path, "a+")


def remove(path: Path) -> None:
    _keep_if_not_ours(path)
    _once_let_go(lambda: path.unlink(missing_ok=True))


def _once_let_go(change: Callable[[], object]) -> None:
    """Windows changes no file that is open, and a virus scanner opens each new one for a moment."""
    deadline = time.monotonic() + HELD_PATIENCE_S
    while True:
        try:
            change()
            return
        except PermissionError as error:
            number = getattr(error, "winerror", None)
            if number not in (SHARING_VIOLATION, ACCESS_DENIED):
                raise
            if time.monotonic() > deadline:
                cause = HELD + ", or it is read-only" * (number == ACCESS_DENIED)
                raise OSError(errno.EBUSY, cause) from None
        time.sleep(0.02)


def _keep_if_not_ours(path: Path) -> None:
    if os.path.lexists(path) and not ownership.is_ours(path):
        raise FileExistsError(errno.EEXIST, f"the {path.name} that is there is not the bench's")


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{secrets.token_hex(8)}{path.suffix}")
    try:
        yield scratch
        _keep_if_not_ours(path)
        ownership.note(path, scratch)
        _once_let_go(lambda: scratch.replace(path))
    finally:
        with suppress(OSError):
            scratch.unlink()
