"""A device that someone stops during a planned stop stays stopped."""

import json
import re
import sys
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

import hil
from controller import Mode
from hil.lab.procedures import procedure
from tests.lab.devices import MAP, PATIENT, SET_POINTS, MadeUp, emulated, plain_server
from tests.lab.procedures import STEP, carry_out, connected, once
from tests.lab.third_party import Inverter, both_links, served
from tests.release.stored import modbus_client, released
from tests.support.scenarios import saved
from tests.support.tools import HIL, call, cli, started, until

pytestmark = pytest.mark.usefixtures("unhurried")


def paused(scenario, for_s, more_s=0.5):
    events = [{"time_s": 0, "command": "stop"}, {"time_s": for_s, "command": "start"}]
    return scenario.changed(duration_s=for_s + more_s, events=events, checks=[])


def kinds(result):
    return [finding.kind for finding in result.findings]


def press(page, command):
    fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    token = json.load(fetch(f"{page}data"))["token"]
    body = json.dumps({"command": command}).encode()
    fetch(urllib.request.Request(f"{page}command", body, {"X-Scope-Token": token})).close()


@pytest.mark.slow
@both_links
def test_the_stop_command_ends_a_procedure_even_if_that_holds_the_only_port(link, tmp_path):
    inverter, file, out = Inverter(), saved(paused(STEP, 60), tmp_path), tmp_path / "out"
    options = ["--allow-restart", "--watchdog-s", 100, "--rate-hz", 5, "--out", out]
    with (
        served(inverter, link, "timeout_s=30&stop_patience_s=100") as url,
        started(*HIL, "lab", "run", file, url, *options) as bench,
    ):
        until(lambda: not inverter.running)
        assert cli("lab", "stop", url.replace("127.0.0.1", "localhost")).returncode == 0
        bench.communicate()
    assert bench.returncode == 1 and kinds(hil.open_run(out)) == ["outside_stop"]
    assert not inverter.starts and not inverter.running


@pytest.mark.parametrize("way", ["another device", "the same device", "a command", "the scope"])
def test_a_stop_from_python_or_the_scope_ends_it_too(way):
    inverter = Inverter()
    with connected(inverter) as device, hil.Device(device.url) as other, ExitStack() as stack:
        going = stack.enter_context(ThreadPoolExecutor(1)).submit(
            carry_out, device, paused(STEP, 30)
        )
        until(lambda: not inverter.running)
        if way == "the scope":
            hil.log_device(
                other,
                duration_s=0.1,
                dashboard=0,
                say=lambda said: press(re.search(r"http\S+", said)[0], "stop"),
            )
        elif way == "a command":
            other.command("stop")
        else:
            (other if way == "another device" else device).stop()
        assert kinds(going.result()) == ["outside_stop"]
    assert not inverter.starts and not inverter.running


def test_a_stop_while_the_model_is_still_being_run_keeps_it_from_starting_at_all(monkeypatch):
    def stopped_meanwhile(scenario, **options):
        other.stop()
        return hil.run(scenario, **options)

    inverter = Inverter({"715.OpCtl": 0})
    inverter.become(0)
    monkeypatch.setattr("hil.lab.procedures.preparing.run", stopped_meanwhile)
    with connected(inverter) as device, hil.Device(device.url) as other:
        assert kinds(carry_out(device)) == ["outside_stop"] and not inverter.starts


def test_a_guarded_script_may_undo_its_own_stop_but_nobody_elses():
    inverter = Inverter()
    with connected(inverter) as device, hil.Device(device.url) as other:
        with hil.Guard(device, 100):
            for _ in range(12):  # more notices than Linux queues by default
                device.stop()
            device.start()
            other.stop()
            with pytest.raises(hil.BenchError, match="not started again"):
                device.start()
        assert inverter.starts == 1
        assert carry_out(device).passed


@pytest.mark.parametrize(
    "scenario",
    [
        paused(STEP, 0.1),
        STEP.changed(
            duration_s=4, initial={"state": "stopped"}, events=[{"time_s": 3, "command": "start"}]
        ),
    ],
)
def test_a_device_that_hides_stops_is_not_restarted_without_consent(scenario, tmp_path):
    inverter = Inverter()
    with connected(inverter) as device, pytest.raises(hil.InputError, match="--allow-restart"):
        hil.run_on_device(scenario, device, out=tmp_path / "out")
    assert not inverter.writes and not (tmp_path / "out").exists()


