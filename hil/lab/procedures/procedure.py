"""A scenario's events and checks, on a prototype."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hil.core.errors import InputError
from hil.lab.client.device import START_PATIENCE_S, Device, stop_patience_s
from hil.lab.client.guard import Guard, interrupted_safely, report_on, reserved_for
from hil.lab.failure import Unfit, finding_of
from hil.lab.procedures import grid, judging, trips
from hil.lab.procedures.captured import Awaited, Captures
from hil.lab.procedures.lab import Lab
from hil.lab.procedures.machine import Patience
from hil.lab.procedures.polling import Poller, hand_over
from hil.lab.procedures.preparing import MODEL_ROWS_PER_POLL, Prepared, prepare
from hil.lab.procedures.sequencer import Sequencer
from hil.lab.procedures.stop_watch import StopWatch
from hil.lab.source.player import Player
from hil.lab.source.simulator import GridSimulator
from hil.results.checks.results import Outcome
from hil.results.folder import SCENARIO
from hil.results.overlay import Overlay, error_figures
from hil.results.result import Result
from hil.scenarios.checks import Check
from hil.scenarios.loading import ScenarioLike, as_scenario
from hil.simulation.controllers.attached import ControllerLike
from hil.studies.suites.product import program_of

COMPARED = ("p", "q", "e_mag", "i_mag", "frequency_hz")
GAPS_UNSEEN = 3  # a lost reply makes one gap that is long, and must not end a procedure


def run_on_device(
    scenario: ScenarioLike,
    device: Device,
    *,
    source: GridSimulator | None = None,
    controller: ControllerLike = "firmware",
    rate_hz: float = 10.0,
    settle_s: float = 1.0,
    watchdog_s: float = 3.0,
    allow_restart: bool = False,
    capture_wait_s: float = 300.0,
    reuse_captures: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    say: Callable[[str], None] = print,
) -> Result:
    """Start the device at the initial set points, run the events, judge the checks, and stop it.

    What cannot be applied or judged raises InputError before anything is written. Time 0 comes
    `settle_s` after the start, and `say` is told if the device will take long to start. A stop, a
    trip or a set point that the bench did not command ends the procedure, and fails it. A stop or
    a safe state that is not confirmed raises LinkError.

    Args:
        scenario: A `Scenario`, or the path of a scenario file.
        device: The prototype to talk to.
        source: The grid simulator that feeds it, and makes the grid's events.
        controller: The model of the prototype: "firmware", or your own controller.
        rate_hz: How often the device is polled.
        settle_s: How long to wait after the start, before time 0.
        watchdog_s: The device's own time-out, after which it stops if the bench falls silent.
        allow_restart: Whether to start the device after a planned stop, even if it would not show
            that another client has stopped it meanwhile.
        capture_wait_s: How long to wait for the files of the scenario's captures, afterwards.
        reuse_captures: Whether to take a capture that was there before the procedure.
        out: The folder to write the results to. Without one, nothing is written.
        overwrite: Whether to replace what the bench wrote there before.
        say: A function that is called with each message for the user.
    """
    lab = Lab(
        device=device,
        source=source,
        controller=controller,
        rate_hz=rate_hz,
        settle_s=settle_s,
        watchdog_s=watchdog_s,
        allow_restart=allow_restart,
        capture_wait_s=capture_wait_s,
        reuse_captures=reuse_captures,
        say=say,
    )
    given, guard = as_scenario(scenario), Guard(device, watchdog_s)
    with reserved_for(guard):
        stops = StopWatch(device)
        try:
            prepared = prepare(given, lab, captured=bool(given.captures))
        except Unfit as why:
            raise InputError(f"{given.name}: {why} Nothing was energised.") from None
        awaited = [Awaited(x) for x in given.captures]
        folder = None if out is None else Path(out)
        return carry_out(prepared, lab, guard, stops, awaited, folder, overwrite)


def carry_out(
    prepared: Prepared,
    lab: Lab,
    guard: Guard,
    stops: StopWatch,
    awaited: list[Awaited],
    folder: Path | None,
    overwrite: bool,
    keep: Callable[[Result], None] = lambda result: None,
) -> Result:
    """However it ends, the device is stopped, the source is safe, and `keep` gets the result."""
    given, source, program = prepared.scenario, lab.source, prepared.program
    player = guard._player = Player(source, program) if source and program else None
    notes = prepared.plan.notes + (source._inspect() if source else [])
    command, files = ["lab", "run", SCENARIO, *lab.words], source._files if source else []
    with lab.signals_for(given) as assumed:
        poller = Poller(lab.device, given, folder, overwrite, judging.LONGEST_GAP_S, command, files)
        poller.own_faults = code.faults if (code := program_of(lab.controller)) else {}
        moved = player if player and player.program.moves else None
        timer = trips.TripTimer(
            given, poller, moved.lag_at if moved else lambda _: (0.0, 1 / lab.rate_hz)
        )
        slow = [x for x in given.checks if x not in prepared.fast]
        captures = Captures(given, lab, awaited)
        with poller, interrupted_safely([guard]):
            ended, patience = None, _patience(lab, prepared.poll_s)
            try:
                with guard:
                    polled = given.model_copy(update={"checks": tuple(slow)})
                    sequencer = Sequencer(polled, poller, patience, stops, timer, player)
                    sequencer.follow(prepared.plan, lab.settle_s, lab.say)
                if poller.rows == given.row_count and not guard._doubts:
                    captures.collect(poller.trace(), poller.findings)
            except BaseException as error:
                ended = error
            if ended:
                poller.findings.found.append(finding_of(ended, poller.time_s))
            _judge(prepared, poller, timer, captures)
            good_news = report_on(guard, poller.findings)
            poller.findings.notes += [*notes, *assumed, *(player.notes if player else [])]
            result = _conclude(prepared, poller, captures, ended is None, good_news)
            keep(result)
            return hand_over(result, ended, guard._doubts)


def _patience(lab: Lab, poll_s: float) -> Patience:
    device, unseen_s = lab.device, GAPS_UNSEEN * judging.LONGEST_GAP_S
    return Patience(
        unseen_s=min(lab.watchdog_s, unseen_s) + poll_s,
        start_s=START_PATIENCE_S + device.registers.total(device.profile.delays),
        stop_s=stop_patience_s(device.registers.client.options),
        late_s=judging.LONGEST_GAP_S + 2 * poll_s,
        source_s=unseen_s + lab.source._dialect.timeout_s if lab.source else 0,
    )


def _judge(prepared: Prepared, poller: Poller, timer: trips.TripTimer, captures: Captures) -> None:
    given, findings, trace = prepared.scenario, poller.findings, poller.trace()
    polled = judging.at_polling_rate(given)

    def outcomes(check: Check) -> list[Outcome]:
        if check.kind == "trip":
            if span := timer.span(check):
                span = captures.narrowed(check, span)
                findings.notes += filter(None, [trips.describe(check, span)])
            return timer.judge(check, span)
        if check in prepared.fast:
            return captures.judge(check, findings)
        return judging.judge_polled(polled, check, trace)

    findings.judge_trips(given)
    if prepared.program:
        model = prepared.model.trace.every(MODEL_ROWS_PER_POLL)
        findings.found += grid.unseen_events(prepared.program, trace, model)
    findings.take([x for check in given.checks for x in outcomes(check)])
    captures.compare(findings)
    those = "The other checks" if prepared.fast else "The checks"
    findings.notes.insert(0, f"{those} saw polls at {poller.rate_hz:g} Hz, and nothing in between.")


def _conclude(
    prepared: Prepared, poller: Poller, captures: Captures, unbroken: bool, good_news: list[str]
) -> Result:
    trace, model = poller.trace(), prepared.model.trace
    overlays = [
        Overlay.of(name, trace["time_s"], trace[name], model["time_s"], model[name], sparse=True)
        for name in COMPARED
        if name in trace.columns and not np.isnan(trace[name]).all()
    ]
    made = poller.pending.provenance
    assert made
    return poller.finish(
        unbroken and poller.rows == prepared.scenario.row_count,
        overlays=overlays,
        figures=error_figures(overlays),
        good_news=good_news,
        provenance=made.model_copy(update={"files": captures.in_place_of(made.files)}),
    )
