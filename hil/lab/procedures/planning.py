"""A scenario as steps for a device. What cannot be applied is refused before any write."""

import math
import time
from typing import NamedTuple

import numpy as np

from controller.codes import Mode
from hil.core import interrupts
from hil.core.errors import InputError
from hil.lab.client.device import Device
from hil.lab.failure import Harmful, Unfit
from hil.lab.procedures import judging
from hil.lab.procedures.machine import Request
from hil.lab.profiles.discovery import WAKING_S
from hil.lab.profiles.set_points import NOTHING
from hil.results.result import Result
from hil.results.trace import Trace
from hil.scenarios.events import GRID_KEYS
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Timeline

SET_POINTS = ("p_ref", "q_ref")
MAX_POLLS = 10**6
LONGEST_POLL = 0.7  # as a share of a slot
PROMPT_S = 2.0  # a first start so soon is the one that the user has just asked for
NEEDS_A_SOURCE = "Pass a grid simulator with --source, or remove that."
BLIND = (
    "This device does not show a stop command that another computer or its panel gives while it is "
    "stopped, so that start could undo one. If nobody will rely on such a stop, pass "
    "--allow-restart (in pytest --hil-allow-restart, in Python allow_restart=True). Nothing was "
    "energised."
)


class Step(NamedTuple):
    """`must_run`: the model runs just before it. A step `of_a_ramp` may give way to the next.

    A start that `must_see_stops` could undo a stop that someone has sent meanwhile.
    """

    slot: int
    request: Request
    set_points: dict[str, float] | None = None
    must_run: bool = False
    of_a_ramp: bool = False
    must_see_stops: bool = False


class Plan(NamedTuple):
    """`opening` comes before time 0, and `closing` after the last poll.

    The points in `prompt` would make an event late, and are set to 0. The other set points may take
    `lag_s` to act.
    """

    opening: list[Step]
    steps: list[Step]
    closing: Step
    prompt: list[str]
    lag_s: float
    notes: list[str]


def plan_for(
    scenario: Scenario, device: Device, modelled: Trace, watched: list[int], with_source: bool
) -> Plan:
    """`modelled` is the model's trace, a row for each slot. It has the set points, ramps and all.

    The `watched` events are the starts that must see stops.
    """
    profile = device.profile
    values = device.registers.read(profile.controls)
    forms = {key: set_point.form(values) for key, set_point in profile.set_points.items()}
    wanted = {k: np.concatenate([[getattr(scenario.initial, k)], modelled[k]]) for k in SET_POINTS}
    notes = []
    if not forms.get("q_ref") and not wanted["q_ref"].any():
        del wanted["q_ref"]
        notes.append("The device has no reactive set point, so its reactive power was its own.")
    if (form := forms.get("p_ref")) and form.ceiling:
        notes.append(f"p_ref was a limit ({form.point}): the device gives at most that power.")

    def set_points(row: int) -> dict[str, float]:
        given = {key: float(column[row]) for key, column in wanted.items()}
        try:
            profile.writes_for(given, values)
        except InputError as error:
            raise Unfit(str(error).removesuffix(f". {NOTHING}")) from None
        return given

    def runs_before(slot: int) -> bool:
        return slot > 0 and modelled["state"][slot - 1] == Mode.RUNNING

    initial = Step(0, "set", set_points(0))
    events = _event_slots(scenario)
    changes = np.flatnonzero(np.any([np.diff(x) != 0 for x in wanted.values()], axis=0)).tolist()
    marked = set(events.values())
    steps = [Step(n, "set", set_points(n + 1), of_a_ramp=n not in marked) for n in changes]
    steps += [
        Step(
            slot,
            command,
            must_run=command == "stop" and runs_before(slot),
            must_see_stops=n in watched,
        )
        for n, slot in events.items()
        if (command := scenario.events[n].command) in ("start", "stop", "reset")
    ]
    running, settle = scenario.initial.state == "running", Step(0, "settle")
    opening = [Step(0, "stop"), settle] if with_source or not running else []
    opening += [Step(0, "prepare"), Step(0, "energise"), settle] if with_source else []
    opening += [initial, Step(0, "start"), settle] if running else [initial]
    closing = Step(scenario.row_count, "finish", must_run=runs_before(len(modelled)))
    prompt = profile.lags([key for key, x in wanted.items() if np.ptp(x)], values)
    lag_s = sum(x for name, x in profile.lags(wanted, values).items() if name not in prompt)
    notes += [
        f"{name} was 0 in place of {x:g} s, so that the set points acted at their times."
        for name, x in prompt.items()
    ]
    steps.sort(key=lambda step: step.slot)
    return Plan(opening, steps, closing, list(prompt), lag_s, notes)


