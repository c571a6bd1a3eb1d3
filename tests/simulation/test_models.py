"""The continuous and the reduced models."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx

import hil
from benchmarks.plain import PlainModel
from controller import Filter, Inverter
from controller.law import law_fields
from plant.elements.filter import parts_of
from plant.model import Models, model_fields, phasors_of
from tests.support import scenarios as shared
from tests.support.scenarios import rms, sag, steady, steps, vector

MODELS = [
    ("inductive", "full", 12),
    ("resistive", "full", 12),
    ("inductive", "reduced-inductive", 4),
    ("resistive", "reduced-resistive", 2),
]
PAIRS = [(plant, "continuous") for plant in ("full", "reduced-inductive", "reduced-resistive")]
PAIRS += [("reduced-inductive", "firmware"), ("reduced-resistive", "firmware")]


def worst_error(scenario, reference, **options):
    result = hil.run(scenario.changed(record_rate_hz=1000), **options)
    assert result.complete
    return max(rms(result.trace[name] - reference[name]) for name in shared.COMPARED)


@pytest.mark.parametrize(("line", "plant", "order"), MODELS)
def test_each_model_follows_its_reference(line, plant, order):
    reference = shared.steps_reference(line, order)
    assert worst_error(steps(line), reference, plant=plant, controller="continuous") <= 0.002
    if order < 12:
        assert worst_error(steps(line), reference, plant=plant) <= 0.01
        assert worst_error(steps(line), reference, controller="continuous") > 0.02


@pytest.mark.parametrize("limiter", ["hard", "none"])
@pytest.mark.parametrize(("line", "plant", "order"), MODELS)
def test_the_other_limiters_follow_lsoda(line, plant, order, limiter):
    scenario = sag(to=0.8, controller={"limiter": limiter}, line={"l": 0} | shared.LINES[line])
    reference = PlainModel(scenario, order).solve(tolerance=1e-9)
    assert worst_error(scenario, reference, plant=plant, controller="continuous") <= 0.002


@pytest.mark.parametrize(("plant", "controller"), PAIRS)
def test_ramps_and_rows_between_samples_agree_with_the_circuit(plant, controller):
    ramp = {"grid_frequency_hz": 60.05, "grid_angle_deg": 32, "grid_voltage": 0.99, "p_ref": 0.7}
    events = [{"time_s": 0.05, "ramp_s": 0.5, **ramp}, {"time_s": 0.6, "grid_angle_deg": 32.2}]
    scenario = steady(duration_s=0.9, events=events, initial={"grid_angle_deg": 30})
    scenario = scenario.changed(record_rate_hz=13_000)
    ours, circuit = (
        hil.run(scenario, plant=plant, controller=controller).trace,
        hil.run(scenario).trace,
    )
    assert rms(vector(ours, "ig") - vector(circuit, "ig")) < 0.01
    assert rms(vector(ours, "e") - vector(circuit, "e")) < 3e-4
    assert ours["delta_rad"] == approx(circuit["reported_delta_rad"], abs=5e-4)


def papers_matrices(rho, c, k_b, l, r):
    """A1 to A4, as the paper prints them."""

    def matrix(diagonal, below, divisor):
        return np.array([[diagonal, -below], [below, diagonal]]) / divisor

    k = k_b * (rho - 1)
    divisor = c**2 * k**2 + rho**2
    f1 = (c * l - 1) * k * rho + r * rho**2
    f2 = c * r * k * rho - l * rho**2
    f3 = k * rho - r * divisor
    f4 = l * rho**2 + c * k**2 * (c * l - 1)
    f5 = (c * l - 1) ** 2 * k**2 + (c * r * k) ** 2 - 2 * k * r * rho + rho**2 * (r**2 + l**2)
    a1, a2 = matrix(rho, c * k, divisor), matrix(-(c**2) * k, c * rho, divisor)
    return a1, a2, matrix(f1, f2, f5), matrix(f3, f4, f5)


def pair(x):
    return np.array([x.real, x.imag])


@given(
    # With c · k_b under 7e-4, the 4-state constraint has several roots below ρ = ε.
    st.tuples(*(st.floats(least, 0.3) for least in (0.03, 0.03, 0.01, 0.01))),
    st.floats(0.02, 0.999),
    st.floats(-1, 1),
    st.floats(0.3, 1.1),
)
def test_the_reduced_models_are_the_papers_matrices(parameters, rho, delta, voltage):
    c, k_b, l, r = parameters
    a1, a2, a3, a4 = papers_matrices(rho, *parameters)
    e_ref, v = np.array([1.02, 0]), pair(voltage * np.exp(-1j * delta))
    ig = a3 @ e_ref + a4 @ v
    i = rho * (a1 @ ig + a2 @ e_ref)
    # The current limit at which the smooth limiter gives just this ρ.
    i_max = -0.1 * np.log(np.exp(-rho / 0.1) - np.exp(-10)) * np.hypot(*i) / rho
    assume(0.01 < i_max < 100)
    f = Filter(c=c, l_g=l, r_g=r)
    inverter = Inverter(filter=f, controller={"k_b": k_b, "i_max": float(i_max)})
    models = {
        order: Models.of([model_fields(law_fields(inverter), parts_of(f), 0j, order)], order)
        for order in (2, 4, 12)
    }
    for order, third in ((2, i / rho), (4, ig)):
        turned = complex(*third) * np.exp(1j * delta)
        given = np.array([[delta, 1.02, turned.real, turned.imag, 0, 0, 0]])
        rates, points = models[order].evaluate(given)
        at = phasors_of(given[0], points[0])
        assert at.rho == approx(rho, rel=1e-5)
        assert [*pair(at.ig), *pair(at.i)] == approx([*ig, *i], abs=1e-6)
        assert at.e == approx(complex(*(i - ig)) / (1j * c), abs=1e-5)
        # On that voltage, the grid's current rests in the oscillator's frame.
        rate = complex(*rates[0, 2:]) - 1j * rates[0, 0] * points["ig"][0] * (order == 4)
        assert l * rate == approx(voltage, abs=1e-5)
        phi = (
            (rho - 1) * (k_b * 1.4476 * min(1, c / 0.05) - 1) * i / rho / 10.2944 / min(1, c / 0.05)
        )
        assert models[12].settled(0, at)[8:] == approx(
            [*phi, *(0.0139 * i / 0.6944)], rel=1e-4, abs=1e-6
        )


@pytest.mark.parametrize("line", shared.LINES)
def test_reduced_chooses_by_participation_and_says_why(line):
    result = hil.run(steps(line, events=[], duration_s=0.1), plant="reduced")
    assert result.plant == f"reduced-{line}"
    assert any("participation" in note for note in result.notes)
    assert not any("Confirm" in note for note in result.notes)


def test_a_reduced_run_that_leaves_its_band_says_so():
    scenario = steady(events=[{"time_s": 0.1, "p_ref": 2.5}])
    assert any("59.77 to 60.23 Hz at 0.1 s" in n for n in hil.run(scenario, plant="reduced").notes)


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({}, {"plant": "switched", "controller": "continuous"}),
        ({"initial": {"state": "stopped"}}, {"controller": "continuous"}),
        ({"sensors": {"adc_bits": 12}}, {"plant": "reduced"}),
        ({"controller": {"k_b": 0}}, {"plant": "reduced-resistive"}),
        ({"checks": [{"signal": "duty_a", "max": 1}]}, {"plant": "reduced"}),
    ],
)
def test_what_makes_no_sense_is_refused(changes, options):
    with pytest.raises(hil.InputError, match=r"cannot|do not give"):
        hil.run(steady(**changes), **options)


def test_an_unstable_continuous_design_fails():
    gains = {"kp_i": 0.196, "ki_i": 0.139, "kp_v": 0.326, "ki_v": 0.586}
    result = hil.run(sag(controller=gains), controller="continuous")
    assert "unstable" in " ".join(result.reasons)
