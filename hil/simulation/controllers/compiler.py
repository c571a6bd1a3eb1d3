"""Building a user's C and C++ sources into a shared library."""

import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from c_kernels import SOURCES
from hil.core.errors import InputError
from hil.core.worker import usable_cores
from hil.simulation.chips import chip as chips
from hil.simulation.chips.c_text import Preprocessed
from hil.simulation.chips.keywords import UNKNOWN_ASSEMBLY, iqmath_header
from hil.simulation.chips.translation import Translation, Uses
from hil.simulation.controllers import toolchain
from hil.simulation.controllers.complaints import Refused, errors_first, undefined_in, with_advice
from hil.simulation.controllers.instruments import in_use, scratch_folder
from hil.simulation.controllers.linking import Linker, link
from hil.simulation.controllers.stand_ins import write_stand_ins
from hil.simulation.controllers.toolchain import compiler

C, CPP, BUILT = (".c",), (".cpp", ".cc", ".cxx", ".c++"), (".o", ".a")
# Compilers for Windows and for microcontrollers allow what these allow, and firmware relies on it.
LENIENT = ["-fno-strict-aliasing", "-fcommon"]
# The linker leaves out what is never used, and so does not miss what only that would need.
SECTIONS = ["-ffunction-sections", "-fdata-sections"]
# A chip's compiler only warns of these, and a function that is never used must not stop the build.
ONLY_WARNINGS = ["implicit-function-declaration", "implicit-int", "int-conversion"]
ONLY_WARNINGS += ["incompatible-pointer-types"]
INTERFACE = re.compile(r"\b(?:hil_init|hil_step|hil_describe|Model_GetInfo|\w*fmi[23]\w+)\b")
TOOLS = ("CC", "CXX", "CFLAGS", "CXXFLAGS")
MISSING_HEADER = "No such file|file not found"
MISSING_HEADER_HINT = '\nA controller file can name the folder of a header: include = ["FOLDER"].'
PATIENCE_S = 600
MAX_ERROR_CHARACTERS = 20_000
HERE = Path(__file__).parent
Done = TypeVar("Done")


class Recipe(NamedTuple):
    sources: tuple[Path, ...]
    include: tuple[Path, ...] = ()
    flags: tuple[str, ...] = ()
    chip: str | None = None
    uses: Uses | None = None  # of a firmware whose functions the bench calls


class Built(NamedTuple):
    """`files` are the sources and the headers that went into `code`.

    Only a firmware, which has no interface for the bench, has a `translation`.
    """

    code: bytes
    files: list[Path]
    translation: Translation | None = None


def build(recipe: Recipe, name: str) -> Built:
    return in_use().build(
        lambda more: _as_written(recipe._replace(flags=recipe.flags + more), name)
    )


def _as_written(recipe: Recipe, name: str) -> Built:
    """Sources that do not compile get a second try, with what Microsoft's compiler provides."""
    complaints = []
    for as_microsoft in (False,) if recipe.uses else (False, True):
        try:
            with scratch_folder() as scratch:
                return _Build(recipe, as_microsoft, scratch, name).library()
        except Refused as refused:
            complaints.append(errors_first(str(refused)))
    plain, microsoft = complaints[0], complaints[-1]
    suited = microsoft if _is_for_microsoft(plain) else plain
    hint = MISSING_HEADER_HINT if re.search(MISSING_HEADER, suited) else ""
    raise InputError(f"{name} does not compile:\n{suited[:MAX_ERROR_CHARACTERS].rstrip()}{hint}")


def _is_for_microsoft(complaint: str) -> bool:
    signs = r"(?i)declspec|__cdecl|__stdcall|__int64|__min|__max|\w_s\b|" + MISSING_HEADER
    return bool(re.search(signs, complaint))


