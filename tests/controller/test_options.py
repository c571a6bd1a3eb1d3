"""The options for faults and real sensors, against phasor theory and a plain FFT."""

import cmath
import math

import numpy as np
import pytest

import hil
from controller import Command, Fault, Firmware, Inverter, Mode
from hil.scenarios.tuning import tuned
from tests.support.scenarios import phases, vector

H = math.tau * 60 / 10_000
NONE = (0.0, 0.0, 0.0)
OFFSETS = {name: {"offset": [0.01, -0.01, 0.0]} for name in ("e", "i", "ig")}


def grid_code(**keys):
    base = hil.Scenario(duration_s=0.4, line={"scr": 20, "x_over_r": 6}, initial={"p_ref": 0.5})
    return tuned(base, "grid-code").changed(**keys)


def line_at(trace, name, order):
    """Return the space vector's part that turns `order` times in a cycle, over the last three."""
    turning = np.exp(-1j * order * math.tau * 60 * trace["time_s"][-500:])
    return complex(np.mean(vector(trace, name)[-500:] * turning))


def largest_dc(trace):
    return max(abs(trace[f"ig_{phase}"][-500:].mean()) for phase in "abc")


def distortion(trace):
    spectra = np.abs([np.fft.rfft(trace[f"ig_{phase}"][-1500:]) for phase in "abc"]) / 750
    return np.sqrt(np.sum(np.delete(spectra, [0, 9], axis=1)[:, :450] ** 2, axis=1)).max()


@pytest.mark.parametrize("faulted", ["ab", "bc", "cag", "bg"])
def test_the_largest_phase_is_a_sine_at_the_limit_whichever_it_is(faulted):
    fault = {"time_s": 0.01, "fault": {"phases": faulted, "r": 0.01, "clear_s": 1}}
    trace = hil.run(grid_code(events=[fault])).trace
    assert max(np.abs(trace[f"i_{x}"][-500:]).max() for x in "abc") == pytest.approx(1.2, rel=0.08)
    assert distortion(trace) < 0.02
    circular = grid_code(events=[fault], controller={"phase_limiter": False, "k_b_angle_deg": 60})
    assert distortion(hil.run(circular).trace) > 0.02


@pytest.mark.parametrize("angle_deg", [60, 80])
def test_both_sequences_meet_the_impedance_of_a_virtual_inductor(angle_deg):
    """By the law, Z = (1 − ρ) / ρ · (cot(angle) + j) / ki_v, while kp_v is small beside ki_v."""
    events = [{"time_s": 0.01, "grid_voltage": 0.5, "grid_unbalance": 0.3}]
    gains = {"limiter_angle_deg": angle_deg, "kp_v_share": 0}
    trace = hil.run(grid_code(events=events, controller=gains)).trace
    rho, theta = trace["rho"][-500:].mean(), trace["reported_delta_rad"][-500:].mean()
    expected = (1 - rho) / rho * complex(1 / math.tan(math.radians(angle_deg)), 1) / 10.2944
    source = cmath.rect(trace["e_ref"][-500:].mean(), theta)
    positive = (source - line_at(trace, "e", 1)) / line_at(trace, "i", 1)
    negative = (-line_at(trace, "e", -1) / line_at(trace, "i", -1)).conjugate()
    assert positive == pytest.approx(expected, rel=0.1)
    assert negative == pytest.approx(expected, rel=0.2)


def test_the_clamp_shortens_a_surge_and_rests_in_a_steady_over_voltage():
    def voltages(clamp, **keys):
        trace = hil.run(grid_code(controller={"limiter_clamp": clamp}, **keys)).trace
        return np.abs([trace[f"e_{phase}"] for phase in "abc"]).max(axis=0)

    fault = {"time_s": 0.01, "fault": {"phases": "bcg", "r": 0.1, "clear_s": 0.16}}
    cleared = {"filter": {"c": 0.2}, "line": {"scr": 2, "x_over_r": 10}, "events": [fault]}
    assert np.sum(voltages(2, **cleared) > 1.15) < 0.5 * np.sum(voltages(0, **cleared) > 1.15)
    high = {"initial": {"grid_voltage": 1.18}, "line": {"scr": 50, "x_over_r": 6}}
    assert voltages(2, **high).max() > 1.1
    assert voltages(2, **high) == pytest.approx(voltages(0, **high), abs=1e-6)


