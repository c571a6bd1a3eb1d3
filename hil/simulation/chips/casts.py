"""The conversions whose result depends on the chip.

A number that becomes a pointer is the address of a register. Each megabyte of such addresses has a
*window*, an array of plain memory. A pointer that becomes a number gives the chip's address again.
A real number that becomes an integer saturates, as it does on the chip and not on a PC.

Only the compiler knows an operand's type, so the new code lets it choose.
"""

import re
from collections.abc import Iterator

from hil.simulation.chips.c_text import (
    FUNCTION_TYPE,
    HERE,
    PARENTHESISED_TYPE,
    Edit,
    copy_of,
    edited,
    find_outside_groups,
    group_end,
    is_type,
    layout_of,
    operand_end,
    skip_space,
    text_before,
    typedefs_in,
)
from hil.simulation.chips.chip import Chip
from hil.simulation.chips.expressions import constant_of
from hil.simulation.chips.latches import LATCH_NAMES

WINDOW_BITS = 20
POINTER, REAL = 5, 8  # what __builtin_classify_type gives
INTEGER = re.compile(r"(?:(?:unsigned|signed|int|short|char) ?)+|(?:hil_)?u?int(?:8|16|32)_t")
BEFORE_AN_OPERAND = ("return", "case", "else", "do")
REINTERPRET = re.compile(r"\breinterpret_cast\s*<[^<>();]*\*\s*>\s*(?=\()")
FORMS = {"unsigned char": 1, "unsigned short": 2, "unsigned": 4, "short": -2, "int": -4}


