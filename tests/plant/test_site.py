"""Sites, from their keys to their traces and verdicts, against phasors worked out by hand."""

import math

import numpy as np
import pytest
from pytest import approx

import hil
from hil.scenarios.loading import resolved_toml
from tests.support.tools import ROOT

W, OHM = 2 * math.pi * 50, 400**2 / 100e3
TRANSFORMER = {"name": "t1", "from": "mv", "to": "lv", "power_va": 400e3, "r": 0.012, "x": 0.04}
CABLE = {"name": "cable", "from": "lv", "to": "shed", "r_ohm": 0.05, "l_h": 400e-6}
Z_GRID, Z_T, Z_CABLE = 0.002 + 0.02j, (0.012 + 0.04j) / 4, (0.05 + 400e-6j * W) / OHM


def site(group="Dyn5", **changes):
    tables = {
        "duration_s": 0.2,
        "ratings": {"power_va": 100e3, "voltage_v": 400, "frequency_hz": 50},
        "bus": "shed",
        "grid": {"bus": "mv"},
        "line": {"r": Z_GRID.real, "l": Z_GRID.imag},
        "initial": {"p_ref": 0.5},
        "buses": [
            {"name": "mv", "voltage_v": 11e3},
            *({"name": x, "voltage_v": 400} for x in ("lv", "shed")),
        ],
        "transformers": [TRANSFORMER | {"vector_group": group}],
        "lines": [CABLE],
    }
    return hil.Scenario.model_validate(tables | changes)


def two_islands(**changes):
    """Each has one inverter. The second one lies behind a transformer of its own."""
    tables = {
        "initial": {"p_ref": 0.3, "breaker": "open"},
        "buses": [{"name": x, "voltage_v": 400} for x in ("shed", "tie", "barn")],
        "grid": {},
        "lines": [],
        "breakers": [{"name": "k", "from": "shed", "to": "tie", "closed": False}],
        "transformers": [
            {"name": "t", "from": "tie", "to": "barn", "power_va": 100e3, "r": 0.04, "x": 0.15}
            | {"vector_group": "Dyn5"}
        ],
        "inverters": [{"name": "twin", "bus": "barn", "p_ref": 0.6}],
        "loads": [{"name": x[0], "bus": x, "p_w": 50e3} for x in ("shed", "barn")],
    }
    return site(**tables | changes)


def phasor(trace, signal, from_s, to_s):
    part = trace.between(from_s, to_s)
    return 2 * np.mean(part[signal] * np.exp(-1j * W * part["time_s"]))


@pytest.mark.parametrize(("group", "degrees"), [("Dyn5", -150), ("Dyn11", 30), ("Yy6", 180)])
def test_behind_a_transformer_it_runs_as_on_a_line_of_the_same_impedance(group, degrees):
    z, events = Z_GRID + Z_T + Z_CABLE, [{"time_s": 0.05, "grid_voltage": 0.7}]
    at_the_site = hil.run(site(group, events=events, open_end=True)).trace
    plain = {"buses": [], "transformers": [], "lines": [], "bus": "main", "grid": {}}
    alone = hil.run(site(line={"r": z.real, "l": z.imag}, events=events, open_end=True, **plain))
    assert at_the_site["p"] == approx(alone.trace["p"], abs=2e-5)
    gap = at_the_site["delta_rad"] - alone.trace["delta_rad"] - math.radians(degrees)
    assert np.sin(gap / 2) == approx(0, abs=1e-4)


@pytest.mark.parametrize(("sag_s", "slips"), [(0.1, False), (1.5, True)])
@pytest.mark.parametrize("group", ["Dyn5", "Dyn7", "Yy0"])
def test_a_slip_is_counted_from_the_angle_of_its_own_bus(group, sag_s, slips):
    events = [{"time_s": 0.1, "grid_voltage": 0.1}, {"time_s": 0.1 + sag_s, "grid_voltage": 1}]
    relaxed = {"ac_voltage_min": 0, "frequency_min_hz": 30, "frequency_max_hz": 70}
    scenario = site(group, duration_s=2, events=events, protection=relaxed, initial={"p_ref": 1})
    result = hil.run(scenario.changed(controller={"kappa_1": 0.015}))
    turns = np.diff(result.trace["reported_delta_rad"][[0, -1]])[0] / (2 * math.pi)
    assert (abs(turns) > 0.5) == slips
    assert [x.kind for x in result.findings] == ["pole_slip"] * slips