class _Build:
    """Sources for this computer are compiled as they are. Those for a chip are translated first."""

    def __init__(self, recipe: Recipe, as_microsoft: bool, scratch: Path, name: str) -> None:
        self._recipe, self._as_microsoft = recipe, as_microsoft
        self._scratch, self._name = scratch, name
        self._sources = [x for x in recipe.sources if x.suffix.lower() not in BUILT]
        self._is_firmware = recipe.uses is not None
        self._refusals: list[Refused] = []
        self._chip = chips.CHIPS.get(recipe.chip or "", chips.CORTEX_M if recipe.uses else None)
        if as_microsoft or recipe.uses:
            write_stand_ins(self._sources, recipe.include, scratch / "include")
        (scratch / "IQmathLib.h").write_text(iqmath_header())

    def library(self) -> Built:
        units = self._preprocessed()
        if not self._recipe.uses and len(self._sources) == len(self._recipe.sources):
            self._is_firmware = not any(INTERFACE.search(unit.code) for unit in units)
        if not self._recipe.chip:
            usual = chips.CORTEX_M if self._is_firmware else chips.HOST
            chip = chips.chip_of(units, self._recipe.flags, usual)
            if chip != self._chip and (chip != chips.HOST or self._is_firmware):
                self._chip, units = chip, []
        if self._chip:
            self._chip = chips.with_its_abi(self._chip, self._recipe.flags)
        units = units or self._preprocessed()
        for unit in units:
            chips.refuse_wrong_widths(unit.code, self._chip or chips.HOST, self._name)

        uses = (self._recipe.uses or Uses()) if self._is_firmware else None
        translation = self._chip and Translation(units, self._chip, uses)
        if translation:
            code = self._translated(translation, units)
        else:
            code = self._linked(self._for_each(self._compiled), [])
        rules = (self._scratch / f"{n}.d" for n in range(len(self._sources)))
        headers = (x for rule in rules for x in _prerequisites(rule))
        own = (x for x in headers if not {self._scratch, chips.INCLUDE} & set(x.parents))
        files = list(dict.fromkeys([*self._recipe.sources, *own]))
        return Built(code, files, translation if self._is_firmware else None)

    def _flags(self) -> list[str | Path]:
        """Return those that each of the user's sources is preprocessed and compiled with."""
        flags: list[str | Path] = [*LENIENT, *SECTIONS]
        flags += [f"-I{folder}" for folder in (*self._recipe.include, SOURCES / "adapters")]
        if self._as_microsoft:
            flags += toolchain.AS_MICROSOFT
        flags += ["-I" if self._chip else "-idirafter", self._scratch / "include"]
        flags += ["-idirafter", self._scratch]
        if not self._chip:
            return [*flags, *self._recipe.flags]
        flags += toolchain.flags_for(self._chip)
        if self._is_firmware:
            flags += [f"-Wno-error={x}" for x in ONLY_WARNINGS]
            flags += ["-fsanitize=float-cast-overflow"] * self._watches_conversions
        # A maker's headers need translating too, and so must not count as the system's.
        return [*flags, *("-I" if x == "-isystem" else x for x in self._recipe.flags)]

    @property
    def _watches_conversions(self) -> bool:
        return not any(x.startswith("-fsanitize") for x in self._recipe.flags)

    def _for_each(self, work: Callable[[int], Done]) -> list[Done]:
        with ThreadPoolExecutor(usable_cores()) as pool:
            return list(pool.map(work, range(len(self._sources))))

    def _is_cpp(self, n: int) -> bool:
        return self._sources[n].suffix.lower() in CPP

    def _preprocessed(self) -> list[Preprocessed]:
        """An #error need not count yet, since it may only say that the chip is another."""
        self._refusals = []

        def one(n: int) -> Preprocessed:
            output, language = self._scratch / f"{n}.e", "c++" if self._is_cpp(n) else "c"
            rule: list[str | Path] = ["-MMD", "-MF", output.with_suffix(".d")]
            options = [*self._flags(), *rule, *["-dD"] * self._is_firmware, "-x", language, "-E"]
            try:
                text = _run([*compiler(self._is_cpp(n)), *options, self._sources[n]], self._name)
            except Refused as refused:
                self._refusals.append(refused)
                text = refused.output or _unprocessed(self._sources[n], str(refused))
            return Preprocessed(text, _is_the_benchs)

        return self._for_each(one)

    def _compiled(self, n: int, translated: str | None = None) -> Path:
        cpp, source = self._is_cpp(n), self._sources[n]
        language = ["-x", "c++" if cpp else "c"]
        if translated is not None:  # these endings say that it is preprocessed
            source, language = (
                self._scratch / f"{n}.{'ii' if cpp else 'i'}",
                toolchain.named(source),
            )
            source.write_bytes(translated.encode("latin-1"))
        target = self._scratch / f"{n}.o"
        _run([*compiler(cpp), *self._flags(), *language, "-c", source, "-o", target], self._name)
        return target

    def _translated(self, translation: Translation, units: list[Preprocessed]) -> bytes:
        """Registers that only a linker script places become variables, on a second try."""
        if self._refusals:
            raise self._refusals[0]
        if unknown := translation.unknown_skips():
            raise InputError(
                f"{self._name}: calls.skip has {unknown[0]}, which no source mentions."
            )
        supplied: list[str] = []
        while True:
            texts = [
                translation.translated(x, self._is_cpp(n), supplied) for n, x in enumerate(units)
            ]
            objects = self._for_each(lambda n, texts=texts: self._compiled(n, texts[n]))  # type: ignore[misc]
            try:
                return self._linked([*objects, self._runtime(translation)], translation.roots())
            except Refused as refused:
                registers = translation.registers_among(undefined_in(str(refused)))
                if supplied or not registers:
                    assembly = enumerate(translation.unknown_assembly)
                    named = {f"{UNKNOWN_ASSEMBLY}{n}": text for n, text in assembly}
                    raise Refused(with_advice(str(refused), named)) from None
                supplied = registers

    def _runtime(self, translation: Translation) -> Path:
        source, target = self._scratch / "runtime.c", self._scratch / "runtime.o"
        source.write_text(translation.runtime(), "utf-8")
        flags = [
            *SECTIONS,
            *toolchain.flags_for(translation.chip),
            f"-I{SOURCES / 'adapters'}",
            "-O1",
            "-g0",
        ]
        flags += ["-DHIL_WATCHES_CONVERSIONS"] * self._watches_conversions
        _run([*compiler(cpp=False), *flags, "-c", source, "-o", target], self._name)
        return target

    def _linked(self, objects: list[Path], roots: Iterable[str]) -> bytes:
        """A firmware with no calls is only ever inspected, so all of it stays, defined or not."""
        recipe = self._recipe
        built = [x for x in recipe.sources if x.suffix.lower() in BUILT]
        program = compiler(any(source.suffix.lower() in CPP for source in recipe.sources))
        # For each folder that has zig somewhere in it, zig would build its C library anew.
        folder = self._scratch if sys.platform == "win32" else None
        run = partial(_run, name=self._name, folder=folder)
        linker = Linker(program, objects + built, recipe.flags, self._scratch, run)
        return link(linker, roots if recipe.uses or not self._is_firmware else None)


