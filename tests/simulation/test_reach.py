"""Nothing that a scenario gives is ignored without a word."""

import json
import sys

import pytest

import hil
from controller.hardware import Filter
from controller.settings import Protection, Settings
from hil.scenarios.keys import with_values
from hil.scenarios.tuning import tuned
from hil.simulation.systems.choice import build_system
from hil.simulation.systems.reach import setting_notes, where_without_effect
from plant.settings import FilterError
from tests.support.scenarios import sag, same_bits, saved, steady
from tests.support.tools import ROOT, call, cli

DROOP = str(ROOT / "examples/droop.c")
OTHER_VALUES = {
    **{f"filter.{key}": 1.1 * x for key, x in Filter() if x},
    **{f"filter_error.{key}": 0.1 for key in FilterError.model_fields},
    "bridge.dead_time_error": 0.2,
    "controller.psi_deg": 50,
    "controller.kappa_1": 0.004,
    "controller.kappa_2": 0.1,
    "controller.kp_v": 1.2,
    "controller.ki_v": 9,
    "controller.k_b": 0.04,
    "controller.kp_i": 0.9,
    "controller.ki_i": 0.6,
    "controller.i_max": 1.1,
    "controller.epsilon": 0.05,
    "controller.limiter": "hard",
    "controller.delay_samples": 0.5,
    "controller.discretization": "direct",
    "controller.predictor_line": 0.01,
    "controller.ripple_correction": True,
    "controller.damping_time_s": 0.05,
    "controller.p_max_time_s": 0.1,
    "protection.current_max": 0.7,
    "protection.ac_voltage_min": 0.9,
    "ratings.dc_voltage_v": 300,
    "sensors.seed": 3,
    "run_in_s": 1,
}
OWN_TRIP = {"stages": [{"signal": "voltage", "below": 0.7, "time_s": 0.16}]}


def notes_of(scenario, plant="full", controller="firmware"):
    return " ".join(setting_notes(build_system(scenario, plant, controller)))


@pytest.mark.parametrize(
    ("plant", "controller"),
    [
        ("full", "firmware"),
        ("full", "continuous"),
        ("reduced-inductive", "firmware"),
        ("reduced-resistive", "continuous"),
    ],
)
def test_a_key_is_named_if_and_only_if_it_changes_no_bit(plant, controller):
    scenario = sag(at_s=0.01, for_s=0.03, duration_s=0.06)
    trace = hil.run(scenario, plant=plant, controller=controller).trace
    for key, value in OTHER_VALUES.items():
        result = hil.run(with_values(scenario, {key: value}), plant=plant, controller=controller)
        named = any(note.startswith("No effect") and key in note for note in result.notes)
        assert named == same_bits(trace, result.trace), key


def test_a_users_controller_gets_only_what_its_setup_carries():
    system = build_system(steady(), "full", DROOP)
    keys = [f"controller.{key}" for key in Settings.model_fields]
    keys += [f"protection.{key}" for key in Protection.model_fields]
    reaching = {key.partition(".")[2] for key in keys if not where_without_effect(system, key)}
    assert reaching == {"sample_rate_hz", "delay_samples", "i_max", "i_max_a"}
    assert where_without_effect(system, "Protection.stages[0].time_s")
    assert not where_without_effect(system, "filter.l_i")


def test_other_code_on_a_link_is_not_even_told_the_current_limit():
    scenario = steady(controller={"i_max": 1.1, "delay_samples": 0.5})
    notes = notes_of(scenario, controller="udp://127.0.0.1:9")  # it is never connected
    assert "controller.i_max" in notes and "delay_samples" not in notes


def test_a_run_names_the_keys_that_were_set_and_sums_up_the_tunings(tmp_path):
    (tmp_path / "s.toml").write_text("duration_s = 0.1\nrun_in_s = 1\nline = {l = 0.1, r = 0.03}")
    options = ["--tuning", "grid-code", "--controller", DROOP, "--set", "controller.kappa_1=0.02"]
    own, declared, *_ = json.loads(cli("run", "s.toml", *options, "--json", cwd=tmp_path).stdout)[
        "notes"
    ]
    assert own.endswith(": controller.kappa_1.")
    assert "only as the declaration" in declared and len(declared) < 200


def test_each_inverter_is_judged_by_its_own_controller():
    twin = {"name": "twin", "code": DROOP, "controller": {"kp_v": 1.3}}
    scenario = steady(controller={"ki_v": 9}, inverters=[twin])
    assert notes_of(scenario).endswith(
        "the controller of twin, whose settings are its own: "
        "controller.ki_v, inverters[0].controller.kp_v."
    )
    system = build_system(scenario, "full", "firmware")
    assert not where_without_effect(system, "controller.kp_v")
    assert where_without_effect(system, "inverters[0].controller.kp_v")


def test_an_initial_value_that_a_profile_replaces_is_named(tmp_path):
    (tmp_path / "p.csv").write_text("time_s,p_ref\n0,0.2\n0.1,0.3\n")
    notes = notes_of(steady(profiles=[{"file": str(tmp_path / "p.csv")}]))
    assert "initial.p_ref" in notes and "q_ref" not in notes


def test_a_scenario_that_spells_out_its_defaults_gets_no_note(tmp_path):
    assert hil.run(saved(steady(), tmp_path)).notes == []


