"""One run: in this process, or in another where a user's code could bring this one down."""

import os
import tempfile
from contextlib import nullcontext
from pathlib import Path

from hil.core.errors import InputError
from hil.results.result import Result
from hil.scenarios.loading import ScenarioLike, as_scenario
from hil.simulation.controllers.attached import ControllerLike
from hil.simulation.controllers.instruments import Instruments
from hil.simulation.timing import Realtime
from hil.studies.runs.job import Job
from hil.studies.runs.session import Progress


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
    sanitize: bool = False,
    gdb: bool = False,
    gdb_at_s: float | None = None,
) -> Result:
    """Run a scenario, or a scenario file.

    With `out`, that folder gets the trace, the resolved scenario, the summary and the report.
    `progress` is called now and then with the share of the run that is done. A controller from a
    file fails the run if it crashes, or if one call of it takes longer than `hang_s`.

    Args:
        scenario: A `Scenario`, or the path of a scenario file.
        plant: The plant: "full", "switched", "reduced", "reduced-inductive" or "reduced-resistive".
        controller: "firmware", "continuous", "arm", the URL of a link, or your own controller.
        realtime: True, or a `Realtime`, to pace the run to the clock.
        out: The folder to write the results to. Without one, nothing is written.
        overwrite: Whether to replace what the bench wrote there before.
        progress: A function that is called regularly with the share of work done, from 0 to 1.
        hang_s: A controller from a file fails the run if one call of it takes longer than this.
        sanitize: Whether to run your C or C++ under the [sanitizers](debugging.md#sanitizers).
        gdb: Whether to run it under [gdb](debugging.md#the-debugger), which takes the terminal.
        gdb_at_s: Run it under gdb, and stop in its step at this time.
    """
    pacing = Realtime() if realtime is True else realtime or None
    debug = gdb or gdb_at_s is not None
    if debug and pacing:
        raise InputError("--gdb stops the clock, so it cannot go with --realtime. Leave that out.")
    with tempfile.TemporaryDirectory() if debug else nullcontext() as kept:
        instruments = Instruments(debug, sanitize, False, Path(kept) if kept else None, gdb_at_s)
        job = Job(
            as_scenario(scenario), plant, controller, pacing, overwrite, instruments=instruments
        )
        job = job.with_provenance()
        session = job.session(None if out is None else Path(out))
        if not (job.has_users_code or instruments):
            return session.execute(overwrite, progress)
        from hil.studies.runs import debugger, isolation

        isolation.check_instruments(instruments, isolation.users_programs(session.system))
        if debug:
            debugger.check(session.scenario, gdb_at_s)
        return isolation.execute_apart(job, session, hang_s, progress)
