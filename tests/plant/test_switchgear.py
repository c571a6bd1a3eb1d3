"""Contactors and controlled breakers in the circuit."""

from unittest.mock import patch

import numpy as np
import pytest
from pytest import approx

import hil
from hil.pages.one_line.diagram import one_line_diagram
from hil.pages.run_plots import run_figure
from hil.scenarios.timeline import Timeline
from hil.studies.runs.session import Session
from plant.topologies import Topologies
from tests.plant.test_network import LINE, LOAD, on_a_bus, spice_error
from tests.support import spice
from tests.support.scenarios import same_bits, steady
from tests.support.sites import at_the_site
from tests.support.switchgear import (
    ISLAND,
    SYNCHRONISE,
    at,
    flawed,
    islanding,
    kinds,
    operations,
    run,
)

TIMES = {"open_s": 0.004, "close_s": 0.007}
DEAD, MENDED, WELDED = ({"switch_fault": x} for x in ("dead", "none", "welded"))


def reclosing(one, other, opens_s, closes_s):
    """ngspice's time begins a sample late. It needs a small leak past the open poles."""
    spans = {"o": (-1, opens_s - 1e-4), "c": (closes_s - 1e-4, 1)}
    leaks = "".join(f"\nRleak{x} {one}{x} {other}{x} 1e3\n" for x in "abc")
    return leaks + "".join(
        spice.pole(f"p{name}{x}", one + x, other + x, 1e-3, *span)
        for name, span in spans.items()
        for x in "abc"
    )


@pytest.mark.slow
@pytest.mark.parametrize("plant", ["full", "switched"])
def test_an_ac_contactor_opens_and_closes_as_in_ngspice(plant, tmp_path):
    events = [at(0.002, DEAD, switch="ac"), at(0.018, MENDED, switch="ac")]
    scenario = on_a_bus(duration_s=0.035, run_in_s=1, contactors={"ac": True, **TIMES})
    breaker = "".join(f"\nRk{x} k{x} b{x} 1e-3\n" for x in "abc")
    cards = breaker + reclosing("j", "b", 0.006, 0.025)
    assert (
        spice_error(scenario.changed(events=events), plant, cards, tmp_path, flawed(), "j") < 0.02
    )


@pytest.mark.slow
def test_a_commanded_breaker_opens_and_closes_as_in_ngspice(tmp_path):
    code = flawed("out->close = coils & 7 | (t < 0.00195 || t > 0.01795) * HIL_SWITCH_BREAKER")
    scenario = on_a_bus(duration_s=0.035, run_in_s=1, grid={"controlled_by": "main", **TIMES})
    assert spice_error(scenario, "full", reclosing("k", "b", 0.006, 0.025), tmp_path, code) < 0.02


@pytest.mark.parametrize("plant", ["full", "switched"])
def test_events_work_a_controlled_breaker_as_they_work_any(plant):
    events = [
        at(0.01, breaker="open", line={"l": 0.2, "r": 0.02}),
        at(0.013, fault={"phases": "ab", "r": 0.5, "clear_s": 0.01}),
        at(0.09, breaker="closed"),
    ]
    plain = steady(duration_s=0.1, line=LINE, load=LOAD, events=events, signals=["source.closed"])
    usual, worked = (
        hil.run(x, plant=plant) for x in (plain, plain.changed(grid={"controlled_by": "main"}))
    )
    assert usual.verdict == worked.verdict
    for name in ("ig_a", "v_b", "source.closed"):
        assert worked.trace[name] == approx(usual.trace[name], abs=1e-6)
    assert np.flatnonzero(np.diff(usual.trace["source.closed"])).tolist() == [99, 899]
    assert worked.figures["closing_angle_deg"] == approx(usual.figures["closing_angle_deg"], abs=1)


