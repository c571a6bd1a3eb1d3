"""Building a user's C and C++ sources into a shared library."""

import os
import re
import shlex
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from c_kernels import SOURCES
from hil.core.errors import InputError
from hil.simulation.controllers.instruments import in_use, scratch_folder

C, CPP, BUILT = (".c",), (".cpp", ".cc", ".cxx", ".c++"), (".o", ".a")
C_FLAGS = ["-O2", "-shared", "-fPIC", "-ffp-contract=off", "-Werror=implicit-function-declaration"]
C_FLAGS += ["-g"]  # for a crash's backtrace
# Compilers for Windows and for microcontrollers allow what these allow, and firmware relies on it.
LENIENT = ["-fno-strict-aliasing", "-fcommon"]
TOOLS = ("CC", "CXX", "CFLAGS", "CXXFLAGS")
# With all else private, no name of the user's meets one of the C library or of another inverter.
EXPORTS = "{ global: hil_*; Model_*; fmi2*; fmi3*; local: *; };"
WINDOWS_HEADERS = ("windows.h", "windef.h", "tchar.h", "conio.h", "crtdbg.h", "sdkddkver.h")
C_HEADERS = ("float.h", "limits.h", "math.h", "stdint.h", "stdio.h", "stdlib.h", "string.h")
INCLUDE = re.compile(rb'^\s*#\s*include\s*["<]([^">\n]+)[">]', re.MULTILINE)
MISSING_HEADER = "No such file|file not found"
MISSING_HEADER_HINT = '\nA controller file can name the folder of a header: include = ["FOLDER"].'
PATIENCE_S = 600
MAX_ERROR_CHARACTERS = 20_000
HERE = Path(__file__).parent


class Recipe(NamedTuple):
    sources: tuple[Path, ...]
    include: tuple[Path, ...] = ()
    flags: tuple[str, ...] = ()


class Built(NamedTuple):
    """`files` are the sources and the headers that went into `code`."""

    code: bytes
    files: list[Path]


class _Refused(Exception):
    """It carries the compiler's own words."""


def build(recipe: Recipe, name: str) -> Built:
    return in_use().build(
        lambda more: _as_written(recipe._replace(flags=recipe.flags + more), name)
    )


def _as_written(recipe: Recipe, name: str) -> Built:
    """Sources that do not compile get a second try, with what Microsoft's compiler provides."""
    complaints = []
    for as_microsoft in (False, True):
        try:
            with scratch_folder() as scratch:
                extra = _microsoft_flags(recipe, scratch) if as_microsoft else []
                return _build(recipe, extra, scratch, name)
        except _Refused as refused:
            complaints.append(str(refused))
    plain, microsoft = complaints
    suited = microsoft if _is_for_microsoft(plain) else plain
    hint = MISSING_HEADER_HINT if re.search(MISSING_HEADER, suited) else ""
    raise InputError(f"{name} does not compile:\n{suited[:MAX_ERROR_CHARACTERS].rstrip()}{hint}")


def _is_for_microsoft(complaint: str) -> bool:
    signs = r"(?i)declspec|__cdecl|__stdcall|__int64|__min|__max|\w_s\b|" + MISSING_HEADER
    return bool(re.search(signs, complaint))


def _build(recipe: Recipe, extra: list[str], scratch: Path, name: str) -> Built:
    folders = [f"-I{folder}" for folder in (*recipe.include, SOURCES / "adapters")]
    objects, files = [], list(recipe.sources)
    for n, source in enumerate(recipe.sources):
        if source.suffix.lower() in BUILT:
            objects.append(source)
            continue
        objects.append(scratch / f"{n}.o")
        cpp = source.suffix.lower() in CPP
        own: list[str | Path] = [
            *LENIENT,
            *folders,
            *extra,
            *recipe.flags,
            "-MMD",
            "-MF",
            scratch / "headers",
        ]
        language = ["-x", "c++" if cpp else "c"]
        _run([*_compiler(cpp), *own, *language, "-c", source, "-o", objects[-1]], name)
        files += [x for x in _prerequisites(scratch / "headers") if scratch not in x.parents]

    (scratch / "exports").write_text(EXPORTS)
    private = [f"-Wl,--version-script={scratch / 'exports'}", "-Wl,-z,defs"]
    linker = _compiler(any(source.suffix.lower() in CPP for source in recipe.sources))
    library = scratch / "controller.so"
    linking = private if sys.platform == "linux" else []
    _run([*linker, *objects, *linking, *recipe.flags, "-o", library, "-lm"], name)
    return Built(library.read_bytes(), list(dict.fromkeys(files)))


def _compiler(cpp: bool) -> list[str]:
    program, flags = ("CXX", "CXXFLAGS") if cpp else ("CC", "CFLAGS")
    usual = [flag for flag in C_FLAGS if not (cpp and flag.startswith("-Werror"))]
    chosen = shlex.split(os.environ.get(program) or ("c++" if cpp else "cc"))
    return [*chosen, *usual, *shlex.split(os.environ.get(flags, ""))]


def _run(command: list[str | Path], name: str) -> None:
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=PATIENCE_S,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(
            f"{name} cannot be compiled: {error}. Set CC to a C compiler, and CXX to one for C++."
        ) from None
    if done.returncode:
        raise _Refused(done.stderr)


def _prerequisites(rule: Path) -> Iterator[Path]:
    """Read the rule for make that the compiler wrote."""
    text = os.fsdecode(rule.read_bytes()).partition(": ")[2].replace("\\\n", " ")
    for word in re.findall(r"(?:\\ |\S)+", text):
        yield Path(re.sub(r"\\([ #])", r"\1", word).replace("$$", "$")).absolute()


def _microsoft_flags(recipe: Recipe, scratch: Path) -> list[str]:
    """Write a header for each that Windows would find: it ignores case, and takes \\ for /."""
    folders = list(dict.fromkeys([*(x.parent for x in recipe.sources), *recipe.include]))
    stand_ins = scratch / "include"
    unread = [x for x in recipe.sources if x.suffix.lower() not in BUILT]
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
    ours = ["-include", str(HERE / "microsoft.h"), "-isystem", str(HERE / "microsoft")]
    return [*ours, "-idirafter", str(stand_ins)]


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
