"""What the scope's page shows, and its pause, zoom, cursors and trigger, in a real browser."""

import json
import re
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
from pytest import approx
from selenium.webdriver import ActionChains, Keys

import hil
from hil.pages.scope.server import scope
from hil.pages.scope.trigger import Trigger
from hil.results.trace import trace_of
from hil.studies.runs.scope_source import PlantSource
from tests.lab.devices import PATIENT, emulated
from tests.pages.test_scope import ask, set_points, shows
from tests.support.browser import wait_for
from tests.support.scenarios import STEADY_P, steady
from tests.support.tools import HIL, PATIENCE_S, started, until

STALE = "return document.body.classList.contains('stale')"
OUR_CLOCK = "const at = performance.now(); window.skip = 0; performance.now = () => at + skip"
FRESH = "return document.getElementById('state').textContent === 'running'"


@contextmanager
def scope_of_a_device(browser, folder):
    with emulated(folder, None, "tcp://:0", "--dashboard", 0) as ours:
        browser.get(ours.scope)
        wait_for(browser, "return '_fullData' in document.getElementById('waves')")
        yield ours


def element(browser, selector):
    return browser.find_element("css selector", selector)


def curve(browser, plot, name):
    """Return the times and the values that plotly has drawn."""
    script = """const [plot, name] = arguments;
        const {x, y} = document.getElementById(plot)._fullData.find((x) => x.name === name);
        return [Array.from(x), Array.from(y)];"""
    return np.array(browser.execute_script(script, plot, name))


def time_range(browser, plot):
    return browser.execute_script(
        f"return document.getElementById('{plot}')._fullLayout.xaxis.range"
    )


def as_shown(browser, time_s):
    """JavaScript rounds a tie up, and Python to the even digit."""
    return browser.execute_script("return arguments[0].toFixed(3)", time_s)


def bench_time_s(url):
    return json.loads(ask(url, "GET", "/data")[1])["latest"]["time_s"]


@pytest.mark.slow
def test_stop_is_large_red_apart_from_start_and_always_in_view(browser, tmp_path):
    with scope_of_a_device(browser, tmp_path):
        stop, start = element(browser, "#stop").rect, element(browser, "#start").rect
        assert stop["width"] * stop["height"] > 4 * start["width"] * start["height"]
        assert (
            max(stop["x"] - start["x"] - start["width"], start["y"] - stop["y"] - stop["height"])
            > 60
        )
        colour = element(browser, "#stop").value_of_css_property("background-color")
        red, green, blue = map(int, re.findall(r"\d+", colour)[:3])
        assert red > 190 and max(green, blue) < 60

        browser.set_window_size(700, 500)
        middle = """scrollTo(0, 1e4);
            const box = document.getElementById('stop').getBoundingClientRect();
            const found = document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2);
            return scrollY > 0 && found"""
        wait_for(browser, middle).click()
        shows(browser, "state", "stopped")


def test_old_data_is_plain_within_a_second_when_the_bench_freezes(browser, tmp_path):
    """The page's clock is ours here, so that the second is not the loaded machine's."""
    with scope_of_a_device(browser, tmp_path) as ours:
        place = element(browser, "#stop").rect
        browser.execute_script(OUR_CLOCK)
        wait_for(browser, FRESH)
        ours.send_signal(signal.SIGSTOP)
        browser.execute_script("window.fetch = () => new Promise(() => {}); window.skip = 900")
        wait_for(browser, STALE)
        assert "OLD DATA" in element(browser, "#stale").text
        assert element(browser, "#state").text != "running"
        assert float(element(browser, "#rolling").value_of_css_property("opacity")) < 0.5
        assert element(browser, "#stop").rect == place


@pytest.mark.slow
def test_data_is_old_while_a_logged_device_is_silent_though_the_bench_answers(browser, tmp_path):
    with emulated(tmp_path) as ours:
        log = ["lab", "log", f"{ours.url}?{PATIENT}", "--dashboard", 0, "--out", tmp_path / "out"]
        with started(*HIL, *log) as bench:
            browser.get(re.search(r"http\S+", bench.stdout.readline())[0])
            wait_for(browser, FRESH)
            ours.send_signal(signal.SIGSTOP)
            wait_for(browser, "return /for [2-9]/.test(document.getElementById('stale').innerText)")
            assert element(browser, "#state").text == "not known"
            ours.send_signal(signal.SIGCONT)
            wait_for(browser, FRESH)


