"""A polled prototype as the source of the scope."""

from collections.abc import Callable, Sequence
from typing import Any

from hil.lab.procedures.polling import HISTORY_S, Poller
from hil.pages.scope.source import Source, stale_after_s
from hil.pages.scope.trigger import Around
from hil.results.trace import Trace


class LabSource(Source):
    """`outcome` says how the bench has left the device."""

    span_s, around = 60.0, Around(5.0, 5.0, HISTORY_S - 15)

    def __init__(
        self, poller: Poller, drive: Callable[..., object], outcome: Callable[[], str]
    ) -> None:
        device = poller.device
        super().__init__(device.name, {"main": device.ratings.power_va}, poller.columns[1:])
        self.stale_after_s = stale_after_s(poller.rate_hz)
        self._poller, self._drive_device, self._outcome = poller, drive, outcome

    def _recent(self, seconds: float) -> Trace:
        return self._poller.history.view(round(min(seconds, HISTORY_S) * self._poller.rate_hz) + 1)

    def _commands(self, inverter: str) -> Sequence[str]:
        return list(self._poller.device.profile.commands)

    def _drive(self, inverter: str, **changes: Any) -> None:
        self._drive_device(**changes)

    def _missed(self) -> str:
        return f"{self._poller.missed} missed polls"

    def _last_words(self) -> str:
        return f"The log has ended. {self._outcome()}"
