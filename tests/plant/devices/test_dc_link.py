"""The DC link against theory, and against ngspice."""

import math

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, solve_ivp, trapezoid
from scipy.signal import detrend

import hil
from controller.codes import Fault, Switch
from tests.plant.devices import rig
from tests.support import spice

RATINGS = {"power_va": 100e3, "voltage_v": 400, "frequency_hz": 50, "dc_voltage_v": 750}
PEAK_V, W = 400 * (2 / 3) ** 0.5, math.tau * 50
DC_A, C_F = 100e3 / PEAK_V, 4.7e-3
LINE = {"scr": 5, "x_over_r": 3}


def scenario(dc, duration_s=0.3, **keys):
    keys = {"line": LINE, "initial": {"p_ref": 0.8}, "dc": {"c_f": C_F} | dc} | keys
    return hil.Scenario(ratings=RATINGS, duration_s=duration_s, **keys)


def island(dc, p, **keys):
    return scenario(dc, load={"p": p}, initial={"breaker": "open", "p_ref": p}, **keys)


def bridge_watts(trace):
    """What the terminals give, and the inner inductor loses."""
    return (trace["p"] + 0.0139 * trace["i_mag"] ** 2) * 100e3


@pytest.mark.parametrize("plant", ["full", "switched"])
def test_a_battery_sags_by_its_resistance_and_counts_its_charge(plant):
    dc = {"r_ohm": 0.3, "capacity_ah": 2, "soc": 0.25, "curve": [[0, 700], [0.5, 780], [1, 800]]}
    result = hil.run(scenario(dc, 1, bridge={"dead_time_s": 2e-6}), plant=plant)
    trace, watts = result.trace, bridge_watts(result.trace).mean()
    volts, amperes = trace["vdc"] * PEAK_V, trace["idc"] * DC_A
    assert result.passed
    assert volts[:200].mean() == pytest.approx(370 + math.sqrt(370**2 - 0.3 * watts), rel=2e-4)
    assert (volts * amperes).mean() == pytest.approx(watts, rel=0.003)
    assert 0.25 - trace["soc"][-1] == pytest.approx(amperes.mean() / 7200, rel=1e-3)
    assert volts[-200:].mean() + 0.3 * amperes[-200:].mean() == pytest.approx(
        700 + 160 * trace["soc"][-1], abs=0.1
    )


@pytest.mark.parametrize("plant", ["full", "switched"])
def test_the_energy_balances_through_steps_a_sag_and_a_stop(plant):
    events = [
        {"time_s": 0.05, "p_ref": -0.5},
        {"time_s": 0.15, "grid_voltage_a": 0.6},
        {"time_s": 0.25, "command": "stop"},
    ]
    own = scenario({"r_ohm": 1.0}, events=events, record_rate_hz=200e3)
    trace = hil.run(own, plant=plant).trace
    time_s, volts = trace["time_s"], trace["vdc"] * PEAK_V
    e, i = (rig.vector(np.array([trace[f"{x}_{n}"] for n in "abc"])) for x in "ei")
    watts = ((e * i.conj()).real + 0.0139 * np.abs(i) ** 2) * 100e3
    stored = C_F * volts**2 / 2 + 0.0196 * np.abs(i) ** 2 / 2 * 100e3 / W
    given = cumulative_trapezoid(volts * (750 - volts) / 1.0, time_s, initial=0)
    taken = cumulative_trapezoid(watts, time_s, initial=0) + stored - stored[0]
    assert rig.error(given, taken) < 0.003


def test_unbalance_makes_the_ripple_that_the_link_s_admittance_gives():
    loads = [{"name": "l", "bus": "main", "phases": "ab", "p_w": 30e3}]
    trace = hil.run(island({"r_ohm": 2.0}, 0.1, loads=loads)).trace
    volts, twice = (
        trace["vdc"] * PEAK_V,
        np.exp(-2j * math.tau * trace["frequency_hz"].mean() * trace["time_s"]),
    )
    window = np.hanning(len(volts))
    admittance = 2j * W * C_F + 1 / 2.0 - bridge_watts(trace).mean() / volts.mean() ** 2
    swing = 2 * np.average(bridge_watts(trace) * twice, weights=window)
    ripple = 2 * np.average(volts * twice, weights=window)
    assert abs(swing) > 25e3
    assert abs(ripple) == pytest.approx(abs(swing / volts.mean() / admittance), rel=0.02)


