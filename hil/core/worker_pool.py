"""Workers that serve one call after another, since each takes most of a second to start."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Self

from hil.core.worker import Worker

MAX_LOANS = 200  # each run leaves a copy of a user's library in its worker


class WorkerPool:
    def __init__(self) -> None:
        self._idle: list[tuple[Worker, int]] = []  # each with the number of its loans
        self._lock = threading.Lock()

    @contextmanager
    def lend(self, environment: dict[str, str] | None = None) -> Iterator[Worker]:
        """Give an idle worker, or a new one. It is not used again if the block raises anything."""
        wanted = environment or {}
        with self._lock:
            fit = [n for n, (x, _) in enumerate(self._idle) if x.environment == wanted]
            idle, loans = self._idle.pop(fit[-1]) if fit else (None, 0)
        with ExitStack() as failing:
            yield (worker := failing.enter_context(idle or Worker(environment=environment)))
            if loans + 1 == MAX_LOANS:
                return
            failing.pop_all()
        with self._lock:
            self._idle.append((worker, loans + 1))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with ExitStack() as closing:
            for worker, _loans in self._idle:
                closing.push(worker)
        self._idle.clear()
