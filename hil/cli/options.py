"""Arguments and options that several commands share."""

import itertools
import re
import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ScenarioFile = Annotated[Path, Argument(metavar="SCENARIO", help="A scenario file (TOML).")]
Plant = Annotated[
    str,
    Option(metavar="NAME", help="full, switched, reduced, reduced-inductive or reduced-resistive."),
]
Controller = Annotated[str, Option(metavar="NAME", help="firmware or continuous.")]
Tuning = Annotated[
    str | None, Option(metavar="NAME_OR_FILE", help="Settings that replace the scenario's.")
]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw it, as .png or .svg.")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="The folder to write. Default: a new one in ./runs.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what an earlier command wrote.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]


def fresh_folder(name: str) -> Path:
    """Return a path in ./runs, named for the run and the time, that nothing has yet."""
    stem = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:40] or "run"
    first = f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}"
    paths = (Path("runs", f"{first}-{n}" if n > 1 else first) for n in itertools.count(1))
    return next(path for path in paths if not path.exists())
