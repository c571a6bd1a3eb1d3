"""A balanced site begins in the fixed point of its sampled loop, so it needs no run-in."""

import numpy as np
import pytest

import hil
from hil.studies.runs.session import Session

SITE = {
    "ratings": {"power_va": 100e3, "voltage_v": 400, "frequency_hz": 50, "dc_voltage_v": 750},
    "line": {"scr": 8, "x_over_r": 4},
    "duration_s": 0.4,
    "buses": [{"name": "far", "voltage_v": 400}],
    "transformers": [
        {"name": "t", "from": "main", "to": "far", "power_va": 2e5, "vector_group": "Dyn5"}
        | {"r": 0.01, "x": 0.04}
    ],
    "loads": [{"name": "heat", "bus": "main", "p_w": 50e3}],
    "signals": ["t.p", "t.q"],
}
POWER = {"name": "drive", "bus": "far", "p_w": 20e3, "q_var": 5e3, "kind": "power"}
DEVICES = {
    "generator": {"generators": [{"name": "g", "bus": "far", "power_va": 80e3, "p_ref_w": 20e3}]},
    "motor": {"motors": [{"name": "m", "bus": "far", "power_w": 15e3, "torque_nm": 60}]},
    "load": {"loads": [POWER]},
    "battery": {"dc": {"c_f": 5e-3, "source": "battery", "r_ohm": 0.1}},
}
GRIDS = {
    "grid": {"grid_frequency_hz": 50.05, "grid_angle_deg": 70},
    "island": {"breaker": "open"},
}


def first_sample(scenario):
    return Session(scenario, "full", "firmware").system.start()[1]


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("device", DEVICES)
def test_nothing_moves_from_the_first_sample_on(device, grid):
    scenario = hil.Scenario(**SITE | DEVICES[device], initial={"p_ref": 0.3} | GRIDS[grid])
    assert first_sample(scenario) == 0
    result = hil.run(scenario)
    assert result.passed
    assert max(np.ptp(result.trace[x]) for x in ("p", "q", "e_mag", "t.p", "t.q")) < 1e-4


@pytest.mark.parametrize("load", [{"phases": "ab"}, {"phases": "abcg"}, {"kind": "rectifier"}])
def test_a_device_that_the_fixed_point_has_only_in_part_gets_a_run_in(load):
    keys = {key: x for key, x in POWER.items() if key != "q_var"} | load
    assert first_sample(hil.Scenario(**SITE | {"loads": [keys]})) < 0
