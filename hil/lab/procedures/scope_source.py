"""A polled prototype as the source of the scope."""

from collections.abc import Callable
from typing import Any

from hil.lab.procedures.polling import Poller
from hil.pages.scope.source import Source, stale_after_s
from hil.results.trace import Trace


class LabSource(Source):
    span_s, around_s = 60.0, (5.0, 5.0)

    def __init__(self, poller: Poller, drive: Callable[..., object]) -> None:
        super().__init__(poller.device.name, {"main": poller.device.ratings.power_va})
        self.stale_after_s = stale_after_s(poller.rate_hz)
        self._poller, self._drive_device = poller, drive

    def _recent(self, seconds: float) -> Trace:
        return self._poller.history.newest(round(seconds * self._poller.rate_hz) + 1)

    def _drive(self, inverter: str, **changes: Any) -> None:
        self._drive_device(**changes)

    def _missed(self) -> str:
        return f"{self._poller.missed} missed polls"