class Casts:
    """`windows` gives each window its index. All the sources of a firmware share it."""

    def __init__(self, code: str, chip: Chip, is_cpp: bool, windows: dict[int, int]) -> None:
        self._chip, self._is_cpp, self._windows = chip, is_cpp, windows
        self._typedefs: set[str] = set()
        self._pointers: set[str] = set()
        self._integers: set[str] = set()
        for name, base, is_pointer in typedefs_in(code):
            self._typedefs.add(name)
            if is_pointer or " ".join(base) in self._pointers:
                self._pointers.add(name)
            elif self._is_integer(" ".join(base)):
                self._integers.add(name)

    def _is_integer(self, words: str) -> bool:
        return words in self._integers or bool(INTEGER.fullmatch(words))

    def rewritten(self, code: str) -> str:
        edits, done = [], 0
        for start, is_pointer, words in sorted(self._casts(code)):
            end = operand_end(code, start, self._typedefs) if words else group_end(code, start)
            if (
                end is None
                or start < done
                or re.match(r"\s*(\{|__attribute__|const\b)", code[start:end])
            ):
                continue
            operand = code[start:end]
            if new := self._pointer(operand) if is_pointer else self._integer(operand, words):
                edits.append(Edit(start, done := end, new))
        for found in FUNCTION_TYPE.finditer(code):
            end = operand_end(code, found.end(), self._typedefs) or found.end()
            if 0 < (self._constant(operand := code[found.end() : end]) or 0) < 2**31:
                edits.append(Edit(found.end(), end, f"hil_in_rom{layout_of(operand)}"))
        return edited(code, edits)

    def _casts(self, code: str) -> Iterator[tuple[int, bool, str]]:
        """Yield where each operand begins, whether it becomes a pointer, and the type's words.

        A reinterpret_cast has no words.
        """
        for found in PARENTHESISED_TYPE.finditer(code):
            words = " ".join(x for x in found[1].split() if x not in ("const", "volatile"))
            is_pointer = bool(found[2]) or words in self._pointers
            if is_pointer or (self._is_integer(words) and not self._is_cpp):
                before = text_before(code, found.start())
                if not re.match(r"\w", before) or before in BEFORE_AN_OPERAND:
                    yield found.end(), is_pointer, words
        yield from ((x.end(), True, "") for x in REINTERPRET.finditer(code))

    def _constant(self, operand: str) -> int | None:
        def without_cast(found: re.Match[str]) -> str:
            return "" if is_type(found[1], self._typedefs) and not found[2] else found[0]

        return constant_of(PARENTHESISED_TYPE.sub(without_cast, FUNCTION_TYPE.sub("", operand)))

    def _pointer(self, operand: str) -> str | None:
        address = self._constant(operand)
        if address is not None and 0 < address < 2**32:
            window = self._windows.setdefault(address >> WINDOW_BITS, len(self._windows))
            offset = address % 2**WINDOW_BITS * self._chip.byte_bits // 8
            return f"(hil_windows[{window}] + {offset}){layout_of(operand)}"
        if address is not None or re.match(r'[\s(]*(&|"|sizeof\b)', operand):
            return None
        inner = self.rewritten(operand)
        if self._is_cpp:
            return f"(hil_pointer({inner}))"
        test = f"__builtin_classify_type({copy_of(operand)}) == {POINTER}"
        mapped = f"hil_address((hil_word)({copy_of(inner)}))"
        return f"__builtin_choose_expr({test}, {inner}, {mapped})"

    def _integer(self, operand: str, words: str) -> str | None:
        if not re.search(r"(?<![\w.])[A-Za-z_]", operand) or self._constant(operand) is not None:
            return None
        form = f"(({words})-1 < 0 ? -1 : 1) * (int)sizeof({words})"
        return _converted(copy_of(operand), self.rewritten(operand), form, "hil_same")

    def with_checked_stores(self, code: str, registers: set[str]) -> str:
        """Make an assignment to these names convert as a cast does, and tell of an overflow."""
        edits = []
        for start, equals, end in self._assignments(code, "|".join(sorted(registers))):
            value = code[equals:end]
            if self._is_cpp or code[equals - 2] in "|&^" or value.lstrip().startswith("{"):
                continue
            kinds = "".join(f"{name}: {form}, " for name, form in FORMS.items())
            form = f"_Generic({copy_of(code[start : equals - 1])}, {kinds}default: 0)"
            number = f"__builtin_choose_expr({form}, {copy_of(value)}, 0)"
            checked = _converted(number, number, form, "hil_stored")
            edits.append(Edit(equals, end, f"__builtin_choose_expr({form}, {checked}, {value})"))
        return edited(code, edits)

    def with_latches(self, code: str) -> str:
        """A write to a register that sets or clears pins takes effect at once."""
        edits = []
        for start, _, end in self._assignments(code, rf"(?:{LATCH_NAMES})(?:\s*\.\s*\w+)*"):
            if re.search(r"->|[.\[]", code[start:end].partition("=")[0]):
                edits += [Edit(start, start, "("), Edit(end, end, ", hil_settle())")]
        return edited(code, edits)

    def _assignments(self, code: str, names: str) -> Iterator[tuple[int, int, int]]:
        """Yield where each begins, where its value begins, and where it ends."""
        pattern = rf"\b(?:{names})\b(?:\s*\[[^\]=;]*\])*\s*(\|?=)(?!=)"
        for found in re.finditer(pattern, code) if names else ():
            first = max(code.rfind(x, 0, found.start()) for x in ";{}") + 1
            starts = [first + x.start() for x in re.finditer(r"\b\w|\(", code[first : found.end()])]
            for start in reversed(starts):
                end = operand_end(code, start, self._typedefs)
                before = text_before(code, start)
                if end is None or skip_space(code, end) != found.start(1) or before in (".", ">"):
                    continue
                if code[start] == "(" and re.match(r"\w", before) and before != "else":
                    continue  # the arguments of a call
                if before != "*" and (not re.match(r"\w", before) or before == "else"):
                    yield start, found.end(), _value_end(code, found.end())
                break


def _value_end(code: str, place: int) -> int:
    """A colon ends it only if it belongs to a question mark before the assignment."""
    questions = 0
    while True:
        place = find_outside_groups(code, place, ";,?:")
        questions += {"?": 1, ":": -1}.get(code[place : place + 1], -1 - questions)
        if questions < 0:
            return place
        place += 1


def _converted(plain: str, inner: str, form: str, for_integers: str) -> str:
    """A constant stays one, since it may be a label, a size or the first value of a variable."""
    kind = f"__builtin_classify_type({plain})"
    other = f"__builtin_choose_expr({kind} == {POINTER}, hil_number, {for_integers})"
    function = f"__builtin_choose_expr({kind} == {REAL}, hil_integer, {other})"
    call = f"{function}(({inner}), {form}, {HERE})"
    return f"__builtin_choose_expr(__builtin_constant_p({plain}), {plain}, {call})"
