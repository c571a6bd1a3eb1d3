"""Arguments and options that several commands share."""

import itertools
import re
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated, NoReturn

from typer import Argument, Exit, Option

import hil

ScenarioFile = Annotated[Path, Argument(metavar="SCENARIO", help="A scenario file (TOML).")]
Plant = Annotated[
    str,
    Option(metavar="NAME", help="full, switched, reduced, reduced-inductive or reduced-resistive."),
]
Controller = Annotated[
    str,
    Option(
        metavar="NAME",
        help="firmware, continuous, arm, serial://PORT?baud=N, udp://HOST:PORT, or your own file.",
    ),
]
Tuning = Annotated[
    str | None, Option(metavar="NAME_OR_FILE", help="Settings that replace the scenario's.")
]
Standard = Annotated[
    str | None,
    Option(metavar="NAME_OR_FILE", help="ieee-1547, fingrid or a file, in place of the tuning's."),
]
Network = Annotated[
    Path | None, Option(metavar="FILE", help="Run the tests with the inverter at this site.")
]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change one key, such as line.scr=3."),
]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw it, as .png or .svg.")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="The folder to write. Default: a new one in ./runs.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what an earlier command wrote.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]

Only = Annotated[
    list[str] | None,
    Option(metavar="PATTERN", help="Only the tests of this name; * is a wildcard."),
]
Sanitize = Annotated[
    bool, Option("--sanitize", help="Fail on a bad address or undefined behaviour in your C.")
]
Dashboard = Annotated[int | None, Option(metavar="PORT", help="Serve the live scope on loopback.")]
Priority = Annotated[int | None, Option(metavar="1-99", help="Ask for this real-time priority.")]
Core = Annotated[int | None, Option(metavar="N", help="Keep the loop on this core.")]
Spin = Annotated[bool, Option("--spin", help="Wait busily instead of sleeping.")]
MaxMissed = Annotated[int | None, Option(help="Fail past so many missed deadlines.")]
MaxLate = Annotated[float | None, Option(help="Fail if a step is later than this.")]


def fresh_folder(name: str) -> Path:
    """Return a path in ./runs, named for the run and the time, that nothing has yet."""
    stem = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:40] or "run"
    first = f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}"
    paths = (Path("runs", f"{first}-{n}" if n > 1 else first) for n in itertools.count(1))
    return next(path for path in paths if not path.exists())


def check_outputs(out: Path | None, plot: Path | None, overwrite: bool) -> None:
    """Refuse what could not be written, before any long work is done."""
    from hil.core.files.atomic import check_free

    if plot and plot.suffix.lower() not in (".png", ".svg"):
        raise hil.InputError(f"{plot}: a plot needs the ending .png or .svg.")
    for path in filter(None, (out, plot)):
        check_free(path, overwrite)


def values(changes: list[str] | None) -> dict[str, object]:
    from hil.scenarios.keys import parse_pairs, parse_value

    return {key: parse_value(text) for key, text in parse_pairs(changes, "--set").items()}


def loaded(
    file: Path, tuning: str | None, changes: list[str] | None, standard: str | None = None
) -> "hil.Scenario":
    from hil.scenarios.keys import with_values
    from hil.scenarios.tuning import with_standard

    return with_values(hil.load_scenario(file, with_standard(tuning, standard)), values(changes))


def tuned_aloud(file: Path, tuning: str | None) -> "hil.Scenario":
    """For a command whose own output has no place to say what the tuning replaced."""
    from hil.scenarios.tuning import tuning_notes

    scenario = hil.load_scenario(file, tuning)
    for note in tuning_notes(scenario):
        aside(f"Note: {note}")
    return scenario


def scenario_or_default(file: Path | None, tuning: str | None) -> "hil.Scenario":
    from hil.scenarios.tuning import tuned

    if file is not None:
        return tuned_aloud(file, tuning)
    return tuned(hil.Scenario(duration_s=1), tuning or "paper")


def pacing(realtime: bool, **options: object) -> "hil.Realtime | None":
    """Return the real-time options, or None for a run that is not paced."""
    from hil.core.files.tables import validated

    given = {
        key: value for key, value in options.items() if value is not None and value is not False
    }
    if given and not realtime:
        raise hil.InputError(f"--{next(iter(given)).replace('_', '-')} needs --realtime. Add that.")
    return validated(hil.Realtime, given, "--realtime") if realtime else None


def announce(line: str) -> None:
    print(line, flush=True)


def aside(line: str) -> None:
    """Announce where --json keeps the standard output to itself."""
    print(line, file=sys.stderr, flush=True)


def conclude(result: "hil.Result", as_json: bool) -> NoReturn:
    from hil.cli import terminal

    if as_json:
        terminal.print_json(result.summary() | {"folder": str(result.folder)})
    else:
        terminal.print_result(result)
    raise Exit(0 if result.passed else 1)


def until_stopped() -> suppress:
    """For a server, Ctrl-C is the ordinary way out."""
    return suppress(KeyboardInterrupt)
