"""A plot shows nothing that did not happen, however far it is zoomed."""

import math

import numpy as np
import pytest
from pytest import approx

import hil
from hil.core.signals import Envelope
from hil.pages.resolution import Budget, Resolution
from hil.pages.run_plots import run_figure
from hil.pages.run_samples import resolution_of
from hil.studies.suites.loading import load_suite
from tests.support.browser import open_page, wait_for
from tests.support.pages import drawn, open_test
from tests.support.scenarios import sag, steady

FAULT = {"time_s": 1.4, "fault": {"phases": "ag", "r": 0.01, "clear_s": 0.16}}


def assert_true_to(trace, signal, line, band, rounding):
    """Each point of the line is a sample, it joins only neighbours, and the band holds the rest."""
    time_s, values, (x, y) = trace["time_s"], trace[signal], line
    rows = np.rint(x / time_s[1]).astype(int)
    joined = ~np.isnan(y[:-1] + y[1:])
    assert np.abs(y - values[rows])[~np.isnan(y)].max() < rounding
    assert (np.diff(rows)[joined] == 1).all()
    shown = np.isin(np.arange(len(time_s)), rows[~np.isnan(y)])
    forwards = np.flatnonzero(np.diff(band[0]) > 0)
    for n in forwards:
        own = slice(*np.searchsorted(time_s, band[0, n : n + 2] - 1e-8))
        assert band[1, n] - rounding <= values[own].min()
        assert values[own].max() <= band[2, n] + rounding
        shown[own] = True
    assert shown[:-1].all() and len(forwards) > 100


@pytest.mark.slow
def test_a_suites_fault_has_its_true_waves_and_comes_at_its_time(browser, tmp_path):
    only = ["one-phase-medium"]
    hil.validate("faults", tuning="grid-code", only=only, out=tmp_path)
    (scenario,) = load_suite("faults", "grid-code", only).values()
    truth = hil.run(scenario.changed(record_rate_hz=10_000)).trace
    plot = open_test(browser, tmp_path / "report.html", only[0])
    for signal in ("e_a", "p", "i_mag"):
        assert_true_to(truth, signal, *drawn(browser, plot, signal), rounding=0.002)
    (x, y), (edges_s, _, high) = drawn(browser, plot, "e_b")
    faults_s = [event.time_s for event in scenario.events if event.fault]
    for at_s in faults_s:
        waves = y[(at_s - 0.01 <= x) & (x < at_s + 0.19)]
        assert len(waves) >= 1999 and np.abs(np.fft.rfft(waves, 2000)).argmax() == 0.2 * 60
    assert len(faults_s) == 9 and np.ptp(high[(edges_s > 1) & (edges_s < 1.3)]) < 0.01
    assert browser.get_log("browser") == []


@pytest.mark.slow
@pytest.mark.parametrize("rate_hz", [100, 10_000])
def test_a_long_runs_plots_are_true_at_any_rate_of_its_trace(rate_hz, browser, tmp_path):
    scenario = steady(duration_s=30, line={"scr": 6, "x_over_r": 3}, events=[FAULT])
    truth = hil.run(scenario).trace
    hil.run(scenario.changed(record_rate_hz=rate_hz), out=tmp_path)
    open_page(browser, tmp_path / "report.html")
    line, band = drawn(browser, ".plot", "i_b")
    assert_true_to(truth, "i_b", line, band, rounding=1e-5)
    assert np.count_nonzero((line[0] > 1.39) & (line[0] < 1.6)) > 2000


