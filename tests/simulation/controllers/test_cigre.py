import tomllib

import numpy as np
import pytest
from pytest import approx

import hil
from c_kernels._native import ffi
from tests.simulation.controllers.support import THREE, brief, edited, here, written
from tests.support.tools import cli

# It declares the interface by itself, as a vendor's model does, and is written for Windows.
MODEL = r"""
#include <Windows.h>
#include <stdio.h>
#include "Sub\Types.H"
typedef struct { char run; double vab, ia; short bias[2]; } In;
typedef struct { float m[3]; unsigned char on; double sum, t, kv, ka; int trip; } Out;
typedef struct { signed char small; double gain; const char *word; float f; } Par;
static const Signal ins[] = {{"Enable", "", "", 1, 1}, {"Vtab", "", "kV", 9, 1},
    {"IaL1", "", "kA", 9, 1}, {"Bias", "", "", 4, 2}};
static const Signal outs[] = {{"m", "", "", 8, 3}, {"On", "", "", 3, 1}, {"Sum", "", "", 9, 1},
    {"T", "", "s", 9, 1}, {"kV", "", "", 9, 1}, {"kA", "", "", 9, 1}, {"Trip", "", "", 6, 1}};
static const Parameter pars[] = {{"Small", "", "", "", 2, 0, {.c = -3}, {.c = -9}, {.c = 9}},
    {"Gain", "", "Gain, \xb1", "", 9, 0, {.d = 2}, {.d = 0}, {.d = 100}},
    {"Word", "", "", "", 10, 0, {.s = "abc"}},
    {"F", "", "", "", 8, 0, {.f = .5f}, {.f = .1f}, {.f = 1}}};
static const Info info = {{1, 1, 0, 0}, {"Probe", "2"}, 1e-5, 1, 4, ins, 7, outs, 4, pars, 1, 0, 0};
static char text[99];
BOOL APIENTRY DllMain(HMODULE module, DWORD why, LPVOID unused) { return TRUE; }
__declspec(dllexport) const Info *__cdecl Model_GetInfo() { return &info; }
__declspec(dllexport) int __cdecl Model_FirstCall(Instance *m) { m->ints[0] = 100; return 0; }
__declspec(dllexport) int __cdecl Model_CheckParameters(Instance *m)
{
    Par *p = m->parameters;
    p->gain = min(p->gain, 10);
    sprintf_s(text, sizeof text, "Small is %d", p->small);
    m->error = text;
    return p->small == 9 ? 2 : 0;
}
__declspec(dllexport) int __cdecl Model_Initialize(Instance *m) { m->ints[0] *= 10; return 0; }
__declspec(dllexport) int __cdecl Model_Outputs(Instance *m)
{
    const In *in = m->inputs; Out *out = m->outputs; const Par *p = m->parameters;
    out->sum = m->ints[0] + p->small * p->gain + strlen(p->word) + p->f + in->bias[1];
    out->t = m->time, out->kv = in->vab, out->ka = in->ia, out->on = in->run;
    m->error = "It is too late";
    return m->time > 1.004999 && p->small == 8 ? 2 : 0;
}
"""
TYPES = """
typedef struct { const char *name, *about, *unit; int type, width; } Signal;
typedef union { signed char c; float f; double d; const char *s; } Value;
typedef struct { const char *name, *group, *about, *unit; int type, fixed;
    Value x, lo, hi; } Parameter;
typedef struct { unsigned char version[4]; const char *texts[10]; double step; unsigned char mode;
    int ni; const Signal *i; int no; const Signal *o; int np; const Parameter *p; int n[3]; } Info;
typedef struct { void *inputs, *outputs, *parameters; double time; unsigned char mode;
    const char *error, *message; int *ints; float *floats; double *doubles; } Instance;
"""
WIRED = """
sources = ["model.c"]
delay_samples = 0
[inputs]
enable = "run"
Vtab = "v_ab kV"
IaL1 = "-ig_a kA"
Bias = [0, -20]
[outputs]
m = ["m_a", "m_b", "m_c"]
On = "gates"
Trip = "fault"
"""
STOPPED = brief(duration_s=0.01, initial={"state": "stopped"}, signals=["v_a"])


@pytest.fixture(scope="module")
def probe(tmp_path_factory):
    files = {"c.toml": WIRED, "model.c": MODEL, "sub/types.h": TYPES}
    return written(tmp_path_factory.mktemp("probe"), files)


def test_the_structs_have_the_published_sizes():
    sizes = {"port": 32, "parameter": 64, "info": 160, "instance": 80}
    assert {name: ffi.sizeof(f"cigre_{name}") for name in sizes} == sizes


def test_a_model_for_windows_gets_its_types_units_states_and_time(probe):
    start = [{"time_s": 0.009, "command": "start"}]
    result = here(STOPPED.changed(parameters={"gain": 50, "F": 0.1}, events=start), probe)
    trace, steps = result.trace, np.arange(1000)
    assert trace["controller.T"] == approx(steps * 1e-5)
    assert trace["controller.Sum"] == approx(1000 - 3 * 10 + 3 + 0.1 - 20)
    assert "The model changed its parameter Gain from 50 to 10." in result.notes
    volts, amperes = 208 * (2 / 3) ** 0.5, 1500 / 208 * (2 / 3) ** 0.5
    assert trace["controller.kV"] == approx((trace["v_a"] - trace["v_b"]) * volts / 1e3, abs=1e-7)
    assert trace["controller.kA"] == approx(-trace["ig_a"] * amperes / 1e3, abs=1e-8)
    assert list(trace["gates"]) == list(steps >= 900)
    # With no delay, the legs short the filter within that very sample.
    assert trace["i_mag"][900] < 1e-9 and trace["i_mag"][901] == approx(0.00377 / 0.0196, rel=0.03)


