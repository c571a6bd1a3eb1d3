"""Harmonics, distortion and DC: of made-up waves, and of a run against a plain FFT of its trace."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import hil
from hil.results.checks.spectrum import spectrum_of
from tests.support.browser import open_page
from tests.support.scenarios import sag, steady

HARMONICS = {2: 0.008, 5: 0.04, 6: 0.0, 7: 0.02, 23: 0.005, 24: 0.0, 31: 0.003}


def wave(hz, size, dc=0.0, parts=HARMONICS, rate_hz=10_000):
    angle = 2 * np.pi * np.cumsum(hz) / rate_hz + 1
    return size * np.cos(angle) + dc + sum(x * np.cos(n * angle + n) for n, x in parts.items())


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    hz=st.floats(47, 63),
    hz_per_s=st.floats(-0.2, 0.2),
    size=st.sampled_from([0, 0.01, 1.2]),
    length_s=st.floats(0.2, 1.5),
    rate_hz=st.sampled_from([5040, 10_000, 25_000]),
)
def test_each_part_of_a_made_up_wave_is_found(hz, hz_per_s, size, length_s, rate_hz):
    hz = hz + hz_per_s * np.arange(length_s * rate_hz) / rate_hz
    found = spectrum_of("ig_a", wave(hz, size, -0.003, rate_hz=rate_hz), hz, 0, rate_hz)
    leakage = 0.02 * HARMONICS[5]  # the window is a whole number of samples, so not quite of cycles
    assert {n: found.sizes[n] for n in HARMONICS} == approx(HARMONICS, abs=leakage)
    assert found.sizes[0] == approx(0.003 * np.sqrt(2), abs=3e-5)
    assert found.sizes[1] == approx(size, abs=3e-4)
    assert found.distortion == approx(np.linalg.norm([*HARMONICS.values()]), rel=0.01)


def test_an_interharmonic_counts_towards_the_nearest_harmonic():
    hz = np.full(5000, 60.0)
    found = spectrum_of("ig_a", wave(hz, 1, parts={11.3: 0.03}), hz, 0, 10_000)
    assert (found.sizes[11], found.distortion) == approx((0.03, 0.03), rel=0.02)


def test_too_few_cycles_a_moving_frequency_and_a_high_order_are_not_measured():
    short, moving, high = np.full(800, 60.0), np.linspace(59, 61, 5000), np.full(2000, 65.0)
    assert spectrum_of("ig_a", wave(short, 1), short, 0, 10_000) is None
    assert spectrum_of("ig_a", wave(moving, 1), moving, 0, 10_000) is None
    assert spectrum_of("ig_a", wave(high, 1, rate_hz=4000), high, 0, 4000).largest((5, 31)) is None
    result = hil.run(steady(checks=[{"kind": "dc", "signal": "ig_abc", "to_s": 0.05, "max": 1}]))
    assert result.failed and "could not be measured" in result.reasons[0]


def distorted():
    checks = [
        {"kind": "harmonic", "orders": [2, 5, 7], "max": 0.01},
        {"kind": "harmonic", "orders": 7, "max": 1},
        {"kind": "total_distortion", "max": 1},
        {"kind": "dc", "max": 0.005},
    ]
    return steady(
        duration_s=0.5,
        bridge={"dead_time_s": 2e-6},
        sensors={"ig": {"offset": [0, 0.005, 0]}},
        checks=[{"signal": "ig_abc", **check} for check in checks],
    )


def test_a_run_is_judged_on_its_worst_phase_as_a_plain_fft_of_the_trace_has_it(tmp_path):
    result = hil.run(distorted(), plant="switched", out=tmp_path)
    lines = np.abs(np.fft.rfft([result.trace[f"ig_{x}"] for x in "abc"])) / 2500  # 30 cycles
    total = np.linalg.norm(np.delete(lines, [0, 30], axis=1), axis=1)
    expected = [lines[:, [60, 150, 210]], lines[:, 210], total, lines[:, 0] / np.sqrt(2)]
    assert [x.value for x in result.checks] == approx([x.max() for x in expected], rel=0.02)
    assert [x.verdict for x in result.checks] == ["fail", "pass", "pass", "fail"]
    assert "harmonic 2 of the grid current" in result.reasons[0]
    assert hil.open_run(tmp_path).spectra == result.spectra


@pytest.mark.slow
def test_the_report_draws_the_spectrum_under_its_limits(browser, tmp_path):
    result = hil.run(distorted(), out=tmp_path)
    open_page(browser, tmp_path / "report.html")
    *bars, limits = browser.execute_script(
        "return document.querySelector('.plot').data.map(x => [x.x, x.y])"
    )
    assert max(sizes[2] for _, sizes in bars) == approx(100 * result.checks[0].value)
    assert dict(zip(*limits, strict=True)) == {0: 0.5, 2: 1, 5: 1, 7: 1}


def test_three_phases_are_outside_a_band_while_any_of_them_is():
    band = {"signal": "e_abc", "low": -1.1, "high": 1.1, "max": 0.003}
    checks = [
        {"kind": "total_time_outside", **band},
        {"kind": "time_outside", **band},
        {"signal": "e_abc", "min": -2, "max": 2},
    ]
    result = hil.run(sag(to=1.15, checks=checks))
    phases = np.array([result.trace[f"e_{x}"] for x in "abc"])
    outside = np.flatnonzero(np.abs(phases).max(axis=0) > 1.1)
    expected = [len(outside) / 1e4, (np.ptp(outside) + 1) / 1e4]
    assert [x.value for x in result.checks[:2]] == approx(expected)
    dense = hil.run(sag(to=1.15, record_rate_hz=6.4e5)).trace  # the peaks lie between samples
    phases = np.array([dense[f"e_{x}"] for x in "abc"])
    for sign, check in zip((-1, 1), result.checks[2:], strict=True):
        at_the_eighths, truth = (sign * phases[:, ::8]).max(), (sign * phases).max()
        assert at_the_eighths - 1e-6 <= sign * check.value <= truth + 1e-6
    assert 0.003 < expected[0] < expected[1] and result.failed


@pytest.mark.parametrize(
    ("check", "message"),
    [
        ({"kind": "harmonic", "signal": "ig_a"}, "orders is missing"),
        ({"kind": "harmonic", "signal": "ig_a", "orders": []}, "orders"),
        ({"kind": "harmonic", "signal": "ig_a", "orders": 1}, "orders"),
        ({"kind": "harmonic", "signal": "ig_a", "orders": 40}, "Use at most 32"),
        ({"kind": "dc", "signal": "p"}, "must be a phase"),
        ({"kind": "dc", "signal": "ig_a", "average_s": 0.01}, "would hide"),
        ({"signal": "p_abc"}, "is not known"),
    ],
)
def test_a_check_that_makes_no_sense_is_refused(check, message):
    with pytest.raises(hil.InputError, match=message):
        steady(controller={"sample_rate_hz": 4000}, checks=[check | {"max": 1}])
