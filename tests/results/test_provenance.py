"""Each result says where it came from, and its command makes it again."""

import hashlib
import json
import runpy
import shlex
import shutil
from datetime import UTC, datetime, timedelta

import pytest

import hil
from hil.results.provenance import provenance_of
from tests.support.tools import ROOT, cli

SCENARIO = 'duration_s = 0.05\nline = { l = 0.1, r = 0.02 }\n[[checks]]\nsignal = "p"\nmax = 0.9\n'


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def written(folder, **texts):
    for name, text in texts.items():
        path = folder / name.replace("__", "/").replace("_", ".")
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)


def outcome(summary):
    """All of a summary but for times and places."""
    if isinstance(summary, list):
        return [outcome(x) for x in summary]
    if not isinstance(summary, dict):
        return summary
    apart = {"provenance", "elapsed_s", "gain", "folder", "command", "suite", "tuning", "notes"}
    return {key: outcome(x) for key, x in summary.items() if key not in apart}


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "run 'my test.toml' --set initial.p_ref=0.3 --plant switched",
        "compare 'my test.toml'",
        "validate 'my test.toml' --plant switched --only 'my*'",
        "sweep 'my test.toml' --grid line.l=0.1:0.2:2 --random initial.p_ref=uniform:0:0.5 "
        "--cases 2 --seed 7 --set initial.q_ref=0.2 --jobs 1",
    ],
    ids=lambda command: command.split()[0],
)
def test_a_report_names_its_files_and_its_command_gives_the_same_result(command, tmp_path):
    scenario, tuning = tmp_path / "my test.toml", tmp_path / "mine.toml"
    scenario.write_text(SCENARIO)
    tuning.write_text("[controller]\nkappa_1 = 0.02\n")
    typed = [*shlex.split(command), "--tuning", "mine.toml", "--out", "out"]
    assert cli(*typed, cwd=tmp_path).returncode == 0
    first = json.loads((tmp_path / "out/summary.json").read_text())
    made = first["provenance"]
    age = datetime.now(UTC) - datetime.fromisoformat(made["made_at"])
    assert timedelta(0) <= age < timedelta(hours=1) and made["version"] == hil.__version__
    assert shlex.split(made["typed"]) == ["hil", *typed] and made["device"] is None
    assert {(x["role"], x["path"], x["sha256"]) for x in made["files"]} == {
        ("scenario", str(scenario), sha256(scenario)),
        ("tuning", str(tuning), sha256(tuning)),
    }
    page = (tmp_path / "out/report.html").read_text()
    assert all(x in page for x in (sha256(tuning), made["controller_sha256"], "To reproduce"))

    again = cli(*shlex.split(made["command"])[1:], "--json", cwd=tmp_path / "out")
    assert outcome(json.loads(again.stdout)) == outcome(first)


def test_the_firmwares_checksum_is_that_of_its_sources():
    files = (ROOT / "c_kernels/firmware").glob("*.[ch]")
    listing = "".join(sorted(f"{sha256(path)}  {path.name}\n" for path in files))
    made = hil.modes(hil.Scenario(duration_s=1)).summary()["provenance"]
    assert made["controller_sha256"] == hashlib.sha256(listing.encode()).hexdigest()


@pytest.mark.parametrize(
    ("controller", "parts"),
    [
        ("src/a.c", ["src/a.c", "src/near.h", "src/nested.h"]),
        ("many.toml", ["many.toml", "src/a.c", "src/b.c", "src/nested.h", "inc/far.h"]),
        ("library.toml", ["library.toml", "x.so"]),
        ("fmu.toml", ["fmu.toml", "x.fmu"]),
        ("x.so", ["x.so"]),
        ("x.py", ["x.py", "gains.py"]),
    ],
)
def test_the_checksum_follows_each_part_of_the_code_and_not_its_place(controller, parts, tmp_path):
    def checksum(folder):
        return provenance_of([], folder / controller).controller_sha256

    here = tmp_path / "here"
    here.mkdir()
    written(
        here,
        src__a_c='#include <math.h>\n #  include "near.h"\n',
        src__b_c="#include <far.h>\n",
        src__near_h='#include "nested.h"\n',
        src__nested_h='#include "../src/near.h"\n',
        inc__far_h="",
        many_toml='sources = ["src/*.c"]\ninclude = ["inc"]\n',
        library_toml='library = "x.so"\n',
        fmu_toml='fmu = "x.fmu"\n',
        x_so="",
        x_fmu="",
        x_py="import math\nfrom gains import KP\n",
        gains_py="",
    )
    seen = [checksum(here)]
    written(here, src__unused_h="")
    assert checksum(here) == checksum(shutil.copytree(here, tmp_path / "there")) == seen[0]
    for part in parts:
        (here / part).write_text((here / part).read_text() + "\n")
        seen.append(checksum(here))
    assert None not in seen and len(set(seen)) == len(parts) + 1


def test_a_class_has_the_checksum_of_its_file_and_no_command():
    file = ROOT / "examples/droop.py"
    made = provenance_of([], runpy.run_path(str(file))["Controller"], ["run"])
    assert made.controller_sha256 == sha256(file) and made.command is None


def test_a_file_counts_as_it_was_read_and_a_run_folder_keeps_that(tmp_path):
    written(tmp_path, s_toml=SCENARIO)
    before, scenario = sha256(tmp_path / "s.toml"), hil.load_scenario(tmp_path / "s.toml")
    written(tmp_path, s_toml="edited")
    code = ROOT / "examples/droop.c"
    hil.run(scenario.changed(run_in_s=0.5), controller=code, out=tmp_path / "out")
    made = hil.open_run(tmp_path / "out").provenance
    assert [x.sha256 for x in made.files if x.role == "scenario"] == [before]
    assert made.files[0].sha256 == sha256(code) and made.command.endswith(f"--controller {code}")


def test_a_sweep_does_not_resume_with_other_code(tmp_path):
    code = tmp_path / "droop.py"
    code.write_text((ROOT / "examples/droop.py").read_text())
    scenario = hil.Scenario(duration_s=0.01, run_in_s=0.5)
    asked = {"grid": {"initial.p_ref": [0.1]}, "controller": code, "out": tmp_path / "out"}
    hil.sweep(scenario, jobs=1, **asked)
    code.write_text(code.read_text() + "# changed\n")
    with pytest.raises(hil.InputError, match="code has changed"):
        hil.sweep(scenario, jobs=1, resume=True, **asked)
