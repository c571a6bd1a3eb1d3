"""Linking a user's objects into a library. A name may be missing if only unused code needs it."""

import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from hil.simulation.controllers.complaints import Refused, undefined_in
from hil.simulation.controllers.toolchain import LIBRARY

Linker = Callable[[list[str | Path]], object]  # it is given the last of its arguments

# With all else private, no name of the user's meets one of the C library or of another inverter.
PUBLIC = ("hil_", "Model_", "fmi2", "fmi3")
MISSING = "hil lacks "


def link(linker: Linker, scratch: Path, roots: Iterable[str] | None) -> bytes:
    """What the interface and the `roots` reach is in use. With None, all stays, defined or not."""

    def linked(*options: str | Path) -> bytes:
        linker([*options, "-o", scratch / LIBRARY, "-lm"])
        return (scratch / LIBRARY).read_bytes()

    if sys.platform == "win32":
        return _as_dll(linked, scratch, roots)
    if sys.platform != "linux":
        return linked()
    exports = scratch / "exports"
    exports.write_text(f"{{ global: {' '.join(f'{x}*;' for x in PUBLIC)} local: *; }};")
    if roots is None:
        return linked(f"-Wl,--version-script={exports}")
    used = ["-Wl,-z,defs", "-Wl,--gc-sections", *(f"-Wl,-u,{x}" for x in roots)]
    return linked(f"-Wl,--version-script={exports}", *used)


def _as_dll(linked: Callable[..., bytes], scratch: Path, roots: Iterable[str] | None) -> bytes:
    """Its linker misses names before it leaves out unused code. So each gets a stand-in.

    A stand-in is its own name as text. That is looked for in a DLL which has only what is used.
    """
    try:
        return linked("-Wl,--export-all-symbols")
    except Refused as refused:
        complaint, missing = str(refused), undefined_in(str(refused))
        if not missing or not all(x.isidentifier() for x in missing):
            raise
    from hil.simulation.chips.dll import exports_of

    source = scratch / "missing.c"
    options = ["-fno-builtin", "-fdata-sections", source]
    stand_ins = "".join(f'const char {x}[] = "{MISSING}{x}";\n' for x in missing)
    source.write_text(stand_ins, "utf-8")
    whole = linked(*options, "-Wl,--export-all-symbols")
    if roots is None:
        return whole
    wanted = set(roots)
    used = [x for x in exports_of(whole) if x in wanted or x.startswith(PUBLIC)]
    kept = [x for x in used if x not in missing]
    declared, addresses = (
        "".join(f"extern char {x};" for x in kept),
        "".join(f"&{x}, " for x in kept),
    )
    keeping = f"{declared} __declspec(dllexport) void *hil_kept[] = {{{addresses}0}};"
    source.write_text(stand_ins + keeping, "utf-8")
    least = linked(*options, "-s")
    if needed := [x for x in missing if f"{MISSING}{x}\0".encode() in least]:
        raise Refused(
            "\n".join(f"{_place_of(x, complaint)}: undefined reference to `{x}'" for x in needed)
        )
    return whole


def _place_of(name: str, complaint: str) -> str:
    found = re.search(rf"symbol: {name}\s+>>> referenced by (.*)", complaint)
    return found[1].strip() if found else ""
