"""A suite's test, as this lab can run it. Its stimuli and its limits of time stay as they are."""

from typing import Any

import numpy as np

from controller.codes import Mode
from hil.lab.client.stopping import STANDBY_POWER
from hil.lab.failure import Unfit
from hil.lab.procedures.judging import LEAST_POLLS
from hil.scenarios.checks import Check
from hil.scenarios.events import GRID_KEYS, Event
from hil.scenarios.input_history import InputHistory
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Timeline
from hil.scenarios.units import Hardware
from hil.studies.suites.declared.causes import dipped_source
from hil.studies.suites.script import CEASED
from plant.settings import Line

# A test on a line up to STIFF is for a stiff grid. The lab's line may then be up to SPARE weaker.
STIFF, SPARE = 0.025, 0.01
LINE_ERROR = 0.2  # of any other line
SLACK_S = 1e-9


def for_the_lab(
    test: Scenario, inverter: Scenario | None, line: Line, signals: list[str], rate_hz: float
) -> tuple[Scenario, list[str]]:
    """Return it with notes on what has changed. Raise Unfit if the lab is not what it needs.

    `inverter` is the prototype, if the test may not differ from that. It reports the `signals`.
    """
    if test.has_site or test.inverters or test.load.power:
        raise Unfit("it needs a load, another inverter or a network")
    for key in Hardware.model_fields if inverter else ():
        if getattr(test, key) != getattr(inverter, key):
            raise Unfit(f"it changes the inverter's [{key}]")
    events = [x for event in test.events for x in _by_the_source(event, test.line)]
    checks = [_by_its_signals(check, signals) for check in test.checks]
    fitted = test.changed(line=line, events=events, checks=checks)
    if "line" in test.model_fields_set:
        _refuse_another_line(test.line.impedance, fitted.line.impedance)
    roomy = _with_room_for_polls(fitted, rate_hz)
    notes = {
        "It ran on the lab's line.": test.line.impedance != fitted.line.impedance,
        "The source made the voltages of its faults.": len(events) > len(test.events),
        "The device reports no fault or no current, so its state and its power stood in for "
        "that. The cause of a trip was not checked.": tuple(checks) != test.checks,
        "Its pauses were made longer, so that each holds enough polls.": roomy is not fitted,
    }
    return roomy, [note for note, applies in notes.items() if applies]


def _refuse_another_line(wanted: complex, ours: complex) -> None:
    if abs(wanted) <= STIFF and abs(ours) <= abs(wanted) + SPARE:
        return
    if abs(ours - wanted) > LINE_ERROR * abs(wanted):
        theirs, own = (f"r = {x.real:.3g} and l = {x.imag:.3g} pu" for x in (wanted, ours))
        raise Unfit(f"it needs a line of {theirs}, and the lab's has {own}")


def _by_the_source(event: Event, line: Line) -> list[Event]:
    """A fault behind a small resistance only divides the voltage, which a source can do too."""
    fault, z = event.fault, line.impedance
    if not fault or z.imag or not 0 < z.real <= STIFF or len(event.changes) > 1:
        return [event]
    left = fault.r / (fault.r + z.real)
    dipped = dipped_source(fault.phases, left)
    cleared: dict[str, Any] = {key: float("voltage" in key) for key in dipped}
    return [
        Event.model_validate({"time_s": event.time_s, **dipped}),
        Event(time_s=round(event.time_s + fault.clear_s, 9), **cleared),
    ]


def _has_ceased(check: Check) -> bool:
    plain = check.kind == "range" and check.min is None and not check.average_s
    return plain and check.signal == "i_mag" and (check.max or 0) <= CEASED


def _by_its_signals(check: Check, signals: list[str]) -> Check:
    """Most devices report neither the bench's faults nor the current of their bridge."""
    update: dict[str, Any] = {}
    if "fault" not in signals and check.fault:
        update = {"fault": None}
    if "fault" not in signals and (check.kind, check.signal, check.max) == ("range", "fault", 0):
        update = {"signal": "state", "min": None, "max": float(Mode.RUNNING)}
    if "i_mag" not in signals and _has_ceased(check):
        update = {"signal": "p", "min": -STANDBY_POWER, "max": STANDBY_POWER}
    return check.model_copy(update=update) if update else check


def _with_room_for_polls(test: Scenario, rate_hz: float) -> Scenario:
    """Put pauses in, where the grid is at rest and no time is being measured."""
    wanted: list[tuple[float, float]] = []  # at what time, and how long
    for check in test.checks:
        of_the_state = check.signal in ("state", "gates", "fault") or _has_ceased(check)
        if check.kind == "range" and check.to_s and (of_the_state or check.max == STANDBY_POWER):
            wanted.append((check.to_s, (LEAST_POLLS + 1) / rate_hz - (check.to_s - check.from_s)))
    commands = sorted(x.time_s for x in test.events if x.command)
    wanted += [
        (b, 2 / rate_hz - (b - a))
        for a, b in zip(commands, [*commands[1:], test.duration_s], strict=False)
    ]
    history, pauses = InputHistory(Timeline(test)), dict[float, float]()
    for at_s, for_s in wanted:
        if for_s > SLACK_S and _may_pause(test, history, at_s):
            pauses[at_s] = max(pauses.get(at_s, 0), for_s)
    if not pauses:
        return test

    def later(time_s: float) -> float:
        paused_s = sum(for_s for at_s, for_s in pauses.items() if at_s <= time_s + SLACK_S)
        return round(time_s + test.sample_at(paused_s) / test.plant_rate_hz, 9)

    return test.changed(
        duration_s=later(test.duration_s),
        events=[x.model_copy(update={"time_s": later(x.time_s)}) for x in test.events],
        checks=[
            x.model_copy(update={"from_s": later(x.from_s), "to_s": x.to_s and later(x.to_s)})
            for x in test.checks
        ],
    )


def _may_pause(test: Scenario, history: InputHistory, at_s: float) -> bool:
    samples = np.array([0, test.sample_at(at_s) - 0.5])
    if test.profiles or any(np.ptp(history.value(key, samples)) for key in GRID_KEYS):
        return False
    spans = [(x.time_s, x.time_s + x.ramp_s) for x in test.events]
    for check in test.checks:
        if check.kind not in ("range", "pole_slips"):
            to_s = check.to_s or test.duration_s
            spans.append(
                (
                    check.from_s,
                    check.from_s + check.max if check.kind == "trip" and check.max else to_s,
                )
            )
    return not any(from_s + SLACK_S < at_s < to_s + SLACK_S for from_s, to_s in spans)
