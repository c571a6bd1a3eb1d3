import http.client
import json
import re
import signal
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from pytest import approx
from selenium.webdriver import Keys

import hil
from controller import Mode
from tests.lab.devices import PATIENT, emulated
from tests.support.browser import wait_for
from tests.support.scenarios import FULL_P, saved, steady
from tests.support.tools import HIL, started, until

LAST_P = "const y = document.getElementById('rolling')._fullData?.[0].y; return y && "


def type_in(browser, name, text):
    """Key by key, over what is in the box."""
    box = browser.find_element("name", name)
    box.send_keys(Keys.CONTROL, "a")
    box.send_keys(text or Keys.DELETE)
    return box


def set_points(browser, p_ref, q_ref):
    for name, value in (("p_ref", p_ref), ("q_ref", q_ref)):
        type_in(browser, name, str(value))
    browser.find_element("css selector", "#set-points button").click()


def shows(browser, element, text):
    wait_for(browser, f"return document.getElementById('{element}').textContent.includes('{text}')")


def ask(url, method, path, body=None, **headers):
    connection = http.client.HTTPConnection(url.removeprefix("http://").strip("/"), timeout=60)
    connection.request(method, path, body, {key.replace("_", "-"): x for key, x in headers.items()})
    reply = connection.getresponse()
    return reply.status, reply.read().decode()


@pytest.mark.slow
def test_a_click_changes_the_set_point_and_the_plot_follows(browser, tmp_path):
    name = "<img src=x onerror=alert(1)>"
    with emulated(tmp_path, steady(name=name), "tcp://:0", "--dashboard", 0) as ours:
        browser.get(ours.scope)
        wait_for(browser, LAST_P + "Math.abs(y.at(-1) - 0.368) < 0.005")
        assert browser.find_element("tag name", "h1").text == name
        assert len(browser.find_elements("css selector", "#waves .scatterlayer .trace")) == 6
        set_points(browser, 1, 0)
        wait_for(browser, LAST_P + f"Math.abs(y.at(-1) - {FULL_P}) < 0.005")
        with hil.Device(f"{ours.url}?{PATIENT}") as device:
            assert device.read("WSet") == {"WSet": 1500}
        set_points(browser, 3, 0)
        shows(browser, "message", "cannot be")
        browser.find_element("id", "stop").click()
        shows(browser, "state", "stopped")
        ours.kill()
        shows(browser, "state", "no connection")


@pytest.mark.slow
def test_a_real_time_run_records_the_scopes_sag_and_jump(browser, tmp_path):
    path = saved(steady(duration_s=600, record_rate_hz=1000), tmp_path)
    with started(
        *HIL, "run", path, "--realtime", "--dashboard", 0, "--out", tmp_path / "out"
    ) as bench:
        url = re.search(r"http\S+", bench.stdout.readline())[0]
        browser.get(url)
        for form in ("jump", "sag"):
            browser.execute_script("document.getElementById('message').textContent = ''")
            browser.find_element("css selector", f"#{form} button").click()
            shows(browser, "message", "Sent")
        sent_s = json.loads(ask(url, "GET", "/data")[1])["latest"]["time_s"]
        until(
            lambda: (
                (x := json.loads(ask(url, "GET", "/data")[1])["latest"])["time_s"] > sent_s + 1
                and x["grid_voltage"] == 1
            )
        )
        bench.send_signal(signal.SIGINT)
        bench.communicate()
    kept = hil.open_run(tmp_path / "out")
    assert [event.changes for event in kept.scenario.events] == [
        {"grid_angle_deg": 10},
        {"grid_voltage": 0.5},
        {"grid_voltage": 1},
    ]
    assert kept.trace["rho"].min() < 0.2


@pytest.mark.slow
def test_the_scope_of_a_log_drives_the_device_and_then_stops_it(browser, tmp_path):
    with emulated(tmp_path) as ours, hil.Device(url := f"{ours.url}?{PATIENT}") as device:
        with started(*HIL, "lab", "log", url, "--dashboard", 0, "--out", tmp_path / "out") as bench:
            browser.get(re.search(r"http\S+", bench.stdout.readline())[0])
            shows(browser, "state", "running")
            assert not browser.find_elements("id", "sag")
            set_points(browser, 1, 0)
            until(lambda: device.read("WSet") == {"WSet": 1500})
            bench.send_signal(signal.SIGINT)
            assert "confirmed it" in bench.communicate()[0]
        assert device.state() == Mode.STOPPED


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
