"""Each kind of check, on signals whose answers theory gives."""

import numpy as np
import pytest
from pytest import approx

import hil
from hil.results.checks import measures
from hil.results.checks.measures import Wave
from tests.support.scenarios import sag, steady

T = np.arange(30_000) / 1e4


def wave(x, before=0.0):
    return Wave(x, before, 1e4)


def second_order(zeta, omega=60):
    damped = omega * np.sqrt(1 - zeta**2)
    return 1 - np.exp(-zeta * omega * T) * np.cos(damped * T - np.arcsin(zeta)) / np.sqrt(
        1 - zeta**2
    )


def test_a_first_order_step():
    step = wave(2 - 1.5 * (1 - np.exp(-T / 0.1)), before=2)
    assert measures.response_time(step, 0.9, False) == approx(0.1 * np.log(10), abs=2e-5)
    assert measures.settling_time(step, 0.03) == approx(0.1 * np.log(50), abs=2e-4)
    assert (measures.change(step), measures.damping(step, 0.01)) == (approx(-1.5), 1)
    assert measures.overshoot(step) == approx(0, abs=1e-6)


@pytest.mark.parametrize("zeta", [0.05, 0.2, 0.5])
def test_a_second_order_step(zeta):
    step = wave(second_order(zeta))
    assert measures.damping(step, 0.01) == approx(zeta, rel=0.02)
    assert measures.overshoot(step) == approx(
        np.exp(-np.pi * zeta / np.sqrt(1 - zeta**2)), rel=0.01
    )


def test_a_lasting_oscillation_is_undamped_however_large_the_first_blow():
    assert (
        measures.damping(wave(5 * np.exp(-50 * T) + 0.03 * np.sin(8 * np.pi * T + 4)), 0.01) < 0.02
    )


def test_what_never_settles_or_never_steps_is_not_measured():
    assert measures.settling_time(wave(0.05 * T), 0.02) is None
    assert measures.settling_time(wave(np.sin(50 * T)), 0.5) is None
    assert measures.overshoot(wave(0 * T)) is measures.response_time(wave(0 * T), 0.9, True) is None
    assert measures.distortion(wave(0 * T), 60) is measures.droop(wave(0 * T), wave(T), 60) is None
    assert measures.droop(wave(1 + np.sin(5 * T)), wave(60 + 0 * T), 60) is None


def test_deviation_compares_the_mean_of_each_part():
    ramp = wave(T + np.sin(2 * np.pi * 60 * T))
    assert measures.deviation(ramp, [0.5, 1.5, 2.5]) == approx(0, abs=1e-4)
    assert measures.deviation(ramp, [0.5, 1.8, 2.4]) == approx(0.3, abs=1e-4)
    assert measures.deviation(wave(T[:2]), [0, 0, 0]) is None


def test_a_deviation_check_follows_a_ramp_of_the_source():
    """It falls from 60 to 59.9 Hz in 0.4 s."""
    check = {"kind": "deviation", "signal": "grid_frequency_hz", "to_s": 0.4, "max": 0.001}
    means = ([59.9875, 59.9625, 59.9375, 59.9125], [59.975, 59.935])
    scenario = steady(
        duration_s=0.5,
        events=[{"time_s": 0, "grid_frequency_hz": 59.9, "ramp_s": 0.4}],
        checks=[check | {"expected": x} for x in means],
    )
    right, wrong = hil.run(scenario).checks
    assert (right.verdict, wrong.verdict, wrong.value) == ("pass", "fail", approx(0.01, abs=1e-4))
    with pytest.raises(hil.InputError, match="expected is missing"):
        steady(checks=[check])


def test_time_outside_is_the_longest_spell():
    x = np.where((T < 0.1) | (T >= 2.75), 2.0, 1.0)
    assert measures.time_outside(measures.excess([wave(x)], 0.8, 1.1)) == approx(0.25)
    assert measures.time_outside(measures.excess([wave(x)], 0.8, 2.1)) == 0


def test_distortion_off_nominal_frequency():
    angle = 2 * np.pi * 59.3 * T
    x = 0.2 + np.cos(angle + 1) + 0.03 * np.cos(5 * angle) + 0.04 * np.sin(7 * angle)
    assert measures.distortion(wave(x), 59.3) == approx(0.05, rel=1e-3)


RAMP = [{"time_s": 0.1, "grid_frequency_hz": 59.97}]
PSI = {"psi_deg": 90}
# A scenario, a check, and the value that it must find.
CASES = {
    "mean": (sag(), {"signal": "grid_voltage"}, 1 - 0.5 * 0.15 / 0.6),
    "peak_to_peak": (sag(), {"signal": "grid_voltage"}, 0.5),
    "change": (sag(), {"signal": "grid_voltage", "from_s": 0.1}, -0.5),
    "net_change": (sag(), {"signal": "grid_voltage", "from_s": 0.25}, 0.5),
    "time_outside": (sag(), {"signal": "grid_voltage", "low": 0.8}, 0.15),
    "settling_time": (sag(), {"signal": "grid_voltage", "band": 0.1}, 0.25),
    "response_time": (
        steady(events=[{"time_s": 0.1, "p_ref": 1, "ramp_s": 0.1}]),
        {"signal": "p_ref"},
        0.19,
    ),
    "thd": (steady(grid={"harmonics": [{"order": 5, "size": 0.02}]}), {"signal": "vs_b"}, 0.02),
    "droop": (
        steady(duration_s=1, events=RAMP, controller=PSI),
        {"from_s": 0.1},
        0.0033 / 1.006**2,
    ),
    "trip": (
        sag(protection={"ac_voltage_min": 0.7}),
        {"from_s": 0.05, "fault": "ac_under_voltage"},
        0.0605,
    ),
}


@pytest.mark.parametrize("kind", CASES)
def test_each_kind_passes_within_its_limits_and_fails_outside(kind):
    scenario, check, value = CASES[kind]
    low, high = sorted((value * 0.985, value * 1.015))
    inside = hil.run(
        scenario.changed(
            record_rate_hz=1, checks=[{"kind": kind, "min": low, "max": high, **check}]
        )
    )
    assert inside.passed, inside.reasons
    outside = hil.run(scenario.changed(checks=[{"kind": kind, "max": low, **check}]))
    assert not outside.passed and outside.checks[0].margin == approx(low - inside.checks[0].value)


def test_a_report_says_how_far_back_an_average_reaches(tmp_path):
    check = {"signal": "p", "average_s": 0.15, "from_s": 0.2, "min": 0}
    assert hil.run(steady(checks=[check]), out=tmp_path).checks[0].averaged_from_s == 0.05
    assert "counts from 0.05 s on" in (tmp_path / "report.html").read_text()


def test_an_average_smooths_what_a_range_sees():
    check = {"signal": "grid_voltage", "average_s": 0.3, "from_s": 0.3, "min": 0}
    assert hil.run(sag(checks=[check])).checks[0].value == approx(0.75)


@pytest.mark.parametrize("check", [{"fault": "over_current"}, {"from_s": 0.3}])
def test_another_trip_than_the_one_expected_fails_twice(check):
    result = hil.run(
        sag(protection={"ac_voltage_min": 0.7}, checks=[{"kind": "trip", "max": 1, **check}])
    )
    assert "tripped at" in result.reasons[0] and "no such trip" in result.reasons[1]


def test_pole_slips_are_counted():
    events = [{"time_s": 0, "grid_frequency_hz": 65, "ramp_s": 0.01}]
    result = hil.run(steady(duration_s=1, events=events, checks=[{"kind": "pole_slips", "max": 0}]))
    assert result.checks[0].value == 5 and not result.passed
