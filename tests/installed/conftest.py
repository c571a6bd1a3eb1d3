"""The bench from end to end, on any system. These tests need nothing but pytest and FMPy."""

import json
import shutil
import sys
from pathlib import Path

import pytest

from tests.support.tools import ROOT

collect_ignore = [] if sys.platform == "win32" else ["test_windows.py"]
ERROR_TIMEOUT = 1460


def absolute(text):
    return Path(text).absolute()  # each test has another current folder


def nearly(value):
    return pytest.approx(value, rel=1e-3, abs=1e-4) if isinstance(value, float) else value


def pytest_addoption(parser):
    parser.addoption("--keep", type=absolute, help="Keep what the tests find in this folder.")
    parser.addoption(
        "--same-as", type=absolute, help="They must find what another system kept here."
    )
    parser.addoption("--null-modem", nargs=2, help="Two serial ports that are wired together.")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The current folder. It has the examples, and a name that is awkward on any system."""
    here = tmp_path / "Prüfstand № 1 & résumé"
    shutil.copytree(ROOT / "examples", here)
    monkeypatch.chdir(here)
    return here


@pytest.fixture
def same_everywhere(request):
    """Texts must be equal. Numbers may differ as the systems' sines and BLAS do."""
    name = f"{request.node.name}.json".replace("/", "-")

    def compare(found):
        if keep := request.config.getoption("--keep", None):
            keep.mkdir(exist_ok=True)
            (keep / name).write_text(json.dumps(found))
        if other := request.config.getoption("--same-as", None):
            expected = json.loads((other / name).read_text())
            assert found == {key: nearly(value) for key, value in expected.items()}

    return compare


@pytest.fixture
def null_modem(request, monkeypatch):
    if sys.platform == "win32":
        from serial import win32

        def as_on_windows(*arguments, result=win32.GetOverlappedResult):
            """A read whose time is up is a success there, but an error under Wine."""
            return result(*arguments) or win32.GetLastError() == ERROR_TIMEOUT

        monkeypatch.setattr(win32, "GetOverlappedResult", as_on_windows)
    return request.config.getoption("--null-modem", None) or pytest.skip(
        "It needs two serial ports that are wired together: --null-modem COM8 COM9"
    )
