import hashlib
import json

import pytest
from pytest import approx

import hil
from tests.support.browser import open_page
from tests.support.scenarios import rms, sag, saved, steady
from tests.support.tools import cli

NARROW = {"scr_min": 3, "scr_max": 3, "tolerance": 0}


def test_the_papers_bandwidths_give_the_papers_gains():
    design = hil.tune(current_bandwidth_hz=3000, voltage_bandwidth_hz=800, **NARROW)
    paper = {"kp_v": 1.4476, "ki_v": 10.2944, "kp_i": 0.9817, "ki_i": 0.6944}
    assert {key: design.gains[key] for key in paper} == approx(paper, rel=0.002)
    in_si = design.summary()["gains_si"]  # 3 kHz on 1.5 mH and 0.4 Ω, and 800 Hz on 10 µF
    assert in_si["kp_i"] == {"value": approx(28.27, rel=0.002), "unit": "V/A"}
    assert [in_si[key]["value"] for key in ("ki_i", "kp_v")] == approx([7540, 0.05027], rel=0.003)


def test_the_droops_asked_for_are_the_droops_that_a_run_shows(tmp_path):
    goals = {"frequency_droop": 0.01, "voltage_droop": 0.05, "psi_deg": 90}
    hil.tune(**goals, **NARROW).save(tmp_path / "tuning.toml")
    given = saved(steady(line={"l": 0.3, "r": 0.05}), tmp_path)
    scenario = hil.load_scenario(given, tmp_path / "tuning.toml")
    trace = hil.run(scenario.changed(initial={"grid_frequency_hz": 59.88})).trace
    assert trace["p"] == approx(0.5 + 0.002 / 0.01 * trace["e_ref"] ** 2, abs=0.001)
    low, high = (
        hil.run(scenario.changed(initial={"p_ref": 0, "q_ref": 0, "grid_voltage": x})).trace
        for x in (0.95, 1.05)
    )
    assert (high["e_mag"] - low["e_mag"]) / (low["q"] - high["q"]) == approx(0.05, rel=0.01)


def test_a_pass_says_that_it_is_no_pass_of_the_suites(tmp_path):
    done = cli("tune", "--tuning", "grid-code", "--out", tmp_path / "tuned.toml")
    assert done.returncode == 0 and "no pass of the suites" in " ".join(done.stdout.split())
    assert "no pass of the suites" in (tmp_path / "tuned.toml").read_text()


def test_a_tuning_is_the_starting_point():
    design = hil.tune(tuning="grid-code", frequency_droop=0.02, **NARROW)
    control = design.scenario.controller
    assert (control.kappa_1, control.kappa_2, control.p_max) == approx((0.02, 0.2, 1.05))


def test_a_design_names_the_file_that_it_began_from(tmp_path):
    file, text = tmp_path / "mine.toml", b"[filter]\nl_i = 0.021\n"
    file.write_bytes(text)
    (listed,) = hil.tune(tuning=file, **NARROW).summary()["provenance"]["files"]
    assert (listed["path"], listed["sha256"]) == (str(file), hashlib.sha256(text).hexdigest())


def test_an_unstable_design_is_never_written(tmp_path):
    low = ["--current-bandwidth-hz", 600, "--voltage-bandwidth-hz", 180]
    done = cli("tune", *low, "--out", "t.toml", cwd=tmp_path)
    assert done.returncode == 1 and "Unstable" in done.stdout and not any(tmp_path.iterdir())
    with pytest.raises(hil.BenchError, match="not written"):
        hil.tune(current_bandwidth_hz=600, voltage_bandwidth_hz=180).save(tmp_path / "t.toml")


def test_a_design_that_fails_only_on_a_strong_grid_is_caught():
    goals = {"frequency_droop": 0.03, "voltage_droop": 0.05, "psi_deg": 90, "tolerance": 0}
    assert hil.tune(**goals, scr_max=5).stable and not hil.tune(**goals).stable


def test_tune_draws_the_region(tmp_path):
    done = cli("tune", "--scr-min", 3, "--scr-max", 3, "--plot", "r.svg", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["stable"] and "Short-circuit" in (tmp_path / "r.svg").read_text()
    assert cli("tune", "--frequency-droop", 5).returncode == 2


@pytest.mark.slow
def test_compare_measures_against_the_switched_model(browser, tmp_path):
    done = cli("compare", saved(sag(), tmp_path), "--out", tmp_path / "out", "--json")
    models = json.loads(done.stdout)["models"]
    switched, full = (hil.run(sag(), plant=plant).trace["p"] for plant in ("switched", "full"))
    assert models[1]["rmse"]["p"] == approx(rms(full - switched))
    assert models[0]["rmse"]["p"] == 0 < models[1]["rmse"]["p"] < models[4]["rmse"]["p"]
    open_page(browser, tmp_path / "out/report.html")
    curves = browser.execute_script(
        "return document.querySelector('.plot')._fullData.map("
        "x => [x.yaxis, x.name, x.line.color, Math.min(...x.y), Math.max(...x.y)])"
    )
    assert len({colour for axis, _, colour, _, _ in curves if axis == "y"}) == 5
    error = next(x[3:] for x in curves if x[:2] == ["y2", "full, firmware"])
    assert error == approx([(full - switched).min(), (full - switched).max()], rel=1e-5)
