"""What commands print."""

import io
import json
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from hil.core.amounts import amount, digits_beside, number

if TYPE_CHECKING:
    from hil.results.checks.check_result import CheckResult
    from hil.results.result import Result

PROGRESS_AFTER_S = 0.5
PIPE = os.terminal_size((200, 40))
CONTROL_CHARACTERS = dict.fromkeys([*range(10), *range(11, 32), *range(127, 160)], "?")


def screen() -> os.terminal_size:
    return shutil.get_terminal_size() if sys.stdout.isatty() else PIPE


def _console() -> Console:
    # Users' text must not be read as markup, and a pipe has no width to wrap at.
    width = None if sys.stdout.isatty() else screen().columns
    return Console(markup=False, highlight=False, emoji=False, width=width)


def _plain(part: str | Text) -> str | Text:
    return part.translate(CONTROL_CHARACTERS) if isinstance(part, str) else part


def say(*parts: str | Text) -> None:
    _console().print(*map(_plain, parts), soft_wrap=True)


def print_first_that_fits(printers: Sequence[Callable[[], None]], spare_lines: int) -> None:
    """Call the first whose output fits on the screen, or else the last."""
    columns, lines = screen()
    for printer in printers:
        with redirect_stdout(io.StringIO()) as trial:
            printer()
        needed = sum(len(x.rstrip()) // (columns + 1) + 1 for x in trial.getvalue().splitlines())
        if needed + spare_lines <= lines:
            break
    printer()


def alarm(sentence: str) -> None:
    """Print what must not be missed, on the standard error."""
    console = Console(stderr=True, markup=False, highlight=False)
    console.print(f"!!! {sentence} !!!", style="bold bright_white on red", soft_wrap=True)


def print_json(data: dict[str, Any]) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str | Text]]) -> None:
    table = Table(*header, box=box.SIMPLE_HEAD, show_edge=False)
    for row in rows:
        table.add_row(*map(_plain, row))
    _console().print(table)


def verdict(word: str) -> Text:
    if word == "not applicable":
        return Text("N/A", style="bold")
    if word in ("logged", "waived"):
        return Text(word.upper(), style="bold")
    return Text(word.upper(), style="bold green" if word in ("pass", "stable") else "bold red")


def print_checks(checks: "list[CheckResult]", author: str = "the scenario") -> None:
    """`author` set the limits that name no source."""
    rows = [(verdict(x.verdict), x.name, *_amounts(x), x.source or author) for x in checks]
    if rows:
        print_table(("", "Check", "Value", "Limit", "Margin", "Set by"), rows)


def _amounts(check: "CheckResult") -> tuple[str, str, str]:
    """Return its value, its limit and its margin."""
    sign, unit = "<=" if check.bound == "max" else ">=", check.unit
    if check.value is None or check.margin is None:
        return "not measured", f"{sign} {amount(check.limit, unit, 5)}", ""
    digits = digits_beside(check.value, check.limit, unit, 4)
    limit = f"{sign} {amount(check.limit, unit, digits)}"
    return amount(check.value, unit, digits), limit, amount(check.margin, unit, 2)


def print_remarks(reasons: Iterable[str], notes: Iterable[str]) -> None:
    for line in (*reasons, *(f"Note: {note}" for note in notes)):
        say(f"  {line}")


def print_result(result: "Result") -> None:
    say(verdict(result.outcome), f"{result.name} ({result.plant}, {result.controller})")
    print_remarks(result.reasons, (x for x in result.notes if x not in result.good_news))
    for line in result.good_news:
        say(f"  {line}")
    print_checks(result.checks)
    for key, value in result.figures.items():
        say(f"{key}: {number(value, 4)}")
    if timing := result.timing:
        say(f"Missed {timing.missed} of {timing.steps} deadlines, with {timing.scheduling}.")
        rows = [
            (name, *(f"{x:.4g}" for x in spread.model_dump(exclude={"histogram"}).values()))
            for name, spread in (("Step time", timing.step_time), ("Lateness", timing.lateness))
        ]
        print_table(("µs", "Median", "p99", "p99.9", "Worst", "At (s)"), rows)
    if result.folder and (report := result.folder / "report.html").exists():
        say(f"Report: {report}")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Give a function that shows the share done, on a terminal, once the work proves to be long."""
    bar = Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())
    task, began = bar.add_task(label, total=1), time.monotonic()

    def show(share: float) -> None:
        if time.monotonic() - began > PROGRESS_AFTER_S:
            bar.start()
            bar.update(task, completed=share)

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()
