import math

import numpy as np
import pytest
import tomli_w
from pytest import approx

import hil
from hil.core.files.tables import merged
from hil.scenarios.tuning import load_tuning
from hil.studies.suites.hardware_limits import hardware_limits, uncontrolled_rise
from hil.studies.suites.loading import declaration_of, load_tests
from hil.studies.suites.ringing import ring_after_a_stop
from hil.studies.suites.switching_ripple import ripple
from tests.support.designs import DESIGNS, design

GRID_CODE = load_tuning("grid-code")
NO_PULSE_LIMIT = {key: x for key, x in GRID_CODE.items() if key != "bridge"}
LOW_DC = merged(GRID_CODE, {"ratings": {"dc_voltage_v": 315}})
NCSU_GAINS = {"kp_v": 0.67, "ki_v": 2.4, "kp_i": 1.9, "damping_r": 0.1}
LARGE_RESISTOR = merged(merged(GRID_CODE, DESIGNS["ncsu"]), {"controller": NCSU_GAINS})

UNDAMPED = {"l_i": 0.13, "r_i": 0.01, "c": 0.07, "l_g": 0.083, "r_g": 0.004}
RINGS_AFTER_A_STOP = merged(GRID_CODE, {"filter": UNDAMPED, "ratings": {"dc_voltage_v": 365}})
LARGE_CAPACITOR = {"l_i": 0.029, "r_i": 0.007, "c": 0.3, "l_g": 0.0076, "r_g": 0.002}
RINGS_AFTER_A_FAULT = merged(GRID_CODE, {"filter": LARGE_CAPACITOR})


def validated(tmp_path, tuning, suite, test):
    (tmp_path / "tuning.toml").write_text(tomli_w.dumps(tuning))
    found = hil.validate(suite, tuning=tmp_path / "tuning.toml", only=[test])
    return found, found.tests[test]


@pytest.mark.parametrize(
    ("tuning", "suite", "test", "key"),
    [
        (LOW_DC, "ride-through", "high-voltage", "ratings.dc_voltage_v"),
        (NO_PULSE_LIMIT, "faults", "three-phase-strong", "bridge.current_limit"),
        (NO_PULSE_LIMIT, "power-quality", "dead-time-known", "bridge.rated_dead_time_s"),
        (LARGE_RESISTOR, "firmware", "dead-time", "bridge.switching_hz"),
        (RINGS_AFTER_A_STOP, "firmware", "stop", "filter.r_c_ohm"),
        (RINGS_AFTER_A_FAULT, "faults", "three-phase-strong", "filter.r_c_ohm"),
    ],
)
def test_a_limit_is_named_and_its_value_passes_the_test(tmp_path, tuning, suite, test, key):
    found, result = validated(tmp_path, tuning, suite, test)
    (limit,) = result.hardware_limits
    assert result.failed and not found.passed and "1 failed only by a limit" in found.tally()
    assert limit.key == key and limit.setting in result.reasons[0]
    assert found.summary()["tests"][0]["hardware_limits"][0]["needed"] == limit.needed
    table, name = key.split(".")
    assert validated(tmp_path, merged(tuning, {table: {name: limit.needed}}), suite, test)[1].passed


def test_a_limit_does_not_excuse_a_bad_tuning(tmp_path):
    unstable = merged(LOW_DC, {"controller": {"damping_r": 0.0, "kappa_1": 0.2}})
    result = validated(tmp_path, unstable, "ride-through", "high-voltage")[1]
    assert result.failed and not result.hardware_limits
    assert any("it fails too" in note for note in result.notes)


def test_an_undamped_filter_does_not_excuse_a_failure_that_no_ring_explains(tmp_path):
    slow = merged(RINGS_AFTER_A_STOP, {"controller": {"kappa_1": 0.002}})
    result = validated(tmp_path, slow, "firmware", "set-points")[1]
    assert result.failed and not result.hardware_limits


def test_the_ring_after_a_stop_is_that_of_the_plant_while_no_diode_conducts():
    tuning = merged(RINGS_AFTER_A_STOP, {"ratings": {"dc_voltage_v": 700}})
    stop = load_tests("firmware", tuning, ["stop"])["stop"]
    trace = hil.run(stop.changed(record_rate_hz=10_000)).trace
    peak = trace.between(0.205, 0.22)["e_mag"].max()
    assert peak - 1 == approx(ring_after_a_stop(stop) - 1, rel=0.25)


