"""The continuous and the reduced models on networks, against the circuit and against LSODA."""

import warnings

import numpy as np
import pytest
from pytest import approx

import hil
from benchmarks.reduced import feeder
from hil.results.folder import open_run
from hil.simulation.analysis import model_loop
from hil.simulation.systems.choice import build_system
from tests.support import scenarios as shared
from tests.support.scenarios import COMPARED, rms, same_bits, steady, steps
from tests.support.sites import SECOND, TRANSFORMER, at_the_site, load, site_keys

MODELS = [("full", "continuous")] + [
    (plant, controller)
    for plant in ("reduced-inductive", "reduced-resistive")
    for controller in ("firmware", "continuous")
]
FILTER = {"l_g": 0.1, "r_g": 0.03}
FAULT = {"bus": "s1", "phases": "abc", "r_ohm": 0.01, "clear_s": 0.1}
EVENTS = {
    "sag": [{"time_s": 0.1, "grid_voltage": 0.5}, {"time_s": 0.25, "grid_voltage": 1}],
    "fault": [{"time_s": 0.1, "fault": FAULT}],
    "island": [{"time_s": 0.1, "breaker": "open"}, {"time_s": 0.3, "load": {"p": 1, "q": -0.2}}],
}


def on_a_feeder(count, duration_s=2.5, **keys):
    return hil.Scenario.model_validate(feeder(count, duration_s) | {"record_rate_hz": 500} | keys)


def of_every_inverter(result):
    names = [x for x in result.trace.columns if x.rpartition(".")[2] in COMPARED]
    return np.array([result.trace[x] for x in names])


def figures(flows):
    return {(x, y, z): v for x, own in flows.items() for y in own for z, v in own[y].items()}


@pytest.mark.parametrize(
    ("line", "plant", "order"),
    [("inductive", "full", 12), ("inductive", "reduced-inductive", 4), ("resistive", "reduced", 2)],
)
def test_like_inverters_that_share_a_line_each_follow_the_reference(line, plant, order):
    """With 1 + 2 + 0.5 times the rating on it, the line has 1 / 3.5 of its impedance."""
    sizes = {"big": 3000, "small": 750}
    events = list(shared.STEPS)
    events += [x | {"inverter": name} for x in shared.STEPS if "p_ref" in x for name in sizes]
    scenario = steps(line).changed(
        line={key: x / 3.5 for key, x in shared.LINES[line].items()},
        inverters=[{"name": name, "ratings": {"power_va": x}} for name, x in sizes.items()],
        events=events,
        record_rate_hz=1000,
    )
    result = hil.run(scenario, plant=plant, controller="continuous")
    reference = shared.steps_reference(line, order)
    assert result.passed
    for owner in ("", "big.", "small."):
        assert max(rms(result.trace[owner + x] - reference[x]) for x in COMPARED) < 0.002


@pytest.mark.parametrize("events", EVENTS)
@pytest.mark.slow
def test_twenty_inverters_begin_and_settle_where_the_circuit_does(events):
    scenario = on_a_feeder(20, events=EVENTS[events])
    circuit = hil.run(scenario)
    for plant, controller in MODELS:
        result = hil.run(scenario, plant=plant, controller=controller)
        ours = of_every_inverter(result)
        errors = np.abs(ours - of_every_inverter(circuit))
        assert result.passed and max(errors[:, 0].max(), errors[:, -1].max()) < 0.003
        assert np.ptp(ours[:, :49], axis=1).max() < 1e-4 < 0.05 < np.ptp(ours, axis=1).max()
        assert ours[3::4].max() < 1.2001 and result.trace["v_mag"].max() < 1.3


def test_rounding_makes_no_growing_mode_of_a_large_island_s_algebra():
    for n in range(12):
        load = {"p": 1 + n / 100, "q": -0.2}
        scenario = on_a_feeder(20, 0.1, events=[], initial={"breaker": "open"}, load=load)
        system = build_system(scenario, "full", "continuous")
        assert system.growing_mode(system.timeline.initial) is None
    assert system.linearise(system.timeline.initial).growth_rate < 0


