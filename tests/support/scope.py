"""Using the scope as a user does, in a browser, and as its page does, over HTTP."""

import http.client
import json
import re
from contextlib import contextmanager

import numpy as np
from selenium.webdriver import ActionChains, Keys

from hil.pages.scope.server import scope
from hil.studies.runs.scope_source import PlantSource
from tests.support.browser import wait_for
from tests.support.live import watched
from tests.support.tools import until

SCREEN = {"width": 1280, "height": 800, "deviceScaleFactor": 1, "mobile": False}


@contextmanager
def served(source, port=0):
    said = []
    with scope(source, port, said.append):
        yield re.search(r"http\S+", said[0])[0]


@contextmanager
def live_scope(scenario, port=0, **options):
    with watched(scenario, **options) as live, served(PlantSource(live), port) as url:
        yield live, url


def ask(url, method, path, body=None, **headers):
    connection = http.client.HTTPConnection(url.removeprefix("http://").strip("/"), timeout=60)
    connection.request(method, path, body, {key.replace("_", "-"): x for key, x in headers.items()})
    reply = connection.getresponse()
    return reply.status, reply.read().decode()


def data_at(url):
    return json.loads(ask(url, "GET", "/data?brief")[1])


def open_scope(browser, url):
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", SCREEN)
    browser.get(url)
    wait_for(browser, "return document.querySelector('#state .pill')")


def element(browser, selector):
    return browser.find_element("css selector", selector)


def shows(browser, selector, text):
    """A selector that is only a word is an id."""
    selector = f"#{selector}" if re.fullmatch(r"[\w-]+", selector) else selector
    found = f"document.querySelector({json.dumps(selector)})"
    wait_for(browser, f"return {found}?.textContent.includes({json.dumps(text)})")


def type_in(browser, name, text):
    """Key by key, over what is in the box."""
    box = browser.find_element("name", name)
    box.send_keys(Keys.CONTROL, "a")
    box.send_keys(text or Keys.DELETE)
    return box


def answer(browser):
    script = "const x = document.getElementById('message').textContent;"
    return wait_for(browser, script + "return x !== 'Sending…' && x")


def enter(browser, **typed):
    """Type, press Enter, and return the page's answer."""
    for name, text in typed.items():
        box = type_in(browser, name, text)
    box.send_keys(Keys.ENTER)
    return answer(browser)


def press(browser, selector):
    element(browser, selector).click()
    return answer(browser)


def curve(browser, plot, name):
    """Return the times and the values that plotly has drawn, once it has."""
    drawn = f"document.getElementById('{plot}')._fullData?.find((x) => x.name === '{name}')"
    return np.array(wait_for(browser, f"const c = {drawn}; return c && [[...c.x], [...c.y]]"))


def show_capture(browser, url, label):
    """Open the newest of its kind once that is complete, and return its entry."""

    def complete():
        found = [x for x in data_at(url)["captures"] if x["label"] == label]
        return found and found[-1]["ready"] and found[-1]

    capture = until(complete)
    wait_for(browser, f"return announced.has({capture['number']})")
    element(browser, f"[data-capture='{label.lower()}']").click()
    wait_for(browser, f"return view.figures.name === '{capture['number']}'")
    return capture


def across(browser, plot, *offsets):
    """Click at one place, or drag between two, in pixels from the middle of the top panel."""
    area, act = element(browser, f"#{plot} .nsewdrag"), ActionChains(browser)
    width = area.rect["width"]
    act.move_to_element_with_offset(area, offsets[0], 0).pause(0.2).click_and_hold()
    act.move_by_offset(offsets[-1] - offsets[0], 0).release().pause(0.4).perform()
    return width


def readout(browser):
    """Return the numbers of each row of the table beside the plots."""
    cells = "[...row.cells].map((x) => x.textContent)"
    rows = browser.execute_script(f"return [...cursors.rows].map((row) => {cells})")[1:]
    return {name: [float(x) for x in texts if x not in "–"] for name, *texts in rows}