@pytest.mark.slow
def test_the_boxes_follow_the_set_points_in_force_and_a_refusal_is_in_their_units(
    browser, tmp_path
):
    def boxes():
        return [element(browser, f"[name={x}]").get_property("value") for x in ("p_ref", "q_ref")]

    with (
        scope_of_a_device(browser, tmp_path) as ours,
        hil.Device(f"{ours.url}?{PATIENT}") as another_client,
    ):
        assert boxes() == ["0.5", "0.1"]
        element(browser, "[name=q_ref]").send_keys("5")
        another_client.set(p_ref=0.3, q_ref=0.2)
        shows(browser, "in-force", "0.3 pu (450 W), 0.2 pu (300 var)")
        assert boxes() == ["0.3", "0.15"]  # what the user is typing stays
        element(browser, "[name=q_ref]").send_keys(Keys.ESCAPE)
        assert boxes() == ["0.3", "0.2"]

        set_points(browser, 0.4, 3)
        shows(browser, "message", "Q* cannot be 3 pu (4500 var). The limit is ±1 pu (±1500 var).")
        assert boxes() == ["0.3", "0.2"] and another_client.read("WSet") == {"WSet": 450}
        element(browser, "[name=sag_s]").send_keys(Keys.HOME, "99")
        element(browser, "#sag button").click()
        shows(browser, "message", "cannot be 990.15 s")


@pytest.mark.slow
def test_pause_zoom_and_cursors(browser, tmp_path):
    def across(plot, *offsets):
        """Click at one place, or drag between two, in pixels from the middle of the top panel."""
        area, act = element(browser, f"#{plot} .nsewdrag"), ActionChains(browser)
        act.move_to_element_with_offset(area, offsets[0], 0).pause(0.2).click_and_hold()
        act.move_by_offset(offsets[-1] - offsets[0], 0).release().pause(0.5).perform()
        return area.rect["width"]

    with scope_of_a_device(browser, tmp_path) as ours:
        until(lambda: bench_time_s(ours.scope) > 1)
        element(browser, "#pause").click()
        time_s, _ = until(lambda: (x := curve(browser, "waves", "e_a")).shape[1] > 4000 and list(x))
        paused_s = time_s[-1]
        until(lambda: bench_time_s(ours.scope) > paused_s + 1)
        assert curve(browser, "waves", "e_a")[0, -1] == paused_s

        whole = np.ptp(time_range(browser, "waves"))
        width = across("waves", -20, 20)
        until(lambda: np.ptp(time_range(browser, "waves")) < whole / 2)
        span_s = np.ptp(time_range(browser, "waves"))
        assert span_s == approx(whole * 40 / width, rel=0.1)

        for n, offset in enumerate((-100, 100), 1):
            across("waves", offset)
            wait_for(
                browser, f"return document.getElementById('waves').layout.shapes.length == {n}"
            )
        rows = [line.split() for line in element(browser, "#cursors").text.splitlines()[1:]]
        read = {name: [float(x) for x in numbers] for name, *numbers in rows}
        assert read["time_s"][2] == approx(span_s * 200 / width, rel=0.05)
        assert read["p"] == approx([STEADY_P, STEADY_P, 0], abs=1e-3)
        for n in (0, 1):  # of a balanced set, the squares sum to 3/2 of the magnitude's
            squares = sum(read[f"e_{phase}"][n] ** 2 for phase in "abc")
            assert squares == approx(1.5 * read["e_mag"][n] ** 2, abs=1e-3)
        assert np.ptp(time_range(browser, "waves")) == span_s

        element(browser, "#unzoom").click()
        until(lambda: np.ptp(time_range(browser, "waves")) == approx(whole))
        element(browser, "#pause").click()
        until(lambda: curve(browser, "waves", "e_a")[0, -1] > paused_s + 1)
        assert element(browser, "#cursors").text == ""
        across("rolling", -50, 50)
        shows(browser, "showing", "Paused")
        until(
            lambda: (
                np.ptp(time_range(browser, "rolling"))
                < np.ptp(curve(browser, "rolling", "p")[0]) / 2
            )
        )
        assert browser.get_log("browser") == []