def test_the_two_solvers_agree_through_a_fault():
    scenario = on_a_feeder(6, 0.5, events=EVENTS["fault"], open_end=True, signals=["t1.p"])
    for plant in ("reduced-inductive", "reduced-resistive"):
        one, other = (
            hil.run(scenario, plant=plant, controller=x).trace for x in ("firmware", "continuous")
        )
        assert one["u3.rho"].min() < 0.2
        assert max(rms(one[x] - other[x]) for x in ("u3.p", "q", "v_mag", "t1.p")) < 0.01


@pytest.mark.parametrize("plant", ["reduced-inductive", "reduced-resistive"])
def test_the_continuous_law_gets_past_the_corners_of_many_hard_limiters(plant):
    swell = [
        {"time_s": 0.1, "grid_voltage": 1.2, "ramp_s": 0.05},
        {"time_s": 0.3, "grid_voltage": 1},
    ]
    scenario = on_a_feeder(12, 0.5, events=swell, controller={"limiter": "hard"}, open_end=True)
    scenario = scenario.changed(line={"scr": 1200}, filter={"l_g": 0})
    one, other = (hil.run(scenario, plant=plant, controller=x) for x in ("firmware", "continuous"))
    assert other.complete and other.trace["rho"].min() < 0.5
    assert rms(of_every_inverter(one) - of_every_inverter(other)) < 0.01


def test_a_hard_limiter_that_just_acts_is_stable_as_with_twelve_states():
    """There ig lies within 1e-9 of the limiter's corner, so no difference over ig can be taken."""
    keys = {"line": {"scr": 1200, "x_over_r": 6}, "controller": {"limiter": "hard"}}
    keys["lines"] = [x | {"c_f": 1e-7} for x in feeder(12)["lines"]]
    scenario = on_a_feeder(12, events=[], **keys).changed(initial={"grid_voltage": 1.2})
    four, twelve = (
        hil.modes(scenario, plant=x, controller="continuous") for x in ("reduced-inductive", "full")
    )
    assert 0.98 < four.operating_point["rho"] < 1 and twelve.stable
    assert four.eigenvalues[0] == approx(twelve.eigenvalues[0], rel=0.05)


def unusual_site(group="Dyn11", **keys):
    """Meshed, with charged cables, parallel breakers, a dead bus and an island of its own."""
    site = site_keys(group=group, tap=1.02, filter=FILTER)
    cable = {"r_ohm": 0.03, "l_h": 2e-4, "c_f": 2e-5, "r0_ohm": 0.1, "l0_h": 7e-4}
    site["transformers"][0] |= {"magnetising": 0.01, "iron_loss": 0.002}
    site["buses"] += [{"name": x, "voltage_v": 400} for x in ("barn", "yard", "dead", "hut")]
    site["lines"] += [
        {"name": "to_barn", "from": "lv", "to": "barn", "phases": "bca", **cable},
        {"name": "ring", "from": "barn", "to": "shed", "r_ohm": 0.1, "l_h": 3e-4, "series_c_f": 1},
    ]
    site["breakers"] = [
        {"name": "k1", "from": "barn", "to": "yard"},
        {"name": "k2", "from": "barn", "to": "yard"},
        {"name": "k3", "from": "yard", "to": "dead", "closed": False},
        {"name": "k4", "from": "yard", "to": "hut", "closed": False},
    ]
    site["loads"] = [
        {"name": "works", "bus": "yard", "p_w": 60e3, "q_var": 20e3, "phases": "abcg"},
        {"name": "bank", "bus": "shed", "p_w": 5e3, "q_var": -10e3},
        {"name": "tank", "bus": "hut", "p_w": 8e3, "kind": "resonant"},
    ]
    own = {"ratings": {"power_va": 40e3, "voltage_v": 380}, "controller": {"sample_rate_hz": 20e3}}
    site["inverters"] = [SECOND, {"name": "off", "bus": "hut", "p_ref": 0.1, **own}]
    site["controller"] = {"sample_rate_hz": 40e3}
    return hil.Scenario(**{"duration_s": 0.05, "initial": {"p_ref": 0.5}} | site | keys)


