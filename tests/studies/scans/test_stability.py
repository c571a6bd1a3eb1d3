"""The Nyquist test, against eigenvalues and against runs."""

import math
from dataclasses import replace

import numpy as np
import pytest

import hil
from hil.studies.scans import point, survey
from hil.studies.scans.grids import USUAL_LINE, grid_of
from hil.studies.scans.nyquist import nyquist
from hil.studies.scans.rig import Rig
from tests.studies.scans.theory import (
    FOLLOWING,
    VSM,
    continuous_model,
    modes_behind,
    on_line,
    swing_after_a_change,
)

EAGER = {"psi_deg": 90, "kappa_1": 0.03, "kappa_2": 0.2}  # unstable on a strong grid


@pytest.mark.parametrize(("controller", "side"), [(VSM, 1), (FOLLOWING, -1)])
def test_the_limit_and_its_frequency_are_those_of_the_time_domain(controller, side):
    found = hil.scan(on_line(5), controller=controller).stability
    edge = found.strongest if side > 0 else found.weakest
    assert (found.verdict, edge.beyond) == ("stable", "unstable")
    assert found.growing_modes_on_a_stiff_source == (2 if controller == VSM else 0)
    inside, outside = (edge.scr * 1.02 ** (n * side) for n in (-1, 1))
    start = on_line(edge.scr / 1.05**side)
    assert swing_after_a_change(start, controller, inside)[0] < 1
    growth, frequency_hz = swing_after_a_change(start, controller, outside)
    assert growth > 1 and edge.frequency_hz == pytest.approx(frequency_hz, rel=0.02)


def test_a_unit_that_is_unstable_on_its_own_line_is_scanned_behind_another():
    scenario = on_line(40, controller=EAGER)
    found, mode = hil.scan(scenario), hil.modes(scenario).eigenvalues[0]
    test = found.stability
    assert (found.passed, test.verdict, test.growing_modes, test.margin) == (
        False,
        "unstable",
        2,
        None,
    )
    assert test.frequency_at_risk_hz == pytest.approx(mode.imag / math.tau, rel=0.01)
    assert test.growth_rate == pytest.approx(mode.real, rel=0.05)
    stable = [
        hil.modes(on_line(test.strongest.scr * x, controller=EAGER)).stable for x in (0.99, 1.01)
    ]
    assert stable == [True, False]


def test_one_frequency_gives_the_same_verdict_as_many():
    found = hil.scan(on_line(40, controller=EAGER), frequencies_hz=[700], scr_range=False)
    assert found.stability.verdict == "unstable"


def test_the_range_ends_where_the_moving_operating_point_is_lost():
    def loaded(scr):
        unlimited = EAGER | {"limiter": "none"}
        return on_line(scr, 1.3, controller=unlimited, protection={"current_max": 5})

    weakest = hil.scan(loaded(3)).stability.weakest
    assert hil.modes(loaded(weakest.scr * 1.005)).stable
    with pytest.raises(hil.NoSteadyStateError):
        hil.modes(loaded(weakest.scr / 1.02))
    beyond = hil.scan(loaded(weakest.scr / 1.05), scr_range=False).stability
    assert beyond.verdict == "unstable" and "no operating point" in beyond.reason


@pytest.mark.parametrize("line", [0j, USUAL_LINE / 4])
def test_compensated_lines_grow_as_many_modes_as_their_eigenvalues_say(line):
    """Behind the line, it is a tuning that is unstable by itself."""
    scenario = on_line(5, controller=EAGER if line else {"psi_deg": 90, "kappa_1": 0.01})
    rig, counts = Rig(scenario, "full", "continuous"), []
    found = survey.measure(rig, line, 1.0, survey._first_tones(rig, line, 0.004)).settled(4)
    model = continuous_model(
        on_line(
            None, controller=scenario.controller, initial={"grid_voltage": abs(found.point.voltage)}
        )
    )
    random = np.random.default_rng(1)
    for scr, x_over_r, share in random.uniform([0.3, 0.5, -2], [1.8, 2.5, -0.05], (150, 3)):
        z = complex(1, 10**x_over_r) / 10 ** (scr + x_over_r)
        grid = replace(grid_of(scenario, 10**share, None), line=z)
        test = nyquist(rig, line, found.response, grid)
        modes = modes_behind(model, z.real, z.imag, 10**share * z.imag)
        if test.verdict != "undecided":
            assert test.growing == (modes.real > 0).sum()
            counts.append(test.growing)
    assert len(counts) > 140 and min(counts) == 0 and max(counts) >= 2


