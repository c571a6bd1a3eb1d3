"""The time of a trip, which polling can only place between two readings.

A limit is kept only if it holds wherever between those the trip was, and however late the event.
"""

import math
from collections.abc import Callable

from hil.lab.procedures.judging import LEAST_POLLS
from hil.lab.procedures.polling import Poller
from hil.results.checks.check_result import CheckResult
from hil.results.checks.results import (
    Evidence,
    Outcome,
    Reading,
    Transition,
    expected_trip,
    outcomes_of,
)
from hil.scenarios.checks import Check
from hil.scenarios.scenario import Scenario

NEAR_S = 0.1  # so long on either side of a limit, the state is read as fast as the link allows
Span = tuple[float, float]


def why_not_timed(check: Check, truths: list[CheckResult], blur_s: float) -> str:
    """Return why readings that are `blur_s` apart cannot judge a trip, or nothing."""
    if (check.max or math.inf) - (check.min or 0) < LEAST_POLLS * blur_s:
        return f"its limits are too close for a reading that is good to {blur_s:.2g} s"
    for truth in truths:
        if truth.margin is not None and 0 <= truth.margin < blur_s:
            return (
                f"the model trips within {truth.margin:.2g} s of the limit, and a reading is good "
                f"to {blur_s:.2g} s"
            )
    return ""


class TripTimer:
    """`lag_at` gives by how much the event at some time has been late, at least and at most."""

    def __init__(self, scenario: Scenario, poller: Poller, lag_at: Callable[[float], Span]) -> None:
        self._scenario, self._poller, self._lag_at = scenario, poller, lag_at
        self._checks = [x for x in scenario.checks if x.kind == "trip"]
        self._limits_s = [
            check.from_s + x
            for check in self._checks
            for x in {0.0, check.min or 0, check.max or 0}
        ]

    @property
    def last_limit_s(self) -> float:
        """The last poll may come before this time, up to which a trip still counts."""
        return max((x.to_s or self._scenario.duration_s for x in self._checks), default=0.0)

    def until_a_limit_s(self) -> float:
        """Return how long it is until a limit is near. It is 0 while one is."""
        now_s = self._poller.now_s
        waits = [max(x - NEAR_S - now_s, 0) for x in self._limits_s if now_s < x + NEAR_S]
        return min(waits, default=math.inf)

    def unexpected(self) -> list[Transition]:
        return self._poller.findings.unexpected_trips(self._scenario)

    def one_fails(self) -> bool:
        """Whether a check has failed whose window is over."""
        over = [x for x in self._checks if self._poller.now_s > (x.to_s or math.inf)]
        return any(
            x.verdict == "fail" for check in over for x in self.judge(check, self.span(check))
        )

    def span(self, check: Check) -> Span | None:
        """Return the least and the most time that the trip can have taken, if it came."""
        trip = expected_trip(self._scenario, check, self._poller.findings.transitions)
        if not trip:
            return None
        least_lag_s, most_lag_s = self._lag_at(check.from_s)
        after_s = self._poller.trips_after[trip.time_s]
        return after_s - check.from_s - most_lag_s, trip.time_s - check.from_s - least_lag_s

    def judge(self, check: Check, span: Span | None) -> list[Outcome]:
        """Each bound is held against its own end of the span."""
        unmeasured = list(outcomes_of(self._scenario, check, Evidence({}, [], {})))
        return [_at_worst(x, span) for x in unmeasured] if span else unmeasured


def _at_worst(outcome: Outcome, span: Span) -> Outcome:
    value = round(max(span[outcome.bound == "max"], 0), 6)
    margin = (outcome.limit - value) * (1 if outcome.bound == "max" else -1)
    return outcome._replace(
        reading=Reading(value, outcome.check.from_s + value),
        value=value,
        margin=margin,
        verdict="pass" if margin >= 0 else "fail",
    )


def describe(check: Check, span: Span) -> str:
    """Return a note, if a limit lies within the span."""
    if not any(x is not None and span[0] < x < span[1] for x in (check.min, check.max)):
        return ""
    return (
        f'In the check "{check.label}", the trip took from {max(span[0], 0):.4g} to '
        f"{span[1]:.4g} s. So it is not shown that it kept its limit, nor that it broke it. A "
        "faster link or a capture can tell."
    )
