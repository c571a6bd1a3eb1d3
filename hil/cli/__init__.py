"""The `hil` command. Each command imports what it needs when it runs, so help comes at once."""

import json
import signal
import sys
import warnings
from types import FrameType

import typer

from hil import __version__
from hil.cli import analysis, runs
from hil.errors import BenchError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (runs.demo, runs.run, runs.export, analysis.modes, analysis.tune, analysis.compare):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"dvoc-hil {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version."
    ),
) -> None:
    """A hardware-in-the-loop bench for grid-forming inverters.

    Exit status: 0 passed, 1 ran and failed, 2 bad input, 3 a link or a device failed.
    """


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt


def main() -> None:
    signal.signal(signal.SIGTERM, _interrupt)
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    try:
        app(prog_name="hil")
    except BenchError as error:
        if "--json" in sys.argv:
            print(json.dumps({"error": str(error)}))
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
