"""No command replaces or removes a user's file, with --overwrite or without."""

import shutil
import subprocess
from contextlib import chdir

import pytest
import tomli_w
import typer

import hil
from hil.cli import app
from hil.core.files.atomic import new_file
from hil.core.files.ownership import LIST, is_ours, note
from hil.results.folder import LOCK
from tests.lab import sources
from tests.lab.devices import MAP, PATIENT, SET_POINTS, MadeUp, plain_server
from tests.lab.third_party import served
from tests.release.interface import commands
from tests.release.stored import SECOND, STORED, copy_of
from tests.support.scenarios import saved, steady
from tests.support.tools import HIL, ROOT, cli, started, until

MINE = b"# A week of my own work.\n"
COMMANDS = {
    "demo": "demo --out .",
    "run": "run {given} --out .",
    "run, with a user's controller": "run {given} --controller {crashing} --out .",
    "compare": "compare {given} --out .",
    "validate": "validate {given} --out .",
    "validate, copying": "validate grid-forming --copy .",
    "sweep": "sweep {given} --grid line.l=0.1 --jobs 1 --out .",
    "export, as CSV": "export {run} x.csv",
    "export, as COMTRADE": "export {run} x.cfg",
    "export, as a picture": "export {run} x.svg --signal p",
    "inspect": "inspect {recording} --plot x.png",
    "modes": "modes {given} --plot x.svg",
    "scan": "scan {given} --controller continuous --frequencies-hz 5 --no-scr-range --out .",
    "tune": "tune --scr-min 5 --scr-max 6 --tolerance 0 --out x.toml --plot x.png",
    "fit": "fit {captured} --vary line.l --out x.toml --plot x.png",
    "firmware export": "firmware export --out .",
    "lab log": "lab log {url} --map {map} --duration-s 0.2 --out .",
    "lab run": "lab run {procedure} {url} --map {map} --settle-s 0 --watchdog-s 30 --out .",
    "lab validate": "lab validate {sag} {lab} --settle-s 0 --watchdog-s 30 --allow-restart --out .",
}


pytestmark = pytest.mark.usefixtures("unhurried")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    (folder / "crashing.py").write_text("import os\nos._exit(7)")
    procedure = SET_POINTS.changed(duration_s=0.2, events=[], checks=[])
    stepped = steady(
        duration_s=0.1, line={"l": 0.1}, events=[{"time_s": 0.02, "grid_voltage": 0.9}]
    )
    hil.export(hil.run(stepped), folder / "capture.csv", signals=["p", "q"])
    captured = stepped.changed(captures=[{"file": str(folder / "capture.csv")}], line={"l": 0.11})
    both, rated = sources.Wired(), folder / "rated.toml"
    rated.write_text(tomli_w.dumps({"ratings": sources.RATED}))
    with (
        plain_server(MadeUp().device) as url,
        sources.served(both.source) as resource,
        served(both.inverter, "tcp", PATIENT) as inverter,
    ):
        lab = [inverter, "--tuning", rated, *sources.words_for(resource, sources.files_for(folder))]
        yield {
            "lab": " ".join(map(str, lab)),
            "sag": saved(sources.SAG.changed(line={"r": 0.005, "l": 0}), folder, "sag"),
            "given": saved(steady(duration_s=0.05), folder),
            "procedure": saved(procedure, folder, "procedure"),
            "captured": saved(captured, folder, "captured"),
            "crashing": folder / "crashing.py",
            "run": STORED / "run",
            "recording": STORED / "exports/p.cff",
            "url": f"{url}?{PATIENT}",
            "map": MAP,
        }


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name not in (LIST, LOCK))
    return {path.relative_to(folder): path.read_bytes() for path in files}


def test_every_command_that_writes_is_tried():
    writing = {name.removesuffix(" --overwrite") for name in commands() if "--overwrite" in name}
    assert writing == {f"hil {name.partition(',')[0]}" for name in COMMANDS}


