"""The exported firmware as a user's controller, with a few lines of C before and after its step."""

import itertools
import tempfile
from functools import cache
from pathlib import Path

import hil
from hil.scenarios.tuning import tuned
from hil.studies.runs.session import Session
from tests.support.scenarios import FEWER_OPTIONS
from tests.support.tools import must, need
from tests.support.tunings import GEARED

FLAGS = ["-O2", "-fPIC", "-ffp-contract=off", "-fno-math-errno"]
WRAPPER = """
#include <math.h>
#include "hil_controller.h"
#include "firmware/dvoc.h"
#define TURN 6.283185307179586
extern dvoc_settings settings;
extern dvoc_state state;
void sound_step(const hil_input *, hil_output *);
void hil_step(const hil_input *given, hil_output *out)
{
    static long k;
    const double t = k++ * 1e-4 - RUN_IN_S;
    hil_input in = *given;
    BEFORE;
    sound_step(&in, out);
    AFTER;
}
"""
GEAR = {"none": {}, "site": GEARED, "no island": {"controller": {"island_detection": True}}}
_numbers = itertools.count()


def grid_code(**keys):
    """It has none of the options that would mend what these tests do to it on purpose."""
    base = {"duration_s": 2, "line": {"scr": 20, "x_over_r": 6}, "initial": {"p_ref": 0.5}}
    scenario = tuned(hil.Scenario(**base, run_in_s=1, record_rate_hz=1000), "grid-code")
    return scenario.changed(**FEWER_OPTIONS).changed(**keys)


@cache
def _export(every_option, gear):
    scratch = tempfile.TemporaryDirectory()
    folder = Path(scratch.name)
    whole = tuned(hil.Scenario(duration_s=1), "grid-code").changed(**GEAR[gear])
    hil.export_firmware(whole if every_option else grid_code(), folder)
    source = (folder / "on_the_bench.c").read_text().replace("\nstatic dvoc_", "\ndvoc_")
    (folder / "sound.c").write_text(source.replace("void hil_step(", "void sound_step("))
    must(need("cc"), *FLAGS, "-DDVOC_AS_EXPORTED", "-c", "sound.c", cwd=folder)
    return scratch, folder


@cache
def wrapped(before="", after="", run_in_s=1, every_option=False, gear="none"):
    """Return a library. The C sees `t` in seconds, `in`, `out`, `settings` and `state`."""
    folder, name = _export(every_option, gear)[1], f"wrapped{next(_numbers)}"
    source = WRAPPER.replace("BEFORE", before).replace("AFTER", after)
    (folder / f"{name}.c").write_text(source.replace("RUN_IN_S", str(run_in_s)))
    must("cc", *FLAGS, "-shared", f"{name}.c", "sound.o", "-o", f"{name}.so", "-lm", cwd=folder)
    return folder / f"{name}.so"


def run_wrapped(scenario, before="", after="", plant="full"):
    """These few lines cannot crash, so the run stays in this process, which is quicker."""
    return Session(scenario, plant, wrapped(before, after, scenario.run_in_s)).execute()
