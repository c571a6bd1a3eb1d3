"""The scope as the panel of a site, in a real browser."""

import re

import pytest
from pytest import approx
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select

import hil
from hil.studies.runs.scope_source import PlantSource
from tests.support.browser import wait_for
from tests.support.live import assert_same_trace, reach, watched, works
from tests.support.scenarios import steady
from tests.support.scope import (
    curve,
    element,
    enter,
    live_scope,
    open_scope,
    press,
    show_capture,
    shows,
    type_in,
)
from tests.support.switchgear import EXAMPLE, islanding
from tests.support.tools import until


def thing(key):
    return f"[data-thing='{key}']"


def choose(browser, key):
    element(browser, f"{thing(key)} .name").click()


def number_in(browser, key, unit=""):
    found = re.search(rf"([\d.]+) {unit}", element(browser, f"{thing(key)} .value").text)
    return float(found[1]) if found else 0.0


@pytest.mark.slow
def test_an_engineer_operates_the_site_and_saves_a_scenario_that_repeats_it(browser, tmp_path):
    download = {"behavior": "allow", "downloadPath": str(tmp_path)}
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", download)
    with live_scope(works(), endless=False) as (live, url):
        open_scope(browser, url)
        shows(browser, thing("bus:yard"), "dead")
        shows(browser, thing("breaker:k1"), "open")
        shows(browser, thing("inverter:pv"), "running")
        shed = number_in(browser, "bus:shed", "× 400 V")
        assert number_in(browser, "load:works", "kW") == approx(20 * shed**2, abs=0.1)

        choose(browser, "breaker:k1")
        assert press(browser, "#close") == "Sent."
        until(lambda: number_in(browser, "load:crane", "kW") == approx(10, abs=0.3))
        assert element(browser, f"{thing('breaker:k1')} .solid").is_displayed()

        choose(browser, "load:works")
        assert element(browser, "[name=load_kw]").get_property("value") == "20"
        assert "cannot be 35000 kW" in enter(browser, load_kw="35000")
        assert enter(browser, load_kw="35,5", load_kvar="7,5") == "Sent."
        until(lambda: number_in(browser, "load:works", "kW") == approx(35.5, abs=1))

        choose(browser, "inverter:pv")
        enter(browser, p_ref="0,2")
        until(lambda: curve(browser, "rolling", "pv.p_ref")[1, -1] == approx(0.2))

        choose(browser, "bus:yard")
        Select(element(browser, "[name=fault_phases]")).select_by_visible_text("bg")
        assert enter(browser, fault_ohm="0,4", fault_s="0,06") == "Sent."
        fault_s = show_capture(browser, url, "Fault")["time_s"]

        # A capture has signals that nobody had asked for. The fault takes v / 0.25 pu.
        type_in(browser, "signal", "K1.i_abc").send_keys(Keys.ENTER)
        element(browser, "#own-signals [value='yard.v_abc']").click()
        (time_s, v_b), (_, i_b) = (curve(browser, "waves", x) for x in ("yard.v_b", "k1.i_b"))
        during = (time_s > fault_s + 0.03) & (time_s < fault_s + 0.06)
        assert i_b[during].max() == approx(v_b[during].max() * (4 + 0.1), rel=0.01)
        element(browser, "#chosen [value='pv.rho']").click()
        wait_for(browser, "return !cursors.textContent.includes('pv.rho')")
        assert 'no signal "nothing"' in enter(browser, signal="nothing")

        choose(browser, "inverter:pv")
        press(browser, "#stop-one")
        shows(browser, "state", "main: running pv: stopped")
        shows(browser, "journal", "Fault bg at yard for 0.06 s, 0.4 Ω")
        reach(live, last_s := live.changes[-1].time_s + 0.1)
        element(browser, "#save").click()
        until(lambda: (path := tmp_path / "scenario.toml").exists() and path.stat().st_size)
        paced = live.stop().trace
    again = hil.load_scenario(tmp_path / "scenario.toml")
    assert len(again.events) == 5
    assert assert_same_trace(paced, hil.run(again).trace) >= last_s - 1e-3


@pytest.mark.slow
def test_a_users_controller_is_tuned_islanded_and_synchronised(browser, tmp_path):
    """Its names and units are its author's text."""
    odd = "</script><img src=x onerror=alert(1)>"
    source = re.sub(r'("slip_hz", \w+, )"\w*"', r'\1"<i>Hz</i>"', EXAMPLE.read_text())
    (code := tmp_path / "own.c").write_text(source.replace('"slip_hz"', f'"{odd}"'))
    with live_scope(islanding(events=[]), controller=code) as (live, url):
        open_scope(browser, url)
        Select(element(browser, "[name=parameter]")).select_by_visible_text(odd)
        shows(browser, "parameter-unit", "<i>Hz</i>")
        assert 'cannot be "fast"' in enter(browser, value="fast")
        assert enter(browser, value="0,28") == "Sent."
        shows(browser, "journal", f"{odd} = 0.28")
        wait_for(browser, "return document.querySelector('[name=value]').value === '0.28'")
        assert not browser.find_elements("css selector", "img, i")

        press(browser, "#island")
        wait_for(browser, f'return document.querySelector("{thing("grid:grid")} rect.open")')
        press(browser, "#synchronise")
        wait_for(browser, f'return document.querySelector("{thing("grid:grid")} rect.solid")')
        choose(browser, "grid:grid")
        assert press(browser, "#open") == "Sent."
        until(lambda: not live.latest()["source.closed"])
        assert [x.changes for x in live.changes] == [
            {"parameters": {odd: 0.28}},
            {"command": "island"},
            {"command": "synchronise"},
            {"breaker": "open"},
        ]


def test_a_switching_of_the_scenario_is_captured_though_no_voltage_sags():
    with watched(works(events=[{"time_s": 0.15, "close": "k1"}])) as live:
        source = PlantSource(live)
        reach(live, 0.2)
        captures = source.status()["captures"]
    assert [(x["label"], x["time_s"]) for x in captures] == [("Switching", 0.15)]


@pytest.mark.slow
def test_a_sag_across_an_event_of_the_scenario_leaves_the_scenarios_value(browser):
    """The scenario has a new value in every tenth of a second, so any sag lies across some."""
    own = [{"time_s": n / 10, "grid_voltage": 1 - n / 1e5} for n in range(1, 3000)]
    with live_scope(steady(duration_s=300, events=own)) as (live, url):
        open_scope(browser, url)
        assert enter(browser, sag_to="0,5", sag_s="0,35") == "Sent."
        reach(live, (end_s := live.changes[-1].time_s) + 0.2)
        after = live.samples(100).between(end_s, end_s + 0.2)
        shows(browser, "journal", "The scenario sets the voltage at")
    assert after["grid_voltage"] == approx(1 - (after["time_s"] * 10 + 1e-6) // 1 / 1e5, abs=1e-9)
