"""Text as people's editors save it. Every text file that the bench reads comes through here."""

import json
import warnings
from pathlib import Path

from hil.core.errors import InputError


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file's content, or refuse one of more than `limit` bytes without reading it."""
    try:
        with path.open("rb") as file:
            data = b"" if path.stat().st_size > limit else file.read(limit + 1)
            too_large = max(len(data), path.stat().st_size) > limit
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    if too_large:
        raise InputError(f"{path}: larger than the limit of {limit // 2**20} MiB for such a file.")
    return data


def read_text(path: Path, limit: int) -> str:
    """Return a file's text, with "\\n" for every kind of line ending."""
    return decode(read_bytes(path, limit), str(path))


def decode(data: bytes, where: str, legacy: str | None = None) -> str:
    """Decode by the byte-order mark, else as `legacy` or UTF-8, else as Windows-1252, warning."""
    unicode = json.detect_encoding(data)  # it looks only at the first four bytes
    encoding = legacy if unicode == "utf-8" else unicode
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"{where}: the encoding {encoding} is not known. Try cp1251 or gbk."
        ) from None
    except UnicodeError:
        if encoding:
            raise InputError(f"{where}: not valid {encoding}. Save it again as UTF-8.") from None
        warnings.warn(
            f"{where} is not UTF-8, so it is read as Windows-1252. Numbers are not affected; "
            "if names look wrong, save it as UTF-8, or give a recording's encoding.",
            stacklevel=2,
        )
        text = data.decode("cp1252", errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\x00")
    if "\0" in text.partition("\n")[0]:
        raise InputError(f"{where}: not text in a known encoding. Save it again as UTF-8.")
    return text
