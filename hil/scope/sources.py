"""What the scope shows and controls: an emulated plant, or a prototype that is polled."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field

from controller.codes import Mode, describe_fault
from controller.table import Table
from hil.errors import BenchError, InputError
from hil.files.tables import validated
from hil.reports.panels import COLOURS, Curve, Panel, outline, stacked
from hil.runs.live import Live
from hil.runs.trace import Trace

if TYPE_CHECKING:
    from hil.lab.polling import Poller

ROLLING = (
    ("P (pu)", ("p", "p_ref")),
    ("Q (pu)", ("q", "q_ref")),
    ("Voltage (pu)", ("e_mag",)),
    ("Current (pu)", ("i_mag",)),
    ("Frequency (Hz)", ("frequency_hz",)),
    ("Limiter ρ", ("rho",)),
)
WAVES = (("Voltage (pu)", ("e_a", "e_b", "e_c")), ("Current (pu)", ("i_a", "i_b", "i_c")))
LEAST_SPAN = 0.05  # of an axis, so that rounding noise does not fill a plot
BINS, WAVE_CYCLES, FRESH_S = 400, 3, 0.1


class Request(Table):
    """What a control sends."""

    p_ref: float | None = None
    q_ref: float | None = None
    command: Literal["start", "stop", "reset"] | None = None
    sag_to: float | None = Field(default=None, ge=0, le=2)
    sag_s: float = Field(default=0.15, gt=0, le=60)
    jump_deg: float | None = Field(default=None, ge=-180, le=180)


class Source(ABC):
    """`drive` takes p_ref and q_ref, or a command."""

    emulated = False

    def __init__(self, name: str, drive: Callable[..., object]) -> None:
        self.name, self._drive = name, drive
        self._lock, self._taken = threading.Lock(), -math.inf
        self._snapshot: dict[str, Any] = {}

    def snapshot(self) -> dict[str, Any]:
        """However many browsers ask, the work is done only so often."""
        with self._lock:
            if time.monotonic() > self._taken + FRESH_S:
                self._snapshot, self._taken = self._take(), time.monotonic()
            return self._snapshot

    @abstractmethod
    def _take(self) -> dict[str, Any]: ...

    def act(self, data: object) -> None:
        request = validated(Request, data, "The command")
        if set_points := request.model_dump(include={"p_ref", "q_ref"}, exclude_none=True):
            self._drive(**set_points)
        if request.command:
            self._drive(command=request.command)
        if request.sag_to is not None or request.jump_deg is not None:
            self._disturb(request)

    def _disturb(self, request: Request) -> None:
        raise InputError("The bench cannot disturb a real grid.")


class PlantSource(Source):
    emulated = True

    def __init__(self, live: Live, drive: Callable[..., object] | None = None) -> None:
        super().__init__(live.scenario.name, drive or live.set)
        self._live = live
        self._sag: threading.Timer | None = None

    def _take(self) -> dict[str, Any]:
        recent = self._live.recent(5.0)
        end = float(recent["time_s"][-1])
        cycles = recent.between(
            end - WAVE_CYCLES / self._live.scenario.ratings.frequency_hz, end + 1
        )
        missed = f"{self._live.missed} missed deadlines"
        return _describe(recent, missed) | {"waves": _figure(cycles, WAVES)}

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


class LabSource(Source):
    def __init__(self, poller: "Poller", drive: Callable[..., object]) -> None:
        super().__init__(poller.device.profile.name, drive)
        self._poller = poller

    def _take(self) -> dict[str, Any]:
        return _describe(self._poller.history.newest(10**9), f"{self._poller.missed} missed polls")


def _describe(recent: Trace, missed: str) -> dict[str, Any]:
    last = {name: float(recent[name][-1]) for name in recent.columns if len(recent)}
    known = {name: x for name, x in last.items() if math.isfinite(x)}
    return {
        "state": Mode(int(known["state"])).name.lower().replace("_", " ")
        if "state" in known
        else "unknown",
        "fault": describe_fault(int(known["fault"])) if known.get("fault") else "",
        "missed": missed,
        "latest": known,
        "rolling": _figure(recent, ROLLING) if len(recent) else None,
    }


def _figure(trace: Trace, plans: tuple[tuple[str, tuple[str, ...]], ...]) -> dict[str, Any]:
    names = [name for _, signals in plans for name in signals if name in trace.columns]
    envelope = trace.envelope(BINS, names)
    panels = [
        Panel(title, curves)
        for title, signals in plans
        if (
            curves := [
                Curve(name, *outline(envelope, name), COLOURS[n], name.endswith("_ref"))
                for n, name in enumerate(signals)
                if name in names
            ]
        )
    ]
    return stacked(panels, panel_px=85 if plans is ROLLING else 130, least_span=LEAST_SPAN)
