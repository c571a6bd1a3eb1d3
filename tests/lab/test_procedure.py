"""Scenarios and logs on a prototype, and how each ends safely."""

import signal
from contextlib import contextmanager

import numpy as np
import pytest

import hil
from benchmarks.plain import PlainModel
from controller import Mode
from hil.lab.procedures.judging import _seen
from hil.simulation.stepping.windows import Window
from tests.lab.devices import MAP, PATIENT, SET_POINTS, MadeUp, emulated, plain_server
from tests.support.browser import open_page
from tests.support.scenarios import saved
from tests.support.tools import HIL, started, until

INTERRUPTED = ("ended_early", "it was interrupted")
LONG = SET_POINTS.changed(duration_s=600, checks=[])
pytestmark = pytest.mark.usefixtures("unhurried")


@pytest.mark.slow
def test_a_scenario_runs_on_the_emulated_device_and_matches_the_model(browser, tmp_path):
    p = PlainModel(SET_POINTS, 12).solve()["p"][-1]
    checks = [{"kind": "mean", "signal": "p", "from_s": 3, "min": p - 0.01, "max": p + 0.01}]
    scenario = SET_POINTS.changed(duration_s=8, checks=checks)
    with (
        emulated(tmp_path, LONG.changed(events=[])) as ours,
        hil.Device(f"{ours.url}?{PATIENT}") as device,
    ):
        result = hil.run_on_device(scenario, device, watchdog_s=100, out=tmp_path / "out")
        assert device.state() == Mode.STOPPED and device.read("HbTmo") == {"HbTmo": 5}
    assert result.passed, result.reasons
    assert (
        np.nanmedian(np.abs(result.overlays[0].error)) < 0.001 and result.figures["p_rms_error"] > 0
    )
    assert hil.open_run(tmp_path / "out").trace["time_s"] == pytest.approx(np.arange(80) / 10)
    open_page(browser, tmp_path / "out/report.html")
    assert "e_mag" in browser.find_element("id", "errors").text
    model, polls = browser.execute_script(
        "return document.querySelector('.plot')._fullData.map(x => [x.mode, x.x.length])"
    )[:2]
    assert model == ["lines", 320] and polls == ["markers", 80]
    good, warnings = (
        " ".join(x.text for x in browser.find_elements("class name", name))
        for name in ("good-news", "note")
    )
    assert "and confirmed it" in good and "was armed" in good and "confirmed" not in warnings
    made = result.provenance
    assert made.device["firmware_version"] == hil.__version__ and made.controller_sha256 is None
    assert ours.url in made.command and "--watchdog-s 100" in made.command


REFUSED = {
    "sets grid_voltage": {"events": [{"time_s": 1, "grid_voltage": 0.5}]},
    "command reset": {"events": [{"time_s": 1, "command": "reset"}]},
    "outside the device's range": {"events": [{"time_s": 1, "p_ref": 0.9}]},
    "too soon after another": {
        "events": [{"time_s": 1.01, "p_ref": 0.5}, {"time_s": 1.02, "p_ref": 0}]
    },
    "does not report i_mag": {"checks": [{"signal": "i_mag", "max": 1.5}]},
    "holds 1 polls": {"checks": [{"signal": "p", "from_s": 1, "to_s": 1.05, "max": 1}]},
    "needs every sample": {"checks": [{"kind": "thd", "signal": "e_a", "max": 0.05}]},
    "where every sample finds": {
        "events": [{"time_s": 1, "q_ref": 0.4, "p_ref": -0.7}],
        "checks": [{"kind": "peak_to_peak", "signal": "q", "from_s": 1, "max": 1}],
    },
    "the device's is 1500": {"ratings": {"power_va": 3000}},
    "fails on the model": {"controller": {"discretization": "direct"}},
}


@pytest.mark.parametrize("why", REFUSED)
def test_what_cannot_be_applied_or_judged_is_refused_before_any_write(why, tmp_path):
    inverter = MadeUp()
    with (
        plain_server(inverter.device) as url,
        hil.Device(f"{url}?{PATIENT}", map=MAP) as device,
        pytest.raises(hil.InputError, match=why),
    ):
        hil.run_on_device(
            SET_POINTS.changed(checks=[]).changed(**REFUSED[why]), device, out=tmp_path / "out"
        )
    assert not inverter.writes and not (tmp_path / "out").exists()


