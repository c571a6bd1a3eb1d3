"""Running a suite."""

import os
import tempfile
import threading
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hil.core import interrupts
from hil.core.errors import InputError
from hil.core.files.atomic import new_file
from hil.core.version import __version__
from hil.core.worker import usable_cores
from hil.core.worker_pool import WorkerPool
from hil.results.findings import Finding
from hil.results.folder import COVERAGE, SUMMARY, claimed, write_findings
from hil.results.hardware_limit import HardwareLimit
from hil.results.provenance import (
    Provenance,
    from_anywhere,
    options,
    provenance_of,
    standard_from_anywhere,
)
from hil.results.recorder import unfinished
from hil.results.result import Result
from hil.scenarios.scenario import Scenario
from hil.scenarios.tuning import load_tuning, with_standard
from hil.simulation.controllers.attached import ControllerLike, name_of
from hil.simulation.controllers.instruments import Instruments, in_use
from hil.simulation.controllers.needs import Unsuited
from hil.simulation.controllers.program import Program
from hil.simulation.systems.choice import build_system
from hil.studies.runs.isolation import check_instruments, execute_apart, users_programs
from hil.studies.runs.job import Job
from hil.studies.runs.session import Progress
from hil.studies.suites.blame import with_limits_named
from hil.studies.suites.changes import Changes, changes_since
from hil.studies.suites.coverage import Coverage, coverage_in, has_coverage_flag, require_gcovr
from hil.studies.suites.earlier import VALIDATION_FORMAT, read_earlier
from hil.studies.suites.grouping import FailureGroup, grouped
from hil.studies.suites.hardware_limits import lifted
from hil.studies.suites.junit import junit_xml
from hil.studies.suites.loading import (
    author_of,
    declaration_of,
    is_bundled,
    known_names,
    load_tests,
    plant_for,
    prefix_of,
    suite_name,
    unsuited,
)
from hil.studies.suites.not_run import NotAtTheSite, NotRun
from hil.studies.suites.product import product_of, program_of
from hil.studies.suites.site import with_site_hardware
from hil.studies.suites.tested import tested
from hil.studies.suites.waivers import Waiver, with_waivers

JUNIT = "junit.xml"


