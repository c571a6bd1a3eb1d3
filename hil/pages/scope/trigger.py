"""Keeping the rows around the newest sag and the newest trip, whether or not a browser looks."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from c_kernels.arrays import Reals
from controller.codes import Mode
from hil.results.trace import Trace

# A sag begins after so long above the level, so that the ripple within one is not taken for more.
CLEAR_S = 0.04
MARGIN_S = 0.5  # for the rows that come between two looks


class Capture(NamedTuple):
    time_s: float
    rows: Trace


class Trigger:
    """`recent` returns the rows of so many last seconds. A sag is a fall below `level` per unit."""

    def __init__(self, recent: Callable[[float], Trace], before_s: float, after_s: float) -> None:
        self._recent, self._before_s, self._after_s = recent, before_s, after_s
        self.level = 0.9
        self.captures: dict[str, Capture] = {}
        self._fired: dict[str, float] = {}  # by kind, until the rows after it have come
        self._clear_since: dict[str, float] = {}  # by signal
        self._seen_s = -math.inf

    def look(self, now_s: float) -> None:
        """Go through the rows that are new. `now_s` is the time of the newest."""
        unseen_s = now_s - max(self._seen_s, 0)
        rows = self._recent(unseen_s + MARGIN_S).between(self._seen_s + 1e-9, math.inf)
        if not len(rows):
            return
        self._seen_s = float(rows["time_s"][-1])
        for signal in rows.columns:
            if signal in ("grid_voltage", "e_mag") or _is_a_state(signal):
                known = np.isfinite(rows[signal])
                self._follow(signal, rows["time_s"][known], rows[signal][known])
        captures = dict(self.captures)
        for kind, time_s in list(self._fired.items()):
            if self._seen_s >= time_s + self._after_s:
                first_s = time_s - self._before_s
                kept = self._recent(self._seen_s - first_s + MARGIN_S)
                captures[kind] = Capture(time_s, kept.between(first_s, time_s + self._after_s))
                del self._fired[kind]
        # All at once, or another thread could see the sag that a trip causes before the trip.
        self.captures = captures

    def _follow(self, signal: str, time_s: Reals, values: Reals) -> None:
        kind, clear_s = ("trip", 0.0) if _is_a_state(signal) else ("sag", CLEAR_S)
        met = values == Mode.TRIPPED if kind == "trip" else values < self.level
        for n in np.flatnonzero(np.diff(met, prepend=signal not in self._clear_since)):
            if not met[n]:
                self._clear_since[signal] = time_s[n]
            elif time_s[n] - self._clear_since.pop(signal) >= clear_s:
                self._fired[kind] = min(self._fired.get(kind, math.inf), float(time_s[n]))


def _is_a_state(signal: str) -> bool:
    """Of any inverter. A user's controller may have a `state` of its own, with other codes."""
    return signal.split(".")[-1] == "state" and "controller" not in signal.split(".")
