"""Headers that sources from Windows name otherwise than this computer would find them."""

import os
import re
import sys
from pathlib import Path

WINDOWS_HEADERS = ("windows.h", "windef.h", "tchar.h", "conio.h", "crtdbg.h", "sdkddkver.h")
C_HEADERS = ("float.h", "limits.h", "math.h", "stdint.h", "stdio.h", "stdlib.h", "string.h")
INCLUDE = re.compile(rb'^\s*#\s*include\s*["<]([^">\n]+)[">]', re.MULTILINE)
HERE = Path(__file__).parent


def write_stand_ins(sources: list[Path], include: tuple[Path, ...], stand_ins: Path) -> None:
    """Write a header for each that Windows would find: it ignores case, and takes \\ for /."""
    if sys.platform == "win32":
        return
    folders = list(dict.fromkeys([*(x.parent for x in sources), *include]))
    unread = list(sources)
    seen = set(unread)
    while unread:
        file = unread.pop()
        for name in map(os.fsdecode, INCLUDE.findall(file.read_bytes())):
            found = _as_windows_finds(name, [file.parent, *folders])
            if found and found not in seen:
                seen.add(found)
                unread.append(found)
            if not found and name.lower() in WINDOWS_HEADERS:
                found = HERE / "microsoft_windows.h"
            miscased = name not in C_HEADERS and name.lower() in C_HEADERS
            target = f'"{found}"' if found else f"<{name.lower()}>"
            stand_in = Path(os.path.normpath(stand_ins / name))
            if (found or miscased) and stand_ins in stand_in.parents:
                stand_in.parent.mkdir(parents=True, exist_ok=True)
                stand_in.write_bytes(os.fsencode(f"#include {target}\n"))


def _as_windows_finds(name: str, folders: list[Path]) -> Path | None:
    for place in folders:
        for part in re.split(r"[\\/]+", name):
            if not (place / part).exists() and place.is_dir():
                part = next(
                    (x.name for x in place.iterdir() if x.name.lower() == part.lower()), part
                )
            place = place / part
        if place.is_file():
            return place.resolve()
    return None
