"""A run's trace, in the format that a file's ending names."""

import os
import warnings
from pathlib import Path

from hil.errors import InputError
from hil.files.atomic import new_file
from hil.runs.folder import open_run
from hil.runs.result import Result
from hil.runs.trace import Trace


def export(
    run: Result | str | os.PathLike[str], file: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write the trace of a result, or of a run folder, to `file`."""
    path = Path(file)
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: the bench cannot write this ending. Use .csv.")
    result = run if isinstance(run, Result) else open_run(run)
    if not result.complete:
        warnings.warn("The run is incomplete: the trace ends early.", stacklevel=2)
    with new_file(path, overwrite) as scratch:
        _write_csv(result.trace, scratch)


def _write_csv(trace: Trace, path: Path) -> None:
    import pyarrow
    from pyarrow import csv

    with path.open("wb") as file:
        file.write((",".join(trace.columns) + "\n").encode())
        for block in trace.blocks():
            table = pyarrow.table({name: block[name] for name in trace.columns})
            csv.write_csv(table, file, csv.WriteOptions(include_header=False))
