"""From the path that `--controller` names to code that is built and has described itself."""

import hashlib
import os
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hil.core.errors import InputError
from hil.core.worker import Worker, WorkerLost
from hil.simulation.controllers.binaries import refuse_foreign_code
from hil.simulation.controllers.compiler import CPP, TOOLS, C, Recipe, build
from hil.simulation.controllers.controller_file import (
    ControllerFile,
    beside,
    read_controller_file,
    recipe_of,
)
from hil.simulation.controllers.description import OWN, PYTHON, Description
from hil.simulation.controllers.instruments import in_use
from hil.simulation.controllers.library import describe_library, describes_itself
from hil.simulation.controllers.python_class import describe_class, describe_python_file

LIBRARIES, BINARIES = (".so", ".dylib", ".dll"), (".elf", ".axf", ".out")
SUFFIXES = (".toml", *C, *CPP, *LIBRARIES, *BINARIES, ".fmu", ".py")
MAX_CODE_BYTES = 2**30
MAX_KEPT = 16
PATIENCE_S = 30.0


@dataclass(frozen=True)
class Code:
    """`content` is a library, an FMU's archive, a Python file or a class.

    `digests` has the SHA-256 of each file that it was made from.
    """

    content: bytes | Path | type = field(repr=False)
    description: Description
    digests: dict[Path, str]
    key: object = None
    folder: Path | None = None  # of a library that came built


@dataclass(frozen=True)
class Program:
    """`file` is None where the code was named without a controller file."""

    name: str
    code: Code
    file: ControllerFile | None = None

    @property
    def description(self) -> Description:
        return self.code.description

    @property
    def faults(self) -> dict[str, tuple[int, ...]]:
        """The numbers that it declares for each `Fault`, by that fault's name in lower case."""
        return self.file.faults if self.file else {}


_kept: dict[object, Code] = {}
_lock = threading.Lock()


def load_program(given: Path | type) -> Program:
    """Code is built and described again only when one of its files has changed."""
    if isinstance(given, type):
        return Program(given.__name__, Code(given, describe_class(given), {}))
    name, suffix = str(given), given.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(
            f"{name}: a controller is a controller file (.toml), a source (.c, .cpp), a binary "
            "(.elf), a library (.so, .dll), an FMU (.fmu) or a Python file (.py)."
        )
    if not given.is_file():
        raise InputError(f"{name}: no such controller file. Check the path.")
    if suffix != ".toml":
        source = Recipe((given.absolute(),)) if suffix in (*C, *CPP) else given.absolute()
        kind = "fmu" if suffix == ".fmu" else "elf" if suffix in BINARIES else ""
        return Program(name, _code(source, kind, name))
    return _named_by(read_controller_file(given), given)


def load_unwired(given: Path) -> Program | None:
    """Return the whole firmware of a controller file, as if the file named nothing in it."""
    with suppress(InputError):
        if given.suffix.lower() == ".toml" and (file := read_controller_file(given)).calls:
            return _named_by(file.model_copy(update={"calls": None, "outputs": {}}), given)
    return None


def _named_by(file: ControllerFile, given: Path) -> Program:
    name = str(given)
    if file.sources:
        return Program(name, _code(recipe_of(file, given), "", name, file), file)
    key = "fmu" if file.fmu else "elf" if file.elf else "library"
    path = beside(given, getattr(file, key))
    if not (path.is_file() or (file.fmu and path.is_dir())):
        raise InputError(f"{name}: {key} names {path}, which is no file. Check the path.")
    return Program(name, _code(path, key, name if file.elf else str(path), file), file)


def keep(codes: Iterable[Code]) -> None:
    """Take over what another process has built."""
    for code in codes:
        _kept.pop(code.key, None)
        _kept[code.key] = code
    for key in list(_kept)[:-MAX_KEPT]:
        del _kept[key]


def _code(source: Recipe | Path, kind: str, name: str, file: ControllerFile | None = None) -> Code:
    """`kind` is "fmu" or "elf" for those. A firmware's description depends on its `file`."""
    wired = file and file.calls and file.model_dump_json()
    key = (source, kind, wired, in_use(), *(os.environ.get(tool) for tool in TOOLS))
    with _lock:
        code = _kept.get(key)
        if code is None or code.digests != _digests(code.digests):
            try:
                content, description, files = _made(source, kind, name, file)
            except OSError as error:
                raise InputError(f"{error.filename or name}: {error.strerror}.") from None
            keep([code := Code(content, description, _digests(files), key, _folder_of(source))])
        return code


def _made(
    source: Recipe | Path, kind: str, name: str, file: ControllerFile | None
) -> tuple[bytes | Path, Description, list[Path]]:
    if isinstance(source, Recipe):
        content, files, translation = build(source, name)
        if translation:
            from hil.simulation.controllers.shipped import describe_sources

            return content, describe_sources(content, translation, file, name), files
    elif source.stat().st_size > MAX_CODE_BYTES:
        raise InputError(f"{name} is over {MAX_CODE_BYTES >> 20} MB. Is it the right file?")
    elif kind == "elf":
        from hil.simulation.controllers.shipped import describe_binary

        in_use().refuse(name, "a binary for another processor")
        content = source.read_bytes()
        return content, describe_binary(content, source, file, name), [source]
    elif kind == "fmu":
        from hil.simulation.controllers.fmu_archive import prepare_fmu

        return prepare_fmu(source, name)
    elif source.suffix.lower() == ".py":
        return source, _describe_script(source, name), [source]
    else:
        content, files = source.read_bytes(), [source]
        refuse_foreign_code(content, name)
    if describes_itself(content):
        return content, _asked(content, name, _folder_of(source)), files
    return content, Description(OWN), files


def _describe_script(source: Path, name: str) -> Description:
    """A file that ends its process does so again in the run, which then fails as any crash does."""
    try:
        return _in_a_worker(describe_python_file, source, name)
    except WorkerLost:
        return Description(PYTHON)


def _folder_of(source: Recipe | Path) -> Path | None:
    return source.parent if isinstance(source, Path) else None


def _asked(content: bytes, name: str, folder: Path | None) -> Description:
    try:
        return _in_a_worker(describe_library, content, name, folder)
    except WorkerLost as lost:
        raise InputError(
            f"{name} {lost} while it was loaded and asked to describe itself."
        ) from None


def _in_a_worker(describe: Callable[..., Description], *arguments: Any) -> Description:
    with Worker(environment=in_use().environment()) as worker:
        found: Description = worker.call(describe, *arguments, patience_s=PATIENCE_S)
    return found


def _digests(files: Iterable[Path]) -> dict[Path, str]:
    digests = {}
    for file in files:
        try:
            digests[file] = hashlib.sha256(file.read_bytes()).hexdigest()
        except OSError:
            digests[file] = ""
    return digests
