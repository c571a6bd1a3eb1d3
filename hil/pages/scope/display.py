"""The plots that the scope's browsers ask for: live ones, a pause, or a capture."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

from c_kernels.arrays import Reals
from hil.core.signals import is_a_phase, is_controllers
from hil.pages.scope.figures import figure
from hil.pages.scope.trigger import Trigger
from hil.results.trace import Trace, trace_of, values_in

LIVE_BINS, HELD_BINS = 400, 3000
LIVE_CYCLES, PAUSED_CYCLES = 3, 12
FRESH_S, BUSY_SHARE = 0.1, 0.2  # live plots are renewed so often, in at most this share of the time
MOST_PAUSES = 3

Figures = dict[str, Any]


class Display:
    """`values` gives some signals of some rows. Without a `cycle_s` there are no waveforms."""

    def __init__(
        self,
        recent: Callable[[float], Trace],
        values: Callable[[Trace, Sequence[str]], dict[str, Reals]],
        trigger: Trigger,
        span_s: float,
        cycle_s: float | None,
    ) -> None:
        self._recent, self._values, self._trigger = recent, values, trigger
        self._span_s, self._cycle_s = span_s, cycle_s
        self._lock, self._numbers = threading.Lock(), count(1)
        self._live: dict[tuple[str, ...], tuple[float, Figures]] = {}  # each until some time
        self._pauses: dict[str, Trace] = {}

    def live(self, signals: tuple[str, ...]) -> Figures:
        """However many browsers ask, the work is done only so often."""
        with self._lock:
            began = time.monotonic()
            self._live = {key: x for key, x in self._live.items() if x[0] > began}
            if signals not in self._live:
                drawn = self._figures(self._recent(self._span_s), signals, LIVE_BINS, LIVE_CYCLES)
                lasting_s = max(FRESH_S, (time.monotonic() - began) / BUSY_SHARE)
                self._live[signals] = began + lasting_s, drawn
            return self._live[signals][1]

    def held(
        self, name: str, signals: tuple[str, ...], zoom: tuple[float, float] | None
    ) -> Figures | None:
        """Return finer ones, unless their rows are no longer kept.

        The name is a capture's number, or "now" for a new pause, whose own name is in the answer.
        """
        with self._lock:
            if name == "now":
                name, recent = f"pause-{next(self._numbers)}", self._recent(self._span_s)
                self._pauses = dict(list(self._pauses.items())[1 - MOST_PAUSES :])
                self._pauses[name] = trace_of(recent.columns, values_in(recent).copy())
            rows = self._trigger.rows_of(int(name)) if name.isdecimal() else self._pauses.get(name)
        if rows is None:
            return None
        cycles = None if zoom or name.isdecimal() else PAUSED_CYCLES
        shown = rows.between(*zoom) if zoom else rows
        return self._figures(shown, signals, HELD_BINS, cycles) | {"name": name}

    def _figures(
        self, rows: Trace, signals: Sequence[str], bins: int, cycles: float | None
    ) -> Figures:
        """The waveforms are those of so many last `cycles`, or of all the rows."""
        waves = [x for x in signals if self._cycle_s and is_a_phase(x) and not is_controllers(x)]
        slow, last = [x for x in signals if x not in waves], rows
        if cycles and self._cycle_s and len(rows):
            last = rows.between(float(rows["time_s"][-1]) - cycles * self._cycle_s, math.inf)
        return {
            key: figure(part["time_s"], self._values(part, names), bins) if len(part) else None
            for key, part, names in (("rolling", rows, slow), ("waves", last, waves))
        }
