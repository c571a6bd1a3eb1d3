"""What ends work on a prototype and fails it, though the link is sound."""

from hil.core.errors import BenchError, InputError, LinkError
from hil.results.findings import Finding, Kind


class Failure(BenchError):
    """It becomes a finding of its `kind`."""

    def __init__(self, kind: Kind, message: str) -> None:
        super().__init__(message)
        self.kind = kind


class SourceFailure(Failure, LinkError):
    """The grid simulator has failed, or its link has."""

    def __init__(self, message: str) -> None:
        super().__init__("source_failed", message)


class Unfit(InputError):
    """The lab cannot apply a scenario, or cannot judge it. `why` is a clause, with no full stop."""

    def __init__(self, why: str, advice: str = "") -> None:
        super().__init__(f"{why}. {advice}".strip())
        self.why = why


class Harmful(Unfit):
    """On the model, the scenario trips, slips a pole or is unstable."""


def finding_of(ended: BaseException, time_s: float) -> Finding:
    """Return the finding for whatever has ended a procedure or a log."""
    if isinstance(ended, Failure) and ended.kind != "ended_early":
        return Finding(kind=ended.kind, time_s=time_s, detail=f"The procedure ended early: {ended}")
    cause = str(ended).rstrip(".") or "it was interrupted"
    return Finding(kind="ended_early", time_s=time_s, detail=cause)
