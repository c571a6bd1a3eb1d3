"""Preprocessed C, in a form that patterns can search and change without harm.

In `code`, each string is its number in quotes, and all that is not the user's own, such as the
system's headers and the marks of lines, is one form feed. Both count as what they stand for, a
string and white space. A change keeps every form feed and line end, so that errors, the debugger
and coverage still point at the right lines.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

DIRECTIVE = re.compile(r"^(#.*)$", re.MULTILINE)
DEFINITION = re.compile(r"^#(?:define|undef) .*", re.MULTILINE)
LINE_MARK = re.compile(r'# \d+ "(.*)"([ \d]*)')
LITERAL = re.compile(r"""R"(\w*)\((?s:.*?)\)\1"|"(?:[^"\\\n]|\\.)*"|(?<!\d)'(?:[^'\\\n]|\\.)+'""")
BRACKET = re.compile(r"[][(){}]")
SPACE = re.compile(r"\s*")
HERE = "__builtin_FILE(), __builtin_LINE()"

TYPE_WORDS = {"void", "char", "short", "int", "long", "float", "double", "signed", "unsigned"}
TYPE_WORDS |= {"_Bool", "const", "volatile", "struct", "union", "enum"}
STANDARD_TYPE = re.compile(r"(?:hil_)?u?int(?:_fast|_least)?(?:\d+|ptr|max)_t|size_t")
PARENTHESISED_TYPE = re.compile(r"\(\s*(\w[\w\s]*)(\*(?:[\s*]|const\b|volatile\b)*)?\)")
FUNCTION_TYPE = re.compile(r"\(\s*(\w[\w\s*]*)\(\s*\*\s*\)\s*\([^()]*\)\s*\)")
FIRST_WORD = re.compile(r"\(\s*(\w+)")
PREFIX = re.compile(r"[-+*&!~]|sizeof\b|__extension__\b")
PRIMARY = re.compile(r"""\.?\d(?:[eEpP][-+]|[\w.])*|\w*(?:["']\d+["']\s*)+|\w+(?:::\w+)*""")
POSTFIX = re.compile(r"(?:\.|->)\s*\w+|\+\+|--")


class Edit(NamedTuple):
    start: int
    end: int
    text: str


class Typedef(NamedTuple):
    name: str
    base: tuple[str, ...]  # its words, without qualifiers. There are none for a struct's body
    is_pointer: bool


class Preprocessed:
    """`is_the_benchs` tells which headers, beside the system's, are to be left as they are."""

    def __init__(self, text: str, is_the_benchs: Callable[[str], bool]) -> None:
        self.text = text
        self.strings: list[str] = []
        self.own_directives: list[str] = []
        self._hidden: list[str] = []
        parts, foreign, hiding = [], set[str](), False
        pieces = DIRECTIVE.split(DEFINITION.sub("", text).replace("\f", " "))
        for directive, rest in zip(pieces[1::2], pieces[2::2], strict=True):
            if mark := LINE_MARK.match(directive):
                flags = mark[2].split()
                if "1" in flags and ("3" in flags or is_the_benchs(mark[1])):
                    foreign.add(mark[1])
                hiding = mark[1] in foreign
            if not hiding:
                self.own_directives.append(directive)
            self._hidden.append(directive + rest[:-1] if hiding else directive)
            parts.append("\f" + (rest[-1:] if hiding else rest))
        self.code = LITERAL.sub(self._numbered, "".join(parts))

    def _numbered(self, literal: re.Match[str]) -> str:
        self.strings.append(literal[0])
        return f"{literal[0][-1]}{len(self.strings) - 1}{literal[0][-1]}"

    @property
    def foreign_code(self) -> str:
        return LITERAL.sub('""', DIRECTIVE.sub("", "\n".join(self._hidden)))

    def restored(self, code: str) -> str:
        first, *rest = re.sub(r"""(["'])(\d+)\1""", lambda x: self.strings[int(x[2])], code).split(
            "\f"
        )
        return first + "".join(a + b for a, b in zip(self._hidden, rest, strict=True))

    def macro(self, name: str) -> str | None:
        """Return what follows the name in its last definition."""
        found = re.findall(rf"\n#(?:define {name}\b(.*)|undef {name}\b)", self.text)
        return (found[-1] or None) if found else None


def edited(code: str, edits: Iterable[Edit]) -> str:
    """Of two edits that overlap, the later one is left out."""
    parts, place = [], 0
    for start, end, text in sorted(edits, key=lambda edit: edit[:2]):
        if start >= place:
            parts += [code[place:start], text]
            place = end
    return "".join(parts) + code[place:]


