"""Inverters with `model = "reduced"`, beside detailed ones."""

import numpy as np
import pytest
from pytest import approx

import hil
from benchmarks.reduced import feeder
from tests.support import scenarios as shared
from tests.support.scenarios import COMPARED, rms, steady, vector
from tests.support.tools import ROOT

REDUCED = {"name": "twin", "model": "reduced"}


def among(count, duration_s=2.5, model="reduced", **keys):
    tables = feeder(count, duration_s) | {"record_rate_hz": 500}
    tables["inverters"] = [x | {"model": model} for x in tables["inverters"]]
    return hil.Scenario.model_validate(tables | keys)


def of_every_inverter(result):
    names = [x for x in result.trace.columns if x.rpartition(".")[2] in COMPARED]
    return np.array([result.trace[x] for x in names])


@pytest.mark.parametrize("plant", ["full", "switched"])
def test_on_a_stiff_bus_it_follows_the_reference_of_four_states(plant):
    events = [x | {"inverter": "twin"} if "p_ref" in x else x for x in shared.STEPS]
    twin = REDUCED | {"filter": {"l_g": 0.037}}
    scenario = hil.Scenario(
        duration_s=10, record_rate_hz=1000, filter={"l_g": 0.05}, inverters=[twin], events=events
    )
    trace, reference = hil.run(scenario, plant=plant).trace, shared.steps_reference("inductive", 4)
    assert max(rms(trace[f"twin.{x}"] - reference[x]) for x in COMPARED) < 0.01
    assert 1.199 < trace["twin.i_mag"].max() < 1.2001


@pytest.mark.parametrize("plant", ["full", "switched"])
def test_among_reduced_ones_an_inverter_settles_as_among_detailed_ones(plant):
    checks = [{"signal": "u2.i_mag", "max": 1.201}]
    ours, theirs = (
        hil.run(among(8, model=x, checks=checks * (x == "reduced")), plant=plant)
        for x in ("reduced", "detailed")
    )
    errors = np.abs(of_every_inverter(ours) - of_every_inverter(theirs))
    assert ours.passed and max(errors[:, 0].max(), errors[:, -1].max()) < 0.003
    assert ours.checks[0].value > 1.199 and theirs.trace["u2.i_mag"].max() > 1.205


def test_they_keep_their_limit_together_on_a_weak_grid():
    """Each one's voltage then moves all currents, so the limiters must be solved as one."""
    scenario = among(6, 0.8, line={"scr": 15, "x_over_r": 6}, open_end=True)
    scenario = scenario.changed(events=[{"time_s": 0.1, "grid_voltage": 0.1}], filter={"l_g": 0.02})
    trace = hil.run(scenario.changed(record_rate_hz=10_000)).trace
    assert trace["u3.i_mag"].max() == approx(1.2, abs=1e-3)
    assert np.abs(np.diff(trace["u3.e_mag"][-1000:], 2)).max() < 1e-4


@pytest.mark.parametrize("limiter", ["smooth", "hard"])
@pytest.mark.parametrize("ringing_hz", [2000, 4500, 6000, 8500, 9950, 10_050, 16_000])
def test_it_limits_behind_a_cable_that_rings_at_any_rate(ringing_hz, limiter):
    """The sparse solver, with all inverters reduced, shares no step with the sampled circuit."""
    ohms, omega, x = 400**2 / 20e3, 100 * np.pi, 0.05
    half_c = 2 / x * (50 / ringing_hz) ** 2  # the cable and l_g lie in parallel
    cable = {"r_ohm": 0.005 * ohms, "l_h": x * ohms / omega, "c_f": 2 * half_c / ohms / omega}
    twin = {"bus": "far", "p_ref": 0.4, "filter": {"l_g": x}, "controller": {"limiter": limiter}}
    scenario = hil.Scenario(
        duration_s=0.4,
        open_end=True,
        ratings={"power_va": 20e3, "voltage_v": 400, "frequency_hz": 50},
        buses=[{"name": "far", "voltage_v": 400}],
        lines=[{"name": "cable", "from": "main", "to": "far"} | cable],
        inverters=[REDUCED | twin],
        events=[{"time_s": 0.05, "grid_voltage": 0.6}],
    )
    ours, theirs = (hil.run(scenario, plant=x) for x in ("full", "reduced-inductive"))
    assert ours.passed and 1.19 < ours.trace["twin.i_mag"].max() < 1.2001
    for name in (f"twin.{x}" for x in COMPARED):
        errors = np.abs(ours.trace[name] - theirs.trace[name])
        assert errors[:500].max() < 1e-4 and errors[-1000:].max() < 0.003, name