@pytest.mark.parametrize("plant", ["full", "switched"])
@pytest.mark.parametrize("breaker", ["closed", "open"])
def test_an_unbalanced_site_starts_in_its_steady_state(breaker, plant):
    loads = [
        {"name": "one", "bus": "lv", "phases": "ag", "p_w": 15e3, "q_var": 3e3},
        {"name": "two", "bus": "shed", "phases": "bc", "p_w": 10e3},
    ]
    initial, signals = {"p_ref": 0.25, "breaker": breaker}, ["lv.v_pos", "lv.v_neg", "ig_neg"]
    result = hil.run(site(loads=loads, initial=initial, signals=signals), plant=plant)
    assert result.passed and result.trace["ig_neg"].min() > 0.01
    assert all(np.ptp(result.trace[name]) < 3e-4 for name in signals)


@pytest.mark.parametrize(
    ("phases", "amperes"),
    [("abc", 1 / 3**0.5), ("abcg", 1 / 3**0.5), ("ag", 3**0.5), ("ab", 1), ("abg", 3**0.5 / 2)],
)
def test_a_load_takes_its_power_in_all_on_any_phases(phases, amperes):
    """`amperes` is for each watt and volt of the line-to-line voltage."""
    load = {"name": "d", "bus": "mv", "phases": phases, "p_w": 30e3, "q_var": 40e3}
    trace = hil.run(site(line={}, loads=[load], signals=["d.p", "d.i_a"])).trace
    assert trace["d.p"].mean() == approx(0.3)
    assert abs(phasor(trace, "d.i_a", 0, 0.2)) == approx(0.5 * amperes * 3**0.5)


def test_a_cable_on_a_stiff_source_takes_its_charging_current_and_keeps_its_charge():
    cable = {"name": "c", "from": "mv", "to": "end", "l_h": 1e-6, "r_ohm": 1e-3, "c_f": 1e-6}
    tables = site().model_dump(include={"buses", "lines"}, exclude_unset=True)
    scenario = site(
        line={},
        buses=[*tables["buses"], *({"name": x, "voltage_v": 11e3} for x in ("tee", "end"))],
        lines=[CABLE, cable | {"from": "tee"}],
        breakers=[{"name": "k", "from": "mv", "to": "tee"}],
        signals=["k.i_a", "end.v_a"],
        events=[{"time_s": 0.1, "open": "k"}],
    )
    trace = hil.run(scenario).trace
    assert phasor(trace, "k.i_a", 0, 0.1) == approx(1e-6j * W * 11e3**2 / 100e3, rel=1e-4)
    assert np.abs(trace.between(0.13, 0.2)["end.v_a"]) == approx(1, abs=1e-3)


def test_a_series_capacitor_takes_its_reactance_off_the_line():
    compensated = CABLE | {"series_c_f": 1 / (0.4 * 400e-6 * W**2)}
    shorter = CABLE | {"l_h": 0.6 * 400e-6}
    one, other = (hil.run(site(lines=[x], open_end=True)).trace for x in (compensated, shorter))
    assert one["q"][0] == approx(other["q"][0], abs=1e-4)


def test_faults_at_several_buses_overlap_and_clear_each_in_its_time():
    def fault(time_s, bus, phases, clear_s):
        return {
            "time_s": time_s,
            "fault": {"bus": bus, "phases": phases, "r": 1, "clear_s": clear_s},
        }

    events = [
        fault(0.02, "lv", "ag", 0.1),
        fault(0.02, "lv", "bg", 0.105),
        fault(0.06, "mv", "cg", 1),
    ]
    scenario = site(events=events, initial={"state": "stopped"}, signals=["t1.i_abc", "lv.v_abc"])
    trace = hil.run(scenario.changed(signals=["source.i_c", "t1.p"])).trace
    assert trace.between(0.08, 0.12)["t1.p"].mean() == approx(2 / 3, abs=0.03)
    assert trace.between(0.16, 0.2)["t1.p"].mean() == approx(0, abs=0.002)
    assert abs(phasor(trace, "source.i_c", 0.16, 0.2)) == approx(1, abs=0.02)


def test_a_faults_ohms_are_those_of_its_own_bus():
    events = [{"time_s": 0.1, "fault": {"bus": "mv", "phases": "ag", "r_ohm": 121, "clear_s": 1}}]
    scenario = site(events=events, line={"r_ohm": 12.1})
    assert (scenario.events[0].fault.r, scenario.line.r) == approx((0.1, 0.01))


