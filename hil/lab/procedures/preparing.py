"""All that comes before a procedure's first write: its model, its plan, and its refusals."""

from collections.abc import Callable
from dataclasses import dataclass

from hil.lab.failure import Unfit
from hil.lab.procedures import grid, judging, planning
from hil.lab.procedures.captured import can_be_captured
from hil.lab.procedures.lab import Lab
from hil.lab.procedures.trips import why_not_timed
from hil.lab.source.player import CLOCK_ERROR
from hil.lab.source.program import Program, program_for
from hil.results.result import Result
from hil.scenarios.checks import Check
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Timeline
from hil.studies.runs.runner import run

MODEL_ROWS_PER_POLL = 4


@dataclass(frozen=True)
class Prepared:
    """`fast` has the checks that only a capture can judge. One poll takes `poll_s`."""

    scenario: Scenario
    model: Result
    plan: planning.Plan
    program: Program | None
    fast: list[Check]
    poll_s: float


def prepare(scenario: Scenario, lab: Lab, captured: bool, in_a_suite: bool = False) -> Prepared:
    """Raise Unfit if the lab cannot apply it or judge it. With `captured`, a capture will come."""
    device, source = lab.device, lab.source
    given = scenario.changed(record_rate_hz=float(lab.rate_hz))
    planning.refuse_what_cannot_be_applied(given, device, bool(source))
    planning.refuse_other_ratings(given, device)
    program = program_for(given, source._dialect, source._limits) if source else None
    watched = [] if lab.allow_restart else planning.restarts(given, lab.settle_s)
    planning.refuse_blind_restarts(given, device, watched)
    s_ref = Timeline(given).initial.units[0].s_ref  # a profile may set it
    given = given.changed(initial={"p_ref": s_ref.real, "q_ref": s_ref.imag})
    polled, fast = judging.at_polling_rate(given), list[Check]()

    def sort_out(why_not: Callable[[int, Check], str]) -> None:
        for n, check in enumerate(given.checks):
            if check not in fast and (why := why_not(n, check)):
                _refuse_unless_captured(given, n, why, captured)
                fast.append(check)

    def on_the_model(n: int, check: Check) -> str:
        if check.kind != "trip":
            return judging.why_not_on_the_model(polled, n, model, MODEL_ROWS_PER_POLL, in_a_suite)
        return why_not_timed(check, judging.results_of(model, n), _blur_s(check, lab))

    with lab.signals_for(given):
        checked = {signal for check in given.checks for signal in check.signals}
        signals = planning.reported_signals(checked, device)
        sort_out(lambda _, check: judging.why_not_by_its_nature(polled, check, signals, in_a_suite))
        model = model_of(given, lab)
        planning.refuse_if_the_model_comes_to_harm(model)
        if source:
            grid.refuse_an_overload(given, model.trace, source._limits)
        poll_s = planning.time_a_poll(device, lab.rate_hz)
        sort_out(on_the_model)
    rows = model.trace.every(MODEL_ROWS_PER_POLL)
    plan = planning.plan_for(given, device, rows, watched, bool(source))
    return Prepared(given, model, plan, program, fast, poll_s)


def model_of(scenario: Scenario, lab: Lab) -> Result:
    signals = [*scenario.signals, *(grid.MODELLED if lab.source else ())]
    keys = {"record_rate_hz": lab.rate_hz * MODEL_ROWS_PER_POLL, "captures": []}
    modelled = scenario.changed(signals=list(dict.fromkeys(signals)), **keys)
    return run(modelled, controller=lab.controller)


def _blur_s(check: Check, lab: Lab) -> float:
    """Return how exactly the time of a trip can be read."""
    sequence = lab.source and lab.source._dialect.sequence
    glance_s = planning.time_a_reading(lab.device, lab.device.profile.points_of("state"), 10)
    if not sequence:
        return glance_s
    start_s = 0 if sequence.state else sequence.start_within_s
    return glance_s + CLOCK_ERROR * check.from_s + start_s


def _refuse_unless_captured(scenario: Scenario, n: int, why: str, captured: bool) -> None:
    check = scenario.checks[n]
    possible = can_be_captured(check)
    if not (captured and possible):
        supply = ", and no capture is given" if possible else ""
        raise Unfit(
            f"checks[{n}] ({check.label}) cannot be judged by polling at "
            f"{scenario.row_rate_hz:g} Hz: {why}{supply}",
            f"Poll faster, {'add a capture, ' * possible}or change the check.",
        )
