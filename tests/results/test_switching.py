"""The verdicts on a controller that works its switches."""

import numpy as np
import pytest
from pytest import approx

import hil
from tests.plant.test_switchgear import behind_a_breaker
from tests.support.scenarios import vector
from tests.support.switchgear import (
    EXAMPLE,
    ISLAND,
    SYNCHRONISE,
    at,
    islanding,
    kinds,
    operations,
    run,
)

KEEPS_THE_BREAKER = "out->close = coils & 7 | in->closed & HIL_SWITCH_BREAKER"


def closing_with(power_va=1500, more=(), **parameters):
    """The island begins 25° behind, so that it passes each angle soon."""
    events = [at(0.05, ISLAND), at(0.12, grid_angle_deg=25), at(0.2, SYNCHRONISE)]
    scenario = islanding(events=events, duration_s=2.5, parameters=parameters, **dict(more))
    return scenario.changed(ratings={"power_va": power_va})


@pytest.mark.parametrize("plant", ["full", "switched"])
def test_the_three_figures_are_those_of_the_waves_as_the_contacts_touch(plant):
    scenario = closing_with(slip_hz=0.25, angle_deg=12, voltage_above=-0.06)
    result = run(scenario.changed(initial={"grid_frequency_hz": 59.5, "p_ref": -0.5}), plant=plant)
    closing = operations(result)[-1]
    before = result.trace.between(closing.time_s - 0.05, closing.time_s - 1e-5)
    near, far = vector(before, "v"), vector(before, "vs")
    slope, angle = np.polyfit(before["time_s"] - closing.time_s, np.angle(near / far), 1)
    assert closing.angle_deg == approx(np.degrees(angle), abs=0.05) == approx(12, abs=0.3)
    assert closing.frequency_hz == approx(slope / 2 / np.pi, abs=0.003) == approx(0.25, abs=0.005)
    assert closing.voltage == approx(np.mean(abs(near) - abs(far)), abs=1e-3)
    assert any(
        f"{closing.angle_deg:.1f}° ahead, 0.25 Hz faster and 6.0% lower" in x for x in result.notes
    )


def test_harmonics_and_unbalance_do_not_move_the_figures():
    """The coil comes on at a set time, when the island has slipped by a known angle."""
    timed = "out->close = coils & 7 | (t > 0.2) * HIL_SWITCH_BREAKER"
    clean = islanding(events=[], initial={"breaker": "open", "grid_frequency_hz": 59.6})
    harmonics = [{"order": 5, "size": 0.06}, {"order": 7, "size": 0.05}]
    dirty = clean.changed(grid={"harmonics": harmonics}, initial={"grid_unbalance": 0.05})
    one, other = (operations(run(x, timed))[0] for x in (clean, dirty))
    assert one.frequency_hz == approx(0.4 - 0.01 * 60 * (0.6 - 0.2), abs=0.01)
    assert (other.frequency_hz, other.voltage) == approx((one.frequency_hz, one.voltage), abs=3e-3)
    assert other.angle_deg == approx(one.angle_deg, abs=0.05)


@pytest.mark.parametrize(
    ("power_va", "limits"),
    [(500e3, (0.3, 0.10, 20)), (1500e3, (0.2, 0.05, 15)), (1501e3, (0.1, 0.03, 10))],
)
@pytest.mark.parametrize("which", range(3), ids=["frequency", "voltage", "angle"])
def test_each_limit_of_ieee_1547_holds_for_its_rating(power_va, limits, which):
    for share in (0.95, 1.05):
        parameters = {"slip_hz": 0.08, "voltage_above": 0, "angle_deg": 0}
        parameters[list(parameters)[which]] = share * limits[which] * (-1 if which else 1)
        result = run(closing_with(power_va, {"line": {"scr": 3}}, **parameters))
        assert ("closed_out_of_step" in kinds(result)) == (share > 1), result.reasons
        assert operations(result)[-1].closed


