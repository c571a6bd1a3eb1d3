"""What is exported: named columns, of which the first is time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from c_kernels.arrays import Reals
from hil.recordings.recording import Channel, Dates, Recording

MAX_PICTURED = 24
BLOCK_ROWS = 1 << 16


@dataclass(frozen=True)
class Columns:
    """Each is its `values` times its factor. `rate_hz` is None unless the times are even.

    A recording also gives its `dates`, and the `channels` that the columns after time came from.
    """

    title: str
    names: list[str]
    units: list[str]
    values: list[Reals]
    factors: list[float]
    headings: list[str]
    plots: list[list[int]]
    rate_hz: float | None
    frequency_hz: float | None
    channels: tuple[Channel, ...] = ()
    dates: Dates | None = None
    status_count: int = 0  # so many of the last columns are 0 or 1

    def __len__(self) -> int:
        return len(self.values[0])

    def blocks(self) -> Iterator[Reals]:
        """Yield [column, row] in pieces that fit in memory."""
        for start in range(0, len(self), BLOCK_ROWS):
            yield np.array(
                [
                    x[start : start + BLOCK_ROWS] * k
                    for x, k in zip(self.values, self.factors, strict=True)
                ]
            )


def columns_of_recording(
    recording: Recording, chosen: list[str] | None, all_status: bool = False
) -> Columns:
    """By default, a status channel that is 0 throughout is left out."""
    usual = [*recording.channels, *(x for x in recording.status if all_status or x.values.any())]
    wanted = [*map(recording.channel, chosen or ())] or usual or recording.status
    is_status = {id(x) for x in recording.status}
    channels = sorted(wanted, key=lambda x: id(x) in is_status)
    names, units = ["time_s", *(c.name for c in channels)], ["s", *(c.unit for c in channels)]
    steps = np.diff(recording.time_s)
    even = len(steps) and np.ptp(steps) < 1e-6 * steps[0]
    return Columns(
        title=recording.file,
        names=names,
        units=units,
        values=[recording.time_s, *(channel.values for channel in channels)],
        factors=[1.0] * len(names),
        headings=with_units(names, units),
        plots=[[n] for n in range(1, len(names))][:MAX_PICTURED],
        rate_hz=float(1 / steps.mean()) if even else None,
        frequency_hz=recording.frequency_hz,
        channels=tuple(channels),
        dates=recording.dates,
        status_count=sum(id(x) in is_status for x in channels),
    )


def with_units(names: list[str], units: list[str]) -> list[str]:
    return [
        f"{name} ({unit})" if unit and name != "time_s" else name
        for name, unit in zip(names, units, strict=True)
    ]
