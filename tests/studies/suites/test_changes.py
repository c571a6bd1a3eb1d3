"""A validation against an earlier folder. The checks are on set points, whose values are known."""

import json
from xml.etree import ElementTree

import pytest

import hil
from tests.release.stored import STORED
from tests.support.tools import cli


def written(p_ref=0.5, more="", **check):
    keys = {"name": "'Level'", "signal": "'p_ref'", "max": 0.6} | check
    lines = "".join(f"{key} = {value}\n" for key, value in keys.items())
    head = f"duration_s = 0.05\nline = {{ l = 0.1, r = 0.02 }}\ninitial.p_ref = {p_ref}\n"
    return f"{head}[[checks]]\n{lines}{more}"


SECOND = "[[checks]]\nname = 'Second'\nsignal = 'q_ref'\nmax = {}\n"
TWIN = "[[checks]]\nname = 'Level'\nsignal = 'p_ref'\nmax = 0.6\n"
TRIP = "[[events]]\ntime_s = 0.01\nsensor = 'i_a'\nsensor_fault = 'invalid'\n"
# Before, after, and the changes to the test, to its checks and to their margins.
CASES = {
    "same": (written(), written(), []),
    "shrinks": (written(), written(0.55), ["shrank"]),
    "creeps": (written(), written(0.50001), ["shrank"]),
    "grows": (written(), written(0.4), ["grew"]),
    "breaks": (written(), written(0.7), ["newly failed", "newly failed", "shrank"]),
    "mends": (written(0.7), written(), ["newly passed", "newly passed", "grew"]),
    "limit-follows-the-value": (written(), written(0.6, max=0.7), ["got a looser limit"]),
    "window-shrinks": (written(), written(from_s=0.04), ["got another window"]),
    "loses-a-check": (written(more=SECOND.format(1)), written(), ["vanished"]),
    "loses-one-of-two": (written(max=0.9, more=TWIN), written(), ["vanished"]),
    "renames-a-check": (written(), written(name="'Height'"), []),
    "fails-further": (written(0.7), written(0.7, SECOND.format(-1)), ["appeared and failed"]),
    "trips-as-well": (written(0.7), written(0.7, TRIP), ["failed for a new reason"]),
    "trips-later": (
        written(more=TRIP),
        written(more=TRIP.replace("0.01", "0.02")),
        ["failed with other values"],
    ),
    "goes": (written(), None, ["vanished"]),
    "comes": (None, written(), ["appeared"]),
    "comes-broken": (None, written(0.7), ["appeared and failed"]),
}
HARMLESS = {"same", "renames-a-check", "grows", "mends", "window-shrinks", "comes", "trips-later"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("changes")
    for side, suite in enumerate(("old", "new")):
        (folder / suite).mkdir()
        for name, texts in CASES.items():
            if texts[side]:
                (folder / suite / f"{name}.toml").write_text(texts[side])
    hil.validate(folder / "old", out=folder / "before")
    return folder


@pytest.fixture(scope="module")
def changes(folder):
    return hil.validate(folder / "new", against=folder / "before", out=folder / "after").changes


@pytest.mark.parametrize("name", CASES)
def test_each_change_is_named(name, changes):
    found = [x for x in (*changes.tests, *changes.checks, *changes.margins) if x.test == name]
    assert [x.change for x in found] == CASES[name][2]
    assert any(x.effect == "worse" for x in found) == (name not in HARMLESS)


def test_the_summary_and_the_report_have_the_changes(folder, changes):
    stored = json.loads((folder / "after/summary.json").read_text())["changes"]
    shrunk = next(x for x in stored["margins"] if x["test"] == "shrinks")
    assert [shrunk["before"], shrunk["after"]] == pytest.approx([0.1, 0.05])
    assert stored["lost"] == ["goes"] and stored["margins"][0]["test"] == "breaks"
    page = (folder / "after/report.html").read_text()
    assert "the margin went from 0.1 pu to 0.09999 pu" in page and stored["headline"] in page
    junit = ElementTree.parse(folder / "after/junit.xml")
    assert "goes" in junit.find(".//testcase[@name='lost-tests']/failure").get("message")
    assert int(junit.find("testsuite").get("failures")) == len(junit.findall(".//failure"))


def test_a_changed_value_is_named_with_the_tests_that_have_it(changes):
    assert "initial.p_ref: 0.5 to 0.50001 in creeps" in changes.values
    assert "initial.p_ref: 0.7 to 0.5 in mends" in changes.values and len(changes.values) == 6


def test_a_lost_test_fails_the_command_and_one_that_was_not_asked_for_does_not(folder):
    def validated(*only):
        words = [word for pattern in only for word in ("--only", pattern)]
        return cli("validate", "new", "--against", "before", *words, cwd=folder)

    same, lost = validated("same"), validated("g*s")
    assert same.returncode == 0 and "No verdict and no margin changed" in same.stdout
    assert lost.returncode == 1 and "1 vanished" in lost.stdout and "goes" in lost.stdout


def test_a_test_that_no_longer_applies_is_lost(tmp_path):
    """The paper's tuning declares no trip on under-voltage. The folder is replaced in place."""
    hil.validate("all", tuning="grid-code", only=["*/ac-under-voltage"], out=tmp_path)
    found = hil.validate(
        "firmware", only=["ac-under-voltage"], against=tmp_path, out=tmp_path, overwrite=True
    )
    assert [x.change for x in found.changes.tests] == ["became not applicable"]
    assert found.changes.lost == ["ac-under-voltage"]
    assert "The tuning was grid-code, and is paper." in found.changes.differences


def test_the_first_releases_folder_serves():
    found = hil.validate("all", only=["firmware/stop"], against=STORED / "validation").changes
    assert found.compared == 1 and found.tests == [] and "no checksums" in found.differences[-1]
    assert "has not stored its gains" in found.differences[0]
    other = hil.validate(
        "all", tuning="grid-code", only=["firmware/stop"], against=STORED / "validation"
    )
    assert next(x.before for x in other.changes.margins) == 0.06179229550558296


@pytest.mark.parametrize(
    "summary",
    [
        None,
        "{",
        "[]",
        '{"format": 1, "verdict": "fail", "complete": false}',
        '{"format": 2, "tests": []}',
        '{"format": 1, "tests": [{"name": "x"}]}',
        (STORED / "run/summary.json").read_text(),
    ],
    ids=["none", "cut", "list", "unfinished", "newer", "partial", "run"],
)
def test_what_is_no_validation_is_refused_before_anything_runs(summary, tmp_path):
    if summary:
        (tmp_path / "summary.json").write_text(summary)
    with pytest.raises(hil.InputError, match=r"summary\.json"):
        hil.validate("all", against=tmp_path, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
