"""Whether an inverter closed and opened its breaker when it was told to."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from c_kernels._native import lib
from controller.codes import Command, Switch
from hil.results.checks.results import Transition
from hil.results.findings import Finding
from hil.scenarios.switchgear import BREAKER_COMMANDS, Gear
from hil.scenarios.timeline import Timeline
from hil.simulation.systems.switchgear import Switchgear


class Order(NamedTuple):
    """A command that has to be obeyed by the sample `due`. At its `end` it was, or it lapsed."""

    gear: Gear
    closes: bool
    sample: int
    due: int
    end: float


class BreakerOrders:
    """A stop, a trip, the opposite command or a failure of the breaker lets a command lapse.

    Its time begins when the far side is in its window, and no check wants the breaker as it is.
    """

    def __init__(self, switchgear: Switchgear, timeline: Timeline) -> None:
        self._switchgear, self._timeline, self._scenario = switchgear, timeline, timeline.scenario
        self._trips: set[tuple[int, int]] = set()
        self._orders: list[Order] = []
        self._barred: list[Gear] = []

    def follow(self, transitions: list[Transition], now: int) -> Iterator[Finding]:
        """Yield the first late command of each inverter, up to a sample. It keeps the trips."""
        scenario = self._scenario
        self._trips |= {
            (scenario.unit_number(x.inverter), scenario.sample_at(x.time_s))
            for x in transitions
            if x.state == "tripped"
        }
        breakers = (x for x in self._switchgear.switches if x.kind == Switch.BREAKER)
        self._barred = []
        self._orders = [order for gear in breakers for order in self._orders_of(gear, now)]
        late = {x.gear: x for x in reversed(self._orders) if min(x.end, now) > x.due}
        for order in late.values():
            yield Finding(
                kind="not_synchronised" if order.closes else "not_islanded",
                inverter=scenario.unit_names[order.gear.unit],
                time_s=order.sample / scenario.plant_rate_hz,
                value=self._allowed_s(order.gear, order.closes),
                detail=order.gear.title,
            )

    @property
    def owed(self) -> list[Order]:
        """Those that were yet to be obeyed when they were last followed."""
        return [x for x in self._orders if x.end == math.inf]

    def notes(self) -> Iterator[str]:
        for gear in dict.fromkeys(self._barred):
            yield (
                f"The {gear.title} is still open at the end. Its far side is dead, or outside the "
                "tuning's window for synchronising, so the command to synchronise was not tested."
            )

    def _allowed_s(self, gear: Gear, closes: bool) -> float:
        control = self._scenario.units[gear.unit].controller
        if closes:
            return control.synchronise_time_s + gear.close_s
        return control.stop_time_s + gear.open_s

    def _orders_of(self, gear: Gear, now: int) -> Iterator[Order]:
        scenario = self._scenario
        commands = [
            (x.sample, Command(int(x.value)))
            for x in self._timeline.discrete
            if (x.action, x.target) == (lib.LOOP_COMMAND, gear.unit) and x.sample < now
        ]
        done = [x for x in self._switchgear.operations if x.gear == gear]
        failures = self._failures(gear)
        for sample, command in commands:
            if (closes := BREAKER_COMMANDS.get(command)) is None:
                continue
            # A breaker that was on its way already is taken to be there.
            later = [x for x in done if x.sample > sample]
            way = scenario.sample_at(gear.open_s if closes else gear.close_s)
            position = bool(self._timeline.network_at(sample).poles(gear.number or 0))
            if (
                position == closes
                and later
                and later[0].by_controller
                and later[0].sample < sample + way
            ):
                position = later.pop(0).closed
            if position == closes or [x for k, x in failures if k <= sample][-1:] == [True]:
                continue
            lapsing = Command.STOP, Command.ISLAND if closes else Command.SYNCHRONISE
            ends = [k for k, x in commands if x in lapsing] + [k for k, x in failures if x]
            ends += [k for unit, k in self._trips if unit == gear.unit]
            end = min(
                (k for k in (*ends, *(x.sample for x in later)) if k >= sample), default=math.inf
            )
            allowed = scenario.sample_at(self._allowed_s(gear, closes))
            begins = self._held_until(gear, closes, sample, allowed)
            barred_at = later[0].barred_at if later else self._switchgear.state_of(gear).barred_at
            is_barred = (
                closes and end == math.inf and now - barred_at < 2 * math.tau / scenario.plant_step
            )
            if is_barred:
                self._barred.append(gear)
            elif begins < scenario.sample_count:
                begins = max(begins, barred_at) if closes else begins
                yield Order(gear, closes, sample, begins + allowed, end)

    def _failures(self, gear: Gear) -> list[tuple[int, bool]]:
        """Return when the breaker failed or was mended, and which of the two."""
        scenario = self._scenario
        return sorted(
            (scenario.sample_at(x.time_s), x.switch_fault != "none")
            for x in scenario.events
            if x.switch == "breaker" and scenario.unit_number(x.inverter) == gear.unit
        )

    def _held_until(self, gear: Gear, closes: bool, sample: int, slack: int) -> int:
        """Return how far checks that want the other position reach on from a sample."""
        windows = [
            self._scenario.window(x)
            for x in self._scenario.checks
            if x.kind in ("range", "mean") and x.signal == gear.signal
            if ((x.max is not None and x.max < 1) if closes else (x.min or 0) > 0)
        ]
        for window in sorted(windows, key=lambda window: window.start):
            if window.start <= sample + slack:
                sample = max(sample, window.stop)
        return sample
