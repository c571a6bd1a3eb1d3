"""What the scope shows and controls. A live run and a polled prototype each have a subclass."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from controller.codes import Mode, causes_of, describe_fault
from controller.table import nearest
from hil.core.errors import BenchError, InputError
from hil.pages.scope.figures import figures
from hil.pages.scope.requests import SET_POINT_UNITS, Request, in_the_pages_words
from hil.pages.scope.trigger import Trigger
from hil.results.trace import Trace

LIVE_BINS, HELD_BINS = 400, 5000
LIVE_CYCLES, HELD_CYCLES = 3, 30
FRESH_S = 0.1
STALE_S = 0.8  # with the page's own timer, old data shows within a second


class Source(ABC):
    """`ratings_va` has each inverter's by its name, the main one's first."""

    emulated = False
    span_s: float  # of the rolling plots
    around_s: tuple[float, float]  # what a trigger keeps, before it and after it
    most_power: float = 1
    stale_after_s = STALE_S

    def __init__(self, name: str, ratings_va: dict[str, float]) -> None:
        self.name, self.ratings_va = name, ratings_va
        self.faults: dict[str, Mapping[str, tuple[int, ...]]] = {}  # each inverter's own numbers
        self._trigger = Trigger(self._recent, *self.around_s)
        self._lock, self._taken = threading.Lock(), -math.inf
        self._snapshot: dict[str, Any] = {}
        self._newest_s = -math.inf
        self._heard = self._snapshot_heard = time.monotonic()

    @abstractmethod
    def _recent(self, seconds: float) -> Trace:
        """Return the rows of so many last seconds, and at least the newest, if there is one."""

    @abstractmethod
    def _missed(self) -> str: ...

    @abstractmethod
    def _drive(self, inverter: str, **changes: Any) -> None:
        """Take p_ref and q_ref, or a command."""

    def _waves(self, recent: Trace, cycles: float) -> Trace | None:
        return None

    def update(self) -> None:
        """Call it often: it notes when data last came, and works the trigger."""
        latest = _latest(self._recent(0))
        if len(latest) > 1 and latest["time_s"] > self._newest_s:  # a gap has only its time
            self._newest_s, self._heard = latest["time_s"], time.monotonic()
            self._trigger.look(self._newest_s)

    def snapshot(self) -> dict[str, Any]:
        """However many browsers ask, the work is done only so often."""
        with self._lock:
            if time.monotonic() > self._taken + FRESH_S:
                self._snapshot_heard = self._heard
                self._snapshot, self._taken = self._take(), time.monotonic()
            return self._snapshot | {"age_s": time.monotonic() - self._snapshot_heard}

    def _take(self) -> dict[str, Any]:
        recent = self._recent(self.span_s)
        latest = _latest(recent)
        inverters = [self._inverter(n, name, latest) for n, name in enumerate(self.ratings_va)]
        return {
            "inverters": inverters,
            **{key: _of_each(inverters, key) for key in ("state", "fault")},
            "missed": self._missed(),
            "latest": latest,
            "set_points": [key for key in SET_POINT_UNITS if key in recent.columns],
            "stale_after_s": self.stale_after_s,
            "trigger_level": self._trigger.level,
            "captures": {kind: x.time_s for kind, x in self._trigger.captures.items()},
            **figures(recent, self._waves(recent, LIVE_CYCLES), LIVE_BINS),
        }

    def _inverter(self, number: int, name: str, latest: dict[str, float]) -> dict[str, Any]:
        prefix = f"{name}." if number else ""
        state, fault = latest.get(f"{prefix}state"), latest.get(f"{prefix}fault")
        code = int(fault or 0)
        word = "unknown" if state is None else Mode(int(state)).name
        return {
            "name": name,
            "state": word.lower().replace("_", " "),
            "fault": describe_fault(code, causes_of(code, self.faults.get(name, {})))
            if code
            else "",
            "rating_va": self.ratings_va[name],
            **{key: latest[prefix + key] for key in SET_POINT_UNITS if prefix + key in latest},
        }

    def held(self, kind: str) -> dict[str, Any] | None:
        """Return figures that are fine enough to zoom into: of "now", or of a capture."""
        if kind == "now":
            recent = self._recent(self.span_s)
            return figures(recent, self._waves(recent, HELD_CYCLES), HELD_BINS)
        if (capture := self._trigger.captures.get(kind)) is None:
            return None
        waves = self._waves(capture.rows, math.inf)
        return figures(capture.rows, waves, HELD_BINS) | {"time_s": capture.time_s}

    def act(self, data: object) -> None:
        request, names = Request.read(data), list(self.ratings_va)
        if (inverter := request.inverter or names[0]) not in names:
            raise InputError(f"There is no inverter {inverter}. {nearest(inverter, names)}")
        request.check(self.most_power, self.ratings_va[inverter])
        try:
            if request.set_points:
                self._drive(inverter, **request.set_points)
            if request.command == "stop":
                self._stop_all()
            elif request.command:
                self._drive(inverter, command=request.command)
            if request.sag_to is not None or request.jump_deg is not None:
                self._disturb(request)
        except InputError as error:
            raise InputError(in_the_pages_words(str(error))) from None
        if request.trigger_level is not None:
            self._trigger.level = request.trigger_level

    def _stop_all(self) -> None:
        """One that cannot be stopped does not keep the stop from the others."""
        problems = []
        for name in self.ratings_va:
            try:
                self._drive(name, command="stop")
            except BenchError as error:
                problems.append(f"{name}: {error}" if len(self.ratings_va) > 1 else str(error))
        if problems:
            raise BenchError(" ".join(problems))

    def _disturb(self, request: Request) -> None:
        raise InputError("The bench cannot disturb a real grid.")


def stale_after_s(rate_hz: float) -> float:
    """Where rows come slowly, data is old only once the next row is overdue."""
    return STALE_S if rate_hz >= 5 else STALE_S + 1 / rate_hz


def _of_each(inverters: list[dict[str, Any]], key: str) -> str:
    several = len(inverters) > 1
    return ", ".join(f"{x['name']}: {x[key]}" if several else x[key] for x in inverters if x[key])


def _latest(recent: Trace) -> dict[str, float]:
    last = {name: float(recent[name][-1]) for name in recent.columns if len(recent)}
    return {name: x for name, x in last.items() if math.isfinite(x)}
