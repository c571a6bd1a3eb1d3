import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import hil
from hil.simulation.controllers.program import load_program
from hil.simulation.systems.choice import build_system
from hil.studies.inspection import write_controller_file
from tests.simulation.controllers.support import THREE, brief, edited, here, written

fmpy = pytest.importorskip("fmpy")

DESCRIPTION = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="3.0" modelName="Probe" instantiationToken="x">
<CoSimulation modelIdentifier="probe" fixedInternalStepSize="5e-5"/>
<ModelVariables>
<Float64 name="time" valueReference="9" causality="independent"/>
<Float64 name="v" valueReference="0" causality="input" start="0 0 0">
  <Dimension start="3"/></Float64>
<Boolean name="run" valueReference="1" causality="input" start="false"/>
<Float32 name="duty" valueReference="2" causality="output"><Dimension start="3"/></Float32>
<Boolean name="on" valueReference="3" causality="output"/>
<Float64 name="pll.sum" valueReference="4" causality="output"/>
<Float64 name="pi.k" valueReference="5" causality="parameter" variability="fixed" start="1 2">
  <Dimension start="2"/></Float64>
</ModelVariables><ModelStructure/></fmiModelDescription>"""
BUILD = """<?xml version="1.0" encoding="UTF-8"?>
<fmiBuildDescription fmiVersion="3.0"><BuildConfiguration modelIdentifier="probe">
<SourceFileSet><SourceFile name="probe.c"/><SourceFile name="rest.c"/></SourceFileSet>
</BuildConfiguration></fmiBuildDescription>"""
# The standard's own header declares these functions, so their signatures are checked.
SOURCE = """
#define FMI3_FUNCTION_PREFIX probe_
#include <string.h>
#include "fmi3Functions.h"
#define VALUES(type) fmi3Instance m, const fmi3ValueReference at[], size_t n, type x[], size_t count
static double v[3], k[2] = {1, 2}, sum; static bool run, ready; static fmi3LogMessageCallback say;
fmi3Instance fmi3InstantiateCoSimulation(fmi3String a, fmi3String b, fmi3String c, bool d, bool e,
    bool f, bool g, const fmi3ValueReference h[], size_t i, fmi3InstanceEnvironment j,
    fmi3LogMessageCallback log, fmi3IntermediateUpdateCallback l) { say = log; return v; }
