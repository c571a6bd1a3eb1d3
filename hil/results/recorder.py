"""Writing a run as it goes, so that whatever ends it leaves the trace so far."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from hil.core.errors import InputError
from hil.core.files.atomic import new_stream, write_text, writing_to
from hil.results import folder as layout
from hil.results.findings import Finding
from hil.results.result import Result
from hil.results.trace import Trace, TraceInMemory, TraceWriter
from hil.scenarios.loading import resolved_toml
from hil.scenarios.scenario import Scenario

UNFINISHED = "The run did not finish: it is still going, was killed, or filled the disk."
REPORT_BYTES = 16 * 2**20  # more than a report and a summary take
SMALL_BYTES = 2**20  # a smaller trace with no folder stays in memory


def unfinished(
    scenario: Scenario, plant: str, controller: str, folder: Path | None, **known: Any
) -> Result:
    """Return the result that stands until there is a better one. `known` are further fields."""
    return Result(
        name=scenario.name,
        verdict="fail",
        complete=False,
        findings=[Finding(kind="unfinished", detail=UNFINISHED)],
        plant=plant,
        controller=controller,
        scenario=scenario,
        trace=Trace(np.empty(0)),
        folder=folder,
        **known,
    )


def _trace_bytes(scenario: Scenario, columns: tuple[str, ...]) -> int:
    return scenario.row_count * len(columns) * 8


def _stays_in_memory(pending: Result, columns: tuple[str, ...]) -> bool:
    return pending.folder is None and _trace_bytes(pending.scenario, columns) < SMALL_BYTES


def check_room(pending: Result, columns: tuple[str, ...], overwrite: bool) -> None:
    """Refuse a run whose trace would fill the disk."""
    if _stays_in_memory(pending, columns):
        return
    scenario, folder = pending.scenario, pending.folder
    needed = _trace_bytes(scenario, columns) + REPORT_BYTES * bool(folder)
    place = Path(tempfile.gettempdir()) if folder is None else folder.absolute()
    with writing_to(place):
        free = shutil.disk_usage(next(x for x in (place, *place.parents) if x.exists())).free
        if folder and overwrite and (earlier := folder / layout.TRACE).is_file():
            free += earlier.stat().st_size
    if needed > free:
        elsewhere = "choose another --out" if folder else "give it a folder on another disk"
        raise InputError(
            f"{scenario.name}: the trace needs {needed / 1e9:.3g} GB, but only {free / 1e9:.3g} GB "
            f"are free for {place}. Shorten duration_s, lower record_rate_hz, or {elsewhere}."
        )


def open_trace(
    pending: Result, columns: tuple[str, ...], overwrite: bool
) -> TraceWriter | TraceInMemory:
    """Begin the trace in the result's `locked` folder. With none, it goes to scratch space."""
    if _stays_in_memory(pending, columns):
        return TraceInMemory(columns)
    if (folder := pending.folder) is None:
        return TraceWriter(tempfile.TemporaryFile(buffering=0), columns, is_scratch=True)
    layout.begin_folder(folder, overwrite)
    with writing_to(folder):
        layout.write_summary(folder, pending.summary())
        write_text(folder / layout.SCENARIO, resolved_toml(pending.scenario))
        return TraceWriter(new_stream(folder / layout.TRACE), columns)
