"""Describe the extension modules to cffi. The headers are the only copy of the declarations."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from cffi import FFI

ROOT = Path(__file__).parent

# A lower level builds faster, for a sanitizer or a test of the packaging.
LEVEL = os.environ.get("DVOC_HIL_OPTIMISATION", "-O3")
# No fused multiply-add: the host must round as the microcontroller does.
FLAGS = [LEVEL, "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden", "-g0"]
# A sample is one long chain of small sums. To pack them into pairs costs more than it saves.
FLAGS += ["-fno-tree-slp-vectorize"]
# Python asks for integers that wrap. No signed one here does, and it keeps loops from vectorising.
FLAGS += ["-fno-wrapv"]
LOCAL_INCLUDE = re.compile(r'^#include "(.+)"', re.MULTILINE)
NUMBER_TYPE = re.compile(r"(DVOC|PLANT)_(REAL|SCALAR|WORD)\b")
NOT_FOR_CFFI = re.compile(r"^(#(?!define \w+ -?\d+\s*$)|HIL_EXPORT).*$", re.MULTILINE)


def declarations(header: Path, seen: set[Path]) -> str:
    """Return what a header declares, after what the headers that it includes declare."""
    text = header.read_text("utf-8")
    if header in seen or "static inline" in text:
        return ""
    seen.add(header)
    included = [(header.parent / name).resolve() for name in LOCAL_INCLUDE.findall(text)]
    return "".join(declarations(path, seen) for path in included) + NOT_FOR_CFFI.sub("", text)


def files_in(*folders: str) -> list[Path]:
    return [path.resolve() for folder in folders for path in sorted((ROOT / folder).iterdir())]


def declared_in(files: list[Path], real: str) -> str:
    seen: set[Path] = set()
    declared = "".join(declarations(path, seen) for path in files if path.suffix == ".h")
    types = {"DVOC_WORD": "uint32_t", "PLANT_REAL": "double"}
    return NUMBER_TYPE.sub(lambda macro: types.get(macro[0], real), declared)


def includes(files: list[Path]) -> str:
    """Return the sources as a single unit, so that blocks inline."""
    return "".join(f'#include "{p.parent.name}/{p.name}"\n' for p in files if p.suffix == ".c")


def module(
    name: str, declared: str, source: str, flags: Sequence[str] = (), apart: Sequence[str] = ()
) -> FFI:
    """Return one extension. The files in `apart` are compiled as units of their own."""
    ffi = FFI()
    ffi.cdef(declared)
    ffi.set_source(
        f"c_kernels.{name}",
        source,
        sources=[f"{ROOT.name}/{path}" for path in apart],
        include_dirs=[ROOT.name],
        depends=[
            f"{ROOT.name}/{path.parent.name}/{path.name}" for path in sorted(ROOT.glob("*/*.[ch]"))
        ],
        extra_compile_args=[*FLAGS, *flags],
        libraries=["m"],
    )
    return ffi


def native(name: str = "_native", flags: Sequence[str] = ()) -> FFI:
    """Everything that runs. The system's headers stay apart, since they take many plain names."""
    files = files_in("firmware", "plant", "devices", "link", "world", "meters", "adapters", "loop")
    system = files_in("os")
    source = "".join(f'#include "os/{x.name}"\n' for x in system if x.suffix == ".h")
    apart = [f"os/{x.name}" for x in system if x.suffix == ".c"]
    return module(
        name, declared_in(system + files, "float"), source + includes(files), flags, apart
    )


def native_avx2() -> FFI:
    """For Windows, which cannot choose between copies of a function as it loads them."""
    return native("avx2._native", ["-mavx2", "-mfma"])


def double() -> FFI:
    """The analysis, with the firmware in double, so that it can be differentiated numerically."""
    files = files_in("firmware", "plant", "devices", "analysis")
    types = {"REAL": "double", "SCALAR": "double", "WORD": "uint32_t"}
    types |= {"SQRT": "__builtin_sqrt", "ABS": "__builtin_fabs"}
    prelude = "".join(f"#define DVOC_{name} {value}\n" for name, value in types.items())
    # To cffi a typedef is the type itself. The analysis must tell a vector's frame by its name.
    declared = re.sub(
        r"typedef dvoc_vec (\w+);",
        r"typedef struct { double re, im; } \1;",
        declared_in(files, "double"),
    )
    return module("_double", declared, prelude + includes(files))


def vector_module(name: str, flags: Sequence[str], apart: str) -> FFI:
    """The law is dvoc_control.c, and the blocks whose headers it includes."""
    control = ROOT / "firmware" / "dvoc_control.c"
    blocks = [control.with_name(x) for x in LOCAL_INCLUDE.findall(control.read_text("utf-8"))]
    law = [header.with_suffix(".c") for header in blocks if header.with_suffix(".c").exists()]
    source = '#include "lanes/lanes_numbers.h"\n' + includes([*law, ROOT / "lanes" / "lanes.c"])
    declared = declared_in([ROOT / "lanes" / "lanes.h"], "float")
    return module(name, declared, source, ["-Wno-psabi", *flags], [apart])


def lanes() -> FFI:
    """The fast path in vector lanes, for any processor."""
    return vector_module("_lanes", [], "lanes/lanes_single.c")


def lanes_avx2() -> FFI:
    """The same with AVX2. It is loaded only where the processor has that."""
    return vector_module("_lanes_avx2", ["-mavx2"], "lanes/lanes_single_avx2.c")


def lanes_avx512() -> FFI:
    """The same with AVX-512."""
    return vector_module("_lanes_avx512", ["-mavx512dq"], "lanes/lanes_single_avx512.c")
