"""The `hil` command. Each command imports what it needs when it runs, so help comes at once."""

import functools
import io
import json
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress

import typer

from hil.cli import analysis, firmware, fit, lab, recordings, runs, scans, suites, sweeps
from hil.core import interrupts, invocation
from hil.core.collector import collect_seldom
from hil.core.errors import (
    BenchError,
    LinkError,
    add_doubt,
    doubts_in,
    telling_lack_of_memory,
)
from hil.core.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _telling(command: Callable[..., None]) -> Callable[..., None]:
    """Have an interrupted command say what it has to, such as whether a prototype has stopped."""

    @functools.wraps(command)
    def told(**arguments: object) -> None:
        try:
            command(**arguments)
        except BaseException as error:
            lines = _lines(error)
            if not isinstance(error, LinkError) and (doubts := doubts_in(error)):
                failed = LinkError("\n".join(x for x in lines if x not in map(str, doubts)))
                for doubt in doubts:
                    add_doubt(failed, doubt)
                raise failed from None
            if isinstance(error, KeyboardInterrupt):
                for line in lines:
                    print(line, file=sys.stderr)
            raise

    return told


def _lines(error: BaseException) -> list[str]:
    return [line for line in (str(error), *getattr(error, "__notes__", ())) if line]


def _explain(error: BenchError) -> None:
    """A stop that is not confirmed comes before everything else."""
    result = error.result if isinstance(error, LinkError) else None
    text, message = "\n".join(_lines(error)), str(error)
    if doubts := doubts_in(error):
        from hil.cli import terminal

        alarms, whys = dict.fromkeys(x.alarm for x in doubts), {str(x): x.why for x in doubts}
        for alarm in alarms:
            terminal.alarm(alarm)
        lines = (whys.get(line, line) for line in _lines(error))
        text = "\n".join(filter(None, lines)) or "it was interrupted."
        message = " ".join([*alarms, *text.splitlines()])
    if "--json" in sys.argv:
        print(json.dumps((result.summary() if result else {}) | {"error": message}))
    print(f"Error: {text}", file=sys.stderr)
    if result and result.folder:
        state = "failed" if result.complete else "incomplete"
        print(f"The run so far is in {result.folder}, marked {state}.", file=sys.stderr)


def _group(name: str, summary: str, *commands: Callable[..., None]) -> None:
    group = typer.Typer(no_args_is_help=True, help=summary, rich_markup_mode=None)
    for command in commands:
        group.command(command.__name__.rstrip("_"))(_telling(command))
    app.add_typer(group, name=name)


for command in (
    runs.demo,
    runs.run,
    recordings.export,
    recordings.inspect,
    analysis.modes,
    analysis.tune,
    analysis.compare,
    fit.fit,
    scans.scan,
    suites.validate,
    sweeps.sweep,
    lab.device,
):
    app.command()(command)
_group(
    "lab",
    "Read, command, log and test a prototype over Modbus.",
    lab.status,
    lab.read,
    lab.set_,
    lab.start,
    lab.stop,
    lab.reset,
    lab.synchronise,
    lab.island,
    lab.log,
    lab.run,
    lab.validate,
)
_group("firmware", "The firmware, outside the bench.", firmware.export, firmware.serve)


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

    Exit status: 0 passed, 1 ran and failed, 2 bad input, 3 a link or a device failed, or a stop
    was not confirmed.
    """


def main() -> None:
    # Our matrices are small, and idle BLAS threads would spin on the cores that the loop needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    collect_seldom()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    interrupted = interrupts.take_over()
    invocation.words[:] = ["hil", *sys.argv[1:]]
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    try:
        with telling_lack_of_memory():
            app(prog_name="hil")
    except BenchError as error:
        # The exit status counts even if the terminal has gone, on which rich would exit with 1.
        with suppress(OSError, SystemExit):
            _explain(error)
        sys.exit(error.exit_status)
    except Exception:
        # While they are imported, pydantic and numpy turn an interrupt into an error of their own.
        if interrupted():
            sys.exit(130)
        raise
