"""What sources for a C2000 may do differently here, though they are translated."""

import re
from collections.abc import Iterator

from hil.simulation.chips.c_text import group_end, operand_end, skip_space
from hil.simulation.chips.chip import Chip

WIDENED = (
    "In C++, 16-bit values are widened to 32 bits within an expression, so a result wraps only "
    "where it is stored or cast. On the chip it may wrap earlier."
)
IN_BYTES = (
    "On the chip, sizeof, memcpy and their like count words of 16 bits, but here they count bytes. "
    "So `{}` may act differently. A size from sizeof that goes straight to memcpy is safe."
)
COUNTING = re.compile(r"\b(?:mem(?:cpy|move|set|cmp)|malloc|calloc)\s*(?=\()|\bsizeof\b")


def caveats_of(code: str, chip: Chip, is_cpp: bool) -> Iterator[str]:
    if chip.int_bits == 16 and is_cpp:
        yield WIDENED
    if chip.byte_bits == 16 and (counting := next(_counts_of_words(code), None)):
        yield IN_BYTES.format(" ".join(counting.split())[:80])


def _counts_of_words(code: str) -> Iterator[str]:
    """The unit cancels in a ratio of two sizes, and where memcpy is given a size."""
    place = 0
    while found := COUNTING.search(code, place):
        start = skip_space(code, found.end())
        is_group = code.startswith("(", start)
        place = group_end(code, start) if is_group else operand_end(code, start, ()) or start
        text = code[found.start() : place]
        if found[0] != "sizeof":
            if "sizeof" not in text and not re.search(r"\bsize_t\s*\w*\s*\)$", text):
                yield text
        elif ratio := re.compile(r"[\s)]*/[\s(]*sizeof\b").match(code, place):
            place = ratio.end()
        else:
            yield text
