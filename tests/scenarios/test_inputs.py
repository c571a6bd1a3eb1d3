"""Each input of the kernel has one key, which works at the start and in an event."""

import numpy as np
import pytest
from pytest import approx

import hil
from c_kernels._native import ffi
from hil.scenarios.events import GRID_KEYS, INPUTS, Event, Initial
from tests.support.scenarios import steady

LINE = {"l": 0.1, "r": 0.02}


def test_each_input_has_one_key():
    assert sorted(INPUTS.values()) == sorted(ffi.typeof("enum loop_input").elements)
    assert INPUTS.keys() <= Event.model_fields.keys()
    for table in (Initial, Event):
        assert {key for key in table.model_fields if key.startswith("grid_")} == set(GRID_KEYS)


@pytest.mark.parametrize("key", INPUTS)
def test_each_input_reaches_the_circuit(key):
    usual = {"grid_frequency_hz": 60, "dc_voltage_v": 400}.get(key, 1)
    scenario = steady(duration_s=0.01, line=LINE)
    if key == "dc_availability":
        scenario = scenario.changed(dc={"source": "pv"})
    moved = scenario.changed(events=[{"time_s": 0.002, key: 0.7 * usual}])
    assert hil.run(moved).trace["duty_a"] != approx(hil.run(scenario).trace["duty_a"], abs=1e-4)


def test_each_phase_has_its_own_size_and_angle():
    change = {"grid_voltage_b": 0.8, "grid_angle_c_deg": 12, "grid_voltage_a": 1.05}
    scenario = steady(
        duration_s=0.03,
        record_rate_hz=23_000,
        line=LINE,
        initial={"grid_voltage": 0.98, "grid_angle_a_deg": -3},
        events=[{"time_s": 0.01, **change}],
    )
    trace = hil.run(scenario).trace
    later, angle = trace["time_s"] > 0.00999, 2 * np.pi * 60 * trace["time_s"]
    wanted = {
        "a": np.where(later, 1.05, 1) * np.cos(angle - np.radians(3)),
        "b": np.where(later, 0.8, 1) * np.cos(angle - np.radians(120)),
        "c": np.cos(angle + np.radians(120 + 12 * later)),
    }
    for phase, wave in wanted.items():
        assert trace[f"vs_{phase}"] == approx(0.98 * wave, abs=1e-6)


def test_three_phases_moved_alike_are_a_balanced_source():
    each = {f"grid_voltage_{x}": 0.97 for x in "abc"} | {f"grid_angle_{x}_deg": 20 for x in "abc"}
    one, other = (
        hil.run(steady(duration_s=0.05, line=LINE, initial=initial)).trace
        for initial in (each, {"grid_voltage": 0.97, "grid_angle_deg": 20})
    )
    assert one["ig_a"] == approx(other["ig_a"], abs=1e-3)


def test_the_zero_sequence_of_the_source_drives_a_ground_fault():
    fault = {"time_s": 0, "fault": {"phases": "abcg", "r": 2, "clear_s": 1}}
    tables = {"line": {"r": 0.05, "l": 0.3}, "signals": ["source.i_abc"], "duration_s": 0.2}
    trace = hil.run(steady(events=[fault], initial={"grid_voltage_b": 0.7}, **tables)).trace
    zero = sum(trace.between(0.1, 0.2)[f"source.i_{phase}"] for phase in "abc") / 3
    assert zero.max() == approx(0.1 / abs(2.05 + 0.3j), rel=1e-3)