def test_a_deep_sag_on_a_weak_grid_does_not_drive_the_oscillator_away():
    """The whole droop would turn it by 4% · 0.65 · 360° · 60 Hz · 0.3 s = 170°."""
    events = [{"time_s": 0.01, "grid_voltage": 0}, {"time_s": 0.31, "grid_voltage": 1}]
    scenario = grid_code(line={"scr": 2, "x_over_r": 10}, initial={"p_ref": -1}, events=events)
    assert np.ptp(hil.run(scenario).trace["reported_delta_rad"]) < math.radians(60)


@pytest.mark.parametrize("voltage", [0.92, 0.88, 0.85, 0.8, 0.4])
def test_the_new_states_are_in_the_modes_and_stable_on_the_way_into_the_limit(voltage):
    found = hil.modes(grid_code(initial={"p_ref": 1.0, "grid_voltage": voltage}))
    assert {"phase_limiter_demand_minus_d", "dc_suppression_v_q"} <= set(found.states)
    assert found.stable


def test_the_slowest_mode_is_the_one_at_which_dc_dies_away():
    shifted = {"time_s": 0.0, "sensor": "e_a", "sensor_fault": "offset", "sensor_value": 0.001}
    scenario = grid_code(duration_s=0.5, events=[shifted])
    trace = hil.run(scenario).trace
    early, late = (abs(vector(trace, "ig")[k : k + 500].mean()) for k in (2000, 4000))
    slowest = hil.modes(grid_code()).eigenvalues[0]
    assert math.log(late / early) / 0.2 == pytest.approx(slowest.real, rel=0.1)
    assert abs(slowest.imag) == pytest.approx(math.tau * 60, rel=0.02)


def test_suppression_leaves_only_the_offset_of_the_grid_currents_sensor():
    result = hil.run(grid_code(sensors=OFFSETS))
    assert largest_dc(result.trace) == pytest.approx(0.01, abs=0.002)
    assert any("keeps the sensors' offsets" in note for note in result.notes)
    without = grid_code(sensors=OFFSETS, controller={"dc_suppression": 0})
    assert largest_dc(hil.run(without).trace) > 0.05


@pytest.mark.parametrize("grid_hz", [59.55, 60])
def test_calibration_finds_the_offsets_on_a_live_grid(grid_hz):
    scenario = grid_code(
        duration_s=1.2,
        sensors=OFFSETS,
        controller={"dc_suppression": 0},
        initial={"state": "stopped", "grid_frequency_hz": grid_hz},
        events=[{"time_s": 0, "command": "start"}],
    )
    current = vector(hil.run(scenario).trace, "ig")[-3000:]
    assert abs(np.average(current, weights=np.hanning(3000))) < 0.003
    assert abs(current[-1]) > 0.4


def idle(firmware, seconds, e, command=Command.START):
    """Feed a firmware the capacitor voltage `e(k)`, until its gates come on."""
    for k in range(round(seconds * 10_000)):
        if (out := firmware.step(phases(e(k)), NONE, NONE, 2.35, command=command)).gates:
            break
    return out, k / 10_000


@pytest.mark.parametrize(
    ("dc", "fault"),
    [
        (lambda k: 0.03, Fault.NONE),
        (lambda k: 0.08, Fault.SYNC_TIMEOUT),  # too large for an offset
        (lambda k: 0.04 * math.cos(k / 400), Fault.SYNC_TIMEOUT),  # never the same twice
    ],
)
def test_it_starts_only_with_a_calibration_that_it_can_trust(dc, fault):
    settings = {"calibration_s": 0.2, "sync_timeout_s": 0.45}
    out, at_s = idle(Firmware(Inverter(controller=settings)), 0.5, dc)
    assert (out.fault, out.gates) == (fault, not fault) and at_s > 0.2


def test_it_waits_outside_the_window_with_no_time_out_and_then_for_the_whole_delay():
    settings = {"enter_service": True, "enter_delay_s": 0.2, "sync_timeout_s": 0.1}
    firmware = Firmware(Inverter(controller=settings))
    out, _ = idle(firmware, 0.5, lambda k: cmath.rect(1, k * H), Command.NONE)
    out, _ = idle(firmware, 0.5, lambda k: cmath.rect(1.0 if k < 1500 else 0.9, k * H))
    assert out.mode == Mode.SYNCHRONISING
    out, at_s = idle(firmware, 0.5, lambda k: cmath.rect(0.93, k * H))
    assert out.gates and 0.2 < at_s < 0.3


