"""Mechanical changes to the exported firmware, one at a time."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

COMMENT = re.compile(r"/\*.*?\*/|^#[^\n]*", re.DOTALL | re.MULTILINE)
REAL = r"(?<![\w.])\d+\.\d+(?:e[-+]?\d+)?f?|(?<![\w.])\d+e\d+f"
HEAD = re.compile(r"^\w[^\n]*\(|^    \.\w+ =", re.MULTILINE)
# These give a vector operation's first operand alone.
PRELUDE = "#define FIRST(x, ...) (x)\n"
PAIRS = {
    "comparison": (
        *((" < ", " >= "), (" > ", " <= "), (" == ", " != ")),
        *(("dvoc_min(", "dvoc_max("), (" && ", " || "), (") & (", ") | (")),
    ),
    "sign": (
        *((" + ", " - "), (" += ", " -= ")),
        *(("dvoc_add(", "dvoc_sub("), ("dvoc_mul(", "dvoc_mul_conj(")),
    ),
}
OPERATIONS = ("add", "sub", "add_scaled", "min", "max", "clamp", "abs")
REPLACEMENTS = {kind: dict(pairs) | {y: x for x, y in pairs} for kind, pairs in PAIRS.items()}
REPLACEMENTS["dropped term"] = {f"dvoc_{name}(": "FIRST(" for name in OPERATIONS}


class Mutant(NamedTuple):
    """In `file`, the text from `start` to `end` becomes `new`."""

    kind: str
    file: str
    start: int
    end: int
    new: str

    def applied_to(self, source: str) -> str:
        return PRELUDE + source[: self.start] + self.new + source[self.end :]

    def place(self, source: str) -> str:
        """Return its line, after the first line of its function or of its group of settings."""
        before, _, after = source[: self.start].rpartition("\n")
        heads = HEAD.findall(f"{before}\n{after}")
        return "".join(heads[-1:]) + after + source[self.start :].partition("\n")[0]

    def describe(self, source: str) -> str:
        line, old = source.count("\n", 0, self.start) + 1, source[self.start : self.end]
        before = source[source.rfind("\n", 0, self.start) + 1 : self.start].strip()[-30:]
        change = f"{' '.join(old.split())[:60]} → {self.new.strip() or 'nothing'}"
        return f"{Path(self.file).name}:{line}: after `{before}`, {change}"


def all_mutants(export: Path) -> list[Mutant]:
    """Return every change to the law's sources, and to the numbers of `dvoc_config.h`."""
    files = [*sorted(export.glob("firmware/*.c")), export / "dvoc_config.h"]
    return [
        Mutant(kind, path.relative_to(export).as_posix(), start, end, new)
        for path in files
        if path.name != "dvoc_remote.c"  # the far end of a link, which the suites do not use
        for kind, start, end, new in (_of_settings if path.suffix == ".h" else _of_code)(
            _code_of(path)
        )
    ]


Change = tuple[str, int, int, str]


def _code_of(path: Path) -> str:
    """Return the source with blanks for its comments and directives."""
    return COMMENT.sub(lambda found: re.sub(r"[^\n]", " ", found[0]), path.read_text())


def _each(kind: str, code: str, pattern: str, new: Callable[[str], str]) -> Iterator[Change]:
    for found in re.finditer(pattern, code, re.MULTILINE):
        yield kind, found.start(), found.end(), new(found[0])


def _times(factor: float, number: str) -> str:
    return f"{float(number.rstrip('f')) * factor or 1.0!r}f"


def _of_code(code: str) -> Iterator[Change]:
    for kind, table in REPLACEMENTS.items():
        yield from _each(kind, code, "|".join(map(re.escape, table)), table.__getitem__)
    yield from _each("sign", code, r"(?<=[(, ])-(?=[\w(])", lambda _: "")
    yield from _each("constant", code, REAL, lambda x: _times(2, x))
    yield from _each("phase", code, r"\.[abc]\b", lambda x: {".a": ".b", ".b": ".c", ".c": ".a"}[x])
    statement = r"^ +(?!const |return|for |if |else)(\*?[\w.\[\]>-]+ [+|*]?= |\w+\()[^;{}]*;"
    yield from _each("dropped statement", code, statement, lambda _: ";")
    yield from _each("dropped branch", code, r"\bif \(", lambda _: "if (0 && ")
    yield from _each("dropped branch", code, r"\bif \(", lambda _: "if (1 || ")


def _of_settings(code: str) -> Iterator[Change]:
    for factor in (0.5, 1.5):
        for found in re.finditer(rf"{REAL}|\b\d\d+u", code):
            number = found[0]
            if number.endswith("u"):
                yield "setting", *found.span(), f"{int(int(number[:-1]) * factor) % 2**32}u"
            elif float(number.rstrip("f")):
                yield "setting", *found.span(), _times(factor, number)
