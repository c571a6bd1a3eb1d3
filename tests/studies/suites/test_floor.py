"""A standard is a floor: no line of a tuning turns a failing suite green, but a waiver."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest
from pytest import approx

import hil
from hil.scenarios.tuning import load_tuning
from hil.studies.suites.loading import load_suite, load_tests
from hil.studies.suites.not_run import NotRun
from tests.support.browser import open_page
from tests.support.tools import cli
from tests.support.tunings import grid_code_with, tuning_file

AT_50_HZ = {"frequency_hz": 50}
NO_STAGES = {"stages": []}
OPERATOR = """
name = "Operator <b>"
frequency_hz = 60
low_voltage_curve = [
    { time_s = 0, voltage = 0.2 }, { time_s = 0.2, voltage = 0.2 }, { time_s = 0.2, voltage = 0.6 },
    { time_s = 1, voltage = 0.8 },
]
trips = [{ voltage = 1.3, time_s = 0.1 }]
"""


def failures(tuning, suite="all"):
    """Return the kind of each failure that needs no run."""
    tests = load_tests(suite, tuning).items()
    return {name: x.kind for name, x in tests if isinstance(x, NotRun) and x.kind}


def staged(*stages):
    own = load_tuning("grid-code")["protection"]["stages"]
    return grid_code_with(protection={"stages": [*stages, *own[len(stages) :]]})


def test_grid_code_meets_the_default_at_either_frequency():
    assert failures("grid-code") == failures(grid_code_with(ratings=AT_50_HZ)) == {}


def test_a_trip_in_any_sag_fails_every_test_of_a_sag():
    failed = failures(grid_code_with(protection={"ac_voltage_min": 0.87}))
    assert set(failed.values()) == {"ruled_out"} and "ride-through/high-voltage" not in failed
    sags = ("low-voltage-1", "low-voltage-3", "unbalanced-dips", "consecutive-dips")
    assert failed.keys() >= {*(f"ride-through/{x}" for x in sags), "firmware/current-limit"}
    assert len([name for name in failed if name.startswith("faults/")]) == 20  # all but two jumps


@pytest.mark.parametrize(
    ("stage", "test"),
    [
        ({"below": 0.88, "time_s": 20}, "low-voltage-1"),  # too soon
        ({"below": 0.89, "time_s": 21}, "continuous-operation"),  # too near
        ({"below": 0.88, "time_s": 22}, "trip-under-voltage-2"),  # too late
        ({"below": 0.87, "time_s": 21}, "trip-under-voltage-1"),  # too far out
    ],
)
def test_a_stage_that_just_misses_the_standard_fails(stage, test):
    assert test in failures(staged({"signal": "voltage"} | stage), "ride-through")


def test_a_tuning_may_trip_sooner_and_is_still_tested_for_the_standards_whole_time():
    tuning = staged({"signal": "voltage", "below": 0.88, "time_s": 20.5})
    down, up = load_tests("ride-through", tuning)["low-voltage-1"].events
    assert failures(tuning) == {} and up.time_s - down.time_s == approx(20)


def test_no_limiter_fails_every_fault():
    failed = failures(grid_code_with(controller={"limiter": "none", "phase_limiter": False}))
    assert failed.keys() >= {f"faults/{name}" for name in load_tests("faults", "grid-code")}


@pytest.mark.parametrize(
    ("tables", "test"),
    [
        ({"protection": {"current_max": 500}, "controller": {"i_max": 100}}, "over-current"),
        ({"protection": {"current_max": 10}}, "over-current"),
        ({"sensors": {"i": {"range": 1.9}}}, "over-current"),
        ({"sensors": {"adc_bits": 12}, "protection": {"current_max": 2.6}}, "over-current"),
        ({"protection": {"ac_voltage_max": 1.8} | NO_STAGES}, "ac-over-voltage"),
        ({"protection": {"ac_voltage_max": 500} | NO_STAGES}, "stays-off-ac-over-voltage"),
        ({"protection": NO_STAGES, "sensors": {"e": {"range": 1.4}}}, "ac-over-voltage"),
        ({"protection": {"ac_voltage_min": 0.001} | NO_STAGES}, "ac-under-voltage"),
        ({"protection": {"frequency_min_hz": 1} | NO_STAGES}, "under-frequency"),
        ({"protection": {"frequency_max_hz": 119} | NO_STAGES}, "over-frequency"),
        ({"protection": {"dc_voltage_max_v": 4000}}, "dc-over-voltage"),
        ({"protection": {"dc_voltage_min_v": 1}}, "dc-under-voltage"),
        ({"sensors": {"vdc": {"range_v": 450}}}, "dc-over-voltage"),
        ({"protection": {"phase_sum_max": 50}}, "sensor-lost-i"),
    ],
)
@pytest.mark.slow
def test_a_level_beyond_the_hardware_is_no_protection(tables, test):
    assert failures(grid_code_with(**tables), "firmware")[test] == "no_protection"


def test_a_required_test_that_does_not_apply_fails():
    asks = {"name": "Ours", "frequency_hz": 60, "requires": ["enter-service-*"]}
    assert set(failures({"standard": asks}, "power-quality").values()) == {"not_run"}
    with pytest.raises(hil.InputError, match="matches no bundled test"):
        failures({"standard": asks | {"requires": ["enter-servce"]}})


def test_a_users_curve_is_followed_and_a_trip_inside_it_fails(tmp_path):
    (tmp_path / "operator.toml").write_text(OPERATOR)
    protection = {"ac_voltage_max": 1.25} | NO_STAGES
    tuning = tuning_file(tmp_path, grid_code_with(standard="operator.toml", protection=protection))
    found = hil.validate("ride-through", tuning=tuning, only=["*-curve", "trip-over-voltage-1"])
    assert [x.verdict for x in found.tests.values()] == ["pass", "pass"]
    assert {x.source for x in found.tests["low-voltage-curve"].checks} == {None, "Operator <b>"}
    assert [x.role for x in found.provenance.files] == ["tuning", "standard"]

    trace = hil.run(found.tests["low-voltage-curve"].scenario).trace
    source = np.interp([0.45, 0.6, 0.71, 1.1, 1.49, 1.6], trace["time_s"], trace["grid_voltage"])
    assert source == approx([1, 0.2, 0.6025, 0.7, 0.7975, 1], abs=1e-3)

    # The curve is under 0.7 pu for 0.6 s.
    for time_s, failed in ((0.59, {"low-voltage-curve": "ruled_out"}), (0.61, {})):
        stages = [{"signal": "voltage", "below": 0.7, "time_s": time_s}]
        keys = grid_code_with(standard="operator.toml", protection=protection | {"stages": stages})
        assert failures(tuning_file(tmp_path, keys), "ride-through") == failed


def test_fingrid_asks_more_of_the_frequency_than_grid_code_declares(tmp_path):
    tuning = tuning_file(tmp_path, grid_code_with(ratings=AT_50_HZ))
    only = ["*-frequency", "*-curve", "phase-jumps"]
    found = hil.validate("ride-through", tuning=tuning, standard="fingrid", only=only)
    assert [x.verdict for x in found.tests.values()] == ["fail", "fail", "pass", "pass"]
    assert "47.5 Hz for 1800 s" in found.tests["low-frequency"].reasons[0]
    assert "30°" in found.tests["phase-jumps"].name and "secondary" in found.standard["note"]
    assert "--standard fingrid" in found.provenance.command


def test_a_trip_that_the_standard_allows_leaves_out_only_the_faults_beyond_it():
    allowed = {"ratings": AT_50_HZ, "standard": "fingrid", "protection": {"ac_voltage_min": 0.04}}
    tests = load_tests("faults", allowed)
    assert {x.fault.r for x in tests["two-phase-weak"].events if x.fault} == {0.1}
    assert {x.grid_voltage for x in tests["sags-weak"].events} == {None, 0.4, 0.8, 1}


def test_a_long_test_fits_a_fast_controller():
    fast = {"ratings": AT_50_HZ, "controller": {"sample_rate_hz": 1e5}, "standard": "fingrid"}
    assert load_tests("ride-through", fast)["low-frequency"].duration_s > 1800


def test_a_name_stands_only_on_its_sources_own_figure():
    def named(tuning, source):
        tests = load_suite("all", tuning).values()
        return [x for test in tests for x in test.checks if source in (x.source or "")]

    scaled = load_suite("all", grid_code_with(ratings=AT_50_HZ), ["ride-*", "faults/*"]).values()
    assert not any("IEEE" in test.model_dump_json() for test in scaled)
    assert {x.kind for x in named("grid-code", "RTE")} == {"response_time"}
    trips = [x for x in named("grid-code", "IEEE 1547") if x.kind == "trip"]
    assert {(x.min, x.max) for x in trips} == {(None, t) for t in (0.16, 2, 13, 21, 300)}


@pytest.fixture
def waiving(tmp_path):
    waivers = {
        "ride-through/trip-*": "A relay <i>trips</i> it.",
        "phase-jumps": "Just in case.",
        "faults/*": "Another suite.",
        "high-voltge": "A typing error.",
    }
    return tuning_file(tmp_path, grid_code_with(protection=NO_STAGES, waivers=waivers))


@pytest.mark.slow
def test_waivers_head_every_output(waiving, browser, tmp_path):
    words = ["validate", "ride-through", "--only", "trip-over-voltage-1", "--only", "phase-jumps"]
    done = cli(*words, "--tuning", waiving, "--out", tmp_path / "out")
    assert done.returncode == 0 and "1 of 2 tests passed. 1 failed and is waived" in done.stdout
    assert done.stdout.index("A relay") < done.stdout.index("WAIVED")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert [x["verdict"] for x in summary["tests"]] == ["pass", "waived"]
    assert [(x["matched"], x["waived"], x["known"]) for x in summary["waivers"]] == [
        (["trip-over-voltage-1"], ["trip-over-voltage-1"], True),
        (["phase-jumps"], [], True),
        ([], [], True),
        ([], [], False),
    ]
    junit = ElementTree.parse(tmp_path / "out/junit.xml").find("testsuite")
    assert (junit.get("skipped"), junit.get("failures")) == ("1", "0")
    assert "A relay" in junit.find("testcase/skipped").get("message")
    assert "no test at all" in junit.find("*/property[@name='waiver high-voltge']").get("value")
    open_page(browser, tmp_path / "out/report.html", "#test-phase-jumps")
    assert browser.find_element("tag name", "h1").text == "1 of 2 tests passed, and 1 is waived"
    assert "A relay <i>trips</i> it." in browser.find_element("id", "waivers").text


def test_a_test_that_ran_and_failed_can_be_waived_but_that_alone_is_no_pass(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/low.toml").write_text("duration_s = 0.1\nchecks = [{signal = 'p', min = 1}]")
    tuning = tuning_file(tmp_path, {"waivers": {"low": "Known."}})
    found = hil.validate(tmp_path / "mine", tuning=tuning)
    assert found.tests["low"].verdict == "waived" and found.tests["low"].reasons
    assert not found.passed


@pytest.mark.parametrize("waivers", [{"x": ""}, {"x": " "}, {"x": True}, ["x"]])
def test_a_waiver_needs_a_reason(waivers, tmp_path):
    with pytest.raises(hil.InputError, match="reason"):
        load_tuning(tuning_file(tmp_path, {"waivers": waivers}))


def test_neither_a_sweep_nor_a_copy_drops_a_failure_unsaid(waiving, tmp_path):
    only = ["trip-over-voltage-1", "high-voltage"]
    with pytest.raises(hil.InputError, match="fails before it is run"):
        hil.sweep("ride-through", only=only, out=tmp_path / "sweep")
    with pytest.warns(match="waived, and left out: trip-over-voltage-1"):
        assert list(load_suite("ride-through", waiving, only)) == ["high-voltage"]
    words = ["validate", "ride-through", "--only", only[0], "--only", only[1], "--copy"]
    assert cli(*words, tmp_path / "a", "--tuning", "paper").returncode == 1
    assert cli(*words, tmp_path / "b", "--tuning", waiving).returncode == 0
    assert [path.name for path in (tmp_path / "b").glob("*.toml")] == ["high-voltage.toml"]


def test_tune_carries_the_standard_and_the_waivers_into_another_folder(tmp_path):
    (tmp_path / "operator.toml").write_text(OPERATOR)
    keys = grid_code_with(standard="operator.toml", waivers={"faults/*": "Later."})
    design = hil.tune(tuning=tuning_file(tmp_path, keys), scr_max=2, tolerance=0)
    (tmp_path / "out").mkdir()
    design.save(tmp_path / "out/tuned.toml")
    assert 'standard = "../operator.toml"' in (tmp_path / "out/tuned.toml").read_text()
    assert load_tuning(tmp_path / "out/tuned.toml")["waivers"] == keys["waivers"]


@pytest.mark.parametrize("wrong", ["controller", "tuning", "standard", "against"])
def test_no_earlier_verdict_stays_whatever_stops_the_command(wrong, tmp_path):
    (tmp_path / "broken.c").write_text("not C")
    out, broken = tmp_path / "out", {wrong: tmp_path / "broken.c"}
    assert hil.validate("firmware", only=["stop"], out=out).passed
    with pytest.raises(hil.InputError):
        hil.validate("firmware", only=["stop"], out=out, overwrite=True, **broken)
    assert not (out / "junit.xml").exists() and not (out / "report.html").exists()
    assert json.loads((out / "summary.json").read_text())["verdict"] == "fail"