def test_one_low_phase_keeps_it_out_of_service():
    """The positive sequence is 0.96 pu, within the window, but the line a-b is under 0.917 pu."""
    firmware = Firmware(Inverter(controller={"enter_service": True}))
    out, _ = idle(
        firmware, 0.4, lambda k: 0.96 * cmath.rect(1, k * H) - 0.047 * cmath.rect(1, -k * H + 1.05)
    )
    assert not out.gates


@pytest.mark.parametrize("plant", ["full", "switched"])
@pytest.mark.parametrize("p_ref", [0.0, 0.2, 1.0])
def test_compensation_takes_out_most_of_what_dead_time_does(plant, p_ref):
    def run(dead_time_s, **controller):
        keys = {"bridge": {"dead_time_s": dead_time_s}, "controller": controller}
        trace = hil.run(grid_code(initial={"p_ref": p_ref}, **keys), plant=plant).trace
        return distortion(trace), trace["q"][-500:].mean()

    (left, q), (_, ideal_q) = run(2e-6), run(0.0)
    assert left < 0.015 < run(2e-6, dead_time_compensation=False)[0]
    assert q == pytest.approx(ideal_q, abs=0.02)


def test_a_run_in_which_it_never_starts_fails_unless_that_is_checked():
    scenario = grid_code(
        duration_s=2.2,
        initial={"state": "stopped", "grid_voltage": 0.85},
        events=[{"time_s": 0, "command": "start"}],
        checks=[{"signal": "i_mag", "max": 0.5}],
    )
    assert hil.run(scenario).findings[0].kind == "not_started"
    assert hil.run(scenario.changed(checks=[{"signal": "gates", "max": 0}])).passed


def test_a_virtual_reactance_raises_the_lines_resonance_by_its_share():
    def resonance(angle_deg):
        control = {"damping_angle_deg": angle_deg, "damping_time_s": 1.0, "kappa_1": 0.005}
        rates = hil.modes(grid_code(line={"l": 0.5}, controller=control)).eigenvalues
        near = [x.imag for x in rates if 350 < x.imag < 450 and -70 < x.real < -15]
        assert len(near) == 1
        return near[0]

    assert resonance(45) - resonance(0) == pytest.approx(377 * 0.06 / 0.5196, rel=0.1)


DAMPED = {
    "filter": {"l_i": 0.04, "r_i": 0.002, "c": 0.053, "r_c": 0.1, "l_g": 0.009, "r_g": 0.0005},
    "controller": {
        **{"sample_rate_hz": 10_000, "kp_v": 0.81, "ki_v": 5.4, "kp_i": 0.62, "ki_i": 0.19},
        **{"predictor_line": 0.053, "damping_r": 0.07, "limiter_clamp": 0.9},
    },
}


def test_errors_of_the_voltage_sensors_do_not_upset_the_compensation_at_light_load():
    sensors = {"e": {"gain_error": [-0.01, 0.01, -0.01]}, "vdc": {"gain_error": 0.014}}
    keys = DAMPED | {"sensors": sensors, "bridge": {"dead_time_s": 2e-6}, "duration_s": 1.0}
    for p_ref in (0.0, 0.06, 0.12):
        trace = hil.run(grid_code(initial={"p_ref": p_ref}, **keys), plant="switched").trace
        # The limits of IEEE 1547 on the second harmonic and on DC.
        assert abs(line_at(trace, "ig", -2)) < 0.01 and largest_dc(trace) < 0.005 / math.sqrt(2)


def test_the_samples_of_a_damped_filter_leave_no_second_harmonic():
    def second(**controller):
        scenario = grid_code(**DAMPED).changed(controller=controller)
        return abs(line_at(hil.run(scenario, plant="switched").trace, "ig", -2))

    assert second() < 0.05 * second(ripple_correction=False)


def test_with_two_samples_in_a_period_the_compensation_leaves_no_second_harmonic():
    bridge = {"dead_time_s": 2e-6, "switching_hz": 5000}
    scenario = grid_code(**DAMPED, bridge=bridge, initial={"p_ref": 0.8})
    assert abs(line_at(hil.run(scenario, plant="switched").trace, "ig", -2)) < 0.001