@pytest.mark.parametrize("group", ["Dyn11", "YNd5", "Yzn1"])
def test_every_flow_and_signal_of_an_unusual_site_is_that_of_the_circuit(group):
    signals = ["barn.v_abc", "t1.i_abc", "k2.p", "to_barn.q", "source.p", "hut.v_pos", "tank.i_a"]
    scenario = unusual_site(group, signals=signals, record_rate_hz=7000)
    circuit = hil.run(scenario)
    for plant, controller in MODELS:
        result = hil.run(scenario, plant=plant, controller=controller)
        assert figures(result.flows) == approx(figures(circuit.flows), abs=1e-3)
        for name in (*scenario.named_signals, "v_a", "vs_b", "pv.ig_c", "off.e_a"):
            assert result.trace[name] == approx(circuit.trace[name], abs=1e-3), name
    assert result.flows["branches"]["k1"]["p"] > 0.25 and circuit.trace["k2.p"][0] > 0.25


@pytest.mark.parametrize(("plant", "controller"), MODELS)
def test_a_closing_is_told_with_its_angle(plant, controller):
    events = [{"time_s": 0.2, "close": "k4"}, {"time_s": 0.1, "close": "k3"}]
    events.append({"time_s": 0, "inverter": "off", "p_ref": 0.9})
    scenario = unusual_site(duration_s=0.21, open_end=True, events=events)
    result = hil.run(scenario, plant=plant, controller=controller)
    angle = hil.run(scenario).figures["closing_angle_deg"]
    assert abs(angle) > 2 and result.figures["closing_angle_deg"] == approx(angle, abs=0.1)
    assert [x.split()[2] for x in result.notes if " closed at " in x] == ["k4"]


def test_an_inverter_alone_behind_its_line_has_the_signals_of_its_bus():
    scenario = steady(signals=["v_pos", "source.q"], line={"l": 0.1, "r": 0.03})
    circuit = hil.run(scenario).trace
    for plant, controller in MODELS:
        ours = hil.run(scenario, plant=plant, controller=controller).trace
        for name in ("v_a", "v_pos", "source.q"):
            assert ours[name] == approx(circuit[name], abs=3e-4)


def test_lc_filters_may_share_a_bus():
    twins = {"inverters": [{"name": "twin", "p_ref": 0.2}], "filter": {"l_g": 0, "r_g": 0.02}}
    scenario = steady(**twins, line={"l": 0.1, "r": 0.02})
    for plant in ("reduced-inductive", "reduced-resistive"):
        ours = hil.modes(scenario, plant=plant).operating_point
        assert ours == approx(hil.modes(scenario).operating_point, abs=0.003)


@pytest.mark.parametrize("depth", [0.2, 0.4])
def test_lc_filters_at_both_ends_of_a_cable_ride_through_as_on_the_circuit(depth):
    scenario = hil.Scenario(
        duration_s=2,
        ratings={"power_va": 20e3, "voltage_v": 400, "frequency_hz": 50},
        filter={"l_g": 0, "r_g": 0},
        line={"scr": 8, "x_over_r": 2},
        buses=[{"name": "far", "voltage_v": 400}],
        lines=[{"name": "c", "from": "main", "to": "far", "r_ohm": 0.4, "l_h": 2e-3, "c_f": 1e-6}],
        inverters=[{"name": "pv", "bus": "far", "p_ref": 0.7}],
        events=[{"time_s": 0.1, "grid_voltage": depth}, {"time_s": 0.2, "grid_voltage": 1}],
    )
    circuit = hil.run(scenario)
    for plant, controller in MODELS:
        ours = hil.run(scenario, plant=plant, controller=controller)
        assert ours.passed and circuit.passed, (plant, controller)
        assert ours.trace["pv.p"][-1] == approx(circuit.trace["pv.p"][-1], abs=0.003)


@pytest.mark.parametrize(("depth", "scr", "x_over_r"), [(0.2, 10, 1), (0.4, 30, 6), (0.4, 70, 6)])
def test_a_search_that_finds_no_steady_state_in_a_sag_gives_no_warning(depth, scr, x_over_r):
    scenario = hil.Scenario(
        duration_s=0.2,
        open_end=True,
        filter={"l_g": 0.14, "r_g": 0.03},
        line={"scr": scr, "x_over_r": x_over_r},
        inverters=[{"name": "a", "p_ref": -0.1}, {"name": "b", "p_ref": 0.6}],
        events=[{"time_s": 0.05, "grid_voltage": depth}, {"time_s": 0.1, "grid_voltage": 1}],
    )
    with warnings.catch_warnings(action="error"):
        assert hil.run(scenario, plant="reduced-resistive").passed


