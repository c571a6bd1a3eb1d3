"""A capture as a check: its error against the model before, during and after the events.

The error is taken as its mean over one cycle. For a phase's waveform, that is the phasor of its
fundamental. Only `rms` sees each sample, and so an oscillation that the mean would hide.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from c_kernels.arrays import Reals
from hil.core.signals import is_a_phase, unit_of
from hil.results.checks.check_result import CheckResult
from hil.results.trace import Trace
from hil.scenarios.events import GRID_KEYS, NETWORK_KEYS
from hil.scenarios.scenario import Scenario
from hil.scenarios.source import CaptureCheck

# In per unit. All but `rms` are RTE's, for the powers and the active and reactive current.
CALM = {"largest": 0.08, "mean": 0.04, "mean_absolute": 0.07, "rms": 0.08}
DEFAULTS = {
    "before": CALM,
    "during": {"largest": 0.10, "mean": 0.05, "mean_absolute": 0.08, "rms": 0.10},
    "after": CALM,
}
OF_RTE = ("p", "q", "i_pos_active", "i_pos_reactive", "ig_pos_active", "ig_pos_reactive")
RTE, BENCH = "RTE (from dycov)", "the bench"
DISTURBED = 0.1  # a replayed voltage that is so far from its first value is in an event

Limits = dict[tuple[str, str], tuple[float, str | None]]


class Window(NamedTuple):
    part: str
    from_s: float
    to_s: float


def limits_of(check: CaptureCheck, signal: str) -> Limits:
    """Return the limit and its source, for each part and measure that has one."""
    usual = CaptureCheck()
    as_rte = signal.rpartition(".")[2] in OF_RTE and check.average_s is None
    as_rte = as_rte and check.skip_s <= usual.skip_s and check.skip_after_s <= usual.skip_after_s
    limits: Limits = {}
    for part, defaults in DEFAULTS.items():
        for measure, default in defaults.items():
            if (own := getattr(getattr(check, part), measure)) is not None:
                limits[part, measure] = own, None
            elif unit_of(signal) == "pu":
                limits[part, measure] = default, RTE if as_rte and measure != "rms" else BENCH
    return limits


class Match:
    """`time_s` has the capture's times in the run."""

    def __init__(
        self, scenario: Scenario, check: CaptureCheck, time_s: Reals, trace: Trace | None
    ) -> None:
        self._check, self._time_s, self._hz = check, time_s, scenario.ratings.frequency_hz
        self._average_s = 1 / self._hz if check.average_s is None else check.average_s
        events = _events(scenario, trace)
        if check.events_s is not None:
            events = dict.fromkeys(check.events_s, True)
        inside = time_s[(time_s >= 0) & (time_s <= scenario.duration_s)]
        first, last = inside[[0, -1]].tolist() if len(inside) else (0.0, 0.0)
        seen = {at_s: of_the_grid for at_s, of_the_grid in events.items() if first < at_s < last}
        self._windows = list(_windows(check, first, last, seen))
        if events and not seen:  # it must not pass without having shown a response
            self._windows.append(Window("during", min(events), min(events)))

    def judge(self, name: str, signal: str, error: Reals) -> list[CheckResult]:
        """Of several windows during the events, the worst counts."""
        measured: dict[str, list[tuple[Window, dict[str, float]]]] = {}
        for window in self._windows:
            rows = slice(*np.searchsorted(self._time_s, window[1:]))
            known = ~np.isnan(error[rows])
            found = measured.setdefault(window.part, [])
            if known.any():
                time_s = self._time_s[rows][known]
                found.append((window, self._measures(signal, time_s, error[rows][known])))
        results = []
        for (part, measure), (limit, source) in limits_of(self._check, signal).items():
            if part not in measured:
                continue
            unmeasured = next(x for x in self._windows if x.part == part), None
            values = [(window, own[measure]) for window, own in measured[part]]
            window, value = max(values, key=lambda x: x[1]) if values else unmeasured
            results.append(
                CheckResult(
                    name=f"{name} {part}, {measure.replace('_', ' ')}",
                    kind=f"{measure}_error",
                    signal=signal,
                    unit=unit_of(signal),
                    from_s=round(window.from_s, 6),
                    to_s=round(window.to_s, 6),
                    bound="max",
                    limit=limit,
                    source=source,
                    value=value,
                    margin=None if value is None else limit - value,
                    at_s=None,
                    verdict="pass" if value is not None and value <= limit else "fail",
                )
            )
        return results

    def _measures(self, signal: str, time_s: Reals, error: Reals) -> dict[str, float]:
        turning = is_a_phase(signal) and self._average_s >= 0.5 / self._hz
        raw = 2 * error * np.exp(-1j * math.tau * self._hz * time_s) if turning else error
        sums = np.concatenate([[0], np.cumsum(raw)])
        first = np.arange(len(raw))
        ends = np.maximum(np.searchsorted(time_s, time_s + self._average_s), first + 1)
        whole = np.searchsorted(ends, len(raw)) + 1  # the later means would be of fewer samples
        means = ((sums[ends] - sums[first]) / (ends - first))[:whole]
        return {
            "largest": float(np.abs(means).max()),
            "mean": float(abs(raw.mean())),
            "mean_absolute": float(np.abs(means).mean()),
            "rms": float(np.sqrt(np.mean(error**2))),
        }


def _events(scenario: Scenario, trace: Trace | None) -> dict[float, bool]:
    """Return when each event begins and ends, and whether that is a step of the grid."""
    events: dict[float, bool] = {}
    for event in scenario.events:
        steps = not event.ramp_s and not event.changes.keys().isdisjoint(GRID_KEYS + NETWORK_KEYS)
        end_s = event.time_s + (event.fault.clear_s if event.fault else event.ramp_s)
        for at_s in (event.time_s, end_s):
            events[at_s] = events.get(at_s, False) or steps
    if scenario.grid.recording and trace:
        disturbed = np.abs(trace["grid_voltage"] - trace["grid_voltage"][0]) > DISTURBED
        events |= dict.fromkeys(trace["time_s"][1:][np.diff(disturbed)].tolist(), True)
    return {at_s: steps for at_s, steps in events.items() if 0 < at_s < scenario.duration_s}


def _windows(
    check: CaptureCheck, first_s: float, last_s: float, events: dict[float, bool]
) -> Iterator[Window]:
    """What is left out after a step of the grid is never more than half of a window."""
    for n, (from_s, to_s) in enumerate(pairwise([first_s, *sorted(events), last_s + 1e-9])):
        part = "before" if n == 0 else "after" if n == len(events) else "during"
        skip_s = check.skip_after_s if part == "after" and n > 1 else check.skip_s
        left_out_s = min(skip_s, (to_s - from_s) / 2) if n and events[from_s] else 0
        yield Window(part, from_s + left_out_s, to_s)