def _event_slots(scenario: Scenario) -> dict[int, int]:
    """Return the slot of each event that is for the device, by its number."""
    polled, slots, taken = judging.at_polling_rate(scenario), {}, set()
    for n, event in enumerate(scenario.events):
        slot, keys = polled.sample_at(event.time_s), event.changes.keys() - set(GRID_KEYS)
        if not keys:
            continue
        if slot >= scenario.row_count or any((slot, key) in taken for key in keys):
            raise Unfit(
                f"events[{n}] comes too soon after another, or before the end, for polling at "
                f"{scenario.row_rate_hz:g} Hz",
                "Move it, or poll faster.",
            )
        taken |= {(slot, key) for key in keys}
        slots[n] = slot
    return slots


def refuse_what_cannot_be_applied(scenario: Scenario, device: Device, with_source: bool) -> None:
    if scenario.row_count > MAX_POLLS:
        raise Unfit(f"a procedure may last for {MAX_POLLS} polls")
    for n, event in enumerate(scenario.events):
        possible = {*SET_POINTS, "command", *(GRID_KEYS if with_source else ())}
        lacking = sorted(event.changes.keys() - possible)
        # No poll shows a breaker, so a procedure could not tell that its commands were obeyed.
        if event.command not in {None, *device.profile.commands} - {"synchronise", "island"}:
            lacking.append(f"command {event.command}")
        if scenario.unit_number(event.inverter):
            lacking.append(f"inverter {event.inverter}")
        if lacking:
            raise Unfit(
                f"events[{n}] sets {lacking[0]}, which the bench cannot do to this device",
                NEEDS_A_SOURCE if lacking[0] in GRID_KEYS else "Remove the event.",
            )
    if not with_source and Timeline(scenario).moves_the_grid:
        raise Unfit("the bench cannot make a real grid follow a file", NEEDS_A_SOURCE)
    if scenario.initial.state == "running" and "start" not in device.profile.commands:
        raise InputError("The device has no start command.")


def refuse_other_ratings(scenario: Scenario, device: Device) -> None:
    for key in ("power_va", "voltage_v", "frequency_hz"):
        ours, theirs = getattr(scenario.ratings, key), getattr(device.ratings, key)
        if key not in device.unknown_ratings and not math.isclose(ours, theirs, rel_tol=0.005):
            raise InputError(
                f"{scenario.name}: ratings.{key} is {ours:g}, but the device's is {theirs:g}, so "
                "per-unit values would mean other things. Make them equal. Nothing was energised."
            )


def restarts(scenario: Scenario, settle_s: float) -> list[int]:
    """Return the events that start the device after the procedure has kept it stopped."""
    commands = sorted((x.time_s, n) for n, x in enumerate(scenario.events) if x.command)
    if commands and scenario.initial.state == "stopped" and settle_s + commands[0][0] <= PROMPT_S:
        del commands[0]
    return [n for _, n in commands if scenario.events[n].command == "start"]


def refuse_blind_restarts(scenario: Scenario, device: Device, starts: list[int]) -> None:
    if starts and not device.profile.stop_count:
        raise InputError(
            f"{scenario.name}: events[{starts[0]}] starts the device after a planned stop. {BLIND}"
        )


def reported_signals(checked: set[str], device: Device) -> list[str]:
    """Return the signals that checks can count on. A stopped device may have them once it runs."""
    deadline = time.perf_counter() + WAKING_S
    while True:
        late, measured = time.perf_counter() > deadline, device.measure()
        missing = (checked - {*SET_POINTS}) & {key for key, x in measured.items() if math.isnan(x)}
        if not missing or measured.get("state") != Mode.RUNNING:
            return list(measured)
        if late:
            return [signal for signal in measured if signal not in missing]
        interrupts.sleep(0.2)


def refuse_if_the_model_comes_to_harm(model: Result) -> None:
    if harms := [x.describe() for x in model.findings if x.kind != "check"]:
        advice = "If the prototype has other firmware, name its model with --controller."
        advice = advice if model.controller == "firmware" else "See it with `hil run`."
        raise Harmful(f"it fails on the model already. {harms[0].rstrip('.')}", advice)


def time_a_reading(device: Device, points: list[str], tries: int = 5) -> float:
    """Return how long the quickest one takes."""
    times = []
    for _ in range(tries):
        began = time.perf_counter()
        device.registers.read(points)
        times.append(time.perf_counter() - began)
    return min(times)


def time_a_poll(device: Device, rate_hz: float) -> float:
    """Return how long one takes. Refuse a line that is too slow for the rate."""
    profile = device.profile
    poll_s = time_a_reading(device, [*profile.points_of(*profile.signals), *profile.controls])
    if poll_s * rate_hz > LONGEST_POLL:
        raise InputError(
            f"One poll takes {poll_s:.3g} s, too long for {rate_hz:g} Hz. Poll at "
            f"{0.6 / poll_s:.2g} Hz or less (--rate-hz), or use a faster line. Nothing was "
            "energised."
        )
    return poll_s
