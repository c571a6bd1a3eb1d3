"""Polling a device into a run folder. Row k is the poll of slot k, or NaN if there was none."""

import math
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from controller.codes import Mode, causes_of
from hil.core import interrupts
from hil.core.errors import BenchError, InputError, LinkError, StopNotConfirmed, add_doubt
from hil.core.files.checksums import InputFile
from hil.lab.client.device import Device
from hil.lab.client.registers import WrongWordOrder
from hil.lab.failure import Failure
from hil.lab.modbus.client import DEVICE_FAILURE, Refused
from hil.lab.profiles.signals import Status, Values
from hil.results.checks.findings import Findings
from hil.results.checks.results import Transition
from hil.results.folder import locked
from hil.results.history import History
from hil.results.provenance import options, provenance_of
from hil.results.recorder import check_room, open_trace, unfinished
from hil.results.result import Result
from hil.results.trace import Trace
from hil.scenarios.fields import MAX_DURATION_S
from hil.scenarios.scenario import Scenario
from hil.studies.runs.filing import file_away

MAX_RATE_HZ = 200
HISTORY_S = 60


def check_rate(rate_hz: float) -> None:
    if not 0.001 <= rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"The polling rate is {rate_hz:g} Hz. It must be from 0.001 to {MAX_RATE_HZ}."
        )


class Look(NamedTuple):
    """The points, the signals that follow from them, and any change that another writer made."""

    values: Values
    signals: dict[str, float]
    change: str


