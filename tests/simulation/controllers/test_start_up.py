import numpy as np
from pytest import approx

import hil
from tests.simulation.controllers.support import THREE, brief, edited, here

GATES_ON = "out->gates = 1;"


def changed(folder, code):
    return edited(folder, ("own.c", GATES_ON, f"static int k; k++; {code}")) / "own.c"


def test_a_trip_in_the_start_up_has_its_true_time_and_its_trace(tmp_path):
    file = changed(tmp_path, "out->gates = k <= 123; out->fault = 5 * !out->gates;")
    expecting = brief(checks=[{"kind": "trip", "max": 0.05}])
    hil.run(expecting, controller=file, out=tmp_path / "run")
    result = hil.open_run(tmp_path / "run")
    trip = result.findings[0]
    assert (trip.kind, trip.inverter, trip.time_s, trip.value) == (
        "trip",
        "main",
        approx(-0.9877),
        5,
    )
    assert "tripped 0.0123 s after its start command" in result.reasons[0]
    assert [(x.time_s, x.state) for x in result.transitions] == [(approx(-0.9877), "tripped")]
    assert result.complete and result.checks[0].verdict == "fail"
    time_s, gates = result.trace["time_s"], result.trace["gates"]
    assert time_s == approx(np.arange(-10_000, 1000) / 1e4)
    assert time_s[gates.argmin()] == approx(-0.9877) and result.trace["i_mag"][:123].max() > 0.1
    hil.export(tmp_path / "run", tmp_path / "run.cfg")
    assert hil.read_recording(tmp_path / "run.cfg").summary()["samples"] == 11_000


def test_a_sound_start_up_is_no_part_of_the_trace():
    result = here(brief(), THREE / "own.c")
    assert result.passed and result.trace["time_s"] == approx(np.arange(1000) / 1e4)


def test_a_crash_in_the_start_up_keeps_the_trace_so_far(tmp_path):
    file = changed(tmp_path, f"{GATES_ON} if (k > 5000) *(volatile int *)0 = 1;")
    result = hil.run(brief(), controller=file)
    assert "crashed" in result.reasons[0] and "during the run-in" in result.reasons[0]
    assert result.trace["time_s"][0] == -1 and result.trace["time_s"][-1] < -0.5
