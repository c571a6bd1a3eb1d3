"""Sizes on a C2000, which counts words of 16 bits where this computer counts bytes.

Only a plain char, which holds text, is one byte here. So what is made of those alone has the chip's
size already.
"""

import re
from collections.abc import Iterator

from hil.simulation.chips.c_text import (
    Edit,
    copy_of,
    definition_of,
    edited,
    group_end,
    is_type,
    operand_end,
    skip_space,
    split_outside_groups,
)

# For each function, which of its arguments is a size, and which point to what it is the size of.
SIZED: dict[str, tuple[int, tuple[int, ...]]] = {
    **dict.fromkeys(("memcpy", "memmove", "memcmp"), (2, (0, 1))),
    "memset": (2, (0,)),
    "malloc": (0, ()),
    "calloc": (1, ()),
    "realloc": (1, ()),
    "qsort": (2, (0,)),
    "bsearch": (3, (1,)),
}
IS_TEXT = "_Generic(({}), char *: 1, const char *: 1, default: 0)"
AS_TEXT = re.compile(r"\(\s*(?:const\s+|volatile\s+)*char\s*\*\s*\)\s*&\s*[\w.]+")


def with_sizes_in_words(code: str) -> str:
    edits = list(_sizes_for_the_library(code))
    for start, operand, end in _sizes(code):
        edits += [Edit(start, start, "("), Edit(end, end, f" / {_bytes_in_a_word(operand)})")]
    for found in re.finditer(r"\b__builtin_offsetof\s*(?=\()", code):
        end = group_end(code, found.end())
        edits += [Edit(found.start(), found.start(), "("), Edit(end, end, " / 2)")]
    return edited(code, edits)


def _sizes(code: str) -> Iterator[tuple[int, str, int]]:
    """Yield where each sizeof begins, its operand, and where it ends."""
    for found in re.finditer(r"\bsizeof\b", code):
        start = skip_space(code, found.end())
        is_group = code.startswith("(", start)
        end = group_end(code, start) if is_group else operand_end(code, start, ())
        while is_group and (more := re.compile(r"\s*(?:(?:\.|->)\s*\w+|\[)").match(code, end or 0)):
            end = group_end(code, more.end() - 1) if more[0].endswith("[") else more.end()
        if end:
            yield found.start(), copy_of(code[start:end]), end


def _bytes_in_a_word(operand: str) -> str:
    return f"(__alignof__ {operand} > 1 ? 2 : 1)"


def _sizes_for_the_library(code: str) -> Iterator[Edit]:
    for found in re.finditer(rf"(?<![\w.>])({'|'.join(SIZED)})\s*\(", code):
        (n, pointers), first = SIZED[found[1]], found.end()
        arguments = split_outside_groups(code[first : group_end(code, first - 1) - 1], ",")
        is_declared = is_type(f"{arguments[0].replace('*', ' ')} x", ())
        if is_declared or len(arguments) <= n or definition_of(code, found[1]):
            continue
        texts = (IS_TEXT.format(copy_of(arguments[x])) for x in pointers)
        unit = f"({' || '.join(texts) or 0} ? 1 : 2)"
        if own := next(_sizes(arguments[n]), None):
            unit = _bytes_in_a_word(own[1])
        start = first + sum(len(x) + 1 for x in arguments[:n])
        end = start + len(arguments[n])
        yield from (Edit(start, start, f"1UL * {unit} * ("), Edit(end, end, ")"))