def _unprocessed(source: Path, complaint: str) -> str:
    """After an #error zig gives no text, but the source alone may show signs of its chip."""
    return '# 1 ""\n' + source.read_text("latin-1") if "#error" in complaint else ""


def _is_the_benchs(header: str) -> bool:
    """The name is a string of C, with one character for each byte."""
    unescaped = header.encode("latin-1").decode("unicode_escape").encode("latin-1")
    return Path(os.fsdecode(unescaped)).parent in (SOURCES / "adapters", chips.INCLUDE, HERE)


def _run(command: list[str | Path], name: str, folder: Path | None = None) -> str:
    """Return its output, with one character for each byte: sources come in any encoding."""
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=PATIENCE_S,
            env=os.environ | {"LANGUAGE": "en"},
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(
            f"{name} cannot be compiled: {error}. Set CC to a C compiler, and CXX to one for C++."
        ) from None
    output = done.stdout.decode("latin-1").replace("\r\n", "\n")
    if done.returncode:
        raise Refused(done.stderr.decode(errors="replace").replace("\r\n", "\n"), output)
    return output


def _prerequisites(rule: Path) -> Iterator[Path]:
    """Read the rule for make that the compiler wrote."""
    text = re.sub(r"\\\r?\n", " ", os.fsdecode(rule.read_bytes()).partition(": ")[2])
    for word in re.findall(r"(?:\\ |\S)+", text):
        yield Path(re.sub(r"\\([ #])", r"\1", word).replace("$$", "$")).absolute()
