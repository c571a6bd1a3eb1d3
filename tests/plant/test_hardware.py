"""Damped, LC and L filters, other switching rates and the pulse-by-pulse limit, against ngspice."""

import cmath
import math

import numpy as np
import pytest
from pytest import approx

import hil
from tests.plant.test_dead_time import assert_plants_agree, loaded
from tests.support import spice
from tests.support.designs import DESIGNS, design
from tests.support.scenarios import sag, same_bits, steady, vector

LOAD = 0.8 - 0.3j  # as an admittance


class OpenLoop:
    """A steady voltage, a little ahead of the grid's. It never trips."""

    def __init__(self, setup):
        self.h = 2 * math.pi * setup.frequency_hz * setup.sample_period_s
        self.sample, self.on = -round(0.5 / setup.sample_period_s), 0

    def step(self, given, output):
        self.sample += 1
        self.on = {1: 1, 2: 0}.get(given.command, self.on)
        angle = self.h * (self.sample + 0.5) + 0.1
        legs = [math.cos(angle - 2 * math.pi * n / 3) / given.vdc for n in range(3)]
        output.duty = [0.5 + x - (max(legs) + min(legs)) / 2 for x in legs]
        output.gates = self.on


def open_loop(scenario, plant):
    return hil.run(scenario.changed(run_in_s=0.5), plant=plant, controller=OpenLoop).trace


class Replay:
    """A run's duties in ngspice. Its time 0 is the start of the run's first whole period."""

    def __init__(self, scenario, plant, rows=10):
        self.scenario, self.plant = scenario, plant
        self.sample_s = 1 / scenario.controller.sample_rate_hz
        self.rows, self.start_s = rows, 2 * self.sample_s
        self.whole = open_loop(scenario.changed(record_rate_hz=rows / self.sample_s), plant)
        self.trace = self.whole.between(self.start_s * 0.999, 1)

    def edges(self, phase, periods=None):
        duties = self.whole[f"duty_{phase}"][self.rows :: self.rows]
        periods = periods or self.scenario.periods_per_sample
        return spice.carrier_pulses(duties, self.sample_s, periods)

    def ideal_leg(self, phase, periods=None):
        vdc = self.scenario.ratings.vdc
        duties = enumerate(self.whole[f"duty_{phase}"][self.rows :: self.rows])
        held = [((k + t) * self.sample_s, vdc * d) for k, d in duties for t in (1e-5, 1 - 1e-5)]
        pulses = spice.corners(self.edges(phase, periods), 0, vdc)
        return (
            f"Vu{phase} u{phase} low {spice.piecewise(held if self.plant == 'full' else pulses)}\n"
        )

    def real_leg(self, phase, enabled):
        """Two switches that close late, with their diodes. `enabled` is 1 or 0."""
        edges, late = self.edges(phase), self.scenario.bridge.dead_time_s
        upper, lower = (edges + np.array(x) for x in ([late, 0], [0, late]))
        return f"""
Vu{phase} pu{phase} 0 {spice.piecewise(spice.corners(upper, 0, 1))}
Vl{phase} pl{phase} 0 {spice.piecewise(spice.corners(lower, 1, 0))}
Bu{phase} gu{phase} 0 v=v(pu{phase}) * {enabled}
Bl{phase} gl{phase} 0 v=v(pl{phase}) * {enabled}
Su{phase} high u{phase} gu{phase} 0 switch
Sl{phase} u{phase} low gl{phase} 0 switch
Du{phase} u{phase} high diode
Dl{phase} low u{phase} diode
"""

    def switch(self, name, one, other, r, closed_s, released_s):
        at = self.scenario.sample_at
        times = (at(x) * self.sample_s - self.start_s for x in (closed_s, released_s))
        return spice.pole(name, one, other, r, *times)

    def error(self, cards, folder, source="1", step_s=1e-6):
        """Return the worst error of the currents, over their peak. The line ends at k."""
        scenario, trace, w = self.scenario, self.trace, self.scenario.ratings.omega_base
        line = scenario.line.impedance
        cards += f"""
Vlink high low {scenario.ratings.vdc}
Rlow low 0 1e4
Rstar star 0 1e4
.model switch sw vt=0.5 ron=1e-5 roff=1e4
.model diode d is=1e-6 n=0.002
.options method=gear
"""
        for n, phase in enumerate("abc"):
            cards += spice.filter_cards(scenario, trace, phase, f"u{phase}", f"b{phase}")
            cards += f"""
Bg{phase} s{phase} 0 v={source}
+ * cos({w} * (time + {self.start_s}) - {2 * np.pi * n / 3})
Rl{phase} s{phase} t{phase} {line.real - 1e-3}
Ll{phase} t{phase} k{phase} {line.imag / w} ic={-trace[f"ig_{phase}"][0]}
"""
        probes = ["i(Lia)", "i(Lib)", "i(Vga)", "i(Vgc)"]
        ours = np.array([trace[name] for name in ("i_a", "i_b", "ig_a", "ig_c")])
        time_s = trace["time_s"] - self.start_s
        theirs = np.array(spice.simulate(cards, probes, time_s, folder, step_s))
        # A current may jump at an event.
        rows = [scenario.sample_at(e.time_s) * self.rows for e in scenario.events]
        ours, theirs = (
            np.delete(x, np.array(rows, int) - 2 * self.rows, 1) for x in (ours, theirs)
        )
        return np.abs(ours - theirs).max() / np.abs(ours).max()


