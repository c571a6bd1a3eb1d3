"""The firmware's sources, with one bug each, as a user's controller."""

import pytest

import hil
from tests.support.scenarios import steady

LATE = "static dvoc_abc kept = {0.5f, 0.5f, 0.5f}; const dvoc_abc late = kept; kept = answer.duty;"
# The test that must catch it; then the file, and what becomes of a piece of it.
BUGS = {
    "no anti-windup": (
        "wind-up",
        "firmware/dvoc_voltage_loop.c",
        "dvoc_scale(rho - 1.0f,",
        "dvoc_scale(0,",
    ),
    "no limiter": ("current-limit", "firmware/dvoc_limiter.c", "gains->i_max /", "1e3f /"),
    "flipped Q": (
        "set-points",
        "firmware/dvoc_control.c",
        "dvoc_mul_conj(x->e, x->ig)",
        "dvoc_mul_conj(x->ig, x->e)",
    ),
    "swapped phases": ("set-points", "firmware/dvoc_frames.c", "(x.b - x.c)", "(x.c - x.b)"),
    "extra delay": (
        "current-limit",
        "on_the_bench.c",
        "    *output =",
        f"{LATE} answer.duty = late; *output =",
    ),
    "10% period": (
        "set-points",
        "on_the_bench.c",
        "    dvoc_init(",
        "settings.oscillator.sample.nominal *= 1.1; settings.pll.sample.nominal *= 1.1; dvoc_init(",
    ),
}


@pytest.mark.parametrize("tuning", ["paper", "grid-code"])
def test_the_sound_sources_pass(tuning, tmp_path):
    hil.export_firmware(hil.scenarios.tuning.tuned(steady(), tuning), tmp_path)
    found = hil.validate(
        "firmware", controller=tmp_path / "on_the_bench.c", only={x[0] for x in BUGS.values()}
    )
    assert found.passed and len(found.tests) == 3


@pytest.mark.parametrize("bug", BUGS)
def test_a_bug_fails_its_test(bug, tmp_path):
    test, file, sound, broken = BUGS[bug]
    hil.export_firmware(None, tmp_path)
    source = (tmp_path / file).read_text()
    assert source.count(sound) == 1
    (tmp_path / file).write_text(source.replace(sound, broken))
    result = hil.validate("firmware", controller=tmp_path / "on_the_bench.c", only=[test]).tests[
        test
    ]
    assert result.complete and not result.passed
