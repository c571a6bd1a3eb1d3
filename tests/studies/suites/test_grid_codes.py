"""The suites `faults` and `power-quality` fail a firmware that lacks what they ask for."""

import pytest
import tomli_w

import hil
from benchmarks import faults
from hil.scenarios.tuning import BUNDLED, load_tuning
from hil.studies.runs.session import Session
from hil.studies.suites.loading import load_suite, load_tests
from tests.support.scenarios import FEWER_OPTIONS
from tests.support.tunings import not_passed
from tests.support.wrapped import wrapped

EARLIER = FEWER_OPTIONS["controller"]
# What is switched off, the test that must then fail, and some of the checks by which it must.
LACKING = [
    (EARLIER, "faults/two-phase-strong", {"|I2| over |V2|", "I2 leads V2", "distortion"}),
    (EARLIER, "faults/one-phase-weak", {"over 1.2 pu", "the largest phase"}),
    (EARLIER, "power-quality/harmonics", {"DC", "harmonic 2", "total distortion"}),
    ({"calibration_s": 0}, "power-quality/harmonics-weak", {"DC"}),
    ({"dc_suppression": 0}, "power-quality/offsets-drift", {"DC"}),
    ({"dead_time_compensation": False}, "power-quality/dead-time-known", {"total distortion"}),
]
ONCE = "if (k == 1)"
JOINING = (
    "static int was; const int on = state.supervisor.mode == DVOC_MODE_RUNNING;"
    "const int joining = on && !was; was = on; if (joining) "
)
# The test that must catch it, and the C before the sound step of `grid-code`.
BUGS = {
    "joins at 0.9 pu": ("enter-service-window", "settings.service.v_squared.low = 0.81f"),
    "joins at 60.2 Hz": ("enter-service-window", "settings.service.omega_offset_max = 0.0034f"),
    "never joins at 1.04 pu": ("enter-service-window", "settings.service.v_squared.high = 1.06f"),
    "no delay": ("enter-service-delay", "settings.service.v_squared.samples = 1"),
    "no ramp": ("enter-service-ramp", "settings.service.ramp_samples = 0"),
    "a ramp thrice as fast": ("enter-service-ramp", f"{ONCE} settings.service.rise *= 3"),
    "joins 21° off": ("synchronisation", JOINING + "state.oscillator.theta += 250000000u"),
    "joins 11% high": ("synchronisation", JOINING + "state.oscillator.e_offset += 0.11f"),
}


@pytest.fixture
def tuning(tmp_path):
    def changed(protection=None, **controller):
        tables = load_tuning("grid-code")
        tables["controller"] |= controller
        tables["protection"] |= protection or {}
        (tmp_path / "tuning.toml").write_text(tomli_w.dumps(tables))
        return tmp_path / "tuning.toml"

    return changed


@pytest.mark.parametrize(("options", "test", "failing"), LACKING)
def test_the_firmware_fails_without_the_option_for_it(options, test, failing, tuning):
    (result,) = hil.validate("all", tuning=tuning(**options), only=[test]).tests.values()
    broken = [x for x in result.checks if x.verdict == "fail" and x.value is not None]
    assert result.failed and {x.name.rpartition(": ")[2] for x in broken} >= failing


@pytest.mark.parametrize("bug", BUGS)
def test_a_bug_in_joining_the_grid_fails_its_test(bug):
    test, before = BUGS[bug]
    (scenario,) = load_suite("power-quality", "grid-code", [test]).values()
    result = Session(scenario, "full", wrapped(before, every_option=True)).execute()
    assert result.complete and any(x.verdict == "fail" for x in result.checks)


def test_a_delay_that_does_not_begin_afresh_fails(tuning):
    (scenario,) = load_suite("all", tuning(enter_delay_s=2), ["*/enter-service-delay"]).values()
    slow = "settings.service.v_squared.samples = 20000;"
    adds_up = (
        "static uint32_t most; if (in.command) most = 0;"
        "if (state.service.inside < most) state.service.inside = most; most = state.service.inside"
    )
    for before, verdict in ((slow, "pass"), (slow + adds_up, "fail")):
        controller = wrapped(before, every_option=True)
        assert Session(scenario, "full", controller).execute().verdict == verdict


def test_the_tests_that_start_wait_for_a_long_delay_and_ramp_in_a_narrow_window(tuning):
    slow = tuning(enter_delay_s=3, enter_ramp_s=6, calibration_s=1, enter_voltage_max=1.02)
    only = ["*/enter-*", "*/synchronise", "*/black-start", "*/start-off-*", "*/commands"]
    found = hil.validate("all", tuning=slow, only=only)
    assert not_passed(found) == {}
    assert found.tests["firmware/commands"].scenario.run_in_s == 5 + 3 + 6 + 1


def test_the_window_is_tried_at_the_terminals_of_a_large_filter(tmp_path):
    """With the gates off, this capacitor stands 1.7% above the terminals."""
    tables = load_tuning("grid-code") | {"filter": {"c": 0.14, "l_g": 0.12}}
    (tmp_path / "large.toml").write_text(tomli_w.dumps(tables))
    name = "enter-service-window"
    test = load_tests("power-quality", tmp_path / "large.toml", [name])[name]
    trace = hil.run(test).trace
    waits = {check.name: check for check in test.checks}
    for voltage in (0.907, 1.1):
        wait = waits[f"At {voltage} pu: the gates stay off"]
        during = trace.between(wait.from_s, wait.to_s)
        assert during["v_mag"].mean() == pytest.approx(voltage, abs=1e-3)
        assert not during["gates"].any()


def test_what_neither_the_tuning_nor_the_standard_promises_is_not_asked():
    def reasons(suite, given):
        tests = load_tests(suite, given).items()
        return {name: str(x) for name, x in tests if not isinstance(x, hil.Scenario)}

    entering = [name for name in load_tests("power-quality", "paper") if "enter-service" in name]
    unasked = sorted(["calibration", "calibration-off-frequency", "dead-time-wrong", *entering])
    assert sorted(reasons("power-quality", "paper")) == unasked
    lenient = {"name": "Lenient", "frequency_hz": 60}
    unlimited = load_tests("faults", {"controller": {"limiter": "none"}, "standard": lenient})
    assert {x.kind for x in unlimited.values()} == {None}
    quick = {"stages": [{"signal": "voltage", "below": 0.45, "time_s": 0.2}]}
    test = load_tests("faults", {"protection": quick, "standard": lenient})["three-phase-weak"]
    assert max(x.fault.clear_s for x in test.events if x.fault) < 0.1


def test_the_benchmark_tells_the_two_firmwares_apart(tuning, capsys):
    faults.main(["--count", "10", "--list"])
    assert capsys.readouterr().out.startswith("10 of 10 faults were ridden through")
    faults.main(["--count", "10", "--list", "--tuning", str(tuning(**EARLIER))])
    assert "ig_neg_ratio" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("plant", ["full", "switched"])
def test_grid_code_passes_every_suite_with_real_sensors(plant, tmp_path):
    sensors = """
        [sensors]
        adc_bits = 12
        e = { gain_error = [0.005, -0.005, 0], noise_rms = 0.001 }
        i = { gain_error = [-0.005, 0.005, 0], noise_rms = 0.002 }
        ig = { gain_error = [0.005, 0, -0.005], noise_rms = 0.002 }
        vdc = { noise_rms = 0.001 }
    """
    (tmp_path / "real.toml").write_text((BUNDLED / "grid-code.toml").read_text() + sensors)
    found = hil.validate("all", tuning=tmp_path / "real.toml", plant=plant)
    assert not_passed(found) == {}
