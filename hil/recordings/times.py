"""The times of a table: which columns hold them, and what their cells mean."""

import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from c_kernels.arrays import Reals
from hil.core.errors import InputError
from hil.recordings.stamps import DAY_S, Day, Stamp, parse_stamp
from hil.recordings.units import SECONDS

TIME_NAME = re.compile(r"t|x|x-axis|time.*|seconds?|elapsed.*|zeit.*|temps|tiempo|date.*")
RARER_TIME_NAME = re.compile(
    r"(.*[ _.-]|rel|abs|unix|local|utc)time(stamp)?([ _].*)?|(unix|epoch|utc|posix)([ _].*)?|ts"
    r"|x[ _]value|domain|uhrzeit|datum.*|fecha.*|hora|heure|ora|tempo|tijd|tid|czas|čas|aika"
    r"|время.*|дата.*|时间|時間|時刻|日期|시간"
)
DATE_NAME = re.compile(r"date|datum|fecha|дата|日期|serial|excel")
CALENDAR = ("year", "month", "day", "hour", "minute", "second")
FRACTIONS = {"ms": 1e-3, "msec": 1e-3, "millisecond": 1e-3, "us": 1e-6, "microsecond": 1e-6}

ABSOLUTE_S = 1e8  # a time beyond three years counts from some epoch, not from the test's start
UNIX_S = (1e9, 2.5e9)  # the years 2001 to 2049
SERIAL_DAYS = (32874, 54789)  # the years 1990 to 2049, as a spreadsheet counts days
SERIAL_1970 = 25569


class Column(NamedTuple):
    """A column's heading, and its first cell that is not blank."""

    name: str
    unit: str
    first: str

    @property
    def stamp(self) -> Stamp | None:
        return parse_stamp(self.first)


class Times(NamedTuple):
    """`origin_s` was taken off the file's own numbers. `unix_s` is the first row's date."""

    time_s: Reals
    origin_s: float = 0.0
    unix_s: float | None = None


def is_time_name(name: str) -> bool:
    return bool(TIME_NAME.fullmatch(name.lower()) or RARER_TIME_NAME.fullmatch(name.lower()))


def time_columns(columns: dict[int, Column]) -> dict[str, int]:
    """Return the columns that together give the time, by their parts. It is empty if none do."""
    names = {n: column.name.lower() for n, column in columns.items()}
    stamps = {n: stamp for n, column in columns.items() if (stamp := column.stamp)}
    plain = {names[n].removesuffix("s"): n for n in columns if n not in stamps}
    dates = [n for n, stamp in stamps.items() if stamp.clock_s is None]
    dates += [n for n in columns if n not in stamps and DATE_NAME.match(names[n])]
    named = [n for n in columns if TIME_NAME.fullmatch(names[n])]
    sure = [n for n in named if len(names[n]) > 1 and not names[n].startswith("date")]
    timed = [n for n in columns if columns[n].unit.lower() in SECONDS]
    if {"hour", "minute"} <= plain.keys() and not set(sure) - {plain.get("second")}:
        parts = {part: plain[part] for part in CALENDAR if part in plain}
    else:
        # A column named T may hold a temperature, and one in ms a delay, so those come late.
        clocks = [n for n, stamp in stamps.items() if stamp.clock_s is not None]
        found = [*sure, *(n for n in named if n in timed)]
        found += sorted({*clocks, *named} - set(dates)) if not dates else clocks
        found += [plain["hour"]] if dates and "hour" in plain else []
        found += [*(n for n in dates if n in named or n in stamps), *timed]
        found += [*(n for n in columns if is_time_name(names[n])), *dates]
        if not found:
            return {}
        parts = {"time": found[0]}
    dated = (stamp := stamps.get(parts.get("time", -1))) and stamp.day
    if dates and not dated and dates[0] not in parts.values():
        parts["date"] = dates[0]
    if "time" not in parts or parts["time"] in stamps:
        for n in columns.keys() - parts.values():
            if names[n] in FRACTIONS or names[n].removesuffix("s") in FRACTIONS:
                parts["fraction"] = n
    return parts


