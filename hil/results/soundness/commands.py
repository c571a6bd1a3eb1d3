"""Whether an inverter started and reset when it was told to. The kernel watches its stops."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from c_kernels._native import lib
from controller.codes import Command, Mode
from controller.start_up import sequence_s
from hil.core.signals import of_inverter
from hil.results.checks.results import Transition
from hil.results.findings import Finding
from hil.results.soundness.forcing import Cycles
from hil.scenarios.checks import Check
from hil.scenarios.timeline import Timeline

SWITCHING = ("running", "soft_start")
LIVE_BUS = 0.5  # below this, an inverter starts the bus and does not enter service
UNBALANCED = 0.02  # with so much ripple, a phase may be outside a window that the mean is inside


class Owed(NamedTuple):
    """A command that it has yet to obey at the end of the run, and the sample by which it must."""

    command: Command
    sample: int
    due: int


class Obedience:
    """It follows one inverter through its commands and its changes of state."""

    def __init__(self, timeline: Timeline, unit: int, cycles: Cycles) -> None:
        self._timeline, self._scenario = timeline, timeline.scenario
        self._number, self._unit, self._cycles = unit, timeline.scenario.units[unit], cycles
        self.owed: Owed | None = None

    def follow(self, transitions: list[Transition], end: int) -> Iterator[Finding]:
        """Yield each start that came late, up to a sample. Then `owed` is set."""
        commands = [
            (change.sample, Command(int(change.value)))
            for change in self._timeline.discrete
            if change.action == lib.LOOP_COMMAND and change.target == self._number
        ]
        if not commands:
            return
        states = [
            (self._scenario.sample_at(change.time_s), change.state)
            for change in transitions
            if change.inverter == self._unit.name
        ]
        state, latched, start, reset = str(self._unit.state), False, None, None
        for sample, what in sorted([*commands, *states], key=lambda step: step[0]):
            if sample >= end:
                break
            if isinstance(what, str):
                state, latched, reset = what, what == "tripped", None
            if what == Command.RESET and state == "tripped":
                latched, reset = False, sample
            if what == Command.START and not latched and state not in SWITCHING and start is None:
                start = sample
            if start is not None and (what == Command.STOP or latched or state in SWITCHING):
                if sample > self._due(start, sample):
                    yield self.finding(Owed(Command.START, start, sample))
                start = None
        if start is not None and self._expected_off_until(start) < end:
            self.owed = Owed(Command.START, start, self._due(start, end))
        elif reset is not None and self._expected_off_until(reset) < end:
            self.owed = Owed(Command.RESET, reset, reset + self._scenario.sample_at(self._stop_s))

    def finding(self, owed: Owed) -> Finding:
        starts = owed.command == Command.START
        return Finding(
            kind="not_started" if starts else "not_reset",
            inverter=self._unit.name,
            time_s=owed.sample / self._scenario.plant_rate_hz,
            value=self._start_s if starts else self._stop_s,
        )

    @property
    def _start_s(self) -> float:
        control = self._unit.controller
        waits = control.calibration_s + control.enter_service * control.enter_delay_s
        waits += sequence_s(self._unit)
        return control.sync_timeout_s + waits + self._stop_s

    @property
    def _stop_s(self) -> float:
        return self._unit.controller.stop_time_s

    def _due(self, start: int, now: int) -> int:
        """The time begins when neither a check nor its window of service says that it must wait."""
        begins = max(start, self._expected_off_until(start), self._barred_until(now))
        return begins + self._scenario.sample_at(self._start_s)

    def _expected_off_until(self, start: int) -> int:
        """Return how far checks that want its gates off reach on from a sample."""
        windows = [self._scenario.window(x) for x in self._scenario.checks if self._wants_off(x)]
        slack, until = self._scenario.sample_at(self._start_s), start
        for window in sorted(windows, key=lambda window: window.start):
            if window.start <= until + slack:
                until = max(until, window.stop)
        return until

    def _wants_off(self, check: Check) -> bool:
        low, high = check.min or 0, math.inf if check.max is None else check.max
        wants = {
            "gates": high < 1,
            "state": high < Mode.SOFT_START or low > Mode.RUNNING,
            "fault": low > 0,
        }
        own = {of_inverter(self._unit.name, signal): off for signal, off in wants.items()}
        return check.kind in ("range", "mean") and own.get(check.signal or "", False)

    def _barred_until(self, now: int) -> int:
        """Return when the bus was last outside the window for entering service, before a sample."""
        control = self._unit.controller
        if not control.enter_service:
            return 0
        x = self._cycles[: np.searchsorted(self._cycles["sample"], now)]
        voltage, omega = x["e_mag"], x["omega"]
        inside = (control.enter_voltage_min < voltage) & (voltage < control.enter_voltage_max)
        inside &= (control.enter_frequency_min < omega) & (omega < control.enter_frequency_max)
        barred = (voltage > LIVE_BUS) & ~(inside & (x["ripple"] < UNBALANCED))
        return int(x["sample"][barred].max(initial=0))