@pytest.mark.parametrize("plant", ["full", "reduced-inductive", "reduced-resistive"])
def test_what_is_recorded_and_checked_changes_no_bit(plant):
    scenario = on_a_feeder(3, 0.3, events=EVENTS["fault"], open_end=True, record_rate_hz=1000)
    plain = hil.run(scenario, plant=plant, controller="continuous").trace
    more = scenario.changed(record_rate_hz=3000, checks=[{"signal": "u1.i_a", "max": 2}])
    assert same_bits(plain, hil.run(more, plant=plant, controller="continuous").trace.every(3))


@pytest.mark.parametrize("plant", ["reduced-inductive", "reduced-resistive"])
def test_a_start_at_the_limit_is_where_a_run_comes_to(plant):
    sag = on_a_feeder(5, 8, events=[{"time_s": 0, "grid_voltage": 0.7}], open_end=True)
    came = of_every_inverter(hil.run(sag, plant=plant, controller="continuous"))[:, -1]
    held = sag.changed(duration_s=0.1, events=[], initial={"grid_voltage": 0.7})
    began = of_every_inverter(hil.run(held, plant=plant))
    assert came[3] > 1.19 and np.abs(began - came[:, None]).max() < 0.003


def test_a_run_fails_as_on_the_circuit():
    weak = on_a_feeder(4, 3, events=[{"time_s": 0.1, "line": {"scr": 1, "x_over_r": 10}}])
    for plant, controller in (("full", "firmware"), *MODELS[1:4]):
        slipping = weak.changed(events=[{"time_s": 0.1, "grid_frequency_hz": 51}])
        result = hil.run(slipping, plant=plant, controller=controller)
        assert {x.inverter for x in result.findings if x.kind == "pole_slip"} == {*weak.unit_names}
    hopeless = weak.changed(events=[], line={"l": 5}, loads=[])
    assert hil.run(hopeless, plant="reduced").findings[0].kind == "no_steady_state"


@pytest.mark.parametrize(
    ("plant", "control", "grows"),
    [
        ("reduced-inductive", {}, False),
        ("reduced-inductive", {"kappa_1": 0.018, "psi_deg": 90}, False),
        ("reduced-inductive", {"kappa_1": 0.035, "psi_deg": 90}, True),
        ("full", {}, False),
        ("full", {"kp_i": 0.196, "ki_i": 0.139, "kp_v": 0.326, "ki_v": 0.586}, True),
    ],
)
def test_the_sparse_search_finds_the_one_inverter_that_is_unstable(
    plant, control, grows, monkeypatch
):
    keys = feeder(12)
    keys["inverters"][6] |= {"controller": control}
    system = build_system(hil.Scenario.model_validate(keys), plant, "continuous")
    dense = system.linearise(system.timeline.initial).growing_mode
    monkeypatch.setattr(model_loop, "MOST_EIGENVALUES", 0)
    sparse = system.growing_mode(system.timeline.initial)
    assert (dense is not None) == (sparse is not None) == grows
    if grows:
        assert (sparse.real, abs(sparse.imag)) == approx((dense.real, abs(dense.imag)), rel=0.02)


def weakly_damped(seed):
    """A feeder with random cables and filters, too large for dense eigenvalues in a verdict."""
    dice, keys = np.random.default_rng(seed), feeder(45, 0.1) | {"events": []}
    for line in keys["lines"][5::2]:
        line["c_f"] = 10 ** dice.uniform(-8, -5)
    keys["initial"]["breaker"] = "open" if seed % 2 else "closed"
    keys["filter"] = {"l_g": dice.uniform(0.02, 0.1), "r_g": dice.uniform(0.004, 0.01)}
    keys["controller"] = {"kappa_1": dice.uniform(0.005, 0.015)}
    return hil.Scenario.model_validate(keys)


@pytest.mark.parametrize("seed", [0, 1, 11, 51, 89])
def test_a_large_network_fails_just_where_its_dense_eigenvalues_grow(seed):
    """In 11 and 51, only the oscillators' sampling makes a mode grow."""
    scenario = weakly_damped(seed)
    grows = hil.modes(scenario, plant="reduced-inductive").eigenvalues.real.max() > 0
    assert hil.run(scenario, plant="reduced-inductive").passed != grows


