"""The bus: loads, the breaker, faults, the source, and several inverters."""

import numpy as np
import pytest
from pytest import approx

import hil
from controller import Fault
from hil.scenarios.tuning import tuned
from tests.support import spice
from tests.support.scenarios import rms, steady, vector

W = 2 * np.pi * 60
VDC = 400 / (208 * np.sqrt(2 / 3))
LINE, LOAD = {"l": 0.1, "r": 0.02}, {"p": 0.8, "q": 0.3}


def on_a_bus(**changes):
    return steady(line=LINE, load=LOAD).changed(**changes)


def spice_error(scenario, plant, switches, folder, controller="firmware", terminals="b"):
    """Replay the bridge's voltages in ngspice. Return the worst error over the peak."""
    trace = hil.run(scenario, plant=plant, controller=controller).trace
    replayed, z = trace.between(1e-4, 1), 1 / complex(LOAD["p"], -LOAD["q"])
    cards = "Rlow low 0 1e5\nRstar star 0 1e5\nRload n 0 1e5\nRf f 0 1e5\n" + switches
    for n, phase in enumerate("abc"):
        duties = trace[f"duty_{phase}"]
        held = [(k * 1e-4 + t, VDC * d) for k, d in enumerate(duties) for t in (1e-9, 1e-4 - 1e-9)]
        points = spice.pulses(duties, 1e-4, VDC) if plant == "switched" else held
        bus = vector(replayed, "e")[0] - (0.0139 + 0.0196j) * vector(replayed, "ig")[0]
        load = (bus / z * np.exp(-2j * np.pi * n / 3)).real
        cards += spice.filter_cards(scenario, replayed, phase, f"u{phase}", terminals + phase)
        cards += f"""
Vu{phase} u{phase} low {spice.piecewise(points)}
Bg{phase} s{phase} 0 v=cos({W} * (time + 1e-4) - {2 * np.pi * n / 3})
Rl{phase} s{phase} t{phase} {LINE["r"] - 1e-3}
Ll{phase} t{phase} k{phase} {LINE["l"] / W} ic={load - replayed[f"ig_{phase}"][0]}
Rd{phase} b{phase} d{phase} {z.real}
Ld{phase} d{phase} n {z.imag / W} ic={load}
"""
    probes = [f"i(L{part}{phase})" for part in "ig" for phase in "abc"] + ["v(ea,eb)", "v(eb,ec)"]
    theirs = np.array(spice.simulate(cards, probes, replayed["time_s"] - 1e-4, folder, 1e-6))
    currents = np.array([replayed[f"{name}_{phase}"] for name in ("i", "ig") for phase in "abc"])
    voltages = np.array([replayed["e_a"] - replayed["e_b"], replayed["e_b"] - replayed["e_c"]])
    return max(
        np.abs(x - y).max() / np.abs(x).max()
        for x, y in ((currents, theirs[:6]), (voltages, theirs[6:]))
    )


def breaker(released_s):
    return "".join(
        spice.pole(f"k{x}", f"k{x}", f"b{x}", 1e-3, -1, released_s - 1e-4) for x in "abc"
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("phases", "plant"), [("bcg", "full"), ("ag", "full"), ("ab", "full"), ("bcg", "switched")]
)
def test_a_fault_and_its_clearing_agree_with_ngspice(phases, plant, tmp_path):
    fault = {"phases": phases, "r": 0.05, "clear_s": 0.02}
    scenario = on_a_bus(duration_s=0.05, events=[{"time_s": 0.005, "fault": fault}])
    point = "0" if "g" in phases else "f"
    poles = [spice.pole(f"f{x}", f"b{x}", point, 0.05, 0.0049, 0.0249) for x in phases.strip("g")]
    closed = "".join(f"\nRk{x} k{x} b{x} 1e-3\n" for x in "abc")
    assert spice_error(scenario, plant, closed + "".join(poles), tmp_path) < 0.01


def test_a_three_phase_fault_divides_the_voltage_and_clears_without_a_trace():
    events = [{"time_s": 0.1, "fault": {"phases": "abc", "r": 0.05, "clear_s": 0.3}}]
    trace = hil.run(
        steady(duration_s=1, line=LINE, initial={"state": "stopped"}, events=events)
    ).trace
    shunt = 1 / 0.05 + 1 / (0.0139 + 0.0196j + 1 / 0.1086j)
    assert trace.between(0.35, 0.4)["v_mag"] == approx(1 / abs(1 + (0.02 + 0.1j) * shunt), abs=1e-4)
    assert trace["v_mag"][-1] == approx(trace["v_mag"][0], abs=1e-4)


@pytest.mark.slow
def test_an_islanding_agrees_with_ngspice_and_a_later_one_does_not(tmp_path):
    scenario = on_a_bus(duration_s=0.04, events=[{"time_s": 0.005, "breaker": "open"}])
    assert spice_error(scenario, "full", breaker(0.005), tmp_path) < 0.01
    assert spice_error(scenario, "full", breaker(0.012), tmp_path) > 0.05


