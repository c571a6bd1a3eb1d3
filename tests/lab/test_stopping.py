"""A stop is confirmed by evidence alone, and one that is not confirmed cannot be missed."""

import json
import re
import resource
import signal
import socket
from contextlib import suppress
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import pytest

import hil
from hil.core.errors import NOT_CONFIRMED
from tests.lab.procedures import HASTY, STEP, carry_out, connected, once, written
from tests.lab.third_party import NEWER, SILENCE, Inverter, both_links, older, served
from tests.support.browser import open_page
from tests.support.scenarios import saved
from tests.support.tools import HIL, cli, started, until

ALARM = "!!! THE STOP IS NOT CONFIRMED"
OFF = {"701.InvSt": 0, "701.St": 0, "701.ConnSt": 0, "701.W": 0, "701.Var": 0}
NO_EVIDENCE = {
    "still running": {},
    "St still on": OFF | {"701.InvSt": None, "701.St": 1},
    "still connected": OFF | {"701.InvSt": None, "701.St": None, "701.ConnSt": 1},
    "shutting down": OFF | {"701.InvSt": 5},
    "an unknown state": OFF | {"701.InvSt": 99},
    "no state at all": OFF | dict.fromkeys(["701.InvSt", "701.St", "701.ConnSt"]),
    "watts flow": OFF | {"701.W": 5000},
    "it charges": OFF | {"701.W": -500},
    "vars flow": OFF | {"701.Var": -5000},
    "no power reading": OFF | {"701.W": None},
    "asleep under local control": OFF | {"701.InvSt": 1, "715.LocRemCtl": 1},
}


@both_links
@pytest.mark.parametrize("case", NO_EVIDENCE)
def test_without_evidence_a_stop_is_not_confirmed(link, case):
    inverter = Inverter(NO_EVIDENCE[case])
    inverter.obeys = False
    with connected(inverter, link, HASTY) as device, pytest.raises(hil.LinkError) as caught:
        device.stop()
    assert str(caught.value).startswith(ALARM[4:]) and inverter["715.OpCtl"] == 0


@both_links
def test_a_sleeping_device_that_drops_the_command_is_not_stopped(link):
    inverter = Inverter(OFF | {"701.InvSt": 1})
    inverter.quirk = lambda request: request.acknowledgement() if request.words else None
    with connected(inverter, link, HASTY) as device, pytest.raises(hil.LinkError) as caught:
        device.stop()
    assert "715.OpCtl was set to 0, but reads 1" in str(caught.value)


@both_links
@pytest.mark.parametrize("lacking", [[], ["701.InvSt"], ["701.InvSt", "701.St"]])
def test_each_of_the_states_can_confirm_a_stop(link, lacking):
    inverter = Inverter(OFF | {"701.W": -100, "701.Var": 1100} | dict.fromkeys(lacking))
    inverter.obeys = False
    with connected(inverter, link) as device:
        assert device.stop_for_safety() == "The device was stopped, and confirmed it."


@both_links
@pytest.mark.parametrize("trouble", ["busy", "failure", "silence", "dropped"])
def test_a_stop_keeps_trying(link, trouble, monkeypatch):
    monkeypatch.setattr("hil.lab.client.stopping.RESEND_S", 0)
    inverter = Inverter()

    def first_writes_fail(request):
        replies = {"busy": request.exception(6), "failure": request.exception(4)}
        if len(inverter.writes) > 4 or not (request.words or trouble == "silence"):
            return None
        return request.acknowledgement() if trouble == "dropped" else replies.get(trouble, SILENCE)

    with connected(inverter, link, "timeout_s=0.1&retries=3&stop_patience_s=100") as device:
        inverter.quirk = first_writes_fail
        device.stop()
    assert not inverter.running and len(inverter.writes) >= 5


@both_links
def test_no_timer_puts_off_or_undoes_the_stop_of_an_older_device(link):
    inverter = Inverter({"123.Conn_WinTms": 20, "123.Conn_RvrtTms": 60}, older(103))
    with connected(inverter, link) as device, hil.Guard(device) as guard:
        pass
    assert guard.confirmed and [(x.name, *x.words) for x in inverter.writes] == [
        ("123.Conn_WinTms", 0),
        ("123.Conn_RvrtTms", 0),
        ("123.Conn", 0),
        ("123.Conn_WinTms", 20),
    ]


@both_links
def test_a_reset_does_not_start_a_device_that_is_still_switched_on(link):
    inverter = Inverter()
    inverter.become(6)
    with connected(inverter, link) as device:
        device.reset()
    assert inverter["701.InvSt"] == 0


