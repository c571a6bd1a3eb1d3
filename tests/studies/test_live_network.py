"""Changing the network of a run while it goes, by the plant's samples."""

import threading
from contextlib import suppress

import numpy as np
import pytest
from pytest import approx

import hil
from hil.simulation.stepping.planner import Planner
from tests.support.live import PATIENT, assert_same_trace, reach, watched, works
from tests.support.scenarios import steady
from tests.support.sites import at_the_site, load
from tests.support.tools import PATIENCE_S, ROOT, until

FAULT = {"bus": "lv", "phases": "bg", "r_ohm": 0.3, "clear_s": 0.04}
FOLLOWER = ROOT / "examples/grid_following.c"


def demand(p_w, q_var=0.0, name="works"):
    return {"load": name, "p_w": p_w, "q_var": q_var}


def repeated(live, folder):
    (path := folder / "scenario.toml").write_text(live.saved())
    return hil.load_scenario(path)


@pytest.mark.parametrize(
    ("kind", "first", "then"),
    [
        ("impedance", 0, 10e3),
        ("impedance", 5e3, -10e3),
        ("impedance", -5e3, 0),
        ("resonant", 0, -6e3),
    ],
)
def test_a_load_takes_what_an_event_demands(kind, first, then):
    """The resonant one keeps its inductor, which would else be left with a direct current."""
    quality = {"quality_factor": 0.1} if kind == "resonant" else {}
    scenario = at_the_site(
        loads=load(20e3, q_var=first, kind=kind, **quality),
        events=[{"time_s": 0.05, "demand": demand(40e3, then)}],
        open_end=True,
    )
    flows = hil.run(scenario).flows
    taken, squared = flows["branches"]["works"], flows["buses"]["shed"]["v_pos"] ** 2
    assert (taken["p"], taken["q"]) == approx((0.4 * squared, then / 100e3 * squared), abs=1e-3)


def test_a_demand_that_cannot_be_met_is_refused():
    events = [{"time_s": 0.1, "demand": demand(1e3)}]
    with pytest.raises(hil.InputError, match=r"events\[0\].demand.load is 'works'.* mean words"):
        at_the_site(loads=load(1e3, name="words")).changed(events=events)
    with pytest.raises(hil.InputError, match='kind "power" cannot change'):
        at_the_site(loads=load(1e3, kind="power")).changed(events=events)
    with pytest.raises(hil.InputError, match="cannot represent an event's demand"):
        hil.run(at_the_site(loads=load(1e3), events=events), plant="reduced")


def test_a_switchable_circuit_is_the_same_circuit():
    events = [{"time_s": 0.02, "close": "k1"}, {"time_s": 0.05, "fault": FAULT}]
    scenario = works(duration_s=0.15, events=events, open_end=True)
    plain, wide = (hil.run(scenario.changed(switchable=x)).trace for x in (False, True))
    for name in ("i_a", "v_b", "pv.p"):
        assert wide[name] == approx(plain[name], abs=1e-4)


def test_the_saved_scenario_repeats_breakers_faults_and_loads_among_its_own_events(tmp_path):
    """The scenario switches too, and must do so on the network that the user has left."""
    own = [{"time_s": n / 2, "load": {"p": n % 2 / 20}} for n in range(1, 7)]
    with watched(works(events=own), endless=False) as live:
        live.set(close="k1")
        live.set(inverter="pv", p_ref=0.1)
        fault_s = live.set(fault=FAULT)
        live.set(demand=demand(35e3, 8e3))
        live.sag(0.9, 0.02)
        reach(live, last_s := live.set(open="k1") + 0.1)
        again, result = repeated(live, tmp_path), live.stop()
    assert assert_same_trace(result.trace, hil.run(again).trace) >= last_s - 1e-3
    assert set(result.scenario.events) >= set(live.changes) and len(live.changes) == 7
    before, during = (result.trace.between(x, x + 0.02)["v_b"] for x in (0, fault_s + 0.01))
    assert during.max() < before.max() - 0.005


def test_a_slow_build_stalls_no_step_and_holds_no_stop_up(monkeypatch):
    building, released, build = threading.Event(), threading.Event(), Planner._build

    def slow(*arguments):
        building.set()
        released.wait(PATIENCE_S)
        return build(*arguments)

    monkeypatch.setattr(Planner, "_build", slow)
    with watched(works()) as live:
        closing = threading.Thread(target=live.set, kwargs={"close": "k1"})
        closing.start()
        building.wait(PATIENCE_S)
        reach(live, later_s := live.set(inverter="pv", command="stop") + 0.2)
        released.set()
        closing.join()
        reach(live, (closed_s := live.changes[-1].time_s) + 0.01)
        rows = live.samples(100).between(closed_s - 0.1, closed_s + 0.01)
    assert closed_s > later_s and np.diff(rows["time_s"]) == approx(1e-4)
    flowing = abs(live.values(rows, ["crane.i_a"])["crane.i_a"]) > 1e-9
    assert rows["time_s"][flowing][0] == approx(closed_s + 1e-4)  # it has an inductor


