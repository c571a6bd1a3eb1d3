"""The files that hold a controller's code."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import oslex

from c_kernels import SOURCES
from hil.core.errors import InputError
from hil.simulation.controllers.attached import ControllerLike, is_file

INCLUDE = re.compile(rb'^[ \t]*#[ \t]*include[ \t]*["<]([^">\n\0]+)[">]', re.MULTILINE)
IMPORT = re.compile(
    rb"^[ \t]*(?:from[ \t]+\.?([\w.]*)[ \t]+)?import[ \t]+([\w., \t]+)", re.MULTILINE
)
BINARIES = (".so", ".dylib", ".dll", ".fmu", ".elf", ".axf", ".out")


def code_files(controller: ControllerLike) -> list[Path]:
    """Return its sources with what they include, or its binary, library or FMU.

    There are none for a controller at the far end of a link, or for the continuous model.
    """
    if controller in ("firmware", "arm"):
        return sorted((SOURCES / "firmware").glob("*.[ch]"))
    if isinstance(controller, type):
        methods = (
            getattr(x, "__code__", None) for kind in controller.__mro__ for x in vars(kind).values()
        )
        files = dict.fromkeys(Path(code.co_filename) for code in methods if code)
        return _with_what_they_use([path for path in files if path.is_file()], [])
    if not is_file(controller):
        return []
    path = Path(controller)
    if path.suffix.lower() != ".toml":
        return _with_what_they_use([path], [])
    try:
        named, include = _named_in(path)
    except InputError:  # loading the controller says what is wrong
        return [path]
    return [path, *_with_what_they_use(named, include)]


def _named_in(controller_file: Path) -> tuple[list[Path], list[Path]]:
    """Return a controller file's code, and its include folders."""
    from hil.simulation.controllers.controller_file import beside, read_controller_file, recipe_of

    given = read_controller_file(controller_file)
    if given.sources:
        recipe = recipe_of(given, controller_file)
        return list(recipe.sources), list(recipe.include)
    path = beside(controller_file, given.elf or given.library or given.fmu or "")
    return sorted(x for x in path.rglob("*") if x.is_file()) if path.is_dir() else [path], []


def _with_what_they_use(files: Iterable[Path], include: list[Path]) -> list[Path]:
    """A header counts even where an #if leaves it out. The system's own headers do not count."""
    with suppress(ValueError):
        flags = re.sub(r"(^|\s)-I\s+", r"\1-I", os.environ.get("CFLAGS", ""))
        include = [*include, *(Path(x[2:]) for x in oslex.split(flags) if x.startswith("-I"))]
    found: dict[str, Path] = {}
    waiting = list(files)
    while waiting:
        path = waiting.pop(0)
        if (place := os.path.realpath(path)) not in found:
            found[place] = path
            waiting += [x for x in _used_by(path, include) if os.path.isfile(x)]  # noqa: PTH113
    return list(found.values())


def _used_by(path: Path, include: list[Path]) -> Iterator[Path]:
    """Yield each place where something that it includes or imports could lie."""
    try:
        text = path.read_bytes() if path.suffix.lower() not in BINARIES and path.is_file() else b""
    except OSError:
        return
    if path.suffix.lower() == ".py":
        for package, names in IMPORT.findall(text):
            for name in (b"", *re.findall(rb"[\w.]+", names)):
                module = path.parent.joinpath(*(package + b"." + name).decode().split("."))
                yield from (Path(f"{module}.py"), module / "__init__.py")
        return
    for name in INCLUDE.findall(text.removeprefix(b"\xef\xbb\xbf")):
        relative = os.fsdecode(name).replace("\\", "/")
        yield from (folder / relative for folder in (path.parent, *include))
