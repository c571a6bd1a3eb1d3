"""Every sample of the waveforms around a run's events, for the plots of a run with a thin trace."""

from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from c_kernels._native import ffi
from c_kernels.arrays import Reals
from hil.core.signals import phases_of
from hil.scenarios.scenario import Scenario

Span = tuple[float, float]  # from and to, in seconds

WAVEFORMS = ("i_mag", "e_mag", "v_mag", "p", "q", "frequency_hz", "i_abc", "e_abc", "v_abc")
BEFORE, AFTER, JOINED = 1, 5, 12  # cycles: around a step, and between two that share a close-up
MOST_STEPS = 200
MOST_VALUES = 600_000
LEAST_REACH = 0.3  # with many steps, each close-up shrinks to this share before any is left out


def steps_s(scenario: Scenario) -> list[float]:
    """Return when something changes at once, or within a few cycles."""
    quick_s, times = AFTER / scenario.ratings.frequency_hz, set[float]()
    for event in scenario.events:
        if event.ramp_s < quick_s:
            times |= {event.time_s, event.time_s + (event.fault.clear_s if event.fault else 0)}
    return sorted(x for x in times if x < scenario.duration_s)[:MOST_STEPS]


def spans_around_steps(scenario: Scenario, reach: float = 1.0) -> list[Span]:
    """Return spans that lie apart, in order of time. `reach` scales their lengths.

    The last shows the waveforms with which the run ends.
    """
    cycle_s, spans = reach / scenario.ratings.frequency_hz, list[Span]()
    times = sorted([*steps_s(scenario), max(scenario.duration_s - 2 * cycle_s, 0)])
    for earlier_s, at_s in pairwise([-np.inf, *times]):
        joins = at_s - earlier_s < JOINED * cycle_s
        from_s = spans.pop()[0] if joins else max(at_s - BEFORE * cycle_s, 0)
        spans.append((from_s, min(at_s + AFTER * cycle_s, scenario.duration_s)))
    return spans


def cuts_s(scenario: Scenario) -> list[float]:
    """Return the times that no bin of an envelope should reach across."""
    return [*steps_s(scenario), *(x for span in spans_around_steps(scenario) for x in span)]


class CloseUps:
    """It owns the memory, and has the kernel's `loop_close_ups` record into it."""

    def __init__(self, scenario: Scenario, columns: tuple[str, ...], kernel: Any) -> None:
        picks = _picked(columns, scenario.named_signals, tuple(scenario.phasor_columns))
        spans = _fitting(scenario, MOST_VALUES // len(picks))
        self._names, self._kernel = [columns[n] for n in picks], kernel
        kernel.capacity = sum(end - first for first, end in spans)
        self._values: Any = np.empty((len(picks), kernel.capacity), np.float32)
        self._time_s = np.empty(kernel.capacity)
        kernel.times = ffi.from_buffer("double[]", self._time_s)
        kernel.spans = self._spans = ffi.new("int64_t[]", [k for span in spans for k in span])
        kernel.picks = self._picks = ffi.new("int[]", picks)
        kernel.values = ffi.from_buffer("float[]", self._values)
        kernel.span_count, kernel.columns = len(spans), len(picks)

    def touch_memory(self) -> None:
        self._values.fill(0)
        self._time_s.fill(0)

    def so_far(self) -> dict[str, Reals]:
        count = self._kernel.written
        columns = zip(self._names, self._values[:, :count], strict=True)
        return dict(columns, time_s=self._time_s[:count]) if count else {}


@lru_cache(maxsize=16)
def _picked(columns: tuple[str, ...], named: tuple[str, ...], slow: tuple[str, ...]) -> list[int]:
    """Return the columns of the waveforms, and of the signals that the scenario names."""
    wanted = {x.lower() for name in (*WAVEFORMS, *named) for x in phases_of(name)} - set(slow)
    return [n for n, name in enumerate(columns) if name.lower() in wanted]


def _fitting(scenario: Scenario, most: int) -> list[tuple[int, int]]:
    """Return the first and the end sample of each span, with so many samples in all at most."""
    spans_s, spans = spans_around_steps(scenario), []
    if (needed := sum(b - a for a, b in spans_s) * scenario.plant_rate_hz) > most:
        spans_s = spans_around_steps(scenario, max(most / needed, LEAST_REACH))
    for from_s, to_s in spans_s:
        first = scenario.sample_at(from_s)
        if (count := min(scenario.sample_at(to_s) - first, most)) > 0:
            spans.append((first, first + count))
            most -= count
    return spans
