"""A run must come to rest after its end. Each verdict is held against a run that goes on."""

import json

import numpy as np
import pytest
from pytest import approx

import hil
from hil.studies.sweeps.batch import run_many
from tests.results.test_terminals import SILENT
from tests.support.scenarios import steady
from tests.support.wrapped import grid_code, run_wrapped

WEAK = {"line": {"scr": 8, "x_over_r": 5}, "record_rate_hz": 100}
# The paper's droop asks for over 2 pu of power at this frequency.
TOO_FAST = steady(duration_s=1, events=[{"time_s": 0.4, "grid_frequency_hz": 60.5}], **WEAK)
LATCHING = hil.Scenario(
    duration_s=1.5,
    controller={"psi_deg": 90, "kappa_1": 0.01, "kappa_2": 0.4, "damping_r": 0.07},
    line={"scr": 5.5, "x_over_r": 7},
    initial={"p_ref": -0.92},
    events=[{"time_s": 0.2, "grid_voltage": 0.75}, {"time_s": 0.85, "grid_voltage": 1}],
)


def kinds(result):
    return [(finding.kind, finding.in_run_out) for finding in result.findings]


@pytest.mark.parametrize(
    "options", [{}, {"plant": "switched"}, {"controller": "continuous"}, {"plant": "reduced"}]
)
def test_a_slip_that_is_still_to_come_fails_the_run(options):
    result = hil.run(TOO_FAST, **options)
    longer = hil.run(TOO_FAST.changed(duration_s=20), **options)
    assert kinds(result)[-1] == ("pole_slip", True) and ("pole_slip", False) in kinds(longer)
    assert result.findings[-1].time_s == approx(longer.findings[0].time_s, rel=0.05)


def test_an_open_end_needs_no_rest():
    result = hil.run(TOO_FAST.changed(open_end=True))
    assert result.passed and result.run_out_s == 0


def test_the_run_out_is_no_part_of_the_trace_or_of_a_window(tmp_path):
    scenario = TOO_FAST.changed(checks=[{"signal": "p", "min": -9, "max": 9}])
    result, cut = hil.run(scenario, out=tmp_path), hil.run(scenario.changed(open_end=True))
    assert result.checks == cut.checks and np.array_equal(result.trace["p"], cut.trace["p"])
    assert np.array_equal(result.envelope.high["p"], cut.envelope.high["p"])
    assert result.simulated_s == 1 and result.run_out.low["time_s"][-1] > 2
    (stored,) = json.loads((tmp_path / "summary.json").read_text())["findings"]
    assert stored.items() >= {"kind": "pole_slip", "inverter": "main", "value": 1}.items()
    assert hil.open_run(tmp_path).findings == result.findings
    assert "The run-out" in (tmp_path / "report.html").read_text()


def test_a_sweep_gives_each_case_its_run_out():
    cases = [TOO_FAST, LATCHING, steady(), TOO_FAST.changed(line={"scr": 3})]
    swept = run_many(cases, "full", "firmware")
    assert [x.findings for x in swept] == [hil.run(x).findings for x in cases]
    assert [x.passed for x in swept] == [False, False, True, False]


def test_the_firmware_beside_a_stable_steady_state_needs_none():
    assert hil.run(steady()).run_out_s == 0
    moving = hil.run(steady(events=[{"time_s": 0.29, "p_ref": 0.8}]))
    assert moving.passed and 0 < moving.run_out_s <= 2


def test_a_latch_at_the_current_limit_fails():
    (found,) = hil.run(LATCHING).findings
    assert (found.kind, found.value) == ("latched", approx(1.2, abs=0.01))
    assert hil.run(LATCHING.changed(duration_s=60, record_rate_hz=1)).trace["i_mag"][-1] > 1.19
    assert hil.run(LATCHING.changed(events=[])).trace["i_mag"][-1] < 1


def test_a_rest_at_the_limit_that_the_inputs_ask_for_is_no_latch():
    sag = grid_code(duration_s=1, events=[{"time_s": 0.2, "grid_voltage": 0.7}])
    result = run_wrapped(sag)
    assert result.passed and result.trace["i_mag"][-1] == approx(1.2, abs=0.02)


def test_the_kick_wakes_an_instability_that_nothing_else_has_stirred():
    """The damper goes once the start-up has died away, which leaves a mode that grows slowly."""
    before = "if (t > 0.4) settings.damper.r = 0.0f"
    scenario = grid_code(duration_s=0.5, run_in_s=3, line={"scr": 12, "x_over_r": 6})
    assert hil.modes(scenario.changed(controller={"damping_r": 0})).eigenvalues.real.max() > 0
    result = run_wrapped(scenario, before, SILENT)
    assert np.ptp(result.trace["p"]) < 0.002 and result.failed
    assert all(finding.in_run_out for finding in result.findings)


@pytest.mark.parametrize("noise", [0, 0.002])
def test_a_slow_drift_is_no_rest(noise):
    scenario = grid_code(duration_s=0.5, sensors={"e": {"noise_rms": noise}})
    assert run_wrapped(scenario).passed
    (found,) = run_wrapped(scenario, "in.p_ref += 0.003 * t").findings
    assert (found.kind, found.value) == ("not_at_rest", approx(0.003, rel=0.1))


def test_a_declared_trip_is_no_failure_and_an_earlier_one_is():
    scenario = grid_code(duration_s=0.25, events=[{"time_s": 0.2, "grid_frequency_hz": 62.5}])
    assert hil.run(scenario).passed and run_wrapped(scenario).passed
    assert hil.run(scenario.changed(duration_s=1)).transitions[0].state == "tripped"
    sag = grid_code(duration_s=0.25, events=[{"time_s": 0.2, "grid_voltage": 0.8}])
    early = run_wrapped(sag, after="if (t > 0.4) out->gates = 0, out->fault = 3")
    assert kinds(early) == [("trip", True)]


def test_a_ramp_or_a_fault_that_outlasts_the_run_is_held_as_it_is():
    ramp = [{"time_s": 0.1, "grid_frequency_hz": 70, "ramp_s": 100}]
    assert hil.run(grid_code(duration_s=1, events=ramp)).passed
    fault = [{"time_s": 0.2, "fault": {"phases": "abc", "r": 0.005, "clear_s": 0.1}}]
    assert hil.run(steady(duration_s=0.5, events=fault, **WEAK)).passed
    assert hil.run(steady(duration_s=0.29, events=fault, **WEAK)).findings[0].in_run_out


def test_the_kick_parts_two_inverters_that_are_only_alike(tmp_path):
    """Two equal inverters in an island move as one, though the mode between them is unstable."""
    scenario = grid_code(
        duration_s=0.3,
        initial={"breaker": "open", "p_ref": 0.3},
        load={"p": 0.6},
        inverters=[{"name": "twin", "p_ref": 0.3}],
        controller={"damping_r": 0},
    )
    assert hil.modes(scenario).eigenvalues.real.max() > 0
    hil.export_firmware(scenario, tmp_path)
    result = hil.run(scenario, controller=tmp_path / "on_the_bench.c")
    assert np.ptp(result.trace["p"]) < 0.002 and result.findings[0].in_run_out
