"""Running a suite."""

import os
import threading
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil import __version__, interrupts
from hil.controllers.attached import ControllerLike, name_of
from hil.files.atomic import new_file
from hil.runs.choice import build_system
from hil.runs.folder import claim_folder, write_findings
from hil.runs.result import Result
from hil.runs.runner import run
from hil.runs.session import Progress
from hil.runs.worker import usable_cores
from hil.suites.junit import junit_xml
from hil.suites.loading import load_suite, plant_for

VALIDATION_FORMAT = 1
JUNIT = "junit.xml"


@dataclass(frozen=True)
class Validation:
    """The result of each test, by its name. It is evidence, not certification."""

    suite: str
    tuning: str
    controller: str
    tests: dict[str, Result]

    @property
    def passed(self) -> bool:
        return all(result.passed for result in self.tests.values())

    def summary(self) -> dict[str, Any]:
        """Return the content of `summary.json`."""
        return {
            "format": VALIDATION_FORMAT,
            "version": __version__,
            "suite": self.suite,
            "tuning": self.tuning,
            "controller": self.controller,
            "verdict": "pass" if self.passed else "fail",
            "tests": [
                r.summary() | {"name": name, "title": r.name} for name, r in self.tests.items()
            ],
        }


def validate(
    suite: str | os.PathLike[str],
    *,
    tuning: str | os.PathLike[str] = "paper",
    plant: str = "full",
    controller: ControllerLike = "firmware",
    only: Iterable[str] = (),
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    hang_s: float = 10.0,
) -> Validation:
    """Run "grid-forming", "ride-through", "firmware", "all", a folder of scenarios, or one file.

    `out` gets `summary.json`, `report.html` and `junit.xml`.
    """
    scenarios = load_suite(suite, tuning, only)
    for scenario in scenarios.values():
        build_system(scenario, plant_for(scenario, plant), controller)
    if out is not None:
        claim_folder(Path(out), overwrite, also=[JUNIT])

    shares, given_up = dict.fromkeys(scenarios, 0.0), threading.Event()

    def test(name: str) -> Result:
        def note(share: float) -> None:
            if given_up.is_set():
                raise KeyboardInterrupt
            shares[name] = share
            if progress:
                progress(sum(shares.values()) / len(shares))

        scenario = scenarios[name]
        options: dict[str, Any] = {"controller": controller, "progress": note, "hang_s": hang_s}
        return run(scenario, plant=plant_for(scenario, plant), **options)

    # The loop lets go of the interpreter, so threads use every core. A link has but one far end.
    shared = isinstance(controller, type) or "://" in name_of(controller)
    with interrupts.deferred(), ThreadPoolExecutor(1 if shared else usable_cores()) as pool:
        try:
            running = {name: pool.submit(test, name) for name in scenarios}
            tests = {name: interrupts.result_of(future) for name, future in running.items()}
        except BaseException:
            given_up.set()
            pool.shutdown(cancel_futures=True)
            raise
    validation = Validation(str(suite), str(tuning), name_of(controller), tests)
    if out is not None:
        from hil.reports.suite_report import suite_report

        with new_file(Path(out, JUNIT), overwrite=True) as scratch:
            scratch.write_bytes(junit_xml(validation.summary()))
        write_findings(Path(out), validation.summary(), suite_report(validation))
    return validation
