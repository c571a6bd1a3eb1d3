"""hil firmware export, hil firmware serve."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import hil
from hil.cli import options as o


def export(
    scenario: Annotated[
        Path | None, Argument(metavar="[SCENARIO]", help="Gives the gains. Default: the paper's.")
    ] = None,
    tuning: o.Tuning = None,
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")] = Path(
        "dvoc-firmware"
    ),
    overwrite: o.Overwrite = False,
) -> None:
    """Write the firmware's C sources, a header with the gains, and a porting example."""
    hil.export_firmware(o.scenario_or_default(scenario, tuning), out, overwrite=overwrite)
    print(f"Wrote {out}. Begin with example.c.")


def serve(
    scenario: o.ScenarioFile,
    listen: Annotated[str, Option(metavar="URL", help="udp://HOST:PORT or serial://PORT?baud=N.")],
    priority: o.Priority = None,
    core: o.Core = None,
    spin: o.Spin = False,
) -> None:
    """Run the firmware as the far end of the sample link, until stopped."""
    realtime = o.pacing(True, priority=priority, core=core, spin=spin)
    with o.until_stopped():
        hil.serve_firmware(scenario, listen, realtime=realtime, say=o.announce)
