"""The result of a run."""

from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, InstanceOf, computed_field, model_validator

from hil.core.signals import Envelope
from hil.core.version import __version__
from hil.results.checks.check_result import CheckResult, Verdict
from hil.results.checks.results import Transition
from hil.results.checks.spectrum import Spectrum
from hil.results.findings import Finding, with_findings
from hil.results.hardware_limit import HardwareLimit
from hil.results.overlay import Overlay
from hil.results.provenance import Provenance
from hil.results.switching import Switching
from hil.results.trace import Trace
from hil.scenarios.scenario import Scenario
from hil.simulation.timing import Timing

RUN_FORMAT = 1


class Result(BaseModel):
    """A run passes when it is complete and there are no `findings` against it.

    A test of a suite is "not applicable" where the tuning declares nothing for it: it is not run,
    and its `notes` say why. `timing` is there after a paced run.
    `figures` are what a link or a target has counted. `spectra` are what the checks of harmonics,
    distortion and DC have measured. `provenance` says when, by what and from which files it was
    made. The tests of a suite share the suite's, and have none of their own.
    """

    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True, defer_build=True)

    format: int = RUN_FORMAT
    """The version of the format of `summary.json`."""
    version: str = __version__
    """The version of the bench that made it."""
    name: str
    """The scenario's name."""
    verdict: Verdict | Literal["not applicable", "waived"]
    """"pass" or "fail". In a suite also "not applicable", or "waived" in place of "fail"."""
    complete: bool
    """Whether the run reached its end."""
    findings: list[Finding]
    """Why it failed, as data."""
    notes: list[str] = Field(default_factory=list)
    """What else the user should know, in sentences."""
    good_news: list[str] = Field(default_factory=list)
    """Those of the `notes` that need no action."""
    hardware_limits: list[HardwareLimit] = Field(default_factory=list)
    """The limits of the hardware by which a test of a suite failed. It passes without them."""
    checks: list[CheckResult] = Field(default_factory=list)
    """The result of each bound of each check."""
    transitions: list[Transition] = Field(default_factory=list)
    """Each change of an inverter's state."""
    switchings: list[Switching] = Field(default_factory=list)
    """Each operation of a contactor or of a controlled breaker."""
    spectra: list[Spectrum] = Field(default_factory=list)
    """What the checks of harmonics, distortion and DC have measured."""
    plant: str
    """The plant that was run."""
    controller: str
    """The controller that was run."""
    simulated_s: float = 0.0
    """How much time was simulated."""
    run_out_s: float = 0.0
    """How long the run-out went on after that."""
    elapsed_s: float = 0.0
    """How long the run took, without its run-out."""
    timing: Timing | None = None
    """How well a paced run kept time."""
    figures: dict[str, float] = Field(default_factory=dict)
    """What a link, a target or a capture has given, by name (that of the figure)."""
    flows: dict[str, dict[str, dict[str, float]]] = Field(default_factory=dict)
    """The [voltages and flows](reports.md#a-site) of a site in the last cycle, by name (pu)."""
    signal_units: dict[str, str] = Field(default_factory=dict)
    """The unit that your own controller declares for each of its signals."""
    provenance: Provenance | None = None
    """When, by which version and from which files it was made."""

    scenario: InstanceOf[Scenario] = Field(exclude=True, repr=False)
    """The scenario that was run."""
    trace: Trace = Field(exclude=True, repr=False)
    """The recorded signals."""
    envelope: InstanceOf[Envelope] | None = Field(default=None, exclude=True, repr=False)
    """The least and the greatest value of each signal over time, for plots."""
    run_out: InstanceOf[Envelope] | None = Field(default=None, exclude=True, repr=False)
    """The same for the run-out, if that failed."""
    overlays: list[InstanceOf[Overlay]] = Field(default_factory=list, exclude=True, repr=False)
    """The measurements that the report draws over the simulated signals."""
    folder: Path | None = Field(default=None, exclude=True)
    """Where it was written, if it was."""

    @model_validator(mode="before")
    @classmethod
    def _migrated(cls, data: Any) -> Any:
        return with_findings(data)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def reasons(self) -> list[str]:
        """Why it failed, in sentences."""
        return list(dict.fromkeys(finding.describe() for finding in self.findings))

    @property
    def passed(self) -> bool:
        """Whether the verdict is "pass"."""
        return self.verdict == "pass"

    @property
    def failed(self) -> bool:
        """Whether the verdict is "fail"."""
        return self.verdict == "fail"

    @property
    def outcome(self) -> str:
        """The verdict, or "logged" for a device that was only watched, with nothing checked."""
        unchecked = self.passed and self.plant == "device" and not self.checks
        return "logged" if unchecked else self.verdict

    def summary(self) -> dict[str, Any]:
        """Return the content of `summary.json`."""
        optional = ("timing", "provenance", "hardware_limits", "flows", "switchings")
        absent = {key for key in optional if not getattr(self, key)}
        return self.model_dump(mode="json", exclude=absent) | {"outcome": self.outcome}

    def spoiled(self, reason: str) -> "Result":
        """Return a copy that is incomplete, and fails for one more reason.

        Args:
            reason: The reason, as a sentence.
        """
        findings = [*self.findings, Finding(kind="other", detail=reason)]
        changes = {"verdict": "fail", "complete": False, "findings": findings}
        return self.model_copy(update=changes)
