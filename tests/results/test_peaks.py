"""On every plant, a limit sees what a trace of 200 rows in each sample shows."""

import pytest
from pytest import approx

import hil
from tests.support.scenarios import sag
from tests.support.wrapped import grid_code, run_wrapped

SIGNALS = ("i_mag", "i_a", "i_c", "ig_b", "e_a", "v_b")
CASES = {
    "steady": {},
    "a sag": {"events": [{"time_s": 0.06, "grid_voltage": 0.5}]},
    "a higher DC voltage, late": {"events": [{"time_s": 0.08, "dc_voltage_v": 490}]},
    "dead time and a fault": {
        "bridge": {"dead_time_s": 2e-6},
        "events": [{"time_s": 0.06, "fault": {"phases": "bcg", "r": 0.05, "clear_s": 0.01}}],
    },
}


def limits(from_s=0.0):
    return [{"signal": name, "from_s": from_s, "min": -9, "max": 9} for name in SIGNALS]


def assert_sees_the_peaks(run, scenario, from_s):
    found = run(scenario.changed(checks=limits(from_s))).checks
    dense = run(scenario.changed(checks=limits(), record_rate_hz=2e6)).trace.between(from_s, 1)
    sampled = dense.every(200)
    for check in found[1:]:  # the least magnitude is no peak
        x = dense[check.signal]
        # A row may miss the tip of a peak by its slope over 1/400 of a sample.
        sign, peak = (1, x.max()) if check.bound == "max" else (-1, x.min())
        assert -0.001 < sign * (check.value - peak) < 0.008, check.signal
    assert found[1].value > sampled["i_mag"].max() + 0.05


@pytest.mark.parametrize("case", CASES)
def test_a_limit_sees_the_peak_between_samples(case):
    scenario = grid_code(duration_s=0.1, **CASES[case])
    assert_sees_the_peaks(lambda x: hil.run(x, plant="switched"), scenario, 0.002)


AVERAGED = CASES | {
    "slow sampling": {"controller": {"sample_rate_hz": 6000}, **CASES["a sag"]},
    "a damping resistor": {"filter": {"r_c": 0.3}, **CASES["a sag"]},
    "half a sample of delay": {"controller": {"delay_samples": 0.5}, **CASES["a sag"]},
    "the pulse limit": {
        "bridge": {"current_limit": 1.5},
        "events": [{"time_s": 0.06, "fault": {"phases": "abc", "r": 0.001, "clear_s": 0.02}}],
    },
}


@pytest.mark.parametrize("case", AVERAGED)
def test_an_averaged_bridge_has_peaks_between_samples_too(case):
    scenario = grid_code(duration_s=0.1, initial={"q_ref": 0.5}, **AVERAGED[case])
    assert_sees_what_a_dense_trace_shows(scenario, (*SIGNALS, "e_mag", "p"))


def test_the_fast_path_sees_the_ripple_of_a_held_voltage():
    """A voltage of 1 that is held for the angle h bows the current by h² / (8 l_i) across it."""
    checks = [{"kind": "peak_to_peak", "signal": "i_mag", "max": 1}]
    scenario = grid_code(duration_s=0.3, initial={"p_ref": 0, "q_ref": 0.9}, checks=checks)
    result = hil.run(scenario)
    held = result.trace["e_mag"][-1] * scenario.step**2 / (8 * scenario.filter.l_i)
    assert result.checks[0].value == approx(held, rel=0.05)


def test_a_continuous_model_has_peaks_between_samples_too():
    scenario = sag(duration_s=0.3, controller={"sample_rate_hz": 4000})
    assert_sees_what_a_dense_trace_shows(
        scenario, ("i_a", "ig_b", "e_mag"), controller="continuous"
    )


def assert_sees_what_a_dense_trace_shows(scenario, signals, **options):
    checks = [{"signal": name, "min": -9, "max": 9} for name in signals]
    rate = scenario.controller.sample_rate_hz
    dense = hil.run(scenario.changed(checks=checks, record_rate_hz=40 * rate), **options)
    for check in hil.run(scenario.changed(checks=checks), **options).checks:
        x = dense.trace[check.signal]
        peak = x.max() if check.bound == "max" else x.min()
        assert check.value == approx(peak, abs=0.008), check.signal


def test_a_controllers_own_glitch_is_seen_after_a_long_calm():
    def run(scenario):
        return run_wrapped(scenario, after="if (k == 10900) out->duty[0] = 0.4f", plant="switched")

    assert_sees_the_peaks(run, grid_code(duration_s=0.1), 0)


def test_an_average_over_one_period_leaves_the_ripple_out():
    checks = [{"signal": "i_mag", "max": 1, "average_s": x} for x in (None, 1e-4)]
    result = hil.run(grid_code(duration_s=0.1, record_rate_hz=1e4, checks=checks), plant="switched")
    assert result.checks[1].value == approx(result.trace["i_mag"].max())
    assert result.checks[0].value > result.checks[1].value + 0.1