@pytest.mark.parametrize("plant", ["full", "switched"])
def test_two_islanded_inverters_share_load_as_their_droops_predict(plant):
    twin = {
        "name": "twin",
        "p_ref": 0.1,
        "ratings": {"power_va": 750},
        "controller": {"kappa_1": 0.025},
    }
    events = [{"time_s": 0.1, "breaker": "open"}, {"time_s": 1, "load": {"p": 1.1, "q": 0.2}}]
    scenario = tuned(on_a_bus(duration_s=2.5, inverters=[twin], events=events), "grid-code")
    result = hil.run(scenario, plant=plant)
    end = {name: result.trace.between(2, 2.5)[name].mean() for name in result.trace.columns}
    fall = 1 - end["frequency_hz"] / 60
    assert result.passed and fall > 0.005
    assert end["p"] == approx(0.5 + fall * end["e_ref"] ** 2 / 0.04, rel=0.005)
    assert end["twin.p"] == approx(0.1 + fall * end["twin.e_ref"] ** 2 / 0.025, rel=0.005)
    assert end["p"] + end["twin.p"] / 2 == approx(1.1 * end["v_mag"] ** 2, rel=0.02)


@pytest.mark.parametrize("load", [LOAD, {"p": 0.5}, {"p": 0.4, "q": -0.3}])
def test_an_island_starts_at_rest_and_its_load_takes_its_power(load):
    result = hil.run(steady(load=load, initial={"breaker": "open"}))
    trace, wanted = result.trace, complex(load["p"], load.get("q", 0))
    taken = vector(trace, "v") * vector(trace, "ig").conj() / trace["v_mag"] ** 2
    assert result.passed and np.ptp(trace["p"]) < 1e-4 and taken == approx(wanted, abs=0.002)


def test_ten_inverters_start_at_rest_as_one_ten_times_the_size():
    many = hil.run(
        steady(inverters=[{"name": f"u{n}", "p_ref": 0.5, "q_ref": 0.1} for n in range(9)])
    )
    one = hil.run(steady(line={"l": 0.174})).trace
    assert many.passed and many.trace["u8.p"] == approx(one["p"], abs=1e-4)


def test_the_modes_of_two_like_inverters_are_those_of_their_sum_and_their_difference():
    def slowest(scenario):
        return hil.modes(
            tuned(scenario.changed(initial={"p_ref": 0, "q_ref": 0}), "grid-code")
        ).eigenvalues[:5]

    pair = hil.modes(
        tuned(steady(initial={"p_ref": 0, "q_ref": 0}, inverters=[{"name": "b"}]), "grid-code")
    )
    for x in [*slowest(steady(line={"l": 0.0348})), *slowest(steady(line={"l": 0}))]:
        assert np.abs(pair.eigenvalues - x).min() < 0.01 * abs(x)


@pytest.mark.parametrize("load", [{}, LOAD])
def test_a_change_of_line_ends_where_that_line_begins(load):
    weak = {"scr": 5, "x_over_r": 3}
    changed = hil.run(steady(duration_s=3, load=load, events=[{"time_s": 0.1, "line": weak}])).trace
    assert changed["q"][-1] == approx(hil.run(steady(load=load, line=weak)).trace["q"][0], abs=1e-3)


def test_the_source_carries_its_unbalance_and_harmonics():
    harmonics = [{"order": 5, "size": 0.04, "angle_deg": 30}, {"order": 7, "size": 0.02}]
    initial = {"grid_unbalance": 0.03, "grid_voltage": 0.98}
    trace = hil.run(
        steady(line=LINE, grid={"harmonics": harmonics}, initial=initial, record_rate_hz=23_000)
    ).trace
    for n, phase in enumerate("abc"):
        x, turn = W * trace["time_s"], 2 * np.pi * n / 3
        wave = np.cos(x - turn) + 0.03 * np.cos(x + turn) + 0.02 * np.cos(7 * (x - turn))
        assert trace[f"vs_{phase}"] == approx(
            0.98 * (wave + 0.04 * np.cos(5 * (x - turn) + np.pi / 6)), abs=1e-5
        )
    assert abs(rms(trace["ig_a"]) - rms(trace["ig_b"])) > 0.02


def test_a_dc_step_reaches_both_the_bridge_and_its_controller():
    trace = hil.run(steady(events=[{"time_s": 0.05, "dc_voltage_v": 340}], duration_s=0.5)).trace
    swings = [np.ptp(trace.between(start, start + 0.05)["duty_a"]) for start in (0, 0.45)]
    assert swings[1] / swings[0] == approx(400 / 340, rel=0.002)


def test_a_stuck_sensor_of_one_inverter_trips_that_one_alone():
    event = {"time_s": 0.1, "inverter": "b", "sensor": "e_a", "sensor_fault": "stuck"}
    result = hil.run(tuned(on_a_bus(inverters=[{"name": "b"}], events=[event]), "grid-code"))
    assert [(x.inverter, x.fault) for x in result.transitions] == [("b", Fault.SENSOR)]


@pytest.mark.parametrize(
    "changes",
    [
        {"initial": {"grid_unbalance": 0.1}},
        {"events": [{"time_s": 0.1, "dc_voltage_v": 390}]},
        {"controller": {"damping_r": 0.1}},
    ],
)
def test_a_reduced_plant_refuses_what_it_cannot_represent(changes):
    with pytest.raises(hil.InputError, match="cannot represent"):
        hil.run(steady(**changes), plant="reduced")
