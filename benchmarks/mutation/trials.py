"""Running a library through probes and tests, in workers, where it may crash or hang."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

import hil
from benchmarks.mutation.probes import FILTER_ERRORS, Behaviour, behaviour_of, difference
from hil.core.worker import WorkerLost
from hil.core.worker_pool import WorkerPool
from hil.studies.runs.session import Progress, Session

PATIENCE_S = 60.0

T = TypeVar("T")


class Trial(NamedTuple):
    """A probe or a test."""

    scenario: hil.Scenario
    plant: str

    @property
    def cost(self) -> float:
        return self.scenario.duration_s + self.scenario.run_in_s


def _run(trial: Trial, library: Path, progress: Progress) -> hil.Result:
    return Session(*trial, library).execute(progress=progress)


def _behaviour(trial: Trial, library: Path, progress: Progress) -> Behaviour | None:
    return behaviour_of(_run(trial, library, progress))


def _failure(trial: Trial, library: Path, progress: Progress) -> str | None:
    result = _run(trial, library, progress)
    return None if result.passed else " ".join(result.reasons) or "It fails."


class Bench(WorkerPool):
    def _ask(self, function: Callable[..., T], trial: Trial, library: Path) -> T:
        with self.lend() as worker:
            answer: T = worker.call(function, trial, library, patience_s=PATIENCE_S)
        return answer

    def usual(self, probe: Trial, sound: Path) -> Behaviour | None:
        """Return the sound firmware's behaviour, unless a small error in the filter changes it."""
        usual = self._ask(_behaviour, probe, sound)
        others = (Trial(probe.scenario.changed(filter_error=x), probe.plant) for x in FILTER_ERRORS)
        if usual and not any(difference(usual, self._ask(_behaviour, x, sound)) for x in others):
            return usual
        return None

    def effect(self, probe: Trial, usual: Behaviour, library: Path) -> str | None:
        """Return how the library behaves materially otherwise, if it does."""
        try:
            return difference(usual, self._ask(_behaviour, probe, library))
        except WorkerLost as lost:
            return f"it {lost}"

    def failure(self, test: Trial, library: Path) -> str | None:
        """Return why the library fails the test, if it does."""
        try:
            return self._ask(_failure, test, library)
        except WorkerLost as lost:
            return f"It {lost}."