def test_a_failed_limit_stops_it_at_once():
    inverter, checks = MadeUp(), [{"signal": "p", "from_s": 1.5, "max": 0.7}]
    inverter.gain = 1.5
    with plain_server(inverter.device) as url, hil.Device(f"{url}?{PATIENT}", map=MAP) as device:
        result = hil.run_on_device(LONG.changed(checks=checks), device, settle_s=0)
    assert not inverter.running and not result.complete and len(result.trace) < 1000
    assert result.checks[0].value == pytest.approx(0.9) and "confirmed it" in result.notes[2]


def test_a_stop_that_does_not_take_is_said_plainly(monkeypatch):
    monkeypatch.setattr("hil.lab.client.device.STOP_PATIENCE_S", 0.2)
    inverter = MadeUp()
    inverter.holding[20], inverter.deaf_to = 0x0100, {20}
    with (
        plain_server(inverter.device) as url,
        hil.Device(f"{url}?{PATIENT}", map=MAP) as device,
        pytest.raises(hil.LinkError, match="NOT CONFIRMED") as caught,
    ):
        hil.run_on_device(LONG.changed(duration_s=0.5, events=[]), device, settle_s=0)
    assert not caught.value.result.passed and inverter.holding[31] == 0x0300


def test_an_exception_in_a_users_script_stops_it():
    inverter = MadeUp()
    with (
        plain_server(inverter.device) as url,
        pytest.raises(ZeroDivisionError),
        hil.Device(f"{url}?{PATIENT}", map=MAP) as device,
    ):
        device.start()
        assert inverter.running / 0
    assert not inverter.running


@contextmanager
def under_way(folder, *command):
    """Yield our device and a `hil lab` process that has logged some rows."""
    trace = folder / "out/trace.npy"
    with (
        emulated(folder, LONG.changed(events=[])) as device,
        started(
            *HIL,
            "lab",
            *command,
            f"{device.url}?timeout_s=2&stop_patience_s=2",
            "--out",
            folder / "out",
        ) as bench,
    ):
        until(lambda: trace.exists() and trace.stat().st_size > 1000)
        yield device, bench


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_however_the_bench_is_ended_the_device_stops(number, tmp_path):
    with (
        under_way(tmp_path, "run", saved(LONG, tmp_path)) as (ours, bench),
        hil.Device(f"{ours.url}?{PATIENT}") as device,
    ):
        bench.send_signal(number)
        said = bench.communicate()[1]
        until(lambda: device.state() == Mode.STOPPED)
        if number == signal.SIGKILL:
            assert device.read("HbLost") == {"HbLost": 1}
        else:
            assert "confirmed it" in said and "Traceback" not in said
    kept = hil.open_run(tmp_path / "out")
    assert len(kept.trace) > 3 and not kept.complete
    if number != signal.SIGKILL:
        assert (kept.findings[0].kind, kept.findings[0].detail) == INTERRUPTED


def test_an_interrupted_log_says_so(tmp_path):
    with under_way(tmp_path, "log", "--duration-s", 600) as (_, bench):
        bench.send_signal(signal.SIGINT)
        bench.communicate()
    assert [(x.kind, x.detail) for x in hil.open_run(tmp_path / "out").findings] == [INTERRUPTED]


@pytest.mark.slow
def test_a_device_that_dies_in_mid_procedure(tmp_path):
    with under_way(tmp_path, "run", saved(LONG, tmp_path)) as (device, bench):
        device.kill()
        said = bench.communicate()[1]
    assert bench.returncode == 3 and "Check that it is on" in said and "NOT CONFIRMED" in said
    kept = hil.open_run(tmp_path / "out")
    assert np.isfinite(kept.trace["p"][0]) and np.isnan(kept.trace["p"][-1]) and not kept.passed


def test_a_log_shows_a_gap_reconnects_and_leaves_the_device_alone(tmp_path):
    def logged():
        return np.load(tmp_path / "out/trace.npy")["p"]

    with under_way(tmp_path, "log", "--max-gap-s", 600) as (device, bench):
        device.kill()
        until(lambda: np.isnan(logged()[-3:]).all())
        with emulated(tmp_path, None, device.url), hil.Device(f"{device.url}?{PATIENT}") as again:
            until(lambda: np.isfinite(logged()[-1]))
            bench.send_signal(signal.SIGINT)
            assert "polls are missing" in bench.communicate()[0] and bench.returncode == 0
            assert again.state() == Mode.RUNNING
    assert hil.open_run(tmp_path / "out").complete


def test_a_long_gap_leaves_a_window_unmeasured(monkeypatch):
    monkeypatch.undo()
    values, window = np.ones(100), Window("p", range(100), True)
    values[20:30] = np.nan
    assert _seen(values, window, 10).whole
    values[30] = np.nan
    assert not _seen(values, window, 10).whole
