"""Each measure on made-up signals whose true value is known, at any edge of the window.

Where a window is too short for an exact value, the wider margin is on the side that fails a check.
"""

import numpy as np
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from pytest import approx

from hil import Scenario
from hil.results.checks.results import Evidence, judge_check, windows_of
from hil.scenarios.checks import Check
from hil.simulation.stepping.windows import Seen

RATE_HZ = 2000
SCENARIO = Scenario(duration_s=100, controller={"sample_rate_hz": RATE_HZ})
SAMPLE_S = 1 / RATE_HZ

examples = settings(max_examples=60, deadline=None, derandomize=True, database=None)
angles, signs, seeds = st.floats(0, 2 * np.pi), st.sampled_from([-1, 1]), st.integers(0, 1000)


def judged(kind, signal, length_s, frequency=None, **keys):
    """Judge a check on functions of the time since its window began."""
    named = {} if kind == "droop" else {"signal": "p"}
    check = Check(kind=kind, from_s=2, to_s=2 + length_s, **named, **keys)
    seen = {}
    for window in windows_of(SCENARIO, check):
        x = (signal if window.signal == "p" else frequency)(np.array(window.samples) / RATE_HZ - 2)
        seen[window] = Seen(True, x.min(), 0, x.max(), 0, x)
    return list(judge_check(SCENARIO, check, Evidence(seen, [], {})))


def measured(kind, signal, length_s, frequency=None, **keys):
    return judged(kind, signal, length_s, frequency, max=1e9, **keys)[0].value


def noise(t, size, seed):
    return np.random.default_rng(seed).uniform(-size, size, len(t))


def swing(t, zeta, hz, angle=0.0):
    """A mode of this damping ratio, with an amplitude of 1 at time 0."""
    return np.exp(-decay_rate(zeta, hz) * t) * np.cos(2 * np.pi * hz * t + angle)


def decay_rate(zeta, hz):
    return 2 * np.pi * hz * zeta / np.sqrt(1 - zeta**2)


def first_order(t, tau_s):
    return -np.expm1(-np.maximum(t, 0) / tau_s)


def second_order(t, zeta, hz):
    return 1 - swing(np.maximum(t, 0), zeta, hz, -np.arcsin(zeta)) / np.sqrt(1 - zeta**2)


@examples
@given(st.floats(-0.08, 0.08), st.floats(1, 15), st.floats(4, 12), angles, st.floats(-1, 1), seeds)
def test_damping_of_a_noisy_swing_on_a_drift(zeta, hz, cycles, angle, drift, seed):
    def signal(t):
        peak = max(1, np.exp(-decay_rate(zeta, hz) * cycles / hz))
        return swing(t, zeta, hz, angle) / peak + drift * hz * t + noise(t, 0.001, seed)

    assert zeta - 0.012 < measured("damping", signal, cycles / hz) < zeta + 0.006


@examples
@given(st.floats(0.03, 0.7), st.floats(1, 15), st.floats(2, 4), signs, st.floats(0, 0.2))
def test_damping_of_a_step_response(zeta, hz, length, sign, delay):
    length_s = length * 5 / decay_rate(zeta, hz)
    assume(length_s < 30)
    value = measured(
        "damping", lambda t: sign * second_order(t - delay * length_s, zeta, hz), length_s
    )
    assert 0.8 * zeta < value < 1.05 * zeta


@examples
@given(st.floats(-0.1, 0), st.floats(1, 10), st.floats(1.2, 8), angles, st.floats(0, 2))
def test_a_swing_that_starts_late_is_not_hidden_by_an_earlier_blow(zeta, hz, cycles, angle, blow):
    def signal(t):
        late = 0.03 * swing(np.maximum(t - 6, 0), zeta, hz, angle) * (t > 6)
        return blow * swing(np.maximum(t, 0), 0.2, 3) + late

    value = measured("damping", signal, 6 + cycles / hz)
    if cycles >= 3:
        assert 1.5 * zeta - 0.01 < value < 0.6 * zeta + 0.005
    else:
        assert value is None or value < 0.03


