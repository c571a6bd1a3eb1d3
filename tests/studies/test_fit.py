"""`hil fit`. Each capture is a run with hidden values, and with noise."""

import json
from itertools import islice

import numpy as np
import pytest
from pytest import approx

import hil
from benchmarks import fit as benchmark
from hil.scenarios.keys import with_values
from hil.studies.fit import runs, search
from tests.support.records import csv_file
from tests.support.scenarios import saved
from tests.support.tools import ROOT, cli

SAG = benchmark.SAG
FOUR = {
    "line.scr": 2.6,
    "line.x_over_r": 3.3,
    "controller.kappa_1": 0.006,
    "controller.kappa_2": 0.11,
}
TWO = {"line.scr": 2.6, "controller.kappa_1": 0.006}


@pytest.fixture
def capture(tmp_path):
    def write(truth, signals=("p", "q"), base=SAG, rate_hz=2e3, part=(0.02, 1), **options):
        noise, offset_s = options.pop("noise", 0.003), options.pop("offset_s", 0.0371)
        real = with_values(base.changed(signals=signals, record_rate_hz=rate_hz), truth)
        trace = hil.run(real, **options).trace.between(*part)
        values = np.random.default_rng(1).normal([trace[x] for x in signals], noise)
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        csv_file(path, ",".join(["t", *signals]), trace["time_s"] - offset_s, *values)
        return {"file": str(path)}

    return write


@pytest.fixture
def no_restarts(monkeypatch):
    """A fit that cannot be good would try every other start, in vain."""
    starts = search._starts
    monkeypatch.setattr(search, "_starts", lambda *given: islice(starts(*given), 1))


def test_the_command_finds_four_values_in_waveforms_and_writes_a_valid_model(capture, tmp_path):
    given = capture(FOUR, ("e_a", "ig_a"), rate_hz=12_800.0, offset_s=-1234.5678)
    guess = with_values(SAG, {key: 2 * x for key, x in FOUR.items()})
    path = saved(guess.changed(captures=[given | {"check": True}]), tmp_path)
    out, plot = tmp_path / "fitted.toml", tmp_path / "fit.svg"
    done = cli("fit", path, *(f"--vary={x}" for x in FOUR), "--out", out, "--plot", plot, "--json")
    found = json.loads(done.stdout)
    assert (done.returncode, found["quality"], found["inseparable"]) == (0, "good", [])
    assert found["values"] == approx(FOUR, rel=0.03)
    assert found["offsets_s"] == approx([-1234.5678], abs=2e-5)
    assert found["errors_after"]["ig_a_rms_error"] == approx(0.003, rel=0.05)
    assert hil.run(out).passed and not hil.run(path).passed
    assert "first guess" in plot.read_text()


def test_keys_in_si_and_from_zero_over_two_captures_of_different_events(capture):
    truth, step = (
        {"line.l_h": 0.02, "initial.q_ref_var": 150.0, "load.p": 0.3},
        {"time_s": 0.5, "p_ref": 0.7},
    )
    base = SAG.changed(duration_s=0.8, line={"l": 0.15, "r": 0.05}, events=[*SAG.events, step])
    captures = [
        capture(truth, ("ig_a_rms", "e_pos"), base, 200.0, (0, 0.4), offset_s=40),
        capture(truth, ("p",), base, 1000.0, (0.42, 1), offset_s=-3),
    ]
    found = hil.fit(base.changed(captures=captures), list(truth))
    assert found.passed and found.values == approx(truth, rel=0.03)
    assert found.offsets_s == approx([40, -3], abs=0.002)


def test_inductances_in_series_cannot_be_told_apart_and_an_idle_trip_not_at_all(capture, tmp_path):
    base = SAG.changed(line={"l": 0.3, "r": 0.05})
    truth = {"line.l": 0.2, "filter_error.l_g": 0.5, "controller.kappa_1": 0.005}
    scenario = base.changed(captures=[capture(truth, base=base)])
    found = hil.fit(scenario, [*truth, "protection.current_max"])
    assert found.inseparable == [["line.l", "filter_error.l_g"]]
    assert [key for key, x in found.intervals.items() if x] == ["controller.kappa_1"]
    assert found.values["controller.kappa_1"] == approx(0.005, rel=0.02)
    together = found.values["line.l"] + 0.0196 * found.values["filter_error.l_g"]
    assert together == approx(0.2 + 0.0196 * 0.5, rel=0.005)
    assert (found.quality, found.passed) == ("ambiguous", False)
    with pytest.raises(hil.InputError, match=r"cannot tell line\.l and .* not tell protection"):
        found.save(tmp_path / "fitted.toml")
    assert not (tmp_path / "fitted.toml").exists()


@pytest.mark.parametrize("command", ["fit", "tune"])
def test_a_plot_of_an_unknown_kind_is_refused_before_the_work(command, tmp_path):
    done = cli(command, tmp_path / "never-read.toml", "--plot", tmp_path / "plot.jpg")
    assert done.returncode == 2 and "needs the ending" in done.stderr


