"""What is no failure by itself still reaches the result."""

import pytest
from pytest import approx

import hil
from tests.support.wrapped import grid_code, run_wrapped

ISLAND = {"initial": {"breaker": "open"}, "load": {"p": 0.5}, "duration_s": 0.5, "open_end": True}


def test_clamped_duties_are_given_with_their_reach_and_their_time():
    after = "if (k > 11000 && k <= 11003) out->duty[1] = k == 11002 ? 1.25f : -0.125f"
    result = run_wrapped(grid_code(duration_s=0.2, open_end=True), after=after)
    assert result.figures == {"duty_clamped_s": 3e-4, "duty_lowest": -0.125, "duty_highest": 1.25}
    assert any("-0.125 to 1.25" in note and "0.0003 s" in note for note in result.notes)
    assert not run_wrapped(grid_code(duration_s=0.2)).figures


@pytest.mark.parametrize("jump_deg", [-170, 40])
def test_the_angle_at_which_a_breaker_closes_is_given(jump_deg):
    """The load takes the set point, so the island keeps the source's frequency."""
    events = [{"time_s": 0.01, "grid_angle_deg": jump_deg}, {"time_s": 0.02, "breaker": "closed"}]
    result = hil.run(grid_code(events=events, **ISLAND))
    assert result.figures["closing_angle_deg"] == approx(-jump_deg, abs=2)
    assert any("The breaker closed at 0.02 s" in note for note in result.notes)


@pytest.mark.parametrize(("breaker", "said"), [("open", True), ("closed", False)])
def test_a_ground_fault_in_an_island_has_no_path_to_ground(breaker, said):
    fault = [{"time_s": 0.1, "fault": {"phases": "ag", "r": 0.2, "clear_s": 0.1}}]
    result = hil.run(grid_code(events=fault, **ISLAND).changed(initial={"breaker": breaker}))
    assert any("no path to ground" in note for note in result.notes) == said
