"""hil validate."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Exit, Option

import hil
from hil.cli import options as o

if TYPE_CHECKING:
    from hil.studies.suites.changes import Changes

CHECKS_SHOWN, MARGINS_SHOWN = 20, 10
NOT_RUN = {
    "ruled_out": "The tuning rules out what the standard requires",
    "no_protection": "The declared level is no protection",
    "not_run": "It cannot be run",
}


def validate(
    context: Context,
    suite: Annotated[
        str,
        Argument(
            metavar="SUITE",
            help="grid-forming, ride-through, firmware, faults, power-quality, all, a folder or a "
            "file.",
        ),
    ],
    tuning: Annotated[
        str, Option(metavar="NAME_OR_FILE", help="paper, grid-code or a file.")
    ] = "paper",
    standard: o.Standard = None,
    network: o.Network = None,
    plant: o.Plant = "full",
    controller: o.Controller = "firmware",
    only: o.Only = None,
    checks: Annotated[bool, Option("--checks", help="Show the checks that passed too.")] = False,
    copy: Annotated[
        Path | None, Option(metavar="DIR", help="Only copy the suite's files here.")
    ] = None,
    against: Annotated[
        Path | None,
        Option(metavar="DIR", help="Show what has changed since the validation in this folder."),
    ] = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    as_json: o.AsJson = False,
) -> None:
    """Run a test suite, and write its report, summary and JUnit file."""
    from hil.cli import terminal
    from hil.studies.suites.loading import author_of

    if copy and network:
        raise hil.InputError("--copy takes no --network. Give that when you run the copy.")
    if copy:
        # The default tuning declares so little that a third of the tests would be left out.
        source = context.get_parameter_source("tuning")
        declaring = "grid-code" if source and source.name == "DEFAULT" else tuning
        raise Exit(_copy(suite, declaring, standard, only or [], copy, overwrite))
    folder = out or o.fresh_folder(f"validate {Path(suite).stem}")
    with terminal.progress_bar("Validating") as progress:
        found = hil.validate(
            suite,
            tuning=tuning,
            standard=standard,
            network=network,
            plant=plant,
            controller=controller,
            only=only or (),
            out=folder,
            overwrite=overwrite,
            progress=progress,
            against=against,
        )
    if as_json:
        terminal.print_json(found.summary() | {"folder": str(folder)})
    else:
        _print(found, checks, author_of(suite))
        if found.changes:
            _print_changes(found.changes)
        terminal.say(f"Report: {folder / 'report.html'}")
    raise Exit(0 if found.passed and not (found.changes and found.changes.lost) else 1)


def _copy(
    suite: str, tuning: str, standard: str | None, only: list[str], folder: Path, overwrite: bool
) -> int:
    """Return the exit status, which is 1 if the copy lacks a test that fails."""
    from hil.cli import terminal
    from hil.scenarios.tuning import with_standard
    from hil.studies.suites.loading import copy_suite, declaration_of, is_waived

    tables = with_standard(tuning, standard)
    left_out, declared = copy_suite(suite, tables, folder, overwrite, only), declaration_of(tables)
    failing = [n for n, why in left_out.items() if why.kind and not is_waived(suite, n, declared)]
    if others := [name for name in left_out if name not in failing]:
        terminal.say(f"Left out, as they do not apply or are waived: {', '.join(others)}.")
    for name in failing:
        terminal.say(terminal.verdict("fail"), f"{name} has no file. {left_out[name]}")
    command = ["hil", "validate", str(folder), "--tuning", tuning]
    command += ["--standard", standard] if standard else []
    terminal.say(f"Copied. Change the files, and then run: {shlex.join(command)}")
    return 1 if failing else 0


def _print_terms(found: "hil.Validation") -> None:
    from hil.cli import terminal

    if found.site:
        terminal.say("At the site {file}. {note}".format(**found.site))
    if found.standard:
        terminal.say("Held to {name}. {note}".format(**found.standard).rstrip())
    for waiver in found.waivers:
        terminal.say(f"Waiver {waiver.pattern}: {waiver.reason}\n  {waiver.effect()}")
    if found.site or found.standard or found.waivers:
        terminal.say()


def _print(found: "hil.Validation", all_checks: bool, author: str) -> None:
    from hil.cli import terminal
    from hil.simulation.systems.reach import grouped_notes

    _print_terms(found)
    for name, result in found.tests.items():
        if result.failed or (all_checks and result.passed):
            title = name if result.name == name else f"{name}: {result.name}"
            terminal.say(terminal.verdict(result.verdict), title)
            beyond = [x.describe() for x in result.findings if x.kind != "check"]
            terminal.print_remarks(beyond, result.notes)
            shown = [c for c in result.checks if all_checks or c.verdict == "fail"]
            terminal.print_checks(shown, author)
            terminal.say()
    rows = [(terminal.verdict(r.verdict), name, _remark(r)) for name, r in found.tests.items()]
    terminal.print_table(("", "Test", ""), rows)
    if not all_checks:  # the notes of a test that failed stand above
        unshown = {name: r.notes if r.passed else [] for name, r in found.tests.items()}
        terminal.print_remarks([], grouped_notes(unshown))
    terminal.say(f"{found.tally()} This is evidence, not certification.")


def _remark(result: "hil.Result") -> str:
    if limits := result.hardware_limits:
        return f"Hardware limit: it needs {' and '.join(limit.setting for limit in limits)}"
    if result.failed and (remark := NOT_RUN.get(result.findings[0].kind)):
        return remark
    return result.name if result.passed or result.failed else result.notes[0]


def _print_changes(changes: "Changes") -> None:
    from hil.cli import terminal

    terminal.say(f"\nSince {changes.folder}:", *changes.differences)
    shrunk = [x for x in changes.margins if x.effect == "worse"]
    shown = [*changes.tests, *changes.checks[:CHECKS_SHOWN], *shrunk[:MARGINS_SHOWN]]
    if shown:
        rows = [(x.effect.replace("neutral", ""), x.change, x.test, x.text) for x in shown]
        terminal.print_table(("", "Change", "Test", ""), rows)
    if more := len(changes.tests) + len(changes.checks) + len(changes.margins) - len(shown):
        terminal.say(f"summary.json has these changes and {more} more.")
    terminal.say(changes.headline())
    if changes.lost:
        terminal.say("What was tested before and is not tested now counts as a failure.")
