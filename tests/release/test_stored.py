"""What users stored with the release still opens."""

import json
import tomllib

import numpy as np
import pytest
from pytest import approx
from scipy.io import whosmat

import hil
from controller import Mode
from tests.lab.devices import PATIENT, MadeUp, plain_server
from tests.release.stored import GATE, GRID, SAG, SCAN, SECOND, STORED, copy_of
from tests.support.scenarios import steady
from tests.support.tools import cli, must, need

VERDICTS = ["pass"] * 31 + ["fail"] * 39
releases = pytest.mark.parametrize("release", [STORED, SECOND], ids=lambda folder: folder.name)


def holds(whole, part):
    """Whether `whole` has every key of `part`, at every depth, with the same value."""
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], x) for key, x in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


@releases
def test_a_run_folder_opens_and_exports(release, tmp_path):
    folder = copy_of("run", tmp_path, release)
    result, rows = hil.open_run(folder), np.load(folder / "trace.npy")
    assert holds(result.summary(), json.loads((folder / "summary.json").read_text()))
    assert result.passed and result.scenario.events == SAG.events
    assert cli("export", folder, tmp_path / "run.csv").returncode == 0
    exported = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)
    for name in rows.dtype.names:
        assert np.array_equal(result.trace[name], rows[name])
        assert np.array_equal(exported[name], rows[name])


@releases
def test_a_run_folders_scenario_gives_the_same_run_and_the_same_keys(release):
    again, rows = hil.run(release / "run/scenario.toml"), np.load(release / "run/trace.npy")
    stored = json.loads((release / "run/summary.json").read_text())
    assert again.passed and again.summary().keys() >= stored.keys()
    assert again.summary()["checks"][0].keys() >= stored["checks"][0].keys()
    for name in ("time_s", "p", "q", "e_mag", "i_mag"):
        assert again.trace[name] == approx(rows[name], abs=1e-3)


@pytest.mark.parametrize("name", ["run", "sweep", "interrupted-sweep"])
def test_a_folder_is_replaced_when_asked_and_only_then(name, tmp_path):
    def write(**options):
        if name == "run":
            return hil.run(GATE, out=folder, **options)
        return hil.sweep(GATE, grid={"initial.p_ref": [0]}, out=folder, jobs=1, **options)

    folder = copy_of(name, tmp_path)
    with pytest.raises(hil.InputError, match="--overwrite"):
        write()
    assert (folder / "summary.json").read_text() == (STORED / name / "summary.json").read_text()
    summary = write(overwrite=True).summary()
    assert holds(json.loads((folder / "summary.json").read_text()), {"name": summary["name"]})


@pytest.mark.parametrize(
    ("name", "release"),
    [("sweep", STORED), ("interrupted-sweep", STORED), ("interrupted-sweep", SECOND)],
)
def test_a_sweep_resumes_without_running_a_finished_case_again(name, release, tmp_path):
    folder = copy_of(name, tmp_path, release)
    finished = (folder / "journal.jsonl").read_text()
    found = hil.sweep(GATE, grid=GRID, out=folder, jobs=1, resume=True)
    assert found.table()["verdict"].to_pylist() == VERDICTS
    assert "An earlier release began this sweep" in found.notes[0]
    journal = (folder / "journal.jsonl").read_text()
    assert journal.startswith(finished)
    assert sum(len(json.loads(line)) for line in journal.splitlines()) == len(VERDICTS)

    stored = json.loads((STORED / "sweep/summary.json").read_text())
    assert found.summary().keys() >= stored.keys()
    heading = (STORED / "sweep/cases.csv").read_text().partition("\n")[0]
    assert set(found.table().column_names) >= set(heading.split(","))


def test_a_sweep_resumes_although_the_release_has_changed_the_built_in_firmware(tmp_path):
    plan = copy_of("interrupted-sweep", tmp_path, SECOND) / "plan.json"
    plan.write_text(json.dumps(json.loads(plan.read_text()) | {"controller_sha256": "another"}))
    found = hil.sweep(GATE, grid=GRID, out=plan.parent, jobs=1, resume=True)
    assert found.table()["verdict"].to_pylist() == VERDICTS
    assert "An earlier release began this sweep" in found.notes[0]


