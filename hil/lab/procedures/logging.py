"""Logging a prototype. It writes nothing to the device, unless the scope's controls are used."""

import os
import threading
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hil.core import interrupts
from hil.core.errors import InputError, StopNotConfirmed
from hil.core.files.tables import validated
from hil.lab.client.device import CONFIRMED, Device, note_stop
from hil.lab.client.guard import Guard, interrupted_safely, report_doubts, report_on
from hil.lab.failure import finding_of
from hil.lab.procedures.polling import Poller, check_rate, hand_over
from hil.lab.procedures.scope_source import LabSource
from hil.pages.scope.server import scope
from hil.results.findings import Finding
from hil.results.provenance import options
from hil.results.result import Result
from hil.scenarios.fields import MAX_DURATION_S
from hil.scenarios.scenario import Scenario


def log_device(
    device: Device,
    *,
    duration_s: float | None = None,
    rate_hz: float = 10.0,
    max_gap_s: float = 30.0,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    dashboard: int | None = None,
    say: Callable[[str], None] = print,
) -> Result:
    """Poll for a time, or else until interrupted. A trip fails the log.

    If the scope is used to drive the device, that is guarded from then on, and stopped at the end.

    Args:
        device: The prototype to talk to.
        duration_s: How long to log. By default, until it is interrupted.
        rate_hz: How often the device is polled.
        max_gap_s: The log ends if the device does not answer for this long.
        out: The folder to write the results to. Without one, nothing is written.
        overwrite: Whether to replace what the bench wrote there before.
        dashboard: The port on which to serve the scope. 0 takes a free one.
        say: A function that is called with each message for the user.
    """
    check_rate(rate_hz)
    settings = {
        "name": device.profile.name[:200],
        "ratings": device.ratings,
        "record_rate_hz": float(rate_hz),
    }
    scenario = validated(
        Scenario,
        settings | {"duration_s": MAX_DURATION_S if duration_s is None else duration_s},
        "The log",
    )
    chosen = options(duration_s=duration_s, rate_hz=rate_hz, max_gap_s=max_gap_s)
    folder, command = None if out is None else Path(out), ["lab", "log", device.url, *chosen]
    poller = Poller(device, scenario, folder, overwrite, max_gap_s, command)
    controls, ended = _Controls(device), None
    with poller, interrupted_safely(controls.guards):
        try:
            with ExitStack() as stack:
                if dashboard is not None:
                    shown = LabSource(poller, controls.drive, controls.outcome)
                    stack.enter_context(scope(shown, dashboard, say))
                stack.push(controls.close)  # the stop waits for no browser
                for _ in poller.slots(scenario.row_count):
                    poller.poll()
        except BaseException as error:
            ended = error
        if isinstance(ended, KeyboardInterrupt) and duration_s is None and poller.rows > 0:
            ended, scenario = None, scenario.changed(duration_s=poller.rows / rate_hz)
        return _conclude(poller, scenario, controls, ended)


class _Controls:
    """The scope's controls. The first set point or start puts the device under a guard."""

    def __init__(self, device: Device) -> None:
        self._device, self.guards = device, list[Guard]()
        self.doubt: StopNotConfirmed | None = None  # about a stop without a guard
        self._lock, self._stops = threading.Lock(), 0
        self._in_doubt = self._over = False

    def drive(self, **changes: Any) -> None:
        command, stops = changes.get("command"), self._stops
        if command == "stop":
            self._stop()
            return
        with self._lock:
            if not self.guards and not self._over and command != "reset":
                self.guards.append(Guard(self._device).__enter__())
            if self._over or stops != self._stops:
                raise InputError("A stop came first, so nothing was sent.")
            if command:
                self._device.claim.forget_stops()
                self._device.command(command)
            else:
                self._device.set(**changes)
            if stops != self._stops:  # a stop overtook it on the way
                self._stop()

    def _stop(self) -> None:
        """It waits for no other control."""
        self._stops += 1
        self._in_doubt = True
        self._device.stop()
        self._in_doubt = False

    def close(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._over = True
        with interrupts.held_back(), self._lock:
            if self.guards:
                self.guards[0].__exit__(kind, error, traceback)
            elif self._in_doubt:
                self.doubt = self._device._stop_for_safety()
                if error is not None:
                    note_stop(error, self.doubt)

    def outcome(self) -> str:
        """Return how `close` has left the device."""
        if doubts := [*filter(None, [self.doubt]), *(x for y in self.guards for x in y._doubts)]:
            return str(doubts[0])
        if self.guards or self._in_doubt:
            return CONFIRMED
        return "The bench has left the device as it was."


def _conclude(
    poller: Poller, scenario: Scenario, controls: _Controls, ended: BaseException | None
) -> Result:
    findings, doubts, good_news = poller.findings, [controls.doubt] if controls.doubt else [], []
    report_doubts(doubts, findings)
    if ended:
        findings.found.append(finding_of(ended, poller.time_s))
    elif poller.missed == poller.rows:
        findings.found.append(Finding(kind="unseen", detail="The device never answered."))
    for guard in controls.guards:
        good_news, doubts = report_on(guard, findings), guard._doubts
    findings.notes += [
        f"The device's ratings.{key} is unknown. The one in the settings is only a default."
        for key in poller.device.unknown_ratings
    ]
    findings.judge_trips(scenario)
    result = poller.finish(ended is None, scenario=scenario, good_news=good_news)
    return hand_over(result, ended, doubts)