@examples
@given(st.floats(-0.1, 0), st.floats(0.8, 4), angles, st.floats(0.1, 1))
def test_a_few_cycles_of_an_undamped_swing_never_read_as_damped(zeta, cycles, angle, size):
    value = measured("damping", lambda t: size * swing(t, zeta, 1, angle), cycles)
    assert value is None or value < 0.01


@examples
@given(st.floats(-0.01, 0.01), st.floats(0.06, 0.2), st.floats(0.2, 1), st.floats(2.5, 5), angles)
def test_damping_of_two_modes_that_beat(zeta, apart, share, beats, angle):
    def signal(t):
        both = np.cos(2 * np.pi * 5 * t) + share * np.cos(2 * np.pi * 5 * (1 + apart) * t + angle)
        return np.exp(-decay_rate(zeta, 5) * t) * both

    value = measured("damping", signal, beats / (5 * apart))
    # A last beat that barely passes the band has too few swings to measure.
    assert zeta > 0.005 if value is None else zeta - 0.015 < value < zeta + 0.004


@examples
@given(st.floats(0.02, 0.05), st.floats(1.5, 5), angles, st.floats(0.1, 1), st.floats(-1, 1))
def test_a_light_swing_is_not_hidden_by_a_steep_transient(zeta, hz, angle, tau_s, size):
    def signal(t):
        return 0.1 * swing(t, zeta, hz, angle) + size * first_order(t, tau_s)

    assert measured("damping", signal, 6) == approx(zeta, abs=0.02)


@examples
@given(st.floats(0.08, 0.25), st.floats(1.5, 8), angles, st.floats(0.7, 2), signs, seeds)
def test_a_few_swings_are_not_hidden_by_a_steep_transient(zeta, hz, angle, cycles, sign, seed):
    """The swing falls to the band in two cycles, and the transient is far larger."""

    def signal(t):
        few = 0.01 * np.exp(decay_rate(zeta, hz) * 2 / hz) * swing(t, zeta, hz, angle)
        return few + 2 * sign * first_order(t, cycles / hz) + noise(t, 0.001, seed)

    assert 0.6 * zeta < measured("damping", signal, 12) < 1.25 * zeta


@examples
@given(st.floats(0.5, 10), st.floats(0.05, 0.5), st.floats(0.1, 0.9), st.floats(0, 0.5))
@example(1.5, 0.349609375, 0.875, 0.0)
@example(1.764, 0.31, 0.852, 0.444)
@example(1.766, 0.425, 0.898, 0.378)
def test_a_transient_with_a_limit_on_its_rate_or_size_is_no_swing(rate, tau_s, top, delay_s):
    def slewed(t):
        return np.minimum(rate * np.maximum(t - delay_s, 0), first_order(t - delay_s, tau_s))

    assert measured("damping", slewed, 8) > 0.4
    assert measured("damping", lambda t: np.minimum(slewed(t), top), 8) > 0.4


@examples
@given(st.floats(0.02, 0.5), st.floats(0.1, 2), signs, seeds)
def test_what_does_not_swing_is_fully_damped(tau_s, size, sign, seed):
    def signal(t):
        return sign * size * first_order(t, tau_s) + noise(t, 0.003, seed)

    assert measured("damping", signal, 4) == 1


@examples
@given(st.floats(0.3, 2), signs)
def test_a_runaway_is_not_damped(tau_s, sign):
    assert measured("damping", lambda t: sign * np.exp((t - 4) / tau_s) * 2, 4) is None


@examples
@given(st.floats(0.01, 1), st.floats(0.01, 1), signs, st.floats(0, 1), st.floats(0, 1))
def test_a_change_is_held_to_the_bound_on_its_own_side(rise, fall, order, least, most):
    assume(min(abs(rise - most), abs(fall - least), abs(rise - fall)) > 1e-6)

    def signal(t):
        return 0.5 + np.interp(t, [0, 1, 2, 3], [0, *(rise, -fall)[::order], 0])

    low, high = judged("change", signal, 3, min=-least, max=most)
    assert (low.value, high.value) == approx((-fall, rise))
    assert (low.verdict == "pass", high.verdict == "pass") == (fall < least, rise < most)
    (rises,), (falls,) = (judged("change", signal, 3, **x) for x in ({"min": 0.2}, {"max": -0.2}))
    assert rises.value == falls.value == approx(rise if rise > fall else -fall)


