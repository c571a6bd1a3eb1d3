"""The `bench` fixture: one test, unchanged, on any plant, any controller, or a lab device."""

import os
import re
import shutil
import tempfile
from collections.abc import Generator
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    import hil
    from hil.lab.client.notices import Listener

__all__ = ["Bench"]

FOLDERS = pytest.StashKey[list[Path]]()
STOPS: pytest.StashKey["Listener"] = pytest.StashKey()
ALARMS = pytest.StashKey[list[str]]()
NOTE = "hil_note"
# After these, the next test must not start the prototype: someone may have meant it to stay off.
ENDING_THE_SESSION = ("outside_stop", "other_writer", "uncommanded", "source_failed")
OPTIONS = {
    "plant": ("full", "The plant."),
    "controller": ("firmware", "The controller: a name, a URL or a file. Or a prototype's model."),
    "tuning": (None, "A tuning's name or file."),
    "standard": (None, "A standard's name or file, in place of the tuning's."),
    "network": (None, "The file of a site, at which each run takes place."),
    "device": (None, "The Modbus URL of a prototype, to run on that instead."),
    "map": (None, "The prototype's register map, if it is not SunSpec."),
    "source": (None, "The VISA resource of the grid simulator that feeds the prototype."),
    "instrument": (None, "The grid simulator's dialect: a name or a file."),
    "limits": (None, "The file of the grid simulator's limits and safe state."),
    "out": ("runs", "Where a failed test leaves its runs."),
}


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("hil", "dvoc-hil")
    for name, (default, text) in OPTIONS.items():
        group.addoption(f"--hil-{name}", default=default, help=text)
    group.addoption("--hil-realtime", action="store_true", help="Pace each run by the clock.")
    group.addoption("--hil-max-missed", type=int, help="Fail past so many missed deadlines.")
    group.addoption("--hil-max-late-s", type=float, help="Fail if a step is later than this.")
    group.addoption(
        "--hil-rate-hz", type=float, default=10.0, help="How often a prototype is polled."
    )
    group.addoption(
        "--hil-allow-restart",
        action="store_true",
        help="Start a prototype after a planned stop, even if another's stop would not show.",
    )


def pytest_collection_finish(session: pytest.Session) -> None:
    """Listen for `hil lab stop` between the tests, too."""
    options = session.config.option
    of_the_source = [options.hil_source, options.hil_instrument, options.hil_limits]
    if any(of_the_source) and not all([*of_the_source, options.hil_device]):
        raise pytest.UsageError(
            "A grid simulator needs --hil-source, --hil-instrument, --hil-limits and --hil-device."
        )
    if url := options.hil_device:
        from hil.core.errors import InputError
        from hil.lab.client.notices import Listener, places

        try:
            listener = session.stash[STOPS] = Listener(places(url), "session")
        except InputError as error:
            raise pytest.UsageError(str(error)) from None
        except OSError:
            raise pytest.UsageError(
                f"Another pytest process on this computer is testing {url}. End that first."
            ) from None
        session.config.add_cleanup(listener.close)


