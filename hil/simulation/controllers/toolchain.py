"""This computer's compiler and linker for users' code. On Windows they are zig's."""

import os
import sys
from pathlib import Path

import oslex

from hil.simulation.chips.chip import Chip

HERE = Path(__file__).parent
ZIG = [sys.executable, "-P", "-m", "ziglang"]
C_FLAGS = ["-O2", "-shared", "-ffp-contract=off", "-Werror=implicit-function-declaration"]
AS_MICROSOFT: list[str | Path]

if sys.platform == "win32":
    LIBRARY = "controller.dll"
    # Without a target, zig would use all of this processor's instructions.
    C, CPP = ([*ZIG, name, "-target", "x86_64-windows-gnu"] for name in ("cc", "c++"))
    C_FLAGS += ["-UNDEBUG"]  # zig would drop each assert
    AS_MICROSOFT = ["-fms-extensions", "-I", HERE / "microsoft"]
else:
    LIBRARY = "controller"
    C, CPP = ["cc"], ["c++"]
    C_FLAGS += ["-fPIC", "-g"]  # for a crash's backtrace
    AS_MICROSOFT = ["-include", HERE / "microsoft.h", "-isystem", HERE / "microsoft"]


def compiler(cpp: bool) -> list[str]:
    program, flags = ("CXX", "CXXFLAGS") if cpp else ("CC", "CFLAGS")
    usual = [flag for flag in C_FLAGS if not (cpp and flag.startswith("-Werror"))]
    chosen = oslex.split(os.environ.get(program, "")) or (CPP if cpp else C)
    return [*chosen, *usual, *oslex.split(os.environ.get(flags, ""))]


def flags_for(chip: Chip) -> list[str]:
    """Return those with which sources mean here what they mean on the chip."""
    if sys.platform != "win32":
        return chip.flags + ["-fsingle-precision-constant"] * (chip.double_bits == 32)
    single = ["-Xclang", "-cl-single-precision-constant"] * (chip.double_bits == 32)
    # The bench reads the variables from DWARF, and its run-time file stands in for the sanitizer's.
    first = ["-I" if x == "-isystem" else x for x in chip.flags]  # or zig's headers would be
    return [*first, *single, "-mno-ms-bitfields", "-gdwarf-4", "-fno-rtlib-defaultlib"]


def named(source: Path) -> list[str]:
    """Return the flags with which a preprocessed text's debug information has its source's name."""
    return ["-Xclang", "-main-file-name", "-Xclang", source.name] * (sys.platform == "win32")
