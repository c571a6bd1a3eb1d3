"""Writing columns as CSV, Parquet or a MATLAB file."""

import re
from collections.abc import Callable
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np

from c_kernels.arrays import Reals
from hil.core.errors import InputError
from hil.recordings.columns import Columns

MAX_MAT_BYTES = 2**31 - 2**20
MAT_NAME_LENGTH = 24  # with a number after it, a name still fits a struct's 31 characters
MAT_KEYWORDS = re.compile(
    "break|case|catch|classdef|continue|else|elseif|end|for|function|global|if|otherwise|parfor"
    "|persistent|return|spmd|switch|try|while"
)


def unformulaic(text: str) -> str:
    """Return a cell that a spreadsheet takes as text, never as a formula."""
    return f"'{text}" if text.lstrip()[:1] in tuple("=+-@") else text


def _heading(text: str) -> str:
    """A semicolon is quoted too, for the spreadsheets that split there."""
    text = unformulaic(re.sub(r"[\r\n\t]", " ", text))
    return '"' + text.replace('"', '""') + '"' if re.search('[",;]', text) else text


def _column(values: Reals) -> Any:
    """`pyarrow.array` would load pandas, which takes longer than most exports."""
    import pyarrow

    numbers = pyarrow.py_buffer(np.ascontiguousarray(values, float))
    return pyarrow.Array.from_buffers(pyarrow.float64(), len(values), [None, numbers])


def _write_csv(columns: Columns, path: Path) -> None:
    import pyarrow
    from pyarrow import csv

    with path.open("wb") as file:
        file.write((",".join(map(_heading, columns.headings)) + "\n").encode())
        for block in columns.blocks():
            table = pyarrow.table(list(map(_column, block)), [str(n) for n in range(len(block))])
            csv.write_csv(table, file, csv.WriteOptions(include_header=False))


def _write_parquet(columns: Columns, path: Path) -> None:
    import pyarrow
    from pyarrow import parquet

    facts = [{"unit": unit} for unit in columns.units]
    for own, channel in zip(facts[1:], columns.channels, strict=False):
        if channel.side:
            own.update(side=channel.side, ratio=f"{channel.ratio:.12g}")
    schema = pyarrow.schema(
        pyarrow.field(name, pyarrow.float64(), metadata=own)
        for name, own in zip(_distinct(columns.names), facts, strict=True)
    )
    with parquet.ParquetWriter(path, schema) as writer:
        for block in columns.blocks():
            writer.write_table(pyarrow.table(list(map(_column, block)), schema=schema))


def _write_mat(columns: Columns, path: Path) -> None:
    from scipy.io import savemat

    if 8 * len(columns) * len(columns.names) > MAX_MAT_BYTES:
        raise InputError(
            "That is over the 2 GiB of a .mat file. Use .parquet, or choose some signals."
        )
    plain = [_mat_name(name, n) for n, name in enumerate(columns.names)]
    names = _distinct(["units", "channel_names", *plain])[2:]
    table = np.hstack(list(columns.blocks())) if len(columns) else np.empty((len(names), 0))
    variables: dict[str, Any] = dict(zip(names, table, strict=True))
    variables["units"] = dict(zip(names, columns.units, strict=True))
    variables["channel_names"] = dict(zip(names, columns.names, strict=True))
    savemat(path, variables, appendmat=False, oned_as="column")


def _mat_name(name: str, number: int) -> str:
    plain = re.sub(r"\W", "_", name, flags=re.ASCII)[:MAT_NAME_LENGTH]
    if not plain.strip("_"):
        return f"channel_{number}"
    return plain if plain[0].isalpha() and not MAT_KEYWORDS.fullmatch(plain) else f"x{plain}"


def _distinct(names: list[str]) -> list[str]:
    """A name that comes again gets _, and then _3, _4 and so on."""
    result: dict[str, None] = {}
    for name in names:
        choices = chain([name, f"{name}_"], (f"{name}_{n}" for n in count(3)))
        result[next(choice for choice in choices if choice not in result)] = None
    return list(result)


WRITERS: dict[str, Callable[[Columns, Path], None]] = {
    ".csv": _write_csv,
    ".mat": _write_mat,
    ".parquet": _write_parquet,
}
