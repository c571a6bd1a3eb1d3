"""A grid simulator during one procedure. It has its own thread, so that it holds up no stop."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import Enum, auto
from itertools import cycle
from typing import NamedTuple

from hil.core.errors import BenchError, LinkError, SourceNotSafe
from hil.lab.source.levels import Levels
from hil.lab.source.program import LEAD_S, Program
from hil.lab.source.simulator import STOP_FIRST_S, GridSimulator

LOOK_S = 0.2
METER_S = 0.5  # for which a voltage must have stood, before the instrument's meter shows it
LATEST_S = 1.0  # by which a sequence or a level may be late
MARGIN_S = 1.0  # around a change, in which the bench expects nothing of the instrument's state
FIRST_SHARE = 0.25  # of the voltage. A wrong transformer ratio shows at this, and does no harm
CLOCK_ERROR = 5e-5  # between the instrument's clock and the computer's


class Supply(Enum):
    FOUND = auto()  # nothing has been sent
    BUSY = auto()  # with what it was last told to do
    READY = auto()  # to be switched on
    LIVE = auto()  # at the first levels
    PLAYING = auto()


class SourceSight(NamedTuple):
    """`age_s` is the time since the source last showed that all is well."""

    supply: Supply
    age_s: float = 0.0
    trouble: str = ""


class _Over(Exception):
    """The procedure has ended, so the rest of its commands are not sent."""


class Player:
    """Each `go` lets it do the next thing: prepare, switch on, play, and take a last look.

    `zero` is the scenario's time 0 on the monotonic clock.
    """

    def __init__(self, source: GridSimulator, program: Program) -> None:
        self._source, self.program = source, program
        self._driver = source._driver(self._refuse_once_over)
        self._go, self._over, self._stopped = (threading.Event() for _ in range(3))
        self._thread = threading.Thread(target=self._work, name="hil-source", daemon=True)
        self._supply, self._seen, self._trouble = Supply.FOUND, math.inf, ""
        self._phases, self._energised = cycle((1, 2, 3)), False
        sequence = source._dialect.sequence
        # Any command would end the sequence of an instrument that has no `state` to ask for.
        self._deaf = bool(program.timed and sequence and not sequence.state)
        self.zero, self._lag_s = math.inf, 0.0
        self.doubt: SourceNotSafe | None = None
        self.outcome = ""

    def sight(self) -> SourceSight:
        return SourceSight(self._supply, max(time.perf_counter() - self._seen, 0), self._trouble)

    def lag_at(self, time_s: float) -> tuple[float, float]:
        """Return by how much an event has been late, at least and at most."""
        drift_s = CLOCK_ERROR * time_s * self.program.timed
        return -drift_s, self._lag_s + drift_s

    @property
    def notes(self) -> list[str]:
        if not self.program.moves:
            return []
        if not self.program.timed:
            return [f"The bench timed the grid's steps. They came up to {self._lag_s:.2g} s late."]
        deaf = " It cannot be watched while that plays." if self._deaf else ""
        return [f"The source played the grid's events as its own sequence.{deaf}"]

    def go(self) -> None:
        first, self._supply = self._supply is Supply.FOUND, Supply.BUSY
        self._thread.start() if first else self._go.set()

    @contextmanager
    def ending(self) -> Iterator[None]:
        """Stop the prototype in the block. The events end meanwhile. Then the source is safe."""
        self._over.set()
        self._go.set()
        try:
            yield
        finally:
            self._stopped.set()
            if self._thread.is_alive():
                self._thread.join()
            untouched = self._supply is Supply.FOUND
            try:
                trusted = (self._energised or untouched) and not self._trouble
                self.outcome = self._source._make_safe(trusted)
            except Exception as error:
                self.doubt = (
                    error if isinstance(error, SourceNotSafe) else SourceNotSafe(repr(error))
                )

    def _refuse_once_over(self) -> None:
        if self._over.is_set():
            raise _Over

    def _work(self) -> None:
        try:
            self._energise()
            while not self._told(LOOK_S):
                self._look()
            self._play()
        except _Over:
            pass
        except Exception as error:
            self._trouble = str(error) if isinstance(error, BenchError) else repr(error)
        finally:
            if self.zero < math.inf and self.program.moves:
                self._over.wait()
                self._end_the_events()

    def _told(self, within_s: float | None) -> bool:
        """Wait for the next `go`. Return whether it came."""
        if told := self._go.wait(within_s):
            self._go.clear()
        self._refuse_once_over()
        return told

    def _energise(self) -> None:
        driver, (first, _, nominal_v, timed) = self._driver, self.program
        least_v = math.ceil(10 * self._source._limits.phase_voltage_min_v) / 10
        low_v = min(max(FIRST_SHARE * nominal_v, least_v), *first.voltages)
        low = Levels(first.frequency, low_v, low_v, low_v, *first.angles).rounded()
        driver.set_up()
        was_on = driver.is_on()
        driver.set(first if was_on else low)
        self._supply = Supply.READY
        self._told(None)
        if not was_on:
            driver.switch_on()
            driver.await_voltages(low, nominal_v)
            driver.set(first)
        if timed:
            driver.load(self.program)
        driver.await_voltages(first, nominal_v)
        self._look()
        self._supply, self._energised = Supply.LIVE, True

    def _play(self) -> None:
        driver, program, deaf = self._driver, self.program, self._deaf
        began = time.perf_counter()
        self.zero = began + LEAD_S * program.moves
        if program.timed:
            self._note_lag(driver.start(LATEST_S) - began)
        if deaf:
            self._seen = math.inf
        self._supply = Supply.PLAYING
        for step in [] if program.timed else program.steps[1:]:
            if self._watch(until=self.zero + step.from_s):
                break
            driver.set(step.end)
            self._note_lag(time.perf_counter() - self.zero - step.from_s)
        else:
            self._told(None) if deaf else self._watch(until=math.inf)
        driver.expect_no_error()
        driver.expect_on()
        if not deaf:
            self._look()
        self._supply, self._seen = Supply.PLAYING, math.inf

    def _note_lag(self, lag_s: float) -> None:
        self._lag_s = max(self._lag_s, lag_s)
        if lag_s > LATEST_S:
            raise LinkError(f"{self._source._link.resource} took {lag_s:.1f} s to follow.")

    def _watch(self, until: float) -> bool:
        """Return whether a `go` came first. No look begins that might make the next level late."""
        while (left_s := until - time.perf_counter()) > 0:
            if self._told(min(left_s, LOOK_S)):
                return True
            if left_s > 3 * LOOK_S:
                self._look()
        return False

    def _look(self) -> None:
        driver, program, began = self._driver, self.program, time.perf_counter()
        time_s = began - self.zero
        driver.expect_no_error()
        driver.expect_on()
        if program.timed and -math.inf < time_s < program.steps[-1].from_s - MARGIN_S:
            driver.expect_playing()
        elif not program.timed and (levels := program.held(time_s - MARGIN_S, time_s)):
            driver.expect(levels)
        from_s, phase = time_s - self._lag_s - METER_S, next(self._phases)
        if levels := program.held(from_s, time_s):
            error = driver.mismatch(levels, phase, program.nominal_v)
            if error and program.held(from_s, time.perf_counter() - self.zero + LOOK_S):
                raise error
        self._seen = time.perf_counter()

    def _end_the_events(self) -> None:
        """Whatever fails here, the safe state is still to come."""
        program, driver = self.program, self._source._driver()
        time_s = time.perf_counter() - self.zero
        at_rest = (
            program.held(time_s - self._lag_s, time_s + STOP_FIRST_S + LOOK_S) == program.first
        )
        if at_rest and not self._trouble and self._stopped.wait(STOP_FIRST_S):
            return
        with suppress(LinkError):
            driver.abort()
            driver.take_errors()
            driver.set_up()
            driver.set(program.first)
