"""Which rows the scope's trigger keeps."""

import numpy as np
import pytest
from pytest import approx

from controller import Mode
from hil.pages.scope import trigger as module
from hil.pages.scope.trigger import Around, Trigger
from hil.results.history import History

TIME_S = np.arange(4000) / 1000
RUNNING, STOPPED, TRIPPED = Mode.RUNNING, Mode.STOPPED, Mode.TRIPPED


def until(*stretches):
    """Each is a time, and the value up to it."""
    return np.select([end_s > TIME_S for end_s, _ in stretches], [x for _, x in stretches])


def kept(e_mag, state, rows_per_look=50, longest_s=2.0):
    history = History(("time_s", "e_mag", "state"), 3000)
    trigger = Trigger(
        lambda seconds: history.view(round(min(seconds, 3) * 1000)), Around(0.1, 0.4, longest_s)
    )
    rows = np.column_stack([TIME_S, e_mag, state])
    for first in range(0, len(rows), rows_per_look):
        history.append(block := rows[first : first + rows_per_look])
        trigger.look(block[-1, 0])
    spans = [trigger.rows_of(x["number"])["time_s"][[0, -1]] for x in trigger.listed()]
    return [
        (x["label"], x["whole"], approx(tuple(span), abs=3e-3))
        for x, span in zip(trigger.listed(), spans, strict=True)
    ]


@pytest.mark.parametrize("rows_per_look", [7, 400, 1500])
def test_it_fires_at_each_onset_however_the_rows_come(rows_per_look):
    """It begins tripped on a dead bus. A sag from 1 s on ripples across the level, until a trip."""
    ripple = 0.85 + 0.1 * np.sin(2 * np.pi * 120 * (TIME_S - 1))
    e_mag = until((0.2, 0), (1, 1), (2, ripple), (4, 1))
    state = until((0.2, TRIPPED), (1.5, RUNNING), (1.6, TRIPPED), (1.7, np.nan), (4, TRIPPED))
    state[1600:1700], e_mag[1600:1700] = np.nan, np.nan
    assert kept(e_mag, state, rows_per_look) == [
        ("Sag", True, (0.9, 1.9)),
        ("Trip", True, (1.4, 1.9)),
    ]


def test_a_stop_after_a_sag_is_no_sag_and_both_are_kept():
    e_mag = until((1, 1), (1.5, 0.5), (3, 1), (4, 0))
    state = until((3, RUNNING), (4, STOPPED))
    assert kept(e_mag, state) == [("Sag", True, (0.9, 1.9)), ("Stop", True, (2.9, 3.4))]


def test_a_black_start_and_a_reset_are_nothing_to_capture():
    state = until((0.5, TRIPPED), (1, STOPPED), (4, RUNNING))
    assert kept(np.clip(TIME_S - 1, 0, 1), state) == []


def test_a_sag_that_outlasts_its_capture_says_so():
    assert kept(until((1, 1), (4, 0.5)), until((4, RUNNING))) == [("Sag", False, (0.9, 3))]


def test_the_oldest_capture_makes_room(monkeypatch):
    monkeypatch.setattr(module, "MOST_CAPTURES", 2)
    e_mag = np.where(TIME_S % 1 > 0.95, 0.5, 1)
    assert [span for *_, span in kept(e_mag[::-1], until((4, RUNNING)))] == [
        (1.9, 2.448),
        (2.9, 3.448),
    ]
