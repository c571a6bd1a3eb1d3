"""A user's controller that crashes or hangs takes no live run, scope or device down with it."""

import json
import re
import signal

import pytest
from pytest import approx

import hil
from tests.lab.devices import PATIENT, emulated
from tests.support.scenarios import same_bits, saved, steady
from tests.support.scope import ask
from tests.support.tools import HIL, ROOT, started, until

DROOP = ROOT / "examples/droop.c"
WEAK = steady(line={"l": 0.1, "r": 0.03}, duration_s=600, record_rate_hz=1000)
CRASH, HANG = "*(volatile int *)0 = 1", "for (volatile int n = 0;;) n = !n"
MISDEEDS = {CRASH: "crashed (Segmentation fault)", "exit(0)": "called exit(0)", HANG: "hung"}


def misbehaving(folder, misdeed, when="in->p_ref > 0.8f"):
    line = "    if (!running) return;"
    source = DROOP.read_text().replace(line, f"if ({when}) {misdeed};\n{line}")
    (folder / "bad.c").write_text("#include <stdlib.h>\n" + source)
    return folder / "bad.c"


def test_a_live_run_of_a_users_controller_is_followed_changed_and_reproduced(tmp_path):
    with hil.Live(WEAK, controller=DROOP, out=tmp_path) as live:
        at_s = live.set(p_ref=0.7, grid_angle_deg=2)
        until(lambda: live.latest()["time_s"] > at_s + 0.6)
        assert live.latest()["p"] == approx(0.7, abs=0.01)
        assert (live.grid_angle_deg, live.grid_voltage) == approx((2, 1))
        assert live.timing.steps > 6000 and "priority" in live.timing.scheduling
        result = live.stop()
    assert "it was stopped" in result.reasons[0] and (tmp_path / "report.html").exists()
    again = hil.run(result.scenario.changed(duration_s=result.simulated_s), controller=DROOP)
    assert same_bits(again.trace, hil.open_run(tmp_path).trace)
    with pytest.raises(hil.BenchError, match="has ended"):
        live.set(p_ref=0)


@pytest.mark.parametrize("misdeed", MISDEEDS)
@pytest.mark.slow
def test_a_live_run_fails_and_keeps_what_it_had(misdeed, tmp_path):
    code, out = misbehaving(tmp_path, misdeed), tmp_path / "out"
    with hil.Live(WEAK, controller=code, out=out, hang_s=5) as live:
        until(lambda: live.timing.steps > 100 and len(hil.open_run(out).trace))
        at_s = live.set(p_ref=0.6)
        with pytest.raises(hil.BenchError, match="has ended"):
            while True:
                live.set(p_ref=0.9)
        result = live.wait()
    kept = hil.open_run(out)
    assert MISDEEDS[misdeed] in kept.reasons[0] and not result.passed and not live.running
    assert len(kept.trace) > 0 and live.latest()["p"] == approx(0.5, abs=0.2)
    assert kept.scenario.events[0].time_s == at_s and kept.timing.steps > 100


def test_a_controller_that_fails_before_time_0_is_an_error_on_entry(tmp_path):
    with (
        pytest.raises(hil.BenchError, match="Segmentation fault"),
        hil.Live(WEAK, controller=misbehaving(tmp_path, CRASH, "1"), endless=True),
    ):
        pass
    with (
        pytest.raises(hil.InputError, match="does not compile"),
        hil.Live(WEAK, controller=misbehaving(tmp_path, "oops"), out=tmp_path / "out"),
    ):
        pass
    assert not (tmp_path / "out").exists()


def test_a_paced_run_notices_a_hang(tmp_path):
    scenario = WEAK.changed(events=[{"time_s": 0.05, "p_ref": 0.9}])
    result = hil.run(scenario, controller=misbehaving(tmp_path, HANG), realtime=True, hang_s=3)
    assert "hung" in result.reasons[0]


def test_a_crash_under_the_scope_gives_a_verdict_and_a_report(tmp_path):
    options = ["--controller", misbehaving(tmp_path, CRASH), "--realtime", "--dashboard", 0]
    with started(*HIL, "run", saved(WEAK, tmp_path), *options, "--out", tmp_path / "out") as bench:
        url = re.search(r"http\S+", bench.stdout.readline())[0]
        token = re.search(r'data-token="(\w+)"', ask(url, "GET", "/")[1])[1]
        ask(url, "POST", "/command", json.dumps({"p_ref": 0.9}), X_Scope_Token=token)
        said, complaints = bench.communicate()
    assert bench.returncode == 1 and "Segmentation fault" in said and complaints == ""
    assert "Segmentation fault" in (tmp_path / "out/report.html").read_text()


@pytest.mark.slow
def test_a_crash_ends_the_emulated_device_with_a_message(tmp_path):
    options = ["--dashboard", 0, "--controller", misbehaving(tmp_path, CRASH)]
    with emulated(tmp_path, WEAK, "tcp://:0", *options) as ours:
        with pytest.raises(hil.LinkError), hil.Device(f"{ours.url}?{PATIENT}") as device:
            assert device.measure()["p"] == approx(0.5, abs=0.01)
            device.set(p_ref=0.9)
            until(lambda: not device.measure())
        complaints = ours.communicate()[1]
    assert ours.returncode == 1
    assert complaints.startswith("Error: The controller crashed (Segmentation fault)")


def test_ctrl_c_leaves_a_report_of_a_users_controller(tmp_path):
    out = tmp_path / "out"
    path = saved(WEAK.changed(duration_s=600_000, record_rate_hz=10), tmp_path)
    with started(*HIL, "run", path, "--controller", DROOP, "--out", out) as bench:
        until(lambda: (out / "trace.npy").exists() and (out / "trace.npy").stat().st_size > 50_000)
        bench.send_signal(signal.SIGINT)
        assert "Traceback" not in bench.communicate()[1]
    assert "it was interrupted" in (out / "report.html").read_text()
    assert hil.open_run(out).trace["p"] == approx(0.5, abs=0.01)
