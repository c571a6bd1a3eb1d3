"""hil sweep."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import hil
from hil.cli import options as o


def sweep(
    target: Annotated[str, Argument(metavar="SCENARIO_OR_SUITE")],
    grid: Annotated[
        list[str] | None, Option(metavar="KEY=VALUES", help="A,B,C or FIRST:LAST:COUNT.")
    ] = None,
    random: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=KIND:A:B", help="uniform:LOW:HIGH, loguniform:LOW:HIGH or normal:MEAN:SD."
        ),
    ] = None,
    cases: Annotated[int | None, Option(help="Random draws at each point. Default: 100.")] = None,
    seed: int = 0,
    limit: Annotated[
        str | None, Option(metavar="KEY=START:END", help="Instead, find where failure begins.")
    ] = None,
    resolution: Annotated[
        float | None, Option(help="Of --limit. Default: 0.1% of the range.")
    ] = None,
    plant: o.Plant = "full",
    controller: o.Controller = "firmware",
    tuning: o.Tuning = None,
    standard: o.Standard = None,
    network: o.Network = None,
    changes: o.Changes = None,
    only: o.Only = None,
    jobs: Annotated[
        int | None, Option(help="Worker processes. Default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Go on with the sweep in --out.")] = False,
    sanitize: o.Sanitize = False,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    as_json: o.AsJson = False,
) -> None:
    """Run over a grid or random values, or search for a limit.

    A key is a path, such as line.scr, events[1].time_s or lines.cable.r_ohm.
    """
    from hil.cli import terminal
    from hil.scenarios.keys import parse_pairs

    chosen: dict[str, Any] = {
        "plant": plant,
        "controller": controller,
        "tuning": tuning,
        "standard": standard,
        "network": network,
        "changes": o.values(changes),
        "only": only or (),
        "sanitize": sanitize,
    }
    if limit:
        if grid or random or scheduler or out:
            raise hil.InputError(
                "--limit takes no --grid, --random, --scheduler or --out. Remove that."
            )
        _search(target, limit, as_json, resolution=resolution, **chosen)
    if resume and out is None:
        raise hil.InputError("--resume needs the --out of the sweep to go on with.")
    folder = out or o.fresh_folder(f"sweep {Path(target).stem}")
    try:
        with terminal.progress_bar("Sweeping") as progress:
            found = hil.sweep(
                target,
                out=folder,
                grid=parse_pairs(grid, "--grid"),
                random=parse_pairs(random, "--random"),
                cases=cases,
                seed=seed,
                jobs=jobs,
                scheduler=scheduler,
                resume=resume,
                overwrite=overwrite,
                progress=progress,
                **chosen,
            )
    except KeyboardInterrupt:
        o.aside(f"Interrupted. To go on, give the same command with --out {folder} --resume.")
        raise
    summary = found.summary()
    if as_json:
        terminal.print_json(summary)
    else:
        interval = " (95% interval: {:.2%} to {:.2%})".format(*found.interval) if random else ""
        terminal.say(
            terminal.verdict(summary["verdict"]),
            f"{found.passed} of {found.cases} cases passed: {found.pass_rate:.2%}{interval}",
        )
        terminal.print_remarks([], found.notes)
        for case in found.worst[:3]:
            terminal.say(
                terminal.verdict(case["verdict"]),
                f"Case {case['case']}. {case['reason'] or 'It is among the nearest to a limit.'}",
            )
            terminal.say(f"  {case['command']}")
        terminal.say(f"Report: {folder / 'report.html'}\nTable: {folder / 'cases.csv'}")
    raise Exit(0 if found.passed == found.cases else 1)


def _search(target: str, limit: str, as_json: bool, **options: Any) -> None:
    from hil.cli import terminal
    from hil.scenarios.keys import parse_pairs
    from hil.studies.sweeps.plan import numbers

    ((key, text),) = parse_pairs([limit], "--limit").items()
    start, end = numbers(key, text, "START:END")
    found = hil.find_limit(target, key, start, end, **options)
    if as_json:
        terminal.print_json(
            asdict(found) | {"provenance": found.provenance and found.provenance.summary()}
        )
    elif found.first_fail is None:
        terminal.say(f"Every value of {key} that was tried, from {start:g} to {end:g}, passes.")
    else:
        passing = "" if found.last_pass is None else f"passes up to {found.last_pass:.9g}, and "
        terminal.say(f"{key} {passing}fails at {found.first_fail:.9g}. {found.reason}")
        if found.passes_beyond:
            terminal.print_remarks([], ["Some later values pass again."])
    if not as_json:
        if found.widest_step:
            terminal.say(
                f"The values that passed lie up to {found.widest_step:.3g} apart, and those "
                "between them were not run. To run more, use --grid."
            )
        terminal.print_remarks([], found.notes)
    raise Exit(1 if found.last_pass is None else 0)
