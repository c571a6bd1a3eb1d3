"""Users' controllers: built from their sources, or as a vendor ships them for this system."""

import re
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest

import hil
from c_kernels import SOURCES
from hil.simulation.controllers.toolchain import compiler
from tests.installed.support import droop_that, summary_of, verdicts
from tests.support.tools import must, until

ON_WINDOWS = sys.platform == "win32"
LIBRARY = ".dll" if ON_WINDOWS else ".so"
FIRMWARE = """volatile float legs[3]; volatile int gates, run, turns, bytes;
struct { unsigned short low : 3; unsigned high : 4; } packed_as_on_the_chip;
void lacking(void);
void unused(void) { lacking(); }
void step(void) { gates = 0; bytes = sizeof packed_as_on_the_chip; }
int main(void) { for (;;) turns++; }
"""
WIRES = """
sources = ["fw.c"]
sample_rate_hz = 10000
calls = { init = "main", step = "step" }
signals = ["turns", "bytes"]
inputs = { run = "run" }
outputs = { legs = ["duty_a", "duty_b", "duty_c"], gates = "gates" }
"""


def passes(controller):
    run = summary_of("run", "set_points.toml", "--controller", controller, "--out", "run")
    assert run["verdict"] == "pass" and len(run["checks"]) == 4
    return verdicts(run)


def with_code(file, line):
    text = re.sub(r"(?m)^(sources|fmu) = .*", line, Path(file).read_text("utf-8"))
    Path("vendor.toml").write_text(text, "utf-8")
    return "vendor.toml"


@pytest.mark.parametrize(
    "code",
    [
        "droop.c",
        "droop.py",
        "three_interfaces/cigre.toml",
        "three_interfaces/fmu.toml",
        "firmware/wires.toml",
    ],
)
def test_sources(code, same_everywhere):
    same_everywhere(passes(code))


def test_a_firmware_with_a_main_loop_may_lack_only_what_it_never_calls():
    Path("fw.toml").write_text(WIRES)
    Path("fw.c").write_text(FIRMWARE)
    idle = hil.Scenario(duration_s=0.01, open_end=True, initial={"state": "stopped"})
    trace = hil.run(idle, controller="fw.toml").trace
    assert set(trace["controller.bytes"]) == {4} and set(np.diff(trace["controller.turns"])) == {1}
    Path("fw.c").write_text(FIRMWARE.replace("gates = 0;", "unused();"))
    with pytest.raises(hil.InputError, match=r"fw\.c:4: lacking is not defined"):
        hil.run(idle, controller="fw.toml")


def test_an_ieee_cigre_library_that_needs_another_beside_it(same_everywhere):
    (vendor := Path("le modèle")).mkdir()
    helper, model = vendor / f"helper{LIBRARY}", vendor / f"model{LIBRARY}"
    Path("helper.c").write_text("int licence(void) { return 1; }")
    Path("needs.c").write_text("int licence(void);\nint is_licensed(void) { return licence(); }")
    beside = [] if ON_WINDOWS else ["-Wl,-rpath,$ORIGIN", "-Wl,-soname,helper.so"]
    must(*compiler(cpp=False), "helper.c", "-o", helper, *beside)
    sources = ["three_interfaces/cigre.c", "needs.c", f"-I{SOURCES / 'adapters'}"]
    must(*compiler(cpp=False), *sources, helper, "-o", model, "-lm", *beside[:1])
    file = with_code("three_interfaces/cigre.toml", f'library = "{model.as_posix()}"')
    same_everywhere(passes(file))
    helper.unlink()
    with pytest.raises(hil.InputError, match="cannot be loaded"):
        hil.run("set_points.toml", controller=file)


def test_an_fmu_with_only_a_binary(same_everywhere):
    unit, headers = Path("three_interfaces/fmu"), Path(fmpy.__file__).with_name("c-code")
    must(*compiler(cpp=False), unit / "sources/droop.c", f"-I{headers}", "-o", f"x{LIBRARY}", "-lm")
    description = (unit / "modelDescription.xml").read_text("utf-8")
    with zipfile.ZipFile("droop.fmu", "w") as packed:
        packed.writestr("modelDescription.xml", re.sub("<SourceFiles>.*", "", description))
        packed.write(f"x{LIBRARY}", f"binaries/{'win' if ON_WINDOWS else 'linux'}64/droop{LIBRARY}")
    same_everywhere(passes(with_code("three_interfaces/fmu.toml", 'fmu = "droop.fmu"')))


def test_a_suite_on_two_workers_leaves_no_temporary_file(folder, monkeypatch, same_everywhere):
    (suite := Path("suite")).mkdir()
    for name in ("set_points", "sag", "steps"):
        shutil.copy(f"{name}.toml", suite)
    (scratch := folder / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.setenv("TMPDIR", str(scratch))
    monkeypatch.setattr("hil.studies.suites.validation.usable_cores", lambda: 2)
    tests = hil.validate(suite, controller="droop.c").summary()["tests"]
    assert len(tests) == 3 and "pass" in {x["verdict"] for x in tests}
    same_everywhere({x["name"]: x["verdict"] for x in tests})
    assert list(scratch.iterdir()) == []


@pytest.mark.parametrize(
    ("misdeed", "said"),
    [
        ("*(volatile int *)0 = 1", r"crashed \((Access violation|Segmentation fault)\)"),
        ("assert(0)", r"crashed \(Aborted\)"),
        ("for (volatile int n = 0;;) n = !n", "hung"),
    ],
    ids=["crash", "assert", "hang"],
)
def test_a_misdeed_fails_the_run_at_its_time(misdeed, said):
    result = hil.run("set_points.toml", controller=droop_that(misdeed), hang_s=5)
    assert not result.passed and re.search(said, result.reasons[0])
    assert result.findings[0].time_s == pytest.approx(1.0, abs=0.001)


def test_a_mistake_in_a_source_is_shown_with_its_line():
    Path("wrong.c").write_text("int hil_step(void)\n{ return unknown; }\n")
    with pytest.raises(hil.InputError, match=r"(?s)does not compile.*wrong\.c:2:"):
        hil.run("set_points.toml", controller="wrong.c")


def test_a_header_that_has_changed_is_built_again():
    assert hil.run("set_points.toml", controller="three_interfaces/own.c").passed
    Path("three_interfaces/law.h").write_text("#error changed")
    with pytest.raises(hil.InputError, match="changed"):
        hil.run("set_points.toml", controller="three_interfaces/own.c")


def test_a_live_run_in_a_worker_takes_a_change():
    scenario = hil.load_scenario("set_points.toml").changed(duration_s=600, events=[], checks=[])
    with hil.Live(scenario, controller="droop.c") as live:
        at_s = live.set(p_ref=0.7)
        until(lambda: live.latest()["time_s"] > at_s + 0.6)
        assert live.latest()["p"] == pytest.approx(0.7, abs=0.02)
