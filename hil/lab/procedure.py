"""A scenario's set points and checks, on a prototype."""

import math
import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from controller.codes import Mode
from hil import interrupts
from hil.errors import BenchError, InputError, LinkError
from hil.lab import judging
from hil.lab.device import Device
from hil.lab.guard import Guard, interrupted_safely
from hil.lab.polling import Poller, check_rate
from hil.runs.overlay import Overlay, error_figures
from hil.runs.result import Result
from hil.runs.runner import run
from hil.runs.trace import Trace
from hil.scenarios.loading import ScenarioLike, as_scenario
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Timeline

SET_POINTS = ("p_ref", "q_ref")
COMPARED = ("p", "q", "e_mag", "i_mag", "frequency_hz")
MODEL_ROWS_PER_POLL = 4
MAX_POLLS = 10**6

Plan = dict[int, dict[str, Any]]  # what to send, by slot


def run_on_device(
    scenario: ScenarioLike,
    device: Device,
    *,
    rate_hz: float = 10.0,
    settle_s: float = 1.0,
    watchdog_s: float = 3.0,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Result:
    """Start the device at the initial set points, run the events, judge the checks, and stop it.

    What cannot be applied or judged raises InputError before anything is written. Time 0 comes
    `settle_s` after the start. The report lays the measurements over the model's prediction.
    """
    check_rate(rate_hz)
    given = as_scenario(scenario).changed(record_rate_hz=float(rate_hz))
    _refuse_what_cannot_be_applied(given, device, settle_s)
    s_ref = Timeline(given).initial.units[0].s_ref  # a profile may set it
    given = given.changed(initial={"p_ref": s_ref.real, "q_ref": s_ref.imag})
    judging.refuse_by_their_nature(given, list(device.profile.signals))
    model = run(given.changed(record_rate_hz=rate_hz * MODEL_ROWS_PER_POLL))
    _refuse_if_the_model_comes_to_harm(model)
    judging.refuse_what_polls_would_miss(given, model, MODEL_ROWS_PER_POLL)
    plan = _plan(given, device, model.trace.every(MODEL_ROWS_PER_POLL))
    _refuse_a_slow_line(device, rate_hz)
    guard = Guard(device, watchdog_s)

    poller = Poller(
        device, given, None if out is None else Path(out), overwrite, judging.LONGEST_GAP_S
    )
    with interrupted_safely([guard]):
        return _carry_out(given, plan, model, guard, poller, settle_s)


def _carry_out(
    given: Scenario, plan: Plan, model: Result, guard: Guard, poller: Poller, settle_s: float
) -> Result:
    findings, ended = poller.findings, None
    try:
        with guard:
            _follow(given, plan, poller, settle_s)
    except BaseException as error:
        ended = error
        findings.reasons.append(f"The procedure ended early: {str(error) or 'it was interrupted.'}")

    polled, trace = judging.at_polling_rate(given), poller.trace()
    findings.judge_trips(polled)
    findings.judge_checks(
        polled, judging.evidence_of(polled, list(given.checks), trace, findings.transitions)
    )
    findings.notes += [
        f"The checks saw polls at {poller.rate_hz:g} Hz, and nothing in between.",
        guard.notes[0],
    ]
    (findings.notes if guard.confirmed else findings.reasons).extend(guard.notes[1:])
    overlays = [
        Overlay.of(name, trace["time_s"], trace[name], model.trace["time_s"], model.trace[name])
        for name in COMPARED
        if name in trace.columns and not np.isnan(trace[name]).all()
    ]
    complete = ended is None and poller.rows == given.row_count
    result = poller.finish(complete, overlays=overlays, figures=error_figures(overlays))
    if isinstance(ended, LinkError):
        ended.result = result
    elif not guard.confirmed and ended is None:
        ended = LinkError(guard.notes[-1], result)
    if ended and type(ended) is not BenchError:
        raise ended
    return result


def _follow(scenario: Scenario, plan: Plan, poller: Poller, settle_s: float) -> None:
    device, polled, findings = poller.device, judging.at_polling_rate(scenario), poller.findings
    if scenario.initial.state == "stopped":
        device.stop()
    device.set(p_ref=scenario.initial.p_ref, q_ref=scenario.initial.q_ref)
    if scenario.initial.state == "running":
        device.start()
    interrupts.sleep(settle_s)

    due, open_checks = sorted(plan, reverse=True), list(scenario.checks)
    meant_to_run = scenario.initial.state == "running"
    for slot in poller.slots(scenario.row_count):
        wanted: dict[str, Any] = {}
        while due and due[-1] <= slot:
            wanted |= plan[due.pop()]
            if command := wanted.pop("command", None):
                _set(device, wanted)
                device.command(command)
                meant_to_run &= command != "stop"
        _set(device, wanted)
        values = poller.poll() or {}

        if values.get("state") == Mode.STOPPED and meant_to_run:
            raise BenchError("the device stopped by itself.")
        meant_to_run &= values.get("state") != Mode.TRIPPED
        if findings.unexpected_trips(polled):
            return
        for check in list(open_checks):
            window, value = polled.window(check), values.get(check.signal or "", math.nan)
            beyond = value < (-math.inf if check.min is None else check.min)
            beyond |= value > (math.inf if check.max is None else check.max)
            if slot >= window.stop - 1 or (
                check.kind == "range" and not check.average_s and slot in window and beyond
            ):
                open_checks.remove(check)
                results = judging.judge_polled(polled, check, poller.trace(), findings.transitions)
                if any(result.verdict == "fail" for result in results):
                    return


def _set(device: Device, wanted: dict[str, Any]) -> None:
    if wanted:
        device.set(**wanted)
        wanted.clear()


def _plan(scenario: Scenario, device: Device, course: Trace) -> Plan:
    """The model's trace has the set points, ramps and all."""
    p, q = (np.concatenate([[getattr(scenario.initial, key)], course[key]]) for key in SET_POINTS)
    device.check_set_points(float(p[0]), float(q[0]))
    plan: Plan = {}
    for slot in np.flatnonzero((np.diff(p) != 0) | (np.diff(q) != 0)).tolist():
        plan[slot] = {"p_ref": float(p[slot + 1]), "q_ref": float(q[slot + 1])}
        device.check_set_points(**plan[slot])

    polled, taken = judging.at_polling_rate(scenario), set()
    for n, event in enumerate(scenario.events):
        slot = polled.sample_at(event.time_s)
        if slot >= scenario.row_count or any((slot, key) in taken for key in event.changes):
            raise InputError(
                f"{scenario.name}: events[{n}] comes too soon after another, or before the end, "
                "for "
                f"polling at {scenario.row_rate_hz:g} Hz. Move it, or poll faster."
            )
        taken |= {(slot, key) for key in event.changes}
        if event.command:
            plan.setdefault(slot, {})["command"] = event.command
    return plan


def _refuse_what_cannot_be_applied(scenario: Scenario, device: Device, settle_s: float) -> None:
    if not 0 <= settle_s <= 3600 or scenario.row_count > MAX_POLLS:
        raise InputError(
            f"A procedure may settle for up to 3600 s, and last for {MAX_POLLS} polls."
        )
    for n, event in enumerate(scenario.events):
        lacking = sorted(event.changes.keys() - {*SET_POINTS, "command"})
        lacking += [f"command {event.command}"] * (
            event.command not in (None, *device.profile.commands)
        )
        lacking += [f"inverter {event.inverter}"] * bool(scenario.unit_number(event.inverter))
        if lacking:
            raise InputError(
                f"{scenario.name}: events[{n}] sets {lacking[0]}, which the bench cannot do to "
                "this "
                "device. Remove the event. Nothing was energised."
            )
    if Timeline(scenario).moves_the_grid:
        raise InputError(
            f"{scenario.name}: the bench cannot make a real grid follow a recording or a profile. "
            "Remove that. Nothing was energised."
        )
    if scenario.initial.state == "running" and "start" not in device.profile.commands:
        raise InputError("The device has no start command.")
    keys = ["power_va", "voltage_v", *["frequency_hz"] * device.profile.frequency_known]
    for key in keys:
        ours, theirs = getattr(scenario.ratings, key), getattr(device.ratings, key)
        if not math.isclose(ours, theirs, rel_tol=0.005):
            raise InputError(
                f"{scenario.name}: ratings.{key} is {ours:g}, but the device's is {theirs:g}, so "
                "per-unit values would mean other things. Make them equal. Nothing was energised."
            )


def _refuse_if_the_model_comes_to_harm(model: Result) -> None:
    failed_checks = {check.describe() for check in model.checks}
    if harms := [reason for reason in model.reasons if reason not in failed_checks]:
        raise InputError(
            f"{model.name} fails on the model already. {harms[0]} Nothing was energised."
        )


def _refuse_a_slow_line(device: Device, rate_hz: float) -> None:
    times = []
    for _ in range(5):
        began = time.monotonic()
        device.measure()
        times.append(time.monotonic() - began)
    if min(times) * rate_hz > 0.7:
        raise InputError(
            f"One poll takes {min(times):.3g} s, too long for {rate_hz:g} Hz. Poll at "
            f"{0.6 / min(times):.2g} Hz or less, or use a faster line. Nothing was energised."
        )