def layout_of(text: str) -> str:
    """Return what must stay of a text that is removed."""
    return re.sub(r"[^\f\n]", "", text)


def copy_of(text: str) -> str:
    return re.sub(r"[\f\n]", " ", text)


def skip_space(code: str, place: int) -> int:
    found = SPACE.match(code, place)
    return found.end() if found else place


def text_before(code: str, place: int) -> str:
    """Return the word or the one other character that comes before a place."""
    while place and code[place - 1].isspace():
        place -= 1
    word = re.search(r"\w+$", code[max(place - 40, 0) : place])
    return word[0] if word else code[place - 1 : place]


def group_end(code: str, start: int) -> int:
    """Return the place after the bracket that closes the one at `start`."""
    depth = 0
    for bracket in BRACKET.finditer(code, start):
        depth += 1 if bracket[0] in "([{" else -1
        if depth <= 0:
            return bracket.end()
    return len(code)


def find_outside_groups(code: str, place: int, characters: str) -> int:
    """Return the place of the next of these characters, or of the end of the enclosing group."""
    pattern = re.compile(f"[][(){{}}{re.escape(characters)}]")
    while found := pattern.search(code, place):
        if found[0] not in "([{":
            return found.start()
        place = group_end(code, found.start())
    return len(code)


def split_outside_groups(text: str, separator: str) -> list[str]:
    parts, place = [], 0
    while place <= len(text):
        end = find_outside_groups(text, place, separator)
        parts.append(text[place:end])
        place = end + 1
    return parts


def is_type(words: str, typedefs: Iterable[str]) -> bool:
    first = words.split()[0]
    return first in TYPE_WORDS or first in typedefs or bool(STANDARD_TYPE.fullmatch(first))


def operand_end(code: str, place: int, typedefs: Iterable[str]) -> int | None:
    """Return the end of what a cast at this place would act on, or None if nothing begins here."""
    while True:
        place = skip_space(code, place)
        cast = FIRST_WORD.match(code, place)
        if prefix := PREFIX.match(code, place):
            place = prefix.end()
        elif cast and is_type(cast[1], typedefs) and text_before(code, place) != "sizeof":
            place = group_end(code, place)
        else:
            break
    if code[place : place + 1] in ("(", "{"):
        place = group_end(code, place)
    elif primary := PRIMARY.match(code, place):
        place = primary.end()
    else:
        return None
    while True:
        after = skip_space(code, place)
        if code[after : after + 1] in ("(", "["):
            place = group_end(code, after)
        elif postfix := POSTFIX.match(code, after):
            place = postfix.end()
        else:
            return place


@lru_cache(maxsize=4)
def typedefs_in(code: str) -> tuple[Typedef, ...]:
    return tuple(_typedefs(code))


def _typedefs(code: str) -> Iterator[Typedef]:
    for found in re.finditer(r"\btypedef\b", code):
        text = code[found.end() : find_outside_groups(code, found.end(), ";")]
        text = re.sub(r"__attribute__\s*\(\(.*?\)\)+|\b(const|volatile)\b", "", text, flags=re.S)
        _, brace, rest = text.rpartition("}")
        if function := re.search(r"\(\s*\*\s*(\w+)", rest):
            yield Typedef(function[1], (), False)
            continue
        base: list[str] = []
        for n, declarator in enumerate(rest.split(",")):
            if words := re.findall(r"\w+", re.split(r"[(\[]", declarator)[0]):
                base = base if n or brace else words[:-1]
                plain = not re.search(r"[*(\[]", declarator)
                yield Typedef(words[-1], tuple(base) if plain else (), "*" in declarator)


def extern_declaration(code: str, variable: str) -> str | None:
    for found in re.finditer(r"\bextern\b(?!\s*\")", code):
        text = code[found.start() : find_outside_groups(code, found.end(), ";")]
        if re.search(rf"\b{re.escape(variable)}\b\s*($|[,\[]|__attribute__)", text):
            return text
    return None


def definition_of(code: str, function: str) -> tuple[int, int] | None:
    """Return the places of a function's name and of the brace that begins its body."""
    for found in re.finditer(rf"\b{re.escape(function)}\s*\(", code):
        brace = skip_space(code, group_end(code, found.end() - 1))
        if code[brace : brace + 1] == "{":
            return found.start(), brace
    return None
