import json

import numpy as np
import pytest
from pytest import approx

import hil
from hil.scenarios.keys import with_values
from hil.scenarios.tuning import tuned
from hil.simulation.controllers.needs import Unsuited
from tests.simulation.controllers.support import FOLLOWING, THREE, brief, edited, here, written
from tests.support.scenarios import sag, same_bits, saved
from tests.support.tools import cli

OWN = THREE / "own.c"
SLOW_GRID = {"grid_frequency_hz": 59.94}  # 0.001 pu


def test_three_interfaces_give_one_trace():
    pytest.importorskip("fmpy")
    events = [{"time_s": 0.02, "grid_angle_deg": 5}, {"time_s": 0.05, "p_ref": 0.8, "q_ref": 0.1}]
    scenario = brief(events=events, parameters={"voltage_droop": 0.1})
    own, *others = (here(scenario, THREE / x) for x in ("own.c", "cigre.toml", "fmu.toml"))
    assert own.passed and np.ptp(own.trace["p"]) > 0.3
    for other in others:
        assert other.passed and other.trace.columns == own.trace.columns
        for name in own.trace.columns:  # the samples and the duties are floats
            assert other.trace[name] == approx(own.trace[name], abs=2e-5, nan_ok=True), name


def test_a_scenarios_parameter_replaces_the_files_and_each_inverter_can_have_its_own(tmp_path):
    file = written(tmp_path, {"c.toml": f'sources = ["{OWN}"]\nparameters.frequency_droop = 0.02'})
    scenario = brief(initial=SLOW_GRID, inverters=[{"name": "b"}, {"name": "c"}])
    assert here(scenario, file).trace["b.p"] == approx(0.001 / 0.02, abs=0.002)
    changes = {"parameters.Frequency_Droop": 0.01, "inverters[1].parameters.frequency_droop": 0.04}
    trace = here(with_values(scenario, changes), file).trace
    assert [trace[x][-1] for x in ("p", "b.p", "c.p")] == approx([0.6, 0.1, 0.025], abs=0.003)


def test_a_run_folder_runs_again_where_inverters_have_different_code(tmp_path):
    twin = {"name": "twin", "code": str(FOLLOWING), "parameters": {"pll_hz": 5}}
    scenario = brief(parameters={"frequency_droop": 0.02}, inverters=[twin])
    first, again = (here(x, OWN) for x in (scenario, hil.load_scenario(saved(scenario, tmp_path))))
    assert same_bits(first.trace, again.trace) and "twin.controller.i_d" in first.trace.columns
    assert not any("No effect" in note for note in first.notes)


def test_a_parameter_is_swept_and_searched(tmp_path):
    """The droop adds 0.001 / frequency_droop to p, which is 0.05 at 0.02."""
    scenario = brief(initial=SLOW_GRID, checks=[{"kind": "mean", "signal": "p", "max": 0.55}])
    key = "parameters.frequency_droop"
    found = hil.sweep(
        scenario, controller=OWN, grid={key: [0.04, 0.01]}, jobs=1, out=tmp_path / "a"
    )
    assert found.passed == 1 and found.worst[0]["values"] == {key: 0.01}
    limit = hil.find_limit(scenario, key, 0.04, 0.01, controller=OWN, resolution=0.001)
    assert limit.first_fail < 0.02 < limit.last_pass
    with pytest.raises(hil.InputError, match="Did you mean frequency_droop"):
        hil.sweep(scenario, controller=OWN, grid={key + "s": [1, 2]}, out=tmp_path / "b")
    with pytest.raises(hil.InputError, match="no effect on a controller that has no parameters"):
        hil.sweep(scenario, grid={key: [1, 2]}, out=tmp_path / "b")


def test_its_own_signal_is_checked_plotted_and_exported(tmp_path):
    file = edited(tmp_path, ("own.c", '"omega"', '"Omega"')) / "own.c"
    checks = [
        {"signal": "controller.Omega", "kind": "mean", "min": 0.9989, "max": 0.9991},
        {"signal": "controller.omega", "min": 1},
    ]
    out = tmp_path / "run"
    result = hil.run(brief(initial=SLOW_GRID, checks=checks), controller=file, out=out)
    assert [x.verdict for x in result.checks] == ["pass", "pass", "fail"]
    assert "controller.Omega (pu)" in (out / "report.html").read_text()
    hil.export(out, tmp_path / "x.csv", signals=["controller.omega"], si=True)
    head, first = (tmp_path / "x.csv").read_text().splitlines()[:2]
    assert head.endswith(",controller.Omega (pu)") and float(first.split(",")[1]) == approx(0.999)
    with pytest.raises(hil.InputError, match=r"Did you mean controller\.Omega"):
        here(brief(checks=[{"signal": "controller.omeag", "min": 0}]), file)
    with pytest.raises(hil.InputError, match="do not give"):
        hil.run(brief(checks=checks))


