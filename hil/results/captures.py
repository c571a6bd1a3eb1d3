"""A capture, laid over a run and aligned with it in time."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from c_kernels.arrays import Reals
from hil.core.errors import InputError
from hil.recordings.reading import read_recording
from hil.recordings.recording import shift_s
from hil.recordings.units import factor_to_signal, parse_unit, si_base
from hil.results.overlay import Overlay
from hil.results.trace import Trace
from hil.scenarios.scenario import Scenario
from hil.scenarios.signal_bases import ratings_of_signal
from hil.scenarios.source import Capture

MAX_ROWS = 5 * 10**6
LEAST_OVERLAP = 0.8  # of the shorter of the two
ONSET, OVER_NOISE = 0.1, 3  # an event passes this share of the largest change, and the noise
CLEARLY_BETTER = 10  # a later event of the run is taken only if its squared error is so much less
LEAST_CHANGE = 1e-4  # less is the rounding of a steady run
QUIET_CYCLES = 2  # before an event that is not a part of an earlier one


class Captured:
    """Building one reads the file, so that a mistake shows before the run."""

    def __init__(self, scenario: Scenario, given: Capture, columns: tuple[str, ...]) -> None:
        self._given, self._rate_hz = given, scenario.row_rate_hz
        self._period = max(self._rate_hz / scenario.ratings.frequency_hz, 1)  # in rows
        recording = read_recording(given.file, encoding=given.encoding)
        self._time_s = recording.time_s
        self._offset_s = None if given.offset_s is None else shift_s(recording, given.offset_s)
        for name in () if given.channels else recording.unread:
            if name.lower() in columns:
                recording.refuse_unread(name)
        pairs = given.channels or {
            c.name: c.name.lower() for c in recording.channels if c.name.lower() in columns
        }
        if not pairs:
            raise InputError(
                f"{given.file} has no channel named like a signal. "
                f'Pair them, as in channels = {{ CH1 = "e_a" }}.'
            )
        if max(scenario.row_count, np.ptp(self._time_s) * self._rate_hz) > MAX_ROWS:
            raise InputError(
                f"{given.file}: with a capture, both it and the run may span {MAX_ROWS} rows. "
                "Lower record_rate_hz."
            )
        self._channels: list[tuple[str, str, Reals]] = []
        for name, signal in pairs.items():
            channel, where = recording.channel(name), f"{given.file}: {name}"
            if signal not in columns:
                raise InputError(f"{where} is paired with {signal}, which this run does not give.")
            ratings = ratings_of_signal(signal, scenario)
            if name in given.scale:
                prefix = (parse_unit(channel.unit) or (1.0, ""))[0]
                factor = prefix * given.scale[name] / si_base(signal, ratings)[0]
            else:
                factor = factor_to_signal(channel.unit, signal, ratings, where)
            self._channels.append((channel.name, signal, channel.on(given.side) * factor))

    def overlays(self, trace: Trace, notes: list[str]) -> Iterator[Overlay]:
        offset_s = self._align(trace) if self._offset_s is None else self._offset_s
        how = "fitted" if self._offset_s is None else "given"
        notes.append(f"Time 0 of {self._given.file} is at {offset_s:.6f} s of the run ({how}).")
        in_run = self._time_s + offset_s
        if (outside := np.mean((in_run < 0) | (in_run > trace["time_s"][-1]))) >= 0.01:
            notes.append(
                f"{outside:.0%} of {self._given.file} lies outside the run, and is not compared."
            )
        for name, signal, values in self._channels:
            label = signal if name.lower() == signal else f"{name} as {signal}"
            yield Overlay.of(label, self._time_s + offset_s, values, trace["time_s"], trace[signal])

    def _align(self, trace: Trace) -> float:
        """Return the offset with the least mean square error, of those at which the events meet.

        The error alone would be least where an event that the model gets wrong is left out.
        """
        from scipy.optimize import minimize_scalar
        from scipy.signal import correlate

        rate, first = self._rate_hz, self._time_s[0]
        even = first + np.arange(int(np.ptp(self._time_s) * rate) + 1) / rate
        pairs = []
        for _, signal, values in self._channels:
            known = ~np.isnan(values)
            if known.any():
                theirs, ours = (
                    np.interp(even, self._time_s[known], values[known]),
                    np.nan_to_num(trace[signal]),
                )
                pairs.append((ours - theirs.mean(), theirs - theirs.mean()))
        if not pairs:
            return 0.0
        everywhere, throughout = np.ones(len(trace)), np.ones(len(even))
        overlap = np.round(correlate(everywhere, throughout))
        squares = sum(
            correlate(x**2, throughout) - 2 * correlate(x, y) + correlate(everywhere, y**2)
            for x, y in pairs
        )
        errors, zero = np.maximum(squares, 0) / overlap, len(even) - 1
        near = np.arange(round(self._period)) - round(self._period) // 2 + zero
        choices = [
            np.clip(lag + near, 0, len(errors) - 1)
            for lag in _lags_at_which_events_meet(pairs, self._period)
        ] or [np.flatnonzero(overlap >= LEAST_OVERLAP * overlap.max())]
        best = np.array([places[errors[places].argmin()] for places in choices])
        lag = int(best[errors[best] <= CLEARLY_BETTER * errors[best].min()][0]) - zero

        def error(shift: float) -> float:
            places = np.arange(len(even)) + shift
            inside = (places >= 0) & (places <= len(trace) - 1)
            return float(
                sum(
                    np.sum((np.interp(places[inside], np.arange(len(x)), x) - y[inside]) ** 2)
                    for x, y in pairs
                )
                / max(inside.sum(), 1)
            )

        return float(minimize_scalar(error, bounds=(lag - 1, lag + 1)).x / rate - first)


def _lags_at_which_events_meet(pairs: list[tuple[Reals, Reals]], period: float) -> NDArray[np.intp]:
    """Return those that put the capture's first event on an event of the run, if both have one."""
    cycle = math.ceil(period)
    if min(map(len, pairs[0])) <= 2 * cycle:
        return np.array([], np.intp)
    ours, theirs = (_change(signals, period) for signals in zip(*pairs, strict=True))
    noise = max(_noise(ours, cycle), _noise(theirs, cycle))
    level = max(ONSET * min(ours.max(), theirs.max()), OVER_NOISE * noise, LEAST_CHANGE)
    in_run, captured = np.flatnonzero(ours > level), np.flatnonzero(theirs > level)
    if not len(captured) or captured[0] < cycle / 4:  # it may have begun amid an event
        return np.array([], np.intp)
    onsets = in_run[np.diff(in_run, prepend=-np.inf) > QUIET_CYCLES * cycle]
    return np.asarray(onsets - captured[0])


def _change(signals: tuple[Reals, ...], period: float) -> Reals:
    """Return by how much each row differs from the one a cycle before, from the second cycle on."""
    rows, count = np.arange(len(signals[0])), int(period / 8) + 1
    changes = [(x - np.interp(rows - period, rows, x))[math.ceil(period) :] for x in signals]
    means = [np.convolve(x, np.ones(count) / count)[: len(x)] for x in changes]  # against noise
    return np.asarray(np.linalg.norm(means, axis=0))


def _noise(change: Reals, cycle: int) -> float:
    """Return the largest change in the quietest cycle."""
    return float(change[: len(change) // cycle * cycle].reshape(-1, cycle).max(axis=1).min())
