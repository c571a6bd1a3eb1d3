"""Text as people's editors save it. Every text file that the bench reads comes through here."""

import codecs
import io
import json
import warnings
from pathlib import Path
from typing import Any

from hil.core.errors import InputError


def check_size(path: Path, limit: int, found: int = 0) -> None:
    try:
        size = max(path.stat().st_size, found)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    if size > limit:
        raise InputError(f"{path}: larger than the limit of {limit // 2**20} MiB for such a file.")


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file's content, or refuse one of more than `limit` bytes without reading it."""
    check_size(path, limit)
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    check_size(path, limit, len(data))  # a pipe or a device states no size
    return data


def read_text(path: Path, limit: int) -> str:
    """Return a file's text, with "\\n" for every kind of line ending."""
    return decode(read_bytes(path, limit), str(path))


def _as_windows_1252(error: Any) -> tuple[str, int]:
    warnings.warn(
        "A file is not UTF-8, so it is read as Windows-1252. Numbers are not affected; if names "
        "look wrong, save it as UTF-8, or give a recording's encoding.",
        stacklevel=1,
    )
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("windows-1252", _as_windows_1252)


def decode(data: bytes, where: str, legacy: str | None = None) -> str:
    """`legacy` counts unless the first four bytes show a byte-order mark or UTF-16."""
    unicode = json.detect_encoding(data)
    encoding = legacy if legacy and unicode == "utf-8" else unicode
    if b"\0" in data[:1000].partition(b"\n")[0] and not encoding.startswith(("utf-16", "utf-32")):
        raise InputError(f"{where}: not text in a known encoding. Save it again as UTF-8.")
    try:
        return io.TextIOWrapper(io.BytesIO(data), encoding, "windows-1252").read().rstrip("\x1a\0")
    except (LookupError, UnicodeError):
        raise InputError(f"{where}: {encoding} is no encoding of it. Try cp1251 or gbk.") from None
