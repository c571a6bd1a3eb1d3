"""A case has the same bits in a vector lane, on the fast path, and in the ordinary step."""

import numpy as np
import pytest

import hil
from benchmarks.networks import chain
from c_kernels._native import ffi
from controller.options import OPTIONS
from hil.scenarios.tuning import load_tuning
from hil.simulation.stepping.engine import LANES_MODULES, run_together, vector_lanes
from hil.studies.runs.session import Session
from hil.studies.sweeps.batch import run_many
from tests.support.scenarios import sag, same_bits, steady
from tests.support.sites import RATINGS

CHECKS = [{"kind": "mean", "signal": name, "max": 1e9} for name in steady().columns[1:]]
CHECKS += [{"signal": "i_mag", "from_s": 0.0107, "min": 0, "max": 1.3}]
OF_THE_BUS = {"kind": "mean", "signal": "v_mag", "from_s": 0.12, "to_s": 0.23, "max": 1e9}
PLAIN_LINE = {"breaker": "closed", "load": {}}
GRID_CODE = load_tuning("grid-code")
# A value that switches each option on. An option that is missing here fails the tests below.
ON = GRID_CODE["controller"] | {"k_b_angle_deg": 60, "damping_angle_deg": 15}
ON["island_detection"] = True


def mix_of_options(dice):
    """Return tables in which each option, and each other branch of the law, is on or off."""
    controller = {key: ON[key] for key in OPTIONS if dice.random() < 0.5}
    controller |= {
        "limiter": str(dice.choice(["smooth", "smooth", "hard", "none"])),
        "ripple_correction": bool(dice.random() < 0.2),
    }
    if "damping_r" in controller:
        controller |= {key: ON[key] for key in ("psi_deg", "kappa_1", "kappa_2")}
    protection = {key: x for key, x in GRID_CODE["protection"].items() if dice.random() < 0.5}
    return {"controller": controller, "protection": protection}


def batch(dice):
    """Return cases that share a mix, and cases that differ from those in one option each."""
    common = mix_of_options(dice)
    mixes = [common] * 17 + [mix_of_options(dice)] * 3
    for key in OPTIONS:
        toggled = dict(common["controller"])
        if toggled.pop(key, None) is None:
            toggled[key] = ON[key]
        mixes.append(common | {"controller": toggled})
    return [varied(dice, mixes[n]) for n in dice.permutation(len(mixes))]


def network_event(dice, time_s):
    """Return an event after which the circuit is no single filter, or a new line."""
    phases = str(dice.choice(["ag", "bc", "bcg", "abc"]))
    fault = {"phases": phases, "r": dice.uniform(0.02, 1), "clear_s": dice.uniform(0.01, 0.05)}
    others = [{"breaker": "open"}, {"load": {"p": 0.3, "q": -0.1}}, {"line": {"l": 0.15}}]
    return {"time_s": time_s, **[{"fault": fault}, others[dice.integers(3)]][dice.random() < 0.4]}


def varied(dice, tables):
    events = [
        {"time_s": dice.uniform(0, 0.1), "grid_voltage": dice.uniform(0, 1.3)},
        {
            "time_s": dice.uniform(0.11, 0.2),
            "grid_voltage": 1,
            "ramp_s": float(dice.choice([0, 0.02])),
        },
        {
            "time_s": 0.21,
            "grid_frequency_hz": float(dice.choice([60, 60.05, 64])),
            "dc_voltage_v": dice.uniform(290, 420),
        },
    ]
    if dice.random() < 0.5:
        events += [network_event(dice, dice.uniform(0, 0.1)), {"time_s": 0.2, **PLAIN_LINE}]
    return steady(
        duration_s=dice.uniform(0.25, 0.6),
        events=events,
        checks=CHECKS + [OF_THE_BUS] * (dice.random() < 0.2),
        bridge={"current_limit": dice.uniform(1.3, 1.9)} if dice.random() < 0.5 else {},
        line={"l": dice.uniform(0.01, 0.2)},
        filter_error={"c": dice.uniform(-0.2, 0.2)},
        **tables,
    )


