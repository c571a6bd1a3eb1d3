"""The finding that best explains why a run has failed."""

from hil.results.findings import Finding
from hil.results.result import Result


def cause_of(result: Result) -> Finding:
    """Return its first finding that is no failed check, since that usually explains the checks.

    Failing that, return the check that failed first. The result must have a finding.
    """

    def order(finding: Finding) -> tuple[bool, bool, float]:
        if finding.check is None:
            return finding.kind != "hardware_limit", False, finding.time_s or 0.0
        # Of the checks of one event, the first is what the test is for.
        return True, True, result.checks[finding.check].from_s

    return min(result.findings, key=order)
