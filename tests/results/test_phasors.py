"""The one-cycle signals: on made-up waves, and in runs against the symmetrical components."""

import numpy as np
import pytest
from pytest import approx

import hil
from c_kernels._native import ffi, lib
from hil.core.phasor_signals import phasor_signals
from hil.studies.sweeps.batch import run_many
from tests.support.scenarios import sag, same_bits, steady

TURNS = np.exp(-2j * np.pi / 3 * np.arange(3))
E_POS, E_NEG, I_POS, I_NEG = 0.6j, 0.3 * np.exp(1j), 0.7 * np.exp(0.4j), 0.5 * np.exp(2.9j)


def wave(angle, pos, neg=0, fifth=0.0):
    phasors = pos * TURNS + neg * TURNS.conj()
    turned = np.exp(1j * angle)[:, None]
    return (phasors * turned + fifth * TURNS.conj() * turned**5).real


def measured(e, ig, rate_hz):
    """Return every signal of `e` and `ig` from the kernel, which expects 60 Hz."""
    asked = {
        name: x for name, x in phasor_signals(["main"]).items() if x.phase_a in ("e_a", "ig_a")
    }
    places = [(x.kind, x.phase_a == "ig_a", 6 + n) for n, x in enumerate(asked.values())]
    outputs = ffi.new("loop_phasor_output[]", places)
    ring = ffi.new("loop_phasor_sample[]", int(np.ceil(2 * rate_hz / 60)) + 3)
    fields = {"wave_count": 2, "waves": [0, 3], "output_count": len(places), "outputs": outputs}
    fields |= dict.fromkeys(("step", "nominal_step"), 60 / rate_hz)
    kernel = ffi.new("loop_phasors *", fields | {"ring": ring, "capacity": len(ring)})
    rows = np.hstack([e, ig, np.zeros((len(e), len(asked)))])
    for k, row in enumerate(rows):
        lib.loop_phasors_take(kernel, k, ffi.from_buffer("double[]", row))
    return dict(zip(asked, rows[:, 6:].T, strict=True))


@pytest.mark.parametrize(("hz", "rate_hz"), [(60, 10_000), (56.7, 10_000), (63, 4000), (31, 5040)])
def test_a_made_up_wave_is_taken_apart_at_any_frequency(hz, rate_hz):
    angle = 2 * np.pi * hz / rate_hz * np.arange(rate_hz)
    found = measured(wave(angle, E_POS, E_NEG), wave(angle, I_POS, I_NEG, 0.1), rate_hz)
    expected = {
        "e_pos": 0.6,
        "e_neg": 0.3,
        "e_b_rms": abs(E_POS * TURNS[1] + E_NEG * TURNS[2]),
        "ig_c_rms": np.hypot(abs(I_POS * TURNS[2] + I_NEG * TURNS[1]), 0.1),
        "ig_distortion": 0.1,
        "ig_pos_active": 0.7 * np.sin(0.4),
        "ig_pos_reactive": 0.7 * np.cos(0.4),
        "ig_neg_active": 0.5 * np.cos(1.9),
        "ig_neg_reactive": -0.5 * np.sin(1.9),
        "ig_neg_ratio": 0.5 / 0.3,
    }
    for name, value in expected.items():
        assert found[name][-200:] == approx(value, abs=2e-4), name
    assert found["ig_neg_lead_deg"][-200:] == approx(np.degrees(1.9), abs=0.01)


def test_a_jump_is_forgotten_after_one_cycle_and_a_ramp_is_followed():
    time = np.arange(6000) / 1e4
    jumping = wave(2 * np.pi * 60 * time + np.radians(60) * (time >= 0.2), 1)
    found = measured(jumping, jumping, 10_000)
    assert found["e_neg"][2000:2160].max() > 0.1
    assert np.delete(found["e_neg"], range(2000, 2168)).max() < 1e-4
    ramping = wave(2 * np.pi * (60 * time + 2.5 * time**2), 1)
    found = measured(ramping, ramping, 10_000)
    assert found["e_neg"].max() < 0.003 and found["e_distortion"].max() < 0.012


def components(trace, name, hz):
    """Fit a sine to each phase, and return the positive and the negative sequence."""
    angle = 2 * np.pi * hz * trace["time_s"]
    basis = np.transpose([np.cos(angle), -np.sin(angle)])
    phasors = [[1, 1j] @ np.linalg.lstsq(basis, trace[f"{name}_{x}"])[0] for x in "abc"]
    return np.mean(phasors / TURNS), np.mean(phasors * TURNS)