@pytest.mark.slow
@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_in_a_folder_full_of_a_users_files(name, inputs, tmp_path):
    def command(*more):
        with chdir(tmp_path):
            words = COMMANDS[name].format(**inputs).split()
            typer.main.get_command(app).main([*words, *more], standalone_mode=False)

    def refused(message, *more):
        before = contents(tmp_path)
        with pytest.raises(hil.InputError, match=message):
            command(*more)
        assert contents(tmp_path) == before

    for other in ("notes.txt", "x.hdr", "scenarios/mine.toml", "firmware/mine.c", "cases.xlsx"):
        (tmp_path / other).parent.mkdir(exist_ok=True)
        (tmp_path / other).write_bytes(MINE)
    users = contents(tmp_path)
    command()
    written = {path: x for path, x in contents(tmp_path).items() if path not in users}
    assert written
    refused("pass --overwrite")

    # A user's file under each name that the command writes, and each of its files after an edit.
    tried = sorted(written)[:: 1 + len(written) // 12]  # of the firmware's many files, some
    for path in tried:
        ours = written[path]
        edited = [ours + b"\n"] if path.name not in ("trace.npy", "journal.jsonl") else []
        for content in (MINE, *edited):
            (tmp_path / path).write_bytes(content)
            refused(f"{path.name} exists already, and is not from", "--overwrite")
        (tmp_path / path).write_bytes(ours)
    command("--overwrite")
    assert contents(tmp_path).keys() == users.keys() | written.keys()
    assert contents(tmp_path).items() >= users.items()

    # The same where the bench has never been, and so has no list.
    for path in tried:
        shutil.rmtree(tmp_path)
        (tmp_path / path).parent.mkdir(parents=True)
        (tmp_path / path).write_bytes(MINE)
        refused("Even --overwrite keeps")
        refused("Even --overwrite keeps", "--overwrite")


@pytest.mark.parametrize(
    "name",
    [x for x, line in COMMANDS.items() if line.endswith("--out .") and x != "firmware export"],
)
@pytest.mark.slow
def test_a_command_holds_its_folder_until_its_report_is_written(
    name, inputs, tmp_path, monkeypatch
):
    def command(*more):
        words = COMMANDS[name].format(**inputs).split()
        typer.main.get_command(app).main([*words, *more], standalone_mode=False)

    def note_and_intrude(path, content):
        note(path, content)
        if path.resolve() == tmp_path / "report.html":
            before = contents(tmp_path)
            with pytest.raises(hil.BenchError, match=r"still writing|another bench"):
                command("--overwrite")
            refusals.append(contents(tmp_path) == before)

    refusals = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("hil.core.files.ownership.note", note_and_intrude)
    command()
    assert refusals == [True]


@pytest.mark.parametrize("more", [[], ["--overwrite"], ["--resume"]])
def test_a_sweep_into_the_present_folder_keeps_the_scenario_that_it_was_given(more, tmp_path):
    (tmp_path / "scenarios").mkdir()
    (tmp_path / "scenarios/sag.toml").write_text(
        "# Mine\n" + (ROOT / "examples/sag.toml").read_text()
    )
    before = contents(tmp_path)
    sweep = ["sweep", "scenarios/sag.toml", "--grid", "line.scr=3,5", "--out", "."]
    done = cli(*sweep, *more, cwd=tmp_path)
    assert done.returncode == 2 and "scenarios/sag.toml exists already" in done.stderr
    assert contents(tmp_path) == before


def test_a_file_that_appears_during_a_run_is_kept_and_the_run_says_so(tmp_path):
    def meanwhile(share):
        (tmp_path / "report.html").write_bytes(MINE)

    result = hil.run(steady(), out=tmp_path, progress=meanwhile)
    assert (tmp_path / "report.html").read_bytes() == MINE
    assert not result.passed and "report.html could not be written" in result.reasons[0]


@pytest.mark.parametrize("kind", ["dangling link", "link", "folder"])
def test_what_is_no_plain_file_is_kept(kind, tmp_path):
    path = tmp_path / "x.csv"
    if kind == "folder":
        path.mkdir()
    else:
        path.symlink_to(STORED / "exports" / ("all.csv" if kind == "link" else "none"))
    with pytest.raises(hil.InputError, match="Even --overwrite"):
        hil.export(STORED / "run", path, overwrite=True)
    assert path.is_symlink() or path.is_dir()


def test_an_empty_file_such_as_a_temporary_one_may_be_replaced(tmp_path):
    (tmp_path / "x.csv").touch()
    hil.export(STORED / "run", tmp_path / "x.csv", overwrite=True)
    assert (tmp_path / "x.csv").read_text().startswith("time_s,")


def test_a_write_that_fails_leaves_the_earlier_file_and_no_scratch(tmp_path):
    with new_file(tmp_path / "x", overwrite=False) as scratch:
        scratch.write_text("first")
    with pytest.raises(ZeroDivisionError), new_file(tmp_path / "x", overwrite=True) as scratch:
        scratch.write_text("second")
        raise ZeroDivisionError
    assert list(contents(tmp_path).values()) == [b"first"]


@pytest.mark.parametrize("listed", ["", "[1]", '{"x.csv": 3}', "\udcff"])
def test_a_damaged_list_only_makes_the_bench_more_careful(listed, tmp_path):
    (tmp_path / LIST).write_text(listed, errors="surrogateescape")
    (tmp_path / "x.csv").write_bytes(MINE)
    hil.export(STORED / "run", tmp_path / "y.csv", signals=["p"])
    assert is_ours(tmp_path / "y.csv") and not is_ours(tmp_path / "x.csv")


def test_what_the_releases_stored_is_known():
    """The first kept no list of its files."""
    folders = ("run", "sweep", "interrupted-sweep", "validation", "scan")
    files = [x for y in (STORED, SECOND) for name in folders for x in y.glob(f"{name}/**/[!.]*.*")]
    files += [STORED / "tuning.toml", STORED / "exports/stop.toml"]
    assert len(files) > 30
    assert [x for x in files if not is_ours(x)] == []


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("p.csv", "time_s,p_ref\n0,1\n"),
        ("summary.json", '{"format": 1, "verdict": "pass"}'),
        ("journal.jsonl", "[1, 2]"),
        ("junit.xml", '<testsuites><testsuite name="pytest"/></testsuites>'),
        ("scenario.toml", "duration_s = 1\n"),
        ("scenario.toml", (STORED / "run/scenario.toml").read_text() + "# Try this.\n"),
        ("tuning.toml", (STORED / "tuning.toml").read_text() + "# Try this.\n"),
    ],
    ids=lambda x: x[:14],
)
def test_a_users_file_that_resembles_the_first_releases_is_not_taken_for_one(
    name, content, tmp_path
):
    path = copy_of("run", tmp_path) / name
    path.write_text(content)
    assert not is_ours(path)


def test_a_run_over_a_sweep_leaves_nothing_that_resume_could_take_for_its_own(tmp_path):
    folder = copy_of("sweep", tmp_path)
    hil.run(steady(), out=folder, overwrite=True)
    assert not {"plan.json", "journal.jsonl", "cases.csv"} & {x.name for x in folder.iterdir()}


def test_the_folder_of_a_killed_run_may_be_replaced(tmp_path):
    path, out = saved(steady(duration_s=600_000, record_rate_hz=10), tmp_path), tmp_path / "out"
    with started(*HIL, "run", path, "--out", out, stdout=subprocess.DEVNULL):
        until((out / "trace.npy").exists)
    assert hil.run(steady(), out=out, overwrite=True).passed
