"""Droops in product terms: what they set, and that the suites hold any controller to them."""

import pytest
from pytest import approx

import hil
from hil.scenarios.loading import resolved_toml
from hil.scenarios.tuning import load_tuning, tuned
from hil.studies.suites.loading import declaration_of, load_tests
from tests.support.tunings import grid_code_with, tuning_file
from tests.support.wrapped import wrapped

IDLE = hil.Scenario(duration_s=1)


def stating(frequency, voltage):
    droops = {"frequency_droop": frequency, "voltage_droop": voltage}
    return grid_code_with(controller=droops)


def test_droops_set_the_gains_and_outlast_storing_and_tuning(tmp_path):
    keys = {"frequency_droop": 0.03, "voltage_droop": 0.05, "i_max_a": 7.0, "damping_r": 0.06}
    twin = [{"name": "twin", "controller": {"kappa_1": 0.01}}]
    scenario = tuned(IDLE.changed(controller={"kappa_1": 1}, inverters=twin), {"controller": keys})
    (tmp_path / "stored.toml").write_text(resolved_toml(scenario))
    stored = hil.load_scenario(tmp_path / "stored.toml")
    gains = [x for u in stored.units for x in (u.controller.kappa_1, u.controller.kappa_2)]
    assert gains == approx([0.03, 0.3, 0.01, 0.1]) and stored.controller.psi_deg == 90
    assert stored.changed(controller={"kappa_2": 0.2}).controller.kappa_2 == 0.2

    design = hil.tune(tuning=stating(0.03, 0.05), frequency_droop=0.02, scr_max=2, tolerance=0)
    design.save(tmp_path / "tuned.toml")
    written = load_tuning(tmp_path / "tuned.toml")["controller"]
    assert (written["frequency_droop"], written["voltage_droop"]) == (0.02, 0.05)
    assert design.gains["kappa_2"] == approx(0.2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"frequency_droop": 0.04, "kappa_1": 0.04}, "set the same gain"),
        ({"voltage_droop": 0.05, "kappa_2": 0.4}, "set the same gain"),
        ({"voltage_droop": 0.05, "psi_deg": 45}, "only with psi_deg = 90"),
        ({"frequency_droop": 4}, "at most 0.25"),
    ],
)
def test_a_droop_that_is_not_clear_is_refused(keys, message):
    with pytest.raises(hil.InputError, match=message):
        IDLE.changed(controller=keys)


def test_a_stated_droop_is_a_straight_line():
    inputs = {"grid_voltage": 1.08, "grid_frequency_hz": 60.6, "p_ref": 0.1}
    rest = declaration_of(stating(0.04, 0.1)).at_rest({"scr": 50, "x_over_r": 6}, **inputs)
    on_the_lines = complex(0.1 - 0.01 / 0.04, (1 - abs(rest.e)) / 0.1)
    assert rest.e * rest.ig.conjugate() == approx(on_the_lines, abs=1e-4)


@pytest.mark.parametrize(
    ("droops", "verdicts"),
    [((0.04, 0.05), "pass pass"), ((0.03, 0.05), "fail pass"), ((0.04, 0.08), "pass fail")],
)
def test_a_users_controller_is_held_to_them(droops, verdicts, tmp_path):
    """The code has droops of 4% and 5%."""
    tuning = tuning_file(tmp_path, stating(*droops))
    found = hil.validate("firmware", tuning=tuning, controller=wrapped(), only=["*droop"])
    assert [x.verdict for x in found.tests.values()] == verdicts.split()


def test_the_firmware_keeps_a_large_stated_droop(tmp_path):
    tuning = tuning_file(tmp_path, stating(0.05, 0.1))
    assert hil.validate("firmware", tuning=tuning, only=["*droop", "four-*"]).passed


@pytest.mark.parametrize("error", [0.005, -0.005, 0.01])
@pytest.mark.slow
def test_a_declared_gain_error_of_the_voltage_sensors_takes_none_of_the_tolerance(error):
    def least_margin(gain_error):
        tables = load_tuning("grid-code") | {"sensors": {"e": {"gain_error": [gain_error] * 3}}}
        test = load_tests("firmware", tables)["voltage-droop"]
        return min(check.margin for check in hil.run(test).checks)

    assert least_margin(error) > 0.9 * least_margin(0) > 0
