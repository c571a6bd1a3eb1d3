"""What hil inspect finds in a firmware, and the first controller file that it writes."""

import json
import tomllib

import pytest

from hil.simulation.controllers.program import load_program
from hil.studies.inspection import write_controller_file
from tests.simulation.chips.support import EXAMPLE, firmware
from tests.simulation.controllers.support import brief, here, written
from tests.support.tools import cli

SIMULINK = """typedef long int32_T;
struct { double Vc_abc[3], Pref, Spare; } Gfm_U; struct { double duty[3]; int32_T n; } Gfm_Y;
void Gfm_initialize(void) { for (int n = 0; n < 3; n++) Gfm_Y.duty[n] = 0.25; }
void Gfm_step0(void)                   /* Sample time: [5.0E-5s, 0.0s] */
{ Gfm_Y.duty[1] = Gfm_U.Pref / 1500; }
void Gfm_step1(void)                   /* Sample time: [0.001s, 0.0s] */
{ Gfm_Y.n++; }
"""
PLECS = """const float Gfm_sampleTime = 6.25e-5f; float Gfm_U[2], Gfm_Y[3];
void Gfm_initialize(double time) { Gfm_Y[0] = time;
    } void Gfm_step(void) {} void Gfm_terminate(void) {}
"""


def first_file(source):
    loose = write_controller_file(load_program(source), source.with_suffix(".toml"), False)
    return tomllib.loads(source.with_suffix(".toml").read_text()), loose


def test_it_lists_the_functions_and_variables(tmp_path):
    done = cli("inspect", EXAMPLE / "firmware.c", "--json", "--out", tmp_path / "first.toml")
    summary = json.loads(done.stdout)
    assert {"name": "trip", "takes": "trip", "file": "firmware.c"} in summary["functions"]
    assert {"name": "waited_ms", "type": "int"} in summary["variables"]
    calls = tomllib.loads((tmp_path / "first.toml").read_text())["calls"]
    assert calls == {"init": "firmware_init", "step": "adc_isr"}


def test_the_first_file_for_simulinks_code_runs(tmp_path):
    first, loose = first_file(written(tmp_path, {"Gfm.c": SIMULINK}))
    assert first["calls"] == {
        "init": "Gfm_initialize",
        "step": "Gfm_step0",
        "tasks": {"Gfm_step1": 1000},
    }
    assert first["sample_rate_hz"] == 20000 and loose == ["Gfm_U.Spare"]
    assert first["inputs"]["Gfm_U.Vc_abc[2]"] == "e_c V"
    trace = here(brief(duration_s=0.001, run_in_s=0.5, open_end=True), tmp_path / "Gfm.toml").trace
    assert [trace[x][-1] for x in ("duty_a", "duty_b")] == pytest.approx([0.25, 0.5])


def test_plecs_gives_its_rate_and_its_ports(tmp_path):
    first, loose = first_file(written(tmp_path, {"Gfm.c": PLECS}))
    assert first["calls"] == {"init": "Gfm_initialize", "step": "Gfm_step"}
    assert first["sample_rate_hz"] == 16000 and loose == ["Gfm_U[0]", "Gfm_U[1]"]


def test_a_mistyped_name_still_gets_the_list(tmp_path):
    done = cli("inspect", firmware(tmp_path, "int counter; void step(void) {}", "signals = ['x']"))
    assert done.returncode == 2 and "counter" in done.stdout and "no variable x" in done.stderr