@dataclass(frozen=True)
class Validation:
    """The result of each test, by its name. It is evidence, not certification.

    It has `changes` only if it was compared with an earlier validation.
    """

    suite: str
    """The suite's name or path."""
    tuning: str
    """The tuning's name or path."""
    controller: str
    """The controller's name or path."""
    tests: dict[str, Result]
    """The result of each test, by its name."""
    provenance: Provenance | None = None
    """When, by which version and from which files it was made."""
    changes: Changes | None = None
    """The verdicts and margins that have changed since the earlier validation."""
    standard: dict[str, str] = field(default_factory=dict)
    """The `name` of the standard that the tuning was held to, and the `note` on its figures."""
    waivers: list[Waiver] = field(default_factory=list)
    """Each of the tuning's waivers, with the tests that it has waived."""
    site: dict[str, Any] = field(default_factory=dict)
    """With a network, its `file`, the inverter's `bus`, the `scr` there, and a `note` on it."""
    fail_on: str = "any"
    """"any" or "worse": which failures keep it from being `accepted`."""
    sanitized: bool = False
    """Whether your code ran under the sanitizers."""
    coverage: Coverage | None = None
    """The lines and branches of your code that the tests reached, if that was asked for."""
    tested: dict[str, Any] = field(default_factory=dict)
    """The `values` of the keys that all tests share, and the others of each of your own `tests`."""

    @property
    def passed(self) -> bool:
        """Whether some test passed, and none failed that is not waived."""
        results = self.tests.values()
        return any(x.passed for x in results) and not any(x.failed for x in results)

    @property
    def accepted(self) -> bool:
        """Whether the command's exit status is 0. It never is if a test is no longer run."""
        if self.changes and self.fail_on == "worse":
            applied = any(x.verdict != "not applicable" for x in self.tests.values())
            return applied and not self.changes.regressions
        return self.passed and not (self.changes and self.changes.lost)

    @property
    def causes(self) -> list[FailureGroup]:
        """The tests that failed, [grouped by cause](reports.md#a-suite)."""
        return grouped(self.tests)

    @property
    def adapted(self) -> dict[str, list[str]]:
        """The tests that were [adapted](suites.md#your-own-product) to the product, and how."""
        how = {name: list(x.scenario._origin.adapted) for name, x in self.tests.items()}
        return {name: sentences for name, sentences in how.items() if sentences}

    def gate(self) -> str:
        """Return a sentence on whether anything is worse than in the earlier validation."""
        worse = {x.test for x in self.changes.regressions} if self.changes else set()
        known = sum(x.failed and name not in worse for name, x in self.tests.items())
        return f"Tests that are worse than before: {len(worse)}. Known failures: {known}."

    def tally(self) -> str:
        """Return a sentence that counts the verdicts."""
        passed = sum(result.passed for result in self.tests.values())
        applied = passed + sum(result.failed for result in self.tests.values())
        waived = sum(result.verdict == "waived" for result in self.tests.values())
        others, applied = len(self.tests) - applied - waived, applied + waived
        if not applied:
            return "No test applies to this tuning and controller, so nothing has passed."
        more = f", and {others} more {'does' if others == 1 else 'do'} not apply" if others else ""
        limited = sum(bool(result.hardware_limits) for result in self.tests.values())
        why = f" {limited} failed only by a limit of the hardware." if limited else ""
        why += f" {waived} failed and {'is' if waived == 1 else 'are'} waived." if waived else ""
        if count := len(self.adapted):
            why += f" {count} {'was' if count == 1 else 'were'} adapted to the product."
        return f"{passed} of {applied} tests passed{more}.{why}"

    def summary(self) -> dict[str, Any]:
        """Return the content of `summary.json`."""
        return {
            "format": VALIDATION_FORMAT,
            "version": __version__,
            "suite": self.suite,
            "tuning": self.tuning,
            "controller": self.controller,
            "verdict": "pass" if self.passed else "fail",
            "fail_on": self.fail_on,
            "sanitized": self.sanitized,
            "accepted": self.accepted,
            "causes": [group.summary() for group in self.causes],
            "adapted": self.adapted,
            "standard": self.standard,
            "tested": self.tested,
            **({"site": self.site} if self.site else {}),
            "waivers": [waiver.summary() for waiver in self.waivers],
            "provenance": self.provenance and self.provenance.summary(),
            **({"changes": self.changes.summary()} if self.changes else {}),
            **({"coverage": self.coverage.summary()} if self.coverage else {}),
            "tests": [
                r.summary() | {"name": name, "title": r.name} for name, r in self.tests.items()
            ],
        }