@examples
@given(st.floats(0.01, 0.5), st.floats(7, 20), st.floats(0.2, 2), signs, seeds)
def test_the_measures_of_a_noisy_first_order_step(tau_s, length, size, sign, seed):
    def signal(t):
        return 0.3 + size * (sign * first_order(t, tau_s) + noise(t, 1e-4, seed))

    def value(kind, **keys):
        return measured(kind, signal, length * tau_s, **keys)

    assert value("net_change") == approx(sign * size, rel=0.003)
    assert value("peak_to_peak") == approx(size, rel=0.003)
    assert value("mean") == approx(0.3 + sign * size * (1 - 1 / length), abs=0.01 * size)
    assert value("overshoot") == approx(0, abs=0.002)
    near = {"rel": 0.02, "abs": SAMPLE_S}
    assert value("response_time") == approx(tau_s * np.log(10), **near)
    assert value("response_time", of="peak", share=0.5) == approx(tau_s * np.log(2), **near)
    assert value("settling_time", band=0.02 * size) == approx(tau_s * np.log(50), **near)


@examples
@given(st.floats(0.05, 0.8), st.floats(1, 15), st.floats(9, 20), signs)
def test_the_measures_of_a_second_order_step(zeta, hz, length, sign):
    rate = decay_rate(zeta, hz)

    def value(kind, **keys):
        return measured(kind, lambda t: sign * second_order(t, zeta, hz), length / rate, **keys)

    assert value("overshoot") == approx(np.exp(-rate / hz / 2), abs=0.002)
    # It last leaves the band within half a period before its envelope does.
    envelope_s = np.log(50 / np.sqrt(1 - zeta**2)) / rate
    assert envelope_s - 0.6 / hz <= value("settling_time", band=0.02) <= 1.01 * envelope_s


@examples
@given(st.floats(0.3, 2.5), signs)
def test_a_step_that_is_not_over_has_no_response_time_and_no_overshoot(length_s, sign):
    for kind in ("response_time", "overshoot"):
        assert measured(kind, lambda t: sign * first_order(t, 1), length_s) is None


@examples
@given(st.floats(1.3, 10), signs, st.floats(0.5, 10), st.floats(0, 1), st.floats(0, 0.3), seeds)
def test_a_drift_never_settles(bands, sign, length_s, step, ripple, seed):
    def signal(t):
        drift = sign * bands * t / length_s + ripple * np.sin(40 * t / length_s + seed)
        return step * first_order(t, length_s / 50) + 0.02 * drift + noise(t, 0.001, seed)

    assert measured("settling_time", signal, length_s, band=0.02) is None


@examples
@given(st.floats(0, 0.4), st.floats(2, 120), angles, st.floats(2, 6), seeds)
def test_ripple_and_noise_within_the_band_are_settled(ripple, hz, angle, length_s, seed):
    def signal(t):
        return (t > 0.5) + 0.02 * (ripple * swing(t, 0, hz, angle) + noise(t, 0.2, seed))

    assert measured("settling_time", signal, length_s, band=0.02) == approx(0.5, abs=2 * SAMPLE_S)


@examples
@given(st.floats(0.05, 1), st.floats(0.04, 0.5), st.sampled_from([60, 114, 120, 360]), angles)
def test_ripple_does_not_break_a_spell_but_a_return_does(spell_s, return_s, hz, angle):
    def signal(t):
        away = ((t > 0.1) & (t < 0.1 + spell_s)) | (t > 0.1 + spell_s + return_s)
        return np.where(away, 0.75 + 0.2 * swing(t, 0, hz, angle), 1)

    length_s = 0.1 + spell_s + return_s + spell_s / 2
    value = measured("time_outside", signal, length_s, low=0.8, high=1.1)
    assert spell_s - 1 / hz - SAMPLE_S <= value <= spell_s + SAMPLE_S


