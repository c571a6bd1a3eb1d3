"""The example that works its switches, with flaws put in, and scenarios for it."""

import tempfile
from functools import cache
from pathlib import Path

import hil
from hil.studies.runs.session import Session
from tests.support.tools import ROOT, must, need

EXAMPLE = ROOT / "examples/switchgear.c"
ISLAND, SYNCHRONISE = ({"command": x} for x in ("island", "synchronise"))
_SCRATCH = tempfile.TemporaryDirectory()


def at(time_s, keys=(), **more):
    return {"time_s": time_s, **dict(keys), **more}


def islanding(**changes):
    """By its droop of 1%, the island runs 0.24 Hz slow."""
    scenario = hil.load_scenario(ROOT / "examples/islanding.toml")
    events = [at(0.05, ISLAND), at(0.2, SYNCHRONISE)]
    return scenario.changed(duration_s=0.8, run_in_s=1, events=events, checks=[]).changed(**changes)


@cache
def flawed(after=""):
    """Return the example as a library. Some C follows its step, with the scenario's time `t`."""
    source = EXAMPLE.read_text().rstrip().removesuffix("}")
    source += f"static long k; const double t = k++ * 1e-4 - 1; (void)t; {after};}}\n"
    path = Path(tempfile.mkdtemp(dir=_SCRATCH.name)) / "flawed.c"
    path.write_text(source)
    flags = ["-O1", "-fPIC", "-shared", f"-I{ROOT}/c_kernels/adapters"]
    must(need("cc"), *flags, path, "-o", path.with_suffix(".so"), "-lm")
    return path.with_suffix(".so")


def run(scenario, after="", plant="full"):
    """These few lines cannot crash, so the run stays in this process, which is quicker."""
    return Session(scenario, plant, flawed(after)).execute()


def kinds(result):
    return [finding.kind for finding in result.findings]


def operations(result, signal="source.closed"):
    return [x for x in result.switchings if x.signal == signal]
