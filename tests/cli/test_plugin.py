import shutil
import sys

import pytest

from tests.lab.devices import PATIENT, SET_POINTS, emulated
from tests.support.tools import ROOT, call


def user_runs(folder, *options, change=("", "")):
    source = (ROOT / "examples/test_inverter.py").read_text()
    (folder / "test_mine.py").write_text(source.replace(*change))
    return call(sys.executable, "-m", "pytest", "--junit-xml=junit.xml", *options, cwd=folder)


@pytest.mark.parametrize(
    "option", ["--hil-plant=switched", "--hil-plant=reduced", "--hil-controller=droop.c"]
)
def test_one_test_runs_on_any_plant_and_controller(option, tmp_path):
    shutil.copy(ROOT / "examples/droop.c", tmp_path)
    done = user_runs(tmp_path, option)
    assert done.returncode == 0 and not any((tmp_path / "runs").iterdir())
    assert f'value="{option.partition("=")[2]}' in (tmp_path / "junit.xml").read_text()


def test_a_standard_can_be_chosen(tmp_path):
    done = user_runs(tmp_path, "--hil-standard=fingrid")
    assert done.returncode == 1 and "which is for 50 Hz" in done.stdout


@pytest.mark.slow
def test_the_same_test_runs_on_a_device(tmp_path):
    with emulated(tmp_path, SET_POINTS.changed(events=[])) as device:
        done = user_runs(
            tmp_path,
            f"--hil-device={device.url}?{PATIENT}",
            change=("duration_s=3", "duration_s=6"),
        )
    assert done.returncode == 0, done.stdout
    assert 'value="device"' in (tmp_path / "junit.xml").read_text()


@pytest.mark.parametrize("change", [('"max": 1.05', '"max": 0.96'), ("0.25 <", "0.44 <")])
def test_a_failed_check_or_assertion_leaves_its_report(change, tmp_path):
    done = user_runs(tmp_path, change=change)
    (report,) = tmp_path.glob("runs/*/report.html")
    assert done.returncode == 1 and str(report.relative_to(tmp_path)) in done.stdout


def test_the_same_test_runs_at_a_site_and_one_that_cannot_be_judged_is_skipped(tmp_path):
    (tmp_path / "test_mine.py").write_text(
        "def test_there(bench):\n"
        "    assert bench.run(duration_s=0.1).scenario.bus == 'shed'\n"
        "def test_on_another_line(bench):\n"
        "    bench.run(duration_s=0.2, events=[{'time_s': 0.1, 'line': {'l': 0.1}}])\n"
    )
    network = f"--hil-network={ROOT / 'examples/site.toml'}"
    done = call(sys.executable, "-m", "pytest", network, cwd=tmp_path)
    assert done.returncode == 0 and "1 passed, 1 skipped" in done.stdout, done.stdout
