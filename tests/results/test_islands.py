"""What happens in one island excuses nothing in another, and unbalance convicts nobody."""

import numpy as np
import pytest

import hil
from tests.plant.test_site import site
from tests.results.test_run_out import LATCHING
from tests.results.test_swings import shaken, swings
from tests.support.wrapped import grid_code, run_wrapped

APART = {
    "buses": [{"name": "far", "voltage_v": 208}],
    "breakers": [{"name": "k", "from": "main", "to": "far", "closed": False}],
}
TWIN = {"name": "twin", "bus": "far", "code": "firmware"}


def fault(bus, phases, time_s=0, clear_s=99, r=0.001):
    return {"time_s": time_s, "fault": {"bus": bus, "phases": phases, "clear_s": clear_s, "r": r}}


@pytest.mark.parametrize("lasting", [fault("far", "ag"), fault("main", "abc", r=100)])
def test_a_latch_fails_though_a_fault_is_on(lasting):
    result = hil.run(LATCHING.changed(**APART, events=[*LATCHING.events, lasting]))
    assert [x.kind for x in result.findings] == ["latched"]


OVERLOADED = {
    "buses": [{"name": x, "voltage_v": 208} for x in ("far", "end")],
    "breakers": [*APART["breakers"], {"name": "k2", "from": "far", "to": "end", "closed": False}],
    "inverters": [TWIN],
    "loads": [{"name": "furnace", "bus": "end", "p_w": 30e3}],
}


@pytest.mark.parametrize(
    ("tables", "event"),
    [(APART, fault("far", "ag")), (OVERLOADED, {"time_s": 0.05, "close": "k2"})],
)
def test_an_operating_point_is_analysed_though_another_island_has_none(tables, event):
    events = [event, {"time_s": 0.1, "line": {"scr": 15, "x_over_r": 6}}]
    weak = {"line": {"scr": 2, "x_over_r": 2}, "controller": {"damping_r": 0}}
    scenario = grid_code(duration_s=0.15, open_end=True, events=events, **weak, **tables)
    assert [x.kind for x in hil.run(scenario).findings] == ["unstable"]


ELSEWHERE = {
    "faults": {"events": [fault("far", "ab", n / 10, 0.02) for n in range(20)], "open_end": True},
    "steps": {
        "inverters": [TWIN | {"state": "stopped"}],
        "events": [{"time_s": n / 10, "inverter": "twin", "p_ref": n % 2} for n in range(20)],
        "open_end": True,
    },
    "a lost sensor": {
        "inverters": [TWIN | {"state": "stopped"}],
        "events": [{"time_s": 0, "inverter": "twin", "sensor": "e_a", "sensor_fault": "lost"}],
    },
    "noise": {"inverters": [TWIN | {"sensors": {"e": {"noise_rms": 0.01}}}]},
}


@pytest.mark.parametrize("cause", ELSEWHERE)
def test_another_island_explains_no_swing(cause):
    scenario = grid_code(**APART, **ELSEWHERE[cause])
    assert run_wrapped(scenario).passed
    assert swings(run_wrapped(scenario, shaken(300, 0.03)))


def test_the_harmonics_of_the_grid_explain_none_in_an_island():
    harmonics = {"harmonics": [{"order": 5, "size": 0.05}]}
    scenario = grid_code(grid=harmonics, initial={"breaker": "open"}, load={"p": 0.5})
    assert run_wrapped(scenario).passed
    assert swings(run_wrapped(scenario, shaken(360, 0.03)))


def test_a_slight_fault_explains_only_a_slight_ripple():
    scenario = grid_code(events=[fault("main", "ag", r=50)])
    assert run_wrapped(scenario).passed
    assert swings(run_wrapped(scenario, shaken(120, 0.03)))


@pytest.mark.parametrize("breaker", ["closed", "open"])
def test_the_ripple_of_a_load_on_two_phases_is_no_restless_start(breaker):
    loads = [{"name": "welder", "bus": "main", "phases": "ab", "p_w": 450}]
    result = run_wrapped(grid_code(loads=loads, initial={"breaker": breaker}))
    assert result.passed and np.ptp(result.trace["p"]) > 0.2


@pytest.mark.parametrize("plant", ["full", "switched"])
def test_the_direct_current_of_a_dead_time_in_unbalance_is_no_swing(plant):
    """It comes from the switching: half the period and half the dead time give half of it."""
    loads = [{"name": "office", "bus": "shed", "phases": "ag", "p_w": 25e3, "q_var": 10e3}]
    direct = []
    for hz in (10e3, 20e3):
        own = {"bridge": {"dead_time_s": 0.02 / hz, "switching_hz": hz}, "initial": {"p_ref": 0.3}}
        result = hil.run(site(duration_s=1.5, loads=loads, **own), plant=plant)
        assert result.passed
        direct.append(np.linalg.norm([result.trace[f"i_{x}"].mean() for x in "abc"]))
    assert direct[0] > 0.01 and direct[1] < 0.6 * direct[0]


def test_a_dead_time_in_unbalance_hides_no_large_direct_current():
    loads = [{"name": "welder", "bus": "main", "phases": "ab", "p_w": 150}]
    scenario = grid_code(loads=loads, bridge={"dead_time_s": 1e-6})
    assert run_wrapped(scenario).passed
    assert swings(run_wrapped(scenario, "in.e[0] += 0.02"))
