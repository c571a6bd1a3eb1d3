"""A live run as the source of the scope."""

import math
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from hil.core.errors import BenchError, InputError
from hil.pages.scope.requests import Request
from hil.pages.scope.source import Source, stale_after_s
from hil.results.trace import Trace
from hil.studies.runs.live import Live

OVERLOAD = 2  # per unit. That is deep in the current limit, and more is likely meant as percent


class PlantSource(Source):
    """With `drive`, the main inverter is behind an emulated device, which keeps to its rating."""

    emulated, span_s, around_s = True, 5.0, (0.1, 0.4)

    def __init__(self, live: Live, drive: Callable[..., object] | None = None) -> None:
        units = live.scenario.units
        super().__init__(live.scenario.name, {x.name: x.ratings.power_va for x in units})
        self._drive_main, self.most_power = drive or live.set, 1 if drive else OVERLOAD
        self.stale_after_s = stale_after_s(live.scenario.row_rate_hz)
        self._live = live
        self.faults = {units[n].name: x.faults for n, x in live._session.system.attached.items()}
        self._sag: threading.Timer | None = None

    def _recent(self, seconds: float) -> Trace:
        return self._live.recent(seconds)

    def _missed(self) -> str:
        return f"{self._live.missed} missed deadlines"

    def _drive(self, inverter: str, **changes: Any) -> None:
        if self._live.scenario.unit_number(inverter):
            self._live.set(inverter=inverter, **changes)
        else:
            self._drive_main(**changes)

    def _waves(self, recent: Trace, cycles: float) -> Trace:
        span_s = cycles / self._live.scenario.ratings.frequency_hz
        return recent.between(float(recent["time_s"][-1]) - span_s, math.inf)

    def _disturb(self, request: Request) -> None:
        live = self._live
        if request.jump_deg is not None:
            live.set(grid_angle_deg=live.grid_angle_deg + request.jump_deg)
        if request.sag_to is not None:
            if self._sag and self._sag.is_alive():
                raise InputError("A sag is on already.")
            self._sag = threading.Timer(request.sag_s, self._end_sag, [live.grid_voltage])
            self._sag.daemon = True
            live.set(grid_voltage=request.sag_to)
            self._sag.start()

    def _end_sag(self, voltage: float) -> None:
        with suppress(BenchError):
            self._live.set(grid_voltage=voltage)
