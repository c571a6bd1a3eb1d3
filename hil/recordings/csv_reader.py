"""CSV from oscilloscopes and spreadsheets."""

import itertools
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from unicodedata import normalize

import numpy as np

from c_kernels.arrays import Reals
from hil.core.errors import InputError
from hil.core.files.text import decode, read_bytes
from hil.recordings import csv_headings as headings
from hil.recordings.csv_cells import MISSING, Cells, Row
from hil.recordings.csv_times import Column, TimeReader, Times, is_time_name, time_columns
from hil.recordings.recording import MAX_CHANNELS, MAX_FILE_BYTES, Channel, Dates, Recording
from hil.recordings.units import split_unit

MAX_HEAD_ROWS, MAX_FOOT_ROWS = 200, 10
CHUNK_ROWS = 128  # a larger chunk sets off the garbage collector, which walks every line
OUT_OF_RANGE = 9e37  # what an oscilloscope writes for a clipped or missing sample
COUNT_NAME = re.compile(r"(n|no\.?|#|index|sample|samples|sequence|point|row)")


def read_csv(path: Path, encoding: str | None) -> Recording:
    cells = Cells(decode(read_bytes(path, MAX_FILE_BYTES), str(path), encoding), str(path))
    top = list(itertools.islice(cells.rows(), MAX_HEAD_ROWS))
    numeric = _numeric_columns(cells)
    tektronix = bool(top) and top[0][1][0].strip().lower() == "record length"
    if tektronix and 0 not in numeric and 3 in numeric:
        return _side_by_side(cells, top, numeric)

    start = _first_data_row(cells, top, numeric)
    head = _head(cells, top, start, numeric)
    named, unread = headings.names_and_units(cells, head, numeric)
    columns = {
        n: Column(name, unit, next(filter(None, (_cell(row, n) for _, row in top[start:])), ""))
        for n, (name, unit) in named.items()
    }
    spacing, parts = headings.spacing(cells, head), dict[str, int]()
    if spacing:
        name = columns[numeric[0]].name.lower()
        if COUNT_NAME.fullmatch(name) or name == "x":
            parts = {"count": numeric[0]}
    elif not (parts := time_columns(columns)):
        spacing = headings.stated_interval(cells, head)
        if head and not spacing:
            listed = ", ".join(column.name for column in columns.values())
            raise InputError(
                f"{path} has no column of times among {listed[:200]}. Name that one time_s."
            )
        parts = {} if spacing else {"time": numeric[0]}

    first_line = top[start - 1][0] if start else 0
    plain = [n for n in numeric if not columns[n].stamp]
    leading = next(iter(parts.values()), numeric[0])
    lines, table = _table(cells, cells.rows(first_line), plain, leading)
    numbers = dict(zip(plain, table.T, strict=True))
    channels = [
        Channel(columns[n].name, columns[n].unit, numbers[n].copy())
        for n in plain
        if n not in parts.values()
    ]
    if not channels or not lines:
        raise InputError(
            f"{path} has times, but no numbers beside them. A unit belongs in the heading, as in "
            '"f (Hz)", and not in the cells.'
        )

    def texts(n: int) -> list[str]:
        return [_cell(row, n) for _, row in itertools.islice(cells.rows(first_line), len(lines))]

    if spacing:
        counts = numbers.get(parts.get("count", -1), np.arange(len(lines)))
        times = Times(spacing[0] + spacing[1] * counts)
    else:
        times = TimeReader(cells.where, lines, columns, texts, numbers.__getitem__).read(parts)
    return replace(_recording(cells.where, times, lines, channels), unread=tuple(unread))


def _cell(row: list[str], n: int) -> str:
    return row[n].strip() if n < len(row) else ""


def _head(cells: Cells, top: list[Row], start: int, numeric: list[int]) -> headings.Head:
    """Return the rows above the data, but for those that only count."""
    head = [
        [normalize("NFKC", cell).strip() for cell in row]
        for _, row in top[:start]
        if not _only_counts(row, numeric)
    ]
    if headings.is_settings(cells, head, numeric):
        return head
    if len(head) > 1 and _lacks_only_its_time(cells, head[-1], numeric):
        raise InputError(
            f"{cells.where}, line {top[start - 1][0]}: its time is not a number. Mend it."
        )
    if head and len(head[-1]) > 1 and numeric[-1] >= max(map(len, head)):
        raise InputError(
            f"{cells.where}, line {top[start][0]}: more cells than the heading has. If commas are "
            "both decimal marks and separators, save the file with semicolons."
        )
    return head


def _only_counts(row: list[str], numeric: list[int]) -> bool:
    """Some loggers begin with a short line that counts the channels or the samples."""
    return len(row) <= numeric[-1] and all(re.fullmatch(r"\s*[1-9]\d*\s*", cell) for cell in row)