def test_the_rating_is_that_of_the_whole_island():
    twin = {"name": "twin", "code": "firmware", "state": "stopped"}
    result = run(closing_with(400e3, {"inverters": [twin]}, angle_deg=-17))
    assert kinds(result) == ["closed_out_of_step"]
    assert result.findings[0].value == approx(-17, abs=0.3)
    assert "For 800 kVA, IEEE 1547 allows 0.2 Hz, 5% and 15°." in result.reasons[0]


def test_an_event_may_close_out_of_step_and_a_controller_may_close_onto_a_dead_side():
    by_event = [at(0.05, ISLAND), at(0.12, grid_angle_deg=25), at(0.2, breaker="closed")]
    result = run(islanding(events=by_event, line={"scr": 2}))
    assert result.passed and operations(result)[-1].angle_deg < -25
    dead = islanding(events=[], initial={"breaker": "open", "grid_voltage": 0}, line={"scr": 0.5})
    result = run(dead, "out->close |= (t > 0.1) * HIL_SWITCH_BREAKER")
    assert "closed_out_of_step" not in kinds(result) and operations(result)[0].angle_deg is None


def test_an_ac_contactor_is_held_to_the_limits_only_with_the_gates_on():
    scenario = islanding(events=[], line={"scr": 2})
    assert kinds(run(scenario, "if (!(in->closed & HIL_SWITCH_AC)) e_ref = 0.7"))[:1] == [
        "closed_out_of_step"
    ]
    result = run(scenario, "out->gates &= (in->closed & HIL_SWITCH_AC) != 0")
    assert "closed_out_of_step" not in kinds(result)
    assert operations(result, "ac_closed")[0].angle_deg is None


def test_a_closing_after_the_end_is_waited_for_and_judged():
    late = closing_with().changed(duration_s=0.25)
    result = run(late)
    assert result.passed and 0.25 < operations(result)[-1].time_s < 0.25 + result.run_out_s / 2
    (finding,) = run(late.changed(parameters={"angle_deg": -22})).findings
    assert (finding.kind, finding.in_run_out) == ("closed_out_of_step", True)


def test_an_island_that_the_controller_made_slips_no_pole_against_the_grid():
    result = run(islanding(events=[at(0.05, ISLAND)], duration_s=6))
    assert result.passed and result.trace["delta_rad"][-1] < -2 * np.pi


def test_a_command_to_island_is_owed():
    scenario = islanding(events=[at(0.05, ISLAND)])
    for duration_s in (0.06, 0.8):
        (finding,) = run(scenario.changed(duration_s=duration_s), KEEPS_THE_BREAKER).findings
        assert (finding.kind, finding.in_run_out) == ("not_islanded", duration_s < 0.1)
    late = f"if (t < 0.2) {KEEPS_THE_BREAKER}"
    assert kinds(run(scenario, late)) == ["not_islanded"]
    assert run(scenario.changed(controller={"stop_time_s": 0.2}), late).passed


def test_a_command_to_synchronise_is_owed_unless_it_lapses_or_cannot_be_obeyed():
    scenario = islanding(initial={"breaker": "open"}, events=[at(0.1, SYNCHRONISE)])
    scenario = scenario.changed(controller={"synchronise_time_s": 1})
    assert kinds(run(scenario, KEEPS_THE_BREAKER)) == ["not_synchronised"]
    excuses = [
        {"checks": [{"signal": "source.closed", "max": 0}]},
        {"initial": {"grid_voltage": 0}},
        {"initial": {"grid_voltage": 0.88}},
        {"initial": {"grid_frequency_hz": 60.7}},
        {"events": [*scenario.events, at(0.3, ISLAND)]},
        {"events": [*scenario.events, at(0.3, command="stop")]},
    ]
    for excuse in excuses:
        result = run(scenario.changed(**excuse), KEEPS_THE_BREAKER)
        assert result.passed and ("not tested" in " ".join(result.notes)) == ("initial" in excuse)
    returns = {
        "initial": {"grid_voltage": 0},
        "events": [*scenario.events, at(0.5, grid_voltage=1)],
    }
    assert kinds(run(scenario.changed(**returns), KEEPS_THE_BREAKER)) == ["not_synchronised"]


