"""A run's trace, or a recording, in the format that a file's ending names."""

import os
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hil.errors import InputError
from hil.files.atomic import new_file
from hil.files.columns import Columns, columns_of_recording, columns_of_run
from hil.files.comtrade_writer import write_comtrade
from hil.recordings.recording import Recording, read_recording
from hil.runs.folder import open_run
from hil.runs.result import Result

MAX_MAT_BYTES = 2**31 - 2**20


def export(
    source: Result | Recording | str | os.PathLike[str],
    file: str | os.PathLike[str],
    *,
    si: bool = False,
    signals: list[str] | None = None,
    overwrite: bool = False,
) -> None:
    """Write a result, run folder or recording as .csv, .cfg, .cff, .mat, .parquet, .png or .svg.

    A trace is in per unit unless `si` is set. A recording keeps its own units.
    """
    path = Path(file)
    ending = path.suffix.lower()
    if ending not in (endings := [*WRITERS, ".cfg", ".cff", ".png", ".svg"]):
        raise InputError(
            f"{path}: the bench cannot write this ending. Use one of {', '.join(endings)}."
        )
    if not isinstance(source, Result | Recording):
        source = read_recording(source) if Path(source).is_file() else open_run(source)
    if isinstance(source, Result) and not source.complete:
        warnings.warn("The run is incomplete: the trace ends early.", stacklevel=2)
    columns = (
        columns_of_run(source, si, signals)
        if isinstance(source, Result)
        else columns_of_recording(source, signals)
    )
    if ending in (".png", ".svg"):
        from hil.reports.pictures import draw_columns

        draw_columns(columns, path, overwrite)
    elif ending in (".cfg", ".cff"):
        write_comtrade(columns, path, overwrite)
    else:
        with new_file(path, overwrite) as scratch:
            WRITERS[ending](columns, scratch)


def unformulaic(text: str) -> str:
    """Return a cell that a spreadsheet takes as text, never as a formula."""
    return f"'{text}" if text.lstrip()[:1] in tuple("=+-@") else text


def _heading(text: str) -> str:
    """A semicolon is quoted too, for the spreadsheets that split there."""
    text = unformulaic(re.sub(r"[\r\n\t]", " ", text))
    return '"' + text.replace('"', '""') + '"' if re.search('[",;]', text) else text


def _write_csv(columns: Columns, path: Path) -> None:
    import pyarrow
    from pyarrow import csv

    with path.open("wb") as file:
        file.write((",".join(map(_heading, columns.headings)) + "\n").encode())
        for block in columns.blocks():
            table = pyarrow.table(list(block), [str(n) for n in range(len(block))])
            csv.write_csv(table, file, csv.WriteOptions(include_header=False))


def _write_parquet(columns: Columns, path: Path) -> None:
    import pyarrow
    from pyarrow import parquet

    names = zip(_distinct(columns.names), columns.units, strict=True)
    schema = pyarrow.schema(
        pyarrow.field(name, pyarrow.float64(), metadata={"unit": unit}) for name, unit in names
    )
    with parquet.ParquetWriter(path, schema) as writer:
        for block in columns.blocks():
            writer.write_table(pyarrow.table(list(block), schema=schema))


def _write_mat(columns: Columns, path: Path) -> None:
    from scipy.io import savemat

    if 8 * len(columns) * len(columns.names) > MAX_MAT_BYTES:
        raise InputError(
            "That is over the 2 GiB of a .mat file. Use .parquet, or choose some signals."
        )
    plain = [re.sub(r"\W", "_", name, flags=re.ASCII)[:24] for name in columns.names]
    _, *names = _distinct(
        ["units", *(name if name[:1].isalpha() else f"x{name}" for name in plain)]
    )
    table = np.hstack(list(columns.blocks())) if len(columns) else np.empty((len(names), 0))
    variables: dict[str, Any] = dict(zip(names, table, strict=True))
    variables["units"] = dict(zip(names, columns.units, strict=True))
    savemat(path, variables, appendmat=False, oned_as="column")


def _distinct(names: list[str]) -> list[str]:
    result: list[str] = []
    for name in names:
        while name in result:
            name += "_"
        result.append(name)
    return result


WRITERS: dict[str, Callable[[Columns, Path], None]] = {
    ".csv": _write_csv,
    ".mat": _write_mat,
    ".parquet": _write_parquet,
}
