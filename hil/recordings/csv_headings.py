"""What stands above the data of a CSV file: names, units, and an instrument's settings."""

import itertools
import re
from collections import Counter

from hil.recordings.csv_cells import Cells, cell_at
from hil.recordings.stamps import parse_stamp
from hil.recordings.times import is_time_name
from hil.recordings.units import SECONDS, is_unit, parse_unit, split_unit

Head = list[list[str]]

# The first cell of a row of settings that has something for each channel.
NAME_ROWS = ("tracename", "channelname", "signalname", "source", "channel", "name")
UNIT_ROWS = (
    "vunit",
    "verticalunits",
    "verticalunit",
    "yunit",
    "yunits",
    "yunitlabel",
    "units",
    "unit",
)
# The settings that give the first time and the step, in a file with no column of times.
STEPS = ("hresolution", "sampleinterval", "samplinginterval", "samplingperiod", "deltax", "dt")
STARTS = ("hoffset", "x0")
# Loggers put a row of these below the units.
STATISTICS = ("", "avg", "smp", "min", "max", "tot", "std")
# Campbell Scientific's TOA5 gives these two columns units of its own.
LOGGER_UNITS = {("TIMESTAMP", "TS"), ("RECORD", "RN")}


def key_of(cell: str) -> str:
    return re.sub(r"[\s_:]", "", cell.lower())


def _row(head: Head, keys: tuple[str, ...]) -> list[str]:
    return next((row for key in keys for row in head if key_of(row[0]) == key), [])


def is_settings(cells: Cells, head: Head, numeric: list[int]) -> bool:
    """Whether each row is one setting of all the channels, as Yokogawa writes, with no heading."""
    if not _row(head, NAME_ROWS) or numeric == [0]:
        return False
    key, last = key_of(head[-1][0]), [cell_at(head[-1], n) for n in numeric if n]
    return (
        key in (*NAME_ROWS, *UNIT_ROWS, "hunit")
        or all(map(parse_stamp, last))
        or (bool(_row(head, NAME_ROWS[:1])) and all(map(cells.is_value, last)))
    )


def names_and_units(
    cells: Cells, head: Head, numeric: list[int]
) -> tuple[dict[int, tuple[str, str]], list[str]]:
    """Return those of the `numeric` columns, and the names of the others.

    The last row above the data has the names, unless it has the units.
    """
    units_row: list[str] = []
    if is_settings(cells, head, numeric):
        names_row = ["time", *_row(head, NAME_ROWS)[1:]]
        units_row = [cell_at(_row(head, ("hunit",)), 1)]
    else:
        rows = [
            row
            for row in head
            if sum(bool(cell_at(row, n)) for n in numeric) > (len(numeric) > 1) or row is head[-1]
        ]
        if len(rows) > 1 and all(cell_at(rows[-1], n).lower() in STATISTICS for n in numeric):
            rows.pop()
        if len(rows) > 1 and _are_units(*([cell_at(row, n) for n in numeric] for row in rows[-2:])):
            units_row = rows.pop()
            # Siglent names its channels further up, in a row of its settings.
            if source := _row(head, ("source",)):
                rows.append(["time", *source[1:]])
        names_row = rows[-1] if rows else []

    headings = {n: cell_at(names_row, n).lstrip("#% ") for n in numeric}
    found, stated = {}, _row(head, UNIT_ROWS)
    for n, (name, unit) in _split(headings).items():
        unit = cell_at(units_row, n).strip("()[] -") or unit
        if n and unit.lower() in ("", "value") and stated:
            unit = cell_at(stated, n).rpartition(":")[2]
        found[n] = name or f"column {n + 1}", unit
    others = (cell.lstrip("#% ") for n, cell in enumerate(names_row) if n not in numeric)
    return found, [split_unit(heading)[0] for heading in others if heading]


def _are_units(above: list[str], row: list[str]) -> bool:
    """Some units may be unknown, if the row is plainly not that of the names."""
    if all(map(is_unit, row)) or all(re.fullmatch(r"([(\[].*[)\]])?", cell) for cell in row):
        return True
    if LOGGER_UNITS & set(zip(above, row, strict=True)):
        return True
    names_above = all(above) and not any(re.match(r"[-+]?\d", cell) for cell in above)
    below_names = names_above and any(map(is_time_name, above)) and not is_time_name(row[0])
    return (below_names or row[0].lower() in SECONDS) and any(map(parse_unit, row[1:]))


def _split(headings: dict[int, str]) -> dict[int, tuple[str, str]]:
    """Brackets are part of the name where only they tell channels apart: Voltage (L1)."""
    split = {n: split_unit(heading) for n, heading in headings.items()}
    kinds = Counter(name for name, _ in set(split.values()))
    labelled = {name for name, unit in split.values() if kinds[name] > 1 and not is_unit(unit)}
    return {n: (headings[n], "") if x[0] in labelled else x for n, x in split.items()}


def spacing(cells: Cells, head: Head) -> tuple[float, float] | None:
    """Return the first time and the step, where Rigol gives those instead of times."""
    settings: dict[str, str] = {}
    for above, below in itertools.pairwise([*head, []]):
        settings |= dict(zip(map(str.lower, above), below, strict=False))
    for row in head:
        settings |= {
            key.strip().lower(): x for key, _, x in (cell.partition("=") for cell in row) if x
        }
    for first, step in (("start", "increment"), ("t0", "tinc")):
        if cells.is_number(settings.get(first, "")) and cells.is_number(settings.get(step, "")):
            return cells.number(settings[first]), cells.number(settings[step])
    return None


def stated_interval(cells: Cells, head: Head) -> tuple[float, float] | None:
    """Return the first time and the step from rows of settings, if they are there."""
    start, (_, step, *others) = cell_at(_row(head, STARTS), 1), [*_row(head, STEPS), "", "", ""]
    unit_s = SECONDS.get((cell_at(_row(head, ("hunit",)), 1) or others[0]).lower(), 1.0)
    steps = {cells.number(x) for x in (step, *others) if cells.is_number(x)}
    if not cells.is_number(step) or len(steps) > 1 or min(steps) <= 0:
        return None
    return unit_s * cells.number(start) if cells.is_number(start) else 0.0, unit_s * min(steps)
