"""What a plot draws of a signal: every sample around events and failures, and a band elsewhere.

A line through fewer points than there are samples would show waves that did not happen, once it is
zoomed. So a line joins only neighbouring samples, and a band claims only that the signal is inside.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from c_kernels.arrays import Reals
from hil.core.signals import Envelope, is_a_phase
from hil.pages.panels import Band, Curve, Style, outline
from hil.pages.scales import Scale
from hil.simulation.stepping.close_ups import Span

LEAST_CLOSING = 3  # bins
FINE_BINS = 24  # with so many in a cycle, a band can follow the cycle's own shape
ROWS_IN_A_CYCLE = 4  # fewer recorded rows say nothing about a phase's extremes
SMOOTH = 0.002  # an input is a line if neighbouring bins overlap by less of its range


class Budget(NamedTuple):
    """How many bins a band has at most, and how many samples the lines."""

    bins: int
    samples: int


class Resolution:
    """`samples` has each sample of some signals, with `time_s`. Where those lie further apart
    than `step_s`, it skips a stretch of the run.

    `spans` are where the samples are wanted, the most wanted first. `cuts_s` end a bin.
    """

    def __init__(
        self,
        envelope: Envelope,
        samples: Mapping[str, Reals],
        step_s: float,
        budget: Budget,
        cycle_s: float,
        spans: Iterable[Span] = (),
        cuts_s: Sequence[float] = (),
    ) -> None:
        self._samples, self._cycle_s = samples, cycle_s
        self._given, self._bins = envelope, envelope.thinned(budget.bins, [0.0, *cuts_s])
        begin, end = self._bins.low["time_s"], self._bins.high["time_s"]
        self._edges_s = np.append(begin, end[-1])
        time_s = samples.get("time_s", np.empty(0))
        self._rows = _rows_within(time_s, spans, budget.samples)
        chosen_s = time_s[self._rows]
        self._breaks = _breaks(self._rows, chosen_s, step_s)
        self._time_s = np.insert(chosen_s, self._breaks, chosen_s[self._breaks - 1])
        self._covered = _covered(begin, end, chosen_s, self._breaks)

    def curve(
        self,
        signal: str,
        colour: str,
        style: Style = "solid",
        scale: Scale | None = None,
        name: str | None = None,
    ) -> Curve:
        look = colour, style, scale or Scale()
        has_samples = signal in self._samples and len(self._rows)
        time_s = values = np.empty(0)
        if has_samples:
            time_s = self._time_s
            values = np.insert(self._samples[signal][self._rows], self._breaks, np.nan)
            if self._covered.all():
                return Curve(name or signal, time_s, values, *look)
        if style == "dot" and _is_smooth(self._bins.low[signal], self._bins.high[signal]):
            time_s, values = outline(self._bins, signal)
            return Curve(name or signal, time_s, values, *look)
        low, high = self._band(signal)
        if has_samples:
            low[self._covered] = high[self._covered] = np.nan
        return Curve(name or signal, time_s, values, *look, Band(self._edges_s, low, high))

    def _band(self, signal: str) -> tuple[Reals, Reals]:
        """A start-up's bins come from the recorded rows, so they have another length."""
        low, high = self._bins.low[signal].copy(), self._bins.high[signal].copy()
        zero = int(np.searchsorted(self._edges_s[:-1], 0))
        for part in (slice(0, zero), slice(zero, len(low))):
            if len(low[part]) < 2:
                continue
            edges_s = self._edges_s[part]
            bins = self._cycle_s * (len(edges_s) - 1) / (edges_s[-1] - edges_s[0])
            width = max(int(bins) + 2 if bins < FINE_BINS else 0, LEAST_CLOSING)
            low[part], high[part] = -_closed(-low[part], width), _closed(high[part], width)
            if is_a_phase(signal) and self._is_sparse(edges_s[0]):
                low[part] = high[part] = np.nan
        return low, high

    def _is_sparse(self, at_s: float) -> bool:
        """Whether the bins there are made of rows that lie too far apart."""
        begin, end = self._given.low["time_s"], self._given.high["time_s"]
        n = min(int(np.searchsorted(begin, at_s)), len(begin) - 2)
        return bool(begin[n + 1] - end[n] > self._cycle_s / ROWS_IN_A_CYCLE)


def _rows_within(time_s: Reals, spans: Iterable[Span], most: int) -> NDArray[np.intp]:
    if len(time_s) <= most:
        return np.arange(len(time_s))
    rows = np.empty(0, np.intp)
    for span in spans:
        first, end = np.searchsorted(time_s, np.array(span) - 1e-9)
        fresh = np.arange(first, min(end, first + most))
        fresh = np.setdiff1d(fresh, rows, assume_unique=True)[: most - len(rows)]
        rows = np.concatenate([rows, fresh])
        if len(rows) == most:
            break
    return np.sort(rows)


def _breaks(rows: NDArray[np.intp], time_s: Reals, step_s: float) -> NDArray[np.intp]:
    """Return where a line must not go on from the sample before."""
    return np.flatnonzero((np.diff(rows) > 1) | (np.diff(time_s) > 1.5 * step_s)) + 1


def _covered(begin: Reals, end: Reals, time_s: Reals, breaks: NDArray[np.intp]) -> NDArray[np.bool]:
    """Return which bins lie wholly within one unbroken line."""
    if not len(time_s):
        return np.zeros(len(begin), bool)
    firsts, lasts = time_s[np.append(0, breaks)], time_s[np.append(breaks, 0) - 1]
    line = np.searchsorted(firsts, begin + 1e-9) - 1
    return np.asarray((line >= 0) & (end <= lasts[line] + 1e-9))


def _closed(high: Reals, width: int) -> Reals:
    """Fill the valleys that are narrower than so many bins. Peaks, slopes and steps stay.

    Where a bin holds only a part of a wave's period, its edge would else beat with that wave.
    """
    values = np.concatenate([[high[0]] * (width - 1), high, [high[-1]] * (width - 1)])
    for extreme in (np.fmax, np.fmin):
        done = 1
        while done < width:
            shift = min(done, width - done)
            values, done = extreme(values[:-shift], values[shift:]), done + shift
    return np.where(np.isnan(high), np.nan, values)


def _is_smooth(low: Reals, high: Reals) -> bool:
    overlap = np.minimum(high[:-1], high[1:]) - np.maximum(low[:-1], low[1:])
    return bool(overlap.max(initial=0) <= SMOOTH * (high.max() - low.min()))