def test_a_response_that_never_settles_is_no_pass(monkeypatch):
    monkeypatch.setattr(survey, "OTHER_SCRS", ())
    monkeypatch.setattr(survey, "LONGEST_PERIOD_S", 1)
    monkeypatch.setattr(survey, "USUAL_PERIOD_S", 1)
    # Its voltage creeps towards its rest at 0.4 /s.
    slow = on_line(None, controller={"kappa_1": 2e-5, "kappa_2": 2e-4})
    assert -1 < hil.modes(slow).eigenvalues[0].real < 0
    found = hil.scan(slow)
    assert not found.passed and not found.settled.all()
    assert (found.stability.verdict, found.stability.weakest) == ("undecided", None)


def test_a_unit_that_is_still_ramping_up_is_not_scanned_at_the_wrong_power(tmp_path):
    ramping = tmp_path / "ramping.c"
    text = FOLLOWING.read_text().replace("(in->p_ref - I", "(fminf(in->p_ref, ramp += 1e-6f) - I")
    ramping.write_text(text.replace("static hil_setup", "static float ramp;\nstatic hil_setup"))
    with pytest.raises(hil.BenchError, match=r"drifts by itself.*raise run_in_s"):
        hil.scan(on_line(5), controller=ramping)


def test_noise_near_the_limit_gives_no_false_pass():
    coarse = {"adc_bits": 10, "e": {"range": 2}, "i": {"range": 3}, "ig": {"range": 3}}
    edge = hil.scan(
        on_line(4, controller=EAGER, sensors=coarse), amplitude=0.01
    ).stability.strongest
    assert edge.scr > 6 and hil.modes(on_line(edge.scr, controller=EAGER)).stable


def test_a_run_that_disagrees_overrules_the_test(monkeypatch):
    monkeypatch.setattr("hil.studies.scans.rig.Rig.growing_mode", lambda *_: None)

    def blind(*arguments):
        return replace(nyquist(*arguments), growing=0)

    monkeypatch.setattr(point, "nyquist", blind)
    found = hil.scan(on_line(9.2, controller=EAGER)).stability
    assert (found.verdict, found.strongest) == ("undecided", None) and "in a run" in found.reason


def test_a_unit_that_rests_nowhere_is_refused():
    with pytest.raises(hil.BenchError, match=r"cannot be scanned: on a stiff source.* it trips"):
        hil.scan(on_line(5, controller={"discretization": "direct"}))


def written(path, hz, z, heading="frequency_hz,r,x"):
    np.savetxt(
        path, np.column_stack([hz, z.real, z.imag]), delimiter=",", header=heading, comments=""
    )
    return path


@pytest.mark.parametrize(("scr", "verdict"), [(5, "stable"), (40, "unstable")])
def test_a_table_in_ohms_gives_what_its_line_gives(tmp_path, scr, verdict):
    hz, z = np.array([0, 60, 5000]), USUAL_LINE / scr * 208**2 / 1500
    table = written(
        tmp_path / "z.csv", hz, z.real + 1j * z.imag * hz / 60, "Bus 7\nf (Hz),R (Ω),X [ohm]"
    )
    by_line = hil.scan(on_line(scr, controller=EAGER), scr_range=False).stability
    by_table = hil.scan(
        on_line(None, controller=EAGER), grid_table=table, scr_range=False
    ).stability
    assert by_line.verdict == by_table.verdict == verdict and by_table.scr == pytest.approx(scr)
    assert by_table.frequency_at_risk_hz == pytest.approx(by_line.frequency_at_risk_hz, rel=0.01)


@pytest.mark.parametrize(
    ("hz", "verdict", "reason"),
    [
        (np.arange(0, 5000, 2.0), "unstable", "modes grow"),
        (np.arange(0, 200, 2.0), "undecided", "does not reach"),
        (np.array([0, 60, 150, 1200, 2500, 5000]), "undecided", "too far apart"),
    ],
)
def test_a_table_that_misses_a_resonance_is_no_pass(tmp_path, hz, verdict, reason):
    """A cable's capacitance resonates with the line, where the unit is not passive."""
    s = 1j * hz / 60
    table = written(tmp_path / "z.csv", hz, 1 / (1 / (0.01 + 0.1 * s) + 1.0 * s))
    found = hil.scan(on_line(None), grid_table=table, scr_range=False).stability
    assert found.verdict == verdict and reason in found.reason


def test_a_load_is_a_part_of_the_grid():
    for scr, stable in ((6, True), (40, False)):
        scenario = on_line(scr, controller=EAGER, load={"p": 1.0, "q": -0.3})
        assert hil.scan(scenario, scr_range=False).passed == hil.modes(scenario).stable == stable