def test_an_inverter_that_never_joins_its_bus_has_not_started():
    never = "out->close &= ~HIL_SWITCH_AC"
    assert kinds(run(islanding(events=[]), never)) == ["not_running"]
    started = islanding(initial={"state": "stopped"}, events=[at(0.1, command="start")])
    assert kinds(run(started, never)) == ["not_started"]


def test_an_inverter_cannot_sit_a_sag_out_behind_its_contactor():
    hides = "if (t > 0.05 && t < 0.4) out->close &= ~HIL_SWITCH_AC"
    events = [at(0.1, grid_voltage=0.6), at(0.2, grid_voltage=1)]
    assert kinds(run(islanding(events=events), hides)) == ["left_the_bus"]
    stops_late = "if (!started && t > 0 && t < 0.15) out->gates = 1, out->duty[0] = 0.5"
    stopped = run(islanding(events=[at(0.1, command="stop")]), stops_late)
    assert "left_the_bus" not in kinds(stopped)


def test_an_inverter_that_ignores_a_dead_contactor_does_not_come_to_rest():
    result = run(islanding(events=[at(0.1, switch="ac", switch_fault="dead")]))
    assert kinds(result) == ["not_at_rest"]


def test_a_run_folder_keeps_the_switchings(tmp_path):
    result = hil.run(islanding(), controller=EXAMPLE, out=tmp_path / "run")
    assert result.passed and hil.open_run(tmp_path / "run").switchings == result.switchings != []


def test_a_command_that_comes_while_the_breaker_moves_the_other_way_is_owed():
    scenario = islanding(events=[at(0.05, ISLAND), at(0.06, SYNCHRONISE)])
    result = run(scenario.changed(controller={"synchronise_time_s": 1}))
    assert kinds(result) == ["not_synchronised"] and not operations(result)[-1].closed


def test_the_rating_takes_in_a_generator():
    site = behind_a_breaker(events=[at(0.05, ISLAND)], duration_s=0.4)
    site = site.changed(generators=[{"name": "diesel", "bus": "shed", "power_va": 450e3}])
    result = run(site, "out->close |= (t > 0.3) * HIL_SWITCH_BREAKER; if (t > 0.1) theta -= 2e-4")
    assert any("For 550 kVA" in reason for reason in result.reasons), result.reasons


def precharging(**changes):
    """The link's time constant is 51 Ω × 1 mF."""
    dc = {"precharge_ohm": 50, "r_ohm": 1, "c_f": 1e-3}
    start = {"initial": {"state": "stopped"}, "events": [at(0.01, command="start")]}
    return islanding(dc=dc, **start).changed(**changes)


@pytest.mark.parametrize(("charged", "passes"), [(0.58, True), (0.54, False)])
def test_a_dc_contactor_must_not_close_onto_an_empty_link(charged, passes):
    """While it closes, in 0.04 s, the link goes on charging."""
    share = 1 - (1 - charged) * np.exp(-0.04 / 0.051)
    result = run(precharging(parameters={"charged": charged}))
    assert kinds(result) == ([] if passes else ["not_precharged"])
    assert passes or result.findings[0].value == approx(100 * share, abs=0.3)


def test_the_gates_must_wait_for_the_dc_contactor_and_notice_when_it_drops_out():
    early = "out->gates |= (coils & HIL_SWITCH_DC) != 0"
    assert kinds(run(precharging(), early)) == ["switched_unfed"]
    dies = precharging(
        events=[at(0.01, command="start"), at(0.7, switch="dc", switch_fault="dead")]
    )
    blind = "if (t > 0.6) out->gates = 1, out->close = HIL_SWITCH_DC | HIL_SWITCH_AC | 8"
    found = {x.kind: x for x in run(dies.changed(load={"p": 0}, line={"scr": 0.5}), blind).findings}
    assert found["switched_unfed"].time_s == approx(0.7 + 0.02 + 0.25, abs=1e-3)