def test_a_first_guess_that_is_unstable_is_no_obstacle(capture):
    guess = SAG.changed(controller={"kappa_1": 0.3}, line={"scr": 10})
    assert not hil.modes(guess).stable
    found = hil.fit(guess.changed(captures=[capture(TWO)]), list(TWO))
    assert found.passed and found.values == approx(TWO, rel=0.03)


@pytest.mark.parametrize(
    ("hidden", "vary", "quality", "reason"),
    [
        ({"line.x_over_r": 2.0}, list(TWO), "poor", "above the limit"),
        ({"events[1].time_s": 0.2505}, list(TWO), "approximate", "more than its noise"),
        ({}, dict.fromkeys(TWO) | {"line.scr": (2.8, 9)}, "poor", "beyond its bound of 2.8"),
        ({}, ["protection.current_max"], "poor", "say nothing"),
    ],
)
def test_a_bad_fit_is_not_called_good(hidden, vary, quality, reason, capture, no_restarts):
    scenario = with_values(SAG, TWO).changed(captures=[capture(TWO | hidden)])
    found = hil.fit(scenario, vary)
    assert (found.quality, found.passed) == (quality, False) and reason in " ".join(found.reasons)


def test_an_interval_is_that_of_theory_for_a_mean(tmp_path):
    """`p_ref` shows itself, so its fit is a mean. Noise that holds for 10 rows counts once."""
    noise = np.repeat(np.random.default_rng(0).normal(0, 0.01, (8, 100)), 10, axis=1)
    ratios = []
    for row in noise:
        path = csv_file(tmp_path / "c.csv", "t,p_ref", np.arange(1000) / 1e4, 0.5 + row)
        captures = [{"file": str(path), "offset_s": 0.0}]
        found = hil.fit(SAG.changed(duration_s=0.1, events=[], captures=captures), "initial.p_ref")
        assert found.values["initial.p_ref"] == approx(0.5 + row.mean(), abs=1e-5)
        ratios.append(found.uncertainties["initial.p_ref"] / (0.01 / np.sqrt(100)))
    assert np.sqrt(np.mean(np.square(ratios))) == approx(1, abs=0.3)


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("line.src", "Did you mean scr"),
        ("controller.limiter", "not a number"),
        ("events[5].time_s", "no such entry"),
        ("ratings.power_va", "cannot be fitted"),
        ("bridge.current_limit", "--set"),
        ("parameters.kp", "--controller"),
        ("captures[0].scale.p", "such a scale"),
    ],
)
def test_a_key_that_cannot_be_fitted_is_named(key, message, capture):
    with pytest.raises(hil.InputError, match=message):
        hil.fit(SAG.changed(captures=[capture({})]), [key])
    with pytest.raises(hil.InputError, match="nothing to fit to"):
        hil.fit(SAG, [key])


@pytest.mark.slow
def test_an_events_time_the_grids_angle_and_a_probes_scale(capture):
    truth = {"events[1].time_s": 0.2531, "initial.grid_angle_deg": 100.0}
    given = capture(truth, ("ig_a", "ig_b"), rate_hz=2.5e3)
    given |= {"channels": {x: x for x in ("ig_a", "ig_b")}, "scale": {"ig_a": 5.0}}
    found = hil.fit(SAG.changed(captures=[given]), [*truth, "captures[0].scale.ig_a"])
    assert found.passed and found.values["events[1].time_s"] == 0.2531
    assert found.values["initial.grid_angle_deg"] == approx(100, abs=1)
    assert found.scenario.captures[0].scale["ig_a"] == approx(SAG.ratings.current_base_a, rel=0.005)


@pytest.mark.slow
def test_the_parameters_of_a_controller_in_c(capture):
    truth, code = {"parameters.inertia_s": 1.2, "line.scr": 3.0}, str(ROOT / "examples/vsm.c")
    base = SAG.changed(duration_s=1, run_in_s=3, events=[{"time_s": 0.1, "p_ref": 0.7}])
    scenario = base.changed(captures=[capture(truth, base=base, controller=code)])
    found = hil.fit(scenario, list(truth), controller=code)
    assert found.passed and found.values == approx(truth, rel=0.03)


@pytest.mark.slow
def test_workers_find_the_same(capture, monkeypatch):
    scenario = SAG.changed(captures=[capture(TWO)])
    monkeypatch.setattr(runs, "WORKERS_PAY_S", 0)
    assert (
        hil.fit(scenario, list(TWO), jobs=2).values == hil.fit(scenario, list(TWO), jobs=1).values
    )


@pytest.mark.slow
def test_a_sample_of_the_study():
    cases = benchmark.study(9)
    held = [x for case in cases for x in case.held]
    assert all(case.good for case in cases) and len(held) >= 34 and np.mean(held) > 0.85
