"""Resynchronising an island, in closed loop with a controlled breaker."""

import numpy as np
import pytest

import hil
from tests.support.tuned import at, grid_code, mean

ISLAND = {"grid": {"controlled_by": "main"}, "load": {"p": 0.7, "q": 0.2}}


def island(*events, hardware="default", **keys):
    events = [*events, at(0.3, command="synchronise")]
    scenario = grid_code(hardware, duration_s=8, initial={"breaker": "open"}, **ISLAND)
    return scenario.changed(events=events, **keys)


def closing_of(result):
    """It must be within half of IEEE 1547's tightest limits."""
    [closing] = [x for x in result.switchings if x.closed]
    assert abs(closing.frequency_hz) < 0.05 and abs(closing.angle_deg) < 5
    return closing


@pytest.mark.parametrize(
    ("hardware", "plant", "far_side"),
    [
        ("default", "full", {"grid_angle_deg": 180}),
        ("default", "switched", {"grid_voltage": 1.06, "grid_frequency_hz": 60.4}),
        ("large", "full", {"grid_voltage": 0.93, "grid_frequency_hz": 49.7}),
    ],
)
def test_it_closes_in_step_and_hands_back_to_the_droop(hardware, plant, far_side):
    scenario = island(at(0.1, **far_side), hardware=hardware)
    result = hil.run(scenario, plant=plant)
    closing, hz = closing_of(result), scenario.ratings.frequency_hz
    assert result.passed and abs(closing.voltage) < 0.015
    after = result.trace.between(closing.time_s + 0.1, 8)["p"]
    tenths = after[: len(after) // 1000 * 1000].reshape(-1, 1000).mean(axis=1)
    assert np.abs(np.diff(tenths)).max() < 0.08
    droop = (
        (1 - far_side.get("grid_frequency_hz", hz) / hz) / 0.04 * mean(result, "e_ref", 7.8, 8) ** 2
    )
    assert mean(result, "p", 7.8, 8) == pytest.approx(droop, abs=0.01)


@pytest.mark.parametrize("size", [0.5, 1.5])
def test_it_pulls_a_diesel_set_along(size):
    diesel = {"name": "diesel", "bus": "main", "power_va": 1500 * size}
    result = hil.run(island(at(0.1, grid_voltage=1.02), generators=[diesel], duration_s=12))
    assert result.passed and abs(closing_of(result).voltage) < 0.03


def test_the_paper_s_law_can_do_it_too():
    keys = {"controller": {"resynchronise": True}, "initial": {"breaker": "open"}, **ISLAND}
    events = [at(0.1, grid_angle_deg=-120), at(0.3, command="synchronise")]
    result = hil.run(hil.Scenario(duration_s=5, events=events, line={"l": 0.1}, **keys))
    assert result.passed and closing_of(result)


@pytest.mark.parametrize(
    "far_side",
    [
        *({"grid_voltage": x} for x in (0, 0.88, 1.12)),
        *({"grid_frequency_hz": x} for x in (59.3, 60.7)),
        {"grid_voltage_b": 0.7},
    ],
)
def test_it_waits_at_its_droop_while_the_far_side_is_abnormal(far_side):
    normal = {key: 60 if "hz" in key else 1 for key in far_side}
    result = hil.run(island(at(0.1, **far_side), at(5, **normal), duration_s=11))
    assert closing_of(result).time_s > 5.2
    before = mean(result, "frequency_hz", 0.1, 0.3)
    assert mean(result, "frequency_hz", 0.5, 5) == pytest.approx(before, abs=0.005)


@pytest.mark.parametrize(
    "events",
    [[at(1, command="island")], [at(1, command="stop"), at(1.5, command="start")]],
)
def test_an_island_command_or_a_stop_calls_it_off(events):
    result = hil.run(island(*events))
    assert not result.switchings
    before = mean(result, "frequency_hz", 0.1, 0.3)
    assert mean(result, "frequency_hz", 7, 8) == pytest.approx(before, abs=0.005)


def test_an_island_command_wins_over_a_breaker_that_is_on_its_way():
    time_s = closing_of(hil.run(island(duration_s=5))).time_s
    result = hil.run(island(at(time_s - 0.02, command="island"), duration_s=5))
    assert [x.closed for x in result.switchings] == [True, False]


def test_it_opens_on_command_and_leaves_the_breaker_where_an_event_puts_it():
    events = [at(0.1, command="island"), at(0.11, command="synchronise"), at(5, breaker="open")]
    result = hil.run(grid_code(duration_s=9, events=events, **ISLAND))
    assert [x.closed for x in result.switchings] == [False, True, False] and closing_of(result)
    assert result.switchings[0].time_s == pytest.approx(0.14, abs=1e-3)


def test_a_dead_breaker_is_given_up_and_the_island_keeps_its_supply():
    result = hil.run(island(at(0.1, switch="breaker", switch_fault="dead")))
    assert not result.switchings and result.trace["gates"].all()
    before = mean(result, "frequency_hz", 0.1, 0.3)
    assert mean(result, "frequency_hz", 7.5, 8) == pytest.approx(before, abs=0.005)
