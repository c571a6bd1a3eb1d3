"""What makes a run pass, and every way in which it must not."""

import numpy as np
import pytest
from pytest import approx

from hil import run
from tests.support.scenarios import STEADY_P, STEADY_Q, sag, saved, steady
from tests.support.tools import cli


@pytest.mark.parametrize("plant", ["full", "switched"])
def test_a_run_starts_in_its_steady_state(plant):
    result = run(steady(initial={"grid_angle_deg": 70}), plant=plant)
    assert result.passed
    assert result.trace["p"] == approx(STEADY_P, abs=0.003)
    assert result.trace["q"] == approx(STEADY_Q, abs=0.003)


def test_a_start_off_nominal_frequency_is_steady_too():
    trace = run(steady(initial={"grid_frequency_hz": 60.05})).trace
    assert np.ptp(trace["p"]) < 1e-4 and trace["frequency_hz"] == approx(60.05, abs=1e-4)


def test_a_row_comes_after_the_event_at_its_time():
    trace = run(sag(record_rate_hz=20)).trace
    assert trace["time_s"] == approx(np.arange(12) / 20)
    assert list(trace["grid_voltage"][:7]) == [1, 1, 0.5, 0.5, 0.5, 1, 1]


def test_a_ramp_is_straight_and_a_later_event_takes_over():
    events = [{"time_s": 0.1, "p_ref": 0.7, "ramp_s": 0.2}, {"time_s": 0.25, "p_ref": 0}]
    trace = run(steady(events=events, record_rate_hz=20)).trace
    assert trace["p_ref"] == approx([0.5, 0.5, 0.5, 0.55, 0.6, 0])


def test_checks_see_the_samples_that_are_not_recorded():
    peak = run(sag()).trace["i_mag"].max()
    result = run(sag(record_rate_hz=2, checks=[{"signal": "i_mag", "max": 1.3, "min": 0}]))
    assert result.trace["i_mag"].max() < 1.3
    assert [(c.bound, c.verdict) for c in result.checks] == [("min", "pass"), ("max", "fail")]
    assert result.checks[1].value == peak and not result.passed


@pytest.mark.parametrize("duration_s", [0.0002, 1])
@pytest.mark.slow
def test_direct_sampling_fails_and_says_why(duration_s, tmp_path):
    scenario = steady(duration_s=duration_s, controller={"discretization": "direct"})
    done = cli("run", saved(scenario, tmp_path), "--out", tmp_path / "out")
    assert done.returncode == 1
    assert "FAIL" in done.stdout and "unstable" in done.stdout and "predictive" in done.stdout


def test_an_instability_that_trips_nothing_still_fails():
    wide = {"current_max": 500, "ac_voltage_max": 500}
    result = run(steady(controller={"discretization": "direct"}, protection=wide))
    assert not result.transitions and "unstable" in result.reasons[0]
    assert all(np.isfinite(result.trace[name]).all() for name in result.trace.columns)


def test_a_slipped_pole_fails():
    events = [{"time_s": 0.1, "grid_frequency_hz": 61}]
    assert "lost synchronism" in run(steady(duration_s=2, events=events)).reasons[0]


def test_a_phase_jump_is_no_slipped_pole():
    assert run(steady(duration_s=1, events=[{"time_s": 0.1, "grid_angle_deg": 360}])).passed


def test_no_steady_state_is_said_and_no_check_passes():
    result = run(steady(line={"l": 3}, checks=[{"signal": "i_mag", "max": 100}]))
    assert "no steady state" in result.reasons[0]
    assert (result.checks[0].verdict, result.checks[0].value) == ("fail", None)