CLOSED = "".join(f"Rk{phase} k{phase} b{phase} 1e-3\n" for phase in "abc")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "plant"),
    [("unifi", "full"), ("ncsu", "switched"), ("epri", "switched"), ("motulator", "switched")],
)
def test_a_load_a_fault_and_an_island_agree_with_ngspice(name, plant, tmp_path):
    events = [
        {"time_s": 0.002, "load": {"p": LOAD.real, "q": -LOAD.imag}},
        {"time_s": 0.005, "fault": {"phases": "bcg", "r": 0.3, "clear_s": 0.005}},
        {"time_s": 0.01, "breaker": "open"},
    ]
    replay = Replay(design(name, duration_s=0.024, events=events), plant, rows=4)
    z, w, cards = 1 / LOAD, replay.scenario.ratings.omega_base, "Rn n 0 1e4\n"
    for x in "abc":
        cards += replay.ideal_leg(x) + replay.switch(f"k{x}", f"k{x}", f"b{x}", 1e-3, -1, 0.01)
        cards += replay.switch(f"d{x}", f"b{x}", f"d{x}", z.real, 0.002, 9)
        cards += f"Ld{x} d{x} n {z.imag / w} ic=0\n"
        cards += replay.switch(f"f{x}", f"b{x}", "0", 0.3, 0.005, 0.01) if x != "a" else ""
    assert replay.error(cards, tmp_path) < 0.01


def test_ngspice_tells_another_switching_rate_apart(tmp_path):
    replay = Replay(design("ncsu", duration_s=0.004), "switched")
    assert replay.error(CLOSED + "".join(replay.ideal_leg(x, 1) for x in "abc"), tmp_path) > 0.05


@pytest.mark.parametrize("name", DESIGNS)
def test_dead_time_and_a_stop_agree_with_ngspice(name, tmp_path):
    sample_s = 1 / DESIGNS[name].get("controller", {"sample_rate_hz": 1e4})["sample_rate_hz"]
    stop = {"time_s": 14 * sample_s, "command": "stop"}
    scenario = design(name, duration_s=24 * sample_s, events=[stop])
    switching_hz = scenario.periods_per_sample * scenario.controller.sample_rate_hz
    replay = Replay(scenario.changed(bridge={"dead_time_s": 0.02 / switching_hz}), "switched")
    off_s = 15 * sample_s - replay.start_s
    legs = "".join(replay.real_leg(x, "v(on)") for x in "abc")
    legs += f"Von on 0 {spice.piecewise([(0, 1), (off_s - 1e-9, 1), (off_s + 1e-9, 0)])}\n"
    error = replay.error(CLOSED + legs, tmp_path, step_s=5e-4 / switching_hz)
    assert error < 0.01
    assert replay.trace["i_mag"][-1] < 1e-9


