"""A run in another process, where a user's controller may crash or hang and do no harm."""

import math
import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from c_kernels._native import ffi
from hil.core import interrupts
from hil.core.errors import InputError, LinkError
from hil.core.worker import Worker, WorkerLost
from hil.core.worker_pool import WorkerPool
from hil.results import folder as layout
from hil.results.checks.findings import Findings
from hil.results.checks.results import Evidence, windows_of
from hil.results.findings import Finding
from hil.results.recorder import check_room, open_trace
from hil.results.result import Result
from hil.results.trace import read_trace
from hil.scenarios.scenario import Scenario
from hil.simulation.controllers.instruments import Instruments, write_counts
from hil.simulation.controllers.program import Code, Program, keep
from hil.simulation.controllers.users import Users
from hil.simulation.stepping.windows import UNSEEN
from hil.simulation.systems.system import System
from hil.studies.runs import debugger
from hil.studies.runs.filing import file_away
from hil.studies.runs.job import Job
from hil.studies.runs.post_mortem import PostMortem, examine, leaving_evidence
from hil.studies.runs.remote import Remote, attend
from hil.studies.runs.session import Progress, Session


def execute_apart(
    job: Job,
    session: Session,
    hang_s: float,
    progress: Progress | None = None,
    remote: Remote | None = None,
    pool: WorkerPool | None = None,
) -> Result:
    """Do what `session.execute` would, in a worker: a new one, or one of a `pool`.

    `remote` follows and changes the run from here.
    """
    folder, shares = session.pending.folder, list[float]()

    def note(share: float) -> None:
        shares[:] = [share]
        if progress:
            progress(share)

    def concluded(result: Result) -> Result:
        if (path := place / layout.TRACE).exists():
            result = result.model_copy(update={"trace": read_trace(path)})
        if result.envelope is None and len(result.trace):
            result = result.model_copy(update={"envelope": result.trace.envelope()})
        return file_away(result.model_copy(update={"folder": folder}))

    def cut_short(cause: str, found: PostMortem | None = None) -> Result:
        if not shares:  # the folder is not yet claimed, and may hold an earlier run
            unbegun = session.pending.model_copy(update={"folder": place})
            open_trace(unbegun, session.system.columns, overwrite=True).finish()
        trace = read_trace(place / layout.TRACE)
        rows = len(trace.between(0, math.inf))
        reached_s = (
            rows / session.scenario.row_rate_hz
            if job.keep_trace
            else sum(shares) * job.scenario.duration_s
        )
        in_run_in = len(trace) and not rows
        time_s = float(trace["time_s"][-1]) if in_run_in else reached_s
        lost = Finding(kind="cut_short", time_s=time_s, detail=cause)
        lost = _explained(lost, found, session.scenario) if found else lost
        return concluded(_unjudged(session, lost, 0.0 if in_run_in else reached_s))

    if job.keep_trace:
        check_room(session.pending, session.system.columns, job.overwrite)
    with ExitStack() as stack:
        if folder:
            stack.enter_context(layout.locked(folder, job.overwrite))
            layout.check_folder(folder, job.overwrite)
        scratch = partial(tempfile.TemporaryDirectory, ignore_cleanup_errors=True)
        place = folder or Path(stack.enter_context(scratch()))
        evidence = Path(stack.enter_context(scratch()))
        try:
            result, lost_link = _in_a_worker(
                job, built_code(session.system), place, evidence, hang_s, note, remote, pool
            )
        except WorkerLost as lost:
            found = examine(evidence)
            return cut_short(f"The controller {found.sanitizer or lost}", found)
        except KeyboardInterrupt:
            if shares and folder:
                with interrupts.held_back():
                    cut_short("The run ended early: it was interrupted")
            raise
        with interrupts.deferred():
            result = concluded(result)
    if lost_link:
        raise LinkError(lost_link, result)
    return result


