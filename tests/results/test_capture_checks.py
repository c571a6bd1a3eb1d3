"""A capture as a check. Each capture is the run's own trace, with an error of known size."""

import numpy as np
import pytest
from pytest import approx

import hil
from tests.support.records import csv_file
from tests.support.scenarios import sag, saved, steady

SAG = sag(to=0.8, signals=["ig_pos_reactive"])  # from 0.1 s to 0.25 s


@pytest.fixture(scope="module")
def trace():
    return hil.run(SAG).trace


def between(time_s, from_s, to_s):
    return (time_s >= from_s) & (time_s < to_s)


@pytest.fixture
def judged(trace, tmp_path):
    def run(signal, error, scenario=SAG, part=(0, 1), **keys):
        rows = trace.between(*part)
        time_s = rows["time_s"]
        path = csv_file(tmp_path / "c.csv", f"t,{signal}", time_s, rows[signal] + error(time_s))
        capture = {"file": str(path), "check": True, "offset_s": 0.0} | keys
        return hil.run(scenario.changed(captures=[capture]))

    return run


def failures(result):
    return {x.name: x.value for x in result.checks if x.verdict == "fail"}


@pytest.mark.parametrize(
    ("size", "span", "expected"),
    [
        (0.039, (0, 1), {}),
        (0.045, (0, 1), {"p before, mean": 0.045, "p after, mean": 0.045}),
        (-0.06, (0.1, 0.25), {"p during, mean": 0.06}),
        (0.09, (0.15, 0.18), {}),
        (0.11, (0.15, 0.18), {"p during, largest": 0.11}),
        (0.09, (0.4, 0.43), {"p after, largest": 0.09}),
        (1, (0.1001, 0.1199), {}),
        (1, (0.2501, 0.3099), {}),
    ],
)
def test_the_limits_are_rtes(size, span, expected, judged):
    result = judged("p", lambda t: size * between(t, *span))
    assert failures(result) == approx(expected, abs=1e-3) and result.passed == (not expected)
    assert {x.source for x in result.checks if "rms" not in x.name} == {"RTE (from dycov)"}
    assert all(result.checks[x.check].verdict == "fail" for x in result.findings)


def test_a_slow_swing_fails_by_its_mean_absolute_error(judged):
    result = judged("q", lambda t: 0.078 * np.sign(t - 0.455) * (t > 0.3))
    assert list(failures(result)) == ["q after, mean absolute"]


def test_no_mean_hides_a_waveform_or_an_oscillation(judged):
    wrong = judged("ig_a", lambda t: 0.06 * np.sin(2 * np.pi * 60 * t) * (t > 0.25))
    assert failures(wrong) == approx({"ig_a after, mean": 0.06}, abs=0.002)
    assert {x.source for x in wrong.checks} == {"the bench"}
    ringing = judged("p", lambda t: 0.2 * np.sin(2 * np.pi * 600 * t) * (t > 0.25))
    assert failures(ringing) == approx({"p after, rms": 0.2 / np.sqrt(2)}, abs=0.002)


def test_noise_passes_at_an_unknown_offset_and_a_wrong_grid_fails(judged):
    def noise(time_s):
        return np.random.default_rng(0).normal(0, 0.04, len(time_s))

    plain = SAG.changed(signals=[])  # the channel's name asks for its signal
    assert judged("ig_pos_reactive", noise, plain, offset_s=None).passed
    weak = plain.changed(line={"l": 0.4})
    assert not judged("ig_pos_reactive", noise, weak, offset_s=None).passed
    unchecked = judged("ig_pos_reactive", noise, weak, check=False)
    assert unchecked.passed and not unchecked.checks and "check = true" in unchecked.notes[-1]


def test_a_set_point_step_has_nothing_left_out(tmp_path):
    step = steady(events=[{"time_s": 0.1, "p_ref": 0.7}])
    trace = hil.run(step).trace
    values = trace["p"] + 0.2 * between(trace["time_s"], 0.1, 0.119)
    path = csv_file(tmp_path / "c.csv", "t,p", trace["time_s"], values)
    result = hil.run(step.changed(captures=[{"file": str(path), "check": True, "offset_s": 0.0}]))
    assert list(failures(result)) == ["p after, largest"]


@pytest.mark.parametrize("keys", [{"part": (0, 0.09)}, {"offset_s": 5.0}])
def test_a_capture_of_no_event_cannot_pass(keys, judged):
    result = judged("p", lambda t: 0, **keys)
    assert not result.passed and "a capture of an event" in result.reasons[0]


def test_own_limits_hold_in_the_signals_unit_and_are_stored(judged, tmp_path):
    with pytest.raises(hil.InputError, match="Give your own"):
        judged("frequency_hz", lambda t: 0.3)
    result = judged("frequency_hz", lambda t: 0.3, check={"after": {"mean": 0.2}})
    (check,) = hil.run(saved(result.scenario, tmp_path)).checks
    assert (check.value, check.unit, check.source) == (approx(0.3), "Hz", None)


def test_a_sweep_judges_it_too(judged, tmp_path):
    scenario = judged("q", lambda t: 0).scenario
    summary = hil.sweep(
        scenario, grid={"line.l": [0.0174, 0.4]}, jobs=1, out=tmp_path / "s"
    ).summary()
    assert (summary["passed"], summary["cases"]) == (1, 2)
