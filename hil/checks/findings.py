"""What fails a run whatever its checks say: instability, a trip, a slipped pole."""

from dataclasses import dataclass, field
from typing import Any

from controller.codes import Mode, describe_fault
from hil.errors import NoSteadyStateError
from hil.runs.system import System
from hil.scenarios.timeline import Inputs, holds, initial_inputs

MAX_POINTS = 100


@dataclass
class Findings:
    """`reasons` fail the run. `notes` are what its reader should know."""

    reasons: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def judge_events(system: System, watch: Any, findings: Findings) -> None:
    """Judge what the kernel's `loop_watch` saw."""
    rate = system.scenario.controller.sample_rate_hz
    if watch.trips:
        trip = watch.first_trip
        findings.reasons.append(
            f"The controller tripped at {trip.sample / rate:g} s with {describe_fault(trip.fault)}."
        )
    if watch.slips:
        findings.reasons.append(
            f"The inverter lost synchronism at {watch.first_slip / rate:g} s: "
            f"it slipped {watch.slips} {'pole' if watch.slips == 1 else 'poles'}."
        )


def judge_stability(system: System, watch: Any, findings: Findings) -> None:
    """Fail a run that rests on an unstable steady state.

    The trace alone cannot show this: a slow instability looks calm for a long time, and a fast one
    may end in an oscillation that stays below every trip level.
    """
    scenario = system.scenario
    rate = scenario.controller.sample_rate_hz
    points = list(_points_in_service(system, watch))
    if len(points) > MAX_POINTS:
        findings.notes.append(
            f"Stability was analysed at {MAX_POINTS} of the {len(points)} operating points: "
            "the first, the last, and those held longest."
        )
        longest = sorted(points[1:-1], key=lambda point: -len(point[0]))[: MAX_POINTS - 2]
        points = [points[0], *sorted(longest, key=lambda point: point[0].start), points[-1]]
    for samples, inputs in points:
        last = samples.stop == scenario.sample_count
        where = f"from {samples.start / rate:g} s" if samples.start else "at the start"
        try:
            growth = system.linearise(inputs).growth_rate
        except NoSteadyStateError:
            if last:
                findings.notes.append(
                    f"The inputs {where} have no steady state: a longer run would not settle."
                )
            continue
        if growth < 0:
            continue
        finding = f"The loop is unstable at the operating point {where}: a disturbance grows "
        finding += f"at {growth:.3g} /s."
        if last or samples.start == 0 or growth * len(samples) / rate > 1:
            findings.reasons.append(f"{finding} {system.instability_advice()}")
            return
        findings.notes.append(f"{finding} The run leaves it before that shows.")


def _points_in_service(system: System, watch: Any) -> list[tuple[range, Inputs]]:
    """Return the held inputs under which the inverter was running for some time."""
    scenario = system.scenario
    running = scenario.initial.state == "running"
    changes = [(0, running)]
    changes += [(c.sample, c.mode == Mode.RUNNING) for c in watch.changes[0 : watch.change_count]]
    ends = [sample for sample, _ in changes[1:]] + [scenario.sample_count]
    spells = [(start, end) for (start, on), end in zip(changes, ends, strict=True) if on]
    points = [(range(0), initial_inputs(scenario))] if running else []
    return points + [
        (samples, inputs)
        for samples, inputs in holds(scenario)
        if any(start < samples.stop and samples.start < end for start, end in spells)
    ]