@pytest.mark.parametrize("switching_hz", [5000, 20_000])
def test_the_pulse_by_pulse_limit_agrees_with_a_latch_in_ngspice(switching_hz, tmp_path):
    scenario = steady(
        duration_s=0.0025,
        line={"l": 0.1, "r": 0.02},
        filter={"l_i": 0.05, "r_c": 0.1},
        bridge={"current_limit": 1.5, "switching_hz": switching_hz, "dead_time_s": 1e-6},
        events=[{"time_s": 0.0004, "grid_voltage": 0.3}],
    )
    replay = Replay(scenario, "switched")
    latch = f"""
Vclock clock 0 pulse(0 1 {1 / switching_hz - 5e-8} 1e-9 1e-9 5e-8 {1 / switching_hz})
Clatch latch 0 1e-8 ic=0
Blatch 0 latch i=u(max(abs(i(Lia)), max(abs(i(Lib)), abs(i(Lic)))) - 1.5)
+ * (1 - v(latch)) - v(clock) * v(latch)
"""
    legs = "".join(replay.real_leg(x, "(1 - v(latch))") for x in "abc")
    source = f"(1 - 0.7 * u(time - {0.0004 - replay.start_s}))"
    assert replay.trace["pulse_limit"].mean() > 0.1
    error = replay.error(CLOSED + latch + legs, tmp_path, source, step_s=5e-8)
    assert error < 0.01


@pytest.mark.parametrize("plant", ["full", "switched"])
def test_the_limit_holds_the_current_with_no_trip_and_says_so(plant):
    events = [{"time_s": 0.0123, "grid_angle_deg": 90}]
    scenario = steady(
        duration_s=0.016, events=events, record_rate_hz=1e6, ratings={"dc_voltage_v": 600}
    )
    scenario = scenario.changed(protection={"current_max": 1.5})
    assert not hil.run(scenario.changed(record_rate_hz=None), plant=plant).passed
    result = hil.run(scenario.changed(bridge={"current_limit": 1.3}), plant=plant)
    peak = max(np.abs(result.trace[f"i_{phase}"]).max() for phase in "abc")
    assert result.passed and result.trace["gates"].all() and 1.29 < peak < 1.305
    assert any("pulse-by-pulse limit acted, first at 0.012" in note for note in result.notes)


@pytest.mark.parametrize("limit", [1.2, 1.8])
def test_the_fast_path_leaves_a_current_near_its_limit_to_the_ordinary_step(limit):
    scenario = sag(at_s=0.02, for_s=0.05, duration_s=0.15, bridge={"current_limit": limit})
    fast = hil.run(scenario).trace
    ordinary = hil.run(scenario.changed(signals=["v_a"])).trace
    assert all(np.array_equal(fast[name], ordinary[name]) for name in fast.columns)
    assert same_bits(fast, hil.run(scenario.changed(bridge={"current_limit": None})).trace) == (
        limit == 1.8
    )


@pytest.mark.parametrize("plant", ["full", "switched"])
@pytest.mark.parametrize("name", DESIGNS)
def test_power_and_voltage_are_those_of_the_phasor_circuit(name, plant):
    scenario = design(name, duration_s=0.1, signals=["v_pos", "ig_pos_active"])
    trace, f, line = open_loop(scenario, plant), scenario.filter, scenario.line.impedance
    u = cmath.rect(np.sinc(scenario.step / 2 / np.pi), 0.1)
    z_i, z_g = complex(f.r_i, f.l_i), complex(f.r_g, f.l_g) + line
    e = (u / z_i + 1 / z_g) / (1 / z_i + 1 / z_g + 1j * f.c / (1 + 1j * f.c * f.r_c))
    ig = (e - 1) / z_g
    s = e * ig.conjugate()
    found = [trace[signal].mean() for signal in ("p", "q", "e_mag", "v_pos", "ig_pos_active")]
    wanted = [s.real, s.imag, abs(e), abs(1 + line * ig), s.real / abs(e)]
    assert found == approx(wanted, abs=0.003)
    assert np.ptp(trace["frequency_hz"]) < 0.02
    if not f.c:
        turned = np.exp(-1j * scenario.step * np.arange(len(trace)))
        for signal in "ev":
            assert vector(trace, signal) * turned == approx(e, abs=0.001)


