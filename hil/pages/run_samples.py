"""Which of a run's samples its plots draw."""

from collections.abc import Iterable, Iterator

import numpy as np

from c_kernels.arrays import Reals
from hil.core.signals import Envelope
from hil.pages.cause_plots import shown_cause, span_of
from hil.pages.resolution import Budget, Resolution
from hil.results.result import Result
from hil.simulation.stepping.close_ups import Span, cuts_s, spans_around_steps

MOST_FINDINGS = 10
CYCLES_AROUND = 3
FURTHER = (4.0, 16.0, 64.0)  # how far the close-ups reach on, while samples are to spare


def resolution_of(
    result: Result, envelope: Envelope, signals: Iterable[str], budget: Budget
) -> Resolution:
    """`envelope` is the run's. Only these of its `signals` can then be drawn."""
    scenario, names = result.scenario, ["time_s", *signals]
    own = Envelope(*({x: side[x] for x in names} for side in (envelope.low, envelope.high)))
    samples, step_s = _samples(result, own, envelope.close_ups)
    cycle_s, spans = 1 / scenario.ratings.frequency_hz, wanted_spans(result)
    return Resolution(own, samples, step_s, budget, cycle_s, spans, cuts_s(scenario))


def _samples(
    result: Result, envelope: Envelope, close_ups: dict[str, Reals]
) -> tuple[dict[str, Reals], float]:
    """Return the best record of every sample, and the longest step that a line may join."""
    scenario, trace = result.scenario, result.trace
    if len(trace) and (result.plant == "device" or scenario.row_rate_hz >= scenario.plant_rate_hz):
        columns = set(trace.columns)
        return {name: trace[name] for name in envelope.low if name in columns}, np.inf
    step_s, time_s = 1 / scenario.plant_rate_hz, envelope.low["time_s"]
    run = time_s >= 0  # a start-up has only the rows that were recorded
    unbinned = np.array_equal(time_s[run], envelope.high["time_s"][run])
    if unbinned and (np.diff(time_s[run]) < 1.5 * step_s).all():
        return {name: x[run] for name, x in envelope.high.items()}, step_s
    return close_ups, step_s


def wanted_spans(result: Result) -> Iterator[Span]:
    """Yield the spans around the cause, the other failures, the events and the highest current."""
    scenario, cause = result.scenario, shown_cause(result)
    around_s, steps = CYCLES_AROUND / scenario.ratings.frequency_hz, spans_around_steps(scenario)
    for finding in [cause, *result.findings[:MOST_FINDINGS]] if cause else ():
        if span := span_of(finding, result):
            at_s = span[0] + around_s if finding.time_s is None else finding.time_s
            yield at_s - around_s, at_s + around_s
            yield from [x for x in steps if x[0] <= at_s][-1:]
    yield from steps
    if result.envelope and "i_mag" in (high := result.envelope.high):
        at_s = high["time_s"][np.argmax(np.nan_to_num(high["i_mag"]))]
        yield at_s - around_s, at_s + around_s
    for reach in FURTHER:
        yield from spans_around_steps(scenario, reach)


def resolution_of_rows(columns: dict[str, Reals], result: Result, budget: Budget) -> Resolution:
    """`columns` are all that there is of some signals, such as a capture's, with their `time_s`."""
    scenario = result.scenario
    cycle_s, spans = 1 / scenario.ratings.frequency_hz, wanted_spans(result)
    whole = Envelope(columns, columns)
    return Resolution(whole, columns, np.inf, budget, cycle_s, spans, cuts_s(scenario))
