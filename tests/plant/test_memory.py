"""Long sequences of topologies, and stopped bridges beside running ones."""

import subprocess
import sys

import numpy as np
import pytest

import hil
from hil.studies.runs.session import Session
from plant import topologies
from tests.support.scenarios import never_block, steady

LINE, LOAD = {"l": 0.1, "r": 0.02}, {"p": 0.8, "q": 0.3}
MANY_LOADS = """
import sys, hil
others = [{"name": f"u{n}", "state": "running" if n else "stopped"} for n in range(11)]
events = [{"time_s": n / 200, "load": {"p": 0.1 + n / 400, "q": 0.05}} for n in range(200)]
tables = {"duration_s": 1, "record_rate_hz": 100, "line": {"scr": 20, "x_over_r": 6}}
scenario = hil.Scenario.model_validate(tables | {"inverters": others, "events": events})
assert hil.run(scenario, out=sys.argv[1]).passed
print(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
"""
NO_MEMORY = """
import mmap, sys, numpy, hil.cli
hil.cli.app = lambda **_: eval(sys.argv[1])
hil.cli.main()
"""


def python(*words):
    return subprocess.run(
        [sys.executable, "-c", *words], capture_output=True, text=True, check=False
    )


def worst_difference(one, other):
    return max(np.abs(one[name] - other[name]).max() for name in ("ig_a", "e_b", "b.e_a", "b.i_c"))


@pytest.mark.slow
def test_twelve_inverters_go_through_200_loads_in_300_mb(fresh_interpreter, tmp_path):
    assert int(python(MANY_LOADS, tmp_path / "out").stdout) < 300_000


@pytest.mark.slow  # a sanitizer ends the process at such a request
@pytest.mark.parametrize("asking", ["numpy.empty(1 << 56)", "mmap.mmap(-1, 1 << 60)"])
def test_a_lack_of_memory_is_told_without_a_traceback(asking, fresh_interpreter):
    ended = python(NO_MEMORY, asking)
    assert ended.returncode == 2 and ended.stderr.startswith("Error: The computer has too little")


@pytest.mark.parametrize("plant", ["full", "switched"])
def test_ladders_that_are_dropped_and_built_again_give_the_same_trace(plant, monkeypatch):
    events = [
        {"time_s": 0.005, "fault": {"phases": "abcg", "r": 0.2, "clear_s": 0.01}},
        {"time_s": 0.05, "load": {"p": 0.3}},
    ]
    scenario = steady(duration_s=0.06, line=LINE, load=LOAD, inverters=[{"name": "b"}])
    scenario = scenario.changed(events=events, record_rate_hz=7000)
    kept = hil.run(scenario, plant=plant).trace
    monkeypatch.setattr(topologies, "SPARE_BYTES", 0)
    assert worst_difference(hil.run(scenario, plant=plant).trace, kept) == 0


def test_a_run_keeps_only_the_circuits_that_it_may_still_need():
    events = [{"time_s": n / 1000, "load": {"p": 0.1 + n / 400}} for n in range(1, 50)]
    session = Session(steady(duration_s=0.06, line=LINE, events=events), "full", "firmware")
    session.execute()
    assert len(session.system.topologies._built) == 2


@pytest.mark.parametrize("plant", ["full", "switched"])
@pytest.mark.parametrize("dc_voltage_v", [400, 250])  # at the lower one, the diodes conduct
def test_the_circuit_without_blocked_bridges_is_their_walk(dc_voltage_v, plant):
    others = [{"name": "b", "state": "stopped"}, {"name": "c"}]
    events = [
        {"time_s": 0.02, "inverter": "c", "command": "stop"},
        {"time_s": 0.04, "load": {"p": 3, "q": 0.1}},
        {"time_s": 0.06, "inverter": "b", "dc_voltage_v": dc_voltage_v},
    ]
    scenario = steady(duration_s=0.1, line=LINE, load=LOAD, inverters=others, events=events)
    quick, walking = (Session(scenario, plant, "firmware") for _ in range(2))
    never_block(walking)
    trace = quick.execute().trace
    assert 0 < worst_difference(walking.execute().trace, trace) < 1e-3
    assert (np.abs(trace.between(0.08, 0.1)["b.i_a"]).max() > 0.1) == (dc_voltage_v < 300)
    assert quick.system.kernel.circuit.blocked == (0b110 if dc_voltage_v > 300 else 0b100)


def test_a_topology_that_cannot_be_built_ends_the_run_with_its_error(monkeypatch):
    session = Session(steady(events=[{"time_s": 0.01, "breaker": "open"}]), "full", "firmware")

    def no_room(*_):
        raise MemoryError

    monkeypatch.setattr(topologies, "Circuit", no_room)
    with pytest.raises(MemoryError):
        session.execute()
