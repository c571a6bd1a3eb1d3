"""What `hil modes` says of a network: who takes part in each mode, and A, B, C and D."""

import json

import control
import numpy as np
import pytest
from pytest import approx
from scipy.io import loadmat

import hil
from benchmarks.reduced import feeder
from tests.support.scenarios import saved
from tests.support.tools import cli

STEPS = {
    "u1_p_ref": (0.005, {"inverter": "u1", "p_ref": 0.305}),
    "q_ref": (0.005, {"q_ref": 0.005}),
    "far_p_ref": (0.005, {"inverter": "far", "p_ref": 0.105}),
    "grid_voltage": (2e-4, {"grid_voltage": 1.0002}),
    "grid_angle_deg": (0.02, {"grid_angle_deg": 0.02}),
    "grid_frequency_hz": (0.001, {"grid_frequency_hz": 50.001}),
}


def two_islands(model="detailed", **second):
    """Three inverters on the grid, and one with a load in an island of its own."""
    keys = feeder(3, 0.1) | {"events": [], "open_end": True}
    keys["inverters"][0] |= {"p_ref": 0.3, "model": model, **second}
    keys["buses"].append({"name": "hut", "voltage_v": 400})
    keys["loads"].append({"name": "lamp", "bus": "hut", "p_w": 4e3, "q_var": 1e3})
    keys["inverters"].insert(1, {"name": "far", "bus": "hut", "p_ref": 0.1})
    return hil.Scenario.model_validate(keys)


@pytest.mark.parametrize(
    ("model", "plant", "controller"),
    [
        ("detailed", "full", "firmware"),
        ("reduced", "full", "firmware"),
        ("detailed", "full", "continuous"),
        ("detailed", "reduced-inductive", "firmware"),
        ("detailed", "reduced-resistive", "continuous"),
    ],
)
def test_python_control_predicts_a_small_step_of_each_input(model, plant, controller, tmp_path):
    scenario, options = two_islands(model), {"plant": plant, "controller": controller}
    found = hil.modes(scenario, **options)
    found.state_space.save(tmp_path / "loop.npz")
    m = np.load(tmp_path / "loop.npz")
    names = {"states": m["StateName"], "inputs": m["InputName"], "outputs": m["OutputName"]}
    system = control.ss(
        *(m[x] for x in "ABCD"), float(m["Ts"]), **{x: y.tolist() for x, y in names.items()}
    )
    quiet = hil.run(scenario, **options).trace
    frequency = "reported_frequency_hz" if "gates" in quiet.columns else "frequency_hz"
    floor = 3e-5 if controller == "continuous" else 3e-6  # the solver's tolerance, or rounding
    for key, (size, event) in STEPS.items():
        trace = hil.run(scenario.changed(events=[{"time_s": 0, **event}]), **options).trace
        response = control.step_response(system[:, key], trace["time_s"], squeeze=False)
        changes, misses = [], []
        for name in (
            "p",
            "u1.q",
            "u1.p",
            "u2.i_mag",
            "far.e_mag",
            "u1.frequency_hz",
            "far.frequency_hz",
        ):
            column = name.replace("frequency_hz", frequency)
            expected = size * response.outputs[system.find_output(name.replace(".", "_")), 0]
            changes.append(np.abs(trace[column] - quiet[column]).max())
            misses.append(np.abs(trace[column] - quiet[column] - expected).max())
        assert max(changes) > 1e-4 and np.all(misses < 0.03 * np.array(changes) + floor), key


def test_the_command_names_the_inverter_of_a_mode_and_writes_a_file_for_matlab(tmp_path):
    path = saved(two_islands(controller={"kappa_1": 0.08, "psi_deg": 90}), tmp_path)
    options = ["--plant", "reduced-inductive", "--controller", "continuous"]
    done = cli("modes", path, *options, "--export", tmp_path / "loop.mat", "--json")
    found, m = json.loads(done.stdout), loadmat(tmp_path / "loop.mat")
    shares = {name: x[0] for name, x in found["inverters"].items()}
    assert done.returncode == 1 and shares["u1"] > 0.7 and shares["far"] < 1e-6
    assert np.linalg.eigvals(m["A"]).real.max() == approx(found["eigenvalues"][0][0])
    assert m["StateName"].shape == (len(m["A"]), 1) and m["StateName"][4, 0][0] == "u1_delta"
    assert m["Ts"] == 0 and m["D"].shape == (20, 11)
    assert f"u1 {shares['u1']:.0%}" in cli("modes", path, *options).stdout
    for name, words in (("loop.mat", "exists already"), ("loop.csv", ".mat or .npz")):
        done = cli("modes", path, "--export", tmp_path / name)
        assert done.returncode == 2 and words in done.stderr


def test_too_many_states_are_refused():
    with pytest.raises(hil.InputError, match="modes can be found for 3000"):
        hil.modes(hil.Scenario.model_validate(feeder(400)), plant="reduced")
