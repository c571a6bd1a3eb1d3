"""Keeping the rows around each sag, trip and stop, whether or not a browser looks."""

import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from c_kernels.arrays import Reals
from controller.codes import Mode
from hil.core.signals import MAIN
from hil.results.trace import Trace, trace_of, values_in

# A sag begins after so long above the level, so that the ripple within one is not taken for more.
CLEAR_S = 0.04
MARGIN_S = 0.5  # for the rows that come between two looks
MOST_CAPTURES, MOST_CELLS = 50, 1 << 25
SAG, TRIP, STOP = "Sag", "Trip", "Stop"


class Around(NamedTuple):
    """A capture has so much before its cause and after that has ended, up to a limit."""

    before_s: float
    after_s: float
    longest_s: float


class Cause(NamedTuple):
    """It lasts from one time to another. Unless it `is_new`, it only prolongs a capture."""

    first_s: float
    last_s: float
    label: str
    is_new: bool = True
    inverters: tuple[str, ...] = ()


@dataclass
class Capture:
    """Its `rows` are None until they have all come. It is not `whole` if its cause outlasts it."""

    number: int
    label: str
    time_s: float
    until_s: float
    whole: bool = True
    inverters: tuple[str, ...] = ()  # that have tripped or stopped
    rows: Trace | None = None


class Trigger:
    """`recent` returns the rows of so many last seconds. A sag is a fall below `level` per unit.

    Disturbances that overlap share a capture. So do trips, and so do stops.
    """

    def __init__(self, recent: Callable[[float], Trace], around: Around) -> None:
        self._recent, self._around = recent, around
        self.level = 0.9
        self._captures: list[Capture] = []
        self._numbers, self._lock = count(1), threading.Lock()
        self._clear_since: dict[tuple[str, str], float] = {}  # by label and signal
        self._seen_s = -math.inf

    def listed(self) -> list[dict[str, Any]]:
        with self._lock:
            return [
                vars(x) | {"rows": None, "ready": x.rows is not None}
                for x in sorted(self._captures, key=lambda x: x.time_s)
            ]

    def rows_of(self, number: int) -> Trace | None:
        """Return those that have come, or None if the capture has made room for newer ones."""
        with self._lock:
            found = next((x for x in self._captures if x.number == number), None)
            if found is None:
                return None
            return self._rows_so_far(found) if found.rows is None else found.rows

    def fire(self, label: str, time_s: float, lasting_s: float = 0) -> None:
        """Capture a disturbance that the signals may not show as a sag."""
        with self._lock:
            self._note(Cause(time_s, time_s + lasting_s, label))

    def look(self, now_s: float) -> None:
        """Go through the rows that are new. `now_s` is the time of the newest."""
        unseen_s = now_s - max(self._seen_s, 0)
        rows = self._recent(unseen_s + MARGIN_S).between(self._seen_s + 1e-9, math.inf)
        if not len(rows):
            return
        with self._lock:
            self._seen_s = float(rows["time_s"][-1])
            for cause in sorted(self._causes(rows)):
                self._note(cause)
            for capture in self._captures:
                if capture.rows is None and self._seen_s >= capture.until_s:
                    kept = self._rows_so_far(capture)
                    capture.rows = trace_of(kept.columns, values_in(kept).copy())
            while len(self._captures) > 1 and self._is_full():
                del self._captures[0]

    def _is_full(self) -> bool:
        cells = sum(len(x.rows) * len(x.rows.columns) for x in self._captures if x.rows)
        return cells > MOST_CELLS or len(self._captures) > MOST_CAPTURES

    def _rows_so_far(self, capture: Capture) -> Trace:
        first_s = capture.time_s - self._around.before_s
        return self._recent(math.inf).between(first_s, capture.until_s)

    def _note(self, cause: Cause) -> None:
        first_s, last_s, label, is_new, inverters = cause
        until_s = last_s + self._around.after_s
        alike = (x for x in self._captures if x.rows is None and _kind(x.label) == _kind(label))
        capture = next((x for x in alike if first_s < x.until_s and x.time_s < until_s), None)
        if capture is None and is_new:
            self._captures.append(capture := Capture(next(self._numbers), label, first_s, until_s))
        if capture is None:
            return
        if first_s < capture.time_s or (first_s == capture.time_s and capture.label == SAG):
            capture.label, capture.time_s = label, first_s
        capture.inverters = tuple(dict.fromkeys(capture.inverters + inverters))
        limit_s = capture.time_s + self._around.longest_s
        capture.whole &= until_s <= limit_s
        capture.until_s = min(max(capture.until_s, until_s), limit_s)

    def _causes(self, rows: Trace) -> Iterator[Cause]:
        for signal in rows.columns:
            owner, _, own = signal.rpartition(".")
            if own not in ("grid_voltage", "e_mag", "state") or owner.endswith("controller"):
                continue
            known = np.isfinite(rows[signal])
            time_s, values = rows["time_s"][known], rows[signal][known]
            if own == "state":
                # One that is reset goes from tripped to stopped, which is no stop.
                off = (values == Mode.STOPPED) | (values == Mode.TRIPPED)
                trips = self._onsets((TRIP, signal), time_s, values == Mode.TRIPPED, 0)
                stops = [n for n in self._onsets((STOP, signal), time_s, off, 0) if n not in trips]
                for label, onsets in ((TRIP, trips), (STOP, stops)):
                    for at_s in time_s[onsets].tolist():
                        yield Cause(at_s, at_s, label, inverters=(owner or MAIN,))
                continue
            low, state = values < self.level, signal.replace("e_mag", "state")
            onsets = self._onsets((SAG, signal), time_s, low, CLEAR_S)
            if own == "e_mag" and state in rows.columns:  # what a stop brings about is no sag
                low &= ~np.isin(rows[state][known], (Mode.STOPPED, Mode.TRIPPED))
            edges = np.flatnonzero(np.diff(low, prepend=False, append=False)).tolist()
            for first, end in zip(edges[::2], edges[1::2], strict=True):
                yield Cause(float(time_s[first]), float(time_s[end - 1]), SAG, first in onsets)

    def _onsets(
        self, key: tuple[str, str], time_s: Reals, met: NDArray[np.bool_], clear_s: float
    ) -> list[int]:
        """Return the rows at which it is met anew. What is met from the first row on has none."""
        onsets = []
        for n in np.flatnonzero(np.diff(met, prepend=key not in self._clear_since)).tolist():
            if not met[n]:
                self._clear_since[key] = time_s[n]
            elif time_s[n] - self._clear_since.pop(key) >= clear_s:
                onsets.append(n)
        return onsets


def _kind(label: str) -> str:
    return label if label in (TRIP, STOP) else SAG
