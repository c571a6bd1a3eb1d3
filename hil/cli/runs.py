"""hil demo, hil run, hil export."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import hil
from hil.cli import options as o


def demo(
    out: o.Out = None,
    plant: o.Plant = "full",
    overwrite: o.Overwrite = False,
    as_json: o.AsJson = False,
) -> None:
    """Ride through a voltage sag, and write the report."""
    _run(hil.demo_scenario(), out, as_json, plant=plant, overwrite=overwrite)


def run(
    scenario: o.ScenarioFile,
    plant: o.Plant = "full",
    controller: o.Controller = "firmware",
    tuning: o.Tuning = None,
    standard: o.Standard = None,
    changes: o.Changes = None,
    realtime: Annotated[bool, Option("--realtime", help="Pace the run by the clock.")] = False,
    dashboard: o.Dashboard = None,
    priority: o.Priority = None,
    core: o.Core = None,
    spin: o.Spin = False,
    max_missed: o.MaxMissed = None,
    max_late_s: o.MaxLate = None,
    sanitize: o.Sanitize = False,
    gdb: Annotated[bool, Option("--gdb", help="Run your C under the debugger gdb.")] = False,
    gdb_at: Annotated[
        float | None, Option(metavar="SECONDS", help="Likewise, and stop in its step at this time.")
    ] = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    as_json: o.AsJson = False,
) -> None:
    """Run a scenario, and write its trace, summary and report."""
    loaded = o.loaded(scenario, tuning, changes, standard)
    budget = {"max_missed": max_missed, "max_late_s": max_late_s}
    if dashboard is not None and not realtime:
        raise hil.InputError("--dashboard needs --realtime. Add that.")
    finding = {"sanitize": sanitize, "gdb": gdb or gdb_at is not None, "gdb_at_s": gdb_at}
    if dashboard is not None and any(finding.values()):
        raise hil.InputError("--dashboard takes no --sanitize and no --gdb. Leave one out.")
    pacing = o.pacing(realtime, priority=priority, core=core, spin=spin, **budget)
    _run(
        loaded,
        out,
        as_json,
        plant=plant,
        controller=controller,
        dashboard=dashboard,
        realtime=pacing or False,
        overwrite=overwrite,
        **(finding if dashboard is None else {}),
    )


def _run(
    scenario: "hil.Scenario",
    out: Path | None,
    as_json: bool,
    dashboard: int | None = None,
    **options: Any,
) -> None:
    from hil.cli import terminal

    folder = out or o.fresh_folder(scenario.name)
    try:
        if options.get("gdb"):  # the terminal is the debugger's
            result = hil.run(scenario, out=folder, **options)
        elif dashboard is None:
            with terminal.progress_bar("Running") as progress:
                result = hil.run(scenario, out=folder, progress=progress, **options)
        else:
            from hil.core.interrupts import deferred
            from hil.pages.scope.server import scope
            from hil.studies.runs.scope_source import PlantSource
            from hil.studies.runs.watched import Watched

            say = o.aside if as_json else o.announce
            with (
                deferred(),
                Watched(scenario, out=folder, **options) as live,
                scope(PlantSource(live), dashboard, say),
            ):
                result = live.wait()
    except KeyboardInterrupt:
        kept = f" The run so far is in {folder}." if folder.exists() else ""
        o.aside(f"Interrupted.{kept}")
        raise
    o.conclude(result, as_json)
