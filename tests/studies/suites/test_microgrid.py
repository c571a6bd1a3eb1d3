"""The suite `microgrid`: what it applies to, and that its stimuli are real."""

import pytest

import hil
from hil.core.files.tables import merged
from hil.studies.suites.loading import load_suite, load_tests
from hil.studies.suites.not_run import NotApplicable
from tests.support.designs import DESIGNS
from tests.support.tools import ROOT
from tests.support.tunings import GEARED, grid_code_with, not_passed, tuning_file
from tests.support.wrapped import wrapped

DETECTING = grid_code_with(controller={"island_detection": True})
AT_50_HZ = {"power_va": 250e3, "voltage_v": 400, "frequency_hz": 50, "dc_voltage_v": 780}
EPRI_GAINS = {"kp_v": 2.13, "ki_v": 4.95, "kp_i": 0.598, "ki_i": 0.17, "predictor_line": 0.179}
EPRI_GAINS |= {"damping_r": 0.117, "damping_time_s": 0.072, "damping_angle_deg": 12.1}
EPRI_GAINS |= {"dc_suppression": 0.0005, "limiter_damping": 0.3, "limiter_angle_deg": 74.6}
EPRI_GAINS |= {"limiter_negative": 0.22, "limiter_negative_r": 0.0547, "epsilon": 0.08}


def scenario_of(name, tuning="grid-code"):
    return load_suite("microgrid", tuning, [name])[name]


def inapplicable(suite, tuning):
    return {n for n, x in load_tests(suite, tuning).items() if isinstance(x, NotApplicable)}


def test_grid_code_passes_at_another_rating_and_frequency(tmp_path):
    tuning = tuning_file(tmp_path, grid_code_with(ratings=AT_50_HZ))
    found = hil.validate("microgrid", tuning=tuning, only=["[!r]*", "rect*", "resynchronise"])
    assert not_passed(found) == {} and len(found.tests) > 20


def test_a_tuning_wants_either_its_islands_or_their_end():
    assert inapplicable("all", "grid-code") == {"microgrid/unintentional-island-100"}
    unwanted = inapplicable("all", DETECTING)
    assert {"grid-forming/island-1", "firmware/black-start", "microgrid/resynchronise"} <= unwanted
    assert not any(x.startswith(("ride-through", "faults", "microgrid/unint")) for x in unwanted)
    assert not {"power-quality/synchronisation-by-breaker", "microgrid/precharge"} & unwanted


def test_the_resonant_load_goes_from_95_to_105_percent():
    test = scenario_of("unintentional-island-50-leading", DETECTING)
    (load,), rated = test.loads, test.ratings.power_va
    assert (load.p_w / rated, load.q_var / rated) == pytest.approx((0.5, -0.44), abs=0.02)
    trims = sorted(100 * x.load.q * rated / load.p_w for x in test.events if x.load)
    assert trims == pytest.approx([-5, -4, -3, -2, -1, 1, 2, 3, 4, 5], abs=0.02)


def test_declared_hardware_is_kept_and_missing_hardware_is_supplied():
    own = grid_code_with(dc={"c_f": 1e-3, "discharge_max_a": 3})
    assert scenario_of("battery-discharging", own).dc.discharge_max_a == 3
    assert scenario_of("battery-charging", own).dc.c_f == 1e-3
    assert scenario_of("precharge").dc.precharge_ohm and scenario_of("precharge").contactors.ac
    assert "precharge" in inapplicable("microgrid", own)


@pytest.mark.parametrize(
    ("code", "verdict"), [("droop.c", "not applicable"), ("switchgear.c", "fail")]
)
def test_what_a_users_controller_commands_decides_and_not_the_tuning(code, verdict, tmp_path):
    """The second example neither watches its contacts, nor looks at the far side's window."""
    only = ["contactor-dead", "resynchronise-abnormal"]
    tuning = tuning_file(tmp_path, {"controller": {"synchronise_time_s": 4}})
    found = hil.validate("microgrid", tuning=tuning, controller=ROOT / "examples" / code, only=only)
    assert [x.verdict for x in found.tests.values()] == [verdict] * 2


@pytest.mark.parametrize(
    ("name", "array", "change"),
    [
        ("black-start-transformer", "transformers", {"saturation": None}),
        ("second-transformer", "transformers", {"saturation": None}),
        ("motor-start", "motors", {"load": 5.0, "torque_exponent": 0.0}),
    ],
)
def test_a_stimulus_that_did_not_happen_fails_its_test(name, array, change):
    test = scenario_of(name)
    changed = [x.model_copy(update=change) for x in getattr(test, array)]
    result = hil.run(test.changed(open_end=True, **{array: changed}))
    failed = [x.name for x in result.checks if x.verdict == "fail"]
    assert any("core saturates" in x or "reaches its speed" in x for x in failed)


def test_without_the_back_off_the_battery_tests_fail(tmp_path):
    tuning = tuning_file(tmp_path, grid_code_with(controller={"dc_backoff": False}))
    found = hil.validate("microgrid", tuning=tuning, only=["battery-*"])
    assert [x.verdict for x in found.tests.values()] == ["fail"] * 3


@pytest.mark.parametrize("magnetising", [0.001, 0.01, 0.05])
@pytest.mark.parametrize("hardware", [{}, merged(DESIGNS["epri"], {"controller": EPRI_GAINS})])
def test_the_dc_suppression_is_stable_with_any_core(magnetising, hardware):
    test = scenario_of("second-transformer", grid_code_with(**hardware))
    core = test.transformers[0].model_copy(update={"magnetising": magnetising})
    island = test.changed(transformers=[core, test.transformers[1]], events=[], checks=[])
    assert hil.modes(island).stable


@pytest.mark.slow
def test_a_swing_that_outlasts_the_run_out_is_not_taken_for_an_inrush():
    shaking = "out->duty[0] += t > 1 ? 0.05f * sinf(fmod(t * TURN * 23, TURN)) : 0"
    test = scenario_of("second-transformer").changed(checks=[], run_in_s=1)
    result = hil.run(test, controller=wrapped("", shaking, every_option=True))
    assert any(x.kind.endswith("swing") for x in result.findings)


def test_a_filter_that_resonates_among_a_rectifiers_harmonics_is_named(tmp_path):
    tuning = merged(grid_code_with(**DESIGNS["epri"]), {"controller": EPRI_GAINS})
    found = hil.validate("microgrid", tuning=tuning_file(tmp_path, tuning), only=["rectifier-*"])
    (limit,) = found.tests["rectifier-loads"].hardware_limits
    # 100 µH with 1.5 mF.
    assert limit.key == "filter.r_c_ohm" and "411 Hz" in limit.reason


@pytest.mark.slow
def test_the_tests_of_starting_and_of_the_link_hold_with_contactors(tmp_path):
    only = ["*/dc-range", "*/ac-over-voltage", "*/calibration*", "*/synchronisation"]
    only += ["*/enter-service-*in-time", "*/enter-service-dead-bus", "*/black-start*"]
    found = hil.validate("all", tuning=tuning_file(tmp_path, grid_code_with(**GEARED)), only=only)
    assert not_passed(found) == {}
