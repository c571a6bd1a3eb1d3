"""From a firmware's sources to C that does on this computer what it does on its chip."""

import re
from collections.abc import Sequence
from functools import cache
from itertools import takewhile
from typing import NamedTuple

from hil.simulation.chips.arithmetic import with_its_arithmetic
from hil.simulation.chips.c_text import (
    Edit,
    Preprocessed,
    definition_of,
    edited,
    extern_declaration,
    typedefs_in,
)
from hil.simulation.chips.casts import Casts
from hil.simulation.chips.chip import INCLUDE, Chip, with_its_literals, with_its_widths
from hil.simulation.chips.expressions import expanded
from hil.simulation.chips.keywords import with_intrinsics, without_assembly, without_keywords
from hil.simulation.chips.loops import last_calls, with_counted_loops
from hil.simulation.chips.words import AS_TEXT, with_sizes_in_words

IN_CPP = (
    "In C++, 16-bit values are widened to 32 bits within an expression, and sizeof counts bytes. "
    "On the chip a result may wrap earlier, and sizeof counts words."
)
NARROW_CHAR = "A plain char has 16 bits on the chip and 8 here, so `{}` may act differently."


class Uses(NamedTuple):
    """What a controller file uses of a firmware, in the file's own words.

    `legs` are those of its `variables` that drive the bridge.
    """

    init: tuple[str, ...] = ()
    periodic: tuple[str, ...] = ()
    skip: tuple[str, ...] = ()
    variables: tuple[str, ...] = ()
    legs: tuple[str, ...] = ()


def function_in(call: str) -> str:
    """Return `f` for `f(1)`, and for `file.c::f`."""
    return call.partition("(")[0].rpartition("::")[2].strip()


class Translation:
    """`uses` is None for sources that have an interface for the bench."""

    def __init__(self, units: Sequence[Preprocessed], chip: Chip, uses: Uses | None) -> None:
        self._units, self.chip, self._uses = units, chip, uses
        self.unknown_assembly: list[str] = []
        self._windows: dict[int, int] = {}
        self.macro = cache(self._macro)
        self.caveats: dict[str, None] = {}  # sentences on where it differs from the chip
        self._idles = False
        self._last_calls: list[str] = []
        if uses and uses.init:
            chain = last_calls([x.code for x in units], function_in(uses.init[-1]))
            self._last_calls = list(takewhile(lambda x: x not in uses.skip, chain))
        self._defined: set[str] = set()

    def _macro(self, name: str) -> str | None:
        return next(filter(None, (unit.macro(name) for unit in self._units)), None)

    def names_in(self, texts: Sequence[str]) -> list[list[str]]:
        """Return the names in each expression, leaving out those in subscripts."""
        plain = (re.sub(r"\[[^]]*\]", "", " ".join(expanded(x, self.macro))) for x in texts)
        return [re.findall(r"\b[A-Za-z_]\w*", x) for x in plain]

    def translated(self, unit: Preprocessed, is_cpp: bool, supplied: Sequence[str] = ()) -> str:
        """It defines each variable of `supplied` that the unit declares."""
        code = with_its_widths(without_keywords(unit.code), self.chip)
        code = with_intrinsics(without_assembly(code, unit, self.unknown_assembly), self.chip)
        if self._uses and self.chip.byte_bits == 16:
            said = IN_CPP if is_cpp else (x := AS_TEXT.search(code)) and NARROW_CHAR.format(x[0])
            self.caveats |= {" ".join(said.split()): None} if said else {}
            code = code if is_cpp else with_sizes_in_words(code)
        casts = Casts(code, self.chip, is_cpp, self._windows)
        if uses := self._uses:
            code = self._skipping(code, uses.skip)
            code, idles = with_counted_loops(code, self._last_calls)
            self._idles |= idles
            code = casts.with_latches(code)
            code = casts.with_checked_stores(code, {x[-1] for x in self.names_in(uses.legs) if x})
            # The compiler would fold a static variable that only the bench writes or reads.
            code = re.sub(r"(?<!\[)\bstatic\b(?![^;={(]*(inline|constexpr))", _kept_static, code)
        ending = self._roots(code, self._units.index(unit)) + "".join(
            f"__typeof__({name}) {name};\n" for name in supplied if extern_declaration(code, name)
        )
        code = casts.rewritten(code)
        if (self._uses or self.chip.int_bits == 16) and not is_cpp:
            typedefs = (*typedefs_in(code), *typedefs_in(unit.foreign_code))
            code = with_its_arithmetic(code, (x.name for x in typedefs), self.chip)
        return f"{unit.restored(with_its_literals(code, self.chip))}\n{ending}"

    def _skipping(self, code: str, functions: Sequence[str]) -> str:
        edits = []
        for function in functions:
            if found := definition_of(code, function):
                self._defined.add(function)
                is_void = re.search(r"\bvoid\s*(__attribute__.*)?$", code[: found[0]][-200:])
                edits.append(
                    Edit(found[1], found[1] + 1, "{ return;" if is_void else "{ return 0;")
                )
        return edited(code, edits)

    def _roots(self, code: str, n: int) -> str:
        """The linker keeps only what is reached from an exported name."""
        calls = (*self._uses.init, *self._uses.periodic) if self._uses else ()
        return "".join(
            f"void *hil_root_{n}_{name} = (void *){name};\n"
            for name in dict.fromkeys(map(function_in, calls))
            if definition_of(code, name) and not re.search(rf"::\s*{name}\s*\(", code)
        )

    def roots(self) -> list[str]:
        """Return the names that the linker must keep, if they exist."""
        uses = self._uses or Uses()
        names = self.names_in([*uses.init, *uses.periodic, *uses.variables])
        return list(dict.fromkeys(name for some in names for name in some))

    def registers_among(self, undefined: Sequence[str]) -> list[str]:
        """Return the variables that are declared volatile, or that have a wire."""
        wired = {x[0] for x in self.names_in(self._uses.variables if self._uses else ()) if x}
        return [
            name
            for name in undefined
            if any(
                text and (name in wired or "volatile" in text)
                for text in (extern_declaration(x.code, name) for x in self._units)
            )
        ]

    def unknown_skips(self) -> list[str]:
        """Return the functions to skip that no source mentions."""
        skip = self._uses.skip if self._uses else ()
        return [x for x in skip if not any(re.search(rf"\b{x}\b", u.code) for u in self._units)]

    def runtime(self) -> str:
        """Return the source that the translated ones need. Ask for it after them."""
        lines = [
            f"#define HIL_WINDOW_NUMBERS {''.join(f'{x}, ' for x in self._windows)}",
            f"#define HIL_WINDOW_COUNT {len(self._windows)}",
            f"#define HIL_IS_FIRMWARE {int(self._uses is not None)}",
            f"#define HIL_HAS_MAIN_LOOP {int(self._idles)}",
            f'#include "{(INCLUDE / "hil_runtime.c").as_posix()}"',
        ]
        missing = set(self._uses.skip if self._uses else ()) - self._defined
        lines += [f'long hil_skip_{x}(void) __asm__("{x}");' for x in sorted(missing)]
        lines += [f"long hil_skip_{x}(void) {{ return 0; }}" for x in sorted(missing)]
        return "\n".join(lines) + "\n"


def _kept_static(found: re.Match[str]) -> str:
    is_inline = "inline" in found.string[max(found.start() - 12, 0) : found.start()]
    return "static" if is_inline else "static __attribute__((used))"
