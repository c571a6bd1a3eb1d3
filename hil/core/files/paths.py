"""Paths as the bench writes them into users' files."""

import os
from pathlib import Path


def seen_from(folder: Path, path: Path) -> str:
    """Return the way to an absolute path, in a form that every system reads.

    On Windows no relative path leads to another drive.
    """
    folder = folder.resolve()
    return Path(os.path.relpath(path, folder) if path.drive == folder.drive else path).as_posix()
