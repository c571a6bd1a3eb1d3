"""The mutation study counts a catch only where the change has earned it."""

import pytest

from benchmarks.mutation import builds
from benchmarks.mutation.probes import behaviour_of, difference
from benchmarks.mutation.study import Study
from tests.support.tools import ROOT
from tests.support.wrapped import grid_code, run_wrapped

QUICK = ["*/stop", "*/set-points", "*/current-limit", "*/*-start", "*/sags-*", "*/reset"]


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    return lambda only: Study(tmp_path, only, tunings=["grid-code"], probe_count=4)


@pytest.mark.slow
def test_the_survivors_of_a_weak_suite_are_caught_by_a_better_one(study):
    first = list(study(["*/faults-while-stopped"]).run(count=8, seed=0))
    material = [x for x in first if x.effect]
    assert len(first) == 8 and len(material) >= 3
    assert any(not x.caught_by for x in material)
    assert not any(x.caught_by for x in first if not x.effect)
    again = list(study(QUICK).retry(seed=0))
    assert [(x.change, x.effect) for x in again] == [(x.change, x.effect) for x in first]
    assert [x.change for x in again if x.effect and not x.caught_by] == []


@pytest.mark.slow
def test_the_sound_firmware_is_asked_for_no_hardware_that_its_export_lacks(study):
    assert list(study(["microgrid/*", "*/stop"]).run(count=0, seed=0)) == []


def test_nothing_is_counted_if_the_sound_firmware_fails_a_test(study, monkeypatch):
    """The paper's droop asks for more current in this ramp than its limit allows."""
    monkeypatch.setitem(builds.TUNINGS, "grid-code", ({"controller": {"i_max": 1.2}}, "full"))
    with pytest.raises(SystemExit, match=r"(?s)Nothing is counted.*frequency-ramp"):
        next(study(["*/stop", "*/frequency-ramp"]).run(count=1, seed=0))


def test_a_mutant_that_never_starts_is_material_although_its_trace_is_longer():
    sound, idle = run_wrapped(grid_code()), run_wrapped(grid_code(), "in.command = 0")
    assert len(idle.trace) > len(sound.trace)
    assert difference(behaviour_of(sound), behaviour_of(sound)) is None
    assert difference(behaviour_of(sound), behaviour_of(idle)) == "the gates differ for 2 s"