def test_a_users_controller_starts_among_them_and_shares_the_load():
    events = [{"time_s": 0.1, "inverter": "u1", "p_ref": 0}]
    scenario = among(4, 1.5, events=events, initial={"breaker": "open", "p_ref": 0.3})
    result = hil.run(scenario, controller=ROOT / "examples/droop.c")
    assert result.passed and result.trace["u1.p"][-1] < result.trace["u1.p"][0] - 0.1
    assert result.trace["u2.frequency_hz"][-1] == approx(result.trace["frequency_hz"][-1], abs=1e-3)


def test_the_modes_are_those_of_the_detailed_ones_where_those_are_slow():
    ours, theirs = (hil.modes(among(5, model=x, events=[])) for x in ("reduced", "detailed"))
    assert ours.eigenvalues[:5] == approx(theirs.eigenvalues[:5], rel=0.01)
    assert len(ours.states) < len(theirs.states) and "u1.phi_d" not in ours.states


def test_it_runs_beside_devices_unbalance_and_another_rate():
    keys = {
        "motors": [{"name": "pump", "bus": "b2", "power_w": 8e3}],
        "loads": [{"name": "odd", "bus": "b1", "p_w": 5e3, "phases": "ab"}],
        "events": [],
    }
    ours, theirs = (among(3, 0.2, x, **keys) for x in ("reduced", "detailed"))
    fast = {"name": "fast", "controller": {"sample_rate_hz": 20e3}}
    ours, theirs = (hil.run(x.changed(inverters=[*x.inverters, fast])) for x in (ours, theirs))
    means = [of_every_inverter(x).mean(axis=1) for x in (ours, theirs)]
    assert ours.passed and means[0] == approx(means[1], abs=0.004)


def test_between_the_samples_it_turns_on():
    scenario = steady(inverters=[REDUCED | {"p_ref": 0.5}], record_rate_hz=33_000, duration_s=0.05)
    trace = hil.run(scenario).trace
    for name in ("twin.e", "twin.ig", "v"):
        still = vector(trace, name) * np.exp(-120j * np.pi * trace["time_s"])
        assert np.abs(still - still[0]).max() < 3e-4


def test_it_inherits_only_what_it_has_and_says_when_it_leaves_its_band():
    main = {"controller": {"damping_r": 0.05}, "sensors": {"adc_bits": 12}}
    events = [{"time_s": 0.1, "inverter": "twin", "p_ref": 2.5}]
    result = hil.run(steady(**main, inverters=[REDUCED], events=events, open_end=True))
    assert any("none of the firmware's options" in x for x in result.notes)
    assert any("The frequency of twin left the reduced model's band" in x for x in result.notes)


@pytest.mark.parametrize(
    ("own", "event", "words"),
    [
        ({"controller": {"damping_r": 0.1}}, {}, "controller.damping_r"),
        ({"state": "stopped"}, {}, "state"),
        ({"filter": {"l_g": 0}}, {}, "a filter without l_g"),
        ({"code": str(ROOT / "examples/droop.c")}, {}, "a controller file"),
        ({}, {"command": "stop"}, "an event's command"),
    ],
)
def test_what_it_lacks_is_refused(own, event, words):
    events = [{"time_s": 0.1, "inverter": "twin", **event}] if event else []
    with pytest.raises(hil.InputError, match=f"twin has model.*cannot represent {words}"):
        hil.run(steady(inverters=[REDUCED | own], events=events))
