"""What only Windows has: the events of its console, and files that cannot change while open."""

import _winapi
import ctypes
import json
import struct
import sys
from contextlib import contextmanager
from ctypes import wintypes
from pathlib import Path

import pytest

import hil
from controller import Mode
from tests.installed.support import PATIENT, procedure, prototype
from tests.support.tools import PATIENCE_S, cli, started, until

CTRL_C, CTRL_BREAK, CLOSE = 0, 1, 2
CLOSING_MS = 5000
COMMAND = "from hil.cli import main; main()"
GUARDED_SLEEP = """
import hil, time
with hil.Device(sys.argv[1]) as device, hil.Guard(device, watchdog_s=600):
    device.start()
    time.sleep(600)
"""


@contextmanager
def program(code, *arguments):
    """Yield a function that sends it a console event, and waits for its end.

    As Windows does, that starts a thread in it. After a closing, it kills the program when that
    thread ends or five seconds are over.
    """
    kernel = ctypes.WinDLL("kernel32")
    kernel.CreateRemoteThread.argtypes = [
        wintypes.HANDLE,
        *[wintypes.LPVOID] * 4,
        *[ctypes.c_uint, wintypes.LPVOID],
    ]
    kernel.CreateRemoteThread.restype = wintypes.HANDLE
    routine = ctypes.cast(ctypes.WinDLL("kernelbase").CtrlRoutine, wintypes.LPVOID)
    # In a virtual environment, the process that we start only starts Python.
    code = f"import os, sys; print(os.getpid())\n{code}"
    with started(sys.executable, "-c", code, *arguments) as process:
        python = _winapi.OpenProcess(
            _winapi.PROCESS_ALL_ACCESS, False, int(process.stdout.readline())
        )

        def end_by(event):
            thread = kernel.CreateRemoteThread(python, None, None, routine, event, 0, None)
            if event == CLOSE:
                _winapi.WaitForSingleObject(thread, CLOSING_MS)
                process.kill()
            return process.communicate(timeout=PATIENCE_S)[1]

        yield end_by


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("device"))
        with prototype() as address:
            yield f"{address}?{PATIENT}"


@pytest.mark.parametrize("event", [CTRL_C, CTRL_BREAK, CLOSE], ids=["ctrl-c", "break", "close"])
def test_a_procedure_stops_its_prototype(event, url):
    with hil.Device(url) as device, program(COMMAND, *procedure(600), url) as end_by:
        until(lambda: device.state() == Mode.RUNNING)
        said = end_by(event)
        assert device.state() == Mode.STOPPED and "Traceback" not in said


def test_a_sleeping_script_stops_its_prototype_when_the_console_closes(url):
    with hil.Device(url) as device, program(GUARDED_SLEEP, url) as end_by:
        until(lambda: device.state() == Mode.RUNNING)
        end_by(CLOSE)
        assert device.state() == Mode.STOPPED


def test_ctrl_c_ends_a_run_in_a_worker_and_keeps_what_it_had():
    words = ["run", "set_points.toml", "--controller", "droop.c", "--set", "duration_s=600"]
    with program(COMMAND, *words, "--realtime", "--out", "run") as end_by:
        until(lambda: Path("run/trace.npy").exists() and Path("run/trace.npy").stat().st_size > 1e6)
        assert "Traceback" not in end_by(CTRL_C)
    kept = hil.open_run("run")
    assert "interrupted" in kept.reasons[0] and len(kept.trace)


def test_a_file_that_is_open_elsewhere_is_named_and_nothing_is_lost():
    sweep = ["sweep", "sag.toml", "--grid", "initial.p_ref=0.5", "--jobs", 1, "--out", "sweep"]
    assert cli(*sweep).returncode == 0
    before = {x: x.read_bytes() for x in Path("sweep").glob("*.*")}
    with Path("sweep/cases.csv").open():
        done = cli(*sweep, "--overwrite")
    assert done.returncode == 2 and "cases.csv cannot be replaced: another program" in done.stderr
    assert before == {x: x.read_bytes() for x in Path("sweep").glob("*.*")}
    assert cli(*sweep, "--overwrite").returncode == 0


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"\x7fELF", "a Linux library"),
        (b"MZ".ljust(0x3C) + struct.pack("<I", 0x40) + b"PE\0\0\x4c\x01", "32 bits"),
    ],
    ids=["linux", "32 bits"],
)
def test_a_library_for_another_system(content, said):
    Path("model.dll").write_bytes(content)
    with pytest.raises(hil.InputError, match=said):
        hil.run("sag.toml", controller="model.dll")


def test_a_priority_and_a_core_are_taken():
    pacing = hil.Realtime(priority=50, core=0, max_late_s=1000)
    scenario = hil.load_scenario("sag.toml").changed(duration_s=0.05, events=[], checks=[])
    assert "time-critical priority, core 0" in hil.run(scenario, realtime=pacing).timing.scheduling


def test_the_command_in_a_summary_runs_in_cmd(folder):
    assert cli("run", "sag.toml", "--controller", folder / "droop.py", "--out", "run").stdout
    command = json.loads(Path("run/summary.json").read_text())["provenance"]["command"]
    assert f'--controller "{folder / "droop.py"}"' in command
