"""The scan of a site: all that lies behind [line]."""

import numpy as np
import pytest
from pytest import approx

import hil
from hil.scenarios.tuning import tuned
from hil.studies.scans import dq
from hil.studies.scans.rig import Rig
from tests.studies.scans.theory import misses
from tests.support.sites import RATINGS, SECOND, at_the_site, load

HZ = np.array([2.0, 10, 35, 120, 400])
EAGER = {"psi_deg": 90, "kappa_1": 0.04}  # unstable on a strong grid


def scanned(scenario, **options):
    return hil.scan(scenario, frequencies_hz=HZ, scr_range=False, **options)


def test_its_admittance_is_the_inverters_in_series_with_the_transformer_and_the_cable():
    """With no current, every bus has the same voltage. The load at the grid's bus adds to it."""
    idle = {"initial": {"p_ref": 0}}
    alone = scanned(hil.Scenario(duration_s=1, ratings=RATINGS, **idle))
    site = at_the_site(loads=load(30e3, bus="mv", phases="abcg"), line={}, **idle)
    series = dq.of_phases(lambda hz: 0.015 + 0.06j * hz / 50, HZ, 50)
    expected = np.linalg.inv(np.linalg.inv(alone.admittance) + series) + 0.3 * np.eye(2)
    found = scanned(site)
    assert misses(found.admittance, expected).max() < 0.01
    assert found.current == approx(-0.3, abs=0.003) and "whole site" in " ".join(found.notes)


def test_the_first_inverters_load_is_a_part_of_the_site():
    assert scanned(at_the_site(load={"p": 0.4}, initial={})).current.real == approx(-0.4, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("scr", "stable"), [(3, True), (50, False)])
def test_its_verdict_and_its_growing_mode_are_those_of_the_eigenvalues(scr, stable):
    site = at_the_site(controller=EAGER, loads=load(20e3), line={"scr": scr, "x_over_r": 6})
    modes, found = hil.modes(site), scanned(site).stability
    assert modes.stable == stable and found.verdict == ("stable" if stable else "unstable")
    if not stable:
        worst = max(modes.eigenvalues, key=lambda x: x.real)
        assert found.growth_rate == approx(worst.real, rel=0.05)
        assert found.frequency_at_risk_hz == approx(abs(worst.imag) / (2 * np.pi), rel=0.02)


@pytest.mark.slow
def test_inverters_at_two_sample_rates_are_scanned_together():
    """Far below either rate, the rate hardly matters."""
    both = [SECOND, SECOND | {"controller": {"sample_rate_hz": 20000}}]
    same, mixed = (scanned(tuned(at_the_site(inverters=[x]), "grid-code")) for x in both)
    assert mixed.passed and mixed.linear.all() and mixed.settled.all()
    assert misses(mixed.admittance, same.admittance)[:3].max() < 0.03


@pytest.mark.slow
def test_two_like_inverters_that_swing_against_each_other_do_not_pass():
    """From the grid they look like one inverter on a weak line, which is stable."""
    twin = {"name": "twin", "p_ref": 0.2}
    control = {"psi_deg": 90, "kappa_1": 0.02}
    site = at_the_site(cable=0.03 + 0.15j, controller=control, inverters=[twin])
    site = site.changed(initial={"p_ref": 0.2})
    assert not hil.modes(site).stable
    found = scanned(site)
    assert not found.passed and "against each other" in found.stability.reason


def barely_swinging(kappa_1=0.01001):
    control = {"psi_deg": 90, "kappa_1": kappa_1}
    twin = {"name": "twin", "p_ref": 0.2}
    site = at_the_site(cable=0.03 + 0.15j, controller=control, inverters=[twin])
    return site.changed(initial={"p_ref": 0.2})


@pytest.mark.slow
def test_a_swing_between_like_inverters_is_found_however_slowly_it_grows():
    site = barely_swinging(0.010003)
    mode = hil.modes(site).eigenvalues[0]
    assert 0 < mode.real < 0.1
    found = scanned(site).stability
    assert found.verdict == "unstable" and found.growth_rate == approx(mode.real, rel=0.1)
    assert found.frequency_at_risk_hz == approx(mode.imag / (2 * np.pi), rel=0.01)


@pytest.mark.slow
def test_without_the_modes_such_a_swing_must_be_seen_to_shrink(monkeypatch):
    """So it is for a user's controller."""
    monkeypatch.setattr(Rig, "growing_mode", lambda *_: None)
    found = scanned(barely_swinging()).stability
    assert found.verdict == "undecided" and "against each other" in found.reason
    assert scanned(barely_swinging(0.00998)).passed


def test_an_inverter_that_the_grid_cannot_see_is_refused():
    far = {"name": "far", "voltage_v": 400}
    site = at_the_site()
    breakers = [{"name": "k1", "from": "lv", "to": "far", "closed": False}]
    site = site.changed(
        buses=[*site.buses, far], breakers=breakers, inverters=[SECOND | {"bus": "far"}]
    )
    with pytest.raises(hil.InputError, match="to the inverter pv"):
        scanned(site)


@pytest.mark.slow
def test_the_stable_range_ends_where_like_inverters_begin_to_swing_against_each_other():
    def at(scr):
        both = {"initial": {"p_ref": -0.5}, "inverters": [{"name": "twin", "p_ref": -0.5}]}
        return barely_swinging(0.009973).changed(line={"scr": scr, "x_over_r": 6}, **both)

    found = hil.scan(at(50), frequencies_hz=HZ).stability
    assert found.weakest.beyond == "unstable" and found.weakest.frequency_hz == approx(50, abs=1)
    assert hil.modes(at(1.03 * found.weakest.scr)).stable
    assert not hil.modes(at(0.97 * found.weakest.scr)).stable