class Rows(NamedTuple):
    """A table's data. `texts` returns any column as pyarrow's strings."""

    where: str
    lines: Sequence[int]
    columns: dict[int, Column]
    numbers: dict[int, Reals]
    texts: Callable[[int], Any]


def read_times(rows: Rows, parts: dict[str, int]) -> Times:
    fraction_s: Reals | float = 0.0
    if "fraction" in parts:
        name = rows.columns[parts["fraction"]].name.lower()
        unit_s = FRACTIONS.get(name) or FRACTIONS[name.removesuffix("s")]
        fraction_s = rows.numbers[parts["fraction"]] * unit_s
        if not np.all(fraction_s < 1):  # it is the whole time since the start
            fraction_s = 0.0
    if "time" not in parts:
        return _from_calendar(rows, parts, fraction_s)
    time, date = parts["time"], parts.get("date")
    if "fraction" not in parts and (times := _from_iso(rows, time, date)):
        return times
    if stamps := _stamps(rows, time, dated=date is not None):
        clock_s = np.array([stamp.clock_s or 0.0 for stamp in stamps])
        if not (clock_s % 1).any():
            clock_s += fraction_s
        if date is None and stamps[0].day is None:
            return _from_clock(rows, time, stamps, clock_s)
        times = _from_dates(rows, time if date is None else date, clock_s)
        if stamps[0].clock_s is None and not np.diff(times.time_s).all():
            raise InputError(
                f"{rows.where}: several rows have the same date, and no time of day could "
                "be read beside it. Write that as 23:59:59.5."
            )
        return times
    if date is None:
        return _from_numbers(rows, time)
    return _from_numbers_beside_dates(rows, time, date)


def _from_iso(rows: Rows, time: int, date: int | None) -> Times | None:
    """Return None unless every row is as ISO 8601 has it, with a date and a time of day."""
    stamp, own = rows.columns[time].stamp, [n for n in (date, time) if n is not None]
    if not stamp or stamp.clock_s is None:
        return None
    import pyarrow
    from pyarrow import compute

    texts = (
        compute.binary_join_element_wise(*map(rows.texts, own), " ")
        if own[1:]
        else rows.texts(time)
    )
    for zone in (None, "UTC"):
        with suppress(pyarrow.ArrowInvalid):
            ns = texts.cast(pyarrow.timestamp("ns", zone)).cast("int64")
            ns = np.concatenate([np.from_dlpack(x) for x in ns.chunks])
            return Times((ns - ns[0]) / 1e9, unix_s=float(ns[0] / 1e9))
    return None


def _stamps(rows: Rows, n: int, dated: bool = False) -> list[Stamp]:
    """Return a column's dates or times of day. It is empty for a column of plain numbers."""
    column = rows.columns[n]
    # Without marks, as 20240131235959, 20240131 or 235959.
    day, clock = r"((?:19|20)\d\d)([01]\d)([0-3]\d)", r"([012]\d)([0-5]\d)([0-5]\d(?:\.\d+)?)"
    forms = {day + clock: r"\1-\2-\3 \4:\5:\6"}
    if DATE_NAME.match(column.name.lower()):
        forms[day] = r"\1-\2-\3"
    elif dated and column.unit.lower() not in SECONDS:
        forms[clock] = r"\1:\2:\3"
    form = next((form for form in forms if re.fullmatch(form, column.first)), None)
    if not form and not column.stamp:
        return []
    stamps: list[Stamp] = []
    for line, text in zip(rows.lines, rows.texts(n).to_pylist(), strict=True):
        stamp = parse_stamp(re.sub(rf"^\s*{form}\s*$", forms[form], text) if form else text)
        if not stamp or (stamps and bool(stamp.day) != bool(stamps[0].day)):
            raise InputError(
                f"{rows.where}, line {line}, column {n + 1}: {text[:40]!r} is not a time "
                f"like {column.first!r}. Mend it."
            )
        stamps.append(stamp)
    if len(zones := {stamp.zone.upper() for stamp in stamps}) > 1:
        raise InputError(
            f"{rows.where} has times in {' and '.join(sorted(zones - {''}))}. Write them in "
            "UTC, or with their offsets, as in 2024-01-31 12:00:00+01:00."
        )
    return stamps


