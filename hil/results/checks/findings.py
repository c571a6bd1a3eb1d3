"""The verdict on a run or a procedure, as it is gathered."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hil.results.checks.check_result import CheckResult, Verdict
from hil.results.checks.results import Evidence, Outcome, Transition, expected_trip, outcomes_of
from hil.results.checks.spectrum import Spectrum
from hil.results.findings import Finding
from hil.results.switching import Switching
from hil.scenarios.scenario import Scenario


class Judgement(NamedTuple):
    """The heart of a result."""

    verdict: Verdict
    findings: list[Finding]
    checks: list[Outcome]


@dataclass
class Findings:
    """What is `found` fails the run. `notes` are what its reader should know."""

    found: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)
    of_captures: list[CheckResult] = field(default_factory=list)
    transitions: list[Transition] = field(default_factory=list)
    switchings: list[Switching] = field(default_factory=list)
    spectra: list[Spectrum] = field(default_factory=list)

    def outcome(self, complete: bool) -> dict[str, Any]:
        """Return these as fields of a result, with the verdict that they come to."""
        return {
            "verdict": self.verdict(complete),
            "complete": complete,
            "findings": self.found,
            "notes": self.notes,
            "checks": [x.result() for x in self.outcomes] + self.of_captures,
            "transitions": self.transitions,
            "switchings": self.switchings,
            "spectra": self.spectra,
        }

    def verdict(self, complete: bool) -> Verdict:
        return "pass" if complete and not self.found else "fail"

    def judge_checks(self, scenario: Scenario, evidence: Evidence) -> None:
        self.take([x for check in scenario.checks for x in outcomes_of(scenario, check, evidence)])
        self.spectra = [x for x in evidence.spectra.values() if x]

    def take(self, outcomes: list[Outcome]) -> None:
        self.outcomes = outcomes
        for n, outcome in enumerate(outcomes):
            if outcome.verdict == "fail":
                self.found.append(_check_finding(n, outcome.result(), outcome.describe()))

    def add_checks(self, checks: list[CheckResult]) -> None:
        """Add those of one channel of a capture. Only the worst that fails is a finding."""
        first = len(self.outcomes) + len(self.of_captures)
        self.of_captures += checks
        if failed := [(n, x) for n, x in enumerate(checks, first) if x.verdict == "fail"]:
            worst = max(failed, key=lambda x: (x[1].value or math.inf) / x[1].limit)
            self.found.append(_check_finding(*worst, worst[1].describe()))

    def unexpected_trips(self, scenario: Scenario) -> list[Transition]:
        trips = [change for change in self.transitions if change.state == "tripped"]
        trips = [trip for trip in trips if trip.time_s >= 0]  # the start-up is judged by itself
        expected = [expected_trip(scenario, c, trips) for c in scenario.checks if c.kind == "trip"]
        return [trip for trip in trips if trip not in expected]

    def judge_trips(self, scenario: Scenario) -> None:
        self.found += map(trip_finding, self.unexpected_trips(scenario)[:3])


def _check_finding(n: int, x: CheckResult, detail: str) -> Finding:
    return Finding(kind="check", time_s=x.at_s, value=x.value, check=n, detail=detail)


def trip_finding(trip: Transition, detail: str = "") -> Finding:
    return Finding(
        kind="trip",
        inverter=trip.inverter,
        time_s=trip.time_s,
        value=trip.fault,
        causes=trip.causes,
        detail=detail,
    )
