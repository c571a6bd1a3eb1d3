"""What is typed into the scope is what the inverter gets, and STOP stops them all."""

import json
import re
from contextlib import contextmanager

import pytest
from pytest import approx
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select

import hil
from controller import Mode
from hil.pages.scope.requests import Request
from hil.pages.scope.server import scope
from hil.scenarios.tuning import tuned
from hil.studies.runs.scope_source import PlantSource
from tests.lab.devices import PATIENT, emulated
from tests.pages.test_scope import ask, shows, type_in
from tests.support.browser import wait_for
from tests.support.scenarios import steady
from tests.support.tools import HIL, started, until

TWIN = {"name": "twin", "p_ref": 0.2, "ratings": {"power_va": 3000}}
PAIR = tuned(steady(line={"l": 0.1, "r": 0.03}, inverters=[TWIN]), "grid-code")


@contextmanager
def live_scope(scenario, port=0):
    said = []
    with hil.Live(scenario, endless=True) as live, scope(PlantSource(live), port, said.append):
        yield live, re.search(r"http\S+", said[0])[0]


def enter(browser, **typed):
    """Type, press Enter, and return the page's answer."""
    for name, text in typed.items():
        box = type_in(browser, name, text)
    box.send_keys(Keys.ENTER)
    return wait_for(
        browser,
        "const x = document.getElementById('message').textContent; return x !== 'Sending…' && x",
    )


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


@pytest.mark.slow
def test_every_box_of_a_live_run_takes_a_comma_and_refuses_nonsense(browser):
    with live_scope(steady()) as (live, url):
        browser.get(url)
        shows(browser, "state", "running")
        assert 'P* cannot be "abc"' in enter(browser, p_ref="abc")
        assert "P* cannot be empty" in enter(browser, p_ref="")
        assert "cannot be 80 pu (120000 W). The limit is ±2 pu" in enter(browser, p_ref="80")
        assert 'Q* cannot be "1e"' in enter(browser, p_ref="0,3", q_ref="1e")
        assert 'length cannot be "x"' in enter(browser, sag_s="x")
        assert enter(browser, p_ref="0,1", q_ref="-0,05") == "Sent."
        enter(browser, jump_deg="2,5")
        enter(browser, sag_to="0,95", sag_s="0,15")
        enter(browser, trigger_level="0,7")
        until(lambda: json.loads(ask(url, "GET", "/data")[1])["trigger_level"] == 0.7)
        until(lambda: live.grid_voltage == 1)
        events = live.stop().scenario.events
    assert [event.changes for event in events] == [
        {"p_ref": 0.1, "q_ref": -0.05},
        {"grid_angle_deg": 2.5},
        {"grid_voltage": 0.95},
        {"grid_voltage": 1},
    ]
    assert events[3].time_s - events[2].time_s < 10  # without its comma, it is 15 s


@pytest.mark.slow
def test_a_prototype_gets_a_tenth_for_0_comma_1_and_nothing_for_nonsense(browser, tmp_path):
    with (
        emulated(tmp_path) as ours,
        hil.Device(url := f"{ours.url}?{PATIENT}") as device,
        started(*HIL, "lab", "log", url, "--dashboard", 0, "--out", tmp_path / "out") as bench,
    ):
        browser.get(re.search(r"http\S+", bench.stdout.readline())[0])
        shows(browser, "state", "running")
        assert 'cannot be "abc"' in enter(browser, p_ref="abc")
        assert "The limit is ±1 pu" in enter(browser, p_ref="80")
        assert device.read("WSet") == {"WSet": 750}
        assert enter(browser, p_ref="0,1", q_ref="0,2") == "Sent."
        assert device.read("WSet", "VarSet") == approx({"WSet": 150, "VarSet": 300})
        browser.find_element("id", "stop").click()
        shows(browser, "state", "stopped")


@pytest.mark.slow
def test_a_change_of_the_value_in_force_never_gets_into_what_is_being_typed(browser):
    with live_scope(steady()) as (live, url):
        browser.get(url)
        shows(browser, "in-force", "0.5 pu")
        box = browser.find_element("name", "p_ref")
        for keys, p_ref in (((Keys.CONTROL, "a"), 0.3), (("0.3",), 0.4)):
            box.send_keys(*keys)
            live.set(p_ref=p_ref)
            shows(browser, "in-force", f"{p_ref} pu")
        box.send_keys("5", Keys.ENTER)
        shows(browser, "in-force", "0.35 pu")


def test_the_server_refuses_what_no_page_would_send():
    with live_scope(steady()) as (live, url):
        token = json.loads(ask(url, "GET", "/data")[1])["token"]
        for body, reason in {
            '{"p_ref": 80}': "The limit is",
            '{"p_ref": NaN}': "finite",
            '{"p_ref": true}': "a number",
            '{"p_ref": null}': "nothing to send",
            '{"sag_s": 1}': "nothing to send",
            '{"sag_to": -1}': "at least 0",
            '{"p_ref": 0, "inverter": "other"}': "no inverter other",
        }.items():
            status, answer = ask(url, "POST", "/command", body, X_Scope_Token=token)
            assert status == 400 and reason in answer
        assert not live.stop().scenario.events


@pytest.mark.slow
def test_stop_stops_every_inverter_and_each_ones_state_is_shown(browser):
    with live_scope(PAIR) as (live, url):
        browser.get(url)
        shows(browser, "state", "main: running, twin: running")
        browser.find_element("id", "stop").click()
        shows(browser, "state", "main: stopped, twin: stopped")
        assert live.latest()["gates"] == live.latest()["twin.gates"] == 0

        Select(browser.find_element("id", "inverter")).select_by_visible_text("twin")
        shows(browser, "in-force", "0.2 pu (600 W)")
        enter(browser, p_ref="0,1")
        browser.find_element("id", "start").click()
        shows(browser, "state", "main: stopped, twin: running")
        assert (live.latest()["p_ref"], live.latest()["twin.p_ref"]) == approx((0.5, 0.1))

        live.set(inverter="twin", dc_voltage_v=600)
        shows(browser, "state", "main: stopped, twin: tripped")
        shows(browser, "fault", "twin: ")
        wait_for(browser, "return document.getElementById('status').className === 'fail'")
        wait_for(browser, "return document.querySelector('[data-capture=trip]:enabled')")


def test_an_inverter_that_cannot_be_stopped_is_named_and_the_others_stop():
    def refuse(command):
        raise hil.InputError("It has no wire for that.")

    with hil.Live(PAIR, endless=True) as live:
        with pytest.raises(hil.BenchError, match="main: It has no wire"):
            PlantSource(live, refuse).act({"command": "stop"})
        until(lambda: live.latest()["twin.state"] == Mode.STOPPED)


@pytest.mark.slow
def test_a_tab_that_is_left_open_reloads_and_its_stop_works_even_before_that(browser):
    with live_scope(steady(name="First")) as (_, url):
        browser.get(url)
        shows(browser, "state", "running")
    port = int(url.strip("/").rpartition(":")[2])
    shows(browser, "state", "no connection")
    with live_scope(steady(name="Second"), port):
        wait_for(browser, "return document.querySelector('h1')?.textContent === 'Second'")
        shows(browser, "state", "running")
        browser.execute_script("window.refresh = () => {}")  # as if the tab were asleep
    with live_scope(steady(name="Third"), port) as (live, _):
        assert browser.find_element("tag name", "h1").text == "Second"
        browser.find_element("id", "stop").click()
        until(lambda: live.latest()["state"] == Mode.STOPPED)
