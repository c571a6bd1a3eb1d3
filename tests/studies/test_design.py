import math
import shlex
import tomllib

import pytest
import tomli_w
from pytest import approx

import hil
from hil.core.files.tables import merged
from hil.scenarios.tuning import load_tuning
from hil.studies.design.episodes import episodes, first_trip, holds, responses
from hil.studies.design.grid_code import design_for_grid_codes
from hil.studies.design.search import Knob, Search
from hil.studies.design.trials import Trial, _misconduct, second_look, trials_of
from hil.studies.suites.loading import load_tests
from tests.support.designs import DESIGNS, design
from tests.support.scenarios import steady
from tests.support.tools import cli
from tests.support.wrapped import grid_code, run_wrapped


def test_the_search_finds_a_narrow_window_and_keeps_its_bounds():
    def judge(x, sparing):
        ratio = x["a"] / x["b"]
        size = math.log(x["a"] * x["b"] / 20)
        return {"low": ratio / 7 - 1, "high": 1 - ratio / 7.5, "size": size}

    search = Search({"a": Knob(1, 0.1, 100), "b": Knob(1, 0.1, 2)}, judge)
    search.start_from([{"a": 1, "b": 1}])
    search.improve(lambda: True, patience=2)
    a, b = search.best.values.values()
    assert 7 <= a / b <= 7.5 and a * b >= 20 and b <= 2


def test_the_search_takes_back_the_changes_that_it_does_not_need():
    knobs = {key: Knob(1, 0.1, 10) for key in "abc"}
    search = Search(knobs, lambda x, sparing: {"needs": x["b"] - 2})
    search.start_from([{"a": 5, "b": 3, "c": 0.5}])
    search.go_back_towards(dict.fromkeys("abc", 1))
    assert search.best.values == {"a": 1, "b": 3, "c": 1}


def test_the_size_of_each_kind_of_instability_gives_the_search_a_slope():
    direct = steady(duration_s=0.002, controller={"discretization": "direct"})
    swinging = run_wrapped(grid_code(), "if (t > 0.3) in.e[0] *= 1 + 0.05 * sin(TURN * 7 * t)")
    found = [hil.run(direct).findings[0], swinging.findings[0]]
    assert [x.kind for x in found] == ["unstable", "lasting_swing"]
    for x in found:
        weaker = x.model_copy(update={"value": x.value / 2})
        assert _misconduct(x) < _misconduct(weaker) < 0


def test_no_episode_begins_where_a_test_has_raised_the_dc_voltage():
    low = merged(load_tuning("grid-code"), {"ratings": {"dc_voltage_v": 330}})
    test = load_tests("ride-through", low, ["repeated-excursions"])["repeated-excursions"]
    assert all(part.initial.grid_voltage < 1.1 for part in episodes(test))


def test_an_episode_measures_what_the_whole_test_does():
    test = load_tests("faults", "grid-code", ["sags-medium"])["sags-medium"]
    whole = {(x.name, x.bound): x.value for x in hil.run(test).checks}
    part = hil.run(list(episodes(test))[6])
    assert part.scenario.duration_s < 1.5 and len(part.checks) > 5
    assert [x.value for x in part.checks] == approx(
        [whole[x.name, x.bound] for x in part.checks], rel=0.01, abs=0.005
    )


def test_an_episode_reaches_a_check_that_waits_for_it_to_settle():
    name = "continuous-operation"
    parts = list(episodes(load_tests("ride-through", "grid-code", [name])[name]))
    checked = {check.name for part in parts for check in part.checks}
    assert {f"At {x} pu, delivering power: at rest" for x in (0.88, 1.1)} <= checked
    assert all(part.duration_s < 5 and hil.run(part).passed for part in parts)


def test_the_first_trip_of_a_long_test_comes_as_in_the_whole_one():
    name = "stays-off-ac-over-voltage"
    test = load_tests("firmware", "grid-code", [name])[name]
    part = first_trip(test)
    assert part.duration_s < 1 < test.duration_s
    assert hil.run(part).checks == hil.run(test.changed(checks=part.checks)).checks


def test_a_slow_bridge_is_tried_on_both_plants_in_a_swell_and_on_the_stiffest_line():
    def switched(tuning):
        trials = trials_of(tuning, ["*ac-over-voltage", "unbalanced-dips"])
        return {x.test.partition("/")[2] for x in trials if x.plant == "switched"}

    fast = load_tuning("grid-code")
    assert switched(fast) == {"stays-off-ac-over-voltage"}
    slow = merged(fast, {"bridge": {"switching_hz": 5000}})
    assert switched(slow) - switched(fast) == {"ac-over-voltage", "unbalanced-dips"}


def test_a_narrow_pass_and_a_cut_test_get_a_second_look():
    def outcome(most):
        check = {"kind": "mean", "signal": "e_mag", "max": most}
        trial = Trial(f"up to {most}", steady(duration_s=0.05, checks=[check]), "full")
        return trial, trial.run({})

    cut = [(x, x.run({})) for x in trials_of(load_tuning("grid-code"), ["strength-steps"])]
    assert max(trial.scenario.duration_s for trial, _ in cut) < 10
    again = second_look([outcome(1.02), outcome(1.5), *cut])
    assert [(x.test, x.plant, x.scenario.duration_s > 60) for x in again] == [
        ("grid-forming/strength-steps", "full", True),
        ("up to 1.02", "switched", False),
    ]


