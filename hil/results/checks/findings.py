"""The verdict on a run: its checks, and what fails it whatever they say."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from controller.codes import Mode
from hil.core.errors import NoSteadyStateError
from hil.core.signals import MAIN, of_inverter
from hil.results.checks.conduct import misconduct
from hil.results.checks.intervals import judge_swings
from hil.results.checks.results import (
    Evidence,
    Outcome,
    Transition,
    Verdict,
    expected_trip,
    outcomes_of,
    windows_of,
)
from hil.results.checks.spectrum import Spectrum
from hil.results.checks.start_up import judge_start_up, start_up_trips, start_up_windows
from hil.results.findings import Finding
from hil.scenarios.fields import per_setup
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Inputs, ModeChange
from hil.simulation.stepping.monitor import Monitor
from hil.simulation.stepping.windows import Seen, Window
from hil.simulation.systems.system import System

MAX_POINTS, FEW_POINTS = 100, 3
NOT_LINEARISED = (
    "The bench cannot linearise this controller, so it finds an instability only if a swing shows "
    "within the run."
)


class Judgement(NamedTuple):
    """The heart of a result."""

    verdict: Verdict
    findings: list[Finding]
    checks: list[Outcome]


@dataclass
class Findings:
    """What is `found` fails the run. `notes` are what its reader should know."""

    found: list[Finding] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    outcomes: list[Outcome] = field(default_factory=list)
    transitions: list[Transition] = field(default_factory=list)
    spectra: list[Spectrum] = field(default_factory=list)

    def outcome(self, complete: bool) -> dict[str, Any]:
        """Return these as fields of a result, with the verdict that they come to."""
        return {
            "verdict": self.verdict(complete),
            "complete": complete,
            "findings": [Finding(kind="other", detail=x) for x in self.reasons] + self.found,
            "notes": self.notes,
            "checks": [x.result() for x in self.outcomes],
            "transitions": self.transitions,
            "spectra": self.spectra,
        }

    def verdict(self, complete: bool) -> Verdict:
        return "pass" if complete and not self.found and not self.reasons else "fail"

    def judge_checks(self, scenario: Scenario, evidence: Evidence) -> None:
        self.outcomes = [
            x for check in scenario.checks for x in outcomes_of(scenario, check, evidence)
        ]
        self.spectra = [x for x in evidence.spectra.values() if x]
        for n, outcome in enumerate(self.outcomes):
            if outcome.verdict == "fail":
                x = outcome.result()
                self.found.append(
                    Finding(
                        kind="check", time_s=x.at_s, value=x.value, check=n, detail=x.describe()
                    )
                )

    def unexpected_trips(self, scenario: Scenario) -> list[Transition]:
        trips = [change for change in self.transitions if change.state == "tripped"]
        trips = [trip for trip in trips if trip.time_s >= 0]  # the start-up is judged by itself
        expected = [expected_trip(scenario, c, trips) for c in scenario.checks if c.kind == "trip"]
        return [trip for trip in trips if trip not in expected]

    def judge_trips(self, scenario: Scenario) -> None:
        self.found += [
            Finding(kind="trip", inverter=trip.inverter, time_s=trip.time_s, value=trip.fault)
            for trip in self.unexpected_trips(scenario)[:3]
        ]

    def judge_waiting(self, scenario: Scenario, end_s: float) -> None:
        """An inverter that never starts would pass every upper limit on its current."""
        judged = {check.signal for check in scenario.checks}
        last = {change.inverter: change for change in self.transitions}
        for unit in scenario.units:
            change = last.get(unit.name)
            expected = judged & {of_inverter(unit.name, signal) for signal in ("state", "gates")}
            if not change or change.state != "synchronising" or expected:
                continue
            if end_s - change.time_s > unit.controller.sync_timeout_s:
                self.found.append(
                    Finding(kind="not_started", inverter=unit.name, time_s=change.time_s)
                )


def monitored_windows(system: System) -> list[Window]:
    """Return all that the loop must monitor for `judge`."""
    starting = [window for own in start_up_windows(system).values() for window in own]
    return _windows_of_checks(system.scenario) + starting


@per_setup
def _windows_of_checks(scenario: Scenario) -> list[Window]:
    return [window for check in scenario.checks for window in windows_of(scenario, check)]


def analyse_ahead(systems: Iterable[System]) -> None:
    """Have each system analyse the first operating points that `judge` is likely to ask it for.

    It keeps the answers. Python is quicker at one job for many systems than at each job in turn.
    """
    for system in systems:
        for _, inputs in _points_in_service(system, [], system.scenario.sample_count)[:FEW_POINTS]:
            with suppress(NoSteadyStateError):
                system.is_stable(inputs)


def judge(
    system: System,
    kernel: Any,
    monitor: Monitor,
    seen: dict[Window, Seen],
    samples: int,
    into: Findings,
) -> None:
    """Judge a run of so many samples, by what the kernel's `loop_monitor` saw."""
    scenario = system.scenario
    rate, names = scenario.controller.sample_rate_hz, [unit.name for unit in scenario.units]
    changes = kernel.changes[0 : kernel.change_count]
    into.transitions = [
        Transition(
            time_s=c.sample / rate,
            state=Mode(c.mode).name.lower(),
            fault=c.fault,
            inverter=names[c.unit],
        )
        for c in changes
    ]
    units = dict(zip(names, monitor.units, strict=True))
    slips = {name: unit.slips.count for name, unit in units.items()}
    slipped = any(slips.values())
    if system.foreign:
        _judge_start_up(system, monitor, seen, into)
    elif samples > 0:
        modes = [(c.sample, c.unit, c.mode == Mode.RUNNING) for c in changes]
        _judge_stability(system, _points_in_service(system, modes, samples), slipped, into)

    into.judge_trips(scenario)
    into.judge_waiting(scenario, samples / rate)
    if sum(unit.trips for unit in units.values()) > sum(c.mode == Mode.TRIPPED for c in changes):
        into.found.append(Finding(kind="too_many_changes", value=len(changes)))
    for name, unit in units.items():
        if (count := slips[name]) and not _counts_slips(scenario, name):
            time_s = unit.slips.first / rate
            into.found.append(Finding(kind="pole_slip", inverter=name, time_s=time_s, value=count))
        into.found += misconduct(name, unit, rate)
    # A slipping pole swings everything, and has been judged already.
    if samples > 0 and not slipped:
        judge_swings(system, monitor, into.transitions, samples, into.found, into.notes)
    complete = samples == scenario.sample_count
    into.judge_checks(scenario, Evidence(seen, into.transitions, slips if complete else {}))


