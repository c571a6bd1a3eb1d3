"""A file in the wrong place is named for what it is, with the option that was meant."""

import pytest

import hil
from tests.support.scenarios import sag
from tests.support.tools import ROOT, cli

DROOP = ROOT / "examples/droop.c"


@pytest.mark.parametrize(
    ("words", "meant"),
    [
        (["scan", DROOP], f"hil scan SCENARIO.toml --controller {DROOP}"),
        (["compare", DROOP], f"hil run SCENARIO.toml --controller {DROOP}"),
        (["validate", ROOT / "examples/firmware/wires.toml"], "hil validate all --controller"),
        (["validate", "faults", "--tuning", DROOP], "is a controller, not a tuning"),
    ],
)
def test_a_controller_belongs_to_its_option(words, meant, tmp_path):
    done = cli(*words, cwd=tmp_path)
    assert done.returncode == 2 and meant in done.stderr and "TOML" not in done.stderr


@pytest.mark.parametrize("name", ["fault.cfg", "fault.csv"])
def test_a_recording_belongs_in_a_scenario_and_the_advice_works(name, tmp_path):
    hil.export(hil.run(sag()), tmp_path / name, si=True, signals=["e_a"])
    with pytest.raises(hil.InputError, match="is a recording, not a scenario") as refusal:
        hil.compare(tmp_path / name)
    key = str(refusal.value).partition("add the key ")[2].partition(" to a scenario")[0]
    (tmp_path / "scenario.cfg").write_text(f"duration_s = 0.6\nline.l = 0.0174\n{key}")
    assert hil.load_scenario(tmp_path / "scenario.cfg").captures[0].file == str(tmp_path / name)


def test_a_copy_has_only_the_tests_that_were_asked_for(tmp_path):
    done = cli("validate", "faults", "--copy", tmp_path, "--only", "one-phase-medium")
    assert done.returncode == 0
    assert [x.name for x in tmp_path.glob("*.toml")] == ["one-phase-medium.toml"]