def end_of(scenarios, wide):
    """Return all that each run ends with. With no `wide`, only the ordinary step is used."""
    sessions = [Session(scenario, "full", "firmware") for scenario in scenarios]
    for session in sessions:
        session.record_nothing()
        assert session.start_unrecorded() and session.system.fast_kernel
        session.system.fast_kernel = session.system.fast_kernel if wide else None
    run_together([x.engine for x in sessions], [x.sample_count for x in scenarios], wide)
    return [
        (
            ffi.buffer(x.system.kernel.x, 8 * x.system.kernel.circuit.states)[:],
            [ffi.buffer(ffi.addressof(unit, "firmware"))[:] for unit in x.system.units],
            [x.engine.monitor.cycles(n).tobytes() for n in range(len(x.system.units))],
            [seen._replace(kept=None) for seen in x.engine.seen().values()],
            [seen.kept.tobytes() for seen in x.engine.seen().values()],
            x.result(None).summary(),
        )
        for x in sessions
    ]


def ended_in_a_burst(engine):
    """Only the ordinary step writes its time into the loop's row."""
    return round(engine.kernel.row[0] * 1e4) < engine.sample - 1


@pytest.mark.parametrize(
    "seed", [0, 1, 2, *(pytest.param(n, marks=pytest.mark.slow) for n in (3, 4, 5))]
)
def test_any_cases_have_the_same_bits_on_every_path(seed):
    dice = np.random.default_rng(seed)
    scenarios = [*batch(dice), steady(duration_s=0.3, checks=CHECKS)]  # a mix may fail them all
    ordinary = end_of(scenarios, None)
    for most in LANES_MODULES:
        assert end_of(scenarios, vector_lanes(most)) == ordinary
    assert [hil.run(x).checks for x in scenarios[:3]] == [
        x.checks for x in run_many(scenarios[:3], "full", "firmware")
    ]
    assert len({summary["verdict"] for *_, summary in ordinary}) == 2
    outcomes = {(x["verdict"], " tripped " in str(x["reasons"])) for *_, x in ordinary[:-1]}
    assert len(outcomes) >= 2


@pytest.mark.parametrize("seed", range(3))
def test_the_extremes_of_the_current_alone_are_the_same_on_every_path(seed):
    """The lanes then leave out the current wherever it has no new extreme."""
    dice = np.random.default_rng(seed)

    def checks():
        first, second = sorted(dice.uniform(0, 0.24, 2).tolist())
        bounds = {"signal": "i_mag", "min": 0.1, "max": 1.3}
        window = {"from_s": first, "to_s": second + 0.001}
        mean = bounds | window | {"kind": "mean"}
        return [bounds, bounds | {"from_s": second}, [bounds | window, mean][dice.random() < 0.3]]

    scenarios = [varied(dice, {}).changed(checks=checks()) for _ in range(20)]
    scenarios += [sag(to=dice.uniform(0.5, 1.1), checks=checks()) for _ in range(20)]
    ordinary = end_of(scenarios, None)
    for most in LANES_MODULES:
        assert end_of(scenarios, vector_lanes(most)) == ordinary


def test_the_lanes_take_a_case_whenever_no_pole_waits_to_open():
    fault = {"time_s": 0.1, "fault": {"phases": "bc", "r": 0.5, "clear_s": 0.054}}
    scenario = steady(duration_s=0.4, events=[fault], line={"l": 0.1})
    sessions = [Session(scenario, "full", "firmware") for _ in range(2)]
    for session in sessions:
        session.record_nothing()
    assert all(session.start_unrecorded() for session in sessions)
    engines, in_a_burst = [session.engine for session in sessions], []
    for until in (950, 1400, 1560, 2000, 4000):
        run_together(engines, [until] * 2, vector_lanes())
        in_a_burst.append(ended_in_a_burst(engines[0]))
    assert in_a_burst == [True, True, False, True, True]


