"""A case has the same bits in a vector lane, on the fast path, and in the ordinary step."""

import numpy as np
import pytest

import hil
from c_kernels._native import ffi
from controller.options import OPTIONS
from hil.scenarios.tuning import load_tuning
from hil.simulation.stepping.engine import LANES_MODULES, run_together, vector_lanes
from hil.studies.runs.session import Session
from hil.studies.sweeps.batch import run_many
from tests.support.scenarios import sag, same_bits, steady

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
    """Return an event under which the kernel of the lanes does not hold, or a new line."""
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
            ffi.buffer(x.system.kernel.x)[:],
            ffi.buffer(ffi.addressof(x.system.units[0], "firmware"))[:],
            [seen.kept.tobytes() for seen in x.engine.seen().values()],
            x.result(None).summary(),
        )
        for x in sessions
    ]


@pytest.mark.parametrize("seed", range(6))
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


def test_the_lanes_take_a_case_before_its_fault_and_after_it():
    fault = {"time_s": 0.1, "fault": {"phases": "bc", "r": 0.5, "clear_s": 0.05}}
    scenario = steady(duration_s=0.4, events=[fault], line={"l": 0.1})
    sessions = [Session(scenario, "full", "firmware") for _ in range(2)]
    for session in sessions:
        session.record_nothing()
    assert all(session.start_unrecorded() for session in sessions)
    engines, in_a_burst = [session.engine for session in sessions], []
    for until in (950, 1400, 2000, 4000):
        run_together(engines, [until] * 2, vector_lanes())
        # Only the ordinary step writes its time into the loop's row.
        in_a_burst.append(round(engines[0].kernel.row[0] * 1e4) < until - 1)
    assert in_a_burst == [True, False, True, True]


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
    scenario = sag(duration_s=30, record_rate_hz=rate_hz)
    session = Session(scenario, "full", "firmware")
    session.system.fast_kernel = None
    ordinary, quick = session.execute(), hil.run(scenario)
    assert same_bits(ordinary.trace, quick.trace)
    for side in ("low", "high"):
        for name, values in getattr(ordinary.envelope, side).items():
            assert np.array_equal(values, getattr(quick.envelope, side)[name]), name


def test_a_case_that_diverges_leaves_its_neighbours_alone():
    wild = {"current_max": 500, "ac_voltage_max": 500}
    good = sag(checks=CHECKS)
    gains = {"kp_v": 500, "limiter": "none"}
    bad = good.changed(controller=gains, protection=wild, ratings={"dc_voltage_v": 16_000})
    results = run_many([good, bad, good, good], "full", "firmware")
    assert "unstable" in results[1].reasons[0] and results[1].transitions[0].state == "tripped"
    assert [x.checks for x in (results[0], results[2])] == [hil.run(good).checks] * 2