class Bench:
    """Runs scenarios on whatever the command line has chosen."""

    def __init__(self, item: pytest.Item) -> None:
        """Take the options from pytest's command line.

        Args:
            item: The running test.
        """
        self._item, self._options = item, item.config.option

    def run(self, scenario: Any = None, *, must_pass: bool = True, **keys: Any) -> "hil.Result":
        """Run a scenario or a scenario file, changed by `keys`; or a scenario of `keys` alone.

        A failed verdict fails the test, unless `must_pass` is false.

        Args:
            scenario: A `Scenario`, or the path of a scenario file.
            must_pass: Whether a failed verdict fails the test.
            keys: [Keys](keys.md) of a scenario, in their own units.
        """
        __tracebackhide__ = True
        import hil
        from hil.core.files.tables import validated
        from hil.scenarios.loading import as_scenario
        from hil.scenarios.tuning import tuned, with_standard

        options = self._options
        if scenario is None:
            given = validated(hil.Scenario, {"name": self._item.name[:200]} | keys, self._item.name)
        else:
            given = as_scenario(scenario).changed(**keys)
        tuning = with_standard(options.hil_tuning, options.hil_standard)
        if options.hil_network:
            given = self._at_the_site(given, tuning)
        elif tuning:
            given = tuned(given, tuning)

        Path(options.hil_out).mkdir(parents=True, exist_ok=True)
        stem = re.sub(r"\W+", "-", self._item.name, flags=re.ASCII)[:60]
        out = Path(tempfile.mkdtemp(prefix=f"{stem}-", dir=options.hil_out))
        self._item.stash.setdefault(FOLDERS, []).append(out)
        if options.hil_device:
            result = self._run_on_device(given, out)
        else:
            budget = {"max_missed": options.hil_max_missed, "max_late_s": options.hil_max_late_s}
            pacing = validated(hil.Realtime, budget, "--hil-realtime")
            if pacing.has_budget and not options.hil_realtime:
                raise hil.InputError("A budget of deadlines needs --hil-realtime. Add that.")
            result = hil.run(
                given,
                plant=options.hil_plant,
                controller=options.hil_controller,
                realtime=options.hil_realtime and pacing,
                out=out,
            )

        identity = {
            "plant": result.plant,
            "controller": result.controller,
            "version": result.version,
        }
        self._item.user_properties += [(f"hil_{key}", value) for key, value in identity.items()]
        self._item.user_properties += [(NOTE, note) for note in result.notes]
        if must_pass and not result.passed:
            pytest.fail(" ".join(result.reasons))
        return result

    def _at_the_site(self, scenario: "hil.Scenario", tuning: Any) -> "hil.Scenario":
        """A run that cannot be judged there skips its test."""
        from hil.core.errors import InputError
        from hil.studies.suites.loading import at_a_site
        from hil.studies.suites.not_run import NotAtTheSite

        if self._options.hil_device:
            raise InputError("A prototype is at its own site. Leave out --hil-network.")
        try:
            return at_a_site(scenario, tuning, self._options.hil_network)
        except NotAtTheSite as why:
            pytest.skip(str(why))

    def _run_on_device(self, scenario: "hil.Scenario", out: Path) -> "hil.Result":
        __tracebackhide__ = True
        import hil
        from hil.core.errors import doubts_in
        from hil.lab.client.device import STOPPED_HERE

        options, session = self._options, self._item.session
        if any(sender.process != os.getpid() for sender in session.stash[STOPS].stops()):
            session.shouldfail = session.shouldfail or STOPPED_HERE
        if session.shouldfail:
            pytest.fail(f"The prototype is not started again. {session.shouldfail}")
        result, source = None, None
        if options.hil_source:
            source = hil.GridSimulator(
                options.hil_source, instrument=options.hil_instrument, limits=options.hil_limits
            )
        try:
            with (
                source or nullcontext(),
                hil.Device(options.hil_device, map=options.hil_map) as device,
            ):
                result = hil.run_on_device(
                    scenario,
                    device,
                    source=source,
                    controller=options.hil_controller,
                    rate_hz=options.hil_rate_hz,
                    allow_restart=options.hil_allow_restart,
                    out=out,
                )
        except BaseException as error:
            result = error.result if isinstance(error, hil.LinkError) else None
            for doubt in doubts_in(error):
                session.config.stash.setdefault(ALARMS, []).append(doubt.alarm)
                session.shouldfail = session.shouldfail or str(doubt)
            raise
        finally:
            for finding in result.findings if result else ():
                if finding.kind in ENDING_THE_SESSION:
                    session.shouldfail = session.shouldfail or finding.describe()
        return result


@pytest.fixture
def bench(request: pytest.FixtureRequest) -> Bench:
    """`bench.run(scenario)` runs it where the --hil options say."""
    return Bench(request.node)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item,
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    folders = item.stash.get(FOLDERS, [])
    if report.failed:
        pages = [str(page) for folder in folders for page in folder.glob("report.html")]
        if pages:
            report.sections.append(("dvoc-hil reports", "\n".join(pages)))
        folders.clear()
    elif report.when == "teardown":
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)
    return report


def pytest_terminal_summary(terminalreporter: Any) -> None:
    """A test that passes leaves no report, so the notes of its runs are shown here."""
    notes = {
        report.nodeid: [text for name, text in report.user_properties if name == NOTE]
        for outcome in ("passed", "failed")
        for report in terminalreporter.stats.get(outcome, [])
        if hasattr(report, "user_properties")
    }
    if any(notes.values()):
        from hil.simulation.systems.reach import grouped_notes

        terminalreporter.section("dvoc-hil notes")
        for line in grouped_notes(notes):
            terminalreporter.line(line)
    for alarm in terminalreporter.config.stash.get(ALARMS, []):
        terminalreporter.line(f"!!! {alarm} !!!", red=True, bold=True)


def pytest_sessionfinish(session: pytest.Session) -> None:
    """A test that expects an error must not turn an alarm into a green session."""
    if session.config.stash.get(ALARMS, []) and session.exitstatus == pytest.ExitCode.OK:
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
