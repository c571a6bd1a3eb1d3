"""Backtraces, the sanitizers, coverage and gdb, on a controller with a fault at a known line."""

import json
import re
import shutil

import pytest
from pytest import approx

import hil
from hil.simulation.controllers.program import load_program
from tests.simulation.controllers.support import THREE, brief, written
from tests.support.scenarios import saved
from tests.support.tools import ROOT, cli, need

DROOP = (ROOT / "examples/droop.c").read_text()
STEP = brief(events=[{"time_s": 0.05, "p_ref": 0.7}], run_in_s=0.5)
HELPERS = """
int table[4];
void (*hook)(void);
volatile int four = 4, most = 2147483647;
int *volatile first = table;
__attribute__((noipa)) int deep(int n) { return n ? deep(n + 1) * four + deep(n) : 0; }
__attribute__((noipa)) static void misdeed(void)
{
    %s; /* HERE */
    four = 4;
}
uint32_t hil_init"""


def with_misdeed(folder, misdeed):
    """Return the file, the line of the misdeed, and the line that calls it at 0.05 s."""
    source = DROOP.replace("\nuint32_t hil_init", HELPERS % misdeed).replace(
        "    if (!running) return;",
        "if (in->p_ref > 0.6f)\n misdeed(); /* CALL */\n if (!running) return;",
    )
    lines = (source[: source.index(mark)].count("\n") + 1 for mark in ("HERE", "CALL"))
    return written(folder, {"fw.c": source}), *lines


@pytest.mark.parametrize(
    "misdeed",
    ["*(volatile int *)0 = 1", "hook()", pytest.param("while (four) {}", marks=pytest.mark.slow)],
)
def test_a_crash_or_a_hang_has_its_lines_and_its_time(misdeed, tmp_path):
    code, line, call = with_misdeed(tmp_path, misdeed)
    result = hil.run(STEP, controller=code, hang_s=3 if "while" in misdeed else 60)
    lost = result.findings[0]
    assert lost.backtrace == (f"misdeed at fw.c:{line}", f"hil_step at fw.c:{call}")
    assert lost.time_s == 0.05 and f"fw.c:{line}, called from hil_step" in result.reasons[0]


def test_a_stack_that_overflows_has_a_backtrace(tmp_path):
    result = hil.run(STEP, controller=with_misdeed(tmp_path, "deep(1)")[0])
    assert result.findings[0].backtrace[0].startswith("deep at fw.c:")


@pytest.mark.parametrize(
    ("misdeed", "said"),
    [
        ("first[four] = 1", "global-buffer-overflow: a write of size 4, beside table"),
        pytest.param("table[0] = most + four", "signed integer overflow", marks=pytest.mark.slow),
        pytest.param("table[0] = (uint16_t)(-1.5f * four)", "outside the", marks=pytest.mark.slow),
    ],
)
def test_a_sanitizers_finding_fails_the_run(misdeed, said, tmp_path):
    code, line, _ = with_misdeed(tmp_path, misdeed)
    lost = hil.run(STEP, controller=code, sanitize=True).findings[0]
    assert said in lost.detail and lost.backtrace[0] == f"misdeed at fw.c:{line}"


@pytest.mark.slow
def test_the_sanitizers_fail_only_the_tests_and_cases_that_reach_the_fault(tmp_path):
    code, *_ = with_misdeed(tmp_path, "table[0] = most + four")
    (suite := tmp_path / "suite").mkdir()
    for name, scenario in {"calm": brief(), "step": STEP}.items():
        saved(scenario, tmp_path).rename(suite / f"{name}.toml")
    assert hil.validate(suite, controller=code).passed
    found = hil.validate(suite, controller=code, sanitize=True)
    assert [x.verdict for x in found.tests.values()] == ["pass", "fail"]
    grid = {"events[0].p_ref": [0.55, 0.7]}
    swept = hil.sweep(STEP, controller=code, grid=grid, sanitize=True, jobs=1, out=tmp_path / "out")
    assert swept.passed == 1 and swept.worst[0]["command"].endswith("--sanitize")


def test_code_that_cannot_be_looked_into_is_refused(tmp_path):
    library = tmp_path / "built.so"
    library.write_bytes(load_program(ROOT / "examples/droop.c").code.content)
    for controller in ("firmware", library):
        with pytest.raises(hil.InputError, match=r"--sanitize needs .* sources"):
            hil.run(STEP, controller=controller, sanitize=True, out=tmp_path / "out")
        with pytest.raises(hil.InputError, match=r"--coverage needs .* sources"):
            hil.validate("firmware", only=["stop"], controller=controller, coverage=True)
    with pytest.raises(hil.InputError, match=r"--gdb needs .* sources"):
        hil.run(STEP, controller=ROOT / "examples/droop.py", gdb=True)
    assert not (tmp_path / "out").exists()


