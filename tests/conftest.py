import os
import signal
import sys
import tempfile
from contextlib import nullcontext

import pytest
from hypothesis import settings

from tests.support import fork_server
from tests.support.browser import open_browser
from tests.support.tools import RECORDINGS

# Other people's files are no part of the project, so no run may depend on having them.
LEFT_OUT = [] if RECORDINGS.is_dir() else ["recordings/test_public_recordings.py"]
collect_ignore = [*LEFT_OUT, "installed"]  # `make test-wheels` runs those

# A background job ignores these, and would pass that on to the programs under test.
signal.signal(signal.SIGINT, signal.default_int_handler)
if sys.platform != "win32":
    signal.signal(signal.SIGHUP, signal.SIG_DFL)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_report_header():
    return [f"Left out, as HIL_RECORDINGS names no folder: {name}" for name in LEFT_OUT]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"No test may skip in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session", autouse=True)
def _forked_programs():
    with nullcontext() if sys.platform == "win32" else fork_server.forking():
        yield


@pytest.fixture
def fresh_interpreter(monkeypatch):
    """For a test of how a program starts, of its memory, or of which process is whose child."""
    monkeypatch.delenv(fork_server.ADDRESS, raising=False)


@pytest.fixture(scope="session")
def _chromium():
    with tempfile.TemporaryDirectory() as profile, open_browser(profile) as driver:
        yield driver


@pytest.fixture
def browser(_chromium):
    """A new tab. One Chromium serves all the tests, since it is slow to start."""
    blank, size = _chromium.current_window_handle, _chromium.get_window_size()
    _chromium.switch_to.new_window("tab")
    _chromium.get_log("browser")  # reading it empties it
    yield _chromium
    _chromium.set_window_size(**size)
    _chromium.close()
    _chromium.switch_to.window(blank)


@pytest.fixture
def unhurried(monkeypatch):
    """On a loaded machine a stall is no gap, and a slow poll is no slow line."""
    monkeypatch.setattr("hil.lab.procedures.judging.LONGEST_GAP_S", 100)
    monkeypatch.setattr("hil.lab.procedures.planning.LONGEST_POLL", 1e9)
    monkeypatch.setattr("hil.lab.source.player.LATEST_S", 100)