@both_links
def test_the_stop_command_has_exit_status_3_and_says_so_first(link):
    inverter = Inverter({"701.InvSt": None}, {n: x for n, x in NEWER.items() if n != 715})
    inverter.obeys = False
    with served(inverter, link, HASTY) as url:
        done = cli("lab", "stop", url, "--json")
    assert done.returncode == 3 and done.stderr.startswith(ALARM) and "still running" in done.stderr
    assert json.loads(done.stdout)["error"].startswith(ALARM[4:])


def test_no_text_of_a_user_raises_the_alarm(tmp_path):
    done = cli("run", tmp_path / NOT_CONFIRMED)
    assert done.returncode == 2 and not done.stderr.startswith(ALARM)


def test_a_device_that_cannot_be_reached_is_not_stopped():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        done = cli("lab", "stop", f"tcp://127.0.0.1:{closed.getsockname()[1]}?{HASTY}")
    assert done.returncode == 3 and done.stderr.startswith(ALARM) and "no connection" in done.stderr


@both_links
@pytest.mark.usefixtures("unhurried")
def test_a_stop_in_doubt_comes_before_every_other_reason_and_raises_no_set_point(link):
    inverter = Inverter({"704.WSet": 9000})

    def ignore_stops_and_be_interfered_with():
        inverter.obeys, inverter["704.VarSet"] = False, 50

    once(inverter, lambda: inverter["704.WSet"] == 6000, ignore_stops_and_be_interfered_with)
    with connected(inverter, link, HASTY) as device, pytest.raises(hil.LinkError) as caught:
        carry_out(device)
    first, second = caught.value.result.reasons
    assert first.startswith(ALARM[4:]) and "Another writer" in second
    assert [x.kind for x in caught.value.result.findings] == ["stop_not_confirmed", "other_writer"]
    assert written(inverter, "704.WSet") == [2000, 6000]


@pytest.mark.slow
def test_after_ctrl_c_a_stop_in_doubt_is_first_on_the_terminal_and_the_page(browser, tmp_path):
    inverter, out = Inverter(), tmp_path / "out"
    inverter.obeys, file = False, saved(STEP.changed(duration_s=60, events=[]), tmp_path)
    with (
        served(inverter, "tcp", HASTY) as url,
        started(*HIL, "lab", "run", file, url, "--settle-s", 0, "--out", out) as bench,
    ):
        until(lambda: inverter.writes and len(hil.open_run(out).trace) > 1)
        bench.send_signal(signal.SIGINT)
        printed, said = bench.communicate()
    assert bench.returncode == 3 and said.startswith(ALARM) and not printed
    open_page(browser, out / "report.html")
    first, title = (
        browser.find_element("css selector", "body > *"),
        browser.find_element("tag name", "h1"),
    )
    assert first.text.startswith(ALARM[4:]) and browser.title.startswith("STOP NOT CONFIRMED")
    sizes = [float(x.value_of_css_property("font-size")[:-2]) for x in (first, title)]
    assert sizes[0] > sizes[1]


@pytest.mark.parametrize("command", ["stop", "start"])
def test_a_log_whose_scope_could_not_stop_the_device_ends_in_doubt(command):
    inverter, fetch = Inverter(), build_opener(ProxyHandler({})).open
    inverter.obeys = False

    def press(announcement):
        page = re.search(r"http\S+", announcement)[0]
        token = re.search(r'data-token="(\w+)"', fetch(page).read().decode())[1]
        body = json.dumps({"command": command}).encode()
        with suppress(HTTPError):
            fetch(Request(f"{page}command", body, {"X-Scope-Token": token})).close()

    with connected(inverter, "tcp", HASTY) as device, pytest.raises(hil.LinkError) as caught:
        hil.log_device(device, duration_s=0.1, dashboard=0, say=press)
    assert caught.value.result.reasons[0].startswith(ALARM[4:])


@both_links
def test_a_full_disk_stops_the_device_with_a_message(link, tmp_path):
    inverter, file = Inverter(), saved(STEP.changed(duration_s=60, events=[]), tmp_path)
    with (
        served(inverter, link) as url,
        started(*HIL, "lab", "run", file, url, "--settle-s", 0, "--out", tmp_path / "out") as bench,
    ):
        until(lambda: inverter.writes)
        resource.prlimit(bench.pid, resource.RLIMIT_FSIZE, (500, 500))
        printed, said = bench.communicate()
    assert bench.returncode == 1 and "The trace could not be written" in printed and not said
    assert not inverter.running and "confirmed it" in printed
