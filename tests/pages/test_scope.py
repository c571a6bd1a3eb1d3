"""The scope's server, as the commands start it, and how its page tells of their end."""

import json
import re
import signal
import socket
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from pytest import approx
from selenium.webdriver import Keys

import hil
from controller import Mode
from tests.lab.devices import PATIENT, emulated
from tests.support.browser import wait_for
from tests.support.scenarios import FULL_P, saved, steady
from tests.support.scope import (
    ask,
    curve,
    data_at,
    element,
    enter,
    live_scope,
    open_scope,
    press,
    shows,
)
from tests.support.tools import HIL, started, until

LAGGING = "--max-late-s", 1000


@contextmanager
def logged(url, folder):
    """Yield the process of `hil lab log`, with the address of its `scope`."""
    with started(*HIL, "lab", "log", url, "--dashboard", 0, "--out", folder / "out") as bench:
        bench.scope = re.search(r"http\S+", bench.stdout.readline())[0]
        yield bench


@pytest.mark.slow
def test_the_scope_of_a_device_keeps_to_its_registers_and_its_rating(browser, tmp_path):
    def boxes():
        return [element(browser, f"[name={x}]").get_property("value") for x in ("p_ref", "q_ref")]

    name = "<img src=x onerror=alert(1)>"
    with (
        emulated(tmp_path, steady(name=name), "tcp://:0", "--dashboard", 0, *LAGGING) as ours,
        hil.Device(f"{ours.url}?{PATIENT}") as another_client,
    ):
        open_scope(browser, ours.scope)
        assert element(browser, "h1").text == name and boxes() == ["0.5", "0.1"]
        element(browser, "[name=q_ref]").send_keys("5")
        another_client.set(p_ref=0.3, q_ref=0.2)
        shows(browser, "in-force", "450 W, 300 var")
        assert boxes() == ["0.3", "0.15"]  # what the user is typing stays
        element(browser, "[name=q_ref]").send_keys(Keys.ESCAPE)
        assert boxes() == ["0.3", "0.2"]

        refusal = "Q* cannot be 3 pu (4500 var). The limit is ±1 pu (±1500 var)."
        assert enter(browser, p_ref="0.4", q_ref="3") == refusal
        assert boxes() == ["0.3", "0.2"] and another_client.read("WSet") == {"WSet": 450}
        enter(browser, p_ref="1", q_ref="0")
        until(lambda: curve(browser, "rolling", "p")[1, -1] == approx(FULL_P, abs=0.005))
        assert another_client.read("WSet") == {"WSet": 1500}
        assert len(browser.find_elements("css selector", "#waves .scatterlayer .trace")) == 6

        ours.kill()
        shows(browser, "stale", "no connection to the bench")
        assert "The inverter may be running" in element(browser, "#stale").text
        assert press(browser, "#stop").startswith("The stop failed.")


@pytest.mark.slow
def test_the_folder_of_a_run_has_what_was_done_and_the_last_answer_tells_of_the_end(tmp_path):
    path, out = saved(steady(duration_s=600, record_rate_hz=100), tmp_path), tmp_path / "out"
    with started(
        *HIL, "run", path, "--realtime", "--dashboard", 0, "--out", out, *LAGGING
    ) as bench:
        url = re.search(r"http\S+", bench.stdout.readline())[0]
        headers = {"X_Scope_Token": data_at(url)["token"]}
        for body in ('{"jump_deg": "2,5"}', '{"sag_to": 0.9, "sag_s": 0.02}'):
            assert ask(url, "POST", "/command", body, **headers)[0] == 200
        ask(url, "GET", "/data?viewer=1")
        bench.send_signal(signal.SIGINT)
        ended = until(lambda: json.loads(ask(url, "GET", "/data?viewer=1")[1])["ended"])
        bench.communicate()
    assert ended == "The bench was stopped, and the emulated plant with it."
    assert [x.changes for x in hil.open_run(out).scenario.events] == [
        {"grid_angle_deg": 2.5},
        {"grid_voltage": 0.9},
        {"grid_voltage": 1},
    ]


@pytest.mark.slow
def test_a_run_that_ends_normally_is_not_shown_as_a_lost_link(browser):
    with live_scope(steady(), endless=False) as (live, url):
        live.wait()
        open_scope(browser, url)
    wait_for(browser, "return !bench.answers")
    assert element(browser, "#ended").text == "The run has ended, and passed."
    assert element(browser, "#state").text == "was running"
    assert not element(browser, "#stale").is_displayed()


