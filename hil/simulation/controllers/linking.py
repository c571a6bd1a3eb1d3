"""Linking a user's objects into a library. A name may be missing if only unused code needs it."""

import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from hil.simulation.controllers.complaints import Refused, undefined_in
from hil.simulation.controllers.toolchain import LIBRARY, ZIG, compiler

Command = list[str | Path]

# With all else private, no name of the user's meets one of the C library or of another inverter.
PUBLIC = ("hil_", "Model_", "fmi2", "fmi3")
MISSING = "hil lacks "


class Linker(NamedTuple):
    """`flags` are the user's. `run` carries out a command, or raises `Refused`."""

    compiler: list[str]
    objects: list[Path]
    flags: tuple[str, ...]
    scratch: Path
    run: Callable[[Command], object]

    def library(self, *options: str | Path) -> bytes:
        output = self.scratch / LIBRARY
        self.run([*self.compiler, *self.objects, *options, *self.flags, "-o", output, "-lm"])
        return output.read_bytes()


def link(linker: Linker, roots: Iterable[str] | None) -> bytes:
    """What the interface and the `roots` reach is in use. With None, all stays, defined or not."""
    if sys.platform == "win32":
        return _as_dll(linker, roots)
    if sys.platform != "linux":
        return linker.library()
    exports = linker.scratch / "exports"
    exports.write_text(f"{{ global: {' '.join(f'{x}*;' for x in PUBLIC)} local: *; }};")
    if roots is None:
        return linker.library(f"-Wl,--version-script={exports}")
    used = ["-Wl,-z,defs", "-Wl,--gc-sections", *(f"-Wl,-u,{x}" for x in roots)]
    return linker.library(f"-Wl,--version-script={exports}", *used)


def _as_dll(linker: Linker, roots: Iterable[str] | None) -> bytes:
    """Its linker misses names before it leaves out unused code. So each gets a stand-in.

    A stand-in is its own name as text. That is looked for in a DLL which has only what is used.
    """
    try:
        return linker.library("-Wl,--export-all-symbols")
    except Refused as refused:
        complaint, missing = str(refused), undefined_in(str(refused))
        if not missing or not all(x.isidentifier() for x in missing):
            raise
    from hil.simulation.chips.dll import exports_of

    source, stand_ins = linker.scratch / "missing.c", linker.scratch / "missing.o"
    source.write_text("".join(f'const char {x}[] = "{MISSING}{x}";\n' for x in missing), "utf-8")
    linker.run(
        [*compiler(cpp=False), "-fno-builtin", "-fdata-sections", "-c", source, "-o", stand_ins]
    )
    whole = linker.library(stand_ins, "-Wl,--export-all-symbols")
    if roots is None:
        return whole
    wanted = set(roots) - set(missing)
    used = [
        x for x in exports_of(whole) if x in wanted or (x.startswith(PUBLIC) and x not in missing)
    ]
    least = _only_what_is_used(linker, stand_ins, used)
    if needed := [x for x in missing if f"{MISSING}{x}\0".encode() in least]:
        lines = (f"{_place_of(x, complaint)}: undefined reference to `{x}'" for x in needed)
        raise Refused("\n".join(lines))
    return whole


def _only_what_is_used(linker: Linker, stand_ins: Path, used: list[str]) -> bytes:
    """It is never run, so it needs no C library."""
    output = linker.scratch / "least.dll"
    options = ["-lldmingw", "-dll", "-noentry", "-nodefaultlib", "-force:unresolved", "-opt:ref"]
    options += ["-exclude-all-symbols", *(f"-include:{x}" for x in used), f"-out:{output}"]
    linker.run([*ZIG, "lld-link", *options, *linker.objects, stand_ins])
    return output.read_bytes()


def _place_of(name: str, complaint: str) -> str:
    found = re.search(rf"symbol: {name}\s+>>> referenced by (.*)", complaint)
    return found[1].strip() if found else ""
