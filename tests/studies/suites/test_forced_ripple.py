"""The ripple that declared sensors and dead time force fails no check, and excuses nothing else."""

import math

import numpy as np
import pytest
from pytest import approx

import hil
from hil.results.checks.measures import Wave, response_time, without_ripple
from hil.studies.suites.loading import load_suite
from tests.support.tunings import grid_code_with, tuning_file
from tests.support.wrapped import run_wrapped

SENSORS = {
    "adc_bits": 12,
    "e": {"noise_rms": 0.0013, "gain_error": [0.005, -0.005, 0]},
    "i": {"noise_rms": 0.002, "offset": [0.002, -0.001, 0], "gain_error": [0, 0.005, -0.005]},
    "ig": {"noise_rms": 0.002, "offset": [-0.002, 0.001, 0], "gain_error": [-0.005, 0, 0.005]},
}


@pytest.mark.slow
@pytest.mark.parametrize("tables", [{"sensors": SENSORS}, {"bridge": {"dead_time_s": 2e-6}}])
def test_grid_code_passes_the_tests_that_look_at_small_changes(tables, tmp_path):
    only = ["*/set-points", "*/voltage-steps-strong", "*/sensor-level", "*/dc-range", "*/island-3"]
    found = hil.validate("all", tuning=tuning_file(tmp_path, grid_code_with(**tables)), only=only)
    assert {name: x.reasons for name, x in found.tests.items() if not x.passed} == {}


def test_no_limit_moves_and_ideal_sensors_get_no_mean():
    ideal, real = (
        load_suite("firmware", x, ["set-points"])["set-points"].checks
        for x in ("grid-code", grid_code_with(sensors=SENSORS))
    )
    assert [(x.min, x.max, x.band) for x in real] == [(x.min, x.max, x.band) for x in ideal]
    assert not any(x.average_s or x.without_ripple for x in ideal)


def test_a_slow_swing_still_fails_its_check():
    tuning = grid_code_with(sensors=SENSORS)
    test = load_suite("firmware", tuning, ["set-points"])["set-points"].changed(run_in_s=3)
    result = run_wrapped(test, "in.p_ref += 0.03 * sin(TURN * 2 * t)")
    assert "At rest at first" in [x.name for x in result.checks if x.verdict == "fail"]


def test_a_response_keeps_its_time_under_a_ripple():
    time = np.arange(-167, 1000) / 10_000
    step = 0.15 * -np.expm1(-np.maximum(time, 0) / 0.004)
    x = step + 0.03 * np.sin(math.tau * 120 * time + 1) + 0.01 * np.cos(math.tau * 60 * time)
    wave = Wave(x[167:], x[:167].mean(), 10_000, x[:167], 167)
    exact = approx(0.004 * math.log(10), rel=0.02)
    assert response_time(without_ripple(wave, 60), 0.9, of_peak=True) == exact
    assert response_time(wave, 0.9, of_peak=True) != exact