def validate(
    suite: str | os.PathLike[str],
    *,
    tuning: str | os.PathLike[str] = "paper",
    plant: str = "full",
    controller: ControllerLike = "firmware",
    only: Iterable[str] = (),
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    hang_s: float = 10.0,
    against: str | os.PathLike[str] | None = None,
    standard: str | os.PathLike[str] | None = None,
    network: str | os.PathLike[str] | None = None,
    fail_on: str = "any",
    sanitize: bool = False,
    coverage: bool = False,
) -> Validation:
    """Run a bundled suite such as "faults", or "all", a folder of scenarios, or one file.

    `out` gets `summary.json`, `report.html` and `junit.xml`. `against` is the folder of an
    earlier validation, to find which verdicts and margins have changed since.

    Args:
        suite: The name of a bundled suite, "all", a folder of scenarios, or one file.
        tuning: The name of a bundled tuning, or a tuning file. Its keys replace the scenario's.
        plant: The plant: "full", "switched", "reduced", "reduced-inductive" or "reduced-resistive".
        controller: "firmware", "continuous", "arm", the URL of a link, or your own controller.
        only: Patterns such as "*/island-*". Only the suite's tests whose names match are run.
        out: The folder to write the results to. Without one, nothing is written.
        overwrite: Whether to replace what the bench wrote there before.
        progress: A function that is called regularly with the share of work done, from 0 to 1.
        hang_s: A controller from a file fails the run if one call of it takes longer than this.
        against: The folder of an earlier validation, to list what has changed since.
        standard: The name or the file of a standard, in place of the tuning's.
        network: The file of a [site](validate.md#at-your-site), at which the tests are run.
        fail_on: With "worse", the failures that `against` had too leave it `accepted`.
        sanitize: Whether to run your C or C++ under the [sanitizers](debugging.md#sanitizers).
        coverage: Whether to [count](debugging.md#coverage) which of its lines the tests reach.
    """
    only = list(only)
    _check_fail_on(fail_on, against, out)
    coverage = coverage or has_coverage_flag(controller)
    written = [JUNIT, *COVERAGE * coverage]
    replacing = out is not None and overwrite and Path(out).is_dir()
    with ExitStack() as held:
        try:
            earlier = None if against is None else read_earlier(Path(against))
        finally:
            if replacing:  # whatever stops the command now, no old verdict stays
                held.enter_context(claimed(out, overwrite, also=written))
        if coverage:
            require_gcovr()
        counts = Path(held.enter_context(tempfile.TemporaryDirectory())) if coverage else None
        instruments = Instruments(sanitize=sanitize, coverage=coverage, folder=counts)
        held.enter_context(instruments.applied())
        tables = load_tuning(with_site_hardware(with_standard(tuning, standard), network) or tuning)
        declared, rate_hz = declaration_of(tables, network), _own_rate_hz(controller, tables)
        product = product_of(controller)
        found = load_tests(suite, tables, only, rate_hz, network, product)
        scenarios = _to_run(found)
        programs: list[Program] = []
        for name, scenario in list(scenarios.items()):
            try:
                system = build_system(scenario, plant_for(scenario, plant), controller)
                programs += users_programs(system)
            except Unsuited as lacking:
                found[name] = unsuited(suite, name, declared, lacking)
                del scenarios[name]
        check_instruments(instruments, programs)
        if not replacing:
            held.enter_context(claimed(out, overwrite, also=written))

        chosen = options(
            tuning=from_anywhere(tuning),
            standard=standard_from_anywhere(standard),
            network=network and Path(network).absolute(),
            plant=plant,
            controller=from_anywhere(controller),
            only=only,
            against=against and Path(against).absolute(),
            fail_on=None if fail_on == "any" else fail_on,
            sanitize=sanitize,
            coverage=coverage,
        )
        read = [declared.site.scenario if declared.site else declared.inverter, *scenarios.values()]
        made = provenance_of(read, controller, ["validate", suite_name(suite), *chosen])
        results = _run_all(scenarios, plant, controller, progress, hang_s)
        files = {file for program in programs for file in program.code.digests}
        reached = coverage_in(counts, files) if counts else None  # before any test is run again

        def rerun(names: list[str], limits: list[HardwareLimit]) -> dict[str, Result]:
            tests = load_tests(suite, lifted(tables, limits), names, rate_hz, network, product)
            return _run_all(_to_run(tests), plant, controller, None, hang_s)

        if is_bundled(suite) and "://" not in name_of(controller):  # a board's hardware is its own
            results = with_limits_named(results, declared.inverter, rerun)
        tests = {
            name: _not_run(name, x, declared.inverter, plant, controller, results.get(name))
            if isinstance(x, NotRun)
            else results[name]
            for name, x in found.items()
        }
        given, names = tables.get("waivers", {}), known_names(suite, declared)
        tests, waivers = with_waivers(tests, prefix_of(suite), given, names)
        inverter = declared.inverter if is_bundled(suite) else None
        held_to = declared.standard.model_dump(include={"name", "note"}) if inverter else {}
        validation = Validation(
            str(suite),
            str(tuning),
            name_of(controller),
            tests,
            made,
            standard=held_to,
            waivers=waivers,
            site=declared.site.summary() if declared.site else {},
            fail_on=fail_on,
            sanitized=sanitize,
            coverage=reached,
            tested=tested(inverter, scenarios, program_of(controller), only),
        )
        if earlier:
            changes = changes_since(earlier, tests, validation.summary(), only)
            validation = replace(validation, changes=changes)
        if out is not None:
            from hil.pages.suite_report import suite_report

            summary = validation.summary()
            beside = {JUNIT: junit_xml(summary), **(reached.reports if reached else {})}
            for name, content in beside.items():
                with new_file(Path(out, name), overwrite=True) as scratch:
                    scratch.write_bytes(content)
            write_findings(Path(out), summary, suite_report(tests, summary, author_of(suite)))
    return validation


