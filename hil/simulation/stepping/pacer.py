"""Running the loop by the clock, in a thread that is in C from the first step to the last."""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from c_kernels._native import ffi, lib
from hil.core.errors import BenchError, InputError
from hil.scenarios.events import Event
from hil.scenarios.timeline import Change
from hil.simulation.stepping.backlog import Backlog
from hil.simulation.stepping.engine import Engine
from hil.simulation.stepping.planner import Planner
from hil.simulation.stepping.tap import Tap
from hil.simulation.systems.system import System
from hil.simulation.timing import Realtime, Timing, timing_of

PACED_RING_ROWS = 1 << 16
MAX_PACED_ROWS_PER_S = 200_000
MAX_LOGGED_EVENTS = 50_000
TEND_S = 0.01
UNLIMITED = 2**62
ENDED = "The run has ended, so nothing can be changed."


class Pacer:
    def __init__(self, system: System, options: Realtime) -> None:
        if system.scenario.row_rate_hz > MAX_PACED_ROWS_PER_S:
            raise InputError(
                f"{system.scenario.name}: record_rate_hz is too high for real time. "
                f"Use at most {MAX_PACED_ROWS_PER_S}."
            )
        system.prepare_for_pacing()
        self._system, self._options = system, options
        self._scheduling = "not started"
        self.kernel = new_pace(system.scenario.plant_rate_hz, options)
        self._queue, self._lock = ffi.new("loop_queue *"), threading.Lock()
        self._log: deque[Event] = deque(maxlen=MAX_LOGGED_EVENTS)
        self._planning, self._over = threading.Lock(), False
        self.tap: Tap | None = None  # it may be given one before it runs
        self._too_slow_s: float | None = None  # the time of a step, if the loop cannot keep up

    def run(self, engine: Engine, tend: Callable[[], None]) -> int:
        """Step to the end, calling `tend` now and then. Return the `loop_status`."""
        engine.touch_memory()
        engine.kernel.live, self._planner = self._queue, Planner(engine, self._offer)
        if self.tap:
            self.tap.connect(self._queue)
        backlog = Backlog(self.kernel.period_ns / 1e9, self._system.scenario.duration_s)
        with ThreadPoolExecutor(1, "hil-loop") as pool:
            stepping = pool.submit(self._step, engine)
            try:
                while not wait([stepping], TEND_S).done:
                    self._watch(backlog)
                    self._drain_tap()
                    tend()
            finally:
                self.stop()
                wait([stepping])
                self._over = True
                self._drain_tap()
                tend()
        status = stepping.result()
        self._system.raise_if_failed()
        if status == lib.LOOP_OK and not self._too_slow_s and not self._options.has_budget:
            self._look_back()
        ended_by_us = self._too_slow_s and status in (lib.LOOP_OK, lib.LOOP_STOPPED)
        return int(lib.LOOP_OVERRUN) if ended_by_us else status

    def _drain_tap(self) -> None:
        if self.tap:
            self.tap.drain(self._planner.network_of)

    def _watch(self, backlog: Backlog) -> None:
        pace = self.kernel
        if pace.steps and not self._options.has_budget:
            elapsed_s = (lib.loop_now_ns() - pace.epoch_ns) / 1e9
            if backlog.grows(elapsed_s, pace.steps, pace.missed):
                self._too_slow_s = backlog.step_s
                self.stop()

    def _look_back(self) -> None:
        """A run may be over before a backlog shows. No stall makes most of its steps slow."""
        timing = self.timing()
        if timing.step_time.median_us > timing.period_us and 2 * timing.missed > timing.steps:
            self._too_slow_s = timing.step_time.median_us / 1e6

    def _step(self, engine: Engine) -> int:
        self._scheduling = ask_for_scheduling(self._options)
        return int(
            lib.loop_pace_run(self.kernel, engine.kernel, self._system.scenario.sample_count)
        )

    def stop(self) -> None:
        self.kernel.stop = 1

    def post(self, event: Event) -> float:
        """Have the loop take an event at its next sample. Return that sample's time."""
        system = self._system
        with self._lock:
            time_s = self._hand_over(system.changes_of(event)) / system.scenario.plant_rate_hz
            self.log([event.model_copy(update={"time_s": time_s})])
        return time_s

    def plan(self, event: Event, lasting_s: float | None = None) -> list[Event]:
        """Add an event to the schedule, as `Planner.add` does. No `post` waits for that."""
        with self._planning:
            if self._over:
                raise BenchError(ENDED)
            self.log(events := self._planner.add(event, lasting_s))
        return events

    def _offer(self, plan: Any) -> None:
        with self._lock:
            self._queue.plan = plan
            self._hand_over([Change(0, 0, lib.LOOP_REPLAN, 0, 0)])

    def play(self, events: list[Event]) -> float:
        """Have the loop take each event at its time, counted from now. Return the time now.

        What is left of an earlier sequence is dropped. The events are not logged.
        """
        scenario, pace = self._system.scenario, self.kernel
        # A loop that is behind will catch up, so now is the sample that is due.
        now = int((lib.loop_now_ns() - pace.epoch_ns) / pace.period_ns)
        changes = [x for event in events for x in self._system.changes_of(event)]
        timed = ffi.new("loop_event[]", [x._replace(sample=now + x.sample) for x in changes])
        with self._lock:
            self._hand_over([Change(0, 0, lib.LOOP_PLAY, 0, 0)])
            self._queue.sequence = self._sequence = timed
            self._hand_over([Change(0, 0, lib.LOOP_PLAY, len(timed), 0)])
        return now / scenario.plant_rate_hz

    def _hand_over(self, changes: Iterable[Change]) -> int:
        """Return the sample at which the loop took the last one."""
        queue, posted = self._queue, self._queue.posted
        for change in changes:
            queue.events[posted % lib.LOOP_QUEUE] = change
            posted += 1
        while lib.loop_queue_post(queue, posted) < posted:
            if self._over:
                raise BenchError(ENDED)
            time.sleep(0.0002)
        return int(queue.events[(posted - 1) % lib.LOOP_QUEUE].sample)

    def log(self, events: Iterable[Event]) -> None:
        self._log.extend(events)

    @property
    def logged(self) -> list[Event]:
        """The live changes so far, each with its time."""
        return list(self._log.copy())

    def state(self) -> tuple[bytes, str]:
        """Return the timing so far, for the `mirror` of a pacer in another process."""
        return ffi.buffer(self.kernel)[:], self._scheduling

    def mirror(self, state: tuple[bytes, str]) -> None:
        ffi.buffer(self.kernel)[:], self._scheduling = state

    def conclude(self, notes: list[str]) -> None:
        """Make the live changes a part of the scenario, so that it reproduces the run."""
        system = self._system
        with self._planning, self._lock:  # what the loop took last may not be in the log yet
            logged = self.logged
        if logged:
            system.scenario = system.scenario.with_later_events(logged)
            system.timeline.add((x for y in logged for x in system.changes_of(y)), system.scenario)
        if len(self._log) == MAX_LOGGED_EVENTS:
            notes.append(f"The scenario has only the last {MAX_LOGGED_EVENTS} live changes.")
        if self.kernel.missed:
            notes.append(f"{self.kernel.missed} of {self.kernel.steps} deadlines were missed.")

    def overrun(self) -> tuple[float, str]:
        """Return the seconds or the count by which the run fails, and a sentence on that."""
        pace, options = self.kernel, self._options
        if self._too_slow_s:
            return self._too_slow_s, (
                f"The loop cannot keep up with the clock: a step takes {self._too_slow_s * 1e6:.0f}"
                f" µs, and the period is {pace.period_ns / 1e3:.4g} µs. Use a simpler plant, a "
                "lower sample rate or a faster computer, or run it without --realtime."
            )
        if options.max_missed is not None and pace.missed > options.max_missed:
            return (
                pace.missed,
                f"More than the budget of {options.max_missed} deadlines were missed.",
            )
        late_s = pace.lateness.worst_ns / 1e9
        return (
            late_s,
            f"A step began {late_s:.3g} s late, past the budget of {options.max_late_s:g} s.",
        )

    def timing(self) -> Timing:
        return timing_of(self.kernel, self._scheduling)


def new_pace(rate_hz: float, options: Realtime) -> Any:
    late_s = options.max_late_s
    return ffi.new(
        "loop_pace *",
        {
            "period_ns": 1e9 / rate_hz,
            "spin": options.spin,
            "max_missed": UNLIMITED if options.max_missed is None else options.max_missed,
            "max_late_ns": UNLIMITED if late_s is None else round(late_s * 1e9),
        },
    )


def ask_for_scheduling(options: Realtime) -> str:
    """Ask for a priority and a core for this thread. Return what it got, in words."""
    got = ["normal priority", "any core", "busy waiting" if options.spin else "sleeping"]
    if options.priority is not None:
        if error := lib.loop_raise_priority(options.priority):
            got[0] += f" (real-time priority was refused: {os.strerror(error)})"
        elif sys.platform == "win32":
            got[0] = "time-critical priority"
        else:
            got[0] = f"SCHED_FIFO priority {options.priority}"
    if options.core is not None:
        if error := lib.loop_keep_to_core(options.core):
            got[1] += f" (core {options.core} was refused: {os.strerror(error)})"
        else:
            got[1] = f"core {options.core}"
    return ", ".join(got)