def drifting(hz, ramp, growth, length_s):
    """Return a fundamental's angle and amplitude, and its frequency as a laggard measures it."""
    return (
        lambda t: 2 * np.pi * (hz + ramp * t / length_s / 2) * t,
        lambda t: 1 + growth * (t / length_s - 0.5),
        lambda t: hz + ramp * (t - 0.02) / length_s,
    )


@examples
@given(st.floats(55, 65), st.floats(-2, 2), st.floats(-0.2, 0.2), st.floats(0.3, 4), angles)
def test_a_clean_wave_that_drifts_has_no_distortion(hz, ramp, growth, length_s, start):
    angle, size, frequency = drifting(hz, ramp, growth, length_s)
    value = measured("thd", lambda t: 0.1 + size(t) * np.cos(angle(t) + start), length_s, frequency)
    assert value < 0.001


@examples
@given(
    st.floats(55, 65),
    st.floats(-1, 1),
    st.floats(0.3, 4),
    st.one_of(st.integers(2, 13), st.floats(0.2, 0.85), st.floats(1.15, 13)),
    st.floats(0.01, 0.2),
    angles,
)
def test_harmonics_and_interharmonics_count_on_a_drift(hz, ramp, length_s, order, share, start):
    angle, _, frequency = drifting(hz, ramp, 0, length_s)

    def signal(t):
        return np.cos(angle(t)) + share * np.cos(order * angle(t) + start)

    assert 0.97 * share < measured("thd", signal, length_s, frequency) < 1.2 * share


@examples
@given(st.floats(0.036, 0.25), st.floats(57, 63), angles, seeds)
def test_distortion_in_a_window_of_a_few_cycles(length_s, hz, start, seed):
    def signal(t):
        angle = 2 * np.pi * hz * t + start
        return np.cos(angle) + 0.05 * np.cos(5 * angle) + noise(t, 0.002, seed)

    assert measured("thd", signal, length_s, lambda t: hz + 0.3 + 0 * t) == approx(0.05, rel=0.04)


@examples
@given(st.floats(0.002, 0.1), st.floats(0.1, 1), signs, st.floats(0.02, 0.3), seeds)
def test_droop_from_rest_to_rest(droop, size, sign, tau_s, seed):
    def power(t):
        return sign * size * first_order(t, tau_s) + noise(t, 0.002, seed)

    def frequency(t):
        return 60 * (1 - droop * sign * size * (t > 0))

    assert measured("droop", power, 3, frequency) == approx(droop, rel=0.01)


@examples
@given(st.floats(0.2, 2), st.floats(0.1, 0.5), st.booleans())
def test_droop_is_not_measured_from_a_point_that_still_moves(ago, tau_s, of_power):
    def moving(t):
        return first_order(t + ago * tau_s, tau_s)

    def power(t):
        return moving(t) if of_power else 1.0 * (t > 0)

    def frequency(t):
        return 60 - (1.0 * (t > 0) if of_power else moving(t))

    assert measured("droop", power, 4, frequency) is None


@examples
@given(st.floats(0.01, 3), st.floats(0.1, 2))
def test_an_average_trails_and_says_how_far_back_it_reaches(average_s, length_s):
    low, high = judged("range", lambda t: t, length_s, average_s=average_s, min=9, max=9)
    reach_s = min(average_s, 2)
    assert low.value == approx(-reach_s / 2, abs=SAMPLE_S)
    assert high.value == approx(length_s - min(average_s, 2 + length_s) / 2, abs=2 * SAMPLE_S)
    assert (low.average_s, low.averaged_from_s) == approx((average_s, 2 - reach_s), abs=1e-9)
    assert f"from {round(low.averaged_from_s, 4):g} s on" in low.describe()
