import csv
import json
import resource
import shutil
import signal
import tracemalloc

import numpy as np
import pytest
from filelock import FileLock

import hil
from hil.results.folder import LOCK
from hil.results.recorder import REPORT_BYTES
from tests.support.scenarios import sag, same_bits, saved, steady
from tests.support.tools import HIL, PATIENCE_S, ROOT, cli, started, until

COLUMNS = """time_s frequency_hz p q e_mag i_mag rho e_ref delta_rad
e_a e_b e_c i_a i_b i_c ig_a ig_b ig_c"""


def test_demo_leaves_a_whole_folder_that_exports(tmp_path):
    done = cli("demo", "--out", "out", "--json", cwd=tmp_path)
    assert done.returncode == 0 and json.loads(done.stdout)["verdict"] == "pass"
    assert json.loads((tmp_path / "out/summary.json").read_text())["verdict"] == "pass"
    assert cli("export", "out", "out.csv", cwd=tmp_path).returncode == 0
    header, *rows = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    trace = np.load(tmp_path / "out/trace.npy")
    assert set(COLUMNS.split()) <= set(header)
    assert np.array_equal(np.array(rows, float).T, [trace[name] for name in header])
    assert cli("export", "out", "out.csv", cwd=tmp_path).returncode == 2


def test_the_resolved_scenario_gives_the_same_run(tmp_path):
    first = hil.run(sag(filter={"l_i": 0.04}, sensors={"adc_bits": 12}), out=tmp_path)
    assert same_bits(hil.run(tmp_path / "scenario.toml").trace, first.trace)
    assert hil.open_run(tmp_path).summary() == first.summary()


def test_a_folder_is_never_overwritten_unasked(tmp_path):
    hil.run(steady(name="first"), out=tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(hil.InputError, match="--overwrite"):
        hil.run(steady(name="second"), out=tmp_path)
    assert hil.open_run(tmp_path).name == "first"
    hil.run(steady(name="second"), out=tmp_path, overwrite=True)
    assert hil.open_run(tmp_path).name == "second" and (tmp_path / "notes.txt").exists()


def test_a_users_own_file_is_not_overwritten_even_when_asked(tmp_path):
    (tmp_path / "scenario.toml").write_text("duration_s = 0.1")
    with pytest.raises(hil.InputError, match="not from a run"):
        hil.run(tmp_path / "scenario.toml", out=tmp_path, overwrite=True)


def assert_incomplete_but_readable(folder):
    result = hil.open_run(folder)
    assert not result.complete and result.verdict == "fail" and len(result.trace) > 0
    assert result.trace["p"] == pytest.approx(0.368, abs=0.001)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_run_that_is_ended_leaves_its_trace(number, tmp_path):
    path, out = saved(steady(duration_s=600_000, record_rate_hz=10), tmp_path), tmp_path / "out"
    with started(*HIL, "run", path, "--out", out) as process:
        until(lambda: (out / "trace.npy").exists() and (out / "trace.npy").stat().st_size > 50_000)
        process.send_signal(number)
        assert "Traceback" not in process.communicate()[1] and process.returncode != 0
    assert_incomplete_but_readable(out)


def test_a_second_run_is_refused_while_the_first_writes_but_not_once_that_is_killed(tmp_path):
    path, out = saved(steady(name="first", duration_s=60), tmp_path), tmp_path / "out"
    with started(*HIL, "run", path, "--realtime", "--out", out):
        until(lambda: (out / "trace.npy").exists() and (out / "trace.npy").stat().st_size)
        for overwrite in (False, True):
            with pytest.raises(hil.InputError, match="still writing"):
                hil.run(steady(name="second"), out=out, overwrite=overwrite)
        assert hil.open_run(out).name == "first"
    with FileLock(out / LOCK, timeout=PATIENCE_S):  # a killed process takes a moment to go
        pass
    assert hil.run(steady(), out=out, overwrite=True).passed


@pytest.mark.parametrize("controller", ["firmware", ROOT / "examples/droop.py"])
@pytest.mark.parametrize("folder", [None, "new/out"])
def test_a_trace_that_will_not_fit_is_refused_at_once(controller, folder, tmp_path, monkeypatch):
    """A day at 10 kHz has 864 million rows, of 8 bytes for each of some 28 signals."""
    usage = shutil.disk_usage(tmp_path)._replace(free=10**11)
    monkeypatch.setattr("shutil.disk_usage", lambda path: usage)
    with pytest.raises(hil.InputError, match=r"needs [12]\d\d GB, but only 100 GB"):
        hil.run(steady(duration_s=86400), controller=controller, out=folder and tmp_path / folder)
    assert not any(tmp_path.iterdir())


def test_the_trace_that_is_replaced_makes_room_and_stays_if_that_is_too_little(
    tmp_path, monkeypatch
):
    hil.run(steady(duration_s=2), out=tmp_path)
    usage = shutil.disk_usage(tmp_path)._replace(free=REPORT_BYTES)
    monkeypatch.setattr("shutil.disk_usage", lambda path: usage)
    with pytest.raises(hil.InputError, match="the trace needs"):
        hil.run(steady(duration_s=2.1), out=tmp_path, overwrite=True)
    assert len(hil.open_run(tmp_path).trace) == 20_000
    assert hil.run(steady(duration_s=1.9), out=tmp_path, overwrite=True).passed


def test_a_full_disk_leaves_the_trace(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))

    path = saved(steady(duration_s=5), tmp_path)
    done = cli("run", path, "--out", tmp_path / "out", preexec_fn=limit)
    assert done.returncode == 1 and "could not be written" in done.stdout
    assert_incomplete_but_readable(tmp_path / "out")


def test_the_trace_streams_rather_than_gathers():
    hil.run(steady())
    tracemalloc.start()
    result = hil.run(steady(duration_s=40))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(result.trace) * len(result.trace.columns) * 8 / 5
