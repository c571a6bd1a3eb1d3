import tomllib

import pytest

import hil
from tests.lab.devices import PATIENT, MadeUp, plain_server
from tests.support.browser import open_page
from tests.support.scenarios import sag
from tests.support.tools import ROOT, cli

NAME = "</title><script>window.hacked = 1</script>"
MAP = ROOT / "examples/register_map.toml"


@pytest.mark.slow
def test_the_report_draws_offline_keeps_peaks_and_keeps_text_as_text(browser, tmp_path):
    checks = [{"name": NAME, "signal": "i_mag", "max": 1.3}]
    scenario = sag(name=NAME, duration_s=60, record_rate_hz=1, checks=checks)
    result = hil.run(scenario, out=tmp_path)
    open_page(browser, tmp_path / "report.html")

    def ask(script):
        return browser.execute_script(f"const plot = document.querySelector('.plot'); {script}")

    assert browser.find_element("tag name", "h1").text == f"FAIL {NAME}"
    assert f"{result.checks[0].value:.4g}" in browser.find_element("class name", "checks").text
    assert ask("return Math.max(...plot._fullData[0].y)") == pytest.approx(result.checks[0].value)
    assert ask("return plot.layout.shapes.map(shape => shape.x0)") == [0.1, 0.25]
    assert ask("return [window.hacked, performance.getEntriesByType('resource')]") == [None, []]
    assert not ask("return /cloud|share/i.test(plot.querySelector('.modebar').innerHTML)")
    settings = ask("return document.getElementById('settings').textContent")
    assert tomllib.loads(settings)["controller"]["kp_i"] == 0.9817
    assert browser.get_log("browser") == []


def test_the_plots_label_limits_mark_failures_and_convert_to_si(browser, tmp_path):
    """10 kVA at 400 V is 20.41 A at its peak."""
    checks = [
        {"name": "Peak", "signal": "i_mag", "max": 1.0},
        {"name": "Settles", "kind": "settling_time", "signal": "p", "band": 0.01, "max": 0.01},
        {"name": "Power", "kind": "mean", "signal": "p", "to_s": 0.1, "min": 0.25},
    ]
    ratings = {"power_va": 10_000, "voltage_v": 400}
    result = hil.run(sag(checks=checks, ratings=ratings), out=tmp_path)
    peak, amperes = result.checks[0], 10_000 / 400 * (2 / 3) ** 0.5
    open_page(browser, tmp_path / "report.html")

    def ask(script):
        return browser.execute_script(f"const plot = document.querySelector('.plot'); {script}")

    cross = "return plot._fullData.filter(x => x.name == 'failed').map(x => [x.x[0], x.y[0]])"
    assert ask(cross) == [[peak.at_s, peak.value]]
    texts = ask("return plot.textContent")
    assert all(x in texts for x in ("≤ 1 pu", "≥ 0.25 pu", "Peak: ", "Settles: ", "Current (pu)"))
    time_axes, value_axes = (
        len(browser.find_elements("css selector", f".{x}axislayer-above:has(text)")) for x in "xy"
    )
    assert time_axes == value_axes >= 8
    table = browser.find_element("class name", "checks")
    assert "the scenario" in table.text and "ours" not in table.text and "kW" not in table.text

    browser.find_element("css selector", "[value=si]").click()
    assert ask(cross)[0][1] == pytest.approx(peak.value * amperes)
    assert ask("return Math.max(...plot._fullData[0].y)") == pytest.approx(peak.value * amperes)
    assert all(x in ask("return plot.textContent") for x in ("≤ 20.41 A peak", "Power (kW, kvar)"))
    assert all(x in table.text for x in ("≤ 20.41 A peak", "≥ 2.5 kW", "≤ 0.01 s"))
    assert browser.get_log("browser") == []


def test_a_log_with_no_checks_is_not_shown_as_a_pass(tmp_path):
    with plain_server(MadeUp().device) as url:
        words = ["lab", "log", f"{url}?{PATIENT}", "--map", MAP, "--duration-s", 0.3]
        done = cli(*words, "--out", tmp_path)
    result, page = hil.open_run(tmp_path), (tmp_path / "report.html").read_text()
    assert done.returncode == 0 and done.stdout.startswith("LOGGED")
    assert "<title>LOGGED" in page and ">PASS<" not in page
    assert result.summary()["outcome"] == "logged" and result.spoiled("A trip.").outcome == "fail"
    assert [x.path for x in result.provenance.files] == [str(MAP)]
    assert result.provenance.command.endswith(f"--map {MAP}")


def test_the_modes_plot_marks_what_is_unstable(tmp_path):
    for name, control in {"sound": {}, "unsound": {"discretization": "direct"}}.items():
        found = hil.modes(sag(controller=control))
        found.plot(tmp_path / f"{name}.svg")
        text = (tmp_path / f"{name}.svg").read_text()
        assert ("UNSTABLE" in text) == ("unstable mode" in text) == (name == "unsound")
        assert found.provenance.controller_sha256[:12] in text
