"""Parquet, xlsx and TDMS, each through its own library."""

import csv
import io
import warnings
import zipfile
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from hil.core.errors import InputError
from hil.recordings.csv_reader import read_text_table
from hil.recordings.recording import MAX_FILE_BYTES, Dates, Recording
from hil.recordings.tables import joined, of_arrays, refuse_beyond_limits
from hil.recordings.units import split_unit


def read_parquet(path: Path) -> Recording:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        width = file.metadata.num_columns
        refuse_beyond_limits(str(path), file.metadata.num_rows * width, width)
        table = file.read()
    named, sides = [], {}
    for field, values in zip(table.schema, table.columns, strict=True):
        facts = {key.decode(): x.decode() for key, x in (field.metadata or {}).items()}
        name, unit = (field.name, facts["unit"]) if "unit" in facts else split_unit(field.name)
        named.append((name, unit, values))
        if "ratio" in facts and "side" in facts:
            ratio, side = float(facts["ratio"]), facts["side"]
            sides[name] = {"side": side, "ratio": ratio, "transformer": (ratio, 1, side[0].upper())}
    found = of_arrays(str(path), "Parquet", named)
    return replace(found, channels=[replace(x, **sides.get(x.name, {})) for x in found.channels])


def read_xlsx(path: Path) -> Recording:
    """Each sheet is read as the CSV file that it would be saved as."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        if sum(x.file_size for x in archive.infolist()) > 4 * MAX_FILE_BYTES:
            raise InputError(f"{path} unpacks to over 1 GiB. Save a part of it.")
    found, problems = [], []
    with path.open("rb") as file:
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
            text = io.StringIO()
            rows = ([*map(_as_text, row), ""] for row in sheet.iter_rows(values_only=True))
            csv.writer(text, "excel-tab", lineterminator="\n").writerows(rows)
            try:
                if text.getvalue().strip('\t\n"'):
                    where = f"{path}, sheet {sheet.title}"
                    found.append((sheet.title, read_text_table(text.getvalue(), where)))
            except InputError as error:
                problems.append(error)
    if not found:
        raise problems[0] if problems else InputError(f"{path} is empty.")
    for problem in problems:
        warnings.warn(f"A sheet is left out. {problem}", stacklevel=2)
    return replace(joined(str(path), found), format="xlsx")


def _as_text(cell: Any) -> Any:
    if isinstance(cell, timedelta):  # it would be written with its days in words
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return int(cell) if isinstance(cell, bool) else cell


def read_tdms(path: Path) -> Recording:
    """The channels of a group that have one length and one timing make a table."""
    from nptdms import TdmsFile

    tables: dict[tuple[Any, ...], list[tuple[str, str, Any]]] = {}
    for group in TdmsFile.read(path).groups():
        for channel in (x for x in group.channels() if len(x)):
            facts, (name, unit) = channel.properties, split_unit(channel.name)
            timing = (facts.get(f"wf_{x}") for x in ("start_offset", "increment", "start_time"))
            own = tables.setdefault((group.name, len(channel), *timing), [])
            own.append((name, str(facts.get("unit_string") or unit), channel[:]))
    found, problems = [], []
    for (group, _, offset_s, step_s, start), named in tables.items():
        try:
            spacing = (offset_s or 0.0, step_s) if step_s else None
            recording = of_arrays(f"{path}, group {group}", "TDMS", named, spacing)
        except InputError as error:
            problems.append(error)
            continue
        if start is not None and start > np.datetime64("1971") and not recording.dates:
            moment: datetime = start.astype("datetime64[us]").item()
            recording = replace(recording, dates=Dates(moment, moment))
        found.append((group, recording))
    if not found:
        raise problems[0] if problems else InputError(f"{path} has no channel with samples.")
    for problem in problems:
        warnings.warn(f"Some channels are left out. {problem}", stacklevel=2)
    return joined(str(path), found)
