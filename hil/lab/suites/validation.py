"""Running those tests of a suite that a lab can judge."""

import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from controller.codes import Mode, causes_of
from hil.core import interrupts
from hil.core.errors import InputError
from hil.core.files.atomic import new_file
from hil.core.files.ownership import is_ours
from hil.core.files.tables import read_toml, validated
from hil.lab.client.device import Device
from hil.lab.client.guard import Guard, reserved_for
from hil.lab.failure import Harmful, Unfit
from hil.lab.procedures import planning
from hil.lab.procedures.captured import Awaited
from hil.lab.procedures.lab import Lab
from hil.lab.procedures.preparing import Prepared, prepare
from hil.lab.procedures.procedure import carry_out
from hil.lab.procedures.stop_watch import StopWatch
from hil.lab.source.simulator import GridSimulator
from hil.lab.suites.fitting import for_the_lab
from hil.results.folder import SUMMARY, check_folder, claimed, write_findings
from hil.results.provenance import from_anywhere, options, provenance_of, standard_from_anywhere
from hil.results.result import Result
from hil.scenarios.scenario import Scenario
from hil.scenarios.source import Capture
from hil.scenarios.tuning import load_tuning, tuning_notes, with_standard
from hil.simulation.controllers.attached import ControllerLike
from hil.simulation.controllers.needs import Unsuited
from hil.studies.runs.runner import run
from hil.studies.suites import loading
from hil.studies.suites.junit import junit_xml
from hil.studies.suites.not_run import CannotRun, NotApplicable, NotRun
from hil.studies.suites.product import product_of
from hil.studies.suites.tested import tested
from hil.studies.suites.validation import JUNIT, Validation, _not_run, _own_rate_hz
from hil.studies.suites.waivers import with_waivers

TESTS, CHANNELS = "tests", "capture.toml"
GRID_TRIPS = {"ac_over_voltage", "ac_under_voltage", "over_frequency", "under_frequency"}
FITS = "It can be judged, and this was a dry run."
NO_LINE = (
    "The tests depend on the grid's strength, so the limits must state the line between the source "
    "and the prototype, as in line = { r_ohm = 0.1, l_h = 50e-6 }. Nothing was energised."
)
PathLike = str | os.PathLike[str]


class NotInTheLab(NotApplicable):
    def __init__(self, why: str) -> None:
        super().__init__(f"It cannot be judged in this lab: {why}.")


class Fit(NamedTuple):
    """A test that the lab can run, with `notes` on how it was changed for that."""

    prepared: Prepared
    notes: list[str]