def test_coverage_adds_up_over_tests_and_inverters(tmp_path):
    """Only the twin of one test, and the other test, each reach a line of their own."""
    pytest.importorskip("gcovr")
    branches = "if (p > 0.9f)\n table[0]++;\n else if (p > 0.75f)\n table[1]++;\n else\n table[2]++"
    code, line, _ = with_misdeed(tmp_path, branches)
    text = code.read_text().replace("misdeed(void)", "misdeed(float p)")
    code.write_text(text.replace("misdeed();", "misdeed(in->p_ref);"))
    twin = brief(inverters=[{"name": "twin", "p_ref": 0.8}], run_in_s=0.5, open_end=True)
    (suite := tmp_path / "suite").mkdir()
    for name, scenario in {"step": STEP, "twin": twin}.items():
        saved(scenario, tmp_path).rename(suite / f"{name}.toml")
    out = tmp_path / "out"
    flagged = written(tmp_path, {"fw.toml": 'sources = ["fw.c"]\nflags = ["--coverage"]'})
    (file,) = hil.validate(suite, controller=flagged, out=out).coverage.files
    own = range(line - 5, line + 1)
    assert file.file == "fw.c" and [x for x in file.not_reached if x in own] == [line - 4]
    assert [x for x in file.partly_reached if x in own] == [line - 5]
    assert "table[1]" in re.sub("<.*?>", "", (out / "coverage.html").read_text())
    assert json.loads((out / "summary.json").read_text())["coverage"]["lines"] == file.lines
    hil.validate(suite, only=["step"], out=out, overwrite=True)
    assert not list(out.glob("coverage.*"))


@pytest.mark.slow
def test_coverage_reaches_into_an_fmus_archive(tmp_path):
    folder = shutil.copytree(THREE, tmp_path / "three")
    source = folder / "fmu/sources/droop.c"
    source.write_text(source.read_text().replace("../../law.h", "law.h"))
    shutil.copy(folder / "law.h", source.parent)
    shutil.make_archive(folder / "unit", "zip", folder / "fmu")
    file = folder / "fmu.toml"
    file.write_text(file.read_text().replace('"fmu"', '"unit.zip"'))
    found = hil.validate(saved(brief(), tmp_path), controller=file, coverage=True).coverage
    assert {x.file: bool(x.not_reached) for x in found.files} == {"droop.c": True, "law.h": False}


def debugged(folder, code, commands, *options):
    need("gdb")
    words = ["run", saved(STEP, folder), "--controller", code, "--out", folder / "out", "--json"]
    done = cli(*words, *options, input=commands.replace("; ", "\n") + "\n")
    return json.loads(done.stdout), done.stderr


def test_gdb_stops_at_breakpoints_and_the_run_keeps_its_verdict(tmp_path):
    code, line, _ = with_misdeed(tmp_path, "table[0]++")
    commands = f"break hil_init; break fw.c:{line}; continue; print setup->frequency_hz; continue"
    summary, said = debugged(tmp_path, code, f"{commands}; bt 2; delete; continue", "--gdb")
    assert "$1 = 60" in said and "time is 0.05 s" in said and re.search(r"#1 .* hil_step", said)
    assert summary["verdict"] == "pass"


@pytest.mark.slow
def test_gdb_stops_at_a_time_and_a_run_that_is_left_there_fails(tmp_path):
    code, *_ = with_misdeed(tmp_path, "table[0]++")
    summary, said = debugged(
        tmp_path, code, "print table[0]; run; print table[0]", "--gdb-at", 0.08
    )
    assert re.findall(r"\$\d = (\d+)", said) == ["300", "300"]  # 30 ms at 10 kHz
    assert summary["verdict"] == "fail" and "debugger was left" in summary["reasons"][0]
    assert hil.open_run(tmp_path / "out").trace["time_s"][-1] == approx(0.08, abs=0.03)


FIRMWARE = """\
#include <stdint.h>
extern void absent(void);
void (*vectors[])(void) = {absent};
volatile uint16_t cmp[3], on, ready = 1;
float duty = 0.5f;
int count, seen[500];
void isr(void)
{
    while (!ready) {}
    for (int n = 0; n < 3; n++)
        cmp[n] = (uint16_t)(duty * 1000);
    if (count >= 0)
        seen[count++] = 1;
}
int main(void)
{
    for (;;) {}
}
"""
WIRED = """
sources = ["fw.c"]
sample_rate_hz = 10000
calls = { init = "main", step = "isr" }
inputs = { on = "run" }
outputs = { cmp = { signal = ["duty_a", "duty_b", "duty_c"], scale = 1000 }, on = "gates" }
"""


@pytest.mark.slow
def test_wired_sources_are_sanitized_counted_and_debugged(tmp_path):
    file = written(tmp_path, {"fw.toml": WIRED, "fw.c": FIRMWARE})
    idle = brief(initial={"state": "stopped"})
    lost = hil.run(idle, controller=file, sanitize=True).findings[0]
    assert (lost.time_s, lost.backtrace) == (0.05, ("isr at fw.c:13",))
    assert "index 500 out of bounds" in lost.detail

    written(tmp_path, {"fw.c": FIRMWARE.replace("count++", "count++ % 500")})
    (found,) = hil.validate(saved(idle, tmp_path), controller=file, coverage=True).coverage.files
    assert found.not_reached == [] and found.partly_reached == [9, 12, 17]  # that loop never ends
    _, said = debugged(tmp_path, file, "print count", "--gdb-at", -0.49)
    assert re.search(r"isr \(\)\s+at", said) and "$1 = 100" in said