def test_an_l_filter_with_its_gates_off_carries_nothing_beside_one_that_runs():
    twin = {"name": "b", "state": "stopped"}
    events = [{"time_s": 0.01, "fault": {"phases": "ag", "r": 0.05, "clear_s": 0.01}}]
    scenario = design("motulator", duration_s=0.03, ratings={"dc_voltage_v": 900}, events=events)
    pair, alone = (open_loop(x, "full") for x in (scenario.changed(inverters=[twin]), scenario))
    assert pair["b.i_mag"].max() < 1e-8 and pair["i_a"] == approx(alone["i_a"], abs=1e-3)
    assert pair["b.e_a"][1:] == approx(pair["e_a"][1:], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "changes", "options", "message"),
    [
        ("motulator", {}, {}, "firmware needs one"),
        ("motulator", {}, {"plant": "reduced"}, "without a capacitor"),
        ("unifi", {}, {"controller": "continuous"}, "cannot represent filter.r_c"),
        ("epri", {"line": {"l": 0, "r": 0}}, {}, "LC filter and no line"),
    ],
)
def test_what_cannot_run_is_refused(name, changes, options, message):
    with pytest.raises(hil.InputError, match=message):
        hil.run(design(name, **changes), **options)


def test_an_lc_filter_on_a_line_is_the_lcl_filter_of_the_same_parts():
    control = {"predictor_line": 0.0196}
    lc = steady(filter={"l_g": 0}, line={"l": 0.037, "r": 0.0139}, controller=control)
    for controller, tolerance in (("continuous", 1e-6), ("firmware", 1e-3)):
        one, other = (hil.run(x, controller=controller).trace for x in (lc, steady()))
        assert one["p"] == approx(other["p"], abs=tolerance)


@pytest.mark.parametrize(
    "scenario",
    [
        design("unifi"),
        design("ncsu"),
        steady(filter={"l_g": 0}, line={"l": 0.05, "r": 0.01}),
        steady(filter={"r_c": 0.1}),
        steady(bridge={"switching_hz": 20_000}),
        steady(controller={"sample_rate_hz": 20_000}, bridge={"switching_hz": 10_000}),
    ],
    ids=["unifi", "ncsu", "lc", "damped", "two pulses", "two samples"],
)
def test_the_firmware_takes_the_ripple_of_any_hardware_out(scenario):
    def bias(correction):
        changed = scenario.changed(duration_s=0.1, controller={"ripple_correction": correction})
        result = hil.run(changed, plant="switched")
        assert result.passed or not correction, result.reasons
        return abs(sum(result.trace[x].mean() * unit for x, unit in (("p", 1), ("q", 1j))) - full)

    trace = hil.run(scenario.changed(duration_s=0.1)).trace
    full = complex(trace["p"].mean(), trace["q"].mean())
    assert bias(True) < 0.25 * bias(False)


@pytest.mark.parametrize("switching_hz", [10_000, 40_000])
def test_the_average_of_dead_time_holds_at_other_switching_rates(switching_hz):
    bridge, control = {"switching_hz": switching_hz}, {"sample_rate_hz": 20_000}
    assert_plants_agree(loaded("paper", 5, bridge=bridge, controller=control), [1e-6])


@pytest.mark.parametrize("name", ["unifi", "epri"])
def test_a_run_starts_at_rest_and_answers_a_step_with_the_analysed_modes(name):
    step = {"time_s": 0.02, "grid_angle_deg": 0.2}
    scenario = design(name, duration_s=0.8, events=[step], record_rate_hz=500)
    trace, modes = hil.run(scenario).trace, hil.modes(scenario).eigenvalues
    assert np.ptp(trace.between(0, 0.02)["p"]) < 1e-4

    def misfit(rates):
        later = trace.between(0.12, 0.8)
        waves = np.exp(np.outer(later["time_s"] - 0.12, [0, *rates]))
        return np.linalg.norm(
            waves @ np.linalg.lstsq(waves, later["p"], rcond=1e-6)[0] - later["p"]
        )

    slow = modes[modes.real > -80]
    assert misfit(slow) < 0.05 * min(misfit(factor * slow) for factor in (0.8, 1.2))
