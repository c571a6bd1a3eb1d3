"""Backing off before a limited DC source. The default inverter has 400 V and 3.75 A."""

import numpy as np
import pytest

import hil
from controller import Fault
from tests.support.tuned import at, grid_code, mean, trips

VOLTS = 208 * np.sqrt(2 / 3)  # in 1 pu
SUPPLY = {"source": "supply", "discharge_max_a": 2}
PV = {"source": "pv", "mpp_w": 900}
# The source, the set point before and after it has recovered, what limits it, and its power then.
LIMITED = {
    "supply": (SUPPLY, 0.2, {"p_ref": 1}, 0.97 * 2 / 3.75),
    "droop": (SUPPLY, 0.2, {"grid_frequency_hz": 58.8}, 0.97 * 2 / 3.75),
    "derated": (SUPPLY, 0.5, {"dc_availability": 0.5}, 1 / 3.75 * 355 / 400),
    "pv": (PV, 0.2, {"p_ref": 1}, 0.6),
    "cloud": (PV, 0.5, {"dc_availability": 0.4}, 0.22),
    "charging": ({"charge_max_a": 1}, -0.1, {"p_ref": -1}, -0.97 / 3.75),
    "full": ({"charge_max_a": 4}, -0.8, {"dc_availability": 0}, 0),
}


def limited(name, scr=10, **keys):
    dc, p_ref, change, _ = LIMITED[name]
    back = {"p_ref": p_ref, "grid_frequency_hz": 60, "dc_availability": 1}
    events = [at(0.1, **change), at(1.2, **back)]
    line = {"scr": scr, "x_over_r": 6}
    scenario = grid_code(duration_s=1.8, dc=dc, initial={"p_ref": p_ref}, events=events, line=line)
    return scenario.changed(**keys)


@pytest.mark.parametrize("scr", [2, 6, 20])
@pytest.mark.parametrize("name", LIMITED)
def test_it_takes_what_the_source_can_give_and_recovers(name, scr):
    result = hil.run(limited(name, scr))
    assert result.passed
    assert mean(result, "p", 1.1, 1.2) == pytest.approx(LIMITED[name][3], abs=0.02)
    assert mean(result, "p", 1.7, 1.8) == pytest.approx(LIMITED[name][1], abs=0.01)


@pytest.mark.parametrize(
    ("name", "fault"), [("charging", Fault.DC_OVER_VOLTAGE), ("full", Fault.DC_OVER_VOLTAGE)]
)
def test_without_it_the_link_overcharges(name, fault):
    assert trips(hil.run(limited(name, controller={"dc_backoff": False})))[0][1] == fault


def test_it_works_on_the_switched_plant_with_noisy_sensors():
    sensors = {name: {"noise_rms": 0.005} for name in ("e", "i", "ig", "vdc")}
    result = hil.run(limited("pv", sensors=sensors, bridge={"dead_time_s": 2e-6}), plant="switched")
    assert result.passed and mean(result, "p", 1.1, 1.2) == pytest.approx(0.6, abs=0.02)
    assert mean(result, "p", 1.7, 1.8) == pytest.approx(0.2, abs=0.01)


def test_an_overloaded_island_browns_out_and_comes_back():
    """The supply gives 2 A at about 333 V, and a resistor's power is the square of its voltage."""
    events = [at(0.1, load={"p": 0.9}), at(1, load={"p": 0.3})]
    initial = {"p_ref": 0.3, "breaker": "open"}
    result = hil.run(
        grid_code(duration_s=1.6, dc=SUPPLY, load={"p": 0.3}, initial=initial, events=events)
    )
    assert result.passed
    assert mean(result, "e_mag", 0.8, 1) == pytest.approx(np.sqrt(2 * 333 / 1500 / 0.9), abs=0.02)
    assert mean(result, "e_mag", 1.5, 1.6) == pytest.approx(1, abs=0.01)
    assert mean(result, "frequency_hz", 1.5, 1.6) == pytest.approx(60, abs=0.03)


def test_a_diesel_set_takes_the_load_that_a_battery_cannot():
    diesel = {"name": "diesel", "bus": "main", "power_va": 1500}
    keys = {"dc": {"discharge_max_a": 1}, "generators": [diesel], "load": {"p": 0.2}}
    events = [at(0.1, load={"p": 0.8})]
    result = hil.run(grid_code(duration_s=5, initial={"breaker": "open"}, events=events, **keys))
    assert result.passed and mean(result, "p", 4.5, 5) == pytest.approx(0.97 / 3.75, abs=0.01)
    assert mean(result, "e_mag", 4.5, 5) == pytest.approx(1, abs=0.02)


def test_the_ripple_of_an_unbalance_costs_no_power():
    events = [at(0.05, grid_unbalance=0.03)]
    result = hil.run(grid_code(dc=SUPPLY | {"c_f": 3e-3}, initial={"p_ref": 1}, events=events))
    assert np.ptp(result.trace.between(0.9, 1)["p"]) > 0.3
    assert mean(result, "p", 0.9, 1) == pytest.approx(0.97 * 2 / 3.75, abs=0.015)


def test_a_source_that_is_not_limited_leaves_the_response_alone():
    events = [at(0.05, grid_angle_deg=-5), at(0.2, p_ref=0.6), at(0.4, grid_frequency_hz=60.5)]
    on = grid_code(duration_s=0.6, dc={}, events=events)
    off = on.changed(controller={"dc_backoff": False})
    assert np.abs(hil.run(on).trace["p"] - hil.run(off).trace["p"]).max() < 0.01


@pytest.mark.parametrize(
    ("dc", "p_ref", "p", "volts"),
    [
        (SUPPLY, 1, 0.97 * 2 / 3.75, 399),
        (PV, 1, 0.6, 340),
        ({"soc": 0}, 0.5, 0, 355),
        ({"soc": 1}, -0.5, 0, 434),
    ],
)
def test_a_run_begins_in_the_steady_state_at_the_limit(dc, p_ref, p, volts):
    scenario = grid_code(duration_s=0.2, dc=dc, initial={"p_ref": p_ref})
    result = hil.run(scenario)
    assert result.passed and np.ptp(result.trace["p"]) < 1e-3
    assert result.trace["p"][0] == pytest.approx(p, abs=0.01)
    assert result.trace["vdc"][0] * VOLTS == pytest.approx(volts, abs=1)


def test_the_modes_at_the_limit_are_those_of_a_run():
    """On a weak grid, a link that a constant current feeds swings at a few hertz."""
    weak = {"line": {"scr": 1.5, "x_over_r": 6}, "initial": {"p_ref": 0.5}, "dc": {"soc": 0}}
    modes = hil.modes(grid_code(**weak)).eigenvalues
    mode = max((x for x in modes if 10 < x.imag < 100), key=lambda x: x.real)
    result = hil.run(grid_code(events=[at(0.01, grid_angle_deg=0.01)], **weak))
    p = result.trace.between(0.15, 0.65)["vdc"]
    peaks = np.flatnonzero(np.diff(np.sign(np.diff(p[::50]))) < 0)
    assert 2 * np.pi / (np.diff(peaks)[0] * 0.005) == pytest.approx(mode.imag, rel=0.1)
