import json

import numpy as np
import pytest
from pytest import approx

import hil
from tests.support.scenarios import LINES, OPERATING_POINTS, saved, steady, vector
from tests.support.tools import cli

PLANTS = {12: "full", 4: "reduced-inductive", 2: "reduced-resistive"}


def on(line, **changes):
    return steady(line={"l": 0} | LINES[line], **changes)


@pytest.mark.parametrize("point", OPERATING_POINTS)
def test_steady_states_and_eigenvalues_are_the_references(point):
    initial = {key: point[key] for key in ("p_ref", "q_ref", "grid_voltage")}
    found = hil.modes(
        on(point["line"], initial=initial), plant=PLANTS[point["order"]], controller="continuous"
    )
    assert found.operating_point == approx({k: point[k] for k in found.operating_point}, abs=1e-5)
    left = list(found.eigenvalues)
    for expected in (complex(*pair) for pair in point["eigenvalues"]):
        nearest = left.pop(int(np.argmin(np.abs(np.array(left) - expected))))
        assert nearest == approx(expected, rel=1e-3)
    assert not left and found.stable and found.spectral_radius is None


@pytest.mark.parametrize(("line", "count"), [("inductive", 4), ("resistive", 2)])
def test_the_papers_slow_states_come_out(line, count):
    found = hil.modes(on(line, initial={"p_ref": 2, "q_ref": 2}), controller="continuous")
    assert found.slow_states == ("delta", "e_ref", "ig_d", "ig_q")[:count]
    of_gamma = found.eigenvalues[found.participation[found.states.index("gamma_d")] > 0.5]
    assert of_gamma.real == approx([-266.7, -266.7], abs=0.06)
    assert found.participation.max(axis=0) == approx(1)


@pytest.mark.parametrize(
    ("line", "radii"), [("inductive", (1.042, 1.182, 1.535)), ("resistive", (1.105, 1.216, 1.545))]
)
def test_the_papers_gains_are_unstable_when_sampled_directly(line, radii):
    def radius(delay, rate=10_000):
        control = {"discretization": "direct", "delay_samples": delay, "sample_rate_hz": rate}
        return hil.modes(on(line, controller=control)).spectral_radius

    assert [radius(delay) for delay in (0, 0.5, 1)] == approx(radii, abs=0.01)
    assert radius(0.1) < 1 and radius(0.3) < 1 and radius(1, 40_000) < 1 < radius(1, 20_000)


def test_the_predicted_growth_is_that_of_the_real_code():
    scenario = on("inductive", controller={"discretization": "direct", "delay_samples": 0})
    trace = hil.run(scenario).trace
    wobble = np.diff(vector(trace, "i") * np.exp(-2j * np.pi * 60 * trace["time_s"]))
    growing = wobble[np.argmax(abs(wobble) > 1e-4) : np.argmax(abs(wobble) > 3e-2)]
    # Prony's method: the roots of the recurrence that the samples obey.
    windows = np.lib.stride_tricks.sliding_window_view(growing, 5)
    roots = np.roots([1, *-np.linalg.lstsq(windows[:, -2::-1], windows[:, -1])[0]])
    measured = np.log(roots[np.argmax(abs(roots))]) * 1e4
    predicted = hil.modes(scenario).eigenvalues[0]
    assert (measured.real, abs(measured.imag)) == approx((predicted.real, predicted.imag), rel=0.02)


@pytest.mark.parametrize("plant", ["full", "reduced"])
def test_the_predicted_decay_is_that_of_the_real_code(plant):
    scenario = on("inductive", duration_s=0.6, events=[{"time_s": 0, "p_ref": 0.51}])
    delta = hil.run(scenario, plant=plant).trace["delta_rad"]
    early, late = delta[[400, 900]] - delta[-1000:].mean()
    assert np.log(late / early) / 0.05 == approx(
        hil.modes(scenario, plant=plant).eigenvalues[0].real, rel=0.05
    )


def test_the_command_prints_a_table_json_and_a_plot(tmp_path):
    path = saved(steady(name="$x^$"), tmp_path)
    found = json.loads(cli("modes", path, "--json", "--plot", tmp_path / "m.svg").stdout)
    assert found["stable"] and np.exp(found["eigenvalues"][0][0] * 1e-4) == approx(
        found["spectral_radius"]
    )
    assert "$x^$" in (tmp_path / "m.svg").read_text()
    done = cli("modes", saved(steady(controller={"discretization": "direct"}), tmp_path))
    assert done.returncode == 1 and "UNSTABLE" in done.stdout and "Participation" in done.stdout


@pytest.mark.parametrize("controller", ["firmware", "continuous"])
def test_no_steady_state_is_a_message(controller, tmp_path):
    done = cli("modes", saved(steady(line={"l": 3}), tmp_path), "--controller", controller)
    assert done.returncode == 1 and "no steady state" in done.stderr and not done.stdout


def test_the_steady_state_in_a_deep_sag_is_the_one_that_a_run_comes_to():
    """The equations have a second root here, with the oscillator's amplitude at 0.12."""
    control = {"psi_deg": 90, "kappa_1": 0.04, "kappa_2": 0.4, "k_b_angle_deg": 60}
    control |= {"damping_r": 0.06, "p_max": 1.05, "sync_gain": 0.5}
    keys = {"line": {"l": 0.1, "r": 0.02}, "initial": {"p_ref": 0.3, "q_ref": -0.2}}
    events = [{"time_s": 0.01, "grid_voltage": 0.2}]
    run = hil.run(steady(duration_s=2, controller=control, events=events, **keys))
    found = hil.modes(run.scenario.changed(events=[], initial={"grid_voltage": 0.2}))
    assert run.passed
    assert found.operating_point["e_ref"] == approx(run.trace["e_ref"][-1], abs=1e-3)