def test_a_line_on_a_bus_behaves_as_one_in_series_with_the_filter():
    plain = sag(line={"l": 0.1, "r": 0.02}, checks=CHECKS)
    never = {"time_s": plain.duration_s - 1e-4, "load": {"p": 0.001, "q": 0.001}}
    on_a_bus = plain.changed(events=[*plain.events, never])
    assert plain.compiled.plain and not on_a_bus.compiled.plain
    first, second = run_many([plain, on_a_bus], "full", "firmware")
    values = [x.value for x in first.checks]
    assert [x.value for x in second.checks] == pytest.approx(values, abs=1e-5)


def test_cases_with_different_options_would_differ_in_one_vector(monkeypatch):
    scenarios = [sag(checks=CHECKS), sag(checks=CHECKS, controller={"p_max": 0.1})]
    ordinary = end_of(scenarios, None)
    assert end_of(scenarios, vector_lanes()) == ordinary
    monkeypatch.setattr("hil.simulation.stepping.engine.branches", lambda _: b"")
    assert end_of(scenarios, vector_lanes()) != ordinary


@pytest.mark.parametrize("rate_hz", [10_000, 400, 777])
def test_trace_and_envelope_are_those_of_the_ordinary_step(rate_hz):
    assert_same_records(sag(duration_s=30, record_rate_hz=rate_hz))


def test_a_case_that_diverges_leaves_its_neighbours_alone():
    wild = {"current_max": 500, "ac_voltage_max": 500}
    good = sag(checks=CHECKS)
    gains = {"kp_v": 500, "limiter": "none"}
    bad = good.changed(controller=gains, protection=wild, ratings={"dc_voltage_v": 16_000})
    results = run_many([good, bad, good, good], "full", "firmware")
    assert "unstable" in results[1].reasons[0] and results[1].transitions[0].state == "tripped"
    assert [x.checks for x in (results[0], results[2])] == [hil.run(good).checks] * 2


NOISY = {key: {"noise_rms": 0.001} for key in ("e", "i", "ig")}
HARMONICS = [{"order": 5, "size": 0.01}]


def random_feeder(dice, count):
    """Return the keys of `count` inverters on a radial feeder, in a few groups of options."""
    buses, names = [f"b{n}" for n in range(5)], ["", *(f"u{n}." for n in range(1, count))]
    mixes = [{"p_max": 0.9}, {"p_max": 0.8}, {"p_max": 0.7}, {"limiter": "hard"}]

    def some(share, **keys):
        return keys if dice.random() < share else {}

    def bus():
        return buses[dice.integers(len(buses))]

    def inverter(n):
        own = {"name": f"u{n}", "bus": bus(), "p_ref": dice.uniform(0, 0.4)}
        own["controller"] = mixes[dice.integers(len(mixes))]
        return own | some(0.3, bridge={"current_limit": dice.uniform(1, 3)})

    lines = [
        {"name": f"l{n}", "from": buses[dice.integers(n)], "to": buses[n]}
        | {"r_ohm": dice.uniform(0.01, 0.03), "l_h": dice.uniform(5e-5, 2e-4)}
        | some(0.3, c_f=4e-5)
        for n in range(1, len(buses))
    ]
    loads = [
        {"name": f"d{n}", "bus": bus(), "p_w": dice.uniform(5e3, 20e3)} | some(0.2, phases="ac")
        for n in range(3)
    ]
    fault = {"bus": bus(), "phases": str(dice.choice(["bg", "ab"])), "r_ohm": 2, "clear_s": 0.04}
    events = [
        {"time_s": dice.uniform(0.02, 0.1), "grid_voltage": dice.uniform(0.7, 1.05)},
        {"time_s": 0.12, "grid_voltage": 1, "ramp_s": 0.01},
        {"time_s": 0.15} | (some(0.5, fault=fault) or {"breaker": "open"}),
        {"time_s": 0.25, "inverter": "u1", "p_ref": 0.1},
    ]
    if dice.random() < 0.3:
        events.append({"time_s": 0.33, "inverter": "u1", "command": "stop"})
    signals = [f"{x}{y}" for x in names[-3:] for y in ("i_mag", "e_a", "p", "frequency_hz")]
    checks = [
        {"signal": signal, "from_s": start, "to_s": start + 0.08, "min": -9, "max": 99}
        | some(0.3, kind="mean")
        for signal in [*signals, "b2.v_mag", "l3.p", "l1.i_b"]
        for start in dice.uniform(0, 0.3, dice.integers(2)).tolist()
    ]
    return {
        "duration_s": 0.4,
        "open_end": True,
        "ratings": RATINGS | {"power_va": 20e3, "dc_voltage_v": 750},
        "bus": bus(),
        "grid": {"bus": "b0"} | some(0.3, harmonics=HARMONICS),
        "line": {"r": 0.002, "l": 0.01},
        "buses": [{"name": x, "voltage_v": 400} for x in buses],
        "inverters": [inverter(n) for n in range(1, count)],
        "lines": lines,
        "loads": loads,
        "events": events,
        "checks": checks,
        "record_rate_hz": float(dice.choice([10_000, 100, 77])),
        **some(0.3, sensors=NOISY),
        **some(0.5, protection=GRID_CODE["protection"]),
    }