class Recording:
    hil_signals = ("v_a", "seen")
    hil_sample_rate_hz = 4000

    def __init__(self, setup, gain=1, word="a"):
        self.seen = gain * len(word) / setup.sample_period_s

    def step(self, given, output):
        self.v_a = given.v[0]


def test_a_python_class_has_parameters_signals_a_rate_and_the_terminal_voltages():
    scenario = brief(initial={"state": "stopped"}, signals=["v_a"], duration_s=0.02)
    result = hil.run(
        scenario.changed(parameters={"gain": 0.5, "word": "abc"}), controller=Recording
    )
    trace = result.trace
    assert len(trace) == 80 and trace["controller.seen"] == approx(0.5 * 3 * 4000)
    assert trace["controller.v_a"] == approx(trace["v_a"], abs=1e-6)
    assert trace["controller.v_a"] != approx(trace["e_a"], abs=1e-3)
    assert "declares sample_rate_hz = 4000, in place of 10000" in result.notes[0]
    offset = {"time_s": 0, "sensor": "e_a", "sensor_fault": "offset", "sensor_value": 0.1}
    trace = hil.run(scenario.changed(events=[offset]), controller=Recording).trace
    assert trace["controller.v_a"] == approx(trace["v_a"] + 0.1, abs=1e-6)


def test_a_declared_rate_cannot_be_swept(tmp_path):
    with pytest.raises(hil.InputError, match="declares its own"):
        grid = {"controller.sample_rate_hz": [5000, 20000]}
        hil.sweep(brief(), controller=OWN, grid=grid, out=tmp_path)


def test_a_test_that_needs_a_higher_rate_is_refused_and_not_left_out():
    steps = [{"time_s": 0.0101, "p_ref": 0.6}, {"time_s": 0.0102, "p_ref": 0.7}]
    with pytest.raises(hil.InputError, match="put sample_rate_hz = 4000") as refused:
        hil.run(brief(events=steps), controller=Recording)
    assert not isinstance(refused.value, Unsuited)


def test_a_live_run_shows_its_signals():
    with hil.Live(brief(initial=SLOW_GRID), controller=THREE / "cigre.toml", endless=True) as live:
        assert live.latest()["controller.omega"] == approx(0.999, abs=1e-4)
        with pytest.raises(hil.InputError, match="takes no stop"):
            live.set(command="stop")


def test_every_setting_of_a_scenario_reaches_the_exported_firmware(tmp_path):
    """Both begin stopped, so that the built-in firmware has no head start."""
    hil.export_firmware(None, tmp_path)
    scenario = tuned(sag(at_s=0.4, initial={"state": "stopped"}), "grid-code")
    scenario = scenario.changed(
        events=[{"time_s": 0, "command": "start"}, *scenario.events],
        controller={"sample_rate_hz": 12000, "i_max": 1.1},
    )
    built_in, exported = hil.run(scenario), here(scenario, tmp_path / "on_the_bench.c")
    late = [x.trace.between(0.3, 1)["i_mag"] for x in (built_in, exported)]
    assert late[0].max() > 1 and late[1] == approx(late[0], abs=2e-3)
    assert any("not those of its dvoc_config.h" in note for note in exported.notes)
    assert not any("No effect" in note for note in exported.notes)
    kept = here(scenario, tmp_path / "as_exported.toml")
    assert kept.scenario.controller.sample_rate_hz == 10000
    assert any("no effect on this controller" in note for note in kept.notes)


def test_the_export_takes_no_fitted_ripple_off_samples_that_have_none(tmp_path):
    scenario = hil.Scenario(duration_s=0.1, filter={"r_c": 0.5}, initial={"p_ref": 0.5})
    hil.export_firmware(scenario, tmp_path)
    told, kept = (here(scenario, tmp_path / x) for x in ("on_the_bench.c", "as_exported.toml"))
    assert kept.plant == "full" and kept.trace["ig_a"] == approx(told.trace["ig_a"], abs=1e-6)


def test_inspect_lists_its_parameters_and_signals(tmp_path):
    found = json.loads(cli("inspect", FOLLOWING, "--json", cwd=tmp_path).stdout)
    assert [x["name"] for x in found["outputs"]] == ["pll_frequency_hz", "i_d", "i_q"]
    assert found["parameters"][0].items() >= {"name": "pll_hz", "default": 10, "unit": "Hz"}.items()