@pytest.mark.slow
def test_a_published_design_is_tuned_from_its_data_sheet(tmp_path):
    typed = DESIGNS["epri"]
    (tmp_path / "epri.toml").write_text(tomli_w.dumps(typed))
    flags = ["--tuning", "epri.toml", "--for", "grid-code", "--out", "t.toml"]
    done = cli("tune", *flags, cwd=tmp_path)
    assert "bridge.current_limit = 1.8" in " ".join(done.stdout.split())
    written = tomllib.loads((tmp_path / "t.toml").read_text())
    assert "bridge" not in written and "island_detection" not in written["controller"]
    assert all(
        written["controller"][x] for x in ("start_up_sequence", "resynchronise", "dc_backoff")
    )
    assert all(written[table].items() >= keys.items() for table, keys in typed.items())
    assert done.returncode == 0
    only = ["*/island-*", "*/voltage-steps-*", "faults/*-weak", "*/trip-over-voltage-1-each-phase"]
    only += ["grid-forming/phase-jump", "grid-forming/weakening-grid"]
    found = hil.validate("all", tuning=tmp_path / "t.toml", only=only)
    assert all(x.passed or x.hardware_limits for x in found.tests.values())


def test_each_kind_of_hold_is_tried_once_on_each_side_of_its_level():
    name = "trip-over-voltage-1-each-phase"
    found = list(holds(load_tests("ride-through", "grid-code", [name])[name]))
    kinds = [(x.events[-2].grid_voltage, x.events[-1].fault.phases[-1] == "g") for x in found]
    assert kinds == [(pytest.approx(v), g) for g in (False, True) for v in (1.08, 1.12)]
    assert all(6 < x.duration_s < 6.2 and not x.checks for x in found)


def test_each_response_is_measured_as_in_the_whole_test():
    test = load_tests("grid-forming", "grid-code", ["voltage-steps-weak"])["voltage-steps-weak"]
    whole = [x.value for x in hil.run(test).checks if x.kind == "response_time"]
    parts = [x.value for part in responses(test) for x in hil.run(part).checks]
    assert len(whole) == 20 and parts == pytest.approx(whole, abs=1.1e-4)


@pytest.mark.slow
def test_typed_gains_stay_and_the_sensor_check_is_tightened_for_them(tmp_path):
    """These loops hide a stuck sensor from the usual level of 0.2 pu."""
    gains = {
        **{"kp_v": 1.34, "ki_v": 9.25, "kp_i": 4.34, "ki_i": 1.19, "epsilon": 0.1},
        **{"predictor_line": 0.044, "damping_r": 0.0979, "damping_time_s": 0.016},
        **{"p_max_time_s": 0.05, "sync_gain": 0.315, "limiter_angle_deg": 81.7},
        **{"limiter_damping": 0.85, "limiter_negative": 0.0716, "limiter_negative_r": 0.005},
    }
    typed = {
        "ratings": {"power_va": 250e3, "voltage_v": 480, "dc_voltage_v": 900},
        "filter": {
            **{"l_i_h": 250e-6, "r_i_ohm": 0.004, "c_f": 200e-6, "r_c_ohm": 0.1},
            **{"l_g_h": 80e-6, "r_g_ohm": 0.002},
        },
        "controller": {"sample_rate_hz": 8000, **gains},
        "bridge": {"switching_hz": 4000},
    }
    file = tmp_path / "tuning.toml"

    def finds_a_stuck_sensor(tuning):
        file.write_text(tomli_w.dumps(tuning))
        return hil.validate("firmware", tuning=file, only=["sensor-stuck-ig"]).passed

    tuning = design_for_grid_codes(typed, [10], 0, lambda share: None).tuning
    assert tuning["controller"].items() >= gains.items() and finds_a_stuck_sensor(tuning)
    tuning["protection"]["phase_sum_max"] = 0.2
    assert not finds_a_stuck_sensor(tuning)


def test_a_design_whose_islands_are_unstable_fails():
    lc = design("epri", controller={"kp_v": 1.18, "ki_v": 4.7, "kp_i": 1.0, "damping_r": 0.15})
    found = hil.tune(lc, scr_min=5, scr_max=8, tolerance=0)
    assert all(case.growth_rate < 0 for case in found.cases)
    assert not found.stable and "an island with no load" in found.verdict()
    island = lc.changed(initial={"breaker": "open", "p_ref": 0}, load={"p": 0.001}, duration_s=0.5)
    assert hil.run(island).failed


def test_the_advice_is_stable():
    low = ["--current-bandwidth-hz", "600", "--voltage-bandwidth-hz", "180"]
    printed = " ".join(cli("tune", *low, "--tolerance", 0).stdout.split())
    advised = printed.partition("stable in every case with ")[2].partition(". ")[0]
    assert advised and cli("tune", *shlex.split(advised), "--tolerance", 0).returncode == 0


@pytest.mark.parametrize(
    ("scenario", "target", "message"),
    [
        (design("motulator"), "grid-code", "needs a capacitor"),
        (None, "gridcode", "Did you mean"),
        (steady(filter={"l_i_h": 2e-3, "c_f": 1e-5, "l_g": 0}), "grid-code", "but not r_i_ohm. "),
    ],
)
def test_what_cannot_be_tuned_is_refused(scenario, target, message):
    with pytest.raises(hil.InputError, match=message):
        hil.tune(scenario, target=target)