@releases
def test_a_stored_validation_can_be_compared_with(release):
    found = hil.validate("firmware", only=["stop"], against=release / "validation")
    assert found.passed and found.changes is not None


def test_a_scan_folders_scenario_gives_the_same_admittance_keys_and_columns(tmp_path):
    folder = copy_of("scan", tmp_path, SECOND)
    stored = json.loads((folder / "summary.json").read_text())
    (folder / "scenario.toml").rename(tmp_path / "scenario.toml")
    with pytest.raises(hil.InputError, match="--overwrite"):
        hil.scan(tmp_path / "scenario.toml", out=folder, **SCAN)
    again = hil.scan(tmp_path / "scenario.toml", out=folder, overwrite=True, **SCAN).summary()
    assert again.keys() >= stored.keys() and again["verdict"] == stored["verdict"]
    assert np.array(again["admittance"]) == approx(np.array(stored["admittance"]), abs=0.05)
    for columns in (_csv_columns, _matlab_variables):
        assert columns(folder) >= columns(SECOND / "scan")


def _csv_columns(scan):
    return set((scan / "admittance.csv").read_text().partition("\n")[0].split(","))


def _matlab_variables(scan):
    return set(whosmat(scan / "admittance.mat"))


def test_a_stored_sweeps_worst_case_reruns(tmp_path):
    worst = json.loads((copy_of("sweep", tmp_path) / "summary.json").read_text())["worst"][0]
    done = cli(*worst["command"].split()[1:], "--json", cwd=tmp_path)
    assert done.returncode == 1 and json.loads(done.stdout)["checks"][0]["value"] == approx(0.69)


def test_a_tuning_gives_its_settings_and_runs():
    scenario = hil.load_scenario(STORED / "run/scenario.toml", STORED / "tuning.toml")
    tables = tomllib.loads((STORED / "tuning.toml").read_text())
    assert holds(json.loads(scenario.model_dump_json()), tables)
    within_its_design = scenario.changed(events=[], line={"l": 0.2, "r": 0.033})
    assert hil.run(within_its_design).passed


def test_a_register_map_reads_and_commands_its_device():
    with (
        plain_server(MadeUp().device) as url,
        hil.Device(f"{url}?{PATIENT}", map=STORED / "register_map.toml") as device,
        hil.Guard(device, 30) as guard,
    ):
        device.set(p_ref=0.5, q_ref=-0.2)
        device.start()
        measured = device.measure()
        assert [measured[x] for x in ("p", "q", "e_mag")] == approx([0.5, -0.2, 1])
        assert measured["state"] == Mode.RUNNING
    assert guard.confirmed


@pytest.mark.parametrize(
    ("name", "droop"), [("droop.c", 0.04), ("droop.so", 0.04), ("droop.py", 0.01)]
)
def test_a_version_1_controller_runs_at_its_droop(name, droop, tmp_path):
    """Both C forms find the released header, which lies beside the source."""
    code = STORED / name
    if name == "droop.so":
        code = tmp_path / name
        must(need("cc"), "-O2", "-shared", "-fPIC", STORED / "droop.c", "-o", code, "-lm")
    scenario = steady(line={"l": 0.1, "r": 0.03}, run_in_s=1, initial={"grid_frequency_hz": 59.94})
    result = hil.run(scenario, controller=code)
    assert result.passed, result.reasons
    assert result.trace["p"] == approx(0.5 + 0.001 / droop, abs=0.002)


@pytest.mark.parametrize("name", ["own.c", "cigre.toml", "fmu.toml"])
def test_a_controller_file_runs_at_its_droop(name):
    scenario = steady(line={"l": 0.1, "r": 0.03}, run_in_s=1, initial={"grid_frequency_hz": 59.94})
    result = hil.run(scenario, controller=SECOND / "three_interfaces" / name)
    assert result.passed, result.reasons
    assert result.trace["p"] == approx(0.5 + 0.001 / 0.04, abs=0.002)
