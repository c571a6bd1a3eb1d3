"""A run's trace, or a recording, in the format that a file's ending names."""

import os
import warnings
from pathlib import Path

from hil.core.errors import InputError
from hil.core.files.atomic import new_file
from hil.recordings.columns import columns_of_recording
from hil.recordings.comtrade_writer import write_comtrade
from hil.recordings.reading import read_recording
from hil.recordings.recording import Recording
from hil.recordings.table_writers import WRITERS
from hil.results.columns import columns_of_run
from hil.results.folder import open_run
from hil.results.result import Result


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

    Args:
        source: A result, a recording, or the path of a run folder or of a recording.
        file: The file to write. Its ending chooses the format.
        si: Whether to write a trace in volts, amperes and watts.
        signals: The signals or channels to write. By default, all.
        overwrite: Whether to replace what the bench wrote there before.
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
        else columns_of_recording(source, signals, all_status=ending in (".cfg", ".cff"))
    )
    if ending in (".png", ".svg"):
        from hil.pages.pictures import draw_columns

        draw_columns(columns, path, overwrite)
    elif ending in (".cfg", ".cff"):
        write_comtrade(columns, path, overwrite)
    else:
        with new_file(path, overwrite) as scratch:
            WRITERS[ending](columns, scratch)
        secondary = [c for c in columns.channels if c.side == "secondary" and c.ratio != 1]
        if secondary and ending != ".parquet":
            warnings.warn(
                f"{path} holds secondary values, and cannot say so. For primary values, multiply "
                f"{', '.join(f'{c.name} by {c.ratio:g}' for c in secondary)}.",
                stacklevel=2,
            )