def _counts_slips(scenario: Scenario, inverter: str) -> bool:
    return any(x.kind == "pole_slips" and (x.inverter or MAIN) == inverter for x in scenario.checks)


def _judge_start_up(
    system: System, monitor: Monitor, seen: dict[Window, Seen], into: Findings
) -> None:
    found, notes = judge_start_up(system, monitor, seen)
    into.found += found
    into.notes += [NOT_LINEARISED, *notes]
    # The monitor sees a trip from the run-in once more, as a change at time 0.
    trips = start_up_trips(system, monitor)
    again = [(0, "tripped", trip.inverter) for trip in trips]
    later = [x for x in into.transitions if (x.time_s, x.state, x.inverter) not in again]
    into.transitions = trips + later


def _points_in_service(
    system: System, modes: list[ModeChange], samples: int
) -> list[tuple[range, Inputs]]:
    """Return the inputs that were held while some inverter ran, and no fault was on."""
    points = [(range(0), system.timeline.initial), *system.timeline.holds(modes)]
    return [
        (held, inputs)
        for held, inputs in points
        if held.start < samples and inputs.running and not inputs.network.fault
    ]


def _judge_stability(
    system: System, points: list[tuple[range, Inputs]], slipped: bool, into: Findings
) -> None:
    """Fail a run that rests on an unstable steady state.

    The trace alone cannot show this: a slow instability looks calm for a long time, and a fast one
    may end in an oscillation that stays below every trip level.
    """
    scenario = system.scenario
    rate = scenario.controller.sample_rate_hz
    if len(points) > MAX_POINTS:
        into.notes.append(
            f"Stability was analysed at {MAX_POINTS} of the {len(points)} operating points: "
            "the first, the last, and those held longest."
        )
        longest = sorted(points[1:-1], key=lambda point: -len(point[0]))[: MAX_POINTS - 2]
        points = [points[0], *sorted(longest, key=lambda point: point[0].start), points[-1]]
    for samples, inputs in points:
        last = samples.stop == scenario.sample_count
        where = f"from {samples.start / rate:g} s" if samples.start else "at the start"
        try:
            if system.is_stable(inputs):
                continue
        except NoSteadyStateError as error:
            if slipped:  # the first such point is the likely cause
                into.notes.append(f"{where.capitalize()}: {error}")
                slipped = False
            elif last:
                into.notes.append(
                    f"The inputs {where} have no steady state: a longer run would not settle."
                )
            continue
        rates = system.linearise(inputs).rates
        mode = rates[rates.real.argmax()]
        fails = last or samples.start == 0 or mode.real * len(samples) / rate > 1
        finding = Finding(
            kind="unstable",
            time_s=samples.start / rate,
            value=mode.real,
            frequency_hz=abs(mode.imag) / math.tau,
            detail=system.instability_advice() if fails else "The run leaves it before that shows.",
        )
        if fails:
            into.found.append(finding)
            return
        into.notes.append(finding.describe())