def test_it_restarts_with_consent_and_a_prompt_first_start_needs_none():
    cold = STEP.changed(initial={"state": "stopped"}, events=[{"time_s": 0.1, "command": "start"}])
    for scenario, consent in ((paused(STEP, 0.1), True), (cold, False)):
        with connected(inverter := Inverter()) as device:
            result = carry_out(device, scenario, allow_restart=consent)
        assert result.passed and inverter.starts == 1
        assert ("--allow-restart" in result.provenance.command) == consent


def test_a_device_that_is_still_starting_at_the_end_has_not_obeyed(monkeypatch):
    monkeypatch.setattr(procedure, "START_PATIENCE_S", 0.5)
    cold = STEP.changed(initial={"state": "stopped"}, events=[{"time_s": 0.15, "command": "start"}])
    inverter = Inverter()
    once(inverter, lambda: inverter.starts, lambda: inverter.become(2))
    with connected(inverter) as device:
        assert kinds(carry_out(device, cold)) == ["not_obeyed"]


@pytest.mark.slow
@pytest.mark.parametrize("client", [None, "715.OpCtl", "its own scope"])
def test_the_emulated_device_shows_any_clients_stop_and_needs_no_consent(client, tmp_path):
    scenario = paused(SET_POINTS, 30 if client else 0.5, more_s=2)
    with (
        emulated(tmp_path, SET_POINTS.changed(events=[]), "tcp://:0", "--dashboard", 0) as ours,
        hil.Device(f"{ours.url}?{PATIENT}") as device,
        ThreadPoolExecutor(1) as pool,
    ):
        going = pool.submit(carry_out, device, scenario, allow_restart=False, rate_hz=5)
        if client:
            until(lambda: going.done() or device.state() == Mode.STOPPED)
        if client == "its own scope":
            press(ours.scope, "stop")
        elif client:
            with modbus_client(ours.url) as plain:
                plain.write_register(released("registers")[client]["address"], 0)
        assert kinds(going.result()) == (["outside_stop"] if client else [])


class Counting(MadeUp):
    """Register 31 counts the stops, and is about to wrap. Each counts for `worth`."""

    def __init__(self, worth):
        super().__init__()
        self.worth, self.holding[31] = worth, 0xFFFF

    async def access(self, function, first, address, count, block, given):
        if given and address == 20 and given[0] != 0x0100:
            self.holding[31] = (self.holding[31] + self.worth) % 2**16
        await super().access(function, first, address, count, block, given)


@pytest.mark.parametrize(("worth", "found"), [(1, []), (2, ["outside_stop"]), (0, ["unseen"])])
def test_a_map_may_name_a_count_of_stops_which_must_then_count(worth, found, tmp_path):
    text = MAP.read_text().partition("[watchdog]")[0]
    text = text.replace("[points]", '[points]\nstops = { address = 40032, order = "abcd" }')
    (tmp_path / "map.toml").write_text(f'stop_count = "stops"\n{text}')
    with (
        plain_server(Counting(worth).device) as url,
        hil.Device(f"{url}?{PATIENT}", map=tmp_path / "map.toml") as device,
    ):
        scenario = paused(STEP.changed(ratings=device.ratings.model_dump()), 0.1)
        assert kinds(carry_out(device, scenario, allow_restart=False)) == found


TESTS = """
import subprocess, sys
import pytest

@pytest.mark.parametrize("n", range(3))
def test_it(bench, n, request):
    bench.run("given.toml")
    if BETWEEN:
        url = request.config.option.hil_device
        subprocess.run([sys.executable, "-m", "hil", "lab", "stop", url], check=True)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trouble", "starts", "said"),
    [
        ("no consent", 0, "--hil-allow-restart"),
        ("a stop between tests", 1, "1 failed, 1 passed"),
        ("a stop from elsewhere", 1, "collected 3 items\n\ntest_mine.py F\n"),
    ],
)
def test_pytest_needs_consent_and_starts_no_further_test_after_a_stop(
    trouble, starts, said, tmp_path
):
    inverter, looks = Inverter(), iter([False, False, True])
    saved(paused(STEP, 0.5, more_s=1.5), tmp_path)
    (tmp_path / "test_mine.py").write_text(TESTS.replace("BETWEEN", str("between" in trouble)))
    if "elsewhere" in trouble:
        once(
            inverter,
            lambda: inverter.starts and next(looks),
            lambda: inverter.other_client_writes("715.OpCtl", 0),
        )
    consent = [] if trouble == "no consent" else ["--hil-allow-restart"]
    with served(inverter) as url:
        done = call(sys.executable, "-m", "pytest", f"--hil-device={url}", *consent, cwd=tmp_path)
    assert done.returncode == 1 and said in done.stdout and inverter.starts == starts, done.stdout
