"""A long test, cut into short ones that each begin at rest, just before a disturbance."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from hil.scenarios.checks import Check
from hil.scenarios.events import GRID_KEYS, Event
from hil.scenarios.scenario import Scenario

REST_S = 0.95  # so long after an event, the inverter counts as at rest
LOWEST_AT_REST = 0.9
LEAD_S, GLIMPSE_S, LONGEST_S, HOLD_S = 0.05, 0.5, 3.0, 6.0
CARRIED_OVER = {*GRID_KEYS, "p_ref", "q_ref"}
CAN_BE_CUT_SHORT = ("range", "peak_to_peak", "total_time_outside")


def can_be_cut(test: Scenario) -> bool:
    keys = {key for event in test.events for key in event.changes}
    return (
        test.initial.state == "running"
        and keys <= {*CARRIED_OVER, "fault", "line", "dc_voltage_v"}
        and all(check.kind != "trip" for check in test.checks)
    )


def episodes(test: Scenario) -> Iterator[Scenario]:
    """Yield one for each group of events. Each keeps the checks that lie within it."""
    events = sorted(test.events, key=lambda event: event.time_s)
    begins, calm_s = [], 0.0
    for event in events:
        if event.time_s >= max(calm_s, LEAD_S):
            begins.append(event.time_s)
        busy_s = event.ramp_s + (event.fault.clear_s if event.fault else 0.0)
        calm_s = max(calm_s, event.time_s + busy_s + REST_S)
    rate = test.controller.sample_rate_hz
    for begin_s, next_s in zip(begins, [*begins[1:], test.duration_s], strict=False):
        from_s = (test.sample_at(begin_s) - test.sample_at(LEAD_S)) / rate
        own = [event for event in events if begin_s <= event.time_s < next_s]
        to_s = min(next_s, _end_after(own[-1].time_s, test.checks))
        # The source is turned on by the time that is cut away, which keeps the point on the wave.
        turn_deg = 360 * (from_s * test.ratings.frequency_hz % 1)
        state = _state_at(from_s, test, events)
        state["initial"]["grid_angle_deg"] += turn_deg
        if state["initial"].get("grid_voltage", 1) < LOWEST_AT_REST:
            # A protection's timers would begin in a state that no run leads to.
            if (own[0].grid_voltage or 0) < LOWEST_AT_REST or not own[0].ramp_s:
                continue
            state["initial"]["grid_voltage"] = 1.0
        if any(x.dc_voltage_v for x in events if x.time_s < from_s):
            continue  # a run begins with the rated DC voltage
        checks = [x for check in test.checks if (x := _within(check, test, from_s, to_s))]
        yield test.changed(
            duration_s=to_s - from_s + 2 / rate,
            open_end=True,
            events=[_moved(x, from_s, turn_deg) for x in own],
            checks=checks,
            **state,
        )


def _end_after(event_s: float, checks: Sequence[Check]) -> float:
    """An episode goes on a little into each check that waits a few seconds for it to settle."""
    begins = [x.from_s for x in checks if x.kind in CAN_BE_CUT_SHORT]
    waiting = [x + GLIMPSE_S for x in begins if x < event_s + HOLD_S]
    return max([event_s + LONGEST_S, *waiting])


def responses(test: Scenario) -> Iterator[Scenario]:
    """Yield the first instants of each episode that has a response time to keep."""
    for part in episodes(test):
        if checks := [check for check in part.checks if check.kind == "response_time"]:
            end_s = max(check.to_s or part.duration_s for check in checks)
            yield part.changed(duration_s=min(end_s + LEAD_S, part.duration_s), checks=checks)


def first_trip(test: Scenario) -> Scenario:
    """Return the test up to the first trip that it expects."""
    trip = next(check for check in test.checks if check.kind == "trip")
    end_s = trip.to_s or test.duration_s
    events = [event for event in test.events if event.time_s < end_s]
    return test.changed(duration_s=end_s, open_end=True, events=events, checks=[trip])


def holds(test: Scenario) -> Iterator[Scenario]:
    """Yield the start of each long disturbance, without checks: it must only settle.

    Of those that differ only in their phases, the first stands for all.
    """
    events, seen = sorted(test.events, key=lambda event: event.time_s), []
    group: list[Event] = []
    for event, after in pairwise(events):
        group.append(event)
        if (held_s := after.time_s - event.time_s) < REST_S:
            continue
        commanded, sizes = any(x.command for x in group), _sizes(group)
        if held_s > LONGEST_S and not commanded and sizes not in seen:
            seen.append(sizes)
            moved = [_moved(x, group[0].time_s - LEAD_S, 0.0) for x in group]
            duration_s = moved[-1].time_s + min(held_s, HOLD_S)
            yield test.changed(duration_s=duration_s, open_end=True, events=moved, checks=[])
        group = []


def _sizes(events: list[Event]) -> list[float]:
    """Return the numbers in these events, whichever phases they act on."""
    numbers = [x for event in events for x in event.changes.values() if isinstance(x, float)]
    for fault in (event.fault for event in events if event.fault):
        numbers += [fault.r, float("g" in fault.phases)]
    return sorted(numbers)


def _moved(event: Event, earlier_s: float, turn_deg: float) -> Event:
    changes = {"time_s": event.time_s - earlier_s}
    if event.grid_angle_deg is not None:
        changes["grid_angle_deg"] = event.grid_angle_deg + turn_deg
    return event.model_copy(update=changes)


def _state_at(time_s: float, test: Scenario, events: list[Event]) -> dict[str, Any]:
    initial = {"grid_angle_deg": test.initial.grid_angle_deg}
    tables: dict[str, Any] = {}
    for event in events:
        if event.time_s < time_s:
            initial |= {key: x for key, x in event.changes.items() if key in CARRIED_OVER}
            tables |= {"line": event.line} if event.line else {}
    return {"initial": initial, **tables}


def _within(check: Check, test: Scenario, from_s: float, to_s: float) -> Check | None:
    if check.kind == "pole_slips":
        return check
    begin_s, end_s = check.from_s, check.to_s or test.duration_s
    if check.kind in CAN_BE_CUT_SHORT:
        end_s = min(end_s, to_s)
    if not from_s <= begin_s < end_s - 1e-3 or end_s > to_s + 1e-3:
        return None
    return check.model_copy(update={"from_s": begin_s - from_s, "to_s": min(end_s, to_s) - from_s})
