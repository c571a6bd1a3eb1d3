"""What the scope's page shows, and its pause, zoom, cursors and captures, in a real browser."""

import math

import numpy as np
import pytest
from pytest import approx

import hil
from hil.studies.runs.scope_source import PlantSource
from tests.support.browser import wait_for
from tests.support.live import reach, watched
from tests.support.scenarios import STEADY_P, steady
from tests.support.scope import (
    across,
    curve,
    element,
    enter,
    live_scope,
    open_scope,
    press,
    readout,
    show_capture,
    shows,
)
from tests.support.tools import until

STALE = "return document.body.classList.contains('stale')"
OUR_CLOCK = "const at = performance.now(); window.skip = 0; performance.now = () => at + skip"
IN_SIGHT = """const { top, bottom, right } = cursors.getBoundingClientRect();
    return top > 0 && bottom <= Math.min(innerHeight, readout.getBoundingClientRect().bottom)
        && right <= innerWidth && document.documentElement.scrollHeight <= innerHeight"""


def time_range(browser, plot):
    script = f"return document.getElementById('{plot}')._fullLayout.xaxis.range"
    return browser.execute_script(script)


def sagging(rows, to):
    return rows["time_s"][rows["grid_voltage"] == to]


@pytest.mark.slow
def test_pause_zoom_cursors_and_old_data(browser):
    with live_scope(steady()) as (live, url):
        open_scope(browser, url)
        reach(live, 1)
        element(browser, "#pause").click()
        wait_for(browser, "return view.figures.name")
        paused_s = curve(browser, "waves", "e_a")[0, -1]
        reach(live, paused_s + 0.5)
        assert curve(browser, "waves", "e_a")[0, -1] == paused_s

        whole = np.ptp(time_range(browser, "waves"))
        width = across(browser, "waves", -20, 20)
        until(lambda: np.ptp(curve(browser, "rolling", "p")[0]) < whole / 2)
        span_s = np.ptp(time_range(browser, "waves"))
        assert span_s == approx(whole * 40 / width, rel=0.1)
        assert time_range(browser, "rolling") == time_range(browser, "waves")

        for n, offset in enumerate((-80, 80), 1):
            across(browser, "waves", offset)
            wait_for(browser, f"return view.cursors.length === {n}")
        read = readout(browser)
        assert browser.execute_script(IN_SIGHT)
        assert read["time_s"][2] == approx(span_s * 160 / width, rel=0.05)
        assert read["p"] == approx([STEADY_P, STEADY_P, 0, STEADY_P, STEADY_P], abs=1e-3)
        for n in (0, 1):  # of a balanced set, the squares sum to 3/2 of the magnitude's
            squares = sum(read[f"e_{phase}"][n] ** 2 for phase in "abc")
            assert squares == approx(1.5 * read["e_mag"][n] ** 2, abs=1e-3)
        assert read["e_a"][3:] == approx([-read["e_mag"][0], read["e_mag"][0]], abs=1e-3)

        element(browser, "#unzoom").click()
        until(lambda: np.ptp(time_range(browser, "waves")) == approx(whole))
        element(browser, "#pause").click()
        until(lambda: curve(browser, "waves", "e_a")[0, -1] > paused_s + 0.5)
        assert "time_s" not in readout(browser) and browser.get_log("browser") == []

        # The bench freezes. The page's clock is ours, so that the second is not a busy computer's.
        place = element(browser, "#stop").rect
        browser.execute_script(OUR_CLOCK)
        wait_for(browser, STALE + " === false")
        browser.execute_script("window.fetch = () => new Promise(() => {}); window.skip = 900")
        wait_for(browser, STALE)
        assert "OLD DATA" in element(browser, "#stale").text
        assert element(browser, "#state").text == "last seen running"
        assert float(element(browser, "#rolling").value_of_css_property("opacity")) < 0.5
        assert element(browser, "#stop").rect == place


@pytest.mark.slow
def test_sags_are_exact_and_their_captures_whole_true_and_kept(browser):
    """The trace has a row in 10 ms. In an island, a stop takes the voltage away."""
    scenario = steady(duration_s=3000, record_rate_hz=100, load={"p": 0.4})
    with live_scope(scenario, endless=False) as (live, url):
        open_scope(browser, url)
        assert enter(browser, sag_to="0,6", sag_s="0,02") == "Sent."
        short = show_capture(browser, url, "Sag")
        enter(browser, sag_to="0,5", sag_s="0,5")
        long = show_capture(browser, url, "Sag")
        time_s, e_mag = curve(browser, "rolling", "e_mag")
        assert time_s[0] == approx(long["time_s"] - 0.1) and time_s[-1] > long["time_s"] + 0.899
        assert e_mag[[0, -1]] == approx(1, abs=0.02) and np.quantile(e_mag, 0.4) < 0.6
        peak = readout(browser)["i_mag"][-1]

        element(browser, "#hold").click()
        trip_s = live.set(dc_voltage_v=600)
        shows(browser, "showing", "Trip at")
        wait_for(browser, "return view.figures.name")
        time_s, i_a = curve(browser, "waves", "i_a")
        assert i_a[time_s < trip_s].max() > 0.3 and abs(i_a[time_s > trip_s + 0.1]).max() < 0.01
        live.set(dc_voltage_v=scenario.ratings.dc_volts)
        press(browser, "#reset")
        press(browser, "#start")
        shows(browser, "state", "running")
        live.set(breaker="open")
        press(browser, "#stop")
        wait_for(browser, "return document.querySelector('[data-capture=stop]')")
        assert len(browser.find_elements("css selector", "[data-capture=sag]")) >= 2
        events = live.changes[:4]

    assert [x.time_s for x in events] == approx(
        [short["time_s"], short["time_s"] + 0.02, long["time_s"], long["time_s"] + 0.5], abs=1e-9
    )
    again = scenario.changed(duration_s=math.ceil(long["until_s"]), events=events)
    trace = hil.run(again.changed(record_rate_hz=10_000)).trace
    true = trace.between(long["time_s"], long["until_s"])
    assert peak == approx(true["i_mag"].max(), abs=1e-4)

    # The bench has ended. What was opened is still there, and nothing stands in for the rest.
    wait_for(browser, "return !bench.answers")
    element(browser, "[data-capture=stop]").click()
    shows(browser, "showing", "is no longer available")
    assert not browser.find_elements("css selector", ".plot path, #cursors td")
    browser.find_elements("css selector", "[data-capture=sag]")[-1].click()
    assert curve(browser, "rolling", "e_mag")[0, 0] == approx(short["time_s"] - 0.1)


@pytest.mark.parametrize(("lasting_s", "samples"), [("0,02", 200), ("0,0001", 1)])
def test_a_sag_lasts_for_exactly_its_samples(lasting_s, samples):
    with watched(steady()) as live:
        PlantSource(live).act({"sag_to": "0,5", "sag_s": lasting_s})
        reach(live, live.changes[-1].time_s)
        assert len(sagging(live.samples(100), 0.5)) == samples
