"""What a source must bear in a procedure, and whether its events have reached the prototype."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from hil.lab.failure import Unfit
from hil.lab.procedures.judging import LEAST_POLLS
from hil.lab.source.levels import Limits
from hil.lab.source.program import Program, Step
from hil.results.findings import Finding
from hil.results.trace import Trace
from hil.scenarios.scenario import Scenario

MODELLED = ("ig_abc_rms", "ig_pos_active", "e_pos")
STALE_S = 1.0  # by which a device's measurements may lag
# For each signal, the least change that polls can show, and the share of it that they must.
SHOWN = {"e_mag": (0.05, 0.5), "frequency_hz": (0.1, 0.5), "p": (0.2, 0.2)}


def refuse_an_overload(scenario: Scenario, model: Trace, limits: Limits) -> None:
    """`model` has the one-cycle signals in MODELLED. `[load]` takes its share of the power."""
    ratings, load = scenario.ratings_at(scenario.grid_bus), scenario.load.power
    currents = [*(model[f"ig_{x}_rms"] for x in "abc"), abs(load) * model["e_pos"]]
    amperes = np.max(currents, axis=0) * ratings.current_base_a / math.sqrt(2)
    power = model["e_pos"] * (model["ig_pos_active"] - load.real * model["e_pos"])
    for key, values, verb, unit in (
        ("current_max_a", amperes, "carry", "A"),
        ("reverse_power_max_w", (power * ratings.power_va).round(), "take in", "W"),
    ):
        if values.max() > getattr(limits, key):
            raise Unfit(
                f"on the model, the source would {verb} {values.max():.5g} {unit} at "
                f"{model['time_s'][values.argmax()]:.4g} s, which is beyond {key} = "
                f"{getattr(limits, key):g}"
            )


def unseen_events(program: Program, polls: Trace, model: Trace) -> Iterator[Finding]:
    """To ride through an event that never came is no pass. `model` has a row for each poll."""
    for before, step in pairwise(program.steps):
        if not len(polls) or step.from_s + STALE_S > polls["time_s"][-1]:
            return
        for signal, span in _changed(program, before, step):
            if signal in polls.columns and (shown := _too_little(signal, span, polls, model)):
                detail = (
                    f"The grid's event at {step.from_s:.4g} s has not reached the prototype: its "
                    f"{signal} moved by {shown[0]:.3g}, and the model's by {shown[1]:.3g}. Check "
                    "that it is wired to this source."
                )
                yield Finding(kind="source_failed", time_s=step.from_s, detail=detail)
                return


def _changed(
    program: Program, before: Step, step: Step
) -> Iterator[tuple[str, tuple[float, float, float]]]:
    """Yield a signal, with the time of its value before, and the times between which it differs.

    Devices differ in what they report for an unbalanced voltage, so that is left out.
    """
    first, end = program.first, step.end
    if (
        len(set(end.voltages)) == 1
        and end.angles == first.angles
        and end.voltages != first.voltages
    ):
        yield "e_mag", (0, step.from_s, step.to_s)
    if end.frequency != first.frequency:
        yield "frequency_hz", (0, step.from_s, step.to_s)
    balanced = all(len(set(x.voltages)) == 1 for x in (before.end, end))
    if balanced and end.angle_1 != before.end.angle_1:
        yield "p", (step.from_s, step.from_s, step.from_s + STALE_S)


def _too_little(
    signal: str, span: tuple[float, float, float], polls: Trace, model: Trace
) -> tuple[float, float] | None:
    (before_s, from_s, to_s), (least, share) = span, SHOWN[signal]
    row = max(int(np.searchsorted(model["time_s"], before_s)) - 1, 0)
    # The first row may have come just after the event, and the first poll just before it.
    predicted = model.between(from_s, to_s)[signal][1:] - model[signal][row]
    known = polls[signal][: row + 1]
    known = known[~np.isnan(known)] if row else polls.between(0, from_s)[signal]
    seen = polls.between(from_s, to_s + STALE_S)[signal]
    if len(predicted) < LEAST_POLLS - 1 or np.isnan(known).all() or np.isnan(seen).all():
        return None
    change = predicted[np.abs(predicted).argmax()] if signal == "p" else np.median(predicted)
    base = known[-1] if row else known[~np.isnan(known)][0]
    moved = float(np.nanmax(np.sign(change) * (seen - base)))
    return (moved, abs(change)) if abs(change) >= least and moved < share * abs(change) else None