def test_a_dc_sag_is_moved_only_where_no_controller_could_hold_the_current():
    small = {"filter": {"l_i": 0.007, "l_g": 0.001}, "ratings": {"dc_voltage_v": 423}}
    tunings = (GRID_CODE, merged(GRID_CODE, small))
    usual, other = (load_tests("firmware", x, ["dc-sag"])["dc-sag"] for x in tunings)
    assert (usual.line.scr, usual.initial.q_ref, usual.initial.grid_voltage) == (20, 0, 1)
    reach = min(x.dc_voltage_v for x in other.events if x.dc_voltage_v) / (208 * math.sqrt(2))
    forced = (other.initial.grid_voltage - reach) / (1 / other.line.scr + 0.008)
    assert 0 < forced < math.sqrt(1.2**2 - 0.5**2)


def test_the_dc_voltage_needed_is_the_peak_of_the_swell():
    (limit,) = hardware_limits(declaration_of(LOW_DC).inverter)
    assert limit.needed == approx(1.02 * 1.2 * 208 * math.sqrt(2), abs=1)
    assert hardware_limits(declaration_of(GRID_CODE).inverter) == []


def test_the_rise_of_the_current_is_that_of_a_lossless_filter():
    inverter = hil.Scenario(duration_s=1, filter={"r_i": 0, "r_g": 0})
    l, t, resonance = 2 * 0.0196, 2 * 377 / 10_000, math.sqrt(2 / 0.0196 / 0.1086)
    exact = (t - math.sin(resonance * t) / resonance) / l
    assert uncontrolled_rise(inverter) == approx(exact, rel=1e-3)


def test_the_ripple_is_that_of_the_switched_plant():
    scenario = design("epri", line={"scr": 20, "x_over_r": 6}, record_rate_hz=240_000)
    gains = {"kp_v": 1.6, "ki_v": 5.0, "kp_i": 0.7, "predictor_line": 0.24, "damping_r": 0.1}
    trace = hil.run(scenario.changed(controller=gains), plant="switched").trace
    for signal, predicted in zip(("e_a", "ig_a"), ripple(scenario, 4000)[:2], strict=True):
        lines = np.abs(np.fft.rfft(trace[signal])) * 2 / len(trace)
        assert np.linalg.norm(lines[300:]) == approx(predicted, rel=0.15)  # from 3 kHz on


def test_the_source_makes_the_dips_of_a_fault_where_the_line_has_an_inductance():
    def voltages(tuning):
        test = load_tests("ride-through", tuning, ["unbalanced-dips"])["unbalanced-dips"]
        idle = {
            "initial": {"state": "stopped"},
            "checks": [],
            "controller": {"sample_rate_hz": 2e3},
        }
        signals = [f"e_{x}_rms" for x in "abc"]
        trace = hil.run(test.changed(**idle, signals=signals, record_rate_hz=100)).trace
        times = [x.from_s + 0.2 for x in test.checks if x.name.endswith("the current")]
        return np.array([[trace[x][round(100 * t)] for x in signals] for t in times])

    lc = merged(GRID_CODE, {"filter": {"l_g": 0.0}})
    assert voltages(lc) == approx(voltages(GRID_CODE), abs=0.01)


def test_a_twin_and_a_dead_time_fit_the_hardware():
    island = load_tests("grid-forming", DESIGNS["epri"], ["island-1"])["island-1"]
    assert [unit.filter.l_g for unit in island.units] == [0, 0.0392]
    assert island.units[1].ratings.power_va == 500e3
    fast = load_tests("firmware", DESIGNS["unifi"], ["dead-time"])["dead-time"]
    assert fast.bridge.dead_time_s == approx(0.02 / 50_000)


@pytest.mark.parametrize("rate_hz", [4000, 4020])
def test_the_beat_of_dead_time_with_the_samples_is_no_swing(rate_hz):
    """4020 Hz is a whole multiple of 60 Hz, so there each cycle is like the one before."""
    gains = {"kp_v": 2.5, "ki_v": 3.7, "kp_i": 0.51, "predictor_line": 0.47, "damping_r": 0.13}
    control = GRID_CODE["controller"] | gains | {"sample_rate_hz": rate_hz}
    tables = {"bridge": {"dead_time_s": 2e-6}, "line": {"scr": 20, "x_over_r": 6}}
    scenario = design("epri", duration_s=1.5, controller=control, initial={"p_ref": -1}, **tables)
    assert hil.run(scenario, plant="switched").reasons == []