@pytest.mark.parametrize(
    ("key", "options"),
    [
        ("controller.kp_v", {"controller": DROOP}),
        ("protection.current_max", {"controller": "continuous"}),
        ("controller.kp_i", {"plant": "reduced"}),
        ("controller.damping_time_s", {}),
    ],
)
def test_a_sweep_and_a_search_refuse_a_key_without_effect(key, options, tmp_path):
    out, refusal = tmp_path / "out", pytest.raises(hil.InputError, match=f"{key} has no effect")
    for how in (
        {"grid": {key: [1, 2]}},
        {"random": {key: "uniform:1:2"}},
        {"grid": {"initial.p_ref": [0.1]}, "changes": {key: 2}},
    ):
        with refusal:
            hil.sweep(steady(), out=out, **how, **options)
    with refusal:
        hil.find_limit(steady(), key, 1, 2, **options)
    assert not out.exists()


@pytest.mark.parametrize(
    "how",
    [
        {"grid": {"record_rate_hz": [10, 100]}},
        {"grid": {"line.l": [0.1], "Line.L": [0.2]}},
        {"grid": {"line.l": [0.1]}, "changes": {"line.l": 0.2}},
    ],
)
def test_a_sweep_refuses_what_it_would_drop(how, tmp_path):
    with pytest.raises(hil.InputError, match=r"no trace|twice"):
        hil.sweep(steady(), out=tmp_path, **how)


def test_a_key_may_be_swept_if_another_one_switches_its_part_on(tmp_path):
    grid = {"controller.damping_r": [0.05, 0], "controller.damping_time_s": [0.02, 0.03]}
    assert hil.sweep(steady(), grid=grid, out=tmp_path, jobs=1).cases == 4


def test_a_sweep_keeps_its_plant_unless_it_is_of_a_suite_and_then_says_so(tmp_path):
    thd = {"kind": "thd", "signal": "ig_a", "max": 0.5}
    scenario = steady(line={"l": 0.2, "r": 0.03}, bridge={"dead_time_s": 1e-6}, checks=[thd])
    (tmp_path / "suite").mkdir()
    file = saved(scenario, tmp_path / "suite")
    for target, plant in ((file, "full"), (file.parent, "switched")):
        found = hil.sweep(target, grid={"initial.p_ref": [0.5]}, out=tmp_path / plant, jobs=1)
        (check,) = hil.run(scenario, plant=plant).checks
        assert found.worst[0]["margin"] == pytest.approx(check.margin / 0.5, rel=1e-9)
        said = ["switched" in text for text in (found.worst[0]["command"], " ".join(found.notes))]
        assert said == [plant == "switched"] * 2


def test_a_tuning_names_just_the_keys_that_it_gave_another_value():
    given = {"psi_deg": 90, "kappa_1": 0.01, "i_max": 1.3}
    scenario = tuned(steady(controller=given, protection=OWN_TRIP), "grid-code")
    note = (
        "The tuning replaced the scenario's controller.kappa_1 (0.01 by 0.04), protection.stages."
    )
    assert hil.run(scenario).notes == hil.modes(scenario).notes == [note]
    assert "kappa_1" not in notes_of(with_values(scenario, {"controller.kappa_1": 0.01}))
    assert notes_of(tuned(steady(), "grid-code")) == ""
    assert scenario == hil.Scenario(**scenario.model_dump(exclude_unset=True))


@pytest.mark.parametrize(
    "command",
    [
        ["run", "suite/s.toml", "--out", "out"],
        ["validate", "suite", "--out", "out"],
        ["sweep", "suite/s.toml", "--grid", "initial.p_ref=0.1", "--jobs", "1", "--out", "out"],
        ["sweep", "suite/s.toml", "--limit", "initial.p_ref=0:0.2"],
        ["modes", "suite/s.toml"],
    ],
    ids=lambda command: command[0],
)
def test_each_command_says_what_the_tuning_replaced(command, tmp_path):
    (tmp_path / "suite").mkdir()
    text = "duration_s = 0.1\nline = { l = 0.1, r = 0.02 }\ncontroller = { kappa_1 = 0.01 }"
    (tmp_path / "suite/s.toml").write_text(text)
    done = cli(*command, "--tuning", "grid-code", cwd=tmp_path)
    files = [tmp_path / "out" / x for x in ("summary.json", "report.html") if "out" in command]
    assert done.returncode == 0
    for shown in (done.stdout, *(file.read_text() for file in files)):
        assert "controller.kappa_1 (0.01 by 0.04)" in shown


def test_the_pytest_plugin_says_it_for_a_test_that_passes(tmp_path):
    test = "def test_it(bench): bench.run(duration_s=0.1, line={'l': 0.1}, controller={'p_max': 2})"
    (tmp_path / "test_mine.py").write_text(test)
    done = call(sys.executable, "-m", "pytest", "--hil-tuning=grid-code", cwd=tmp_path)
    assert done.returncode == 0 and "controller.p_max (2 by 1.05)" in done.stdout


def test_an_export_says_what_the_tuning_replaced(tmp_path):
    (tmp_path / "s.toml").write_text("duration_s = 1\ncontroller = { psi_deg = 45 }")
    done = cli("firmware", "export", "s.toml", "--tuning", "grid-code", cwd=tmp_path)
    assert done.returncode == 0 and "controller.psi_deg (45 by 90)" in done.stderr
