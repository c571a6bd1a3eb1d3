"""Which files are the bench's own. A hidden list in each folder has their checksums."""

import json
import stat
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from filelock import lock_descriptor

from hil.core.files.checksums import sha256_of
from hil.core.files.signatures import looks_like_ours

LIST = ".dvoc-hil-files"
AGAIN_S = 0.002


def is_ours(path: Path) -> bool:
    """Whether to replace it loses nothing of a user's: it is as the bench wrote it, or empty."""
    try:
        status = path.lstat()
        if not stat.S_ISREG(status.st_mode):
            return False
        if status.st_size == 0:
            return True
        checksums = _listed(path.parent).get(path.name)
        return sha256_of(path) in checksums if checksums else looks_like_ours(path)
    except OSError:
        return False


def note(path: Path, content: Path) -> None:
    """List the content that `path` is about to get.

    The checksum before it stays, in case of a kill just now. The list may be another user's, and
    then the file is written all the same.
    """
    checksum, place = sha256_of(content), path.with_name(LIST)
    if place.is_symlink():
        return
    with suppress(OSError), place.open("a+", errors="replace") as file:
        lock_descriptor(file.fileno(), poll_interval=AGAIN_S)
        listed = _read(file)
        listed[path.name] = [*listed.get(path.name, [])[-1:], checksum]
        file.truncate(0)
        file.write(json.dumps(listed, indent=1) + "\n")


def _listed(folder: Path) -> dict[str, list[str]]:
    with suppress(OSError), (folder / LIST).open(errors="replace") as file:
        lock_descriptor(file.fileno(), poll_interval=AGAIN_S)
        return _read(file)
    return {}


def _read(file: TextIO) -> dict[str, list[str]]:
    file.seek(0)
    try:
        return {name: x for name, x in json.load(file).items() if isinstance(x, list)}
    except (ValueError, AttributeError):
        return {}