class Poller:
    """`max_gap_s` is how long the device may stay silent before the bench gives up.

    `command` has the words after `hil` that would do the same work again, but for the map.
    A `with` block begins the folder, and keeps other commands from it.

    A transition has the time at which it was seen. `trips_after` has, for that time of each trip,
    the last one at which the device had not tripped.
    """

    def __init__(
        self,
        device: Device,
        scenario: Scenario,
        folder: Path | None,
        overwrite: bool,
        max_gap_s: float,
        command: list[str],
        files: Iterable[InputFile] = (),
    ) -> None:
        self.device, self.rate_hz, self._max_gap_s = device, scenario.row_rate_hz, max_gap_s
        self.columns = ("time_s", *device.profile.signals)
        maps = [device._map] if device._map else []
        made = provenance_of(
            [scenario],
            None,
            [*command, *options(map=[file.path for file in maps])],
            device={"name": device.name, **device.profile.identity, "url": device.url},
            files=[*maps, *files],
        )
        self.pending = unfinished(scenario, "device", device.url, folder, provenance=made)
        self._overwrite = overwrite
        self.history = History(self.columns, round(HISTORY_S * self.rate_hz) + 1)
        self.findings = Findings()
        self.missed = 0
        self._state: float | None = None
        self._began, self._heard = math.inf, False
        self.own_faults: Mapping[str, Collection[int]] = {}  # the firmware's numbers, by cause
        self.trips_after: dict[float, float] = {}
        self._untripped_s, self._tripped_s = -math.inf, math.inf
        self._failing_since = self._quickest_s = math.inf

    def __enter__(self) -> Self:
        pending = self.pending
        if pending.scenario.duration_s < MAX_DURATION_S:  # or it is a log without an end
            check_room(pending, self.columns, self._overwrite)
        with ExitStack() as stack:
            if pending.folder:
                stack.enter_context(locked(pending.folder, self._overwrite))
            self._writer = open_trace(pending, self.columns, self._overwrite)
            self._held = stack.pop_all()
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        self._held.close()

    @property
    def rows(self) -> int:
        return self._writer.rows

    @property
    def time_s(self) -> float:
        return self.rows / self.rate_hz

    @property
    def now_s(self) -> float:
        """It is 0 until the first slot."""
        return max(self.seconds_after(0), 0.0)

    def slots(
        self,
        count: int,
        wait: Callable[[float], None] = interrupts.sleep,
        began: float | None = None,
    ) -> Iterator[int]:
        """Yield each slot when its time has come. Those that have gone by are written as gaps.

        Time 0 is now, or else `began` on the monotonic clock.
        """
        self._began = time.perf_counter() if began is None else began
        while self.rows < count:
            wait(-self.seconds_after(self.rows))
            present = min(int(self.seconds_after(0) * self.rate_hz), count - 1)
            while self.rows < present:
                self._append(None)
            yield self.rows

    def seconds_after(self, slot: int) -> float:
        return time.perf_counter() - self._began - slot / self.rate_hz

    def poll(self) -> Look | None:
        """Fill the present slot. Return None if the device was silent, or refused."""
        try:
            look = self.look()
        except LinkError:
            self._append(None)
            raise
        self._append(look.signals if look else None)
        return look

    def look(self, note_state: bool = True) -> Look | None:
        """Read the device, without filling a slot. Raises LinkError when it is time to give up."""
        began, asked_s, profile = time.perf_counter(), self.now_s, self.device.profile
        try:
            values, change = self.device.registers.look()
        except LinkError as error:
            self._failing_since = min(self._failing_since, began)
            # An address that has never been read is wrong, and will stay so.
            wrong = isinstance(error, Refused) and error.code != DEVICE_FAILURE and not self._heard
            wrong |= isinstance(error, WrongWordOrder) and not self._heard
            if wrong or time.perf_counter() > self._failing_since + self._max_gap_s:
                raise
            return None
        self._heard, self._failing_since = True, math.inf
        self._quickest_s = min(self._quickest_s, time.perf_counter() - began)
        signals = {name: signal.of(values) for name, signal in profile.signals.items()}
        self._time_a_trip(profile.status(values), asked_s)
        if note_state or signals.get("state") == Mode.TRIPPED:
            self._note_state(signals)
        return Look(values, signals, change)

    def glance(self) -> bool:
        """Read the state alone, which is quicker than a look. Return whether a look is due."""
        asked_s, profile = self.now_s, self.device.profile
        try:
            status = profile.status(self.device.registers.read(profile.points_of("state")))
        except LinkError:
            return True
        self._time_a_trip(status, asked_s)
        return status is Status.TRIPPED

    def _time_a_trip(self, status: Status | None, asked_s: float) -> None:
        if status is Status.TRIPPED:
            self._tripped_s = min(self._tripped_s, self.now_s)
        elif status not in (None, Status.OTHER):
            self._untripped_s, self._tripped_s = asked_s, math.inf

    def _note_state(self, signals: dict[str, float]) -> None:
        state = signals.get("state", np.nan)
        if np.isnan(state):
            return
        if state != self._state and (self._state is not None or state == Mode.TRIPPED):
            fault = int(np.nan_to_num(signals.get("fault", 0)))
            name = Mode(int(state)).name.lower()
            time_s = round(min(self._tripped_s, self.now_s), 6)
            causes = causes_of(fault, self.own_faults) if self.own_faults else None
            self.findings.transitions.append(
                Transition(time_s=time_s, state=name, fault=fault, causes=causes)
            )
            if state == Mode.TRIPPED:
                self.trips_after[time_s] = max(self._untripped_s, 0.0)
        self._state = state

    def _append(self, values: dict[str, float] | None) -> None:
        row = np.full((1, len(self.columns)), np.nan)
        row[0, 0], row[0, 1:] = (
            self.rows / self.rate_hz,
            list(values.values()) if values else np.nan,
        )
        try:
            self._writer.append(row)
        except OSError as error:
            raise BenchError(
                f"The trace could not be written ({error.strerror}). Free some space, or choose "
                "another --out."
            ) from None
        self.missed += values is None
        self.history.append(row)

    def _why_missing(self) -> str:
        pause_s, advice = self.device.registers.client.pause_s, ""
        if pause_s:
            advice += f" The device rests between requests (?request_pause_s={pause_s:g})."
        if 0.7 < self._quickest_s * self.rate_hz < math.inf:
            advice += (
                f" One poll takes {self._quickest_s:.2g} s, so use --rate-hz "
                f"{0.6 / self._quickest_s:.2g} or less."
            )
        return advice

    def trace(self) -> Trace:
        return self._writer.so_far()

    def finish(self, complete: bool, **more: object) -> Result:
        """Write the report and the summary."""
        trace, findings = self._writer.finish(), self.findings
        if self.missed:
            findings.notes.append(
                f"{self.missed} of {len(trace)} polls are missing. The log has NaN there."
                + self._why_missing()
            )
        changes = {
            **findings.outcome(complete),
            "simulated_s": len(trace) / self.rate_hz,
            "elapsed_s": len(trace) / self.rate_hz,
            "trace": trace,
            "envelope": trace.envelope() if len(trace) else None,
        }
        return file_away(self.pending.model_copy(update=changes | more))


def hand_over(
    result: Result, ended: BaseException | None, doubts: list[StopNotConfirmed]
) -> Result:
    """Return the result, or raise what `ended` the work if that is more than a failed verdict."""
    error = ended if ended and type(ended) not in (BenchError, Failure) else None
    if doubts and not error:
        error = doubts[0]
        if ended:
            error.add_note(str(ended))
    if not error:
        return result
    if isinstance(error, LinkError):
        error.result = result
    for doubt in doubts:
        add_doubt(error, doubt)
    raise error
