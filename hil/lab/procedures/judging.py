"""Checks on polled values, and which checks polling can judge at all."""

import numpy as np

from c_kernels.arrays import Reals
from hil.results.checks.check_result import CheckResult
from hil.results.checks.results import Evidence, Outcome, outcomes_of, windows_of
from hil.results.result import Result
from hil.results.trace import Trace
from hil.scenarios.checks import INERTIAS, OF_A_SPECTRUM, Check
from hil.scenarios.scenario import Scenario
from hil.simulation.stepping.windows import UNSEEN, Seen, Window
from hil.studies.suites.script import CEASED

LEAST_POLLS = 5
LONGEST_GAP_S = 1.0
TOO_FAST = ("thd", "pole_slips", "impedance", *INERTIAS, *OF_A_SPECTRUM)
TOLERANCE, TIME_TOLERANCE = 0.02, 0.25  # in the signal's unit; and as a share of a limit on time
USUAL_VOLTAGES = (0.85, 1.1)  # within these, an inverter that runs has its gates on


def at_polling_rate(scenario: Scenario) -> Scenario:
    """Return the scenario as the checks are to see it: one poll is one sample."""
    return sampled_at(scenario, scenario.row_rate_hz)


def sampled_at(scenario: Scenario, rate_hz: float) -> Scenario:
    control = scenario.controller.model_copy(update={"sample_rate_hz": rate_hz})
    others = tuple(x.model_copy(update={"controller": control}) for x in scenario.inverters)
    return scenario.model_copy(update={"controller": control, "inverters": others})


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


def judge_polled(polled: Scenario, check: Check, trace: Trace) -> list[Outcome]:
    windows = windows_of(polled, check)
    seen = {w: _seen(trace[w.signal], w, polled.row_rate_hz) for w in windows}
    return list(outcomes_of(polled, check, Evidence(seen, [], {})))


def why_not_by_its_nature(polled: Scenario, check: Check, signals: list[str], strict: bool) -> str:
    """Return why polls cannot judge a check, or nothing. `signals` are those that they give."""
    needed = {"state"} if check.kind == "trip" else {w.signal for w in windows_of(polled, check)}
    needed |= {"fault"} if check.fault else set()
    if check.kind in TOO_FAST:
        return "it needs every sample"
    if lacking := sorted(needed - set(signals)):
        return f"the device does not report {lacking[0]}"
    if check.kind != "trip" and (polls := len(polled.window(check))) < LEAST_POLLS:
        return f"its window holds {polls} polls, and it needs {LEAST_POLLS}"
    is_peak = check.kind == "range" and (check.average_s or 0) * polled.ratings.frequency_hz < 0.5
    if strict and is_peak and check.signal == "i_mag" and (check.max or 0) > CEASED:
        return "a prototype's current may have peaks that the model's has not"
    return ""


def why_not_on_the_model(
    polled: Scenario, n: int, model: Result, per_poll: int, strict: bool
) -> str:
    """Poll the model's own trace, of `per_poll` rows to a slot, at each phase.

    If check n then finds other than it does from every sample, polling cannot be trusted with it.
    Polls that only make it fail count if it is `strict`.
    """
    check, truths = polled.checks[n], results_of(model, n)
    if check.signal == "gates" and check.min:
        voltage = model.trace.between(check.from_s, check.to_s or polled.duration_s)["e_mag"]
        if not (USUAL_VOLTAGES[0] <= voltage.min() <= voltage.max() <= USUAL_VOLTAGES[1]):
            return "at that voltage, its state does not show whether its gates are on"
    for phase in range(per_poll):
        thinned = model.trace.every(per_poll, phase)
        if len(thinned) < polled.window(check).stop:
            continue  # at this phase, the last poll would come after the end
        found = judge_polled(polled, check, thinned)
        for truth, polls in zip(truths, found, strict=True):
            allowed = TIME_TOLERANCE * abs(truth.limit) if truth.unit == "s" else TOLERANCE
            hidden = polls.margin is not None and (
                truth.margin is None or polls.margin > truth.margin + allowed
            )
            if hidden or (truth.verdict != polls.verdict and (strict or polls.verdict == "pass")):
                theirs, real = (
                    "nothing" if x is None else f"{x:.4g}" for x in (polls.value, truth.value)
                )
                return f"on the model, polls find {theirs} where every sample finds {real}"
    return ""


def results_of(model: Result, n: int) -> list[CheckResult]:
    """Return those of check n, which has one for each of its bounds."""
    counts = [(x.min is not None) + (x.max is not None) for x in model.scenario.checks[: n + 1]]
    return model.checks[sum(counts[:-1]) : sum(counts)]