def _numeric_columns(cells: Cells) -> list[int]:
    """Return the columns that hold numbers: judged by the end of the file, below any heading."""
    rows = [row for _, row in cells.last_rows()]
    width = max(map(len, rows), default=0)
    if width > MAX_CHANNELS:
        raise InputError(f"{cells.where} has over {MAX_CHANNELS} columns.")
    marks = [[cells.is_value(cell) for cell in row] + [False] * (width - len(row)) for row in rows]
    fullest = max(map(sum, marks[len(marks) // 2 :]), default=0)
    # The data are the rows that begin where the last full one begins.
    first = next((row.index(True) for row in reversed(marks) if fullest and sum(row) == fullest), 0)
    data = list(
        itertools.takewhile(
            lambda row: row[first], itertools.dropwhile(lambda row: not row[first], reversed(marks))
        )
    )
    numeric = [n for n in range(first, width) if any(row[n] for row in data)]
    # A column that is blank at the end may have values further up.
    blank = {
        n
        for n in range(first, width)
        if all(n >= len(row) or row[n].strip().lower() in MISSING for row in rows[-len(data) :])
    }
    for _, row in cells.rows() if blank else ():
        if (
            len(row) > first
            and (found := {n for n in blank if n < len(row) and cells.is_value(row[n])})
            and cells.is_value(row[first])
        ):
            numeric, blank = sorted({*numeric, *found}), blank - found
    if not numeric:
        raise InputError(f"{cells.where} has no rows of numbers. Is it CSV?")
    return numeric


def _first_data_row(cells: Cells, top: list[Row], numeric: list[int]) -> int:
    keys = [headings.key_of(row[0]) for _, row in top]
    # Yokogawa may leave the first cell of its data blank, below settings that are all numbers.
    labelled = "tracename" in keys and numeric[0] > 0
    marks = [
        cells.is_value(_cell(row, numeric[0])) and not (labelled and key)
        for key, (_, row) in zip(keys, top, strict=True)
    ]
    for n, (_, row) in enumerate(top[:2]):
        if not _only_counts(row, numeric):
            break
        marks[n] = False
    for n, (this, following) in enumerate(itertools.pairwise([*marks, True])):
        if this and following:
            return n
    raise InputError(f"{cells.where} has no data in its first {MAX_HEAD_ROWS} rows.")


def _lacks_only_its_time(cells: Cells, row: list[str], numeric: list[int]) -> bool:
    first, *others = (_cell(row, n) for n in numeric)
    named = is_time_name(split_unit(first)[0]) or COUNT_NAME.fullmatch(first.lower())
    return bool(others) and not named and all(map(cells.is_number, others))


def _table(
    cells: Cells, rows: Iterator[Row], columns: list[int], leading: int
) -> tuple[list[int], Reals]:
    """Return the lines' numbers and their values. A row is data if column `leading` has a value."""
    lines: list[int] = []
    blocks, foot = [], list[Row]()
    while chunk := list(itertools.islice(rows, CHUNK_ROWS)):
        try:
            if cells.decimal != "." or foot or not cells.is_value(_cell(chunk[-1][1], leading)):
                raise ValueError
            values = [[float(row[n]) for n in columns] for _, row in chunk]
        except (ValueError, IndexError):
            chunk = _without_foot(cells, chunk, foot, leading)
            values = [_values(cells, row, columns) for row in chunk]
        blocks.append(np.array(values).reshape(len(chunk), len(columns)))
        lines += [line for line, _ in chunk]
    if foot:
        warnings.warn(
            f"{cells.where}: the text from line {foot[0][0]} on is left out.", stacklevel=2
        )
    table = np.concatenate(blocks)
    table[np.abs(table) > OUT_OF_RANGE] = np.nan
    return lines, table


def _without_foot(cells: Cells, chunk: list[Row], foot: list[Row], first: int) -> list[Row]:
    """Move rows that are not data to `foot`. They may only stand at the very end."""
    data: list[Row] = []
    for line, row in chunk:
        is_data = len(row) > first and cells.is_value(row[first])
        if (is_data and foot) or len(foot) == MAX_FOOT_ROWS:
            text = cells.separator.join(foot[0][1])[:60]
            raise InputError(
                f"{cells.where}, line {foot[0][0]}: {text!r} stands among the data. Mend or "
                "remove it."
            )
        (data if is_data else foot).append((line, row))
    return data


def _values(cells: Cells, row: Row, columns: list[int]) -> list[float]:
    line, texts = row
    values = []
    for n in columns:
        try:
            values.append(cells.number(_cell(texts, n)))
        except ValueError:
            raise InputError(
                f"{cells.where}, line {line}, column {n + 1}: {texts[n][:40]!r} is not a number. "
                "Mend it."
            ) from None
    return values


def _side_by_side(cells: Cells, top: list[Row], numeric: list[int]) -> Recording:
    """Tektronix gives each channel six columns: three of settings, times, values, a blank."""
    blocks = [n - 4 for n in numeric if n % 6 == 4]
    lines, table = _table(cells, cells.rows(), [3, *(n + 4 for n in blocks)], 3)
    channels = []
    for k, n in enumerate(blocks, 1):
        settings = {
            row[n].strip().lower(): row[n + 1].strip() for _, row in top if len(row) > n + 1
        }
        channels.append(
            Channel(
                settings.get("source", f"column {n + 5}"),
                settings.get("vertical units", ""),
                table[:, k].copy(),
            )
        )
    if not channels or not lines:
        raise InputError(f"{cells.where} has times, but no values beside them.")
    return _recording(cells.where, Times(table[:, 0]), lines, channels)


def _recording(where: str, times: Times, lines: list[int], channels: list[Channel]) -> Recording:
    steps = np.diff(times.time_s)
    if len(wrong := np.flatnonzero(~(steps >= 0))):
        n, advice = wrong[0], "Sort the rows by time."
        if n == 0 and len(wrong) == 1:
            advice = f"If line {lines[0]} is not data, remove it. If it is, sort the rows by time."
        elif times.unix_s is not None and -3600 <= steps[n] <= np.median(steps) - 3599:
            advice = "If summer time ends there, write the times in UTC, or with their offsets."
        raise InputError(f"{where}, line {lines[n + 1]}: the time does not rise. {advice}")
    dates = None
    if times.unix_s is not None and 0 <= times.unix_s < 1e10:
        start = datetime(1970, 1, 1) + timedelta(seconds=times.unix_s)
        dates = Dates(start, start)
    return Recording(where, "CSV", times.time_s, channels, dates=dates, origin_s=times.origin_s)