def test_the_switched_bridge_ripples_the_link_between_samples_and_a_limit_sees_that():
    own = island({"r_ohm": 1.0, "c_f": 1e-3}, 0.8, duration_s=0.005, record_rate_hz=1e7)
    trace = hil.run(own, plant="switched").trace
    carrier = np.abs(2 * (trace["time_s"] * 10_000 % 1) - 1)
    # Each row stands for a thousandth of a period, in a part of which a switch may conduct.
    on = {
        x: np.clip((np.roll(trace[f"duty_{x}"], 1000) - carrier) * 500 + 0.5, 0, 1) for x in "abc"
    }
    drawn = sum(on[x] * trace[f"i_{x}"] for x in "abc")[1000:] * DC_A / 1.5
    volts = trace["vdc"][1000:] * PEAK_V
    expected = cumulative_trapezoid((750 - volts) / 1.0 - drawn, dx=1e-7, initial=0) / 1e-3
    ours, theirs = (detrend(x.reshape(-1, 1000)) for x in (volts, expected))
    assert rig.error(ours, theirs) < 0.02
    assert (750 - volts).mean() == pytest.approx(drawn.mean(), rel=0.005)

    limit = (trace["vdc"].max() + trace["vdc"][::1000].max()) / 2
    check = {"signal": "vdc", "kind": "range", "max": float(limit)}
    assert not hil.run(own.changed(record_rate_hz=None, checks=[check]), plant="switched").passed


def test_a_supply_at_its_limit_lets_the_link_fall_until_the_inverter_trips():
    dc = {"source": "supply", "discharge_max_a": 60}
    result = hil.run(island(dc, 0.2, events=[{"time_s": 0.05, "load": {"p": 0.7}}]))
    trace = result.trace.between(0.055, 0.068)
    time_s, volts, watts = trace["time_s"], trace["vdc"] * PEAK_V, bridge_watts(trace)

    def rate(t, v):
        return (60 - np.interp(t, time_s, watts) / v) / C_F

    expected = solve_ivp(rate, time_s[[0, -1]], volts[:1], t_eval=time_s, rtol=1e-8).y[0]
    assert rig.error(volts - volts[0], expected - volts[0]) < 0.01
    assert trace["idc"] * DC_A == pytest.approx(60)
    assert not result.passed


def test_a_chopper_holds_the_link_where_a_supply_takes_nothing():
    dc, events = {"source": "supply", "quadrants": 1}, [{"time_s": 0.05, "p_ref": -0.6}]
    unchopped = hil.run(scenario(dc, 0.6, events=events))
    assert unchopped.trace["fault"][-1] == Fault.DC_OVER_VOLTAGE
    chopped = hil.run(scenario(dc | {"chopper_v": 820}, 1.5, events=events))
    assert chopped.passed
    assert chopped.trace["vdc"].max() * PEAK_V == pytest.approx(820)
    weak = hil.run(scenario(dc | {"chopper_v": 820, "chopper_ohm": 17}, 1.5, events=events)).trace
    assert (weak["vdc"][-1] * PEAK_V) ** 2 / 17 == pytest.approx(-bridge_watts(weak)[-1], rel=0.005)


def test_pv_has_its_peak_where_it_is_told_and_a_cloud_lowers_that():
    dc = {"source": "pv", "mpp_v": 640, "mpp_w": 50e3}
    ramp = [{"time_s": 0.05 * n, "load": {"p": 0.40 + 0.005 * n}} for n in range(1, 40)]
    trace = hil.run(island(dc, 0.4, duration_s=2, events=ramp)).trace
    watts = (trace["vdc"][1:] + trace["vdc"][:-1]) / 2 * trace["idc"][1:] * 100e3
    assert watts.max() == pytest.approx(50e3, rel=1e-3)
    assert trace["vdc"][watts.argmax()] * PEAK_V == pytest.approx(640, rel=0.005)
    assert hil.run(island(dc, 0.3, events=[{"time_s": 0.1, "dc_availability": 0.8}])).passed
    assert not hil.run(island(dc, 0.3, events=[{"time_s": 0.1, "dc_availability": 0.5}])).passed