def test_a_controller_that_commands_no_contactor_runs_as_without_them():
    scenario = steady(events=[at(0.1, p_ref=0.7)])
    with_one = scenario.changed(contactors={"ac": True})
    assert same_bits(hil.run(scenario).trace, hil.run(with_one).trace)
    assert hil.run(with_one.changed(checks=[{"signal": "ac_closed", "min": 1}])).passed


def test_each_switch_takes_its_time_and_the_feedback_moves_with_it():
    events = [at(0.01, command="start"), at(0.4, ISLAND), at(0.5, command="stop")]
    scenario = islanding(initial={"state": "stopped"}, events=events, duration_s=0.6)
    result = run(scenario.changed(grid={"open_s": 0.033}, contactors={"open_s": 0.015}))
    assert result.passed and result.trace["ac_closed"][0] == 0 and result.trace["e_mag"][0] < 1e-9
    closes_s = 0.01 + 0.04 + 0.04 + 0.1 + 0.04  # precharge, DC, the example's wait, AC
    assert [(x.signal, x.closed, x.time_s) for x in result.switchings] == [
        ("ac_closed", True, approx(closes_s, abs=2e-4)),
        ("source.closed", False, approx(0.433)),
        ("ac_closed", False, approx(0.515)),
    ]
    assert [(x.state, x.time_s) for x in result.transitions] == [
        ("synchronising", approx(0.09)),
        ("running", approx(closes_s, abs=2e-4)),
        ("stopped", approx(0.5)),
    ]
    assert np.abs(result.trace.between(0, closes_s - 1e-3)["ig_a"]).max() < 1e-12


def test_a_breaker_stays_where_an_event_has_put_it():
    holds_its_coil = "out->close |= HIL_SWITCH_BREAKER"
    result = run(islanding(events=[at(0.1, breaker="open")]), holds_its_coil)
    assert result.passed and [(x.closed, x.by_controller) for x in operations(result)] == [(0, 0)]
    again = run(islanding(events=[at(0.1, breaker="open"), at(0.2, SYNCHRONISE)]))
    assert again.passed and [x.by_controller for x in operations(again)] == [False, True]


def test_a_short_pulse_closes_a_breaker_but_no_contactor():
    pulse = "out->close = coils & 3 | (t > 0.1 && t < 0.11) * (HIL_SWITCH_AC | HIL_SWITCH_BREAKER)"
    result = run(islanding(events=[], initial={"breaker": "open"}), pulse)
    assert [(x.signal, x.closed, x.time_s) for x in result.switchings] == [
        ("source.closed", True, approx(0.16, abs=2e-4)),
        ("source.closed", False, approx(0.2, abs=2e-4)),
    ]


@pytest.mark.parametrize("fault", [WELDED, DEAD])
def test_a_failed_breaker_does_not_open_and_the_command_lapses(fault):
    events = [at(0.02, fault, switch="breaker"), at(0.05, ISLAND), at(0.3, breaker="open")]
    result = run(islanding(events=events))
    assert result.passed
    assert [x.time_s for x in operations(result)] == ([] if fault is WELDED else [0.3])


def test_a_welded_contactor_closes_at_once_and_stays_closed():
    events = [at(0.02, WELDED, switch="ac"), at(0.1, MENDED, switch="ac")]
    result = run(islanding(initial={"state": "stopped"}, events=events, duration_s=0.2))
    assert [(x.closed, x.time_s) for x in result.switchings] == [
        (1, 0.02),
        (0, approx(0.12)),
    ]
    assert result.trace.between(0.09, 0.1)["e_mag"].mean() == approx(1, abs=0.05)


