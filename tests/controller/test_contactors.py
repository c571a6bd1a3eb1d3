"""The start-up sequence, in closed loop with the contactors and the DC link."""

import math

import numpy as np
import pytest

import hil
from controller import Fault
from tests.support.tuned import at, grid_code, mean, trips

OHMS, FARADS = 50, 1e-3
TAU_S, CLOSE_S, OPEN_S = OHMS * FARADS, 0.04, 0.02
HARDWARE = {"dc": {"precharge_ohm": OHMS, "c_f": FARADS}, "contactors": {"ac": True}}
SWITCHES = ("precharge", "dc", "ac")


def starting(*events, **keys):
    initial = {"state": "stopped", "p_ref": 0.5}
    events = [*events, at(0.1, command="start")]
    scenario = grid_code(duration_s=1.6, initial=initial, events=events, **HARDWARE)
    return scenario.changed(**keys)


def operations(result):
    return [(x.signal.partition("_")[0], x.closed) for x in result.switchings]


@pytest.mark.parametrize("plant", ["full", "switched"])
def test_it_precharges_matches_the_bus_and_connects_in_that_order(plant):
    result = hil.run(starting(), plant=plant)
    assert result.passed
    assert operations(result) == [
        *(("precharge", True), ("dc", True), ("precharge", False), ("ac", True))
    ]
    began, charged, _, joined = result.switchings
    # An RC circuit is within 2% after four time constants.
    assert 4 * TAU_S < charged.time_s - CLOSE_S - began.time_s < 7 * TAU_S
    assert abs(joined.angle_deg) < 1 and abs(joined.voltage) < 0.01
    assert result.trace.between(joined.time_s, joined.time_s + 0.02)["ig_a"].max() < 0.15
    assert mean(result, "p", 1.5, 1.6) == pytest.approx(0.5, abs=0.01)


def test_a_dead_bus_is_joined_first_and_then_ramped_up():
    result = hil.run(starting(initial={"breaker": "open"}, load={"p": 0.5}))
    joined = result.switchings[-1].time_s
    assert result.passed and mean(result, "e_mag", joined - 0.01, joined) < 0.06
    assert mean(result, "e_mag", joined + 0.045, joined + 0.055) == pytest.approx(0.52, abs=0.03)
    assert mean(result, "e_mag", 1.5, 1.6) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("hardware", ["default", "large"])
def test_a_stop_opens_them_and_a_start_at_once_closes_them_again(hardware):
    """The filter keeps its charge, and the sensors have not been calibrated."""
    events = [at(0.1, command="stop"), at(0.105, command="start")]
    dc = {"precharge_ohm": {"default": 50, "large": 2}[hardware]}
    keys = {"dc": dc, "contactors": {"ac": True}, "initial": {"p_ref": 0.5}, "events": events}
    result = hil.run(grid_code(hardware, duration_s=1.5, **keys))
    assert result.passed and set(operations(result)[:2]) == {("dc", False), ("ac", False)}
    assert result.switchings[0].time_s == pytest.approx(0.1 + OPEN_S, abs=1e-3)
    assert mean(result, "p", 1.4, 1.5) == pytest.approx(0.5, abs=0.01)


def test_a_trip_opens_them():
    events = [at(0.1, sensor="vdc", sensor_fault="invalid")]
    result = hil.run(grid_code(duration_s=0.2, events=events, **HARDWARE))
    assert sorted(operations(result)) == [("ac", False), ("dc", False)]


@pytest.mark.parametrize("switch", SWITCHES)
def test_a_dead_contactor_ends_the_start(switch):
    result = hil.run(starting(at(0, switch=switch, switch_fault="dead")))
    assert [fault for _, fault in trips(result)] == [Fault.CONTACTOR_DEAD]
    assert result.trace["ig_a"].max() < 1e-6
    assert not any(result.trace[f"{name}_closed"][-1] for name in SWITCHES)


@pytest.mark.parametrize("switch", SWITCHES)
def test_a_welded_contactor_trips_it_at_the_stop_and_again_after_a_reset(switch):
    events = [at(0.1, switch=switch, switch_fault="welded"), at(0.2, command="stop")]
    events += [at(0.4, command="reset"), at(0.5, command="start")]
    result = hil.run(grid_code(duration_s=0.8, events=events, **HARDWARE))
    time_s, fault = trips(result)[0]
    assert fault == Fault.CONTACTOR_WELDED == result.trace["fault"][-1]
    assert time_s < 0.2 + 3 * OPEN_S and not result.trace.between(0.21, 0.8)["gates"].any()


@pytest.mark.parametrize("switch", ["dc", "ac"])
def test_a_contactor_that_drops_out_trips_it_within_5_ms(switch):
    events = [at(0.1, switch=switch, switch_fault="dead")]
    result = hil.run(grid_code(duration_s=0.3, events=events, initial={"p_ref": 0.8}, **HARDWARE))
    [(time_s, fault)] = trips(result)
    assert fault == Fault.CONTACTOR_DEAD and 0 < time_s - result.switchings[0].time_s < 0.005


def test_a_link_that_a_leak_holds_down_times_out():
    leaking = starting(dc={"bleeder_ohm": OHMS}, controller={"precharge_timeout_s": 0.5})
    result = hil.run(leaking)
    [(time_s, fault)] = trips(result)
    assert fault == Fault.PRECHARGE_TIMEOUT
    assert time_s == pytest.approx(0.1 + CLOSE_S + 0.5, abs=0.005)
    assert operations(result) == [("precharge", True), ("precharge", False)]


def test_a_link_that_only_the_diodes_have_charged_is_not_taken_for_charged():
    """The grid's peak, 294 V, is above the trip level of 280 V."""
    result = hil.run(starting(contactors={"ac": False}, dc={"discharge_max_a": 0}))
    assert np.median(result.trace["vdc"]) == pytest.approx(math.sqrt(3), rel=0.03)
    assert ("dc", True) not in operations(result)


def test_a_slow_precharge_is_no_late_start():
    result = hil.run(starting(duration_s=5, dc={"c_f": 10 * FARADS}))
    assert result.passed and result.transitions[-1].time_s > 2.5
