"""Where batches run: in local worker processes, or on a Dask cluster."""

import itertools
from collections.abc import Generator, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack
from queue import SimpleQueue

from hil import __version__, interrupts
from hil.errors import InputError, LinkError
from hil.runs.worker import Worker, WorkerLost
from hil.sweeps.batch import Row, failed_row, run_batch
from hil.sweeps.plan import Plan

Done = Generator[tuple[range, list[Row]], None, None]

ATTEMPTS = 3


def on_local_cores(plan: Plan, batches: Iterable[range], jobs: int) -> Done:
    """Yield each batch with its rows, as it ends. A worker that dies is replaced."""
    idle: SimpleQueue[Worker | None] = SimpleQueue()
    workers: list[Worker] = []
    closing = False

    def attempt(cases: range) -> list[Row]:
        cause = ""
        for _ in range(ATTEMPTS):
            if closing:
                return []
            if (worker := idle.get()) is None:
                workers.append(worker := Worker())
            try:
                return list(worker.call(run_batch, plan, cases))
            except WorkerLost as lost:
                worker, cause = None, str(lost)
            finally:
                idle.put(worker)
        if len(cases) > 1:  # find the case that does it, and spare the others
            return [row for case in cases for row in attempt(range(case, case + 1))]
        return [
            failed_row(cases[0], test, f"Its worker {cause}, {ATTEMPTS} times.")
            for test in plan.scenarios
        ]

    for _ in range(jobs):
        idle.put(None)
    waiting, running = iter(batches), dict[Future[list[Row]], range]()
    with ThreadPoolExecutor(jobs) as pool:
        try:
            while True:
                running |= {
                    pool.submit(attempt, x): x
                    for x in itertools.islice(waiting, 2 * jobs - len(running))
                }
                if not running:
                    return
                for future in interrupts.first_done(running):
                    yield running.pop(future), future.result()
        finally:
            closing = True
            for worker in workers:
                worker.process.kill()
            pool.shutdown(cancel_futures=True)
            with ExitStack() as stack:
                for worker in workers:
                    stack.push(worker)


def on_cluster(plan: Plan, batches: Iterable[range], scheduler: str) -> Done:
    """The same on Dask, which itself hands a dead worker's batch to another."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install the extra: pip install 'dvoc-hil[cluster]'."
        ) from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise LinkError(f"The Dask scheduler at {scheduler} does not answer: {error}") from None
    with client:
        waiting, running, finishing = (
            iter(batches),
            dict[str, range](),
            as_completed(loop=client.loop),
        )

        def top_up() -> None:
            room = 3 * max(sum(client.nthreads().values()), 1) - len(running)
            for cases in itertools.islice(waiting, max(room, 0)):
                future = client.submit(run_batch, plan, cases, __version__, pure=False)
                running[future.key] = cases
                finishing.add(future)

        try:
            top_up()
            while running:
                interrupts.sleep(0 if finishing.has_ready() else interrupts.TURN_S)
                for future in finishing.next_batch(block=False):
                    yield running.pop(future.key), future.result()
                    top_up()
        except (OSError, KilledWorker, CancelledError) as error:
            raise LinkError(
                f"The cluster at {scheduler} failed: {error}. Go on with --resume."
            ) from None