@pytest.mark.parametrize("parts", [{"l_g": 0, "r_g": 0}, {"c": 0, "l_i": 0.1}], ids=["LC", "L"])
def test_other_filters_leave_and_join_their_bus(parts):
    events = [at(0.1, DEAD, switch="ac"), at(0.3, MENDED, switch="ac")]
    scenario = islanding(filter=parts, events=events, duration_s=1.5, signals=["v_mag"])
    result = run(scenario)
    apart, z = result.trace.between(0.2, 0.3), (1 + 3j) / 10**1.5
    assert result.passed, result.reasons
    assert np.abs(apart["ig_a"]).max() < 1e-9
    assert apart["v_mag"] == approx(abs(1 / (1 + 0.6 * z)), abs=1e-4)
    assert result.trace["p"][-1] == approx(0.2, abs=0.01)


def behind_a_breaker(ends=("pcc", "lv"), **more):
    """The inverter is at the shed. The breaker lies between the transformer and the cable."""
    site = at_the_site()
    return site.changed(
        buses=[*site.buses, {"name": "pcc", "voltage_v": 400}],
        transformers=[site.transformers[0].model_dump(exclude_unset=True) | {"to": "pcc"}],
        breakers=[{"name": "k1", "from": ends[0], "to": ends[1], "controlled_by": "main"}],
        loads=[{"name": "works", "bus": "shed", "p_w": 80e3}],
        run_in_s=1,
        duration_s=1.5,
    ).changed(**more)


@pytest.mark.parametrize("ends", [("pcc", "lv"), ("lv", "pcc")])
def test_the_near_side_is_the_inverters_whichever_way_the_breaker_is_written(ends):
    events = [at(0.05, ISLAND), at(0.2, SYNCHRONISE)]
    result = run(behind_a_breaker(ends, events=events, parameters={"angle_deg": 8}))
    closing = operations(result, "k1.closed")[-1]
    assert result.passed and (closing.angle_deg, closing.frequency_hz) == approx((8, 0.15), 0.03)
    assert result.flows["branches"]["k1"]["closed"]


def test_the_flows_and_the_diagram_show_the_breaker_as_the_controller_left_it():
    result = run(behind_a_breaker(events=[at(0.05, ISLAND)]))
    drawn = {x.node.feeder.name: x.node.feeder for x in one_line_diagram(result)[0].nodes}
    assert result.passed and not drawn["k1"].closed and not result.flows["branches"]["k1"]["closed"]
    assert result.flows["inverters"]["main"]["p"] == approx(0.8, abs=0.03)


def test_the_report_plots_the_switches_that_moved():
    result = run(islanding(events=[at(0.05, ISLAND)]))
    plotted = {curve["name"] for curve in run_figure(result, result.envelope)["data"]}
    assert "source.closed" in plotted and "ac_closed" not in plotted


def test_a_paced_run_builds_no_circuit_once_it_has_begun(monkeypatch):
    fault = {"phases": "ab", "r": 2, "clear_s": 0.03}
    events = [at(0.01, ISLAND), at(0.07, fault=fault), at(0.15, breaker="closed")]
    scenario = islanding(events=[*events, at(0.25, command="stop")], duration_s=0.32)
    unpaced = run(scenario)
    session = Session(scenario, "full", flawed(), hil.Realtime(max_late_s=1000))
    monkeypatch.setattr(Topologies, "_add", None)
    paced = session.execute()
    assert kinds(paced) == [] and len(paced.switchings) == 4
    assert paced.trace["ig_a"] == approx(unpaced.trace["ig_a"], abs=1e-3)


def test_a_breaker_that_chatters_keeps_few_circuits_and_cannot_pass():
    chatter = "out->close = coils & 7 | (t > 0 && k / 3 % 2) * HIL_SWITCH_BREAKER"
    scenario = islanding(events=[], duration_s=1.5, grid={"open_s": 0, "close_s": 0})
    session = Session(scenario, "full", flawed(chatter))
    with patch.object(
        Timeline, "island_of", autospec=True, side_effect=Timeline.island_of
    ) as asked:
        assert "too_many_changes" in kinds(session.execute())
    assert asked.call_count < 10 * len(session.system.timeline.switched_at)  # and not its square
    assert len(session.system.topologies._built) < 20
