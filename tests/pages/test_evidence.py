"""A suite's report as evidence to hand in. The paper's gains fail most of these tests."""

import json
import math
import re

import pytest
from pytest import approx

import hil
from tests.support.browser import wait_for
from tests.support.pages import on_a_laptop, open_test, printed

pytestmark = pytest.mark.slow

DIPS, DEEP = "ride-through/consecutive-dips", "ride-through/low-voltage-3"
SAGS, HARMONICS = "faults/sags-weak", "power-quality/dead-time-known"
SHALLOW, TRIP = "ride-through/low-voltage-1", "ride-through/trip-over-voltage-2"
ONLY = [DIPS, DEEP, SAGS, HARMONICS, SHALLOW, TRIP, "ride-through/low-voltage-2", "firmware/stop"]
TUNING = """
filter = { l_i_h = 1.5e-3 }
protection.stages = [{ signal = "voltage", above = 1.2, time_s = 0.16 }]
waivers = { "ride-through/low-voltage-2" = "It is <slow> by design" }
"""


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("evidence")
    (folder / "tuning.toml").write_text(TUNING)
    found = hil.validate("all", tuning=folder / "tuning.toml", only=ONLY, out=folder)
    return found, folder / "report.html"


def test_the_first_page_says_what_was_tested_and_each_plot_is_named_on_its_page(browser, found):
    validation, report = found
    browser.get(report.as_uri())
    browser.execute_script("window.print = () => { window.ready = true; }")
    browser.find_element("id", "print").click()
    wait_for(browser, "return window.ready")
    first, *pages = printed(browser)
    tested = ["1.5 kVA", "208 V", "l_i = 1.5 mH", "c = 0.1086 pu (9.99 µF)", "kappa_1 = 0.0033"]
    tested += ["kp_v = 1.448;", validation.provenance.controller_sha256[:12], "full,", "switched,"]
    tested += ["IEEE 1547-2018", "It is <slow> by design", "within 0.16 s above 1.2 pu"]
    assert [x for x in [*tested, *(x.cause for x in validation.causes)] if x not in first] == []

    heading, titled = None, []
    for page in pages:
        headings = re.findall(r"(?:FAIL|WAIVED) ([\w/-]+): ", page)
        heading = headings[0] if headings else heading
        titles = re.findall(r"([\w/-]+): the (signals|run-out|spectrum)\.", page)
        assert len(titles) == page.count("Current (pu)") + page.count("0 is DC")
        assert all(name == heading for name, _ in titles) and (len(headings) < 2 or not titles)
        titled += titles
    failed = {name for name, x in validation.tests.items() if x.findings}
    assert {name for name, kind in titled if kind == "signals"} == failed and len(failed) >= 5
    assert (HARMONICS, "spectrum") in titled and browser.get_log("browser") == []


def test_the_curve_has_the_standards_areas_and_the_tested_points(browser, found):
    """IEEE 1547 asks for 0.7 pu for 20 s, and for a trip within 2 s below 0.5 pu."""
    validation, report = found
    browser.get(report.as_uri())
    chart = browser.find_element("id", "voltage-curve")

    def place(time_s, voltage):
        """By the labels of its axes."""
        x, y = (
            {float(tick.text): float(tick.get_dom_attribute(axis)) for tick in ticks}
            for axis, kind in (("x", "time"), ("y", "level"))
            for ticks in [chart.find_elements("class name", kind)]
        )
        return [x[1] + (x[10] - x[1]) * math.log10(time_s), y[0] + (y[1] - y[0]) * voltage]

    def areas(*point):
        script = """const [chart, x, y] = arguments;
            const inside = [...chart.querySelectorAll("polygon")].filter(
                (area) => area.isPointInFill(new DOMPoint(x, y)));
            return inside.map((area) => area.getAttribute("class"));"""
        return browser.execute_script(script, chart, *place(*point))

    def mark(name, n=0):
        group = chart.find_elements("css selector", f"a[href='#test-{name}'] g")[n]
        at = re.findall(r"[\d.]+", group.get_dom_attribute("transform"))
        shape = group.find_element("css selector", "circle, path")
        return shape.get_dom_attribute("class"), approx([*map(float, at)], abs=0.5)

    assert [areas(t, 0.72) for t in (19, 20.5, 23)] == [["rides"], [], ["trips"]]
    assert [areas(t, 0.1) for t in (0.9, 1.5, 2.2)] == [["rides"], [], ["trips"]]
    assert mark(SHALLOW) == ("pass", place(20, 0.7)) and mark(DEEP) == ("fail", place(1, 0.02))
    tripped_s = next(x.value for x in validation.tests[TRIP].checks if x.kind == "trip")
    assert 0.08 < tripped_s < 0.16 and mark(TRIP, -1)[1] == place(tripped_s, 1.22)


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        (DIPS, ["Angle δ (rad)", "pole slip"]),
        (SAGS, ["Voltage (pu)", "|trip"]),
        (HARMONICS, ["% of rated"]),
    ],
)
def test_a_failed_test_opens_with_its_cause_in_sight(name, shown, browser, found):
    validation, report = found
    on_a_laptop(browser)
    plot = open_test(browser, report, name)
    script = """return [...document.querySelectorAll(arguments[0])].filter((x) => {
        const { top, bottom } = x.getBoundingClientRect();
        return top > 0 && bottom < innerHeight; }).map((x) => x.textContent).join("|")"""
    in_sight = browser.execute_script(script, f"{plot} text, [id='test-{name}'] > summary .why")
    assert [x for x in [*shown, validation.tests[name].reasons[0]] if x not in in_sight] == []


def test_the_filter_finds_the_right_sets(browser, found):
    validation, report = found
    tests = validation.tests
    slipped = {
        name
        for name, x in tests.items()
        if any(f.kind == "pole_slip" for f in x.findings)
        or any(c.kind == "pole_slips" and c.verdict == "fail" for c in x.checks)
    }
    named = {n for n, x in tests.items() if any("IEEE 1547" in (c.source or "") for c in x.checks)}
    assert {DIPS, SAGS} <= slipped and {SHALLOW, HARMONICS} <= named and SAGS not in named
    browser.get(report.as_uri())
    for words, wanted in {"pole slip": slipped, "IEEE 1547": named, "[(": set()}.items():
        typed = browser.find_element("id", "words")
        typed.clear()
        for key in words:
            typed.send_keys(key)
        rows = browser.find_elements("css selector", ".test:not([hidden]) .name b")
        assert {row.text for row in rows} == wanted


def test_against_names_each_value_that_has_changed(browser, tmp_path):
    for name, gain in {"before": 0.02, "after": 0.01}.items():
        (tuning := tmp_path / "gains.toml").write_text(f"controller.kappa_1 = {gain}\n")
        against = tmp_path / "before" if name == "after" else None
        hil.validate("firmware", only=["stop"], tuning=tuning, against=against, out=tmp_path / name)
    browser.get((tmp_path / "after/report.html").as_uri())
    assert "controller.kappa_1: 0.02 to 0.01;" in browser.find_element("id", "tested").text
    changes = json.loads((tmp_path / "after/summary.json").read_text())["changes"]
    assert changes["values"] == ["controller.kappa_1: 0.02 to 0.01"]
    assert any("kappa_1: 0.02 to 0.01" in x for x in changes["differences"])