def test_the_models_errors_are_told(probe):
    with pytest.raises(hil.InputError, match="Model_CheckParameters reports an error: Small is 9"):
        here(STOPPED.changed(parameters={"Small": 9}), probe)
    result = here(STOPPED.changed(parameters={"Small": 8}, duration_s=2, record_rate_hz=1), probe)
    assert "at 1.005 s: the model reported an error: It is too late" in result.reasons[0]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('"v_ab kV"', '"v_ab kA"', "is in kA, but v_ab is in V or pu"),
        ('"v_ab kV"', '"v_ab"', "has no unit"),
        ('"v_ab kV"', '"vab kV"', "Did you mean v_ab"),
        ('Vtab = "v_ab kV"', "", "has nothing for Vtab"),
        ("Vtab =", "Vtba =", "Did you mean Vtab"),
        ("[0, -20]", "0", "It is an array"),
        ("[0, -20]", "[0, 0.5]", "whole number"),
        ('"m_c"', '"duty_c"', "all three legs in one form"),
        ('"fault"', '"gates"', "gates twice"),
        ('"fault"', '"fault"\n[parameters]\nGain = 101', "allows from 0 to 100"),
        ('"fault"', '"fault"\n[parameters]\nGain = "high"', "must be a number"),
        ("delay_samples = 0", "sample_rate_hz = 1e4", "written for 100000 Hz"),
    ],
)
def test_wrong_wiring_is_refused(old, new, said, probe):
    with pytest.raises(hil.InputError, match=said):
        here(STOPPED, written(probe.parent, {"wrong.toml": WIRED.replace(old, new)}))


def test_a_library_for_iec_61400_27_is_told_apart(tmp_path):
    source = "void *Model_GetInfo(void) { return 0; } void *Model_Instance(void) { return 0; }"
    with pytest.raises(hil.InputError, match="IEC 61400-27"):
        here(STOPPED, written(tmp_path, {"iec.c": source}))


def test_tests_that_need_a_start_or_gates_do_not_apply_and_the_others_run(tmp_path):
    needing = ["firmware/stop", "firmware/synchronise", "firmware/over-current", "*/continuous*"]
    only = [*needing, "*/phase-jump"]
    found = hil.validate("all", controller=THREE / "cigre.toml", only=only)
    verdicts = {name: result.verdict for name, result in found.tests.items()}
    assert verdicts.pop("grid-forming/phase-jump") == "pass"
    assert list(verdicts.values()) == ["not applicable"] * 3 + ["fail"]  # the standard needs that
    assert found.tests["ride-through/continuous-operation"].findings[0].kind == "not_run"
    assert "no input for a start" in found.tests["firmware/stop"].notes[0]

    running = brief(checks=[{"signal": "gates", "min": 1}])
    with pytest.raises(hil.InputError, match="never_trips"):
        here(running, THREE / "cigre.toml")
    declared = edited(tmp_path, ("cigre.toml", "\n\n", "\nnever_trips = true\n")) / "cigre.toml"
    assert here(running, declared).passed
    with pytest.raises(hil.InputError, match="checks gates"):
        here(brief(checks=[{"signal": "gates", "max": 0}]), declared)


def test_inspect_writes_a_file_that_runs(tmp_path):
    done = cli("inspect", THREE / "cigre.c", "--out", "new/first.toml", cwd=tmp_path)
    assert "IEEE/CIGRE" in done.stdout and "Damping resistance" in done.stdout
    first = tmp_path / "new/first.toml"
    wires = tomllib.loads(first.read_text())["inputs"]
    assert (wires["V[0]"], wires["I1[2]"]) == ("e_a kV", "i_c kA")  # V is "Capacitor voltages"
    assert here(brief(), first).trace["p"] == approx(0.5, abs=0.01)
    with pytest.raises(hil.InputError, match="hil inspect"):
        here(brief(), THREE / "cigre.c")


def variant(folder, *edits):
    model = MODEL
    for old, new in edits:
        assert old in model
        model = model.replace(old, new)
    return written(folder, {"c.toml": WIRED, "model.c": model, "sub/types.h": TYPES})


def test_the_first_call_has_the_first_inputs_and_a_text_keeps_its_spaces(tmp_path):
    first = ("m->ints[0] = 100", "m->ints[0] = 1e4 * ((In *)m->inputs)->vab")
    trace = here(STOPPED, variant(tmp_path, first, ('"abc"', r'" a  b\t\xb1"'))).trace
    seen = int(1e4 * trace["controller.kV"][0])
    assert seen > 1000 and trace["controller.Sum"] == approx(10 * seen - 3 * 2 + 7 + 0.5 - 20)


def test_an_error_from_terminate_fails_the_run(tmp_path):
    ending = 'int Model_Terminate(Instance *m) { m->error = "A log was lost"; return 2; }\nBOOL API'
    result = here(STOPPED, variant(tmp_path, ("BOOL API", ending)))
    assert result.failed and result.reasons == [
        "Model_Terminate reported an error: A log was lost."
    ]


def test_min_and_max_come_with_microsofts_stdlib(tmp_path):
    edits = [("<Windows.h>", "<stdlib.h>\n#include <string.h>"), ("BOOL APIENTRY", "// ")]
    model = variant(tmp_path, *edits, ("min(p->gain, 10)", "__max(__min(p->gain, 9), min(1, 2))"))
    notes = here(STOPPED.changed(parameters={"gain": 50}), model).notes
    assert "The model changed its parameter Gain from 50 to 9." in notes
