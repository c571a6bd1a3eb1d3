"""What a long run shows, read from its trace alone. None of the bench's own judging is used."""

import math

import numpy as np

import hil
from c_kernels.arrays import Reals
from hil.scenarios.input_history import InputHistory
from hil.scenarios.timeline import Timeline

RECORD_RATE_HZ = 2500  # no harmonic below the 40th then looks like a slow swing
LATE_S = 3.0
AT_REST = 0.01  # the range of a mean of three cycles
WILD = 0.3  # no forced ripple of a balanced draw is as large, from peak to peak


def unsound(result: hil.Result, plant: str) -> str:
    """Return what is wrong with a run whose controller reports its angle, or nothing."""
    trace, scenario = result.trace, result.scenario
    if not result.complete:
        return "no start"
    time_s, gates = trace["time_s"], trace["gates"] > 0
    if time_s[0] < 0:
        return "start-up"
    if _turns_lost(result):
        return "slip"
    if trace["fault"].any():
        return "" if _trip_is_declared(scenario, time_s[trace["fault"] > 0][0]) else "trip"
    commands = [event.command for event in scenario.events if event.command]
    if gates[-1] != (commands[-1:] != ["stop"]):
        return "state"
    if not gates[-1]:
        return ""
    before, late = (
        trace.between(time_s[-1] - n * LATE_S, time_s[-1] - (n - 1) * LATE_S) for n in (2, 1)
    )
    for signal in ("p", "q", "e_mag"):
        moved = np.ptp(_means(late[signal], late["frequency_hz"], scenario))
        if moved > max(
            AT_REST, 0.8 * np.ptp(_means(before[signal], late["frequency_hz"], scenario))
        ):
            return "moving"
        ideal = plant == "full" and not scenario.bridge.dead_time_s and scenario.sensors.ideal
        least = AT_REST if ideal and not scenario.grid.harmonics else WILD
        fast = np.ptp(late[signal]) - moved
        lasts = fast > least and np.ptp(late[signal]) > 0.8 * np.ptp(before[signal])
        if lasts and _final(scenario, "grid_voltage_a") == 1 and not _clipped(late):
            return "swing"
    return "latch" if _is_latched(result) else ""


def _means(x: Reals, hz: Reals, scenario: hil.Scenario) -> Reals:
    """Return moving means that leave out what repeats in every cycle."""
    window = np.hanning(round(6 * scenario.row_rate_hz / hz.mean()))
    return np.convolve(x, window / window.sum(), "valid")


def _clipped(late: hil.Trace) -> bool:
    return bool(late["duty_a"].max() > 0.999 and np.ptp(late["p"]) < WILD)


def _final(scenario: hil.Scenario, key: str) -> float:
    events = sorted(scenario.events, key=lambda event: event.time_s)
    values = [getattr(scenario.initial, key), *(x.changes[key] for x in events if key in x.changes)]
    return values[-1]  # type: ignore[no-any-return]


def _turns_lost(result: hil.Result) -> bool:
    """Whether the oscillator ends a time on the grid half a turn or more from where it joined."""
    trace, scenario = result.trace, result.scenario
    time_s, joined = trace["time_s"], trace["gates"] > 0
    for event in sorted(scenario.events, key=lambda event: event.time_s):
        if event.breaker:
            later = time_s >= event.time_s
            joined[later] = (event.breaker == "closed") & (trace["gates"][later] > 0)
    source = InputHistory(Timeline(scenario)).source_angle(
        time_s * scenario.controller.sample_rate_hz
    )
    angle = trace["reported_delta_rad"] - source
    edges = np.flatnonzero(np.diff(joined, prepend=False, append=False)).reshape(-1, 2)
    return any(
        abs(angle[end - 1] - angle[first + 1] + math.remainder(angle[first + 1], math.tau))
        > math.pi
        for first, end in edges.tolist()
        if end - first > 2
    )


def _trip_is_declared(scenario: hil.Scenario, time_s: float) -> bool:
    """Only a trip after the short run's end can be. The held source is then beyond some stage."""
    low = _final(scenario, "grid_voltage") * _final(scenario, "grid_voltage_a")
    given = {
        "voltage": (low, _final(scenario, "grid_voltage")),
        "frequency": ((_final(scenario, "grid_frequency_hz") or 60) / 60,) * 2,
    }
    return time_s > scenario.duration_s / 10 and any(
        time_s > stage.time_s / 2
        and not (stage.below or 0)
        < min(given[stage.signal])
        <= max(given[stage.signal])
        < (stage.above or 9)
        for stage in scenario.protection.stages
    )


def _is_latched(result: hil.Result) -> bool:
    """Whether it ends at its limit, though a run that begins at those inputs is well below it."""
    scenario, i_max = result.scenario, result.scenario.controller.i_max
    ended = result.trace["i_mag"][-125:].mean()
    if scenario.controller.limiter == "none" or ended < 0.92 * i_max:
        return False
    keys = ("p_ref", "q_ref", "grid_voltage", "grid_frequency_hz", "grid_voltage_a", "breaker")
    lines = [event.line for event in scenario.events if event.line]
    fresh = scenario.changed(
        duration_s=0.05,
        open_end=True,
        events=[],
        initial={key: _final(scenario, key) for key in keys},
        line=(lines or [scenario.line])[-1].model_dump(exclude_none=True),
    )
    current = hil.run(fresh).trace["i_mag"]
    return bool(len(current) and current.mean() < ended - 0.1)