def _explained(lost: Finding, found: PostMortem, scenario: Scenario) -> Finding:
    changes: dict[str, object] = {"backtrace": found.backtrace}
    if found.sample is not None:
        changes["time_s"] = found.sample / scenario.plant_rate_hz
        changes["in_run_out"] = found.sample >= scenario.sample_count
    return lost.model_copy(update=changes)


def check_instruments(instruments: Instruments, programs: list[Program]) -> None:
    """A run with no sanitizer in its code must not pass for one in which none found a fault."""
    if not instruments:
        return
    need = f"{' with '.join(instruments.options)} needs your own controller's C or C++ sources"
    if not programs:
        raise InputError(f"{need}. Name them with --controller.")
    for program in programs:
        code = program.code.content
        if not (isinstance(code, bytes) and instruments.are_in(code)):
            raise InputError(
                f"{need}, but {program.name} is Python, or is already built. Give the sources."
            )


def built_code(system: System) -> list[Code]:
    """Return the code that is built here already, so that the worker need not build it again."""
    return [program.code for program in users_programs(system) if program.code.key]


def users_programs(system: System) -> list[Program]:
    return [x.program for x in system.attached.values() if isinstance(x, Users)]


def _in_a_worker(
    job: Job,
    built: list[Code],
    place: Path,
    evidence: Path,
    hang_s: float,
    progress: Progress,
    remote: Remote | None,
    pool: WorkerPool | None,
) -> Any:
    """Return what `_execute` does."""
    environment = job.instruments.environment()
    if job.instruments.debug:
        again = (job._replace(overwrite=True), built, place, evidence, None)  # it may be rerun
        at_once = job.instruments.stop_at_s is None
        return debugger.call(_execute, again, evidence, environment, at_once, progress)
    with ExitStack() as stack:
        line = stack.enter_context(remote.connected()) if remote else None
        worker = stack.enter_context(pool.lend(environment) if pool else Worker(line, environment))
        try:
            request = (job, built, place, evidence, worker.shared)
            return worker.call(_execute, *request, progress=progress, patience_s=hang_s)
        except KeyboardInterrupt:
            worker.interrupt()  # so that it says BYE to a link
            raise


def _execute(
    job: Job, built: list[Code], place: Path, evidence: Path, line: int | None, progress: Progress
) -> tuple[Result, str]:
    """In the worker: return the result without its trace, and why a link was lost, if one was."""
    keep(built)
    session, last_sample, lost_link = job.session(place), None, ""
    instruments = job.instruments

    def while_it_steps(share: float) -> None:
        """A paced run is tended by the clock, even if its controller never returns."""
        nonlocal last_sample
        if last_sample is None:
            note_time(sample := ffi.addressof(session.engine.kernel.world, "k"))
            if instruments.debug:
                debugger.follow(session, evidence, sample, instruments.stop_at_s)
        if session.engine.sample != last_sample:
            last_sample = session.engine.sample
            progress(share)

    if line is not None:
        attend(session, line)
    try:
        with (
            instruments.applied(keep_in=evidence),
            leaving_evidence(evidence, instruments.sanitize and not instruments.debug) as note_time,
        ):
            result = session.execute(job.overwrite, while_it_steps, job.keep_trace, conclude=False)
    except LinkError as error:
        if error.result is None:
            raise
        result, lost_link = error.result, str(error)
    if instruments.coverage:
        write_counts(evidence)
    return result.model_copy(update={"trace": session.pending.trace}), lost_link


def _unjudged(session: Session, lost: Finding, reached_s: float) -> Result:
    """What the checks had seen is lost with the worker."""
    findings, timing = Findings([lost]), None
    if session.pacer and session.pacer.kernel.steps:
        session.pacer.conclude(findings.notes)
        timing = session.pacer.timing()
    scenario = session.system.scenario
    unseen = {w: UNSEEN for check in scenario.checks for w in windows_of(scenario, check)}
    findings.judge_checks(scenario, Evidence(unseen, [], {}))
    changes = {"simulated_s": reached_s, "scenario": scenario, "timing": timing}
    return session.pending.model_copy(update=findings.outcome(complete=False) | changes)