def _from_clock(rows: Rows, n: int, stamps: list[Stamp], clock_s: Reals) -> Times:
    heading = f"{rows.columns[n].name} {rows.columns[n].unit}".lower()
    if not any(stamp.has_seconds for stamp in stamps) and "h:m" not in heading:
        if "m:s" not in heading:
            raise InputError(
                f"{rows.where}: {rows.columns[n].first} could be hours and minutes, or "
                "minutes and seconds. Put (hh:mm) or (mm:ss) in that column's heading."
            )
        clock_s = clock_s / 60
    midnights = (np.diff(clock_s) < -0.75 * DAY_S) & (clock_s[:-1] <= DAY_S)
    if midnights.any():
        warnings.warn(
            f"{rows.where} has no dates. Line {rows.lines[int(midnights.argmax()) + 1]} is taken "
            "to be on the next day.",
            stacklevel=2,
        )
    return Times(clock_s - clock_s[0] + DAY_S * np.cumsum([0, *midnights]))


def _from_calendar(rows: Rows, parts: dict[str, int], fraction_s: Reals | float) -> Times:
    zeros = np.zeros(len(rows.lines))
    year, month, day, hour, minute, second = (
        rows.numbers[parts[part]] if part in parts else zeros for part in CALENDAR
    )
    clock_s = 3600 * hour + 60 * minute + second + fraction_s
    if "date" in parts:
        return _from_dates(rows, parts["date"], clock_s)
    if not {"year", "month", "day"} <= parts.keys():
        return Times(DAY_S * (day - day[0]) + clock_s - clock_s[0])
    dates = np.clip(np.nan_to_num([year, month, day]), 0, 9999).astype(int).T.tolist()
    days = [Day((y, m, d), ("ymd",)) for y, m, d in dates]
    return _from_days(rows, parts["day"], days, clock_s)


def _from_dates(rows: Rows, n: int, clock_s: Reals) -> Times:
    if days := [stamp.day for stamp in _stamps(rows, n) if stamp.day]:
        return _from_days(rows, n, days, clock_s)
    return _counted((np.floor(rows.numbers[n]) - SERIAL_1970) * DAY_S, clock_s)


def _from_days(rows: Rows, n: int, days: list[Day], clock_s: Reals) -> Times:
    """Where day and month could change places, the heading or the data must tell."""
    column, distinct = rows.columns[n], set(days)
    orders = max((day.orders for day in distinct), key=len)
    stated = re.search(r"(?i)\b([dmy])\1*[./-]([dmy])\2*[./-]([dmy])", " ".join(column[:2]))
    if stated and len(orders) > 1 and (order := "".join(stated.groups()).lower()) in orders:
        orders = (order,)
    readings, last_good = [], 0
    for order in orders:
        seconds = {day: day.seconds(order) for day in distinct}
        midnight_s = np.array([seconds[day] for day in days], float)
        if np.isnan(midnight_s).any():
            last_good = max(last_good, int(np.isnan(midnight_s).argmax()))
        else:
            readings.append(_counted(midnight_s, clock_s))
    if not readings:
        raise InputError(
            f"{rows.where}, line {rows.lines[last_good]}: there is no such date. Mend it."
        )
    readings = [x for x in readings if (np.diff(x.time_s) >= 0).all()] or readings[:1]
    if len(readings) > 1 and all(np.array_equal(x.time_s, readings[0][0]) for x in readings):
        return Times(readings[0].time_s)
    if len(readings) > 1:
        readings = [x for x in readings if _unbroken(x.time_s)]
    if len(readings) != 1:
        raise InputError(
            f"{rows.where}: in {column.first!r}, the day or the month could come first. Put "
            "(dd/mm/yyyy) or (mm/dd/yyyy) in that column's heading, or write dates as "
            "2024-01-31."
        )
    return readings[0]


