"""A scenario's set points and checks, on a prototype."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from hil.lab.client.device import START_PATIENCE_S, Device, stop_patience_s
from hil.lab.client.guard import Guard, interrupted_safely, report_on, reserved_for
from hil.lab.failure import finding_of
from hil.lab.procedures import judging, planning
from hil.lab.procedures.machine import Patience
from hil.lab.procedures.polling import Poller, check_rate, hand_over
from hil.lab.procedures.sequencer import Sequencer
from hil.lab.procedures.stop_watch import StopWatch
from hil.lab.profiles.signals import Measurement
from hil.results.folder import SCENARIO
from hil.results.overlay import Overlay, error_figures
from hil.results.provenance import options
from hil.results.result import Result
from hil.scenarios.loading import ScenarioLike, as_scenario
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Timeline
from hil.studies.runs.runner import run

COMPARED = ("p", "q", "e_mag", "i_mag", "frequency_hz")
MODEL_ROWS_PER_POLL = 4
GAPS_UNSEEN = 3  # a lost reply makes one gap that is long, and must not end a procedure


def run_on_device(
    scenario: ScenarioLike,
    device: Device,
    *,
    rate_hz: float = 10.0,
    settle_s: float = 1.0,
    watchdog_s: float = 3.0,
    allow_restart: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    say: Callable[[str], None] = print,
) -> Result:
    """Start the device at the initial set points, run the events, judge the checks, and stop it.

    What cannot be applied or judged raises InputError before anything is written. Time 0 comes
    `settle_s` after the start, and `say` is told if the device will take long to start. A stop, a
    trip or a set point that the bench did not command ends the procedure, and fails it. A stop
    that is not confirmed raises LinkError.

    Args:
        scenario: A `Scenario`, or the path of a scenario file.
        device: The prototype to talk to.
        rate_hz: How often the device is polled.
        settle_s: How long to wait after the start, before time 0.
        watchdog_s: The device's own time-out, after which it stops if the bench falls silent.
        allow_restart: Whether to start the device after a planned stop, even if it would not show
            that another client has stopped it meanwhile.
        out: The folder to write the results to. Without one, nothing is written.
        overwrite: Whether to replace what the bench wrote there before.
        say: A function that is called with each message for the user.
    """
    check_rate(rate_hz)
    given = as_scenario(scenario).changed(record_rate_hz=float(rate_hz))
    planning.refuse_what_cannot_be_applied(given, device, settle_s)
    watched = [] if allow_restart else planning.restarts(given, settle_s)
    planning.refuse_blind_restarts(given, device, watched)
    s_ref = Timeline(given).initial.units[0].s_ref  # a profile may set it
    given = given.changed(initial={"p_ref": s_ref.real, "q_ref": s_ref.imag})
    guard = Guard(device, watchdog_s)
    with reserved_for(guard), _rated_as(given, device) as assumed:
        stops = StopWatch(device)
        judging.refuse_by_their_nature(given, planning.reported_signals(given, device))
        model = run(given.changed(record_rate_hz=rate_hz * MODEL_ROWS_PER_POLL))
        planning.refuse_if_the_model_comes_to_harm(model)
        judging.refuse_what_polls_would_miss(given, model, MODEL_ROWS_PER_POLL)
        plan = planning.plan_for(given, device, model.trace.every(MODEL_ROWS_PER_POLL), watched)
        patience = _patience(device, watchdog_s, planning.time_a_poll(device, rate_hz))
        folder = None if out is None else Path(out)
        chosen = options(
            rate_hz=rate_hz, settle_s=settle_s, watchdog_s=watchdog_s, allow_restart=allow_restart
        )
        command = ["lab", "run", SCENARIO, device.url, *chosen]
        poller = Poller(device, given, folder, overwrite, judging.LONGEST_GAP_S, command)

        with poller, interrupted_safely([guard]):
            ended = None
            try:
                with guard:
                    Sequencer(given, poller, patience, stops).follow(plan, settle_s, say)
            except BaseException as error:
                ended = error
            return _conclude(given, model, guard, poller, plan.notes + assumed, ended)


def _patience(device: Device, watchdog_s: float, poll_s: float) -> Patience:
    return Patience(
        unseen_s=min(watchdog_s, GAPS_UNSEEN * judging.LONGEST_GAP_S) + poll_s,
        start_s=START_PATIENCE_S + device.registers.total(device.profile.delays),
        stop_s=stop_patience_s(device.registers.client.options),
        late_s=judging.LONGEST_GAP_S + 2 * poll_s,
    )


@contextmanager
def _rated_as(scenario: Scenario, device: Device) -> Iterator[list[str]]:
    """Let the scenario's rated voltage stand in for one that is unknown. Yield any note on that."""
    profile, volts = device.profile, scenario.ratings.voltage_v
    before, voltage = profile.signals, profile.signals.get("voltage_v")
    if "voltage_v" not in profile.unknown_ratings or not isinstance(voltage, Measurement):
        yield []
        return
    profile.signals = before | {"e_mag": voltage.per(volts)}
    try:
        yield [f"The device gives no rated voltage, so 1 pu is the scenario's {volts:g} V."]
    finally:
        profile.signals = before


def _conclude(
    given: Scenario,
    model: Result,
    guard: Guard,
    poller: Poller,
    notes: list[str],
    ended: BaseException | None,
) -> Result:
    findings, polled, trace = poller.findings, judging.at_polling_rate(given), poller.trace()
    if ended:
        findings.found.append(finding_of(ended, poller.time_s))
    findings.judge_trips(polled)
    findings.judge_checks(
        polled, judging.evidence_of(polled, list(given.checks), trace, findings.transitions)
    )
    findings.notes.append(f"The checks saw polls at {poller.rate_hz:g} Hz, and nothing in between.")
    good_news = report_on(guard, findings)
    findings.notes += notes
    overlays = [
        Overlay.of(
            name,
            trace["time_s"],
            trace[name],
            model.trace["time_s"],
            model.trace[name],
            sparse=True,
        )
        for name in COMPARED
        if name in trace.columns and not np.isnan(trace[name]).all()
    ]
    complete = ended is None and poller.rows == given.row_count
    figures = error_figures(overlays)
    result = poller.finish(complete, overlays=overlays, figures=figures, good_news=good_news)
    return hand_over(result, ended, guard._doubt)