@pytest.mark.parametrize("bin_ms", [1, 2.5, 7.5, 13.7, 16, 40])
def test_the_band_of_a_steady_wave_is_level_and_a_step_stays_at_its_time(bin_ms):
    time_s = np.arange(30_000) / 1e4
    rows = {"time_s": time_s, "wave": np.sin(math.tau * 60 * time_s), "step": 1.0 * (time_s >= 1.4)}
    budget = Budget(bins=round(3000 / bin_ms), samples=0)
    resolution = Resolution(Envelope(rows, rows), {}, 1e-4, budget, 1 / 60, cuts_s=[1.4])
    wave, step = (resolution.curve(name, "#000000").band for name in ("wave", "step"))
    inner = (wave.edges_s[:-1] > 0.1) & (wave.edges_s[:-1] < 2.9)
    assert wave.high[inner] == approx(1, abs=1e-3) and wave.low[inner] == approx(-1, abs=1e-3)
    assert np.array_equal(step.low, step.high) and step.edges_s[step.high.argmax()] == 1.4


def test_the_sparse_rows_of_a_run_that_crashed_are_not_joined():
    """At 50 rows a second, 60 Hz would pass for 10 Hz."""
    result = hil.run(steady(duration_s=2, record_rate_hz=50))
    resolution = resolution_of(result, result.trace.envelope(), ["e_a", "p"], Budget(500, 500))
    phase, power = (resolution.curve(name, "#000000") for name in ("e_a", "p"))
    assert not len(phase.values) and np.isnan(phase.band.high).all()
    assert not len(power.values) and power.band.high == approx(result.trace["p"], abs=1e-4)


def test_a_run_that_ended_in_its_start_up_is_plotted():
    """Its times are all negative. A check names a controller's signal in lower case."""
    result = hil.run(
        steady(duration_s=0.05, record_rate_hz=100, checks=[{"signal": "p", "max": 0}])
    )
    early = {"time_s": np.array([-1, -0.75]), "controller.Angle": np.array([0.0, 2.0])}
    own = result.checks[0].model_copy(update={"signal": "controller.angle"})
    figure = run_figure(result.model_copy(update={"checks": [own]}), Envelope(early, early))
    curve, limit, cross = figure["data"]
    assert curve["name"] == "controller.Angle" and "band" in curve
    assert limit["y"] == [0, 0] and cross["y"] == [own.value]


@pytest.mark.slow
def test_the_zoom_stays_in_si_and_a_peak_is_a_peak(browser, tmp_path):
    """10 kVA at 400 V is 20.41 A at the peak of a phase."""
    ratings, checks = {"power_va": 10_000, "voltage_v": 400}, [{"signal": "i_mag", "max": 1}]
    result = hil.run(sag(ratings=ratings, checks=checks), out=tmp_path)
    open_page(browser, tmp_path / "report.html")

    def ask(script):
        return browser.execute_script(f"const plot = document.querySelector('.plot'); {script}")

    ask("return Plotly.relayout(plot, {'xaxis.range': [0.09, 0.13], 'yaxis.range': [0.5, 1.5]})")
    browser.find_element("css selector", "[value=si]").click()
    wait_for(browser, "return document.querySelector('.plot').textContent.includes('(A peak)')")
    assert ask("return plot._fullLayout.xaxis3.range") == [0.09, 0.13]
    assert ask("return plot._fullLayout.yaxis.range") == approx([10.206, 30.619], rel=1e-4)
    phases = max(np.abs(drawn(browser, ".plot", f"i_{x}")[0][1]).max() for x in "abc")
    peak = drawn(browser, ".plot", "i_mag")[0][1].max()
    assert peak == approx(20.412 * result.trace["i_mag"].max(), rel=1e-4)
    assert math.sqrt(3) / 2 * peak <= phases <= peak

    browser.find_element("css selector", "[value=pu]").click()
    assert ask("return plot._fullLayout.yaxis.range") == approx([0.5, 1.5])
    browser.find_element("xpath", "//*[text()='Whole run']/..").click()
    wait_for(browser, "return document.querySelector('.plot')._fullLayout.xaxis.range[1] > 0.59")
    browser.find_element("xpath", "//*[text()='Zoom to the cause']/..").click()
    wait_for(browser, "return document.querySelector('.plot')._fullLayout.xaxis.range[1] < 0.4")
    first_s, last_s = ask("return plot._fullLayout.xaxis.range")
    assert first_s < result.checks[0].at_s < last_s and browser.get_log("browser") == []
