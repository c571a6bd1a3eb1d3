"""The suites hold a controller to its own tuning, and pass nothing that it does not declare."""

import json
import re
from xml.etree import ElementTree

import pytest

import hil
from hil.studies.suites.loading import declaration_of, load_suite, load_tests, plant_for
from tests.support.tools import ROOT, cli
from tests.support.wrapped import wrapped

OTHER = """
standard = { name = "Lenient", frequency_hz = 50, ride_through = [{ voltage = 0.7, time_s = 2 }] }
ratings = { power_va = 50000, voltage_v = 400, frequency_hz = 50, dc_voltage_v = 760 }
filter = { l_i = 0.03, c = 0.09 }
[controller]
psi_deg = 90
kappa_1 = 0.03
kappa_2 = 0.25
k_b_angle_deg = 60
damping_r = 0.06
i_max = 1.3
p_max = 1.1
sync_gain = 0.5
soft_start_s = 0.5
sync_time_s = 0.1
sync_timeout_s = 3
[protection]
current_max = 2.4
phase_sum_max = 0.3
ac_voltage_max = 1.35
ac_voltage_min = 0.2
ac_voltage_time_s = 0.2
dc_voltage_min_v = 550
dc_voltage_max_v = 900
frequency_min_hz = 46
frequency_max_hz = 54
stage_voltages = "phase"
stages = [
  { signal = "voltage", below = 0.8, time_s = 3 },
  { signal = "voltage", below = 0.65, time_s = 1.5 },
  { signal = "voltage", below = 0.45, time_s = 0.3 },
  { signal = "voltage", above = 1.25, time_s = 0.2 },
  { signal = "voltage", above = 1.1, time_s = 5 },
  { signal = "frequency", below = 0.95, time_s = 0.2 },
  { signal = "frequency", above = 1.03, time_s = 0.2 },
]
"""


@pytest.fixture
def other(tmp_path):
    (tmp_path / "other.toml").write_text(OTHER)
    return tmp_path / "other.toml"


@pytest.mark.slow
def test_the_firmware_keeps_another_declaration(other):
    """This declaration has none of the options that `faults` and `power-quality` need."""
    only = ["firmware/*", "grid-forming/*", "ride-through/*"]
    found = hil.validate("all", tuning=other, only=only)
    failed = {name: x.reasons for name, x in found.tests.items() if x.failed}
    # RTE's 10 ms is no part of a declaration. At 50 Hz, charging on SCR 2, this one takes 10.7.
    assert all("90% of Q" in x for x in failed.pop("grid-forming/voltage-steps-weak", []))
    assert failed == {}
    third = found.tests["ride-through/trip-under-voltage-3"]
    assert third.name == "Trip within 0.3 s under 0.45 pu"
    assert {x.source for x in third.checks if x.kind == "trip"} == {"the tuning", None}


def test_sound_firmware_fails_a_declaration_that_is_not_its_own(tmp_path):
    text = hil.scenarios.tuning.BUNDLED.joinpath("grid-code.toml").read_text()
    text = text.replace("below = 0.5, time_s = 2", "below = 0.5, time_s = 1.5")
    (tmp_path / "t.toml").write_text(
        text.replace("[protection]", "[protection]\ncurrent_max = 1.7")
    )
    only = ["*/over-current", "*/dc-over-voltage", "*/trip-under-voltage-2"]
    found = hil.validate("all", tuning=tmp_path / "t.toml", controller=wrapped(), only=only)
    assert [x.verdict for x in found.tests.values()] == ["pass", "fail", "fail"]


@pytest.mark.parametrize("tuning", ["paper", "grid-code"])
def test_no_test_changes_a_setting_of_the_controller(tuning):
    declared = hil.scenarios.tuning.tuned(hil.Scenario(duration_s=1), tuning)
    for scenario in load_tests("all", tuning).values():
        for unit in getattr(scenario, "units", ()):
            assert (unit.controller, unit.protection) == (declared.controller, declared.protection)


@pytest.mark.parametrize(
    ("bridge", "declared_s"),
    [
        ({}, 0),
        ({"rated_dead_time_s": 1e-6}, 1e-6),
        ({"dead_time_s": 3e-6, "dead_time_error": 0.1}, 3.3e-6),
    ],
)
def test_no_test_tells_of_another_dead_time_than_the_export_has(bridge, declared_s, tmp_path):
    tuning = {"bridge": bridge, "controller": {"dead_time_compensation": True}}
    tests = load_suite("all", tuning, ["*/dead-time*", "*/harmonics*", "*/offsets-drift"]).values()
    assert all(x.bridge.dead_time_s and plant_for(x, "full") == "switched" for x in tests)
    assert [x.bridge.assumed_dead_time_s for x in tests] == pytest.approx([declared_s] * len(tests))
    hil.export_firmware(declaration_of(tuning).inverter, tmp_path)
    share = re.search(r"\.tau = ([^f]+)f", (tmp_path / "dvoc_config.h").read_text())[1]
    assert float(share) == pytest.approx(declared_s * 10_000)


