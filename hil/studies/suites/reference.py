"""What the declared law does in a test. The built-in firmware is the bench's model of that law."""

from typing import NamedTuple

import numpy as np

from c_kernels.arrays import Reals
from hil.results.checks.measures import means_of_parts
from hil.results.checks.results import windows_of
from hil.results.findings import Finding
from hil.scenarios.scenario import Scenario
from hil.studies.runs.session import Session

FILTER_ERROR = 0.03
# The plant, and the sign of the error in the filter. The first is the law as it is declared.
HARDWARE = (("full", 0), ("switched", 0), ("full", 1), ("full", -1))


class Response(NamedTuple):
    """The means in a `deviation` check, and how far other hardware moves any of them."""

    means: Reals
    spread: float


class LawFails(Exception):
    """The declared law itself fails the run, as by a trip or a slip."""

    def __init__(self, finding: Finding) -> None:
        super().__init__(finding.describe())
        self.time_s = finding.time_s


def responses_in(test: Scenario) -> list[Response]:
    """Return the law's response in each of the checks, which are all of the kind `deviation`."""
    runs = [_means(test, plant, sign * FILTER_ERROR) for plant, sign in HARDWARE]
    return [
        Response(declared, float(np.abs(others - declared).max()))
        for declared, *others in zip(*runs, strict=True)
    ]


def _means(test: Scenario, plant: str, error: float) -> list[Reals]:
    scenario = test.changed(filter_error={"l_i": error, "c": -error, "l_g": error})
    session = Session(scenario, plant, "firmware")
    findings = session.execute(keep_trace=False).findings
    if unsound := [x for x in findings if x.kind != "check"]:
        raise LawFails(min(unsound, key=lambda x: x.time_s or scenario.duration_s))
    seen = session.engine.seen()
    return [
        means_of_parts(seen[window].kept[-len(scenario.window(check)) :], len(check.expected or ()))
        for check in scenario.checks
        for window in windows_of(scenario, check)
    ]
