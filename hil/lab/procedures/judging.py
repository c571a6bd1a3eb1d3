"""Checks on polled values, and which checks polling can judge at all."""

import numpy as np

from c_kernels.arrays import Reals
from hil.core.errors import InputError
from hil.results.checks.results import CheckResult, Evidence, Transition, judge_check, windows_of
from hil.results.result import Result
from hil.results.trace import Trace
from hil.scenarios.checks import INERTIAS, OF_A_SPECTRUM, Check
from hil.scenarios.scenario import Scenario
from hil.simulation.stepping.windows import UNSEEN, Seen, Window

LEAST_POLLS = 5
LONGEST_GAP_S = 1.0
TOO_FAST = ("thd", "pole_slips", "impedance", *INERTIAS, *OF_A_SPECTRUM)
TOLERANCE, TIME_TOLERANCE = 0.02, 0.25  # in the signal's unit; and as a share of a limit on time


def at_polling_rate(scenario: Scenario) -> Scenario:
    """Return the scenario as the checks are to see it: one poll is one sample."""
    control = scenario.controller.model_copy(update={"sample_rate_hz": scenario.row_rate_hz})
    others = tuple(x.model_copy(update={"controller": control}) for x in scenario.inverters)
    return scenario.model_copy(update={"controller": control, "inverters": others})


def evidence_of(
    polled: Scenario, checks: list[Check], trace: Trace, changes: list[Transition]
) -> Evidence:
    windows = {window for check in checks for window in windows_of(polled, check)}
    return Evidence(
        {w: _seen(trace[w.signal], w, polled.row_rate_hz) for w in windows}, changes, {}
    )


def _seen(column: Reals, window: Window, rate_hz: float) -> Seen:
    """A short gap is bridged by the value before it. A long one leaves the window unmeasured."""
    first, values = window.samples.start, column[window.samples.start : window.samples.stop]
    present = np.flatnonzero(~np.isnan(values))
    if not len(present):
        return UNSEEN
    longest = np.diff([-1, *present, len(window.samples)]).max() - 1
    whole = len(values) == len(window.samples) and longest <= LONGEST_GAP_S * rate_hz
    whole &= 2 * len(present) >= len(window.samples)
    held = values[
        present[np.maximum(np.searchsorted(present, np.arange(len(values)), "right") - 1, 0)]
    ]
    low, high = int(np.nanargmin(values)), int(np.nanargmax(values))
    return Seen(
        bool(whole), float(values[low]), first + low, float(values[high]), first + high, held
    )


def judge_polled(
    polled: Scenario, check: Check, trace: Trace, changes: list[Transition]
) -> list[CheckResult]:
    return list(judge_check(polled, check, evidence_of(polled, [check], trace, changes)))


def refuse_by_their_nature(scenario: Scenario, signals: list[str]) -> None:
    polled = at_polling_rate(scenario)
    for n, check in enumerate(scenario.checks):
        needed = {w.signal for w in windows_of(polled, check)} | (
            {"state"} if check.kind == "trip" else set()
        )
        problem = None
        if check.kind in TOO_FAST:
            problem = "it needs every sample"
        elif lacking := sorted(needed - set(signals)):
            problem = f"the device does not report {lacking[0]}"
        elif (polls := len(polled.window(check))) < LEAST_POLLS:
            problem = f"its window holds {polls} polls, and it needs {LEAST_POLLS}"
        elif check.kind == "trip" and (check.max or 1e9) * scenario.row_rate_hz < LEAST_POLLS:
            problem = f"its limit is under {LEAST_POLLS} polls"
        if problem:
            raise _refusal(scenario, n, problem)


def refuse_what_polls_would_miss(scenario: Scenario, model: Result, per_poll: int) -> None:
    """Poll the model's own trace, of `per_poll` rows to a slot, at each phase.

    If a check then finds other than it does from every sample, polling cannot be trusted with it.
    """
    polled, truths = at_polling_rate(scenario), iter(model.checks)
    for n, check in enumerate(scenario.checks):
        true = [next(truths) for limit in (check.min, check.max) if limit is not None]
        if check.kind == "trip":
            continue
        for phase in range(per_poll):
            thinned = model.trace.every(per_poll, phase)
            for truth, found in zip(true, judge_polled(polled, check, thinned, []), strict=True):
                allowed = TIME_TOLERANCE * abs(truth.limit) if truth.unit == "s" else TOLERANCE
                if found.value is None or found.margin is None:
                    continue
                hidden = truth.margin is None or found.margin > truth.margin + allowed
                if hidden or (truth.verdict, found.verdict) == ("fail", "pass"):
                    real = "nothing" if truth.value is None else f"{truth.value:.4g}"
                    raise _refusal(
                        scenario,
                        n,
                        f"on the model, polls find {found.value:.4g} where every sample finds "
                        f"{real}",
                    )


def _refusal(scenario: Scenario, n: int, problem: str) -> InputError:
    return InputError(
        f"{scenario.name}: checks[{n}] ({scenario.checks[n].label}) cannot be judged by polling at "
        f"{scenario.row_rate_hz:g} Hz: {problem}. Poll faster, or change the check. Nothing was "
        "energised."
    )
