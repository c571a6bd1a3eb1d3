"""A sample of the study in `benchmarks/verdicts`, and proof that it can find a false pass."""

import pytest

from benchmarks.verdicts import study
from hil.results.soundness.judge import Judge


@pytest.mark.slow
def test_no_random_run_passes_falsely_and_few_fail_falsely():
    cases = study.study(seed=1, count=200, jobs=1)
    assert [case for case in cases if case.false_pass] == []
    assert sum(case.false_fail for case in cases) < 0.01 * len(cases)
    assert {case.truth for case in cases} >= {"", "slip", "trip", "latch"}


@pytest.mark.slow
def test_without_the_run_out_the_study_finds_false_passes(monkeypatch, tmp_path):
    monkeypatch.setattr(Judge, "next_look", lambda self: None)
    study.write_controllers(tmp_path)
    cases = (study.run_case(tmp_path, 1, number) for number in range(200))
    assert any(case.false_pass and case.truth for case in cases)
