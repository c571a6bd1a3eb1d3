"""The many runs of a fit, on all cores where that pays."""

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from hil.core import interrupts
from hil.core.errors import InputError
from hil.core.worker import WorkerLost
from hil.core.worker_pool import WorkerPool
from hil.results.alignment import Waves
from hil.results.result import Result
from hil.scenarios.keys import with_values
from hil.simulation.controllers.attached import name_of
from hil.studies.runs.isolation import execute_apart
from hil.studies.runs.job import Job

HANG_S = 10.0
WORKERS_PAY_S = 1.5  # a worker takes about as long to start, so a short fit is done without
KEPT_BYTES = 2**27

Values = tuple[tuple[str, float], ...]


class Run(NamedTuple):
    """`waves` is None if it did not reach its end. `trouble` is why it would fail, if it would."""

    waves: Waves | None
    trouble: str = ""


class Runs(ExitStack):
    """Runs of one job with other values, of which only `signals` are kept."""

    def __init__(
        self, job: Job, signals: list[str], jobs: int, progress: Callable[[float], None] | None
    ) -> None:
        super().__init__()
        self._job, self.signals, self._progress = job, signals, progress
        # A class may not be known to another process, and a link can be had only once.
        alone = isinstance(job.controller, type) or "://" in name_of(job.controller)
        self._jobs = 1 if alone else jobs
        self._workers = self.enter_context(WorkerPool())
        self._threads = ThreadPoolExecutor(self._jobs)
        self.callback(self._threads.shutdown, cancel_futures=True)
        self._kept: dict[Values, Run] = {}
        self._spent_s, self._bytes, self.count = 0.0, 1, 0

    def __call__(self, cases: Sequence[Values]) -> list[Run]:
        found = {x: self._kept[x] for x in cases if x in self._kept}
        new = [x for x in dict.fromkeys(cases) if x not in found]
        while new and (self._jobs == 1 or self._is_quicker_here(len(new))):
            began = time.perf_counter()
            found[new[-1]] = self._noted(self._run(new[-1], here=True))
            self._spent_s += time.perf_counter() - began
            new.pop()
        with interrupts.deferred():
            for values, future in [(x, self._threads.submit(self._run, x, False)) for x in new]:
                found[values] = self._noted(interrupts.result_of(future))
        self._kept = dict([*(self._kept | found).items()][-max(KEPT_BYTES // self._bytes, 2) :])
        return [found[x] for x in cases]

    def _is_quicker_here(self, count: int) -> bool:
        return count == 1 or (self._spent_s < WORKERS_PAY_S and not self._job.has_users_code)

    def _noted(self, run: Run) -> Run:
        self.count += 1
        self._bytes = (
            run.waves.values.nbytes + run.waves.time_s.nbytes if run.waves else self._bytes
        )
        if self._progress:
            self._progress(-math.expm1(-self.count / 200))  # how many it takes is not known
        return run

    def _run(self, values: Values, here: bool) -> Run:
        try:
            job = self._job._replace(scenario=with_values(self._job.scenario, dict(values)))
            if job.has_users_code:
                result = execute_apart(job, job.session(None), HANG_S, pool=self._workers)
                return _kept_of(result, self.signals)
            if here:
                return _execute(job, self.signals)
            with self._workers.lend() as worker:
                run: Run = worker.call(_execute, job, self.signals)
        except (InputError, WorkerLost) as error:
            return Run(None, str(error))
        return run


def _execute(job: Job, signals: list[str]) -> Run:
    try:
        return _kept_of(job.session(None).execute(), signals)
    except InputError as error:  # raised to the pool, it would cost the worker
        return Run(None, str(error))


def _kept_of(result: Result, signals: list[str]) -> Run:
    trouble = "".join(result.reasons[:1])
    if not result.complete:
        return Run(None, trouble)
    trace = result.trace.between(0, math.inf)
    values = np.nan_to_num([trace[x] for x in signals], posinf=0, neginf=0)
    return Run(Waves(np.array(trace["time_s"]), values), trouble)
