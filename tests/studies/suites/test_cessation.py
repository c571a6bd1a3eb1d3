"""The suites' checks accept momentary cessation where the standard allows it, and only there."""

import pytest

import hil
from tests.support.tools import ROOT

L_FILTER = ROOT / "examples/l_filter.toml"
CEASING = """
#define hil_step following_step
#include "EXAMPLE"
#undef hil_step

__attribute__((visibility("default"))) void hil_step(const hil_input *in, hil_output *out)
{
    static float voltage = 1, off_s;
    static int ceased;
    hil_input given = *in;
    voltage += setup.sample_period_s / 0.004f * (cabsf(clarke(in->v)) - voltage);
    off_s = voltage > 1.1f ? RESUME_S : off_s - setup.sample_period_s;
    ceased |= off_s > 0;
    if (ceased) given.p_ref *= POWER_AFTER;
    following_step(&given, out);
    if (off_s > 0) out->gates = 0, integral = 0, u_held = v_filtered;
}
""".replace("EXAMPLE", str(ROOT / "examples/grid_following.c"))
STRICT = 'name = "Strict"\nfrequency_hz = 50\nride_through = [{ voltage = 1.2, time_s = 1 }]'


def failed_checks(folder, test, resume_s=0.001, power_after=1, **options):
    source = CEASING.replace("RESUME_S", str(resume_s)).replace("POWER_AFTER", str(power_after))
    (code := folder / "ceasing.c").write_text(source)
    found = hil.validate("ride-through", tuning=L_FILTER, controller=code, only=[test], **options)
    return {x.name for x in found.tests[test].checks if x.verdict == "fail"}


@pytest.mark.parametrize("test", ["high-voltage", "continuous-operation"])
@pytest.mark.slow
def test_ceasing_above_the_level_fails_no_check(test, tmp_path):
    assert failed_checks(tmp_path, test) == set()


def test_it_must_resume_in_time_and_with_its_power(tmp_path):
    late = failed_checks(tmp_path, "high-voltage", resume_s=0.5)
    assert late == {"Still running, and switching afterwards"}
    assert failed_checks(tmp_path, "high-voltage", power_after=0.9) == {"Power is back"}


def test_a_standard_without_cessation_keeps_the_gates_on(tmp_path):
    (standard := tmp_path / "strict.toml").write_text(STRICT)
    assert "Still running" in failed_checks(tmp_path, "high-voltage", standard=standard)
