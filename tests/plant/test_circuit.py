import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from hil import run
from hil.studies.runs.session import Session
from tests.support import spice
from tests.support.scenarios import never_block, rms, same_bits, steady, vector

W = 2 * np.pi * 60
VDC = 400 / (208 * np.sqrt(2 / 3))


def bridge_cards(phase, duties, dead_time_s):
    if not dead_time_s:
        return f"V{phase} u{phase} low {spice.piecewise(spice.pulses(duties, 1e-4, VDC))}\n"
    corners = spice.pulses(duties, 1e-4, 1)
    # A switch opens on time and closes late. Corners come in fours: two rising, two falling.
    upper = [(t + dead_time_s * (n % 4 in (1, 2)), x) for n, (t, x) in enumerate(corners)]
    lower = [(t + dead_time_s * (n and n % 4 in (3, 0)), 1 - x) for n, (t, x) in enumerate(corners)]
    return f"""
Vu{phase} gu{phase} 0 {spice.piecewise(upper)}
Vl{phase} gl{phase} 0 {spice.piecewise(lower)}
Su{phase} high u{phase} gu{phase} 0 switch
Sl{phase} u{phase} low gl{phase} 0 switch
Du{phase} u{phase} high diode
Dl{phase} low u{phase} diode
"""


def spice_error(trace, scenario, dead_time_s, folder):
    """Replay the trace's duties from its second sample on. Return the error over the peak."""
    replayed = trace.between(1e-4, 1)
    cards = f"""
Vdc high low {VDC}
Rlow low 0 1e3
Rstar star 0 1e3
.model switch sw vt=0.5 ron=1e-5 roff=1e4
.model diode d is=1e-6 n=0.01
"""
    for n, phase in enumerate("abc"):
        cards += bridge_cards(phase, trace[f"duty_{phase}"][::20], dead_time_s)
        cards += spice.filter_cards(scenario, replayed, phase, f"u{phase}", f"b{phase}")
        size = "(1 - 0.5 * u(time - 0.0039))"
        cards += f"B{phase} b{phase} 0 v={size} * cos({W} * (time + 1e-4) - {2 * np.pi * n / 3})\n"
    currents = spice.simulate(
        cards, ["i(Lia)", "i(Lib)", "i(Lga)"], replayed["time_s"] - 1e-4, folder
    )
    ours = np.array([replayed[name] for name in ("i_a", "i_b", "ig_a")])
    return np.abs(ours - currents).max() / np.abs(ours[:2]).max()


def rippling(dead_time_s):
    return steady(
        duration_s=0.01,
        record_rate_hz=200_000,
        line={"l": 0},
        filter={"l_g": 0.037},
        bridge={"dead_time_s": dead_time_s},
        events=[{"time_s": 0.004, "grid_voltage": 0.5}],
    )


@pytest.mark.parametrize("dead_time_s", [0, 2e-6])
def test_switched_plant_agrees_with_ngspice(dead_time_s, tmp_path):
    scenario = rippling(dead_time_s)
    trace = run(scenario, plant="switched").trace
    assert spice_error(trace, scenario, dead_time_s, tmp_path) < 0.01


@pytest.mark.parametrize(("plant", "dead_time_s"), [("full", 0), ("switched", 2e-6)])
def test_ngspice_tells_another_bridge_apart(plant, dead_time_s, tmp_path):
    scenario = rippling(dead_time_s)
    assert spice_error(run(scenario, plant=plant).trace, scenario, 0, tmp_path) > 0.05


