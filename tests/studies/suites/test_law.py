"""A controller is held to the limiter's law only where its tuning declares that, and with room."""

import pytest

import hil
from hil.studies.runs.session import Session
from hil.studies.suites.loading import load_tests
from hil.studies.suites.not_run import NotApplicable
from tests.support.tunings import grid_code_with, tuning_file
from tests.support.wrapped import wrapped

NAME = "limiter-law-strong"
LENIENT = {"name": "Lenient", "frequency_hz": 60}


def written(tuning):
    return load_tests("firmware", tuning, [NAME])[NAME]


def disturbances(test):
    return {x.name.partition(" at ")[0] for x in test.checks if x.kind == "deviation"}


@pytest.fixture(scope="module")
def test():
    return written("grid-code")


@pytest.mark.parametrize("control", [{"phase_limiter": False}, {"limiter": "none"}])
def test_it_does_not_apply_without_that_declaration(control):
    assert isinstance(written(grid_code_with(controller=control)), NotApplicable)


@pytest.mark.slow
def test_the_same_law_passes_on_hardware_of_which_the_tuning_says_nothing(test):
    errors = {"gain_error": [0.005, -0.005, 0], "offset": [0.01, -0.01, 0], "noise_rms": 0.002}
    real = test.changed(
        sensors={"adc_bits": 12, "e": errors, "i": errors, "ig": errors},
        bridge={"dead_time_s": 2e-6},
        filter_error={"l_i": -0.05, "c": -0.05, "l_g": 0.05},
    )
    assert Session(real, "switched", wrapped(every_option=True)).execute().reasons == []


def test_the_same_law_passes_with_another_delay(test):
    assert hil.run(test.changed(controller={"delay_samples": 0.5})).reasons == []


def test_a_faster_controller_is_held_to_the_law_at_its_own_rate():
    test = load_tests("firmware", "grid-code", [NAME], own_rate_hz=20_000)[NAME]
    checks = hil.run(test.changed(controller={"sample_rate_hz": 20_000})).checks
    assert max(x.value for x in checks if x.kind == "deviation") < 0.001


def test_a_controller_fails_a_gain_that_is_not_its_own(tmp_path):
    tuning = tuning_file(tmp_path, grid_code_with(controller={"limiter_angle_deg": 70}))
    found = hil.validate(
        "firmware", tuning=tuning, controller=wrapped(every_option=True), only=[NAME]
    )
    assert {x.kind for x in found.tests[NAME].checks if x.verdict == "fail"} == {"deviation"}


def test_a_disturbance_in_which_the_tuning_allows_a_trip_is_left_out():
    quick = {"stages": [{"signal": "voltage", "below": 0.5, "time_s": 0.16}]}
    test = written(grid_code_with(protection=quick, standard=LENIENT))
    assert disturbances(test) == {"A jump of +40°", "A jump of -40°", "A sag to 0.7 pu"}


def test_a_disturbance_that_trips_the_law_itself_is_left_out(test):
    """A large jump takes the current past a trip this near its limit before any law can act."""
    tuning = grid_code_with(protection={"current_max": 1.3}) | {"bridge": {}}
    fewer = written(tuning)
    assert "A sag to 0.7 pu" in disturbances(fewer)
    assert "A jump of +40°" in disturbances(test) - disturbances(fewer)
    assert hil.run(fewer).reasons == []
