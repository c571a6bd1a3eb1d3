"""One run: in this process, or in another where a user's code could bring this one down."""

import os
import tempfile
from contextlib import nullcontext
from pathlib import Path

from hil.checks.findings import Findings
from hil.checks.results import Evidence, windows_of
from hil.checks.windows import UNSEEN
from hil.controllers.attached import ControllerLike, is_file
from hil.runs import folder as layout
from hil.runs.recorder import file_away
from hil.runs.result import Result
from hil.runs.session import Progress, Session
from hil.runs.timing import Realtime
from hil.runs.trace import read_trace
from hil.runs.worker import Worker, WorkerLost
from hil.scenarios.loading import ScenarioLike, as_scenario


def run(
    scenario: ScenarioLike,
    *,
    plant: str = "full",
    controller: ControllerLike = "firmware",
    realtime: Realtime | bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    hang_s: float = 10.0,
) -> Result:
    """Run a scenario, or a scenario file.

    With `out`, that folder gets the trace, the resolved scenario, the summary and the report.
    `progress` is called now and then with the share of the run that is done. A controller from a
    file fails the run if it crashes, or if one call of it takes longer than `hang_s`.
    """
    loaded, folder = as_scenario(scenario), None if out is None else Path(out)
    pacing = Realtime() if realtime is True else realtime or None
    session = Session(loaded, plant, controller, pacing, folder)
    if not any(map(is_file, [controller, *(unit.code for unit in loaded.inverters)])):
        return session.execute(overwrite, progress)

    with (
        Worker() as worker,
        nullcontext(folder) if folder else tempfile.TemporaryDirectory() as place,
    ):
        arguments = (loaded, plant, controller, pacing, Path(place))
        try:
            result = worker.call(
                _execute, arguments, overwrite, progress=progress, patience_s=hang_s
            )
        except WorkerLost as lost:
            result = _after_crash(session.pending, Path(place), str(lost))
        if (path := Path(place, layout.TRACE)).exists():
            result = result.model_copy(update={"trace": read_trace(path)})
        result = result.model_copy(update={"folder": folder})
    return file_away(result) if folder and folder.exists() else result


def _execute(arguments: tuple, overwrite: bool, progress: Progress) -> Result:  # type: ignore[type-arg]
    session = Session(*arguments)
    result = session.execute(overwrite, progress, conclude=False)
    return result.model_copy(update={"trace": session.pending.trace})


def _after_crash(pending: Result, folder: Path, cause: str) -> Result:
    scenario, path = pending.scenario, folder / layout.TRACE
    reached_s = len(read_trace(path)) / scenario.row_rate_hz if path.exists() else 0.0
    findings = Findings([f"The controller {cause}, at or after {reached_s:g} s."])
    unseen = {w: UNSEEN for check in scenario.checks for w in windows_of(scenario, check)}
    findings.judge_checks(scenario, Evidence(unseen, [], {}))
    return pending.model_copy(update=findings.outcome(complete=False) | {"simulated_s": reached_s})
