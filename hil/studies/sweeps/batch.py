"""Running some cases of a sweep, in vector lanes wherever they allow."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from hil.core.errors import BenchError, InputError
from hil.core.version import __version__
from hil.core.worker_pool import WorkerPool
from hil.results.checks.findings import Judgement
from hil.results.result import Result
from hil.results.soundness.stability import analyse_ahead
from hil.scenarios.keys import with_values
from hil.scenarios.scenario import Scenario
from hil.simulation.controllers.instruments import Instruments
from hil.simulation.stepping.engine import run_together, vector_lanes
from hil.simulation.systems.power_stage import layout_of
from hil.studies.runs.isolation import execute_apart
from hil.studies.runs.job import Job
from hil.studies.runs.session import Session
from hil.studies.sweeps.plan import Plan
from plant.sequences import response
from plant.state_space import state_space
from plant.tables import tables_of

# The case, the test, the verdict, the first reason, the margin, the value of each check, and the
# name of the tightest check. The journals of earlier releases lack the last.
Row = list[Any]

HANG_S = 10.0

_WORKERS = WorkerPool()  # for users' controllers. They end with this process


def run_many(
    scenarios: Sequence[Scenario],
    plant: str,
    controller: str,
    workers: WorkerPool | None = None,
) -> list[Result | InputError]:
    """Return each result, with no trace; or why that scenario cannot be run at all."""
    stepped = _step_many(scenarios, plant, controller, workers)
    return [x.result(None) if isinstance(x, Session) else x for x in stepped]


def _step_many(
    scenarios: Sequence[Scenario],
    plant: str,
    controller: str,
    workers: WorkerPool | None,
    sanitize: bool = False,
) -> list[Session | Result | InputError]:
    """A session has run, and is yet to be judged."""
    outcomes: list[Session | Result | InputError] = []
    if len(scenarios) > 1 and controller == "firmware":
        _build_ahead(scenarios, plant)
    for scenario in scenarios:
        try:
            if any(x.check for x in scenario.captures):  # it needs its whole trace
                outcomes.append(_run_alone(scenario, plant, controller, workers, sanitize))
            elif controller in ("firmware", "continuous") and not any(
                x.code for x in scenario.inverters
            ):
                outcomes.append(Session(scenario, plant, controller))
            else:
                sparse = scenario.changed(record_rate_hz=1.0)
                outcomes.append(_run_alone(sparse, plant, controller, workers, sanitize))
        except InputError as error:
            outcomes.append(error)
    sessions = [x for x in outcomes if isinstance(x, Session)]
    if len(sessions) > 1:
        analyse_ahead(x.system for x in sessions if not x.system.is_model)
    for session in sessions:
        session.record_nothing()
    going = {x: x.scenario.sample_count for x in sessions if x.start_unrecorded()}
    while going:  # the scenarios, and then their run-outs
        statuses = run_together([x.engine for x in going], list(going.values()), vector_lanes())
        for session, status in zip(going, statuses, strict=True):
            session.note_status(status)
            session.end_scenario()
        going = {x: until for x in going if (until := x.next_look()) is not None}
    return outcomes


def _build_ahead(scenarios: Sequence[Scenario], plant: str) -> None:
    """Have the first matrices of some small circuits ready, one kind after the other.

    Python is quicker at one job for many than at each job in turn.
    """
    if plant not in ("full", "switched") or scenarios[0].layout.is_large:
        return
    layouts = [layout_of(x, plant == "switched") for x in scenarios]
    networks = [x.compiled.networks[0] for x in scenarios]
    spaces = list(map(state_space, layouts, networks))
    for space, scenario in zip(spaces, scenarios, strict=True):
        tables_of(space, scenario.plant_step)
    for space in spaces:
        response(space, 1j)


def _run_alone(
    scenario: Scenario, plant: str, controller: str, workers: WorkerPool | None, sanitize: bool
) -> Result:
    job = Job(
        scenario,
        plant,
        controller,
        realtime=None,
        overwrite=False,
        instruments=Instruments(sanitize=sanitize),
    )
    if not job.has_users_code:
        return job.session(None).execute()
    # A worker would keep the modules that a Python controller imports, with their state.
    pool = None if controller.lower().endswith(".py") else workers
    return execute_apart(job, job.session(None), HANG_S, pool=pool)


def run_batch(
    plan: Plan, cases: range, version: str = __version__, workers: WorkerPool = _WORKERS
) -> list[Row]:
    if version != __version__:
        raise BenchError(
            f"A worker has dvoc-hil {__version__}, and the sweep {version}. Make them equal."
        )
    rows, values = [], {case: plan.values(case) for case in cases}
    for test in plan.scenarios:
        with _collector_paused():
            rows += _rows_of(plan, test, values, workers)
    return sorted(rows, key=lambda row: row[0])


def _rows_of(
    plan: Plan, test: str, values: dict[int, dict[str, Any]], workers: WorkerPool
) -> list[Row]:
    rows, scenarios, whole = [], {}, plan.scenarios[test]
    for case, own in values.items():
        try:
            scenarios[case] = with_values(whole, own)
        except InputError as error:
            rows.append(failed_row(case, test, f"It is not valid. {error}"))
    stepped = _step_many(
        list(scenarios.values()), plan.plant_of(test), plan.controller, workers, plan.sanitize
    )
    outcomes = [x.judgement() if isinstance(x, Session) else x for x in stepped]
    return rows + [_row(case, test, x) for case, x in zip(scenarios, outcomes, strict=True)]


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A batch's objects live until it ends, so to search them for garbage meanwhile is in vain."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def failed_row(case: int, test: str, reason: str) -> Row:
    return [case, test, "fail", reason, None, []]


def _row(case: int, test: str, outcome: Judgement | Result | InputError) -> Row:
    if isinstance(outcome, InputError):
        return failed_row(case, test, f"It cannot be run. {outcome}")
    # A margin counts as a share of its limit, so that those of different checks can be compared.
    margins = [
        (x.margin / (abs(x.limit) or 1), x.name)
        for x in outcome.checks
        if x.margin is not None and (x.margin or x.verdict == "fail")
    ]
    margin, tightest = min(margins, default=(None, None))
    reason = outcome.findings[0].describe() if outcome.findings else ""
    return [
        case,
        test,
        outcome.verdict,
        reason,
        margin,
        [x.value for x in outcome.checks],
        tightest,
    ]
