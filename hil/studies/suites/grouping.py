"""A suite's failures, grouped by cause. One fault in a controller fails many tests."""

import statistics
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from hil.results.cause import cause_of
from hil.results.checks.check_result import CheckResult
from hil.results.checks.words import measure_words, state_words
from hil.results.findings import SAME_SWING, SWINGS, Finding, Kind
from hil.results.result import Result

HEADINGS: dict[str, str] = {
    "no_steady_state": "There is no steady state to begin in",
    "too_many_changes": "The state changes too often",
    "not_running": "It is not running after its start command",
    "not_settled": "It has not settled by the end of the run-in",
    "not_started": "It does not obey a start",
    "not_stopped": "It does not obey a stop",
    "not_reset": "It does not obey a reset",
    "not_resumed": "It does not resume after ceasing",
    "not_synchronised": "It does not close its breaker when it is told to",
    "not_islanded": "It does not open its breaker when it is told to",
    "closed_out_of_step": "It closes a switch out of step",
    "not_precharged": "It closes its DC contactor before the link is charged",
    "switched_unfed": "It switches with its DC contactor open",
    "left_the_bus": "It opens its AC contactor unasked",
    "overload": "It does not trip above its trip level",
    "opened_unasked": "It opens its gates unasked",
    "stayed_on": "Its gates stay on after a fault or a stop",
    "closed_tripped": "It switches on after a trip, with no reset",
    "closed_unasked": "It switches on unasked",
    "wrong_frequency": "It reports a wrong frequency",
    "wrong_angle": "It reports a wrong angle",
    "pole_slip": "It loses synchronism by a pole slip",
    "not_at_rest": "It does not come to rest",
    "latched": "It stays at its current limit",
    "ruled_out": "The tuning rules out what the standard requires",
    "no_protection": "A declared level is no protection",
    "not_run": "The test cannot be run",
    "stop_not_confirmed": "The prototype has not confirmed its stop",
    "source_not_safe": "The grid simulator has not confirmed its safe state",
    "source_failed": "The grid simulator has failed",
    "outside_stop": "It was stopped from outside the test",
    "other_writer": "Something else has written to the prototype",
    "uncommanded": "Its state changes with no command",
    "not_obeyed": "It does not obey a command",
    "unseen": "The bench has not seen all of the test",
    "late_event": "An event comes late",
    "not_restored": "A setting of the prototype was not put back",
    "overrun": "The plant cannot keep up with the clock",
    "unfinished": "The run did not finish",
}
SUBJECTS = {"gates": "The gates are", "state": "Its state is"}
TOLD_BY_THEIR_DETAIL = ("cut_short", "ended_early", "other")


@dataclass(frozen=True)
class FailureGroup:
    """`kind` is that of the findings. `example` is the reason of the first of the `tests`.

    `frequency_hz` is the median of a swing's frequencies.
    """

    cause: str
    kind: Kind
    frequency_hz: float | None
    tests: list[str]
    example: str

    def summary(self) -> dict[str, Any]:
        return asdict(self)


def grouped(tests: Mapping[str, Result]) -> list[FailureGroup]:
    """Each test that failed is in one group. The largest group comes first."""
    causes = {name: cause_of(x) for name, x in tests.items() if x.failed and x.findings}
    bands = _bands(x.frequency_hz for x in causes.values() if x.kind in SWINGS and x.frequency_hz)
    members: dict[Hashable, list[str]] = {}
    for name, finding in causes.items():
        band = bands.get(finding.frequency_hz or 0) if finding.kind in SWINGS else None
        key = band or finding.backtrace[:1] or _heading(finding, tests[name])
        members.setdefault(key, []).append(name)
    groups = []
    for names in members.values():
        first = causes[names[0]]
        heading, hz = _heading(first, tests[names[0]]), None
        if first.kind in SWINGS and first.frequency_hz:
            heading, hz = _of_swings([causes[name] for name in names])
        groups.append(FailureGroup(heading, first.kind, hz, names, first.describe()))
    return sorted(groups, key=lambda group: -len(group.tests))


def _bands(frequencies_hz: Iterable[float]) -> dict[float, float]:
    """Return the lowest frequency of the band of each. A mode moves with the operating point."""
    bands, lowest, last = {}, 0.0, 0.0
    for hz in sorted(frequencies_hz):
        lowest = lowest if hz <= SAME_SWING * last else hz
        bands[hz], last = lowest, hz
    return bands


def _of_swings(findings: list[Finding]) -> tuple[str, float]:
    each = [x.frequency_hz or 0.0 for x in findings]
    hz, low, high = statistics.median(each), _rounded(min(each)), _rounded(max(each))
    spread = f" ({low} to {high} Hz)" if low != high else ""
    does = "does not decay" if any(x.kind == "lasting_swing" for x in findings) else "grows"
    return f"A swing at {_rounded(hz)} Hz{spread} {does}", hz


def _rounded(hz: float) -> str:
    return f"{hz:.2g}" if hz < 10 else f"{hz:.0f}"


def _heading(finding: Finding, result: Result) -> str:
    if finding.check is not None:
        return _of_a_check(result.checks[finding.check], result)
    if finding.kind == "hardware_limit":
        settings = " and ".join(limit.setting for limit in result.hardware_limits)
        return f"Hardware limit: it needs {settings}"
    if finding.kind == "trip":
        return f"It trips with {finding.fault}, which the test does not expect"
    if finding.kind in SWINGS:
        return "It drifts away from its operating point"
    if finding.kind in TOLD_BY_THEIR_DETAIL:
        said = finding.detail.rstrip(".")
        place = f", in {finding.backtrace[0]}" if finding.backtrace else ""
        return f"{said[:1].upper()}{said[1:]}{place}"
    return HEADINGS.get(finding.kind, finding.kind.replace("_", " ").capitalize())


def _of_a_check(check: CheckResult, result: Result) -> str:
    if check.kind == "trip":
        asked = (x for x in result.scenario.checks if x.kind == "trip" and x.label == check.name)
        fault = next((x.fault for x in asked if x.from_s == check.from_s), None)
        early = check.value is not None and check.bound == "min"
        on = f" on {fault.replace('_', ' ')}" if fault else ""
        return f"The trip{on} comes {'too early' if early else 'late or not at all'}"
    if check.kind == "pole_slips" and check.value and check.bound == "max":
        return HEADINGS["pole_slip"]
    was = check.value is not None and state_words(check.signal, check.value)
    if was and check.kind == "range":
        return (
            f"{SUBJECTS.get(check.signal, f'The signal {check.signal} is')} {was} at a wrong time"
        )
    measure = measure_words(check.kind, check.signal)
    measure = measure[0].upper() + measure[1:]
    if check.value is None and check.kind != "settling_time":
        return f"{measure} cannot be measured"
    if check.kind in ("change", "net_change"):
        demands = check.limit > 0 if check.bound == "min" else check.limit < 0
        return f"{measure} is {'too small, or the wrong way' if demands else 'too large'}"
    return f"{measure} is {'above' if check.bound == 'max' else 'below'} its limit"