def test_each_inverter_and_the_bus_have_their_own_from_the_first_sample():
    waves = ("e", "ig", "v", "twin.e", "twin.i")
    scenario = steady(
        controller={"psi_deg": 90, "kappa_1": 0.04, "kappa_2": 0.4, "damping_r": 0.06},
        line={"l": 0.2, "r": 0.05},
        initial={"grid_frequency_hz": 59.6, "grid_unbalance": 0.03},
        inverters=[{"name": "twin", "p_ref": -0.2, "ratings": {"power_va": 750}}],
        signals=[f"{x}_{part}" for x in waves for part in ("pos", "neg")] + ["twin.i_neg_lead_deg"],
    )
    trace = hil.run(scenario).trace
    fitted = {name: components(trace, name, 59.6) for name in waves}
    for name, (pos, neg) in fitted.items():
        assert trace[f"{name}_pos"] == approx(abs(pos), abs=2e-4), name
        assert trace[f"{name}_neg"] == approx(abs(neg), abs=2e-4), name
    lead = np.angle(fitted["twin.i"][1] / fitted["twin.e"][1], deg=True)
    assert trace["twin.i_neg_lead_deg"] == approx(lead, abs=0.5)


@pytest.mark.parametrize("plant", ["full", "reduced"])
def test_the_positive_sequence_carries_the_power(plant):
    signals = ["e_pos", "ig_pos_active", "ig_pos_reactive"]
    trace = hil.run(steady(signals=signals), plant=plant).trace
    assert trace["e_pos"] * trace["ig_pos_active"] == approx(trace["p"], abs=1e-4)
    assert trace["e_pos"] * trace["ig_pos_reactive"] == approx(trace["q"], abs=1e-4)


def test_they_change_nothing_else_and_a_sweep_sees_the_same():
    checked = sag(checks=[{"signal": "e_abc_rms", "min": 0.9}])
    plain, result = hil.run(sag()), hil.run(checked)
    assert result.trace.columns == (*plain.trace.columns, "e_a_rms", "e_b_rms", "e_c_rms")
    assert all(np.array_equal(plain.trace[x], result.trace[x]) for x in plain.trace.columns)
    assert result.failed and result.checks[0].value == approx(0.52, abs=0.03)
    assert run_many([checked, sag()], "full", "firmware")[0].checks == result.checks


def test_an_angle_to_no_voltage_is_not_measured():
    result = hil.run(steady(checks=[{"signal": "ig_neg_lead_deg", "min": -180, "max": 180}]))
    assert result.failed and [x.value for x in result.checks] == [None, None]
    assert not any("does not report" in note for note in result.notes)


def test_they_are_stored_and_exported_in_si(tmp_path):
    signals = ["e_pos", "e_a_rms", "ig_pos"]
    result = hil.run(steady(signals=signals), out=tmp_path / "run")
    assert same_bits(hil.run(tmp_path / "run/scenario.toml").trace, result.trace)
    hil.export(tmp_path / "run", tmp_path / "si.csv", si=True, signals=[*signals, "e_a", "ig_a"])
    _, line_v, phase_v, current_a, e_a, ig_a = np.loadtxt(
        tmp_path / "si.csv", delimiter=",", skiprows=1
    ).T
    assert (line_v[-1], phase_v[-1]) == approx((np.sqrt(3) * e_a.std(), e_a.std()), rel=1e-3)
    assert current_a[-1] == approx(ig_a.std(), rel=1e-3)
    with pytest.raises(hil.InputError, match=r'signals = \["e_neg"\]'):
        hil.export(result, tmp_path / "other.csv", signals=["e_neg"])


def test_a_signal_that_cannot_be_given_is_refused():
    with pytest.raises(hil.InputError, match=r"signals\[0\].*Did you mean ig_neg_ratio"):
        steady(signals=["ig_neg_rato"])
    with pytest.raises(hil.InputError, match="signals has vdc"):
        hil.run(steady(signals=["vdc"]), plant="reduced")


def test_at_the_terminals_the_negative_sequence_leads_that_of_the_bus():
    names = ["ig_neg_terminal_lead_deg", "ig_neg_lead_deg", "v_mag"]
    keys = {"filter": {"l_g": 0.1}, "line": {"l": 0.05}, "initial": {"grid_unbalance": 0.03}}
    trace = hil.run(steady(duration_s=0.3, signals=names, **keys)).trace
    turning = np.exp(-2j * np.pi * 60 * trace["time_s"][-500:])
    ig, v = (
        sum(np.mean(trace[f"{name}_{x}"][-500:] * turning) * TURNS[n] for n, x in enumerate("abc"))
        for name in ("ig", "v")
    )
    assert trace[names[0]][-1] == approx(np.degrees(np.angle(ig / v)), abs=0.2)
    assert abs(trace[names[0]][-1] - trace[names[1]][-1]) > 10
