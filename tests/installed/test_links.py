"""A controller at the far end of a link, and a prototype in the lab."""

import json
import time
from pathlib import Path

import pytest

import hil
from controller import Mode
from tests.installed.support import PATIENT, procedure, prototype, serving, summary_of, verdicts
from tests.support.tools import HIL, cli, started, until


def runs_as_in_this_process(url, scenario):
    """Here the firmware is in vector lanes, and there it is not."""
    linked, own = hil.run(scenario, controller=url), hil.run(scenario)
    assert linked.passed
    for name in ("i_a", "e_b", "p"):
        assert linked.trace[name].tobytes() == own.trace[name].tobytes()
    return verdicts(linked.summary())


def test_a_run_over_udp(same_everywhere):
    with serving("firmware", "serve", "sag.toml", "--listen", "udp://:0") as url:
        same_everywhere(runs_as_in_this_process(f"{url}?{PATIENT}", "sag.toml"))
    with pytest.raises(hil.LinkError, match="nothing answered"):
        hil.run("sag.toml", controller=f"{url}?timeout_s=0.3")


def test_a_run_over_a_serial_port(null_modem):
    near, far = null_modem
    short = hil.load_scenario("sag.toml").changed(duration_s=0.02, events=[], checks=[])
    with serving("firmware", "serve", "sag.toml", "--listen", f"serial://{far}"):
        runs_as_in_this_process(f"serial://{near}?{PATIENT}", short)


def test_a_serial_port_that_is_not_there():
    with pytest.raises(hil.LinkError, match="no such port"):
        hil.run("sag.toml", controller="serial://COM201")


def test_a_lab_procedure_over_tcp(same_everywhere):
    with prototype() as url:
        run = summary_of(*procedure(2), f"{url}?{PATIENT}", "--out", "run")
        assert run["verdict"] == "pass" and hil.open_run("run").trace["p"].mean() > 0.25
        with hil.Device(f"{url}?{PATIENT}") as device:
            assert device.state() == Mode.STOPPED
        second = cli("device", "device.toml", "--modbus", url)
        assert second.returncode == 3 and "cannot be used" in second.stderr
    same_everywhere({k: v for k, v in verdicts(run).items() if k.endswith("verdict")})


def test_a_prototype_over_a_serial_port(null_modem):
    near, far = null_modem
    with prototype(f"rtu://{far}"), hil.Device(f"rtu://{near}?{PATIENT}") as device:
        device.start()
        assert device.state() == Mode.RUNNING
        device.stop()
        assert device.state() == Mode.STOPPED


def test_a_silent_serial_port_is_waited_for(null_modem):
    began = time.perf_counter()
    with pytest.raises(hil.LinkError) as raised:
        hil.Device(f"rtu://{null_modem[0]}?timeout_s=0.3")
    assert time.perf_counter() - began > 0.3 and "the port failed" not in str(raised.value)


def test_a_second_bench_is_refused_but_can_stop_the_first():
    with prototype() as url:
        command = [*procedure(600), url := f"{url}?{PATIENT}"]
        with started(*HIL, *command, "--out", "run") as first, hil.Device(url) as device:
            until(lambda: device.state() == Mode.RUNNING)
            assert "another bench on this computer" in cli(*command, "--out", "other").stderr
            assert cli("lab", "stop", url).returncode == 0
            assert first.wait() == 1 and device.state() == Mode.STOPPED
    assert not json.loads(Path("run/summary.json").read_text())["complete"]