@pytest.mark.slow
def test_the_scope_of_a_log_takes_a_comma_and_stops_the_device_at_the_end(browser, tmp_path):
    with (
        emulated(tmp_path, None, "tcp://:0", *LAGGING) as ours,
        hil.Device(url := f"{ours.url}?{PATIENT}") as device,
        logged(url, tmp_path) as bench,
    ):
        open_scope(browser, bench.scope)
        shows(browser, "state", "running")
        assert not browser.find_elements("css selector", "#sag, #one-line, #save")
        assert 'cannot be "abc"' in enter(browser, p_ref="abc")
        assert "The limit is ±1 pu" in enter(browser, p_ref="80")
        assert device.read("WSet") == {"WSet": 750}
        assert enter(browser, p_ref="0,1", q_ref="0,2") == "Sent."
        assert device.read("WSet", "VarSet") == approx({"WSet": 150, "VarSet": 300})
        bench.send_signal(signal.SIGINT)
        shows(browser, "ended", "The log has ended. The device was stopped, and confirmed it.")
        assert "confirmed it" in bench.communicate()[0] and device.state() == Mode.STOPPED


@pytest.mark.slow
def test_a_trip_is_still_shown_after_the_link_has_dropped(browser, tmp_path):
    with (
        emulated(tmp_path, None, "tcp://:0", "--dashboard", 0, *LAGGING) as ours,
        logged(f"{ours.url}?{PATIENT}", tmp_path) as bench,
    ):
        until(lambda: data_at(bench.scope)["state"] == "running")
        headers = {"X_Scope_Token": data_at(ours.scope)["token"]}
        ask(ours.scope, "POST", "/command", '{"sag_to": 2, "sag_s": 1}', **headers)
        until(lambda: data_at(bench.scope)["state"] == "tripped")
        ours.kill()
        open_scope(browser, bench.scope)
        shows(browser, "stale", "OLD DATA: nothing new")
        shows(browser, "state", "last seen tripped, fault")
        assert "may be running" not in element(browser, "#stale").text
        wait_for(browser, "return document.querySelector('[data-capture=trip]')").click()
        wait_for(browser, "return view.figures.name")
        assert curve(browser, "rolling", "p")[1, 0] == approx(0.368, abs=0.01)


@pytest.fixture
def another_site():
    class Page(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(b"<p>Another page</p>")

    # The browser may hold a connection open that it never uses.
    with ThreadingHTTPServer(("127.0.0.1", 0), Page) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def test_another_page_cannot_send_commands(browser, another_site, tmp_path):
    with emulated(tmp_path, None, "tcp://:0", "--dashboard", 0) as ours:
        browser.get(another_site)
        read = browser.execute_async_script(
            """const [url, done] = arguments, body = '{"command": "stop"}';
            fetch(url + "command", {method: "POST", mode: "no-cors", body})
              .then(() => fetch(url)).then((reply) => reply.text())
              .then(done, () => done(null));""",
            ours.scope,
        )
        assert read is None
        token = re.search(r'data-token="(\w+)"', ask(ours.scope, "GET", "/")[1])[1]
        stop = ("POST", "/command", '{"command": "stop"}')
        assert ask(ours.scope, *stop, X_Scope_Token="guess")[0] == 403
        assert ask(ours.scope, *stop, X_Scope_Token=token, Origin=another_site[:-1])[0] == 403
        assert ask(ours.scope, "GET", "/", Host="other.invalid")[0] == 403
        assert ask(ours.scope, "POST", "/command", "[", X_Scope_Token=token)[0] == 400
        with hil.Device(f"{ours.url}?{PATIENT}") as device:
            assert device.read("OpCtl") == {"OpCtl": 1}
            assert ask(ours.scope, *stop, X_Scope_Token=token)[0] == 200
            assert device.read("OpCtl") == {"OpCtl": 0}


def test_a_browser_that_never_reads_stalls_nothing(tmp_path):
    with emulated(tmp_path, None, "tcp://:0", "--dashboard", 0) as ours:
        port = int(ours.scope.strip("/").rpartition(":")[2])
        with socket.create_connection(("127.0.0.1", port)) as stuck:
            stuck.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n")
            first = json.loads(ask(ours.scope, "GET", "/data")[1])["latest"]
            until(
                lambda: (
                    json.loads(ask(ours.scope, "GET", "/data")[1])["latest"]["time_s"]
                    > first["time_s"] + 1
                )
            )
        assert first["p"] == approx(0.368, abs=0.001)
