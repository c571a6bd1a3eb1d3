"""Loads of constant power, resonant loads and rectifiers."""

import math

import numpy as np
import pytest

import hil
from tests.plant.devices import rig
from tests.support import spice

W = math.tau * 50


def run(load, duration_s=0.3, **keys):
    loads, signals = [{"name": "l", "bus": "b"} | load], ["l.i_abc", "l.p", "b.v_abc"]
    return hil.run(rig.site(loads=loads, signals=signals, duration_s=duration_s, **keys)).trace


def power(trace, hz=50.0):
    """That of the fundamental, in the last tenth of a second."""
    angles = math.tau * hz * trace["time_s"][-1000:]
    waves = np.array([np.cos(angles), -np.sin(angles)]).T

    def phasor(signal):
        return complex(*np.linalg.lstsq(waves, trace[signal][-1000:])[0])

    return sum(phasor(f"b.v_{x}") * phasor(f"l.i_{x}").conjugate() for x in "abc") / 3


@pytest.mark.parametrize("phases", ["abc", "abcg", "bg", "ac"])
@pytest.mark.parametrize("q_var", [12e3, 0, -8e3])
def test_a_load_keeps_its_power_from_the_start_and_at_another_voltage_and_frequency(phases, q_var):
    load = {"kind": "power", "phases": phases, "p_w": 30e3, "q_var": q_var}
    events = [{"time_s": 0.1, "grid_voltage": 0.8, "grid_frequency_hz": 48}]
    trace = run(load, 0.7, initial={"grid_voltage": 1.08}, events=events)
    assert power(trace.between(0, 0.1)) == pytest.approx(complex(0.3, q_var / 1e5), abs=2e-4)
    assert power(trace, 48) == pytest.approx(complex(0.3, q_var / 1e5), abs=2e-4)


def test_it_follows_a_sag_with_its_lag_and_is_an_impedance_in_a_deep_one():
    events = [{"time_s": 0.1, "grid_voltage": 0.9}, {"time_s": 1, "grid_voltage": 0.35}]
    load = {"kind": "power", "p_w": 10e3, "response_s": 0.2}
    trace = run(load, 2, r_ohm=0, l_h=0, events=events)
    assert trace["l.p"][3045] == pytest.approx(0.1 * 0.81 / (0.81 + 0.19 / math.e), rel=0.002)
    assert trace["l.p"][-1] == pytest.approx(0.1 * (0.35 / 0.7) ** 2, rel=0.002)


@pytest.mark.parametrize(("quality", "q_var"), [(1.0, 0), (2.5, -3e3)])
def test_a_resonant_load_has_its_quality_factor(quality, q_var):
    load = {"kind": "resonant", "p_w": 20e3, "q_var": q_var, "quality_factor": quality}
    q_l = max(np.roots([1, -q_var, -((quality * 20e3) ** 2)]))
    for hz in (50, 47):
        trace = run(load, r_ohm=1e-5, l_h=0, initial={"grid_frequency_hz": hz})
        expected = complex(20e3, q_l * 50 / hz - (q_l - q_var) * hz / 50) / rig.POWER_VA
        assert power(trace, hz) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("phases", "choke"), [("abc", 0.04), ("abc", 0.015), ("ab", 0.04), ("ag", 0.06)]
)
def test_a_rectifier_agrees_with_ngspice_and_takes_its_power(phases, choke, tmp_path):
    load = {"kind": "rectifier", "phases": phases, "p_w": 20e3, "choke": choke}
    trace = run(load, 0.12, closing_s=0.01)
    scenario = rig.site(loads=[{"name": "l", "bus": "b"} | load], duration_s=1)
    own = scenario.layout.site.devices[0].model["settings"]["rectifier"]
    legs, peak_v = phases.strip("g"), 400 * (2 / 3) ** 0.5
    leg_ohms = {"abc": 400**2, "ab": 400**2 / 2, "ag": 400**2 / 3}[phases] / 20e3
    dc_ohms = ({"abc": 2, "ab": 3**0.5, "ag": 1}[phases] * peak_v) ** 2 / 20e3
    cards = (
        rig.source_cards(400, 50, 0.02, 2e-4, 0.01)
        + ".model d d(is=1e-4 n=0.3 rs=1e-4 cjo=1e-9)\n.options method=gear\n"
    )
    cards += f"Rlink p n {dc_ohms / own['g']}\nCdc p n {0.04 / dc_ohms}\nRn n 0 1e5\n"
    for x in legs:
        cards += f"Rc{x} {x} r{x} {choke * leg_ohms / 4}\nLc{x} r{x} d{x} {choke * leg_ohms / W}\n"
        cards += f"Dp{x} d{x} p d\nDn{x} n d{x} d\nRd{x} d{x} {x} 2e4\n"
    cards += "Dpg 0 p d\nDng n 0 d\n" * ("g" in phases)
    (theirs,) = spice.simulate(cards, ["i(Lsa)"], trace["time_s"], tmp_path, 4e-6)
    ours = rig.amperes(trace, "l")[0]
    assert rig.error(ours, theirs) < 0.01
    assert rig.error(ours[-400:], theirs[-400:]) < 0.02
    assert power(run(load, r_ohm=0, l_h=0)).real == pytest.approx(0.2, rel=0.005)


@pytest.mark.parametrize("plant", ["full", "switched"])
def test_a_rectifier_in_an_island_starts_steady_and_its_harmonics_are_no_swing(plant):
    loads = [{"name": "l", "bus": "main", "kind": "rectifier", "p_w": 600}]
    keys = {"initial": {"breaker": "open"}, "loads": loads, "signals": ["l.p"]}
    result = hil.run(hil.Scenario(duration_s=0.5, **keys), plant=plant)
    assert result.passed
    first, last = result.trace["l.p"][:500], result.trace["l.p"][-500:]
    assert np.ptp(last) > 0.1
    assert [first.mean(), first.std()] == pytest.approx([last.mean(), last.std()], rel=0.01)


@pytest.mark.parametrize("c_f", [1e-8, 2e-7, 1e-6, 5e-6])
@pytest.mark.parametrize("phases", ["abc", "abcg"])
def test_a_short_cable_s_capacitance_hardly_changes_what_a_rectifier_takes(c_f, phases):
    """In this island, only that capacitance leads back from the ground."""
    cable = {"name": "c", "from": "main", "to": "b", "r_ohm": 0.03, "l_h": 6e-5}
    scenario = hil.Scenario(
        duration_s=0.3,
        open_end=True,
        ratings={"power_va": 100e3, "voltage_v": 400, "frequency_hz": 50},
        initial={"breaker": "open"},
        buses=[{"name": "b", "voltage_v": 400}],
        loads=[{"name": "l", "bus": "b", "kind": "rectifier", "p_w": 10e3, "phases": phases}],
        lines=[cable],
    )
    plain, charged = (hil.run(scenario.changed(lines=[cable | {"c_f": x}])) for x in (0, c_f))
    assert charged.passed
    powers = [x.trace["p"][-1000:].mean() for x in (plain, charged)]
    assert powers[1] == pytest.approx(powers[0], rel=0.05)
