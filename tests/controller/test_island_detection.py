"""Island detection, on IEEE 1547.1's matched load and on grids that it must not take for one."""

import numpy as np
import pytest

import hil
from controller import Fault
from hil.studies.design.points import Loops, matched_islands
from tests.support.tuned import at, grid_code, trips

ON = {"island_detection": True}
OPENS_S = 0.37
NOISY = {name: {"noise_rms": 0.005} for name in ("e", "i", "ig")} | {"adc_bits": 12}


def matched_island(p, q, hardware="default", **keys):
    """The load takes just what the inverter gives."""
    scenario = grid_code(hardware, controller=ON, initial={"p_ref": p, "q_ref": q})
    va = scenario.ratings.power_va
    load = {"name": "rlc", "bus": "main", "kind": "resonant", "p_w": p * va, "q_var": q * va}
    check = {"kind": "trip", "fault": "island", "from_s": OPENS_S, "max": 2}
    events = [at(OPENS_S, breaker="open")]
    return scenario.changed(duration_s=2.6, loads=[load], events=events, checks=[check], **keys)


@pytest.mark.parametrize("hardware", ["default", "large"])
@pytest.mark.parametrize(("p", "q"), [(1, 0), (0.5, 0), (0.9, 0.44), (0.5, -0.44)])
def test_a_matched_island_ends_within_2_s(hardware, p, q):
    result = hil.run(matched_island(p, q, hardware))
    assert result.passed and result.trace.between(OPENS_S + 2, 2.6)["e_mag"].max() < 0.05


def test_hil_tune_sees_which_gains_ring_with_that_load():
    points = matched_islands(1.0)
    for share, stable in ((0.87, True), (0, False)):
        loops = Loops(grid_code(controller={"kp_v_share": share}))
        assert [loops.at(x).growth_rate < 0 for x in points] == [stable] * 3


def test_without_it_that_island_lasts():
    result = hil.run(matched_island(1, 0, controller={"island_detection": False}))
    assert not trips(result) and result.trace["e_mag"][-1] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_it_shows_through_noise_and_dead_time(seed):
    keys = {"sensors": NOISY | {"seed": seed}, "bridge": {"dead_time_s": 2e-6}}
    result = hil.run(matched_island(1, 0, **keys), plant="switched")
    assert result.passed


def test_an_unbalanced_island_away_from_the_nominal_frequency_ends_too():
    load = {"name": "one", "bus": "main", "phases": "ab", "p_w": 600}
    scenario = grid_code(duration_s=2.1, controller=ON, loads=[load])
    [(_, fault)] = trips(hil.run(scenario.changed(events=[at(0.1, breaker="open")])))
    assert fault == Fault.ISLAND


@pytest.mark.parametrize("scr", [1.25, 3, 50])
def test_on_a_grid_the_probe_is_too_small_to_count_as_a_swing(scr):
    line = {"scr": scr, "x_over_r": 6}
    result = hil.run(grid_code(duration_s=4, controller=ON, line=line, initial={"p_ref": 1}))
    assert result.passed and 3e-4 < np.ptp(result.trace["p"]) < 0.004


def test_the_ripple_of_an_unbalance_does_not_make_the_probe_grow():
    keys = {"line": {"scr": 50, "x_over_r": 6}, "events": [at(0.1, grid_voltage_a=0.9)]}
    result = hil.run(grid_code(duration_s=8, controller=ON, **keys))
    three_cycles = result.trace.between(2, 8)["p"][:59_500].reshape(-1, 500).mean(axis=1)
    assert result.passed and np.ptp(three_cycles) < 0.004


def test_a_weak_grid_with_a_matched_load_and_noise_is_no_island():
    scenario = matched_island(1, 0, sensors=NOISY, line={"scr": 1.5, "x_over_r": 3})
    assert hil.run(scenario.changed(duration_s=30, events=[], checks=[])).passed


@pytest.mark.parametrize("scr", [2, 20])
def test_a_source_at_its_limit_keeps_the_probe_small_and_hides_no_island(scr):
    keys = {"dc": {"source": "pv", "mpp_w": 900}, "line": {"scr": scr, "x_over_r": 6}}
    scenario = matched_island(0.594, 0, **keys).changed(initial={"p_ref": 1})
    on_the_grid = hil.run(scenario.changed(events=[], checks=[]))
    assert on_the_grid.passed and np.ptp(on_the_grid.trace["p"]) < 0.004
    assert trips(hil.run(scenario))[0][0] < OPENS_S + 2


def test_a_grid_with_no_voltage_is_no_island():
    events = [at(0.1, grid_voltage=0), at(1.6, grid_voltage=1)]
    assert not trips(hil.run(grid_code(duration_s=2.5, controller=ON, events=events)))
