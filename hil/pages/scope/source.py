"""What the scope shows and controls. A live run and a polled prototype each have a subclass."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from c_kernels.arrays import Reals
from controller.codes import Mode, causes_of, describe_fault
from controller.table import nearest
from hil.core.errors import BenchError, InputError
from hil.core.signals import of_inverter
from hil.pages.one_line.diagram import Sheet
from hil.pages.scope.display import Display
from hil.pages.scope.figures import STANDARD, STANDARD_WAVES
from hil.pages.scope.requests import LABELS, SET_POINT_UNITS, Request, in_the_pages_words
from hil.pages.scope.trigger import Around, Trigger
from hil.results.trace import Trace, values_in

STALE_S = 0.8  # with the page's own timer, old data shows within a second
MOST_DONE = 100
READINGS = ("p", "q", "e_mag", "i_mag", "frequency_hz")


class Source(ABC):
    """`ratings_va` has each inverter's by its name, the main one's first."""

    emulated = False
    span_s: float  # of the rolling plots
    cycle_s: float | None = None  # if it has waveforms
    around: Around
    most_power: float = 1
    stale_after_s = STALE_S
    sheets: Sequence[Sheet] = ()  # of the one-line diagram

    def __init__(self, name: str, ratings_va: dict[str, float], signals: Sequence[str]) -> None:
        self.name, self.ratings_va, self.signals = name, ratings_va, signals
        self.faults: dict[str, Mapping[str, tuple[int, ...]]] = {}  # each inverter's own numbers
        self.ended = ""  # why no more data will come
        self._trigger = Trigger(self._recent, self.around)
        self.display = Display(self._recent, self._values, self._trigger, self.span_s, self.cycle_s)
        self._done: deque[dict[str, Any]] = deque(maxlen=MOST_DONE)
        self._latest: dict[str, float] = {}  # the last row that was no gap
        self._heard, self._updating = time.monotonic(), threading.Lock()

    @abstractmethod
    def _recent(self, seconds: float) -> Trace:
        """Return the rows of so many last seconds, and at least the newest, if there is one."""

    @abstractmethod
    def _missed(self) -> str: ...

    @abstractmethod
    def _commands(self, inverter: str) -> Sequence[str]:
        """Return those that it takes."""

    @abstractmethod
    def _drive(self, inverter: str, **changes: Any) -> object:
        """Take p_ref and q_ref, or a command. Return the time at which it did, if that is known."""

    @abstractmethod
    def _last_words(self) -> str:
        """Return how it has ended, now that the bench is closing."""

    def _values(self, rows: Trace, signals: Sequence[str]) -> dict[str, Reals]:
        return {signal: rows[signal] for signal in signals}

    def _see(self, rows: Trace) -> None:  # noqa: B027
        """Take the rows that are new."""

    def _disturb(self, request: Request, inverter: str) -> None:
        raise InputError("The bench cannot disturb a real grid.")

    def saved(self) -> str | None:
        """Return a scenario file that repeats what was done, if it can."""
        return None

    def panel(self) -> dict[str, Any]:
        """Return what the page's controls are for. None of it changes."""
        things = []
        for name in self.ratings_va:
            own = (of_inverter(name, x) for x in (*STANDARD, *STANDARD_WAVES))
            standard = [x for x in own if x in self.signals]
            commands = list(self._commands(name))
            things.append(
                {"kind": "inverter", "name": name, "signals": standard, "commands": commands}
            )
        return {"things": things, "signals": self.signals, "emulated": self.emulated}

    def update(self) -> None:
        """Call it often: it notes when data last came, and works the trigger."""
        with self._updating:
            if not len(newest := self._recent(0)):
                return
            now_s, seen_s = float(newest["time_s"][-1]), self._latest.get("time_s", -1.0)
            rows = self._recent(now_s - seen_s + 1).between(seen_s + 1e-9, math.inf)
            for row in values_in(rows)[::-1]:
                if np.isfinite(row[1:]).any():  # a gap has only its time
                    named = zip(rows.columns, row.tolist(), strict=True)
                    self._latest = {x: y for x, y in named if x[0] != "[" and math.isfinite(y)}
                    self._heard = time.monotonic()
                    break
            self._see(rows)
            self._trigger.look(now_s)

    def end(self) -> None:
        self.update()
        self.ended = self._last_words()

    def status(self) -> dict[str, Any]:
        self.update()
        latest = self._latest
        inverters = [self._inverter(name, latest) for name in self.ratings_va]
        return {
            "inverters": inverters,
            **{key: _of_each(inverters, key) for key in ("state", "fault")},
            "missed": self._missed(),
            "latest": latest,
            "set_points": [key for key in SET_POINT_UNITS if key in self.signals],
            "stale_after_s": self.stale_after_s,
            "age_s": time.monotonic() - self._heard,
            "ended": self.ended,
            "trigger_level": self._trigger.level,
            "captures": self._trigger.listed(),
            "done": list(self._done.copy()),
        }

    def _inverter(self, name: str, latest: dict[str, float]) -> dict[str, Any]:
        keys = (*SET_POINT_UNITS, *READINGS, "state", "fault")
        own = {x: latest[signal] for x in keys if (signal := of_inverter(name, x)) in latest}
        code = int(own.get("fault", 0))
        word = Mode(int(own["state"])).name if "state" in own else "unknown"
        causes = causes_of(code, self.faults.get(name, {}))
        return own | {
            "name": name,
            "state": word.lower().replace("_", " "),
            "fault": describe_fault(code, causes) if code else "",
            "rating_va": self.ratings_va[name],
        }

    def act(self, data: object) -> None:
        request, names = Request.read(data), list(self.ratings_va)
        if (inverter := request.inverter or names[0]) not in names:
            raise InputError(f"There is no inverter {inverter}. {nearest(inverter, names)}")
        request.check(self.most_power, self.ratings_va[inverter])
        try:
            if given := request.set_points:
                words = ", ".join(f"{LABELS[key]} = {x:g} pu" for key, x in given.items())
                self._note(self._drive(inverter, **given), words, inverter)
            if request.command == "stop" and not request.inverter:
                self._stop_all()
            elif command := request.command:
                self._note(self._drive(inverter, command=command), command.title(), inverter)
            if request.is_for_the_plant:
                self._disturb(request, inverter)
        except InputError as error:
            raise InputError(in_the_pages_words(str(error))) from None
        if request.trigger_level is not None:
            self._trigger.level = request.trigger_level

    def _note(self, time_s: object, words: str, inverter: str = "") -> None:
        """Add to the page's list of what was done."""
        whose = f"{inverter}: " if inverter and len(self.ratings_va) > 1 else ""
        time_s = time_s if isinstance(time_s, float) else self._latest.get("time_s", 0.0)
        self._done.append({"time_s": time_s, "text": whose + words})

    def _stop_all(self) -> None:
        """One that cannot be stopped does not keep the stop from the others."""
        problems, times = [], []
        for name in self.ratings_va:
            try:
                times.append(self._drive(name, command="stop"))
            except BenchError as error:
                problems.append(f"{name}: {error}" if len(self.ratings_va) > 1 else str(error))
        if times:
            self._note(times[0], "STOP")
        if problems:
            raise BenchError(" ".join(problems))


def stale_after_s(rate_hz: float) -> float:
    """Where rows come slowly, data is old only once the next row is overdue."""
    return STALE_S if rate_hz >= 5 else STALE_S + 1 / rate_hz


def _of_each(inverters: list[dict[str, Any]], key: str) -> str:
    several = len(inverters) > 1
    return ", ".join(f"{x['name']}: {x[key]}" if several else x[key] for x in inverters if x[key])