@pytest.mark.parametrize("ohm", [1e-3, 1e6])
def test_a_fault_on_the_high_side_may_have_any_real_resistance(ohm):
    events = [{"time_s": 0, "fault": {"bus": "mv", "phases": "ag", "r_ohm": ohm, "clear_s": 1}}]
    scenario = site(events=events, line={"r_ohm": 2}, signals=["mv.v_a"], open_end=True)
    trace = hil.run(scenario.changed(initial={"state": "stopped"})).trace
    assert abs(phasor(trace, "mv.v_a", 0.16, 0.2)) == approx(ohm / (ohm + 2), rel=0.01)


def test_a_fault_is_bolted_by_default_however_small_the_inverter(tmp_path):
    events = [{"time_s": 0.05, "fault": {"bus": "lv", "phases": "abc", "clear_s": 1}}]
    large = site(events=events, line={"r_ohm": 2}, signals=["lv.v_pos"], open_end=True)
    small = large.changed(ratings={"power_va": 3e3})
    assert hil.run(small).trace["lv.v_pos"][-1] < 0.01
    (tmp_path / "again.toml").write_text(resolved_toml(small))
    assert hil.load_scenario(tmp_path / "again.toml").compiled.networks == small.compiled.networks


def test_a_fault_on_a_dead_bus_is_told():
    breakers = [{"name": "k", "from": "lv", "to": "end", "closed": False}]
    events = [{"time_s": 0.05, "fault": {"bus": "end", "phases": "ag", "clear_s": 0.05}}]
    buses = [*BUSES, {"name": "end", "voltage_v": 400}]
    (note,) = hil.run(site(buses=buses, breakers=breakers, events=events)).notes
    assert "The bus end is dead" in note


def test_each_island_has_its_own_frequency_and_its_own_modes():
    scenario = two_islands(signals=["barn.v_pos"])
    result = hil.run(scenario)
    trace, kappa = result.trace, scenario.controller.kappa_1
    assert result.passed and np.ptp(trace["barn.v_pos"]) < 1e-4
    for name, p_ref in (("", 0.3), ("twin.", 0.6)):
        p, q, e = (trace[name + x].mean() for x in ("p", "q", "e_ref"))
        rate = kappa * (p_ref - p + q) / 2**0.5 / e**2
        assert trace[name + "frequency_hz"] == approx(50 * (1 + rate), abs=2e-4)
    states = hil.modes(scenario).states
    assert {"delta", "twin.delta"} & set(states) == set() and {"e_ref", "twin.e_ref"} < set(states)


def test_islands_that_drift_apart_slip_no_pole_and_their_closing_angle_is_told():
    result = hil.run(two_islands(duration_s=3, events=[{"time_s": 2, "close": "k"}], open_end=True))
    before = result.trace.between(1.99, 2)
    ahead = before["twin.delta_rad"][-1] + math.radians(150) - before["delta_rad"][-1]
    assert result.figures["closing_angle_deg"] == approx(math.degrees(ahead), abs=1.5)
    assert any(note.startswith("The breaker k closed at 2 s, with tie") for note in result.notes)
    apart = hil.run(two_islands(duration_s=40, record_rate_hz=10))
    assert np.ptp(apart.trace["twin.delta_rad"] - apart.trace["delta_rad"]) > 2 * math.pi
    assert apart.passed


def test_an_unstable_inverter_in_any_island_fails_the_run():
    twin = {"name": "twin", "bus": "barn", "controller": {"discretization": "direct"}}
    assert "unstable" in [x.kind for x in hil.run(two_islands(inverters=[twin])).findings]


def test_a_ground_fault_behind_a_delta_is_told_to_have_no_path():
    events = [{"time_s": 0.05, "fault": {"bus": "lv", "phases": "ag", "clear_s": 0.05, "r": 1}}]
    notes = [hil.run(site(group, events=events)).notes for group in ("Yd5", "Dyn5")]
    assert ["lv has no path to ground" in " ".join(x) for x in notes] == [True, False]


@pytest.mark.parametrize("group", ["Yd5", "Dyn5"])
def test_a_load_to_ground_is_told_to_have_no_return(group):
    loads = [{"name": "office", "bus": "lv", "phases": "ag", "p_w": 10e3}]
    result = hil.run(site(group, loads=loads, signals=["office.p"]))
    idle = result.trace["office.p"].mean() < 1e-9
    assert idle == ("no power goes to office" in " ".join(result.notes)) == (group == "Yd5")