def assert_same_records(scenario):
    session = Session(scenario, "full", "firmware")
    session.system.fast_kernel = None
    ordinary, quick = session.execute(), hil.run(scenario)
    assert same_bits(ordinary.trace, quick.trace)
    for side in ("low", "high"):
        for name, values in getattr(ordinary.envelope, side).items():
            assert np.array_equal(values, getattr(quick.envelope, side)[name]), name
    for key in ("checks", "reasons", "notes", "flows", "transitions", "run_out_s"):
        assert getattr(ordinary, key) == getattr(quick, key)


@pytest.mark.parametrize("seed", range(8))
def test_any_networks_have_the_same_bits_on_every_path(seed):
    dice = np.random.default_rng(seed)
    counts = [2, 3, 2, (5, 11)[seed % 4 == 0]]  # the small ones share a vector
    scenarios = [hil.Scenario.model_validate(random_feeder(dice, count)) for count in counts]
    ordinary = end_of(scenarios, None)
    for most in LANES_MODULES:
        assert end_of(scenarios, vector_lanes(most)) == ordinary
    assert_same_records(scenarios[-1])


def test_inverters_that_share_a_vector_wrongly_are_found_out(monkeypatch):
    keys = chain(1) | {"duration_s": 0.1, "events": [{"time_s": 0.01, "p_ref": 0.5}]}
    keys["inverters"][1]["controller"] = {"dc_suppression": ON["dc_suppression"]}
    assert_same_records(scenario := hil.Scenario.model_validate(keys))
    monkeypatch.setattr("hil.simulation.stepping.engine.branches", lambda _: b"")
    with pytest.raises(AssertionError):
        assert_same_records(scenario)


def test_an_island_on_a_band_takes_bursts_and_keeps_its_bits():
    checks = [{"signal": x, "max": 1.3} for x in ("u1_2.i_mag", "b0_5.v_mag")]
    step = {"time_s": 0.1, "inverter": "u1_3", "p_ref": 0.5}
    keys = {"duration_s": 0.3, "record_rate_hz": 1e4, "checks": checks, "events": [step]}
    assert_same_records(scenario := hil.Scenario.model_validate(chain(3) | keys))
    session = Session(scenario, "full", "firmware")
    session.record_nothing()
    assert session.start_unrecorded() and session.system.kernel.circuit.band.tile_count
    session.engine.run(2000)
    assert ended_in_a_burst(session.engine)


def test_cases_with_sensors_and_loads_have_the_same_bits_on_every_path():
    dice = np.random.default_rng(0)
    stuck = {"time_s": 0.22, "sensor": "ig_b", "sensor_fault": "stuck"}
    scenarios = [
        varied(dice, {"sensors": NOISY} | ({"load": {"p": 0.3}} if n % 2 else {}))
        for n in range(10)
    ]
    scenarios[0] = scenarios[0].changed(events=[stuck])
    ordinary = end_of(scenarios, None)
    for most in LANES_MODULES:
        assert end_of(scenarios, vector_lanes(most)) == ordinary
    assert_same_records(scenarios[1])