def test_the_trigger_keeps_the_waveform_around_a_sag_and_a_trip(browser):
    scenario, said = steady(duration_s=600), []
    with hil.Live(scenario, endless=True) as live, scope(PlantSource(live), 0, said.append):
        url = re.search(r"http\S+", said[0])[0]
        until(lambda: bench_time_s(url) > 0.5)
        sag_s = live.set(grid_voltage=0.5)  # before any browser looks
        until(lambda: live.latest()["time_s"] > sag_s + 0.05)
        live.set(grid_voltage=1)
        browser.get(url)
        wait_for(browser, "return document.querySelector('[data-capture=sag]:enabled')").click()
        shows(browser, "showing", f"Sag at {as_shown(browser, sag_s)} s")
        time_s, e_a = until(lambda: (x := curve(browser, "waves", "e_a"))[0, 0] < sag_s and list(x))
        assert (time_s[0], time_s[-1]) == approx((sag_s - 0.1, sag_s + 0.4), abs=2e-4)
        assert e_a[time_s < sag_s].max() == approx(1, abs=0.03)
        assert abs(e_a[(time_s > sag_s + 0.02) & (time_s < sag_s + 0.05)]).max() < 0.65

        element(browser, "#hold").click()
        trip_s = live.set(dc_voltage_v=600)
        shows(browser, "showing", f"Trip at {as_shown(browser, trip_s)} s")
        time_s, i_a = until(
            lambda: (
                (x := curve(browser, "waves", "i_a"))[0, 0] == approx(trip_s - 0.1, abs=2e-4)
                and list(x)
            )
        )
        assert i_a[time_s < trip_s].max() > 0.3 and abs(i_a[time_s > trip_s + 0.1]).max() < 0.01
        element(browser, "#start").click()
        shows(browser, "message", "Press Reset first")


@pytest.mark.parametrize("rows_per_look", [1, 7, 400, 3000])
def test_the_trigger_fires_at_each_onset_however_the_rows_come(rows_per_look):
    """It begins tripped on a dead bus. A sag from 1 to 2 s ripples across the level."""
    time_s = np.arange(3000) / 1000
    ripple = 0.85 + 0.1 * np.sin(2 * np.pi * 120 * (time_s - 1))
    e_mag = np.select([time_s < 0.2, time_s < 1, time_s < 2], [0, 1, ripple], 1)
    state = np.select(
        [time_s < 0.2, time_s < 1.5, time_s < 1.6, time_s < 1.7], [4, 3, 4, np.nan], 4
    )
    rows = trace_of(("time_s", "e_mag", "state"), np.column_stack([time_s, e_mag, state]))
    trigger = Trigger(lambda seconds: rows.between(now_s - seconds, now_s + 1e-6), 0.1, 0.4)
    for now_s in [*time_s[::rows_per_look], time_s[-1]]:
        trigger.look(now_s)
    kept = {
        kind: (x.time_s, x.rows["time_s"][0], len(x.rows)) for kind, x in trigger.captures.items()
    }
    assert kept == {"sag": (1, 0.9, 500), "trip": (1.5, 1.4, 500)}


def test_a_browser_never_sees_the_sag_that_a_trip_causes_before_the_trip():
    """Browsers are served by other threads, which get their turn whenever rows are fetched."""
    time_s = np.arange(2000) / 1000
    e_mag, state = np.where(time_s < 1.002, 1, 0), np.where(time_s < 1, 3, 4)
    rows = trace_of(("time_s", "e_mag", "state"), np.column_stack([time_s, e_mag, state]))
    seen = []

    def recent(seconds):
        seen.append(set(trigger.captures))
        return rows

    trigger = Trigger(recent, 0.1, 0.4)
    trigger.look(time_s[-1])
    assert set(trigger.captures) == {"sag", "trip"} and {"sag"} not in seen


def test_a_stop_overtakes_a_slow_start_and_has_the_last_word():
    heard, released, said = [], threading.Event(), []

    def drive(command):
        heard.append(command)
        if command == "start":
            released.wait(PATIENCE_S)
            heard.append("started")

    def send(command):
        return ask(url, "POST", "/command", json.dumps({"command": command}), X_Scope_Token=token)

    with (
        hil.Live(steady(), endless=True) as live,
        scope(PlantSource(live, drive), 0, said.append),
        ThreadPoolExecutor(2) as pool,
    ):
        url = re.search(r"http\S+", said[0])[0]
        token = re.search(r'data-token="(\w+)"', ask(url, "GET", "/")[1])[1]
        pool.submit(send, "start")
        until(lambda: heard)
        stopping = pool.submit(send, "stop")
        until(lambda: "stop" in heard)
        released.set()
        assert stopping.result()[0] == 200
    assert heard == ["start", "stop", "started", "stop"]
