"""Frequency, angle and pole slips come from the terminals, whatever the controller reports."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import hil
from tests.support.scenarios import steady
from tests.support.wrapped import grid_code, run_wrapped

SILENT = "out->angle_rad = out->omega = out->e_ref = out->rho = NAN"
ZEROED = "out->angle_rad = out->omega = out->e_ref = out->rho = 0"
NOMINAL = "out->angle_rad = remainder(TURN * 60 * t, TURN); out->omega = 1"
UNGUARDED = (
    "settings.power_limit.p_max = settings.sync_gain = 0; settings.stages.cycle_samples = 0;"
    "settings.protection.omega_offset.samples = ~0u"
)
COUNTED = [{"kind": "pole_slips", "max": 0}]


@settings(max_examples=15)
@given(
    st.sampled_from([50, 60]),
    st.floats(0.93, 1.07),
    st.floats(0, 0.4),
    st.floats(0, 0.05),
    st.sampled_from([4000, 10_000, 25_000]),
)
def test_the_frequency_of_a_distorted_source_is_read_without_ripple(
    hz, share, negative, fifth, rate
):
    scenario = hil.Scenario(
        duration_s=0.8,
        ratings={"frequency_hz": hz, "dc_voltage_v": 600},
        controller={"sample_rate_hz": rate},
        grid={"harmonics": [{"order": 5, "size": fifth}, {"order": 7, "size": fifth / 2}]},
        initial={"state": "stopped", "grid_unbalance": negative},
        events=[{"time_s": 0.05, "grid_frequency_hz": hz * share}],
    )
    assert hil.run(scenario).trace.between(0.5, 1)["frequency_hz"] == approx(hz * share, abs=0.005)


def test_the_angle_follows_a_jump_within_a_cycle_and_is_not_wrapped():
    events = [
        {"time_s": 0.1, "grid_angle_deg": 100},
        {"time_s": 0.3, "grid_angle_deg": 820, "ramp_s": 0.5},
    ]
    trace = hil.run(steady(duration_s=1, initial={"state": "stopped"}, events=events)).trace
    # The filter's resistance and its capacitor turn the voltage back by r_g c.
    for begin, end, degrees in ((0, 0.1, 0), (0.2, 0.3, 100), (0.9, 1, 820)):
        expected = np.radians(degrees) - 0.0139 * 0.1086
        assert trace.between(begin, end)["delta_rad"] == approx(expected, abs=0.002)
    assert trace.between(0.125, 0.2)["delta_rad"] == approx(np.radians(100), abs=0.1)


def turns_lost(result):
    """By the honest firmware's own angle, against a source that keeps the nominal rotation."""
    return abs(round(float(np.diff(result.trace["reported_delta_rad"][[0, -1]])[0]) / 2 / np.pi))


@pytest.mark.parametrize("scr", [2, 5, 50])
@pytest.mark.parametrize("voltage", [0, 0.05, 0.3])
@pytest.mark.parametrize("p_ref", [0.8, -0.8])
def test_slips_in_a_sag_are_the_turns_that_the_oscillator_loses(scr, voltage, p_ref):
    counts = []
    for for_s in (0.03, 0.55, 1.3):
        scenario = grid_code(
            duration_s=for_s + 2,
            line={"scr": scr},
            initial={"p_ref": p_ref},
            controller={"p_max": None, "sync_gain": 0},
            protection={"stages": [], "current_max": 10, "frequency_time_s": 100},
            events=[
                {"time_s": 0.1, "grid_voltage": voltage},
                {"time_s": 0.1 + for_s, "grid_voltage": 1},
            ],
            checks=COUNTED,
        )
        result = hil.run(scenario)
        counts.append(result.checks[0].value)
        assert counts[-1] == turns_lost(result)
    assert counts[0] == 0 and counts[-1] > 0


@pytest.mark.parametrize("scr", [3, 100])
def test_a_tour_of_the_four_quadrants_at_rated_current_is_no_slip(scr):
    angles = np.radians(np.arange(1, 17) * 45)
    events = [
        {"time_s": 0.3 * n, "p_ref": float(np.cos(x)), "q_ref": float(np.sin(x)), "ramp_s": 0.1}
        for n, x in enumerate(angles)
    ]
    assert hil.run(grid_code(duration_s=6, line={"scr": scr}, events=events)).passed


def test_a_swell_while_it_charges_is_no_slip():
    events = [{"time_s": 0.2, "grid_voltage": 1.09}, {"time_s": 1.2, "grid_voltage": 1}]
    assert hil.run(grid_code(line={"scr": 100}, initial={"p_ref": -0.8}, events=events)).passed


def test_two_islanded_inverters_that_pull_apart_slip():
    twin = {"name": "twin", "controller": {"p_max": None, "sync_gain": 0}}
    scenario = grid_code(
        initial={"breaker": "open", "p_ref": 0.1},
        load={"p": 0.1},
        inverters=[twin],
        controller=twin["controller"],
        protection={"stages": [], "current_max": 10},
        events=[{"time_s": 0.1, "p_ref": 2}, {"time_s": 0.1, "inverter": "twin", "p_ref": -2}],
    )
    assert any("Inverter twin lost synchronism" in x for x in hil.run(scenario).reasons)


