"""A saturating transformer against theory, and against ngspice."""

import math

import numpy as np
import pytest

import hil
from tests.plant.devices import rig
from tests.support import spice

W, RATED_VA = math.tau * 50, 50e3
OHMS, PEAK_V = 400**2 / RATED_VA, 400 * (2 / 3) ** 0.5
AT_ZERO_S = 0.015  # phase a rises through zero


def transformer(name="t", group="YNyn0", r=0.0, x=0.12, **saturation):
    keys = {"name": name, "from": "b", "to": f"{name}-low", "power_va": RATED_VA}
    return keys | {"vector_group": group, "r": r, "x": x, "saturation": saturation}


def energise(transformers, closing_s=AT_ZERO_S, duration_s=0.1, **keys):
    buses = [{"name": x["to"], "voltage_v": 400} for x in transformers]
    signals = [f"{x['name']}.i_abc" for x in transformers] + ["b.v_abc"]
    own = {"transformers": transformers, "buses": buses, "signals": signals}
    return hil.run(rig.site(closing_s=closing_s, duration_s=duration_s, **own, **keys)).trace


@pytest.mark.parametrize("rate_hz", [5000, 20_000])
@pytest.mark.parametrize("residual", [0, 0.7, -0.4])
def test_the_first_peak_is_the_flux_beyond_the_knee_over_the_air_core(rate_hz, residual):
    core = transformer(knee=1.1, air_core=0.12, residual=residual)
    trace = energise([core], r_ohm=0, l_h=0, controller={"sample_rate_hz": rate_hz})
    assert trace["t.i_a"].max() * 2 == pytest.approx((2 + residual - 1.1) / 0.18, rel=0.002)


def test_below_the_knee_it_is_the_linear_transformer():
    linear = transformer(r=0.01) | {"magnetising": 0.02, "iron_loss": 0.004, "saturation": None}
    with_knee = energise([linear | {"saturation": {"knee": 2.5}}])
    assert rig.error(with_knee["t.i_a"], energise([linear])["t.i_a"]) < 1e-9


def core_cards(given):
    """Each limb's flux is the voltage of a capacitor that integrates the limb's."""
    name, curve, delta = given["name"], given["saturation"], given["vector_group"][0] == "D"
    volts, ohms = (PEAK_V * 3**0.5, 3 * OHMS) if delta else (PEAK_V, OHMS)
    ends = zip("abc", "bca" if delta else "000", curve["residual"], strict=True)
    return "".join(
        f"""R{name}{x} {x} r{name}{x} {given["r"] / 2 * ohms}
L{name}{x} r{name}{x} c{name}{x} {given["x"] / 2 * ohms / W}
Rfe{name}{x} c{name}{x} {end} {ohms / given["iron_loss"]}
Gf{name}{x} 0 f{name}{x} c{name}{x} {end} {W / volts}
Cf{name}{x} f{name}{x} 0 1 ic={residual}
Bm{name}{x} c{name}{x} {end} i={volts / ohms}*((v(f{name}{x})-({residual}))*{given["magnetising"]}
+ +(v(f{name}{x})-min(max(v(f{name}{x}),-{curve["knee"]}),{curve["knee"]}))
+ *{1 / curve["air_core"] - given["magnetising"]})
"""
        for x, end, residual in ends
    )


@pytest.mark.parametrize("groups", [["YNyn0"], ["Dyn11"], ["Dyn11", "YNyn0"]])
def test_inrush_agrees_with_ngspice_also_where_two_cores_share_a_line(groups, tmp_path):
    cores = [
        transformer(f"t{n}", group, 0.015, 0.05, knee=1.15, air_core=0.1, residual=(0.6, 0.0, -0.6))
        | {"magnetising": 0.005, "iron_loss": 0.003}
        for n, group in enumerate(groups)
    ]
    trace = energise(cores, r_ohm=0.05, l_h=1e-3)
    cards = rig.source_cards(400, 50, 0.05, 1e-3, AT_ZERO_S) + "".join(map(core_cards, cores))
    theirs = np.array(
        spice.simulate(cards, [f"i(Ls{x})" for x in "abc"], trace["time_s"], tmp_path, 5e-6)
    )
    ours = sum(rig.amperes(trace, x["name"]) for x in cores)
    assert np.abs(theirs).max() > 2 * RATED_VA * (2 / 3) ** 0.5 / 400
    assert rig.error(ours, theirs) < 0.01


def test_a_core_gives_back_the_energy_that_it_has_taken():
    trace = energise([transformer(knee=1.1, air_core=0.12)], r_ohm=0, l_h=1e-3, duration_s=0.035)
    energy = np.cumsum(trace["b.v_a"] * trace["t.i_a"]) * W / 10_000
    assert energy.max() == pytest.approx(0.18 * 2 * trace["t.i_a"].max() ** 2 / 2, rel=0.01)
    assert abs(energy[-1]) < 0.002 * energy.max()


def test_a_core_that_has_been_dead_has_its_residual_flux_again():
    core = transformer(r=0.01, knee=1.1, residual=0.7) | {"magnetising": 0.01, "iron_loss": 0.005}
    first = energise([core])["t.i_a"].max()
    events = [{"time_s": 0.02, "open": "k"}, {"time_s": 0.2 + AT_ZERO_S, "close": "k"}]
    again = energise([core], None, 0.3, events=events)
    assert again.between(0, 0.02)["t.i_a"].max() < 0.01
    assert again["t.i_a"].max() == pytest.approx(first, rel=0.002)


@pytest.mark.parametrize("c_f", [2e-8, 2e-7, 2e-6])
def test_a_core_that_rings_with_a_short_ungrounded_cable_stays_bounded(c_f):
    """Once the fault has cleared, the cable's charge can only swing through the core."""
    cable = {"name": "cable", "from": "main", "to": "b", "r_ohm": 0.03, "l_h": 6e-5, "c_f": c_f}
    fault = {"bus": "b", "phases": "ag", "r_ohm": 0.3, "clear_s": 0.06}
    scenario = hil.Scenario(
        duration_s=0.5,
        open_end=True,
        ratings={"power_va": 100e3, "voltage_v": 400, "frequency_hz": 50},
        initial={"breaker": "open"},
        buses=[{"name": x, "voltage_v": 400} for x in ("b", "t-low")],
        lines=[cable],
        transformers=[transformer(r=0.012, x=0.05, knee=1.2)],
        events=[{"time_s": 0.05, "fault": fault}],
        signals=["b.v_abc"],
    )
    trace = hil.run(scenario).trace
    assert len(trace) == 5000
    assert np.abs(trace["b.v_a"]).max() < 10
