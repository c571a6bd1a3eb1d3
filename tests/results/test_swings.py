"""A swing that grows or never decays fails, with no check. Forced ripple and noise do not."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from hil.results.checks.swings import Forcing, fast_swing, slow_swing
from tests.support.wrapped import grid_code, run_wrapped

NOISE = {"adc_bits": 12, "e": {"noise_rms": 0.002}, "ig": {"noise_rms": 0.004}}
FORCED = {
    "nothing": {},
    "harmonics": {
        "grid": {"harmonics": [{"order": 5, "size": 0.025}, {"order": 7, "size": 0.01}]},
        "initial": {"grid_frequency_hz": 59.3},
    },
    "unbalance": {"initial": {"grid_unbalance": 0.04}},
    "dead time": {"bridge": {"dead_time_s": 2e-6}},
    "offsets": {"sensors": {"e": {"offset": [0.005, 0, 0]}, "ig": {"gain_error": [0.02, 0, 0]}}},
    "noise": {"sensors": NOISE},
}


def swings(result):
    return [reason for reason in result.reasons if reason.startswith("A swing")]


def shaken(hz, size, growth=0):
    """Return C that adds a swing to the measured voltage's size, from 0.3 s on."""
    swing = f"{size} * exp({growth} * (t - 2)) * sin(TURN * {hz} * t)"
    return f"if (t > 0.3) for (int n = 0; n < 3; n++) in.e[n] *= 1 + {swing}"


@pytest.mark.parametrize("hz", [1.7, 7, 23, 47, 60, 120, 333, 1000, 1840])
@pytest.mark.parametrize(("growth", "said"), [(0, "does not decay"), (1.5, "grows")])
def test_a_swing_of_any_frequency_fails(hz, growth, said):
    (found,) = swings(run_wrapped(grid_code(), shaken(hz, 0.01, growth)))
    assert said in found


@pytest.mark.parametrize("hz", [2, 23, 333])
def test_a_swing_that_decays_slowly_passes(hz):
    assert run_wrapped(grid_code(), shaken(hz, 0.005, -0.6)).passed


@pytest.mark.parametrize("forcing", FORCED)
@pytest.mark.parametrize("plant", ["full", "switched"])
def test_forced_ripple_is_no_swing_and_hides_none(forcing, plant):
    scenario = grid_code(**FORCED[forcing])
    assert run_wrapped(scenario, plant=plant).passed
    assert hil.run(scenario.changed(line={"scr": 2}), plant=plant).passed
    for hz in (3, 41):
        assert swings(run_wrapped(scenario, shaken(hz, 0.02), plant=plant))


@pytest.mark.parametrize(("hz", "size", "growth"), [(333, 0.01, 1.5), (122, 0.02, 0)])
def test_a_large_forced_ripple_does_not_hide_a_small_swing(hz, size, growth):
    assert swings(run_wrapped(grid_code(**FORCED["unbalance"]), shaken(hz, size, growth)))


def test_a_forced_ripple_may_grow_with_the_power_and_hides_no_swing():
    scenario = grid_code(
        duration_s=2.2,
        initial={"p_ref": 0},
        sensors={"ig": {"gain_error": [0.02, 0, 0]}},
        events=[{"time_s": 0.2, "p_ref": 0.9, "ramp_s": 2}],
    )
    assert run_wrapped(scenario).passed
    for hz in (41, 120, 333):
        assert swings(run_wrapped(scenario, shaken(hz, 0.01, 1.5)))


def test_a_swing_fails_in_the_middle_of_a_run_and_on_a_ramp():
    events = [{"time_s": 0.2, "p_ref": 0.6, "ramp_s": 2}, {"time_s": 2.5, "q_ref": 0.1}]
    before = "if (t > 0.2 && t < 2.2) in.p_ref += 0.05 * sin(TURN * 3 * t)"
    (found,) = swings(run_wrapped(grid_code(duration_s=4, events=events), before))
    assert "at 2.2 s" in found


def test_a_swing_of_the_frequency_alone_fails_in_an_island():
    scenario = grid_code(duration_s=4, initial={"breaker": "open"}, load={"p": 0.5})
    (found,) = swings(run_wrapped(scenario, "in.p_ref += 0.05 * sin(TURN * t)"))
    assert "the frequency" in found


def test_set_points_that_swing_are_no_swing_of_the_controllers():
    events = [{"time_s": n / 10, "p_ref": 0.5 + 0.1 * (-1) ** n} for n in range(20)]
    result = run_wrapped(grid_code(events=events))
    assert result.passed and any("change too often" in note for note in result.notes)


def test_a_limit_cycle_of_an_unstable_controller_fails():
    before = "settings.damper.r = 0; settings.oscillator.kappa_1 = 0.06f"
    result = run_wrapped(grid_code(line={"scr": 50}), before)
    assert swings(result) and not result.transitions


@given(
    st.floats(0.8, 8),
    st.floats(0, 2 * np.pi),
    st.floats(-0.2, 0.2),
    st.sampled_from([-0.05, -0.02, 0.0, 0.02]),
    st.floats(4, 8),
)
def test_a_slow_swing_is_judged_by_its_true_damping(hz, phase, drift, growth_ratio, seconds):
    t = np.arange(round(60 * seconds)) / 60
    x = 0.1 * np.exp(growth_ratio * 2 * np.pi * hz * t) * np.sin(2 * np.pi * hz * t + phase)
    found = slow_swing(x + 0.1 * drift * t, 0.004)
    assert (found is None) == (growth_ratio < 0)


@pytest.mark.parametrize(("periodic", "peak_to_peak"), [(False, 2.0), (True, 0.1)])
def test_forced_ripple_is_no_part_of_a_swing(periodic, peak_to_peak):
    sines = (1 / math.sqrt(2), 0.05 / math.sqrt(2))
    cycles = np.array([(*sines, 0, 0)] * 30, [(x, float) for x in ("ripple", "unrest", "p", "q")])
    assert fast_swing(cycles, Forcing(periodic)).size == pytest.approx(peak_to_peak)


@pytest.mark.parametrize(("at_rest", "found"), [(0.0, True), (0.01, True), (0.02, False)])
def test_a_forced_ripple_may_come_back_to_its_size_at_rest_and_no_further(at_rest, found):
    rows = [(ripple, 0.0005, 1, 0) for ripple in np.geomspace(0.002, 0.02, 24)]
    cycles = np.array(rows, [(x, float) for x in ("ripple", "unrest", "p", "q")])
    assert bool(fast_swing(cycles, Forcing(True, ripple_at_rest=at_rest))) == found
