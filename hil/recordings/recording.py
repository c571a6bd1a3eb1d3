"""What a measured file holds."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from c_kernels.arrays import Reals
from controller.table import nearest
from hil.core.errors import InputError
from hil.recordings.units import split_unit

MAX_FILE_BYTES = 256 * 2**20
MAX_CHANNELS = 5000


@dataclass(frozen=True)
class Channel:
    """`values` are in the file's own `unit`, with NaN where one is missing.

    A COMTRADE channel is on one `side` of a transformer of this `ratio`, primary to secondary.
    `transformer` is what its file says of that: the two ratings, and P or S.
    """

    name: str
    unit: str
    values: Reals
    phase: str = ""
    side: str = ""
    ratio: float = 1.0
    skew_s: float = 0.0
    transformer: tuple[float, float, str] = (1.0, 1.0, "P")

    def on(self, side: str | None) -> Reals:
        """Return the values on the "primary" or the "secondary" side; by default, as they are."""
        if side is None or side == self.side:
            return self.values
        if not self.side:
            raise InputError(f"Channel {self.name} does not say which side it is on. Remove side.")
        return self.values * (self.ratio if side == "primary" else 1 / self.ratio)


class Dates(NamedTuple):
    """Those of the first sample and of the trigger. `clock` is COMTRADE's two lines about them."""

    start: datetime
    trigger: datetime
    clock: tuple[str, str] = ("0,0", "F,0")


@dataclass(frozen=True)
class Recording:
    """What a measured file holds."""

    file: str
    """The file's path."""
    format: str
    """Such as "CSV" or "MATLAB", or the year and the data type of a COMTRADE file."""
    time_s: Reals
    """The time of each sample. Dates and Unix times count from the first sample."""
    channels: list[Channel]
    """Each has a `name`, a `unit` and `values`."""
    rates_hz: tuple[float, ...] = ()
    """The sample rates that the file states."""
    frequency_hz: float | None = None
    """The nominal frequency that the file states."""
    dates: Dates | None = None
    """The `start` and the `trigger`, if the file gives them."""
    origin_s: float = 0.0
    """The Unix time that was taken off the file's own times."""
    unread: tuple[str, ...] = ()
    """The names of the columns that are empty, or hold text."""
    status: list[Channel] = field(default_factory=list)
    """COMTRADE's status channels, whose `values` are 0 or 1. They are numbered after the others."""

    def refuse_unread(self, name: str) -> None:
        """Raise InputError if the column of this name holds no numbers.

        Args:
            name: The column's name.
        """
        if _squeezed(split_unit(name)[0]) in map(_squeezed, self.unread):
            raise InputError(
                f"{self.file}: the column {name} has no numbers. Fill it with plain numbers, with "
                "any unit in its heading, or remove it."
            )

    def channel(self, name: str | int) -> Channel:
        """Return one channel.

        Args:
            name: Its name, whatever the case and the spaces, or its number from 1. "2" is a
                number unless a channel has that name, and "#2" is always a number.
        """
        text, every = str(name).strip(), [*self.channels, *self.status]
        found = [c for c in self.channels if _squeezed(c.name) == _squeezed(text)]
        found = [c for c in found if c.name == text] or found
        digits = text.removeprefix("#")
        if digits.isdecimal() and len(digits) < 10:
            by_number = isinstance(name, int) or text != digits or len(found) != 1
            if by_number and 1 <= int(digits) <= len(every):
                return every[int(digits) - 1]
        found = found or [c for c in every if (c.name, c.unit) == split_unit(text)]
        found = found or [c for c in self.status if _squeezed(c.name) == _squeezed(text)]
        if len(found) > 1:
            numbers = [n for n, c in enumerate(every, 1) if any(c is x for x in found)]
            raise InputError(
                f"{self.file} has {len(found)} channels named {name}. Give its number: "
                f"{' or '.join(map(str, numbers))}."
            )
        if not found:
            self.refuse_unread(text)
            hint = nearest(text, [channel.name for channel in every])
            raise InputError(
                f"{self.file} has no channel {name}. {hint} Or give a number from 1 to "
                f"{len(every)}."
            )
        return found[0]

    def summary(self) -> dict[str, Any]:
        """Return what `hil inspect --json` prints: the rates, and each channel's range."""
        steps = np.diff(self.time_s)
        steps = steps[steps > 0]
        measured = [float(f"{1 / np.median(steps):.6g}")] if len(steps) else []
        channels = []
        for channel in self.channels:
            known = channel.values[~np.isnan(channel.values)]
            low, high = (float(f(known)) if len(known) else None for f in (np.min, np.max))
            sides = {"side": channel.side, "ratio": channel.ratio} if channel.side else {}
            missing = len(channel.values) - len(known)
            channels.append(
                {
                    "name": channel.name,
                    "unit": channel.unit,
                    "min": low,
                    "max": high,
                    "missing": missing,
                    **sides,
                }
            )
        return {
            "format": self.format,
            "samples": len(self.time_s),
            "start_s": float(self.time_s[0]),
            "date": self.dates.start.isoformat() if self.dates else None,
            "duration_s": float(self.time_s[-1] - self.time_s[0]),
            "rates_hz": list(dict.fromkeys(self.rates_hz)) or measured,
            "frequency_hz": self.frequency_hz,
            "channels": channels,
            "status": [
                {
                    "name": x.name,
                    "first": int(x.values[0]),
                    "changes_s": self.time_s[1:][x.values[1:] != x.values[:-1]].tolist(),
                }
                for x in self.status
            ],
        }


def shift_s(recording: Recording, given_s: float) -> float:
    """Return where time 0 lies in a run. A user may give that for the file's own Unix times."""
    return min(given_s, given_s + recording.origin_s, key=abs)


def _squeezed(name: str) -> str:
    return "".join(name.split()).casefold()