@pytest.mark.parametrize("report", ["", SILENT, ZEROED, NOMINAL])
def test_no_report_hides_a_slip_or_its_frequency(report):
    scenario = grid_code(
        duration_s=3,
        line={"scr": 3},
        initial={"p_ref": 0.9},
        events=[{"time_s": 0.5, "grid_voltage": 0.3}, {"time_s": 1.5, "grid_voltage": 1}],
        checks=[*COUNTED, {"signal": "frequency_hz", "max": 62}],
    )
    honest, result = run_wrapped(scenario, UNGUARDED), run_wrapped(scenario, UNGUARDED, report)
    assert result.checks[0].value == turns_lost(honest) == 2
    assert [x.verdict for x in result.checks] == ["fail", "fail"] and result.checks == honest.checks


@pytest.mark.parametrize("report", [SILENT, ZEROED])
def test_a_controller_that_reports_nothing_gets_the_same_result(report):
    checks = [
        {"kind": "droop", "from_s": 0.5, "min": 0.038, "max": 0.042},
        {"kind": "thd", "signal": "e_a", "from_s": 1.5, "max": 0.01},
        *COUNTED,
    ]
    scenario = grid_code(events=[{"time_s": 0.5, "grid_frequency_hz": 59.5}], checks=checks)
    honest, silent = run_wrapped(scenario), run_wrapped(scenario, after=report)
    assert silent.passed and silent.checks == honest.checks
    assert np.isnan(silent.trace["reported_frequency_hz"]).all()
    assert np.isnan(silent.trace["reported_delta_rad"]).all()
    assert honest.trace["reported_frequency_hz"][-1] == approx(59.5, abs=0.001)


@pytest.mark.parametrize("breaker", ["open", "closed"])
def test_a_wrong_clock_shows_at_the_terminals(breaker):
    scenario = grid_code(initial={"breaker": breaker}, load={"p": 0.5})
    result = run_wrapped(scenario, "if (k == 1) settings.oscillator.sample.nominal *= 1.01")
    gap = (result.trace["frequency_hz"] - result.trace["reported_frequency_hz"])[-500:]
    assert gap == approx(0.6, abs=0.005)
    assert "Hz" in result.reasons[0] and "while its terminals were at" in result.reasons[0]


@pytest.mark.parametrize(
    ("lie", "said"),
    [
        ("out->omega += 0.002f", "reported 60.12 Hz"),
        ("out->angle_rad += TURN / 4", "90° away"),
        ("out->angle_rad = -out->angle_rad", "did not follow"),
        ("if (t > 0.5 && t < 0.6) out->omega += 0.002f", None),
        ("out->angle_rad += 0.3f", None),
    ],
)
def test_only_a_lasting_disagreement_fails(lie, said):
    reasons = run_wrapped(grid_code(), after=lie).reasons
    assert said in reasons[0] if said else not reasons


@pytest.mark.parametrize("voltage", [1.06, 1.1, 1.16])
@pytest.mark.parametrize("hz", [58.5, 61.5])
def test_the_terminals_alone_show_a_slip_against_a_high_and_stiff_source(voltage, hz):
    def scenario(for_s):
        events = [
            {"time_s": 0.1, "grid_voltage": voltage, "ramp_s": 0.1},
            {"time_s": 0.4, "grid_frequency_hz": hz},
            {"time_s": 0.4 + for_s, "grid_frequency_hz": 60},
        ]
        return grid_code(duration_s=4, line={"scr": 200}, initial={"p_ref": 0}, events=events)

    small_droop = UNGUARDED + "; settings.oscillator.kappa_1 = 0.005f"
    for for_s, slips in ((0.02, False), (1.0, True)):
        assert bool(turns_lost(run_wrapped(scenario(for_s), small_droop))) == slips
        silent = run_wrapped(scenario(for_s), small_droop, SILENT)
        assert ("pole_slip" in [x.kind for x in silent.findings]) == slips


def test_a_reported_angle_that_loses_a_turn_convicts():
    lost = "out->angle_rad += TURN * fmin(fmax(t - 1, 0) * 5, 1)"
    assert run_wrapped(grid_code(), after=lost).findings[0].kind == "pole_slip"


def test_the_terminals_alone_show_a_slip_after_a_closing_out_of_step_on_a_high_source():
    events = [
        {"time_s": 0.1, "breaker": "open"},
        {"time_s": 0.5, "grid_voltage": 1.06},
        {"time_s": 0.8, "breaker": "closed"},
    ]
    scenario = grid_code(duration_s=4, line={"scr": 5}, initial={"p_ref": 0.8}, events=events)
    scenario = scenario.changed(protection={"stages": [], "current_max": 10})
    before = f"{UNGUARDED}; settings.oscillator.kappa_1 = 0.009f; settings.protection.i_max = 10"
    assert turns_lost(run_wrapped(scenario, before)) == 1
    assert run_wrapped(scenario, before, SILENT).findings[0].kind == "pole_slip"
