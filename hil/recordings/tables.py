"""From the columns of a table to a recording, whichever file they came from."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from c_kernels.arrays import Reals
from hil.core.errors import InputError
from hil.recordings.recording import MAX_CHANNELS, Channel, Dates, Recording
from hil.recordings.times import Column, Rows, Times, read_times, time_columns

MAX_VALUES = 2**26  # of a packed file, once it is unpacked

Spacing = tuple[float, float]  # the first time, and the step


def numbers_of(column: Any) -> Reals:
    """Return a pyarrow column of doubles, with NaN for a null. `to_numpy` would load pandas."""
    if column.null_count:
        return np.array(column.to_numpy())
    return np.concatenate([np.empty(0), *map(np.from_dlpack, column.chunks)])


def refuse_beyond_limits(where: str, values: int, channels: int = 0) -> None:
    if values > MAX_VALUES or channels > MAX_CHANNELS:
        raise InputError(
            f"{where} holds over {MAX_VALUES} values or {MAX_CHANNELS} channels. Save a part of it."
        )


def recording_of(
    form: str,
    rows: Rows,
    parts: dict[str, int],
    spacing: Spacing | None = None,
    unread: Sequence[str] = (),
) -> Recording:
    """`parts` has the columns that give the time. With `spacing`, one may count the samples."""
    where, columns = rows.where, dict(sorted(rows.columns.items()))
    if not (parts or spacing):
        listed = ", ".join(column.name for column in columns.values())
        raise InputError(
            f"{where} has no column of times among {listed[:200]}. Name that one time_s."
        )
    channels = [
        Channel(column.name, column.unit, rows.numbers[n])
        for n, column in columns.items()
        if n in rows.numbers and n not in parts.values()
    ]
    if not channels or not rows.lines:
        raise InputError(
            f"{where} has times, but no numbers beside them. A unit belongs in the heading, as in "
            '"f (Hz)", and not in the cells.'
        )
    if spacing:
        counts = rows.numbers[parts["count"]] if parts else np.arange(len(rows.lines))
        times = Times(spacing[0] + spacing[1] * counts)
    else:
        times = read_times(rows, parts)
    _refuse_unless_rising(rows, times)
    dates = None
    if times.unix_s is not None and 0 <= times.unix_s < 1e10:
        start = datetime(1970, 1, 1) + timedelta(seconds=times.unix_s)
        dates = Dates(start, start)
    return Recording(
        where, form, times.time_s, channels, (), None, dates, times.origin_s, tuple(unread)
    )


def _refuse_unless_rising(rows: Rows, times: Times) -> None:
    if not len(wrong := np.flatnonzero(~(times.time_s[1:] >= times.time_s[:-1]))):
        return
    n, steps, advice = wrong[0], np.diff(times.time_s), "Sort the rows by time."
    if n == 0 and len(wrong) == 1:
        advice = f"If line {rows.lines[0]} is not data, remove it. If it is, sort the rows by time."
    elif times.unix_s is not None and -3600 <= steps[n] <= np.median(steps) - 3599:
        advice = "If summer time ends there, write the times in UTC, or with their offsets."
    raise InputError(f"{rows.where}, line {rows.lines[n + 1]}: the time does not rise. {advice}")


def of_arrays(
    where: str, form: str, named: Iterable[tuple[str, str, Any]], spacing: Spacing | None = None
) -> Recording:
    """Take the name, the unit and the values of columns of one length, of any type.

    A `spacing` of 1 s is what LabVIEW states by default, so a column of times goes before it.
    """
    import pyarrow

    columns, numbers, texts, unread = {}, {}, {}, []
    for n, (name, unit, given) in enumerate(named):
        values = pyarrow.table([given], ["x"])["x"]
        kind = values.type
        if pyarrow.types.is_duration(kind):
            values, unit = values.cast("int64"), kind.unit
        elif pyarrow.types.is_timestamp(kind):  # in UTC, if it has a zone
            values = values.cast(pyarrow.timestamp(kind.unit))
        if (
            pyarrow.types.is_nested(kind)
            or "binary" in str(kind)
            or values.null_count == len(values)
        ):
            unread.append(name)
            continue
        column = Column(name, unit, values.drop_null()[:1].cast("string")[0].as_py())
        if column.stamp:
            columns[n] = column
        else:
            try:
                numbers[n], columns[n] = numbers_of(values.cast("double", safe=False)), column
            except pyarrow.ArrowException:
                unread.append(name)
        texts[n] = values
    lines = range(1, 1 + max(map(len, texts.values()), default=0))
    rows = Rows(where, lines, columns, numbers, lambda n: texts[n].cast("string").fill_null(""))
    parts = time_columns(columns) if not spacing or spacing[1] == 1 else {}
    return recording_of(form, rows, parts, None if parts else spacing, unread)


def joined(where: str, recordings: Sequence[tuple[str, Recording]]) -> Recording:
    """Return the tables of one file on the times of them all, with gaps where one has no sample.

    A name that several have gets that of its table in front, as in "Sheet2/p".
    """
    if len(recordings) == 1:
        return replace(recordings[0][1], file=where)
    starts = [x.dates.start for _, x in recordings if x.dates]
    first = min(recordings, key=lambda x: x[1].dates.start if x[1].dates else datetime.max)[1]
    times = [
        np.round(x.time_s + ((x.dates.start - min(starts)).total_seconds() if x.dates else 0), 12)
        for _, x in recordings
    ]
    time_s = np.unique(np.concatenate(times))
    names = Counter(channel.name for _, x in recordings for channel in x.channels)
    refuse_beyond_limits(where, len(time_s) * names.total(), names.total())
    channels = []
    for (table, recording), own in zip(recordings, times, strict=True):
        places = np.searchsorted(time_s, own)
        for channel in recording.channels:
            values = np.full(len(time_s), np.nan)
            values[places] = channel.values
            name = f"{table}/{channel.name}" if names[channel.name] > 1 else channel.name
            channels.append(replace(channel, name=name, values=values))
    unread = tuple(name for _, x in recordings for name in x.unread)
    return replace(first, file=where, time_s=time_s, channels=channels, unread=unread)