def validate_on_device(
    suite: PathLike,
    device: Device,
    source: GridSimulator,
    *,
    tuning: PathLike = "paper",
    standard: PathLike | None = None,
    controller: ControllerLike = "firmware",
    only: Iterable[str] = (),
    dry_run: bool = False,
    captures: PathLike | None = None,
    rate_hz: float = 10.0,
    settle_s: float = 2.0,
    watchdog_s: float = 3.0,
    allow_restart: bool = False,
    capture_wait_s: float = 300.0,
    reuse_captures: bool = False,
    out: PathLike | None = None,
    overwrite: bool = False,
    say: Callable[[str], None] = print,
) -> Validation:
    """Run each test of a suite that the source and the polling can judge, as a procedure.

    The others are "not applicable", with the reason. Whatever fails a test ends the suite, unless
    it is a check or a trip on the grid's voltage or frequency.

    Args:
        suite: The name of a bundled suite, "all", a folder of scenarios, or one file.
        device: The prototype to talk to.
        source: The grid simulator that feeds it. Its limits must state the lab's `line`.
        tuning: What the prototype is and promises: a bundled tuning, or a tuning file.
        standard: The name or the file of a standard, in place of the tuning's.
        controller: The model of the prototype: "firmware", or your own controller.
        only: Patterns such as "trip-*". Only the suite's tests whose names match are run.
        dry_run: Whether only to find which tests can be judged, and energise nothing.
        captures: The folder in which a recorder's capture of a test will come, under its name.
        rate_hz: How often the device is polled.
        settle_s: How long to wait after each start, before time 0.
        watchdog_s: The device's own time-out, after which it stops if the bench falls silent.
        allow_restart: Whether to start the device after a planned stop, even if it would not show
            that another client has stopped it meanwhile.
        capture_wait_s: How long to wait for a test's capture, afterwards.
        reuse_captures: Whether to take a capture that was there before its test.
        out: The folder to write the results to. Without one, nothing is written.
        overwrite: Whether to replace what the bench wrote there before.
        say: A function that is called with each message for the user.
    """
    lab = Lab(
        device,
        source,
        controller,
        rate_hz,
        settle_s,
        watchdog_s,
        allow_restart,
        capture_wait_s,
        reuse_captures,
        say,
    )
    only, folder = list(only), None if out is None else Path(out)
    with ExitStack() as held:
        if replacing := bool(folder and overwrite and folder.is_dir()):
            _claim(held, folder, overwrite)  # whatever stops the command now, no old verdict stays
        if source._limits.line is None:
            raise InputError(NO_LINE)
        tables = load_tuning(with_standard(tuning, standard) or tuning)
        declared, awaited = loading.declaration_of(tables), _awaiting(captures)
        planning.refuse_other_ratings(declared.inverter.changed(name=str(tuning)[-200:]), device)
        own_hz, product = _own_rate_hz(controller, tables), product_of(controller)
        found = loading.load_tests(suite, tables, only, own_hz, product=product)
        held.enter_context(reserved_for(Guard(device, watchdog_s)))
        stops, inverter = (
            StopWatch(device),
            declared.inverter if loading.is_bundled(suite) else None,
        )
        tests = {
            name: x if isinstance(x, NotRun) else _fit(x, inverter, lab, bool(captures))
            for name, x in found.items()
        }
        fits = {name: x for name, x in tests.items() if isinstance(x, Fit)}
        if len(fits) > 1 and not (allow_restart or dry_run or device.profile.stop_count):
            raise InputError(f"Each test starts the device again. {planning.BLIND}")
        if not replacing:
            _claim(held, folder, overwrite)
        chosen = options(
            tuning=from_anywhere(tuning),
            standard=standard_from_anywhere(standard),
            only=only,
            captures=captures and Path(captures).absolute(),
        )
        made = provenance_of(
            [declared.inverter, *(x.prepared.scenario for x in fits.values())],
            None,
            ["lab", "validate", loading.suite_name(suite), *lab.words, *chosen],
            device={"name": device.name, **device.profile.identity, "url": device.url},
            files=[*source._files, *filter(None, [device._map])],
        )
        total_s = sum(x.prepared.scenario.duration_s + settle_s for x in fits.values())
        say(f"The lab can judge {len(fits)} of {len(tests)} tests. They take over {total_s:.0f} s.")
        results: dict[str, Result] = {}

        def validation() -> Validation:
            unrun = NotApplicable(FITS) if dry_run else CannotRun("The suite ended before it.")
            verdicts = {
                name: results.get(name)
                or _not_run(
                    name,
                    x if isinstance(x, NotRun) else unrun,
                    declared.inverter,
                    "device",
                    device.url,
                    None,
                )
                for name, x in tests.items()
            }
            names = loading.known_names(suite, declared)
            verdicts, waivers = with_waivers(
                verdicts, loading.prefix_of(suite), tables.get("waivers", {}), names
            )
            # A waiver is for what a test has found, and not for what has ended the suite.
            verdicts |= {name: x for name, x in results.items() if not _may_go_on(x)}
            held_to = declared.standard.model_dump(include={"name", "note"}) if inverter else {}
            scenarios = {name: x.prepared.scenario for name, x in fits.items()}
            return Validation(
                str(suite),
                str(tuning),
                device.url,
                verdicts,
                made,
                standard=held_to,
                waivers=waivers,
                tested=tested(inverter, scenarios, None, only),
            )

        try:
            _run_in_turn({} if dry_run else fits, lab, stops, awaited, folder, results)
        except BaseException as error:
            if folder:
                error.add_note(f"The suite so far is in {folder}.")
                _write_beside(error, validation(), folder, loading.author_of(suite))
            raise
        if folder:
            _write(validation(), folder, loading.author_of(suite))
        return validation()


def _claim(held: ExitStack, folder: Path | None, overwrite: bool) -> None:
    for own in folder.glob(f"{TESTS}/*/") if folder else ():  # a refusal then changes nothing
        check_folder(own, overwrite)
    held.enter_context(claimed(folder, overwrite, also=[JUNIT]))
    for earlier in folder.glob(f"{TESTS}/*/{SUMMARY}") if folder and overwrite else ():
        if is_ours(earlier):
            with claimed(earlier.parent, overwrite):
                pass