def test_full_plant_solves_the_circuit_under_a_ramping_grid():
    ramp = {"grid_voltage": 0.8, "grid_angle_deg": 10, "grid_frequency_hz": 61}
    trace = run(steady(duration_s=0.02, events=[{"time_s": 0, "ramp_s": 0.02, **ramp}])).trace
    states = np.array([vector(trace, name) for name in ("i", "e", "ig")]).T
    bridge, x = VDC * vector(trace, "duty"), states[1]

    def rates(t, x, u):
        share, (i, e, ig) = t / 0.02, x
        v = (1 - 0.2 * share) * np.exp(1j * (W * t + np.radians(10) * share + np.pi * t * share))
        slopes = (u - e - 0.0139 * i) / 0.0196, (i - ig) / 0.1086, (e - v - 0.0139 * ig) / 0.037
        return W * np.array(slopes)

    for k in range(1, 199):
        span = (k * 1e-4, (k + 1) * 1e-4)
        x = solve_ivp(rates, span, x, "DOP853", args=[bridge[k - 1]], rtol=1e-11, atol=1e-12).y[
            :, -1
        ]
        assert states[k + 1] == approx(x, abs=2e-7)


def test_recording_the_ripple_changes_no_bit_of_the_run():
    coarse = run(rippling(1e-6).changed(record_rate_hz=None), plant="switched").trace
    fine = run(rippling(1e-6), plant="switched").trace
    assert np.array_equal(fine["i_a"][::20], coarse["i_a"])
    assert rms(fine["i_a"][10::20][:30] - fine["i_a"][5::20][:30]) > 0.02


def test_switched_power_is_the_mean_of_the_instantaneous_power():
    trace = run(steady(duration_s=0.1, record_rate_hz=500_000), plant="switched").trace
    s = (vector(trace, "e") * vector(trace, "ig").conj()).mean()
    assert complex(trace["p"].mean(), trace["q"].mean()) == approx(s, abs=5e-4)


@pytest.mark.parametrize("plant", ["full", "switched"])
def test_with_gates_off_the_current_dies_and_the_grid_feeds_the_capacitor(plant):
    trace = run(steady(events=[{"time_s": 0.01, "command": "stop"}]), plant=plant).trace
    assert trace.between(0.011, 1)["i_mag"].max() < 1e-9
    q = 0.1086 / abs(1 + 0.1086j * (0.0139 + 0.037j)) ** 2
    assert trace["q"][-1] == approx(q, abs=1e-6)


@pytest.mark.parametrize("load", [{}, {"p": 0.5, "q": -0.1}])
def test_a_blocked_bridge_steps_as_the_walk_does_until_a_swell_opens_its_diodes(load):
    events = [{"time_s": 0.01, "command": "stop"}, {"time_s": 0.1, "grid_voltage": 1.4}]
    scenario = steady(events=events, load=load, line={"l": 0.1})
    quick, walking = (Session(scenario, "full", "firmware") for _ in range(2))
    never_block(walking)
    traces = [session.execute().trace for session in (quick, walking)]
    assert traces[0].between(0.1, 1)["i_mag"].max() > 0.05
    for name in ("i_a", "e_a", "ig_b"):
        # The walk holds an open leg's voltage for h/16, so a little current leaks through it.
        assert 0 < np.abs(traces[0][name] - traces[1][name]).max() < 3e-3


def test_with_gates_off_a_grid_above_the_dc_voltage_is_rectified():
    events = [{"time_s": 0.01, "grid_voltage": 1.45, "ramp_s": 0.05}]
    trace = run(steady(initial={"state": "stopped"}, events=events)).trace
    assert trace.between(0, 0.045)["i_mag"].max() < 1e-9  # the line-to-line peak is under vdc
    assert trace.between(0.1, 0.3)["p"].mean() < -0.1


def test_noise_is_seeded():
    one, again, other = (
        run(steady(sensors={"seed": seed, "e": {"noise_rms": 0.002}})).trace for seed in (1, 1, 2)
    )
    assert same_bits(one, again) and not same_bits(one, other)


def test_the_trace_shows_true_values_not_the_sensors():
    scenario = steady(line={"l": 0.3}, sensors={"e": {"gain_error": 0.02}}, duration_s=0.1)
    trace = run(scenario).trace
    assert trace["e_mag"].mean() / trace["e_ref"].mean() == approx(1 / 1.02, abs=0.008)
