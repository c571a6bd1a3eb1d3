"""The chips that sources may be written for, and how wide each has its types."""

import re
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from hil.core.errors import InputError
from hil.simulation.chips.c_text import Preprocessed, layout_of, typedefs_in

INCLUDE = Path(__file__).parent / "include"


class Chip(NamedTuple):
    """A byte is what one address holds."""

    name: str
    byte_bits: int = 8
    int_bits: int = 32
    long_bits: int = 32
    double_bits: int = 64
    defines: tuple[str, ...] = ()

    @property
    def flags(self) -> list[str]:
        flags = ["-include", str(INCLUDE / "hil_prelude.h"), "-isystem", str(INCLUDE)]
        widths = (f"HIL_BYTE_BITS={self.byte_bits}", f"HIL_INT_BITS={self.int_bits}")
        flags += [f"-D{x}" for x in (*widths, f"HIL_LONG_BITS={self.long_bits}", *self.defines)]
        return flags + ["-funsigned-char"] * (self.name == CORTEX_M.name)


HOST = Chip("host", long_bits=8 * struct.calcsize("l"))
LONG_32 = Chip("32-bit")
CORTEX_M = Chip("cortex-m", defines=("__ARM_ARCH_7EM__=1",))
TI_NAMES = ("__TMS320C2000__=1", "__TMS320C28XX__=1", "__TI_COMPILER_VERSION__=22006000")
C2000 = Chip("c2000", byte_bits=16, int_bits=16, double_bits=32, defines=TI_NAMES)
CHIPS = {chip.name: chip for chip in (C2000, CORTEX_M, HOST)}

STATED_WIDTH = re.compile(
    r"(?i)(?:hil)?_*(?:[us]?int|[usif]|[us]?word|real|float|fract?|(?:un)?signed)_?(8|16|32|64)(?:_?t)?"
)
OF_ARM = re.compile(r"\b(?:core_cm\w+|cmsis_\w+)\.h|\bcpsi[de]\b")
OF_C2000 = re.compile(
    r"\b(?:__)?cregister\b|\b(?:__)?interrupt\s+void\b|\bvoid\s+(?:__)?interrupt\s+\w|\b__eallow\b"
    r"|\btypedef\s+uint16_t\s+uint8_t\b"
    r"|\b_iq\d*\b|#pragma (?:CODE|DATA)_SECTION|\" *EALLOW *\""
)
SPECIFIERS = re.compile(
    r"\b(?:(?:unsigned|signed|long|short|int|char|double)\b(?:\s*(?:const|volatile)\b)*\s*)+"
)
LONG_LITERAL = re.compile(r"(?<![\w.])(0[xX][\da-fA-F]+|\d+)(?:([uU])[lL]|[lL]([uU])?)\b")


def chip_of(units: Sequence[Preprocessed], flags: Sequence[str], default: Chip) -> Chip:
    """Return the chip that these sources show signs of."""
    texts = [x for u in units for x in (u.code, " ".join([*u.own_directives, *u.strings]))]
    stated = {
        (int(width[1]), " ".join(x for x in typedef.base if x in ("long", "short", "char")))
        for unit in units
        for typedef in typedefs_in(unit.code)
        if (width := STATED_WIDTH.fullmatch(typedef.name))
        and {"int", "long", "unsigned", "signed"} & set(typedef.base)
        and "double" not in typedef.base
    }
    if (16, "") in stated or any(x.startswith("-D__TMS320") for x in flags):
        return C2000
    if (64, "long") in stated:
        return HOST
    if any(map(OF_ARM.search, texts)):
        return CORTEX_M
    if any(map(OF_C2000.search, texts)):
        return C2000
    is_too_wide = default.long_bits == 64 and (32, "long") in stated
    return LONG_32 if is_too_wide else default


def with_its_abi(chip: Chip, flags: Sequence[str]) -> Chip:
    """TI's compiler makes a double a float, unless it is told to build for the EABI."""
    return (
        chip._replace(double_bits=64) if any(x.startswith("-D__TI_EABI__") for x in flags) else chip
    )


def width_of(words: Sequence[str], chip: Chip) -> int | None:
    """Return the bits of a basic type, such as `unsigned long`."""
    if "float" in words or "double" in words:
        return 32 if "float" in words else 64 if "long" in words else chip.double_bits
    if "long" in words:
        return 64 if words.count("long") > 1 else chip.long_bits
    if "char" in words or "short" in words:
        return 16 if "short" in words else chip.byte_bits
    return chip.int_bits if {"int", "unsigned", "signed"} & set(words) else None


def refuse_wrong_widths(code: str, chip: Chip, name: str) -> None:
    """A type of 8 bits is the smallest that the chip has, whatever that is."""
    widths: dict[str, int | None] = {}
    for typedef in typedefs_in(code):
        width = width_of(typedef.base, chip)
        if len(typedef.base) == 1 and not width:
            standard = STATED_WIDTH.fullmatch(typedef.base[0])
            width = widths.get(typedef.base[0], standard and int(standard[1]))
        widths[typedef.name] = width
        stated = STATED_WIDTH.fullmatch(typedef.name)
        if not (stated and width) or width in (int(stated[1]), max(int(stated[1]), chip.byte_bits)):
            continue
        if not (stated[1] == "64" and typedef.base == ("double",)):
            raise InputError(
                f"{name}: the type {typedef.name} is `{' '.join(typedef.base)}`, which has {width} "
                f'bits with chip = "{chip.name}", and not {stated[1]}. Name the right chip in a '
                f"controller file ({', '.join(CHIPS)}), or define the type from <stdint.h>."
            )


def with_its_widths(code: str, chip: Chip) -> str:
    """Return the code with the types of this computer that are as wide as the chip's."""
    if chip == HOST:
        return code

    def respelt(found: re.Match[str]) -> str:
        words = found[0].split()
        kept = [x for x in words if x in ("unsigned", "signed", "const", "volatile")]
        if "double" in words:
            following = re.match(r"\w*", code[found.end() : found.end() + 20])
            stated = following and STATED_WIDTH.fullmatch(following[0])
            new = "double" if stated or width_of(words, chip) == 64 else "float"
        elif "char" in words and not {"signed", "unsigned"} & set(words):
            return found[0]  # text
        else:
            new = {8: "char", 16: "short", 32: "int", 64: "long long"}[width_of(words, chip) or 32]
        return f"{' '.join(kept)} {new} {layout_of(found[0])}"

    code = SPECIFIERS.sub(respelt, code)
    code = re.sub(r"\b(u?int)_fast32_t\b", r"\g<1>32_t", code)
    code = re.sub(r"\b(u?int)_fast(?:8|16)_t\b", rf"\g<1>{chip.int_bits}_t", code)
    code = re.sub(r"\b(u?int)_least8_t\b", rf"\g<1>{chip.byte_bits}_t", code)
    # A firmware may define these names itself, and differently from this computer's <stdint.h>.
    for own in {x.name for x in typedefs_in(code) if re.fullmatch(r"u?int\d+_t", x.name)}:
        code = re.sub(rf"\b{own}\b", f"hil_{own}", code)
    return code


def with_its_literals(code: str, chip: Chip) -> str:
    """A long of 32 bits is an int here."""
    if chip.long_bits == 64:
        return code
    return LONG_LITERAL.sub(lambda x: x[1] + (x[2] or x[3] or ""), code)