@pytest.mark.parametrize("state", ["running", "stopped"])
def test_the_zero_sequence_of_a_lossless_transformer_starts_with_no_offset(state):
    initial = {"grid_voltage_b": 0.94, "grid_angle_c_deg": 3, "grid_angle_deg": 50, "state": state}
    lossless = [TRANSFORMER | {"vector_group": "YNd1", "r": 0}]
    scenario = site(line={}, transformers=lossless, initial=initial, signals=["t1.i_abc"])
    trace = hil.run(scenario).trace
    zero = sum(trace[f"t1.i_{x}"] for x in "abc") / 3
    voltage = np.dot([1, 0.94, 1], np.exp(1j * np.radians([0, -120, 123]))) / 3
    assert [-zero.min(), zero.max()] == approx([abs(voltage) / Z_T.imag] * 2, rel=1e-3)


@pytest.mark.parametrize("plant", ["full", "switched"])
@pytest.mark.parametrize("rates", [(10e3, 20e3), (24e3, 8e3)])
def test_an_inverter_runs_at_its_own_rate_as_it_would_alone(rates, plant):
    def at(rate_hz):
        return {"controller": {"sample_rate_hz": rate_hz}, "bridge": {"dead_time_s": 1e-6}}

    events = [{"time_s": 0.05, "p_ref": 0.9}, {"time_s": 0.05, "inverter": "twin", "p_ref": 0.9}]
    tables = {"duration_s": 0.2, "initial": {"p_ref": 0.5}, "record_rate_hz": 2000}
    twin = {"name": "twin", "p_ref": 0.5} | at(rates[1])
    both = hil.Scenario.model_validate(tables | at(rates[0]) | {"inverters": [twin]})
    together = hil.run(both.changed(events=events), plant=plant)
    assert together.passed
    for name, rate_hz in zip(("", "twin."), rates, strict=True):
        alone = hil.Scenario.model_validate(tables | at(rate_hz) | {"events": events[:1]})
        trace = hil.run(alone, plant=plant).trace
        assert together.trace[f"{name}i_a"] == approx(trace["i_a"], abs=2e-3)


def test_the_modes_of_two_rates_are_those_of_each_alone():
    slow = hil.Scenario(duration_s=1, initial={"p_ref": 0.5})
    fast = slow.changed(controller={"sample_rate_hz": 30e3, "delay_samples": 0.5})
    twin = {
        "name": "twin",
        "p_ref": 0.5,
        "controller": fast.controller.model_dump(exclude_unset=True),
    }
    both = hil.modes(slow.changed(inverters=[twin])).eigenvalues
    for alone in (slow, fast):
        for mode in hil.modes(alone).eigenvalues[:6]:
            assert np.abs(both - mode).min() < 1e-3 * abs(mode)


def test_the_flows_of_the_last_cycle_balance():
    flows = hil.run(site(loads=[{"name": "d", "bus": "lv", "p_w": 20e3}])).flows
    inverter, cable, load = (
        flows["inverters"]["main"],
        flows["branches"]["cable"],
        flows["branches"]["d"],
    )
    assert inverter["p"] + cable["p"] == approx(Z_CABLE.real * cable["i_max"] ** 2, abs=1e-5)
    assert load["p"] == approx(0.2 * flows["buses"]["lv"]["v_pos"] ** 2, abs=1e-5)


def test_a_scenario_takes_a_site_from_a_file_and_then_needs_it_no_more(tmp_path):
    (tmp_path / "sites").mkdir()
    (tmp_path / "sites/farm.toml").write_text((ROOT / "examples/site.toml").read_text())
    (tmp_path / "s.toml").write_text(
        'duration_s = 1\nNetwork = "sites/farm.toml"\nloads = [{ name = "Dairy", p_w = 1e3 }]\n'
        "ratings = { power_va = 125e3, voltage_v = 400, frequency_hz = 50 }"
    )
    scenario = hil.load_scenario(tmp_path / "s.toml")
    assert (scenario.bus, scenario.grid.bus, scenario.events) == ("shed", "mv", ())
    assert (scenario.loads[0].p_w, scenario.loads[0].q_var) == (1e3, 12e3)
    assert scenario.line.r == approx(2 * 125e3 / 11e3**2)
    (tmp_path / "sites/farm.toml").unlink()
    (tmp_path / "again.toml").write_text(resolved_toml(scenario))
    assert hil.load_scenario(tmp_path / "again.toml").layout == scenario.layout


