"""A site's signals in volts and amperes. Each has the voltage of its own bus."""

import math

import numpy as np
import pytest
from pytest import approx

import hil
from hil.pages.run_plots import run_figure
from hil.pages.scales import scale_of_check

# A resistor of 100 kW on a stiff 11 kV bus, and a 380 V inverter on a 400 V bus.
KEYS = {
    "duration_s": 0.1,
    "bus": "lv",
    "grid": {"bus": "mv"},
    "ratings": {"power_va": 1e3, "voltage_v": 380, "frequency_hz": 50},
    "initial": {"state": "stopped"},
    "buses": [{"name": "mv", "voltage_v": 11e3}, {"name": "lv", "voltage_v": 400}],
    "transformers": [
        {"name": "t", "from": "mv", "to": "lv", "power_va": 1e8, "vector_group": "Dyn11", "x": 0.04}
    ],
    "loads": [{"name": "oven", "bus": "lv", "p_w": 1e5}],
    "signals": ["mv.v_a", "mv.v_pos", "lv.v_pos", "t.i_a", "t.i_pos", "t.p", "oven.i_a", "oven.p"],
    "checks": [{"signal": "t.i_pos", "max": 200}],
}
PEAK = math.sqrt(2 / 3)
EXPECTED = {
    "mv.v_a": (11e3 * PEAK, "V"),
    "mv.v_pos": (11e3, "V"),
    "vs_a": (11e3 * PEAK, "V"),
    "grid_voltage": (11e3, "V"),
    "v_a": (400 * PEAK, "V"),
    "v_mag": (400, "V"),
    "e_mag": (400, "V"),
    "t.i_a": (1e5 / 11e3 * PEAK, "A"),
    "t.i_pos": (1e5 / 11e3 / math.sqrt(3), "A"),
    "oven.i_a": (1e5 / 400 * PEAK, "A"),
    "t.p": (1e5, "W"),
}


@pytest.fixture(scope="module")
def result():
    return hil.run(hil.Scenario(**KEYS))


@pytest.mark.parametrize("ending", ["csv", "cfg"])
def test_an_export_has_each_signal_in_the_volts_and_amperes_of_its_bus(result, ending, tmp_path):
    hil.export(result, tmp_path / f"site.{ending}", si=True)
    recording = hil.read_recording(tmp_path / f"site.{ending}")
    for name, (size, unit) in EXPECTED.items():
        channel = recording.channel(name)
        assert (channel.values.max(), channel.unit) == (approx(size, rel=3e-3), unit), name


def test_an_export_says_how_to_get_a_signal_of_the_site_that_was_not_asked_for(result, tmp_path):
    with pytest.raises(hil.InputError, match=r'signals = \["oven.i_pos"\]'):
        hil.export(result, tmp_path / "site.csv", signals=["oven.i_pos"])


def test_the_report_converts_by_the_bus_and_keeps_two_voltages_in_two_plots(result):
    (check,) = result.checks
    scale = scale_of_check(check, result.scenario)
    assert (check.value * scale.factor, scale.si_unit) == (approx(5.249, rel=1e-3), "A rms")
    figure = run_figure(result, result.envelope)
    curves = {x.get("name"): x for x in figure["data"]}
    titles = {k: figure["si"][x["yaxis"].replace("y", "yaxis")]["title"] for k, x in curves.items()}
    assert (curves["mv.v_pos"]["meta"]["factor"], titles["mv.v_pos"]) == (11, "mv.v_pos (kV rms)")
    assert (curves["lv.v_pos"]["meta"]["factor"], titles["lv.v_pos"]) == (400, "lv.v_pos (V rms)")
    assert curves["grid_voltage"]["yaxis"] != curves["e_mag"]["yaxis"]
    assert curves["t.p"]["yaxis"] == curves["oven.p"]["yaxis"]


def test_a_capture_and_a_profile_in_kilovolts_are_taken_at_their_own_bus(tmp_path):
    time_s = np.arange(0, 0.09, 1e-4)
    kilovolts = 0.9 * 11 * PEAK * np.cos(math.tau * 50 * time_s)
    rows = np.transpose([time_s, kilovolts])
    np.savetxt(tmp_path / "scope.csv", rows, delimiter=",", header="time_s,CH1 (kV)", comments="")
    (tmp_path / "day.csv").write_text("time_s,grid_voltage (kV)\n0,9.9\n1,9.9\n")
    capture = {"file": f"{tmp_path}/scope.csv", "channels": {"CH1": "mv.v_a"}, "offset_s": 0}
    scenario = hil.Scenario(**KEYS, captures=[capture], profiles=[{"file": f"{tmp_path}/day.csv"}])
    result = hil.run(scenario)
    assert result.trace["mv.v_pos"][-1] == approx(0.9)
    assert result.figures["CH1 as mv.v_a_rms_error"] < 0.002