fmi3Status fmi3ExitInitializationMode(fmi3Instance m) { ready = true; return fmi3OK; }
fmi3Status fmi3SetFloat64(VALUES(const fmi3Float64))
{
    memcpy(*at ? k : v, x, count * sizeof *x);
    return n == 1 && count == (*at ? 2 : 3) ? fmi3OK : fmi3Error;
}
fmi3Status fmi3SetBoolean(VALUES(const fmi3Boolean)) { run = *x; return fmi3OK; }
fmi3Status fmi3GetBoolean(VALUES(fmi3Boolean)) { *x = run; return fmi3OK; }
fmi3Status fmi3GetFloat64(VALUES(fmi3Float64)) { *x = sum; return fmi3OK; }
fmi3Status fmi3GetFloat32(VALUES(fmi3Float32))
{
    for (size_t leg = 0; leg < count; leg++) x[leg] = 0.5 + v[leg] / 400;
    return fmi3OK;
}
fmi3Status fmi3DoStep(fmi3Instance m, double t, double h, bool keep, bool *event, bool *end,
    bool *early, double *reached)
{
    sum = k[0] * t + k[1] * h;
    if (ready && t < 0.02 - 1e-9) return fmi3OK;
    say(0, fmi3Error, "logStatusError", "Out of time");
    return fmi3Error;
}
"""
WIRED = """
fmu = "probe.zip"
inputs = { v = ["e_a V", "e_b V", "e_c V"], run = "run" }
outputs = { duty = ["duty_a", "duty_b", "duty_c"], on = "gates" }
"""


def probe(folder, build=BUILD, source=SOURCE, wired=WIRED):
    header = (Path(fmpy.__file__).parent / "c-code/fmi3Functions.h").read_text()
    names = set(re.findall(r"^#define (fmi3[A-Z]\w+) +fmi3FullName", header, re.MULTILINE))
    rest = "".join(f"int {x}(void) {{ return 0; }}\n" for x in names if f" {x}(" not in source)
    files = {"buildDescription.xml": build, "probe.c": source, "rest.c": rest, "no.c": "#error"}
    written(folder / "unit", {"modelDescription.xml": DESCRIPTION})
    written(folder / "unit/sources", files)
    shutil.make_archive(folder / "probe", "zip", folder / "unit")
    return written(folder, {"c.toml": wired})


def test_an_fmi_3_archive_with_arrays_and_types_runs_until_it_fails(tmp_path):
    scenario = brief(
        initial={"state": "stopped"},
        events=[{"time_s": 0.01, "command": "start"}],
        parameters={"pi": {"k[1]": 7}},
    )
    result = here(scenario, probe(tmp_path))
    trace, steps = result.trace, np.arange(400)
    assert trace["controller.pll_sum"] == approx((steps + 7) * 5e-5)
    assert list(trace["gates"]) == list(steps >= 200)
    assert trace["duty_b"] == approx(0.5 + trace["e_b"] * 208 * (2 / 3) ** 0.5 / 400, abs=1e-6)
    assert 'at 0.02 s: the FMU gave the status "error": Out of time' in result.reasons[0]


def test_an_fmu_with_a_binary_needs_no_sources_and_agrees_with_fmpy(tmp_path):
    """FMPy's own simulation of the same unit, on the bench's samples, is the judge."""
    folder = edited(tmp_path, ("fmu.toml", '"fmu"', '"built.fmu"'))
    (folder / "built.fmu").write_bytes(load_program(THREE / "fmu.toml").code.content)
    trace = here(brief(run_in_s=0.5, initial={"p_ref": 30}), folder / "fmu.toml").trace
    assert trace["time_s"][0] == -0.5  # it cannot settle, so the trace begins with its first step
    names = ["e_a", "e_b", "e_c", "i_a", "i_b", "i_c", "p_ref", "q_ref"]
    given = np.rec.fromarrays(
        [np.arange(201) / 1e4, *(trace[x][:201] for x in names)], names=["time", *names]
    )
    theirs = fmpy.simulate_fmu(
        folder / "built.fmu", stop_time=0.02, output_interval=1e-4, input=given
    )
    assert theirs["omega"][1:201] == approx(trace["controller.omega"][:200], abs=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('<SourceFiles><File name="droop.c"/></SourceFiles>', "", "no sources, and no binary"),
        ("CoSimulation", "ModelExchange", "co-simulation"),
        ("<ModelVariables>", "<", "cannot be read"),
    ],
)
def test_an_fmu_that_cannot_run_is_refused(old, new, said, tmp_path):
    folder = edited(tmp_path)
    description = folder / "fmu/modelDescription.xml"
    description.write_text(description.read_text().replace(old, new))
    with pytest.raises(hil.InputError, match=said):
        here(brief(), folder / "fmu.toml")


def test_a_file_that_is_no_archive_is_refused(tmp_path):
    with pytest.raises(hil.InputError, match="is no FMU"):
        here(brief(), written(tmp_path, {"x.fmu": "text"}))


XML, DROOP = "fmu/modelDescription.xml", "fmu/sources/droop.c"
FIXED = ' canHandleVariableCommunicationStepSize="false"'
FREE = FIXED.replace("false", "true")


def rate_of(controller, stated_hz=None):
    scenario = brief(controller={"sample_rate_hz": stated_hz}) if stated_hz else brief()
    return build_system(scenario, "full", controller).scenario.controller.sample_rate_hz


@pytest.mark.parametrize(
    ("attribute", "step", "in_file", "stated", "expected"),
    [
        (FIXED, 5e-5, None, 10e3, 20e3),
        (FIXED, 5e-5, 10e3, None, "written for 20000 Hz"),
        (FIXED, 2e-3, None, None, "500 Hz"),
        (FIXED, 2e-3, 10e3, None, "written for 500 Hz"),
        ("", 2e-3, None, None, "If it can take another step"),
        ("", 5e-5, None, 16e3, 16e3),
        (FREE, 5e-5, None, None, 20e3),
        (FREE, 5e-5, None, 10e3, 10e3),
        (FREE, 2e-3, None, None, 10e3),
    ],
)
def test_a_fixed_step_is_kept_and_a_preferred_one_yields(
    attribute, step, in_file, stated, expected, tmp_path
):
    key = f"sample_rate_hz = {in_file}" if in_file else ""
    edits = (XML, FIXED, attribute), (XML, "0.0001", str(step)), ("fmu.toml", "format = 1", key)
    file = edited(tmp_path, *edits) / "fmu.toml"
    if isinstance(expected, str):
        with pytest.raises(hil.InputError, match=expected):
            rate_of(file, stated)
    else:
        assert rate_of(file, stated) == expected


def test_a_sample_may_hold_a_whole_number_of_internal_steps(tmp_path):
    assert rate_of(probe(tmp_path, wired=f"sample_rate_hz = 5e3{WIRED}")) == 5e3
    with pytest.raises(hil.InputError, match="a rate that divides"):
        rate_of(written(tmp_path, {"c.toml": f"sample_rate_hz = 8e3{WIRED}"}))


@pytest.mark.parametrize("identifier", ["droop", "other"])
def test_the_sources_for_model_exchange_are_not_built(identifier, tmp_path):
    first = f"""<ModelExchange modelIdentifier="{identifier}">
    <SourceFiles><File name="absent.c"/></SourceFiles></ModelExchange><CoSimulation"""
    assert here(brief(), edited(tmp_path, (XML, "<CoSimulation", first)) / "fmu.toml").passed


def test_the_build_for_this_platform_is_chosen(tmp_path):
    others = (
        '"probe" platform="x86_64-windows"',
        f'"me" platform="{fmpy.platform_tuple}"',
        '"probe"',
    )
    wrong = "".join(
        f'<BuildConfiguration modelIdentifier={x}><SourceFileSet><SourceFile name="no.c"/>'
        "</SourceFileSet></BuildConfiguration>"
        for x in others
    )
    right = f'<BuildConfiguration platform="{fmpy.platform_tuple}"'
    assert rate_of(probe(tmp_path, BUILD.replace("<BuildConfiguration", wrong + right))) == 20e3


def test_each_of_two_units_says_why_it_fails_though_only_with_logging_on(tmp_path):
    logger = "#include <stdio.h>\nstatic fmi2CallbackLogger say; static int on;\ntypedef struct {"
    failing = """if (time_s > 1.01 && self->gains.frequency_droop == 0.05) {
        if (on) say(0, "droop", fmi2OK, "logAll", "Stepping");
        if (on) say(0, "droop", fmi2Error, "logStatusError", "Too hot: %d K in %s", 400, "leg a");
        return fmi2Error;
    }
    law_step("""
    folder = edited(
        tmp_path,
        (DROOP, "typedef struct {", logger),
        (DROOP, "unit *self = calloc", "say = callbacks->logger, on = logs; unit *self = calloc"),
        (DROOP, "law_step(", failing),
    )
    for own, twins in ((0.05, 0.04), (0.04, 0.05)):
        twin = {"name": "twin", "parameters": {"frequency_droop": twins}}
        scenario = brief(parameters={"frequency_droop": own}, inverters=[twin])
        reason = here(scenario, folder / "fmu.toml").reasons[0]
        assert 'gave the status "error": Too hot: 400 K in leg a' in reason


@pytest.mark.parametrize(("status", "calls"), [("fmi3Fatal", ""), ("fmi3Error", "free")])
def test_no_call_follows_a_fatal_status(status, calls, tmp_path, capfd):
    source = SOURCE.replace("return fmi3Error;\n}", f"return {status};\n}}") + (
        '#include <unistd.h>\nvoid fmi3FreeInstance(fmi3Instance m) { write(1, "free", 4); }\n'
        'fmi3Status fmi3Terminate(fmi3Instance m) { write(1, "end", 3); return fmi3OK; }'
    )
    result = here(brief(initial={"state": "stopped"}), probe(tmp_path, source=source))
    assert "Out of time" in result.reasons[0] and capfd.readouterr().out == calls


def test_an_error_when_it_is_terminated_fails_the_run(tmp_path):
    folder = edited(tmp_path, (DROOP, "DONE(Terminate)", "REFUSED(Terminate)"))
    assert here(brief(), folder / "fmu.toml").reasons == [
        'When it was terminated, the FMU gave the status "error".'
    ]


@pytest.mark.parametrize("first", [0, 1])
def test_inspect_follows_where_an_array_begins_and_leaves_no_constant_unsaid(first, tmp_path):
    edits = [(XML, f'"e_{x}"', f'"v[{first + n}]"') for n, x in enumerate("abc")]
    folder = edited(tmp_path, *edits, (XML, '"q_ref"', '"mode"'))
    loose = write_controller_file(load_program(folder / "fmu.toml"), tmp_path / "c.toml", False)
    wires = tomllib.loads((tmp_path / "c.toml").read_text())["inputs"]
    assert [wires[f"v[{first + n}]"] for n in range(3)] == ["v_a", "v_b", "v_c"]
    assert loose == ["mode"] and "mode" not in wires
