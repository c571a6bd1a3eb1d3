"""What is typed into the scope is what the inverter gets, and STOP stops them all."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from pytest import approx
from selenium.webdriver import Keys

import hil
from controller import Mode
from hil.pages.scope.requests import Request
from hil.scenarios.tuning import tuned
from hil.studies.runs.scope_source import PlantSource
from tests.support.browser import wait_for
from tests.support.live import reach, watched, works
from tests.support.scenarios import steady
from tests.support.scope import (
    ask,
    data_at,
    element,
    enter,
    live_scope,
    open_scope,
    press,
    served,
    shows,
)
from tests.support.tools import PATIENCE_S, until

TWIN = {"name": "twin", "p_ref": 0.2, "ratings": {"power_va": 3000}}
PAIR = tuned(steady(line={"l": 0.1, "r": 0.03}, inverters=[TWIN]), "grid-code")


@pytest.mark.parametrize(
    ("typed", "number"),
    [("0,1", 0.1), ("0.1", 0.1), (",5", 0.5), ("1,", 1), (" −0,25 ", -0.25), ("+1,5e-1", 0.15)],
)
def test_a_number_may_have_a_comma_or_a_point(typed, number):
    assert Request.read({"p_ref": typed}).p_ref == number


@pytest.mark.parametrize(
    "typed",
    ["abc", "", " ", "0,1,2", "1.000,5", "0 1", "1_0", "0x1", "nan", "inf", "1e999", "80%", "-"],
)
def test_anything_else_is_no_number(typed):
    with pytest.raises(hil.InputError, match=r"P\* cannot be .* Type a number"):
        Request.read({"p_ref": typed})


def test_a_comma_that_may_mean_thousands_is_refused_where_a_box_takes_so_much():
    assert Request.read({"p_ref": "1,500"}).p_ref == 1.5
    assert Request.read({"parameter": "kp", "value": "0,125"}).value == 0.125
    with pytest.raises(hil.InputError, match=r"two meanings. Type 1.500 or 1500"):
        Request.read({"load": "works", "load_kw": "1,500", "load_kvar": "0"})


@pytest.mark.slow
def test_every_box_of_a_live_run_takes_a_comma_and_refuses_nonsense(browser):
    with live_scope(steady()) as (live, url):
        open_scope(browser, url)
        assert 'P* cannot be "abc"' in enter(browser, p_ref="abc")
        assert "P* cannot be empty" in enter(browser, p_ref="")
        assert "cannot be 80 pu (120000 W). The limit is ±2 pu" in enter(browser, p_ref="80")
        assert 'Q* cannot be "1e"' in enter(browser, p_ref="0,3", q_ref="1e")
        assert 'length cannot be "x"' in enter(browser, sag_s="x")
        assert enter(browser, p_ref="0,1", q_ref="-0,05") == "Sent."
        enter(browser, jump_deg="2,5")
        enter(browser, sag_to="0,95", sag_s="0,15")
        enter(browser, trigger_level="0,7")
        assert data_at(url)["trigger_level"] == 0.7
        events = live.changes

        # A change of the value in force never gets into what is being typed.
        box = element(browser, "[name=p_ref]")
        for keys, p_ref in (((Keys.CONTROL, "a"), 0.3), (("0.3",), 0.4)):
            box.send_keys(*keys)
            live.set(p_ref=p_ref)
            shows(browser, "in-force", f"{1500 * p_ref:g} W")
        box.send_keys("5", Keys.ENTER)
        shows(browser, "in-force", "525 W")
    assert [event.changes for event in events] == [
        {"p_ref": 0.1, "q_ref": -0.05},
        {"grid_angle_deg": 2.5},
        {"grid_voltage": 0.95},
        {"grid_voltage": 1},
    ]
    assert events[3].time_s - events[2].time_s == approx(0.15)


def test_the_server_says_why_it_refuses():
    fault, load = {"fault_bus": "lv", "fault_s": 0.1}, {"load": "works", "load_kvar": 0}
    with live_scope(works()) as (live, url):
        token = data_at(url)["token"]
        for request, reason in (
            ({"p_ref": 80}, "The limit is"),
            ({"p_ref": float("nan")}, "finite"),
            ({"p_ref": True}, "a number"),
            ({"p_ref": None}, "nothing to send"),
            ({"sag_s": 1}, "nothing to send"),
            ({"sag_to": -1}, "at least 0"),
            ({"sag_to": 0.5, "sag_s": 1e-5}, "One sample is 0.0001 s"),
            ({"p_ref": 0, "inverter": "other"}, "no inverter other"),
            ({"command": "synchronise"}, "the inverter main has no breaker"),
            ({"breaker": "k9"}, "is no breaker"),
            (fault | {"fault_s": 100}, "at most 60 s"),
            (fault | {"fault_ohm": 2e-9}, "The fault's resistance"),
            (fault | {"fault_phases": "a"}, "two or more of a, b, c and g"),
            (load | {"load_kw": 20e3}, "The load's P cannot be 20000 kW"),
            (load | {"load_kw": -1}, "at least 0"),
            (load, "nothing to send"),
            ({"parameter": "kp", "value": 1}, "has none that can change"),
        ):
            status, answer = ask(url, "POST", "/command", json.dumps(request), X_Scope_Token=token)
            assert status == 400 and reason in json.loads(answer)["error"], answer
        assert not live.changes


def test_what_a_file_drives_cannot_be_set_and_a_model_keeps_its_network(tmp_path):
    (path := tmp_path / "day.csv").write_text("time_s,p_ref\n0,0.5\n100,0.6\n")
    with watched(steady(profiles=[{"file": str(path)}]), plant="reduced") as live:
        source = PlantSource(live)
        with pytest.raises(hil.InputError, match=r"P\* follows a file"):
            source.act({"p_ref": 0.1})
        with pytest.raises(hil.InputError, match="cannot be changed in this run"):
            source.act({"breaker": ""})
        source.act({"sag_to": 0.8, "sag_s": 0.01})
        reach(live, live.changes[-1].time_s)
        assert (live.samples(100)["grid_voltage"] == 0.8).sum() == 100
        assert source.status()["state"] == "running"


@pytest.mark.slow
def test_stop_stops_every_inverter_and_each_ones_state_is_shown(browser):
    with live_scope(PAIR) as (live, url):
        open_scope(browser, url)
        stop, start = element(browser, "#stop").rect, element(browser, "#start").rect
        assert stop["width"] * stop["height"] > 4 * start["width"] * start["height"]
        assert stop["x"] - start["x"] - start["width"] > 60
        press(browser, "#stop")
        shows(browser, "state", "main: stopped twin: stopped")
        assert live.latest()["gates"] == live.latest()["twin.gates"] == 0

        element(browser, "[data-thing='inverter:twin']").click()
        shows(browser, "in-force", "600 W")
        enter(browser, p_ref="0,1")
        press(browser, "#start")
        shows(browser, "state", "main: stopped twin: running")
        assert (live.latest()["p_ref"], live.latest()["twin.p_ref"]) == approx((0.5, 0.1))

        live.set(inverter="twin", dc_voltage_v=600)
        shows(browser, "state", "main: stopped twin: tripped, fault")
        shows(browser, "[data-thing='inverter:twin']", "tripped")
        shows(browser, "journal", "Trip of twin")
        wait_for(browser, "return document.getElementById('status').className === 'fail'")
        assert "Press Reset first" in press(browser, "#start")

        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
        browser.set_window_size(700, 500)
        middle = """scrollTo(0, 1e4);
            const box = document.getElementById('stop').getBoundingClientRect();
            const found = document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2);
            return scrollY > 0 && found.id"""
        assert wait_for(browser, middle) == "stop"


def test_an_inverter_that_cannot_be_stopped_is_named_and_the_others_stop():
    def refuse(command):
        raise hil.InputError("It has no wire for that.")

    with watched(PAIR) as live:
        with pytest.raises(hil.BenchError, match="main: It has no wire"):
            PlantSource(live, refuse).act({"command": "stop"})
        until(lambda: live.latest()["twin.state"] == Mode.STOPPED)


def test_a_stop_overtakes_a_slow_start_and_has_the_last_word():
    heard, released = [], threading.Event()

    def drive(command):
        heard.append(command)
        if command == "start":
            released.wait(PATIENCE_S)
            heard.append("started")

    def send(command):
        return ask(url, "POST", "/command", json.dumps({"command": command}), X_Scope_Token=token)

    with (
        watched(steady()) as live,
        served(PlantSource(live, drive)) as url,
        ThreadPoolExecutor(2) as pool,
    ):
        token = data_at(url)["token"]
        pool.submit(send, "start")
        until(lambda: heard)
        stopping = pool.submit(send, "stop")
        until(lambda: "stop" in heard)
        released.set()
        assert stopping.result()[0] == 200
    assert heard == ["start", "stop", "started", "stop"]


@pytest.mark.slow
def test_a_tab_that_is_left_open_reloads_and_its_stop_works_even_before_that(browser):
    with live_scope(steady(name="First")) as (_, url):
        open_scope(browser, url)
    port = int(url.strip("/").rpartition(":")[2])
    with live_scope(steady(name="Second"), port):
        wait_for(browser, "return document.querySelector('h1')?.textContent === 'Second'")
        shows(browser, "state", "running")
        browser.execute_script("window.refresh = () => (window.asleep = true)")
        wait_for(browser, "return window.asleep")
    with live_scope(steady(name="Third"), port) as (live, _):
        assert element(browser, "h1").text == "Second"
        assert press(browser, "#stop") == "Sent."
        until(lambda: live.latest()["state"] == Mode.STOPPED)
