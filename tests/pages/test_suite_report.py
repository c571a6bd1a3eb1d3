"""The report of a suite: small, with the failures first, and tidy on paper."""

import base64
import json
import re

import pytest

import hil
from hil.pages.suite_report import suite_report
from hil.results.checks.margins import tightest
from tests.support.browser import wait_for
from tests.support.scenarios import sag, steady

NAME = '"><script>window.hacked = 1</script>'
STEADY = "duration_s = 0.05\nline = { l = 0.1, r = 0.02 }\n[[checks]]\nsignal = 'p_ref'\n"


def test_failures_come_first_and_plots_on_demand(browser, tmp_path):
    tests = {"a-wide": "max = 2", "b-tight": "min = -0.1", "c-broken": "min = 1", "<b>d": "max = 9"}
    for name, limit in tests.items():
        text = f"name = '{NAME}'\ninitial.p_ref = -0.09\n{STEADY}{limit}\n"
        (tmp_path / f"{name}.toml").write_text(text)
    hil.validate(tmp_path, out=tmp_path / "out")
    browser.get((tmp_path / "out/report.html").as_uri())

    def listed():
        rows = browser.find_elements("css selector", ".test > summary")
        return [row.find_elements("tag name", "b")[1].text for row in rows if row.is_displayed()]

    assert browser.find_element("tag name", "h1").text == "1 of 4 tests failed"
    assert listed() == ["c-broken", "<b>d", "a-wide", "b-tight"]
    assert browser.execute_script("return typeof Plotly") == "undefined"
    browser.find_element("id", "order").send_keys("Tightest")
    assert listed()[:2] == ["c-broken", "b-tight"]
    browser.find_element("id", "words").send_keys("TIGHT")
    assert listed() == ["b-tight"] and "1 of 4" in browser.find_element("id", "shown").text

    test = browser.find_element("id", "test-b-tight")
    assert re.search(r"0\.01 pu p_ref\s+10%", test.text)
    test.find_element("tag name", "summary").click()
    wait_for(browser, "return document.querySelector('#test-b-tight .scatterlayer path') !== null")
    assert (
        "the scenario" in test.text and "≥ -0.1 pu" in test.find_element("class name", "plot").text
    )
    assert "p_ref = -0.09" in test.find_element("class name", "settings").get_attribute(
        "textContent"
    )

    browser.refresh()
    printed = "window.full = document.getElementById('appendix').textContent"
    browser.execute_script(f"addEventListener('beforeprint', () => {printed})")
    pdf = base64.b64decode(browser.execute_cdp_cmd("Page.printToPDF", {})["data"])
    full = browser.execute_script("return window.full")
    assert len(re.findall(rb"/Type /Page\b", pdf)) == 3 and "c-broken" in full
    assert "a-wide" not in full
    assert browser.execute_script("return window.hacked") is None
    assert browser.get_log("browser") == []


@pytest.mark.slow
def test_300_tests_that_mostly_fail_and_are_hard_to_compress_stay_under_8_mb():
    """Each has noise on every curve and 40 checks. Four in five fail all of those."""
    noise = {"i": {"noise_rms": 0.01}, "e": {"noise_rms": 0.01}}
    passed, failed = (
        hil.run(sag(checks=checks, sensors=noise, duration_s=5, record_rate_hz=100))
        for limit in (5, 0.1)
        for checks in [[{"signal": "i_mag", "from_s": n / 100, "max": limit} for n in range(40)]]
    )
    tests = {f"test-{n}": failed if n % 5 else passed for n in range(300)}
    summary = hil.Validation("all", "paper", "firmware", tests, passed.provenance).summary()
    page = suite_report(tests, summary, "the bench")
    plots = json.loads(re.search(r'id="plots" type="application/json">([^<]*)', page)[1])
    assert passed.passed and len(page.encode()) < 8e6
    assert len(plots) == 300 and min(map(len, plots)) > 2000


@pytest.mark.parametrize(
    ("check", "share"),
    [
        ({"signal": "p_ref", "max": 0.625}, 0.2),
        ({"signal": "p_ref", "min": 0.4, "max": 0.8}, 0.5),
        ({"signal": "p_ref", "min": 1}, -0.5),
        ({"signal": "grid_frequency_hz", "max": 60.2}, 0.75),
        ({"signal": "p", "kind": "response_time", "max": 1}, float("-inf")),
    ],
)
def test_a_margin_is_a_share_of_the_room_that_its_check_gives(check, share):
    exact = {"signal": "gates", "min": 1}
    initial = {"p_ref": 0.5, "grid_frequency_hz": 60.05}
    result = hil.run(steady(duration_s=0.05, initial=initial, checks=[exact, check]))
    assert tightest(result.checks, 60)[1] == pytest.approx(share)