def _from_numbers_beside_dates(rows: Rows, n: int, date: int) -> Times:
    """The numbers are times of day if, alone, they could not span the dates."""
    numbers, column = rows.numbers[n], rows.columns[n]
    unit_s = 3600 if column.name.lower() in ("hour", "hours") else _unit_s(rows, n)
    serial = not _stamps(rows, date) and _is_serial(rows.numbers[date][0])
    if serial and not column.unit and unit_s == 1 and numbers.max() < 1:
        return _from_dates(rows, date, np.round(numbers * DAY_S, 3))  # fractions of a day
    clock_s, days = numbers * unit_s, len(rows.texts(date).unique())
    spans_them = (np.diff(clock_s) >= 0).all() and np.ptp(clock_s) >= (days - 2) * DAY_S
    within_a_day = clock_s.min() >= 0 and clock_s.max() <= DAY_S
    if within_a_day and (unit_s == 3600 or not spans_them):
        return _from_dates(rows, date, clock_s)
    return _from_numbers(rows, n)


def _unit_s(rows: Rows, n: int) -> float:
    unit = rows.columns[n].unit.lower()
    if unit not in (*SECONDS, "", "utc", "unix", "epoch"):
        raise InputError(
            f"{rows.where}: its time is in {rows.columns[n].unit!r}. Use s, ms, us, ns, "
            "min, h or d."
        )
    return SECONDS.get(unit, 1.0)


def _from_numbers(rows: Rows, n: int) -> Times:
    numbers, unit_s, column = rows.numbers[n], _unit_s(rows, n), rows.columns[n]
    first, unstated = float(numbers[0]), column.unit.lower() not in SECONDS
    if _is_serial(first) and (_counts_days(rows, column, numbers) if unstated else unit_s == DAY_S):
        return _counted(np.round((numbers - SERIAL_1970) * DAY_S, 3), 0 * numbers)
    if unstated:
        fitting = (x for x in (1e-3, 1e-6, 1e-9) if UNIX_S[0] <= first * x <= UNIX_S[1])
        unit_s = next(fitting, 1.0)
    if not ABSOLUTE_S <= (origin_s := first * unit_s) < 100 * ABSOLUTE_S:
        return Times(numbers * unit_s)
    unix_s = origin_s if UNIX_S[0] <= origin_s <= UNIX_S[1] else None
    return Times(np.round((numbers - first) * unit_s, 6), origin_s, unix_s)


def _counts_days(rows: Rows, column: Column, numbers: Reals) -> bool:
    """A spreadsheet's date, such as 45355.5, could also be the seconds since midnight."""
    if DATE_NAME.search(column.name.lower()):
        return True
    step = float(np.ptp(numbers)) / max(len(numbers) - 1, 1)
    if step < 0.01 and _is_round(step) and not _is_round(step * DAY_S):
        return False  # as days, the rows would be 8.64 s apart, or the like
    raise InputError(
        f"{rows.where}: the time {column.first} could be seconds, or a spreadsheet's serial "
        "date, in days. Put (s) or (d) in that column's heading."
    )


def _counted(midnight_s: Reals, clock_s: Reals) -> Times:
    """The two are kept apart until the first row is taken off, or microseconds would be lost."""
    time_s = (midnight_s - midnight_s[0]) + (clock_s - clock_s[0])
    return Times(time_s, unix_s=float(midnight_s[0] + clock_s[0]))


def _is_serial(number: float) -> bool:
    return SERIAL_DAYS[0] < number < SERIAL_DAYS[1]


def _unbroken(time_s: Reals) -> bool:
    """Whether rows follow each other within hours, with no leap of a day or more."""
    return bool(np.diff(time_s).max() < DAY_S)


def _is_round(step: float) -> bool:
    """Whether it has at most two significant digits."""
    return abs(float(f"{step:.2g}") - step) <= 2e-3 * step
