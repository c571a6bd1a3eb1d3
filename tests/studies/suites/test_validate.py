import json
from xml.etree import ElementTree

import pytest

import hil
from tests.support.browser import open_page
from tests.support.tools import cli
from tests.support.tunings import not_passed


@pytest.mark.slow
def test_grid_code_passes_every_suite_on_the_switched_plant():
    found = hil.validate("all", tuning="grid-code", plant="switched")
    assert not_passed(found) == {}
    assert len(found.tests) >= 130 and found.tests["firmware/dead-time"].plant == "switched"


def test_a_tuning_with_other_ratings_gets_the_same_tests_in_per_unit(tmp_path):
    text = hil.scenarios.tuning.BUNDLED.joinpath("grid-code.toml").read_text()
    ratings = "[ratings]\nfrequency_hz = 50\npower_va = 2e6\nvoltage_v = 690\n"
    (tmp_path / "big.toml").write_text(text + ratings)
    only = ["*/island-1", "*/frequency-ramp", "*/black-start", "*/dc-*", "*/trip-over-frequency-2"]
    found = hil.validate("all", tuning=tmp_path / "big.toml", only=only)
    assert found.passed and found.tests["grid-forming/island-1"].scenario.layout.shares == (1, 0.5)


@pytest.mark.slow
def test_the_paper_fails_the_frequency_ramp_and_every_output_says_why(browser, tmp_path):
    done = cli("validate", "grid-forming", "--out", tmp_path)
    assert done.returncode == 1 and "frequency-ramp" in done.stdout and "In step" in done.stdout
    # 1 Hz of 60, over a droop of 0.0033.
    assert "a droop of 0.33% asks for about 5.1 pu" in " ".join(done.stdout.split())
    tests = {
        test["name"]: test for test in json.loads((tmp_path / "summary.json").read_text())["tests"]
    }
    assert tests["frequency-ramp"]["verdict"] == "fail" and tests["phase-jump"]["verdict"] == "pass"
    assert "slip" in tests["frequency-ramp"]["reasons"][0]
    assert {check["source"] for check in tests["phase-jump"]["checks"]} == {None, "MISO BPM-015"}

    suite = ElementTree.parse(tmp_path / "junit.xml").find("testsuite")
    failed = {
        case.get("name") for case in suite.iter("testcase") if case.find("failure") is not None
    }
    assert failed == {name for name, test in tests.items() if test["verdict"] == "fail"}
    assert int(suite.get("failures")) == len(failed)

    open_page(browser, tmp_path / "report.html", "#test-frequency-ramp")
    assert (
        browser.find_element("tag name", "h1").text == f"{len(failed)} of {len(tests)} tests failed"
    )
    authors = browser.find_element("css selector", "#test-frequency-ramp .checks").text
    assert "the bench" in authors and "the scenario" not in authors
    assert browser.get_log("browser") == []


def test_a_copied_suite_can_be_changed(tmp_path):
    assert cli("validate", "firmware", "--copy", tmp_path / "mine").returncode == 0
    path = tmp_path / "mine/current-limit.toml"
    assert hil.validate(tmp_path / "mine", only=["current-*"]).passed
    path.write_text(path.read_text().replace("max = 1.26", "max = 1.1"))
    assert not hil.validate(tmp_path / "mine", only=["current-*"]).passed


@pytest.mark.parametrize(
    ("suite", "options"),
    [
        ("grid-formin", {}),
        ("firmware", {"only": ["none"]}),
        ("firmware", {"tuning": "gridcode"}),
        ("firmware", {"plant": "reduced"}),
    ],
)
def test_a_suite_that_cannot_run_is_refused_before_anything_is_written(suite, options, tmp_path):
    with pytest.raises(hil.InputError):
        hil.validate(suite, out=tmp_path / "out", **options)
    with pytest.raises(hil.InputError, match="has 0"):
        hil.validate(tmp_path)
    assert not any(tmp_path.iterdir())
