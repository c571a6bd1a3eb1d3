"""Why a test is not run. Only a test that does not apply leaves its suite's verdict alone."""

from hil.results.findings import Kind
from hil.scenarios.scenario import Scenario


class NotRun(Exception):
    """The message says why. `kind` is that of the finding by which the test fails, if it does."""

    kind: Kind | None = None


class NotApplicable(NotRun):
    """Neither the declaration nor the standard gives the test anything to check."""


class NotAtTheSite(NotApplicable):
    """The site keeps the test from showing what it is for.

    The test that is given `instead` runs on the bare bench, where it can fail but earns no pass.
    """

    instead: Scenario | None = None

    def __init__(self, why: str) -> None:
        super().__init__(f"It cannot be judged at this site. {why}")


class RuledOut(NotRun):
    """The standard requires the test, and a controller that kept the declaration would fail it."""

    kind = "ruled_out"

    def __init__(self, standard: str, requires: str, declares: str) -> None:
        super().__init__(
            f"{standard[0].upper()}{standard[1:]} requires {requires}, but the tuning declares "
            f"{declares}. Change that, name the standard that applies to you, or waive the test."
        )


class NoProtection(NotRun):
    """The tuning declares a trip that can never act."""

    kind = "no_protection"

    def __init__(self, trip: str, why: str) -> None:
        super().__init__(f"{trip} is no protection: {why}. Change it in the tuning.")


class CannotRun(NotRun):
    """There is something to check, and the bench cannot check it."""

    kind = "not_run"

    def __init__(self, why: str) -> None:
        super().__init__(f"The test cannot be run, so nothing shows that it would pass. {why}")
