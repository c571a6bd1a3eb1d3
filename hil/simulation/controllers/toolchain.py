"""This computer's compiler and linker for users' code. On Windows they are zig's."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path

import oslex

HERE = Path(__file__).parent
C_FLAGS = ["-O2", "-shared", "-ffp-contract=off", "-Werror=implicit-function-declaration"]
# With all else private, no name of the user's meets one of the C library or of another inverter.
EXPORTS = "{ global: hil_*; Model_*; fmi2*; fmi3*; local: *; };"
AS_MICROSOFT: list[str | Path] = ["-isystem", HERE / "microsoft"]

if sys.platform == "win32":
    LIBRARY = "controller.dll"
    # Without a target, zig would use all of this processor's instructions.
    ZIG = ["-target", "x86_64-windows-gnu"]
    C, CPP = ([sys.executable, "-P", "-m", "ziglang", name, *ZIG] for name in ("cc", "c++"))
    C_FLAGS += ["-UNDEBUG"]  # zig would drop each assert
    AS_MICROSOFT += ["-fms-extensions"]
else:
    LIBRARY = "controller"
    C, CPP = ["cc"], ["c++"]
    C_FLAGS += ["-fPIC", "-g"]  # for a crash's backtrace
    AS_MICROSOFT += ["-include", HERE / "microsoft.h"]


def compiler(cpp: bool) -> list[str]:
    program, flags = ("CXX", "CXXFLAGS") if cpp else ("CC", "CFLAGS")
    usual = [flag for flag in C_FLAGS if not (cpp and flag.startswith("-Werror"))]
    chosen = oslex.split(os.environ.get(program, "")) or (CPP if cpp else C)
    return [*chosen, *usual, *oslex.split(os.environ.get(flags, ""))]


def link_flags(scratch: Path, roots: Iterable[str] | None) -> list[str]:
    """What neither the interface nor the `roots` use is left out. With None, all of it stays."""
    if sys.platform != "linux":
        return []
    (exports := scratch / "exports").write_text(EXPORTS)
    flags = [f"-Wl,--version-script={exports}"]
    if roots is not None:
        flags += ["-Wl,-z,defs", "-Wl,--gc-sections", *(f"-Wl,-u,{x}" for x in roots)]
    return flags
