"""Describe the extension modules to cffi. The headers are the only copy of the declarations."""

import os
import platform
import re
import sys
from pathlib import Path

from cffi import FFI

ROOT = Path(__file__).parent

# A lower level builds faster, for a sanitizer or a test of the packaging.
LEVEL = os.environ.get("DVOC_HIL_OPTIMISATION", "-O3")
# No fused multiply-add: the host must round as the microcontroller does.
FLAGS = [LEVEL, "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden", "-g0"]
LOCAL_INCLUDE = re.compile(r'^#include "(.+)"', re.MULTILINE)
NOT_FOR_CFFI = re.compile(r"^(#(?!define \w+ -?\d+\s*$)|HIL_EXPORT).*$", re.MULTILINE)


def declarations(header: Path, seen: set[Path]) -> str:
    """Return what a header declares, after what the headers that it includes declare."""
    text = header.read_text()
    if header in seen or "static inline" in text:
        return ""
    seen.add(header)
    included = [(header.parent / name).resolve() for name in LOCAL_INCLUDE.findall(text)]
    return "".join(declarations(path, seen) for path in included) + NOT_FOR_CFFI.sub("", text)


def module(
    name: str, folders: list[str], real: str, prelude: str = "", flags: tuple[str, ...] = ()
) -> FFI:
    """Return one extension: the folders' sources in a single unit, so that blocks inline."""
    files = [path.resolve() for folder in folders for path in sorted((ROOT / folder).iterdir())]
    seen: set[Path] = set()
    declared = "".join(declarations(path, seen) for path in files if path.suffix == ".h")
    includes = [f'#include "{p.parent.name}/{p.name}"\n' for p in files if p.suffix == ".c"]
    types = {"DVOC_WORD": "uint32_t", "PLANT_REAL": "double"}
    ffi = FFI()
    ffi.cdef(re.sub(r"\w+_(REAL|SCALAR|WORD)\b", lambda macro: types.get(macro[0], real), declared))
    ffi.set_source(
        f"c_kernels.{name}",
        prelude + "".join(includes),
        include_dirs=[ROOT.name],
        depends=[
            f"{ROOT.name}/{path.parent.name}/{path.name}" for path in sorted(ROOT.glob("*/*.[ch]"))
        ],
        extra_compile_args=[*FLAGS, *flags],
        libraries=[] if sys.platform == "win32" else ["m"],
    )
    return ffi


def native() -> FFI:
    """Everything that runs."""
    return module("_native", ["firmware", "plant", "link", "loop"], "float")


def double() -> FFI:
    """The analysis, with the firmware in double, so that it can be differentiated numerically."""
    types = {"REAL": "double", "SCALAR": "double", "WORD": "uint32_t", "SQRT": "__builtin_sqrt"}
    prelude = "".join(f"#define DVOC_{name} {value}\n" for name, value in types.items())
    return module("_double", ["firmware", "plant", "analysis"], "double", prelude)


def lanes() -> FFI:
    """The quiet stretch in vector lanes, for any processor."""
    return module("_lanes", ["lanes"], "float", flags=("-Wno-psabi",))


def lanes_avx2() -> FFI:
    """The same with AVX2. It is loaded only where the processor has that."""
    on_x86 = platform.machine().lower() in ("x86_64", "amd64")
    return module("_lanes_avx2", ["lanes"], "float", flags=("-Wno-psabi", *["-mavx2"] * on_x86))
