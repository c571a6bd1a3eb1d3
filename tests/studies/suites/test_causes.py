"""Failures grouped by cause, and the verdict against known failures."""

import json
from xml.etree import ElementTree

import pytest
from pytest import approx

import hil
from hil.cli.suite_output import print_validation
from hil.studies.suites.earlier import EarlierTest
from tests.studies.suites.test_changes import CASES, folder  # noqa: F401
from tests.support.scenarios import steady
from tests.support.tools import cli


def swing(hz):
    return hil.Finding(kind="lasting_swing", time_s=1, value=0.2, frequency_hz=hz, detail="P")


def trip(fault, time_s=1):
    return hil.Finding(kind="trip", time_s=time_s, value=fault)


@pytest.fixture(scope="module")
def many():
    checked = hil.run(steady(duration_s=0.05, checks=[{"signal": "p", "max": 0}]))
    others = [[swing(hz)] for hz in [1.6, 1.8, 1.9] * 20 + [11, 12]]
    others += [
        [trip(6), swing(1.8).model_copy(update={"time_s": 2})],
        [],
        *([trip(x)] for x in range(20, 80)),
    ]
    tests = {
        f"test-{n}": checked.model_copy(update={"findings": [*checked.findings, *more]})
        for n, more in enumerate(others)
    }
    return hil.Validation("suite", "paper", "firmware", tests)


def test_each_failure_is_in_the_group_of_its_first_cause(many):
    slow, fast, tripped, checked, *rest = many.causes
    assert slow.cause == "A swing at 1.8 Hz (1.6 to 1.9 Hz) does not decay"
    assert (len(slow.tests), len(fast.tests), fast.frequency_hz) == (60, 2, approx(11.5))
    assert "fault 6 (over frequency)" in tripped.cause and tripped.tests == ["test-62"]
    assert checked.cause == "The active power (p) is above its limit" and len(rest) == 60


def test_the_terminal_gives_one_screen_in_which_the_counts_add_up(many, capsys):
    print_validation(many, "the bench", everything=False, all_checks=False)
    lines = capsys.readouterr().out.splitlines()
    counts = [int(x.split()[1]) for x in lines if x.startswith("FAIL")]
    assert len(lines) < 40 and sum(counts) == len(many.tests) and "1.8 Hz" in lines[0]
    print_validation(many, "the bench", everything=True, all_checks=False)
    assert "FAIL test-99" in capsys.readouterr().out


def test_another_fault_or_another_frequency_is_a_new_reason():
    old = [swing(1.8), trip(6)]
    test = EarlierTest(name="x", verdict="fail", reasons=[], findings=old, checks=[], plant="full")
    assert test.lacks([swing(2), trip(6, 3), swing(12), trip(1)]) == [swing(12), trip(1)]


KNOWN = {
    "same",
    "renames-a-check",
    "shrinks",
    "creeps",
    "grows",
    "mends",
    "window-shrinks",
    "comes",
    "trips-later",
}


@pytest.mark.parametrize("name", CASES)
def test_only_what_is_new_or_lost_fails_against_known_failures(name, folder):  # noqa: F811
    only = ["g*s" if name == "goes" else name]  # a pattern must match a test that is still there
    found = hil.validate(folder / "new", only=only, against=folder / "before", fail_on="worse")
    assert found.accepted == (name in KNOWN)


def test_the_exit_status_junit_and_the_report_agree(folder):  # noqa: F811
    def validated(out, *only):
        words = ["--against", "before", "--fail-on", "worse", "--out", out]
        words += [word for pattern in only for word in ("--only", pattern)]
        status = cli("validate", "new", *words, cwd=folder).returncode
        junit = ElementTree.parse(folder / out / "junit.xml")
        return status, [x.get("name") for x in junit.findall(".//testcase[failure]")]

    assert validated("known", "trips-later") == (0, [])
    assert validated("worse", "trips-later", "loses-a-check") == (1, ["loses-a-check"])
    summary = json.loads((folder / "known/summary.json").read_text())
    assert (summary["verdict"], summary["accepted"]) == ("fail", True)
    assert summary["causes"][0]["cause"] in (folder / "known/report.html").read_text()


def test_known_failures_need_an_earlier_run_that_is_not_replaced(folder):  # noqa: F811
    with pytest.raises(hil.InputError, match="needs --against"):
        hil.validate(folder / "new", fail_on="worse")
    before = folder / "before"
    with pytest.raises(hil.InputError, match="count as known"):
        hil.validate(folder / "new", fail_on="worse", against=before, out=before, overwrite=True)
    assert json.loads((before / "summary.json").read_text())["tests"]
