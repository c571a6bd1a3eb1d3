"""What the bench knows of a device, whether from SunSpec or from a register map."""

import math
from dataclasses import dataclass, field

from controller.codes import Mode
from controller.settings import Ratings
from hil.modbus.points import MAX_READ, Point

Writes = dict[str, float]

POWER = {"w": 1, "kw": 1e3, "mw": 1e6, "var": 1, "kvar": 1e3, "mvar": 1e6}
# The units that each of the bench's signals may come in, beside "pu", as multiples of W, V or A.
SIGNAL_UNITS: dict[str, dict[str, float]] = {
    **dict.fromkeys(("p", "q", "p_ref", "q_ref"), POWER),
    "e_mag": {"v": 1, "kv": 1e3},
    "i_mag": {"a": 1, "ka": 1e3},
    "frequency_hz": {"hz": 1},
    "e_ref": {"v": 1, "kv": 1e3},
    "rho": {"": 1},
    "state": {"": 1},
    "fault": {"": 1},
}


@dataclass
class Watchdog:
    """The device's own time-out.

    `timeouts` are points that take it in seconds, after the `preparations`. `counter` must keep
    changing, and the `repeated` points must be written again, or the time-out strikes.
    """

    timeouts: list[str] = field(default_factory=list)
    preparations: Writes = field(default_factory=dict)
    counter: str | None = None
    repeated: list[str] = field(default_factory=list)
    effect: str = ""


@dataclass
class Profile:
    """`signals` name the point behind each signal, and `ranges` what each writable point may be.

    After a set point is written, its `enabling` writes put it in force.
    """

    name: str
    ratings: Ratings
    points: dict[str, Point]
    signals: dict[str, str]
    ranges: dict[str, tuple[float, float]]
    states: dict[float, Mode]
    commands: dict[str, Writes]
    enabling: dict[str, Writes] = field(default_factory=dict)
    watchdog: Watchdog = field(default_factory=Watchdog)
    frequency_known: bool = True
    max_read: int = MAX_READ
    read_gaps: bool = True
    write_function: int = 16

    def base(self, signal: str) -> float:
        """Return what 1 pu of a signal is in its point's unit. Volts are RMS, line to line."""
        unit, ratings = self.points[self.signals[signal]].unit.lower(), self.ratings
        units = SIGNAL_UNITS.get(signal, {})
        if unit == "pu" and signal == "frequency_hz":
            return 1 / ratings.frequency_hz
        if unit not in units:
            return 1.0
        rated = {
            "w": ratings.power_va,
            "v": ratings.voltage_v,
            "a": ratings.current_base_a / math.sqrt(2),
        }
        return rated.get(next(iter(units)), 1.0) / units[unit]
