"""Writing a run as it goes, so that whatever ends it leaves the trace so far."""

import tempfile
from pathlib import Path

import numpy as np

from hil.core.files.atomic import new_stream, write_text, writing_to
from hil.results import folder as layout
from hil.results.findings import Finding
from hil.results.result import Result
from hil.results.trace import Trace, TraceWriter
from hil.scenarios.loading import resolved_toml
from hil.scenarios.scenario import Scenario

UNFINISHED = "The run did not finish: it is still going, was killed, or filled the disk."


def unfinished(scenario: Scenario, plant: str, controller: str, folder: Path | None) -> Result:
    """Return the result that stands until there is a better one."""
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
    )


def open_trace(pending: Result, columns: tuple[str, ...], overwrite: bool) -> TraceWriter:
    """Claim the result's folder, and begin the trace there. With none, it goes to scratch space."""
    folder = pending.folder
    if folder is None:
        return TraceWriter(tempfile.TemporaryFile(buffering=0), columns)
    layout.claim_folder(folder, overwrite)
    with writing_to(folder):
        layout.write_summary(folder, pending.summary())
        write_text(folder / layout.SCENARIO, resolved_toml(pending.scenario))
        return TraceWriter(new_stream(folder / layout.TRACE), columns)
