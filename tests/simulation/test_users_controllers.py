import runpy

import numpy as np
import pytest
from pytest import approx

import hil
from c_kernels import SOURCES
from tests.support.scenarios import same_bits, saved, steady
from tests.support.tools import ROOT, cli, must, need

DROOP = ROOT / "examples/droop.c"
WEAK = {"l": 0.1, "r": 0.03}


def test_the_droop_example_passes_what_it_has_the_means_for():
    only = ["*/island-1", "*/phase-jump", "*/frequency-ramp", "*/current-limit", "*/black-start"]
    found = hil.validate("all", controller=DROOP, only=only)
    assert [name for name, r in found.tests.items() if not r.passed] == ["firmware/current-limit"]
    droops = [
        c.value for c in found.tests["grid-forming/frequency-ramp"].checks if c.kind == "droop"
    ]
    assert droops == approx([0.04] * 8, rel=0.01)


def test_a_shared_library_gives_the_same_bits_as_its_source(tmp_path):
    flags = ["-O2", "-ffp-contract=off", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    must(need("cc"), *flags, f"-I{SOURCES / 'adapters'}", DROOP, "-o", tmp_path / "droop.so", "-lm")
    built, source = (
        hil.run(steady(line=WEAK), controller=x) for x in (tmp_path / "droop.so", DROOP)
    )
    assert built.passed and np.array_equal(built.trace["i_a"], source.trace["i_a"])
    assert any("does not report rho" in note for note in built.notes)


def test_a_python_class_works_from_a_file_and_in_place():
    file, scenario = (
        ROOT / "examples/droop.py",
        steady(line=WEAK, run_in_s=1, initial={"grid_frequency_hz": 59.94}),
    )
    result = hil.run(scenario, controller=runpy.run_path(file)["Controller"])
    assert result.passed and result.trace["p"] == approx(0.5 + 0.001 / 0.01, abs=0.002)
    assert result.trace["frequency_hz"] == approx(59.94, abs=0.01)
    assert same_bits(result.trace, hil.run(scenario, controller=file).trace)


def test_each_inverter_can_have_its_own_controller(tmp_path):
    (tmp_path / "mine.c").write_text(DROOP.read_text())
    (tmp_path / "s.toml").write_text(
        "duration_s = 1\n[line]\nl = 0.1\nr = 0.03\n"
        '[[inverters]]\nname = "b"\np_ref = 0.3\ncode = "mine.c"'
    )
    trace = hil.run(hil.load_scenario(tmp_path / "s.toml", "grid-code")).trace
    assert trace["b.p"] == approx(0.3, abs=0.005) and np.isnan(trace["b.rho"]).all()
    assert trace["rho"] == approx(1, abs=0.001)


def test_a_compile_error_is_shown_as_such(tmp_path):
    (tmp_path / "bad.c").write_text("void hil_step(void) { return oops }")
    done = cli("run", saved(steady(), tmp_path), "--controller", "bad.c", cwd=tmp_path)
    assert done.returncode == 2 and "does not compile" in done.stderr and "bad.c:1" in done.stderr
    (tmp_path / "bad.c").write_text("int unrelated;")
    with pytest.raises(hil.InputError, match="hil_init"):
        hil.run(steady(), controller=tmp_path / "bad.c")


MISDEEDS = {
    "*(volatile int *)0 = 1": "crashed (Segmentation fault)",
    "exit(0)": "called exit(0)",
    "for (volatile int n = 0;;) n = !n": "hung",
    "{ out->duty[0] = NAN; return; }": "not a valid number",
}


@pytest.mark.parametrize("misdeed", MISDEEDS)
@pytest.mark.slow
def test_a_controller_that_misbehaves_fails_its_test_and_the_suite_goes_on(misdeed, tmp_path):
    line = "    if (!running) return;"
    source = DROOP.read_text().replace(line, f"if (in->command == HIL_STOP) {misdeed};\n{line}")
    (tmp_path / "bad.c").write_text("#include <stdlib.h>\n" + source)
    found = hil.validate(
        "firmware", controller=tmp_path / "bad.c", only=["stop", "synchronise"], hang_s=5
    )
    stop = found.tests["stop"]
    assert MISDEEDS[misdeed] in stop.reasons[0] and stop.checks[-1].value is None
    assert found.tests["synchronise"].passed


def test_a_crash_leaves_a_folder_with_a_report(tmp_path):
    (tmp_path / "bad.py").write_text(
        "import os\nclass Controller:\n  def __init__(self, setup): pass\n"
        "  def step(self, given, output):\n    if given.p_ref > 0.6: os.abort()"
    )
    scenario = steady(
        initial={"state": "stopped"}, duration_s=3, events=[{"time_s": 2.9, "p_ref": 1}]
    )
    hil.run(scenario, controller=tmp_path / "bad.py", out=tmp_path / "out")
    kept = hil.open_run(tmp_path / "out")
    assert "crashed (Aborted)" in kept.reasons[0] and len(kept.trace) > 0
    assert "Aborted" in (tmp_path / "out/report.html").read_text()


def test_an_exception_in_a_python_controller_is_named():
    class Broken:
        def __init__(self, setup):
            pass

        def step(self, given, output):
            return 1 / 0

    assert "ZeroDivisionError" in hil.run(steady(), controller=Broken).reasons[0]