def test_what_is_not_declared_is_neither_passed_nor_failed_in_any_output(tmp_path):
    done = cli(
        "validate", "firmware", "--only", "stop", "--only", "sensor-level", "--out", tmp_path
    )
    assert done.returncode == 0 and "1 of 1 tests passed, and 1 more does not apply" in done.stdout
    assert "N/A" in done.stdout and "phase_sum_max" in done.stdout
    tests = json.loads((tmp_path / "summary.json").read_text())["tests"]
    assert [x["verdict"] for x in tests] == ["not applicable", "pass"]
    suite = ElementTree.parse(tmp_path / "junit.xml").find("testsuite")
    assert (suite.get("skipped"), suite.get("failures")) == ("1", "0")
    assert "phase_sum_max" in suite.find("testcase/skipped").get("message")
    assert "Not applicable" in (tmp_path / "report.html").read_text()


def test_a_suite_of_which_nothing_applies_has_not_passed():
    found = hil.validate("firmware", only=["sensor-*"])
    assert not found.passed and not any(x.passed or x.failed for x in found.tests.values())
    with pytest.raises(hil.InputError, match="None of these tests applies"):
        load_suite("firmware", "paper", ["sensor-*"])


def test_copied_tests_are_the_same_tests(other, tmp_path):
    done = cli("validate", "firmware", "--tuning", other, "--copy", tmp_path / "mine")
    assert done.returncode == 0
    copied, bundled = load_suite(tmp_path / "mine", other), load_suite("firmware", other)
    assert {n: x.model_dump() for n, x in copied.items()} == {
        n: x.model_dump() for n, x in bundled.items()
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "tables",
    [
        "controller = { limiter = 'none', sample_rate_hz = 4321, kappa_1 = 5 }",
        "controller = { i_max = 0.05, p_max = 0.02, soft_start_s = 0.001, sync_timeout_s = 0.01 }",
        "controller = { sync_time_s = 100, soft_start_s = 100, sync_timeout_s = 1000 }",
        "protection = { ac_voltage_max = 500, current_max = 500, frequency_time_s = 3600 }",
        "protection = { ac_voltage_min = 0.99, ac_voltage_max = 1.01, ac_voltage_time_s = 0 }",
        "protection = { frequency_min_hz = 59.99, frequency_max_hz = 60.01, frequency_time_s = 0 }",
        "protection = { frequency_min_hz = 1, frequency_max_hz = 900, dc_voltage_min_v = 1 }",
        "protection = { dc_voltage_min_v = 399, dc_voltage_max_v = 401, phase_sum_max = 100 }",
        "protection.stages = [{ signal = 'voltage', below = 0.01, time_s = 1e-4 },"
        "{ signal = 'voltage', below = 0.999, time_s = 1e5 }, { signal = 'voltage', above = 2, "
        "time_s = 0.01 }, { signal = 'frequency', above = 1.0001, time_s = 0.01 }]",
        "ratings = { frequency_hz = 400, dc_voltage_v = 300 }\ncontroller.sample_rate_hz = 1e5",
    ],
)
def test_an_odd_declaration_still_gives_a_whole_suite(tables, tmp_path):
    (tmp_path / "odd.toml").write_text(tables)
    assert load_tests("all", tmp_path / "odd.toml").keys() >= load_tests("all", "paper").keys()


def test_tests_in_subfolders_run_and_other_files_there_do_not(tmp_path):
    files = {
        "ok.toml": "duration_s = 0.1",
        "faults/deep/fails.toml": "duration_s = 0.1\nchecks = [{ signal = 'e_mag', max = 0.1 }]",
        "tunings/mine.toml": "controller = { psi_deg = 90 }",
        ".hidden/no.toml": "duration_s = 0.1",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    (tmp_path / "faults/loop").symlink_to(tmp_path)
    hil.run(tmp_path / "ok.toml", out=tmp_path / "runs/earlier")
    found = hil.validate(tmp_path)
    assert {name: x.verdict for name, x in found.tests.items()} == {
        "faults/deep/fails": "fail",
        "ok": "pass",
    }


def test_the_tests_are_written_for_the_controllers_own_rate(tmp_path):
    (tmp_path / "slow.toml").write_text(
        f"sources = ['{ROOT}/examples/droop.c']\nsample_rate_hz = 4e3"
    )
    found = hil.validate("firmware", controller=tmp_path / "slow.toml", only=["over-current"])
    times = [x.time_s * 4000 for x in found.tests["over-current"].scenario.events]
    assert times == pytest.approx([round(x) for x in times])
    for test in load_tests("ride-through", "grid-code", ["*-frequency"], 1e5).values():
        assert test.changed(controller={"sample_rate_hz": 1e5}).duration_s > 299


def test_no_test_gives_better_sensors_than_the_declared_ones():
    tuning = {"sensors": {"adc_bits": 10, "e": {"gain_error": [0.02, 0, 0]}}}
    sensors = load_tests("power-quality", tuning, ["harmonics"])["harmonics"].sensors
    assert (sensors.adc_bits, sensors.e.gain_error) == (10, (0.02, 0, 0))
    assert sensors.e.offset == (0.01, -0.01, 0.01)
