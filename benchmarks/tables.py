"""The tables that the benchmarks print, in the form that the docs have."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = (ROOT / "README.md", ROOT / "docs" / "performance.md", ROOT / "docs" / "install.md")

_printed: list[list[str]] = []


def figure(x: float, digits: int = 3) -> str:
    """Return a number to so many digits, with no exponent."""
    return f"{float(f'{x:.{digits}g}'):,.10g}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    head, *body = (re.sub("  +", " ", f"| {' | '.join(row)} |") for row in (header, *rows))
    _printed.append([head, "|---" * len(header) + "|", *body])
    print("", *_printed[-1], sep="\n", flush=True)


def update_pages() -> None:
    """Put each table that has been printed in the place of the one with the same header."""
    while _printed:
        lines = _printed.pop()
        old = re.compile(rf"^{re.escape(lines[0])}\n(\|.*\n)*", re.MULTILINE)
        for page in PAGES:
            text = page.read_text()
            if found := old.search(text):
                page.write_text(text.replace(found[0], "\n".join(lines) + "\n"))
                break
        else:
            print(f"No page has a table with this header: {lines[0]}")
