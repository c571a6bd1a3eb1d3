"""The standard's ride-through curves, with the points that a suite has tested."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hil.core.amounts import amount, duration
from hil.results.findings import WITHOUT_A_RUN
from hil.results.result import Result
from hil.scenarios.origin import Held
from hil.scenarios.scenario import Scenario
from hil.scenarios.standard import standard_of
from hil.scenarios.standard_file import SAME, Signal

LEFT, RIGHT, TOP, BOTTOM = 52, 525, 10, 270  # of the plot, within its picture
SUITE = "ride-through"
LEVELS = 100  # at which a sloping curve is drawn, besides its corners

Trip = tuple[float, float]  # a level in per unit, and the time by which it trips beyond that


class Point(NamedTuple):
    """`mark` is "pass", "fail", or "elsewhere" if the test failed only at another time."""

    x: float
    y: float
    mark: str
    is_trip: bool
    test: str
    words: str


class Chart(NamedTuple):
    """The shapes are the `points` of SVG polygons and lines. A tick has its place and its label."""

    signal: str
    title: str
    rides: str
    trips: str
    declared: str
    points: list[Point]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


class RideThrough(NamedTuple):
    """`unrun` are the tests of riding through that failed before they were run."""

    charts: list[Chart]
    unrun: list[str]
    sources: list[str]


class Tested(NamedTuple):
    held: Held
    time_s: float
    mark: str
    test: str
    words: str


def ride_through_charts(tests: dict[str, Result], summary: dict[str, Any]) -> RideThrough | None:
    tested = [point for name, x in tests.items() for point in _tested(name, x)]
    unrun = [
        name
        for name, x in tests.items()
        if summary["standard"]
        and SUITE in (summary["suite"], name.partition("/")[0])
        and any(finding.kind in WITHOUT_A_RUN for finding in x.findings)
    ]
    if not (tested or unrun):
        return None
    scenario, charts = tests[tested[0].test if tested else unrun[0]].scenario, []
    signals: tuple[Signal, ...] = ("voltage", "frequency")
    for signal in signals:
        own = [x for x in tested if x.held.signal == signal]
        charts += [_chart(signal, scenario, own)] if own or unrun else []
    standard = standard_of(scenario)
    of_faults = standard.faults.source if standard.faults.ride_through else None
    return RideThrough(charts, unrun, [*filter(None, dict.fromkeys([standard.name, of_faults]))])


def _tested(name: str, result: Result) -> Iterator[Tested]:
    hz = result.scenario.ratings.frequency_hz
    for held in result.scenario._origin.held:
        if not (checks := [x for x in result.checks if x.name == held.check]):
            continue
        check = max(checks, key=lambda x: x.bound == "max")
        failed_here = any(
            x.verdict == "fail" and x.from_s < check.to_s and check.from_s < x.to_s
            for x in result.checks
        ) or any(x.check is None and (x.time_s or 0) <= check.to_s for x in result.findings)
        mark = "pass" if result.passed else "fail" if failed_here else "elsewhere"
        voltage = held.signal == "voltage"
        at = amount(held.level, "pu") if voltage else amount(held.level * hz, "Hz", 4)
        if held.for_s is not None:
            time_s, words = held.for_s, f"{at} for {duration(held.for_s)}"
        elif check.value is None:
            time_s, words = check.limit, f"no trip at {at} within {duration(check.limit)}"
        else:
            time_s, words = check.value, f"a trip at {at} after {duration(check.value)}"
        yield Tested(held, time_s, mark, name, f"{name}: {words}. {result.verdict.upper()}")


def _chart(signal: Signal, scenario: Scenario, tested: list[Tested]) -> Chart:
    standard, hz = standard_of(scenario), scenario.ratings.frequency_hz
    required = [(standard.per_unit(x), x.time_s) for x in standard.trips if x.signal == signal]
    stages = [x for x in scenario.protection.stages if x.signal == signal]
    declared = [(x.below or x.above or 1.0, x.time_s) for x in stages]
    asked = [
        x for x in (*standard.ride_through, *standard.faults.ride_through) if x.signal == signal
    ]
    corners = [(standard.per_unit(x), x.time_s) for x in asked] + required + declared
    corners += [(x.held.level, x.time_s) for x in tested]
    if signal == "voltage":
        curves = (*standard.low_voltage_curve, *standard.high_voltage_curve)
        corners += [(x.voltage, x.time_s) for x in curves]
        corners += [(level, 1.0) for level in standard.continuous_range]
    levels, times = [1.0, *(x for x, _ in corners)], [1.0, *(x for _, x in corners if x > 0)]
    if signal == "voltage":
        scale, step, low, high = 1.0, 0.2, -0.04, max(*levels, 1.2) + 0.1
        declared += _bands(scenario)
    else:
        scale, low, high = hz, min(levels) - 0.01, max(levels) + 0.01
        step = math.ceil((high - low) * hz / 10)
        time_s = scenario.protection.frequency_time_s
        declared += [
            (x / hz, time_s) for x in scenario.protection.frequency_band_hz(scenario.ratings)
        ]
    first = max(math.floor(math.log10(min(times) / 1.5)), -3)
    last = math.ceil(math.log10(1.5 * max(times)))

    def x_of(time_s: float) -> float:
        decades = min(max(math.log10(max(time_s, 1e-9)), first), last) - first
        return round(LEFT + (RIGHT - LEFT) * decades / (last - first), 1)

    def y_of(level: float) -> float:
        return round(BOTTOM - (BOTTOM - TOP) * (level - low) / (high - low), 1)

    edges = [
        x + side * 3 * SAME for x in [*levels, *(x for x, _ in declared)] for side in (-1, 0, 1)
    ]
    bottom = max(low, 0)
    along = sorted(
        x for x in [*np.linspace(bottom, high, LEVELS).tolist(), *edges] if bottom <= x <= high
    )

    def shape(time_at: Callable[[float], float], side: float | None = None) -> str:
        line = [(x_of(time_at(level)), y_of(level)) for level in along]
        kept = [
            b
            for a, b, c in zip([None, *line], line, [*line[1:], None], strict=False)
            if not (a and c and a[0] == b[0] == c[0])
        ]
        closing = [] if side is None else [(side, y_of(high)), (side, y_of(bottom))]
        return " ".join(f"{x},{y}" for x, y in [*kept, *closing])

    ticks = np.arange(math.ceil(low * scale / step), math.floor(high * scale / step) + 1) * step
    return Chart(
        signal,
        "Voltage (pu)" if signal == "voltage" else "Frequency (Hz)",
        shape(partial(standard.required_s, signal), LEFT),
        shape(partial(_due_s, required), RIGHT),
        shape(partial(_due_s, declared)),
        [
            Point(x_of(x.time_s), y_of(x.held.level), x.mark, x.held.for_s is None, x.test, x.words)
            for x in sorted(tested, key=lambda x: x.mark == "fail")
        ],
        [(x_of(10.0**n), f"{10.0**n:g}") for n in range(first, last + 1)],
        [(y_of(x / scale), f"{x + 0.0:.4g}") for x in ticks.tolist()],
    )


def _bands(scenario: Scenario) -> list[Trip]:
    own = scenario.protection
    return [(x, own.ac_voltage_time_s) for x in (own.ac_voltage_min, own.ac_voltage_max) if x]


def _due_s(trips: list[Trip], value: float) -> float:
    """Return by when the first of these trips acts at a value."""
    beyond = (t for level, t in trips if math.copysign(1, level - 1) * (value - level) > SAME)
    return min(beyond, default=math.inf)
