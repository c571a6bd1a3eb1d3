"""A site in real time: behind the emulated device, and under the scope."""

import json
import re
import signal

import pytest

import hil
from hil.lab.procedures.judging import at_polling_rate
from tests.lab.devices import PATIENT, emulated
from tests.support.scenarios import saved
from tests.support.scope import ask
from tests.support.sites import SECOND, at_the_site
from tests.support.tools import HIL, started, until

pytestmark = pytest.mark.usefixtures("unhurried")
FAST = SECOND | {"controller": {"sample_rate_hz": 20000}}
DROOP = {"psi_deg": 90, "kappa_1": 0.01, "damping_r": 0.06}  # so P rests at its set point
SITE = at_the_site(600, inverters=[FAST], controller=DROOP, signals=["lv.v_pos", "t1.p"])


def test_a_poll_is_one_sample_whatever_the_other_inverters_rates():
    assert at_polling_rate(SITE.changed(record_rate_hz=10)).sample_at(2) == 20


@pytest.mark.slow
def test_a_procedure_runs_on_a_device_at_a_site(tmp_path):
    checks = [{"kind": "mean", "signal": "p", "from_s": 2, "min": 0.68, "max": 0.72}]
    test = SITE.changed(duration_s=3, events=[{"time_s": 0.5, "p_ref": 0.7}], checks=checks)
    with emulated(tmp_path, SITE) as ours, hil.Device(f"{ours.url}?{PATIENT}") as device:
        result = hil.run_on_device(test, device, watchdog_s=100, out=tmp_path / "out")
    assert result.passed, result.reasons
    assert hil.open_run(tmp_path / "out").scenario.has_site


@pytest.mark.slow
def test_a_site_runs_in_real_time_under_the_scope(tmp_path):
    command = ["run", saved(SITE, tmp_path), "--realtime", "--dashboard", 0]
    with started(*HIL, *command, "--out", tmp_path / "out") as bench:
        url = re.search(r"http\S+", bench.stdout.readline())[0]
        until(lambda: json.loads(ask(url, "GET", "/data")[1])["latest"].get("time_s", 0) > 0.5)
        bench.send_signal(signal.SIGINT)
        bench.wait(60)
    trace = hil.open_run(tmp_path / "out").trace
    assert trace["t1.p"][-1] == pytest.approx(-(0.5 + 0.4 / 2), abs=0.03)