@pytest.mark.parametrize("seed", [57, 70, 72, 126])
def test_the_sparse_search_takes_no_mere_ritz_value_for_a_growing_mode(seed):
    scenario = weakly_damped(seed).changed(filter=FILTER, controller={"kappa_1": 0.0033})
    system = build_system(scenario, "full", "continuous")
    assert system.growing_mode(system.timeline.initial) is None
    assert system.linearise(system.timeline.initial).growth_rate < 0


def test_many_inverters_have_a_thin_trace_and_a_folder_that_runs_again(tmp_path):
    keys = feeder(700, 0.1) | {"events": [], "signals": ["u600.i_abc"]}
    keys["inverters"][8] |= {"filter": {"l_g_h": 0.003}, "ratings": {"power_va": 15e3}}
    keys["checks"] = [{"signal": "u699.rho", "min": 0.99}, {"signal": "u9.p", "max": 0}]
    result = hil.run(hil.Scenario.model_validate(keys), plant="reduced", out=tmp_path)
    assert [x.verdict for x in result.checks] == ["pass", "fail"]
    assert len(result.trace) == 10 and "u600.i_b" in result.trace.columns
    assert "u601.i_b" not in result.trace.columns and "u601.q" in result.trace.columns
    stored = open_run(tmp_path)
    assert same_bits(stored.trace, result.trace)
    assert same_bits(hil.run(stored.scenario, plant="reduced").trace, result.trace)
    assert (tmp_path / "report.html").stat().st_size < 8e6
    with pytest.raises(hil.InputError, match=r"700 inverters, past the limit of 64.*reduced"):
        hil.run(stored.scenario)
    with pytest.raises(hil.InputError, match="700 inverters may run for 285 s"):
        hil.run(stored.scenario.changed(duration_s=300), plant="reduced")


def test_the_inverters_that_leave_the_band_are_named():
    events = [{"time_s": 0.1 * n, "inverter": f"u{n}", "p_ref": 3} for n in (2, 1)]
    result = hil.run(on_a_feeder(4, 0.3, events=events, open_end=True), plant="reduced")
    (note,) = (x for x in result.notes if "band" in x)
    assert "of u1, u2 left" in note and "49.81 to 50.19 Hz first at 0.1 s" in note


def test_reduced_keeps_the_lines_dynamics_unless_every_inductor_is_fast():
    twins = {"inverters": [{"name": "twin"}], "filter": {"r_g": 0.03}}
    for line, plant in (({"l": 0, "r": 0.05}, "resistive"), ({"l": 0.1, "r": 0.05}, "inductive")):
        assert hil.run(steady(**twins, line=line), plant="reduced").plant == f"reduced-{plant}"


MATRIX = (np.eye(3) * [1e-4, 2e-4, 1e-4]).tolist()
BREAKER = {"name": "k1", "from": "lv", "to": "shed", "controlled_by": "main"}
LACKING = {
    r"loads\[0\] \(works\), which is unbalanced": {"loads": load(1e3, phases="ag")},
    r'loads\[0\] \(works\), whose kind "power"': {"loads": load(1e3, kind="power")},
    r"lines\[0\] \(odd\)": {"lines": [{"name": "odd", "from": "lv", "to": "shed", "l_h": MATRIX}]},
    r"unbalanced fault of events\[0\]": {
        "events": [{"time_s": 0.1, "fault": {"phases": "abg", "clear_s": 0.1}}]
    },
    r"motors\[0\] \(pump\)": {"motors": [{"name": "pump", "bus": "lv", "power_w": 5e3}]},
    r"generators\[0\] \(set\)": {"generators": [{"name": "set", "bus": "lv", "power_va": 50e3}]},
    r"saturation of transformers\[0\] \(t1\)": {
        "transformers": [TRANSFORMER | {"vector_group": "Dyn11", "saturation": {"knee": 1.2}}]
    },
    r"breakers\[0\] \(k1\), which a controller": {"breakers": [BREAKER], "lines": []},
    r"\[dc\] of the inverter pv": {"inverters": [SECOND | {"dc": {"c_f": 0.01}}]},
    r"contactors.ac": {"contactors": {"ac": True}},
    r"damping_r of the inverter pv": {"inverters": [SECOND | {"controller": {"damping_r": 0.1}}]},
}


@pytest.mark.parametrize("words", LACKING)
def test_what_the_models_lack_is_refused_by_name(words):
    with pytest.raises(hil.InputError, match=f"--plant reduced cannot represent .*{words}"):
        hil.run(at_the_site(**LACKING[words]), plant="reduced")