def _check_fail_on(
    fail_on: str, against: str | os.PathLike[str] | None, out: str | os.PathLike[str] | None
) -> None:
    if fail_on not in ("any", "worse"):
        raise InputError(f"--fail-on {fail_on} is not known. Give any or worse.")
    if fail_on == "any":
        return
    if against is None:
        raise InputError("--fail-on worse needs --against, with the folder of an earlier run.")
    if out is not None and Path(against).resolve() in (x := Path(out).resolve(), x / SUMMARY):
        raise InputError(
            "--fail-on worse cannot write to the folder of --against: a new failure would count as "
            "known at the next try. Give --out another folder."
        )


def _own_rate_hz(controller: ControllerLike, tuning: dict[str, Any]) -> float:
    """Return the sample rate that a user's controller declares, or 0."""
    from hil.simulation.controllers.fitting import rate_of

    program, stated_hz = program_of(controller), tuning.get("controller", {}).get("sample_rate_hz")
    return rate_of(program, stated_hz or 0.0) if program else 0.0


def _to_run(tests: dict[str, Scenario | NotRun]) -> dict[str, Scenario]:
    given = {name: x.instead if isinstance(x, NotAtTheSite) else x for name, x in tests.items()}
    return {name: x for name, x in given.items() if isinstance(x, Scenario)}


def _not_run(
    name: str,
    why: NotRun,
    inverter: Scenario,
    plant: str,
    controller: ControllerLike,
    on_the_bench: Result | None,
) -> Result:
    """A test that cannot be judged at a site has a result `on_the_bench`, which is never a pass."""
    note = str(why)
    if on_the_bench:
        where = "There" if on_the_bench.scenario.has_site else "On the bare bench"
        note += f" {where} it {'passed' if on_the_bench.passed else 'failed'}."
        if not on_the_bench.passed:
            return on_the_bench.model_copy(update={"notes": [note, *on_the_bench.notes]})
    pending = unfinished(inverter.changed(name=name), plant, name_of(controller), None)
    if why.kind:
        return pending.model_copy(update={"findings": [Finding(kind=why.kind, detail=str(why))]})
    changes = {"verdict": "not applicable", "findings": [], "notes": [note]}
    return pending.model_copy(update=changes)


def _run_all(
    scenarios: dict[str, Scenario],
    plant: str,
    controller: ControllerLike,
    progress: Progress | None,
    hang_s: float,
) -> dict[str, Result]:
    shares, cancelled = dict.fromkeys(scenarios, 0.0), threading.Event()
    instruments = in_use()

    def test(name: str) -> Result:
        def note(share: float) -> None:
            if cancelled.is_set():
                raise KeyboardInterrupt
            shares[name] = share
            if progress:
                progress(sum(shares.values()) / len(shares))

        scenario = scenarios[name]
        job = Job(
            scenario,
            plant_for(scenario, plant),
            controller,
            realtime=None,
            overwrite=False,
            instruments=instruments,
        )
        if job.has_users_code:
            return execute_apart(job, job.session(None), hang_s, note, pool=workers)
        return job.session(None).execute(progress=note)

    # The loop lets go of the interpreter, so threads use every core. A link has but one far end.
    shared = isinstance(controller, type) or "://" in name_of(controller)
    longest_first = sorted(scenarios, key=lambda name: -scenarios[name].duration_s)
    with (
        interrupts.deferred(),
        WorkerPool() as workers,
        ThreadPoolExecutor(1 if shared else usable_cores()) as threads,
    ):
        try:
            running = {name: threads.submit(test, name) for name in longest_first}
            return {name: interrupts.result_of(future) for name, future in running.items()}
        except BaseException:
            cancelled.set()
            threads.shutdown(cancel_futures=True)
            raise
