"""The result of a run."""

from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, InstanceOf

from hil import __version__
from hil.checks.results import CheckResult, Verdict
from hil.runs.signals import Envelope
from hil.runs.trace import Trace
from hil.scenarios.scenario import Scenario

RUN_FORMAT = 1


class Transition(BaseModel):
    """The supervisor entered `state`. `fault` is its number, or 0."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    time_s: float
    state: str
    fault: int


class Result(BaseModel):
    """A run passes when it is complete and there are no `reasons` against it."""

    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True, defer_build=True)

    format: int = RUN_FORMAT
    version: str = __version__
    name: str
    verdict: Verdict
    complete: bool
    reasons: list[str]
    notes: list[str] = []
    checks: list[CheckResult] = []
    transitions: list[Transition] = []
    plant: str
    controller: str
    simulated_s: float = 0.0
    elapsed_s: float = 0.0

    scenario: Scenario = Field(exclude=True, repr=False)
    trace: Trace = Field(exclude=True, repr=False)
    envelope: InstanceOf[Envelope] | None = Field(default=None, exclude=True, repr=False)
    folder: Path | None = Field(default=None, exclude=True)

    @property
    def passed(self) -> bool:
        return self.verdict == "pass"

    def summary(self) -> dict[str, Any]:
        """Return the content of `summary.json`."""
        return self.model_dump(mode="json")