def test_an_empty_battery_gives_nothing_and_a_full_one_takes_nothing():
    result = hil.run(island({"capacity_ah": 0.004}, 0.5))
    assert result.trace["soc"][-1] == 0
    assert result.trace["fault"][-1] == Fault.DC_UNDER_VOLTAGE
    full = hil.run(scenario({"soc": 1.0}, initial={"p_ref": -0.5}))
    assert "the DC source can take 0.000 pu" in full.findings[0].describe()


class Precharging:
    def __init__(self, setup):
        self.started = False

    hil_commands = Switch.PRECHARGE | Switch.DC

    def step(self, given, out):
        self.started |= given.command == 1
        out.close = Switch.PRECHARGE * self.started


def test_the_precharge_resistor_charges_an_empty_link():
    events, initial = [{"time_s": 0.1, "command": "start"}], {"state": "stopped", "breaker": "open"}
    own = scenario({"precharge_ohm": 50, "r_ohm": 2.0}, 1, initial=initial, events=events)
    trace = hil.run(own.changed(open_end=True), controller=Precharging).trace
    since_s = np.cumsum(trace["precharge_closed"]) / 10_000 - 1e-4
    expected = 750 * -np.expm1(-np.maximum(since_s, 0) / (52 * C_F))
    assert rig.error(trace["vdc"] * PEAK_V, expected) < 1e-4


def test_the_grid_charges_a_dead_link_through_the_diodes_as_in_ngspice(tmp_path):
    initial, events = (
        {"state": "stopped", "breaker": "open"},
        [{"time_s": 0.01, "breaker": "closed"}],
    )
    dc, line = {"precharge_ohm": 50, "bleeder_ohm": 20}, {"r_ohm": 0.05, "l_h": 5e-4}
    own = scenario(dc, 0.08, initial=initial, events=events, line=line, open_end=True)
    trace = hil.run(own, controller=Precharging).trace
    cards = (
        rig.source_cards(400, 50, 0.05, 5e-4, 0.01)
        + ".model d d(is=1e-4 n=0.3 rs=1e-4 cjo=1e-9)\n.options method=gear\n"
    )
    cards += f"Cdc p n {C_F}\nRlink p n 20\nRn n 0 1e4\nRstar star 0 10\n"
    for x in "abc":
        cards += f"Rg{x} {x} g{x} {0.0139 * 1.6}\nLg{x} g{x} e{x} {0.0196 * 1.6 / W}\n"
        cards += f"Cf{x} e{x} star {0.1086 / 1.6 / W}\nRd{x} d{x} e{x} 2e3\n"
        cards += f"Ri{x} e{x} i{x} {0.0139 * 1.6}\nLi{x} i{x} d{x} {0.0196 * 1.6 / W}\n"
        cards += f"Dp{x} d{x} p d\nDn{x} n d{x} d\n"
    volts, amperes = spice.simulate(cards, ["v(p,n)", "i(Lia)"], trace["time_s"], tmp_path, 2e-6)
    assert rig.error(trace["vdc"] * PEAK_V, volts) < 0.005
    assert rig.error(-trace["i_a"] * DC_A / 1.5, amperes) < 0.02
    assert trapezoid(volts, trace["time_s"]) > 30


def test_the_modes_have_the_link_and_the_polarisation():
    own = scenario({"r_ohm": 1.0, "c_f": 0.02, "polarisation_ohm": 0.02, "polarisation_s": 5})
    trace = hil.run(own).trace
    load = bridge_watts(trace)[0] / (trace["vdc"][0] * PEAK_V) ** 2
    matrix = [[(load - 1) / 0.02, -1 / 0.02], [-0.02 / 5, -1.02 / 5]]
    ours = hil.modes(own).eigenvalues
    for mode in np.linalg.eigvals(matrix):
        assert np.abs(ours - mode).min() < 0.005 * abs(mode)