def test_signals_that_are_worked_out_afterwards_are_the_kernels_own():
    names = ["lv.v_mag", "lv.v_b", "t1.i_a", "t1.p", "t1.q", "k1.i_c"]
    with watched(works(signals=names)) as live:
        live.set(close="k1")
        reach(live, live.set(fault=FAULT) + 0.08)
        rows = live.samples(0.2)
    for name, values in live.readings.values(live.circuit_of(rows), names).items():
        assert values == approx(rows[name], abs=1e-9), name


def test_a_sag_ends_on_the_course_that_the_scenario_has_taken_meanwhile():
    ramp = {"time_s": 0, "grid_voltage": 0.9, "ramp_s": 1000}
    with watched(steady(events=[ramp])) as live:
        reach(live, (began_s := live.sag(0.5, 0.02)) + 0.1)
        rows = live.samples(100)
    time_s = rows["time_s"]
    sagging = (time_s > began_s - 5e-5) & (time_s < began_s + 0.02 - 5e-5)
    assert sagging.sum() == 200
    assert rows["grid_voltage"] == approx(np.where(sagging, 0.5, 1 - time_s / 1e4), abs=2e-8)


def test_what_the_run_cannot_take_is_refused_and_changes_nothing():
    with pytest.raises(hil.InputError, match="switchable = true"):
        hil.Live(steady(), realtime=PATIENT).set(breaker="open")
    with watched(works()) as live:
        for changes, reason in (
            ({"open": "k2"}, "Choose from: k1"),
            ({"fault": FAULT | {"bus": "sed"}}, "Did you mean shed"),
            ({"fault": FAULT | {"clear_s": 1e-10}}, "under one sample"),
            ({"demand": demand(1e3, -1e3)}, "has no capacitor"),
            ({"line": {"l": 0.1}}, "cannot be changed"),
            ({"parameters": {"kp": 1}}, "has none that can change"),
        ):
            with pytest.raises(hil.InputError, match=reason):
                live.set(**changes)
        assert not live.stop().scenario.events
    with pytest.raises(hil.BenchError, match="has ended"):
        live.set(close="k1")


@pytest.mark.slow
def test_a_users_controller_takes_parameters_and_faults_in_its_own_process(tmp_path):
    with watched(works(inverters=[], run_in_s=0.5), controller=FOLLOWER, endless=False) as live:
        with pytest.raises(hil.InputError, match="Did you mean pll_hz"):
            live.set(parameters={"pl_hz": 3})
        live.set(parameters={"PLL_hz": 4})
        reach(live, live.set(fault=FAULT) + 0.1)
        trip_s = live.set(parameters={"current_max": 0.1})
        until(lambda: live.latest()["fault"])
        again, result = repeated(live, tmp_path), live.stop()
    assert [(x.time_s, x.state) for x in result.transitions] == [(trip_s, "tripped")]
    assert assert_same_trace(result.trace, hil.run(again, controller=FOLLOWER).trace) >= trip_s


@pytest.mark.slow
def test_an_event_sets_a_parameter_of_a_cigre_model_unless_that_is_fixed():
    """0.06 Hz over the rated 60 lowers P by a thousandth over the droop."""
    model, fast = ROOT / "examples/three_interfaces/cigre.toml", {"grid_frequency_hz": 60.06}
    scenario = steady(duration_s=1.5, run_in_s=2, initial=fast, line={"l": 0.2, "r": 0.02})
    events = [{"time_s": 0.1, "parameters": {"frequency_droop": 0.02}}]
    result = hil.run(scenario.changed(events=events), controller=model)
    assert result.trace["p"][[0, -1]] == approx([0.5 - 0.025, 0.5 - 0.05], abs=0.003)
    assert not any("changed its parameter" in note for note in result.notes)
    with pytest.raises(hil.InputError, match=r"events\[0\].parameters.Vbase is no parameter"):
        hil.run(
            scenario.changed(events=[events[0] | {"parameters": {"Vbase": 1}}]), controller=model
        )


@pytest.mark.slow
def test_a_run_that_was_switched_is_judged_as_its_scenario_is():
    """The grid's breaker closes out of step. A busy computer needs a longer run for all that."""
    for duration_s in (2, 8, 32, 128):
        scenario = works(duration_s=duration_s, switchable=True)
        with hil.Live(scenario, realtime=PATIENT) as live, suppress(hil.BenchError):
            for changes in ({"breaker": "open"}, {"close": "k1"}, {"breaker": "closed"}):
                live.set(**changes)
            paced = live.wait()
            break
    offline = hil.run(paced.scenario)
    assert assert_same_trace(paced.trace, offline.trace) > duration_s - 0.01
    assert (paced.verdict, paced.findings) == (offline.verdict, offline.findings)
    assert paced.figures == offline.figures and "closing_angle_deg" in paced.figures
    assert paced.flows == offline.flows and paced.flows["branches"]["k1"]["closed"]