BUSES = site().model_dump(exclude_unset=True)["buses"]
SECOND = TRANSFORMER | {"name": "t2", "vector_group": "Dyn11"}
BAD = {
    r"lines\[0\] \(cable\): to is 'shd'.*Did you mean shed": {"lines": [CABLE | {"to": "shd"}]},
    r"\(cable\) joins mv at 11000 V and shed at 400 V": {"lines": [CABLE | {"from": "mv"}]},
    r"\(spare\) is fed by nothing": {"buses": [*BUSES, {"name": "spare", "voltage_v": 400}]},
    r"t1 \(Dyn5\) and t2 \(Dyn11\) lie on parallel paths to lv that are 180°": {
        "transformers": [TRANSFORMER | {"vector_group": "Dyn5"}, SECOND]
    },
    r"transformers\[0\]\.vector_group needs an odd.*named 't2'": {
        "transformers": [SECOND | {"vector_group": "Dyn0"}]
    },
    r"vector_group is 'Dx11'.*named 't2'": {"transformers": [SECOND | {"vector_group": "Dx11"}]},
    r"from_neutral_ohm needs a grounded.*named 't2'": {
        "transformers": [SECOND | {"from_neutral_ohm": 1}]
    },
    r"x is 4.*named 't2'": {"transformers": [SECOND | {"x": 4}]},
    r"\(lv\) has the same name as buses\[1\]": {"lines": [CABLE | {"name": "LV"}]},
    r"\(cable\) has lv at both ends": {"lines": [CABLE | {"to": "lv"}]},
    r"l_h is not symmetric.*named 'cable'": {"lines": [CABLE | {"l_h": np.tri(3).tolist()}]},
    r"l_h must be above 0.*named 'cable'": {"lines": [CABLE | {"l_h": np.ones((3, 3)).tolist()}]},
    r"r_ohm must be above 0.*named 'cable'": {"lines": [CABLE | {"r_ohm": -1}]},
    r"l_h must be a number.*3 rows.*named 'cable'": {"lines": [CABLE | {"l_h": [[1e-4]]}]},
    r"\(d\) is on phase b, which no line brings to end": {
        "buses": [*BUSES, {"name": "end", "voltage_v": 400}],
        "lines": [CABLE, CABLE | {"name": "spur", "to": "end", "phases": "a"}],
        "loads": [{"name": "d", "bus": "end", "phases": "bg", "p_w": 1}],
    },
    r"events\[0\].fault.phases has phase b, which no line brings to end": {
        "buses": [*BUSES, {"name": "end", "voltage_v": 400}],
        "lines": [CABLE, CABLE | {"name": "spur", "to": "end", "phases": "a"}],
        "events": [{"time_s": 0, "fault": {"bus": "end", "phases": "ab", "clear_s": 1}}],
    },
    r"bus is shed, which the lines give only phase a": {"lines": [CABLE | {"phases": "a"}]},
    r"bus is mv, at 11000 V, but the inverter's": {"bus": "mv"},
    r"\(twin\): bus is 'barn'": {"inverters": [{"name": "twin", "bus": "barn"}]},
    r"grid.bus is 'hv'": {"grid": {"bus": "hv"}},
    r"events\[0\].open is 'cable', which is no breaker": {
        "events": [{"time_s": 0, "open": "cable"}]
    },
    r"events\[0\].fault.bus is 'l'": {
        "events": [{"time_s": 0, "fault": {"bus": "l", "phases": "ag", "clear_s": 1}}]
    },
    r"'lv.v_po' is not known. Did you mean lv.v_pos": {"signals": ["lv.v_po"]},
    r"sample_rate_hz is 10000, but another inverter has 16000": {
        "inverters": [{"name": "twin", "controller": {"sample_rate_hz": 16e3}}]
    },
    r"buses.* 10000": {"buses": [{"name": "b", "voltage_v": 400}] * 10_001},
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_gets_an_error_that_names_its_element(message):
    with pytest.raises(hil.InputError, match=message):
        site().changed(**BAD[message])


def test_an_inverter_that_is_on_no_bus_of_the_site_is_refused():
    tables = site().model_dump(exclude_unset=True, exclude={"bus"})
    with pytest.raises(ValueError, match=r"bus is missing.*mv, lv, shed"):
        hil.Scenario.model_validate(tables)
