"""Polling a device into a run folder. Row k is the poll of slot k, or NaN if there was none."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from controller.codes import Mode
from hil import interrupts
from hil.checks.findings import Findings
from hil.checks.results import Transition
from hil.errors import InputError, LinkError
from hil.lab.device import Device
from hil.modbus.client import Refused
from hil.runs.history import History
from hil.runs.recorder import file_away, open_trace, unfinished
from hil.runs.result import Result
from hil.runs.trace import Trace
from hil.scenarios.scenario import Scenario

MAX_RATE_HZ = 200
HISTORY_S = 60


def check_rate(rate_hz: float) -> None:
    if not 0.001 <= rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"The polling rate is {rate_hz:g} Hz. It must be from 0.001 to {MAX_RATE_HZ}."
        )


class Poller:
    """`max_gap_s` is how long the device may stay silent before the bench gives up."""

    def __init__(
        self,
        device: Device,
        scenario: Scenario,
        folder: Path | None,
        overwrite: bool,
        max_gap_s: float,
    ) -> None:
        self.device, self.rate_hz, self._max_gap_s = device, scenario.row_rate_hz, max_gap_s
        self.columns = ("time_s", *device.profile.signals)
        self.pending = unfinished(scenario, "device", device.url, folder)
        self._writer = open_trace(self.pending, self.columns, overwrite)
        self.history = History(self.columns, round(HISTORY_S * self.rate_hz) + 1)
        self.findings = Findings()
        self.missed = 0
        self._state: float | None = None

    @property
    def rows(self) -> int:
        return self._writer.rows

    def slots(self, count: int) -> Iterator[int]:
        """Yield each slot when its time has come. Those that have gone by are written as gaps."""
        began = self._heard = time.monotonic()
        while self.rows < count:
            interrupts.sleep(began + self.rows / self.rate_hz - time.monotonic())
            present = min(int((time.monotonic() - began) * self.rate_hz), count - 1)
            while self.rows < present:
                self._append(None)
            yield self.rows

    def poll(self) -> dict[str, float] | None:
        """Fill the present slot. Return its values, or None if the device was silent."""
        try:
            values = self.device.measure()
        except LinkError as error:
            self._append(None)
            if isinstance(error, Refused) or time.monotonic() > self._heard + self._max_gap_s:
                raise
            return None
        self._heard = time.monotonic()
        state = values.get("state", np.nan)
        if not np.isnan(state):
            if state != self._state and (self._state is not None or state == Mode.TRIPPED):
                fault = int(np.nan_to_num(values.get("fault", 0)))
                name = Mode(int(state)).name.lower()
                self.findings.transitions.append(
                    Transition(time_s=self.rows / self.rate_hz, state=name, fault=fault)
                )
            self._state = state
        self._append(values)
        return values

    def _append(self, values: dict[str, float] | None) -> None:
        self.missed += values is None
        row = np.full((1, len(self.columns)), np.nan)
        row[0, 0], row[0, 1:] = (
            self.rows / self.rate_hz,
            list(values.values()) if values else np.nan,
        )
        self._writer.append(row)
        self.history.append(row)

    def trace(self) -> Trace:
        return self._writer.so_far()

    def finish(self, complete: bool, **more: object) -> Result:
        """Write the report and the summary."""
        trace, findings = self._writer.finish(), self.findings
        if self.missed:
            findings.notes.append(
                f"{self.missed} of {len(trace)} polls are missing. The log has NaN there."
            )
        changes = {
            **findings.outcome(complete),
            "simulated_s": len(trace) / self.rate_hz,
            "elapsed_s": len(trace) / self.rate_hz,
            "trace": trace,
            "envelope": trace.envelope() if len(trace) else None,
        }
        return file_away(self.pending.model_copy(update=changes | more))
