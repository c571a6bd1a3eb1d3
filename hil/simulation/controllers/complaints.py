"""What the compiler and the linker say, cut down to what stops the build."""

import re
from collections.abc import Mapping

DIAGNOSTIC = re.compile(r"\S.*?: (?:fatal )?(error|warning):")
CONTEXT = re.compile(
    r"In file included from|\s+(?:inlined )?from \S|\S.*?: (?:In |At top level)|In f"
    r"|\d+ (?:warning|error).* generated"
)
UNDEFINED = re.compile(
    r"([^/\\\n:]+:\d+)?(?::\([^)]*\))?: undefined (?:reference to|symbol:) [`']?([^'\n]+)"
)
MOST_NAMED = 20


class Refused(Exception):
    """It carries the compiler's own words."""

    def __init__(self, complaint: str, output: str = "") -> None:
        super().__init__(complaint)
        self.output = output


def errors_first(complaint: str) -> str:
    """Leave out the warnings, of which a chip's headers can give thousands."""
    kept, is_warning = [], False
    for line in complaint.splitlines():
        if found := DIAGNOSTIC.match(line):
            is_warning = found[1] == "warning"
        elif "undefined reference" in line:
            is_warning = False
        if not is_warning and not CONTEXT.match(line):
            kept.append(line)
    return "\n".join(kept) or complaint


def undefined_in(complaint: str) -> list[str]:
    return list(dict.fromkeys(name for _, name in UNDEFINED.findall(complaint)))


def with_advice(complaint: str, assembly: Mapping[str, str]) -> str:
    """`assembly` has the instructions that each stand-in function was called for."""
    places = {name: place for place, name in reversed(UNDEFINED.findall(complaint))}
    lines = []
    for name in undefined_in(complaint)[:MOST_NAMED]:
        what = f"`{assembly[name]}` is assembly" if name in assembly else f"{name} is not defined"
        why = ", which the bench cannot translate" * (name in assembly)
        lines.append(f"{places[name] or 'The firmware'}: {what}{why}.")
    advice = (
        "Add the file that defines a name to `sources`. If a function only sets up hardware, list "
        "it or its caller under calls.skip."
    )
    return "\n".join([*lines, advice]) if lines else complaint
