"""CSV from oscilloscopes and spreadsheets.

The two ends of a file tell its layout, and pyarrow then reads its rows. What is untidy, such as
rows of different lengths or a word among the numbers, is read cell by cell.
"""

import itertools
import re
import warnings
from array import array
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np

from c_kernels.arrays import Reals
from hil.core.errors import InputError
from hil.core.files.text import check_size, decode, read_bytes
from hil.recordings import csv_headings as headings
from hil.recordings.csv_cells import MISSING, SPACES, Cells, Row, cell_at
from hil.recordings.recording import MAX_CHANNELS, MAX_FILE_BYTES, Recording
from hil.recordings.tables import numbers_of, recording_of
from hil.recordings.times import Column, Rows, is_time_name, time_columns
from hil.recordings.units import split_unit

MAX_HEAD_ROWS, MAX_FOOT_ROWS = 200, 10
END_BYTES = 2**15
COUNT_NAME = re.compile(r"(n|no\.?|#|index|sample|samples|sequence|point|row)")

# From the lines to skip, the columns, and those that must be blank. The first has every row's time.
ReadRows = Callable[[Cells, int, dict[int, Column], set[int]], Rows]


def read_csv(path: Path, encoding: str | None) -> Recording:
    check_size(path, MAX_FILE_BYTES)
    with suppress(InputError, OSError):
        if path.is_file() and b"\0" not in (ends := _ends_of(path))[:8]:  # not a pipe, not UTF-16
            cells = Cells(decode(ends, str(path), encoding), str(path))
            return _read(cells, partial(_by_pyarrow, path))
    return read_text_table(decode(read_bytes(path, MAX_FILE_BYTES), str(path), encoding), str(path))


def _ends_of(path: Path) -> bytes:
    """Return its first lines and its last ones, which may be all."""
    with path.open("rb") as file:
        head = file.read(END_BYTES) + file.readline()
        if file.seek(max(path.stat().st_size - END_BYTES, len(head))) > len(head):
            file.readline()
        return head + file.read()


def read_text_table(text: str, where: str) -> Recording:
    return _read(Cells(text, where), _cell_by_cell)


def _read(cells: Cells, read_rows: ReadRows) -> Recording:
    top = list(itertools.islice(cells.rows(), MAX_HEAD_ROWS))
    numeric, blank = _numeric_columns(cells)
    tektronix = bool(top) and top[0][1][0].strip().lower() == "record length"
    if tektronix and 0 not in numeric and 3 in numeric:
        columns = _side_by_side(top, numeric)
        return recording_of("CSV", read_rows(cells, 0, columns, set()), {"time": 3})

    start = _first_data_row(cells, top, numeric)
    head = _head(cells, top, start, numeric)
    named, unread = headings.names_and_units(cells, head, numeric)
    columns = {
        n: Column(name, unit, next(filter(None, (cell_at(row, n) for _, row in top[start:])), ""))
        for n, (name, unit) in named.items()
    }
    spacing, parts = headings.spacing(cells, head), dict[str, int]()
    if spacing:
        name = columns[numeric[0]].name.lower()
        parts = {"count": numeric[0]} if COUNT_NAME.fullmatch(name) or name == "x" else {}
    elif not (parts := time_columns(columns)):
        spacing = headings.stated_interval(cells, head)
        parts = {} if head or spacing else {"time": numeric[0]}
    columns = {n: columns[n] for n in (*parts.values(), *numeric)}
    rows = read_rows(cells, top[start - 1][0] if start else 0, columns, blank)
    return recording_of("CSV", rows, parts, spacing, unread)


def _by_pyarrow(
    path: Path, cells: Cells, skipped: int, columns: dict[int, Column], blank: set[int]
) -> Rows:
    import pyarrow
    from pyarrow import csv

    width, untidy = len(next(cells.rows(skipped))[1]), InputError("It must be read cell by cell.")
    if max(columns) >= width or (cells.separator == SPACES and b"  " in path.read_bytes()):
        raise untidy

    def read(types: dict[int, str]) -> Any:
        wanted = {str(n): pyarrow.type_for_alias(kind) for n, kind in types.items() if n < width}
        try:
            return csv.read_csv(
                pyarrow.input_stream(path, compression=None),
                csv.ReadOptions(skip_rows=skipped, column_names=list(map(str, range(width)))),
                csv.ParseOptions(delimiter=cells.separator),
                csv.ConvertOptions(
                    column_types=wanted,
                    include_columns=list(wanted),
                    null_values=[*MISSING, *map(str.upper, MISSING), "∞", "-∞"],
                    decimal_point=cells.decimal,
                ),
            )
        except pyarrow.ArrowInvalid:
            raise untidy from None

    types = {n: "string" if column.stamp else "double" for n, column in columns.items()}
    table = read(dict.fromkeys(blank, "null") | types)
    numbers = {n: numbers_of(table[str(n)]) for n in columns if types[n] == "double"}
    if not len(table) or np.isnan(numbers.get(next(iter(columns)), 0.0)).any():
        raise untidy

    def texts(n: int) -> Any:
        return (table if types[n] == "string" else read({n: "string"}))[str(n)]

    return Rows(cells.where, range(skipped + 1, skipped + 1 + len(table)), columns, numbers, texts)


