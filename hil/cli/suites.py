"""hil validate."""

from pathlib import Path
from typing import Annotated

import oslex
from typer import Argument, Context, Exit, Option

import hil
from hil.cli import options as o


def validate(
    context: Context,
    suite: Annotated[
        str,
        Argument(
            metavar="SUITE",
            help="grid-forming, ride-through, firmware, faults, power-quality, microgrid, all, a "
            "folder or a file.",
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
    verbose: Annotated[
        bool, Option("--verbose", help="List every test, though that fills more than a screen.")
    ] = False,
    checks: Annotated[bool, Option("--checks", help="Show the checks that passed too.")] = False,
    copy: Annotated[
        Path | None, Option(metavar="DIR", help="Only copy the suite's files here.")
    ] = None,
    against: Annotated[
        Path | None,
        Option(metavar="DIR", help="Show what has changed since the validation in this folder."),
    ] = None,
    fail_on: Annotated[
        str,
        Option(metavar="any|worse", help="With worse, only what is new since --against fails."),
    ] = "any",
    sanitize: o.Sanitize = False,
    coverage: Annotated[
        bool, Option("--coverage", help="Show which lines and branches of your C no test reached.")
    ] = False,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    as_json: o.AsJson = False,
) -> None:
    """Run a test suite, and write its report, summary and JUnit file."""
    from hil.cli import terminal
    from hil.cli.suite_output import print_validation
    from hil.studies.suites.loading import author_of

    if copy and network:
        raise hil.InputError("--copy takes no --network. Give that when you run the copy.")
    if copy:
        # The default tuning declares so little that a third of the tests would be left out.
        source = context.get_parameter_source("tuning")
        declaring = "grid-code" if source and source.name == "DEFAULT" else tuning
        raise Exit(_copy(suite, declaring, standard, controller, only or [], copy, overwrite))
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
            fail_on=fail_on,
            sanitize=sanitize,
            coverage=coverage,
        )
    if as_json:
        terminal.print_json(found.summary() | {"folder": str(folder)})
    else:
        print_validation(found, author_of(suite), verbose, checks)
        lines = f", and {folder / 'coverage.html'}" if found.coverage else ""
        terminal.say(f"Report: {folder / 'report.html'}{lines}")
    raise Exit(0 if found.accepted else 1)


def _copy(
    suite: str,
    tuning: str,
    standard: str | None,
    controller: str,
    only: list[str],
    folder: Path,
    overwrite: bool,
) -> int:
    """Return the exit status, which is 1 if the copy lacks a test that fails."""
    from hil.cli import terminal
    from hil.scenarios.tuning import with_standard
    from hil.studies.suites.loading import copy_suite, declaration_of, is_waived
    from hil.studies.suites.product import product_of

    tables = with_standard(tuning, standard)
    left_out = copy_suite(suite, tables, folder, overwrite, only, product_of(controller))
    declared = declaration_of(tables)
    failing = [n for n, why in left_out.items() if why.kind and not is_waived(suite, n, declared)]
    if others := [name for name in left_out if name not in failing]:
        terminal.say(f"Left out, as they do not apply or are waived: {', '.join(others)}.")
    for name in failing:
        terminal.say(terminal.verdict("fail"), f"{name} has no file. {left_out[name]}")
    command = ["hil", "validate", str(folder), "--tuning", tuning]
    command += ["--standard", standard] if standard else []
    command += ["--controller", controller] if controller != "firmware" else []
    terminal.say(f"Copied. Change the files, and then run: {oslex.join(command)}")
    return 1 if failing else 0
