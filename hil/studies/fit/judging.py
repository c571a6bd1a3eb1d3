"""Whether a fit is good, and what its reader must know."""

import math
from collections.abc import Iterator

from hil.core.signals import unit_of
from hil.results.captures import Captured
from hil.results.checks.match import Match
from hil.results.overlay import Overlay
from hil.results.result import Result
from hil.scenarios.source import CaptureCheck
from hil.studies.fit.descent import STEP, Solution
from hil.studies.fit.misfit import Misfit, is_white
from hil.studies.fit.outcome import Quality
from hil.studies.fit.uncertainty import Uncertainty

EXACT, CLOSE = 0.005, 0.02  # misfits as shares of a response: to end the search, and to be good
ADVICE = (
    "Vary more keys, or check the events and the channels' scales. A waveform also needs the "
    "grid's angle at the event: vary initial.grid_angle_deg."
)


def judged(
    result: Result,
    captures: list[Captured],
    solution: Solution,
    spread: Uncertainty,
    left: list[Misfit],
    doubts: list[str],
) -> tuple[Quality, list[str]]:
    """`result` is the run with the fitted values, and `left` its misfits, the worst first."""
    unmet = [*_beyond_limits(result, captures), *_unsettled(solution, spread, is_exact(left))]
    if not any(spread.determined[: len(solution.knobs)]) and not spread.groups:
        unmet.append("The captures say nothing of these keys. Capture an event that they shape.")
    missed = [_describe(x) for x in left if x.share > CLOSE][:3]
    quality: Quality = (
        "poor" if unmet else "ambiguous" if doubts else "approximate" if missed else "good"
    )
    return quality, unmet + doubts + missed + [ADVICE] * bool(missed)


def is_exact(left: list[Misfit]) -> bool:
    return all(x.share < EXACT for x in left)


def _describe(misfit: Misfit) -> str:
    size = f"{misfit.size:.2g} {unit_of(misfit.signal)}".strip()
    return (
        f"The model misses {misfit.label} by {size} at {misfit.time_s:.3f} s, which is more than "
        "its noise."
    )


def _beyond_limits(result: Result, captures: list[Captured]) -> Iterator[str]:
    """Yield each channel's worst breach of its error limits, unless that is by noise alone."""
    if not result.complete:
        yield from result.reasons[:1]
        return
    overlays: Iterator[Overlay] = iter(result.overlays)
    for capture in captures:
        for channel, overlay in zip(capture.channels, overlays, strict=False):
            check = capture.given.check or CaptureCheck()
            match = Match(result.scenario, check, overlay.time_s, result.trace)
            checks = match.judge(channel.label, channel.signal, overlay.error)
            failed = [x for x in checks if x.verdict == "fail"]
            worst = max(failed, key=lambda x: (x.value or math.inf) / x.limit, default=None)
            if worst and (worst.value is None or not is_white(overlay.error)):
                yield worst.describe()


def _unsettled(solution: Solution, spread: Uncertainty, exact: bool) -> Iterator[str]:
    """Yield a sentence for each value that the captures would still move."""
    for n, (knob, value) in enumerate(zip(solution.knobs, solution.point, strict=True)):
        pull, step = spread.pull[n], STEP * knob.slope(value)
        if not spread.determined[n] or abs(pull) < step:
            continue
        held, clear = abs(knob.within(value + pull) - value) < step, abs(pull) > spread.by_noise[n]
        if held and (clear or not exact):
            yield f"The captures ask for a value of {knob.key} beyond its bound of {value:.4g}."
        elif clear:
            yield f"The search did not settle on a value of {knob.key}. Try another first guess."


def doubts_about(untold: list[str], groups: list[list[str]]) -> Iterator[str]:
    """Yield a sentence for the values that are only one choice among many."""
    for group in groups:
        yield (
            f"The captures cannot tell {', '.join(group[:-1])} and {group[-1]} apart. Fix one of "
            "them, or capture more channels or another kind of event."
        )
    if alone := [key for key in untold if not any(key in group for group in groups)]:
        yield f"The captures do not tell {', '.join(alone)}. Fit without that."


def notes(result: Result, left: list[Misfit]) -> Iterator[str]:
    if left and EXACT < left[0].share <= CLOSE:
        yield f"{_describe(left[0])} That widens the intervals."
    for finding in result.findings[:3]:
        yield f"The run of the fitted scenario fails. {finding.describe()}"
    yield from (x for x in result.notes if "not compared" in x)