def _cell_by_cell(cells: Cells, skipped: int, columns: dict[int, Column], _: set[int]) -> Rows:
    import pyarrow

    plain, leading = [n for n in columns if not columns[n].stamp], next(iter(columns))
    lines, values, foot = [], array("d"), list[Row]()
    for line, row in cells.rows(skipped):
        is_data = cells.is_value(cell_at(row, leading))
        if (is_data and foot) or len(foot) == MAX_FOOT_ROWS:
            text = cells.separator.join(foot[0][1])[:60]
            raise InputError(
                f"{cells.where}, line {foot[0][0]}: {text!r} stands among the data. Mend or "
                "remove it."
            )
        if is_data:
            lines.append(line)
            values.extend(cells.numbers(line, row, plain))
        else:
            foot.append((line, row))
    if foot:
        warnings.warn(
            f"{cells.where}: the text from line {foot[0][0]} on is left out.", stacklevel=2
        )

    def texts(n: int) -> Any:
        rows = itertools.islice(cells.rows(skipped), len(lines))
        return pyarrow.chunked_array([[cell_at(row, n) for _, row in rows]], pyarrow.string())

    table: Reals = np.reshape(values, (len(lines), len(plain))).T.copy()
    return Rows(cells.where, lines, columns, dict(zip(plain, table, strict=True)), texts)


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


def _numeric_columns(cells: Cells) -> tuple[list[int], set[int]]:
    """Return the columns that hold numbers, and the blank ones: judged from the file's end."""
    rows = [row for _, row in cells.last_rows()]
    width = max(map(len, rows), default=0)
    if width > MAX_CHANNELS:
        raise InputError(f"{cells.where} has over {MAX_CHANNELS} columns.")
    marks = [[cells.is_value(cell_at(row, n)) for n in range(width)] for row in rows]
    fullest = max(map(sum, marks[len(marks) // 2 :]), default=0)
    # The data are the rows that begin where the last full one begins.
    first = next((row.index(True) for row in reversed(marks) if fullest and sum(row) == fullest), 0)
    data = list(
        itertools.takewhile(
            lambda row: row[first], itertools.dropwhile(lambda row: not row[first], reversed(marks))
        )
    )
    numeric = {n for n in range(first, width) if any(row[n] for row in data)}
    if not numeric:
        raise InputError(f"{cells.where} has no rows of numbers. Is it CSV?")
    # A column that is blank at the end may have values further up.
    last = rows[-len(data) :]
    blank = {n for n in range(first, width) if {cell_at(x, n).lower() for x in last} <= MISSING}
    for _, row in cells.rows() if blank else ():
        found = {n for n in blank - numeric if n < len(row) and cells.is_value(row[n])}
        if found and cells.is_value(cell_at(row, first)):
            numeric |= found
    return sorted(numeric), blank - numeric


def _first_data_row(cells: Cells, top: list[Row], numeric: list[int]) -> int:
    keys = [headings.key_of(row[0]) for _, row in top]
    # Yokogawa and LabVIEW may leave the first cell of the data blank, below numeric settings.
    labelled = numeric[0] > 0 and ("tracename" in keys or "xvalue" in keys)
    # Where the times are not first, the first column may have gaps.
    named = (n for _, row in top for n in numeric if is_time_name(split_unit(cell_at(row, n))[0]))
    time = next(named, numeric[0])
    marks = [
        cells.is_value(cell_at(row, numeric[0]) or cell_at(row, time)) and not (labelled and key)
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
    first, *others = (cell_at(row, n) for n in numeric)
    named = is_time_name(split_unit(first)[0]) or COUNT_NAME.fullmatch(first.lower())
    return not named and all(map(cells.is_value, others)) and any(map(cells.is_number, others))


def _side_by_side(top: list[Row], numeric: list[int]) -> dict[int, Column]:
    """Tektronix gives each channel six columns: three of settings, times, values, a blank."""
    columns = {3: Column("time", "s", "0")}
    for n in (n for n in numeric if n % 6 == 4):
        settings = {cell_at(row, n - 4).lower(): cell_at(row, n - 3) for _, row in top}
        name = settings.get("source", f"column {n + 1}")
        columns[n] = Column(name, settings.get("vertical units", ""), "0")
    return columns
