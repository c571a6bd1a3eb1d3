"""A swing that grows or never decays fails, with no check. Forced ripple and noise do not."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from hil.results.soundness.forcing import Forcing
from hil.results.soundness.swings import Stretch
from hil.simulation.stepping import monitor
from hil.simulation.systems.choice import build_system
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
    return [finding for finding in result.findings if finding.kind.endswith("_swing")]


def shaken(hz, size, growth=0):
    """Return C that adds a swing to the measured voltage's size, from 0.3 s on."""
    swing = f"{size} * exp({growth} * (t - 2)) * sin(TURN * {hz} * t)"
    return f"if (t > 0.3) for (int n = 0; n < 3; n++) in.e[n] *= 1 + {swing}"


@pytest.mark.parametrize("hz", [1.7, 7, 23, 47, 60, 120, 333, 1000, 1840])
@pytest.mark.parametrize(("growth", "kind"), [(0, "lasting_swing"), (1.5, "growing_swing")])
def test_a_swing_of_any_frequency_fails(hz, growth, kind):
    (found,) = swings(run_wrapped(grid_code(), shaken(hz, 0.01, growth)))
    assert (found.kind, found.frequency_hz) == (kind, pytest.approx(hz, rel=0.1))


@pytest.mark.parametrize("hz", [2, 23, 333])
def test_a_swing_that_decays_slowly_passes(hz):
    assert run_wrapped(grid_code(), shaken(hz, 0.005, -0.6)).passed


@pytest.mark.parametrize("forcing", FORCED)
@pytest.mark.parametrize("plant", ["full", "switched"])
def test_forced_ripple_is_no_swing_and_hides_none(forcing, plant):
    scenario = grid_code(**FORCED[forcing])
    assert run_wrapped(scenario, plant=plant).passed
    assert hil.run(scenario.changed(line={"scr": 2}), plant=plant).passed
    for hz in (3, 41) if forcing == "offsets" else (3, 41, 60):  # an offset forces 60 Hz
        assert swings(run_wrapped(scenario, shaken(hz, 0.02), plant=plant))


@pytest.mark.parametrize(
    ("hz", "size", "growth"), [(333, 0.01, 1.5), (122, 0.02, 0), (120.5, 0.02, 0)]
)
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
    assert 0.2 < found.time_s <= 2.3 and not found.in_run_out


def test_a_swing_of_the_frequency_alone_fails_in_an_island():
    scenario = grid_code(duration_s=4, initial={"breaker": "open"}, load={"p": 0.5})
    (found,) = swings(run_wrapped(scenario, "in.p_ref += 0.05 * sin(TURN * t)"))
    assert found.detail == "the frequency" and found.frequency_hz == pytest.approx(1, rel=0.05)


def test_set_points_that_swing_are_no_swing_of_the_controllers():
    events = [{"time_s": n / 10, "p_ref": 0.5 + 0.1 * (-1) ** n} for n in range(20)]
    assert run_wrapped(grid_code(events=events)).passed


def test_a_ripple_that_the_set_point_forces_is_no_swing():
    events = [{"time_s": n / 50, "p_ref": 0.5 + 0.2 * (-1) ** n, "ramp_s": 0.02} for n in range(99)]
    assert run_wrapped(grid_code(events=events)).passed


def wavering(folder, how, size):
    """Return keys with which an input moves all the time, by about so much."""
    time_s = np.arange(0, 2.75, 0.1)
    values = 0.5 + size * np.sin(10 * time_s)
    if how == "events":
        return {"events": [{"time_s": t, "p_ref": x} for t, x in zip(time_s, values, strict=True)]}
    if how == "loads":
        loads = [{"p": x} for x in values]
        return {
            "load": loads[0],
            "events": [{"time_s": t, "load": x} for t, x in zip(time_s, loads, strict=True)],
        }
    file = folder / "input.csv"
    if how == "profile":
        np.savetxt(file, np.c_[time_s, values], "%g", ",", header="time (s),p_ref", comments="")
        return {"profiles": [{"file": str(file)}]}
    time_s = np.arange(0, 3, 1 / 3000)
    angles = 2 * np.pi * (60 * time_s[:, None] - np.arange(3) / 3)
    waves = (1 + size / 10 * np.sin(10 * time_s[:, None])) * np.cos(angles) + 0.01 * np.cos(
        5 * angles
    )
    waves += np.random.default_rng(0).normal(0, 0.0005, waves.shape)
    np.savetxt(
        file, np.c_[time_s, 170 * waves], "%.7g", ",", header="time (s),Va,Vb,Vc", comments=""
    )
    return {"grid": {"recording": {"file": str(file)}}}


@pytest.mark.parametrize("how", ["events", "loads", "profile", "recording"])
@pytest.mark.parametrize("hz", [4, 47])
def test_inputs_that_never_rest_hide_no_swing(how, hz, tmp_path):
    scenario = grid_code(duration_s=2.8, **wavering(tmp_path, how, 0.002))
    assert run_wrapped(scenario).passed
    (found,) = swings(run_wrapped(scenario, f"if (t < 2.4) {{ {shaken(hz, 0.05)}; }}"))
    assert not found.in_run_out
    assert run_wrapped(grid_code(duration_s=2.8, **wavering(tmp_path, how, 0.2))).passed


def test_a_swing_early_in_a_long_run_is_not_forgotten(monkeypatch):
    monkeypatch.setattr(monitor, "RING_CYCLES", 1 << 13)
    scenario = grid_code(duration_s=200, record_rate_hz=1)
    (found,) = swings(run_wrapped(scenario, f"if (t < 2.4) {{ {shaken(7, 0.02)}; }}"))
    assert found.time_s < 2.5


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
    cycles = np.zeros(len(t), monitor.CYCLE)
    cycles["sample"], cycles["p"] = 1e4 * t, x + 0.1 * drift * t
    ideal = Forcing(build_system(grid_code(duration_s=8), "full", "firmware", None))
    found = Stretch(cycles, ideal, 0).swing(ends=True)
    assert (found is None) == (growth_ratio < 0)
    assert found is None or found.speed == pytest.approx(2 * math.pi * hz / 1e4, rel=0.1)


def test_a_swing_that_has_ceased_is_not_cut_off_by_a_later_event():
    """It has lasted too briefly to fail by itself."""
    burst = "if (t > 0.3 && t < 0.8) in.p_ref += 0.05 * sin(TURN * 6 * t)"
    events = [
        {"time_s": 2, "p_ref": 0.7, "ramp_s": 0.05},
        {"time_s": 2.5, "p_ref": 0.5, "ramp_s": 0.05},
    ]
    assert run_wrapped(grid_code(duration_s=3, events=events), burst).passed


def test_a_ripple_that_dies_away_and_comes_again_is_a_swing():
    before = "if (t > 0.3 && t < 5.8) in.e[0] += 0.002 * fmax(0.7 - fmod(t, 0.7) / 0.7, 0)"
    events = [{"time_s": 5.8, "command": "stop"}]
    (found,) = swings(run_wrapped(grid_code(duration_s=6, events=events), before))
    assert found.frequency_hz == pytest.approx(60, rel=0.1)