def _awaiting(captures: PathLike | None) -> Callable[[str], list[Awaited]]:
    """Return a function that begins to wait for the capture of a test, by its file's name."""
    if captures is None:
        return lambda name: []
    folder = Path(captures).absolute()
    if not folder.is_dir():
        raise InputError(f"--captures {captures} is no folder. Make it, for the recorder.")
    keys: dict[str, Any] = read_toml(folder / CHANNELS) if (folder / CHANNELS).exists() else {}
    capture = validated(Capture, keys | {"file": str(folder)}, str(folder / CHANNELS))
    return lambda name: [Awaited(capture.model_copy(update={"file": str(folder / name)}), True)]


def _fit(test: Scenario, inverter: Scenario | None, lab: Lab, captured: bool) -> Fit | NotRun:
    assert lab.source and lab.source._limits.line
    lab.heed_a_stop()
    line, signals = lab.source._limits.line, list(lab.device.profile.signals)
    try:
        fitted, notes = for_the_lab(test, inverter, line, signals, lab.rate_hz)
        prepared = prepare(fitted, lab, captured or bool(test.captures), in_a_suite=True)
        if not prepared.model.passed and _passes_as_written(test, lab):
            reason = prepared.model.reasons[0].rstrip(".")
            raise Unfit(f"on the lab's line even the model fails it. {reason}")
        return Fit(prepared, [*tuning_notes(test), *notes])
    except Harmful as harm:
        if _passes_as_written(test, lab):
            return NotInTheLab(f"on the lab's line {harm.why}")
        return CannotRun(f"It was not energised, since {harm.why}.")
    except (Unfit, Unsuited) as lack:
        return NotInTheLab(lack.why.rstrip("."))


def _passes_as_written(test: Scenario, lab: Lab) -> bool:
    return run(test.changed(captures=[]), controller=lab.controller).passed


def _run_in_turn(
    fits: dict[str, Fit],
    lab: Lab,
    stops: StopWatch,
    awaiting: Callable[[str], list[Awaited]],
    folder: Path | None,
    results: dict[str, Result],
) -> None:
    """One watch for stops lasts throughout, so that a stop between two tests is kept too."""
    for n, (name, (prepared, notes)) in enumerate(fits.items()):
        lab.say(f"{n + 1} of {len(fits)}: {name}")
        stem, plan = name.replace("/", "-"), prepared.plan
        watched = [x._replace(must_see_stops=x.request == "start") for x in plan.opening]
        opening = watched if n and not lab.allow_restart else plan.opening
        prepared = replace(prepared, plan=plan._replace(opening=opening, notes=notes + plan.notes))
        awaited = [Awaited(x) for x in prepared.scenario.captures]
        awaited = awaited or (awaiting(stem) if prepared.fast else [])
        guard, own = Guard(lab.device, lab.watchdog_s), folder and folder / TESTS / stem

        def keep(result: Result, name: str = name) -> None:
            results[name] = result

        result = carry_out(prepared, lab, guard, stops, awaited, own, True, keep)
        if not _may_go_on(result):
            return
        if lab.device.state() == Mode.TRIPPED:
            if [x.state for x in result.transitions[-1:]] != [
                "tripped"
            ] or "reset" not in lab.device.profile.commands:
                return
            lab.device.reset()


def _may_go_on(result: Result) -> bool:
    """Whether nothing has happened that someone should look at before the next start."""
    trips = [x for x in result.findings if x.kind == "trip"]
    harmless = {"check", *(("trip", "ended_early") if trips else ())}
    causes = [causes_of(int(x.value or 0), {}) if x.causes is None else x.causes for x in trips]
    of_the_grid = all(x and GRID_TRIPS.issuperset(x) for x in causes)
    return of_the_grid and all(x.kind in harmless for x in result.findings)


def _write(validation: Validation, folder: Path, author: str) -> None:
    from hil.pages.suite_report import suite_report

    summary = validation.summary()
    with interrupts.deferred():
        with new_file(folder / JUNIT, overwrite=True) as scratch:
            scratch.write_bytes(junit_xml(summary))
        write_findings(folder, summary, suite_report(validation.tests, summary, author))


def _write_beside(error: BaseException, validation: Validation, folder: Path, author: str) -> None:
    """The error may carry an alarm, so nothing that goes wrong here may take its place."""
    try:
        _write(validation, folder, author)
    except BaseException as another:
        error.add_note(f"Its report could not be written: {another!r}")
