"""Dead time on the averaged plant, against theory and against the switched plant."""

import numpy as np
import pytest
from pytest import approx

import hil
from hil.scenarios.tuning import tuned
from hil.simulation.systems.choice import build_system
from tests.support.scenarios import rms, steady, vector

CYCLES = 18  # in the 0.3 s of a run


def loaded(tuning="grid-code", scr=20, p_ref=0.5, **changes):
    line = {"scr": scr, "x_over_r": 6}
    scenario = tuned(steady(line=line, initial={"p_ref": p_ref, "q_ref": 0}, **changes), tuning)
    return scenario.changed(controller={"dead_time_compensation": False})


def figures(scenario, plant, dead_time_s):
    """Return the distortion of the grid current in per unit, and the means of P and Q."""
    trace = hil.run(scenario.changed(bridge={"dead_time_s": dead_time_s}), plant=plant).trace
    spectrum = np.abs(np.fft.rfft(trace["ig_a"])) * 2 / len(trace)
    distortion = np.linalg.norm(np.delete(spectrum, [0, CYCLES]))
    return distortion, np.array([trace["p"].mean(), trace["q"].mean()])


def assert_plants_agree(scenario, dead_times_s):
    (floor, true_ideal), (_, ideal) = (figures(scenario, x, 0) for x in ("switched", "full"))
    for dead_time_s in dead_times_s:
        averaged, power = figures(scenario, "full", dead_time_s)
        switched, true_power = figures(scenario, "switched", dead_time_s)
        assert switched > floor + 0.003  # so there is something to compare
        assert averaged == approx(switched, rel=0.05 if dead_time_s <= 2e-6 else 0.08)
        shift = true_power - true_ideal
        assert power - ideal == approx(shift, abs=0.001 if dead_time_s <= 2e-6 else 0.005)


@pytest.mark.parametrize("p_ref", [-0.5, 0.1, 0.5, 0.9])
@pytest.mark.parametrize("scr", [3, 20])
@pytest.mark.parametrize("tuning", ["paper", "grid-code"])
def test_the_average_distorts_and_shifts_the_power_as_switching_does(tuning, scr, p_ref):
    assert_plants_agree(loaded(tuning, scr, p_ref), [1e-6, 2e-6, 5e-6])


@pytest.mark.parametrize(
    "changes",
    [
        {"controller": {"delay_samples": 0}},
        {"controller": {"delay_samples": 0.5}},
        {"controller": {"sample_rate_hz": 20_000}},
        {"filter_error": {"l_i": 0.2}},
        {"ratings": {"dc_voltage_v": 340}},
        {"inverters": [{"name": "twin", "p_ref": 0.3, "bridge": {"dead_time_s": 1e-6}}]},
    ],
    ids=str,
)
def test_so_it_does_on_other_hardware(changes):
    assert_plants_agree(loaded(scr=5, **changes), [2e-6])


def test_far_from_zero_current_each_leg_loses_its_dead_time():
    """With little ripple the loss is a square wave, whose fundamental is 4/π of its height."""
    scenario = loaded(p_ref=0.8, filter={"l_i": 0.2}, bridge={"dead_time_s": 2e-6})
    trace = hil.run(scenario).trace
    turn = np.exp(-1j * scenario.step * np.arange(len(trace)))
    i, e, duty = ((vector(trace, name) * turn).mean() for name in ("i", "e", "duty"))
    commanded = duty * scenario.ratings.vdc * np.exp(-1.5j * scenario.step)
    lost = commanded - e - complex(scenario.filter.r_i, 0.2) * i
    assert abs(lost) == approx(4 / np.pi * 0.02 * scenario.ratings.vdc, rel=0.02)
    assert np.angle(lost / i) == approx(0, abs=0.1)


def test_too_much_dead_time_fails_on_the_averaged_plant():
    check = {"kind": "thd", "signal": "ig_a", "max": 0.03}
    assert hil.run(loaded(checks=[check])).passed
    assert not hil.run(loaded(checks=[check], bridge={"dead_time_s": 5e-6})).passed


def test_a_run_with_dead_time_starts_settled_and_off_the_fast_path():
    scenario = loaded(bridge={"dead_time_s": 2e-6})
    assert build_system(scenario, "full", "firmware").fast_kernel is None
    q = hil.run(scenario).trace["q"]
    assert rms(q[:500] - q[-500:]) < 0.002
