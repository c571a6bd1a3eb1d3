"""How the bench's signals follow from a device's points. What a device does not tell is NaN."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Protocol

from controller.codes import Mode
from hil.lab.modbus.points import Value

Values = Mapping[str, Value]
Writes = dict[str, float]


def number(values: Values, *names: str, default: float = math.nan) -> float:
    """Return the first of the points that is available."""
    return next((x for name in names if isinstance(x := values.get(name), float)), default)


class Signal(Protocol):
    @property
    def points(self) -> list[str]: ...

    def of(self, values: Values) -> float: ...


@dataclass(frozen=True)
class Measurement:
    """The first available point counts. `bases` has what 1 of the signal is in each one's unit."""

    bases: dict[str, float]

    @property
    def points(self) -> list[str]:
        return list(self.bases)

    def of(self, values: Values) -> float:
        for name, base in self.bases.items():
            if values[name] is not None:
                return number(values, name) / base
        return math.nan

    def per(self, base: float) -> "Measurement":
        return Measurement({name: x * base for name, x in self.bases.items()})


class Status(Enum):
    """What a device says that it is doing. Each value completes "The device is ..."."""

    STOPPED = "stopped"
    STARTING = "starting"
    RUNNING = "running"
    SHUTTING_DOWN = "shutting down"
    TRIPPED = "tripped"
    OTHER = "in a state that the bench does not know"


MODES = {
    Status.STOPPED: Mode.STOPPED,
    Status.STARTING: Mode.SYNCHRONISING,
    Status.RUNNING: Mode.RUNNING,
    Status.SHUTTING_DOWN: Mode.RUNNING,
    Status.TRIPPED: Mode.TRIPPED,
}


@dataclass(frozen=True)
class State:
    """The first available point counts. `codes` has the meaning of each one's values."""

    codes: dict[str, dict[float, Status]]

    @property
    def points(self) -> list[str]:
        return list(self.codes)

    def status(self, values: Values) -> Status | None:
        for name, codes in self.codes.items():
            if values[name] is not None:
                return codes.get(number(values, name), Status.OTHER)
        return None

    def saying(self, status: Status, values: Values) -> set[str]:
        """Return every point that shows the status."""
        return {n for n, codes in self.codes.items() if codes.get(number(values, n)) is status}

    def of(self, values: Values) -> float:
        return float(MODES.get(self.status(values) or Status.OTHER, math.nan))


@dataclass(frozen=True)
class Gates:
    """What its state says of its gates. While it starts or shuts down, they may be on or off."""

    state: State

    @property
    def points(self) -> list[str]:
        return self.state.points

    def of(self, values: Values) -> float:
        status = self.state.status(values)
        known = {Status.RUNNING: 1.0, Status.STOPPED: 0.0, Status.TRIPPED: 0.0}
        return math.nan if status is None else known.get(status, 0.5)
