"""Adding to the schedule of a paced run, so that the plant's samples time what is added.

The loop never waits for this. It is offered a whole new schedule, with all its topologies built,
and takes that if it has not yet come to the first difference. If it has, the event is put later.
"""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from c_kernels._native import ffi, lib
from hil.core.errors import BenchError, InputError
from hil.scenarios.consistency import MAX_NETWORK_EVENTS
from hil.scenarios.events import Event, changes_the_network
from hil.scenarios.site_model import schedule_of
from hil.scenarios.timeline import Change
from hil.simulation.stepping.engine import Engine
from hil.simulation.systems.sampled_system import SampledSystem
from plant.network import Network
from plant.topologies import Topologies, Topology

LEAD_S, LONGEST_LEAD_S = 0.05, 60.0
# At one sample, a breaker begins to open first, and the network moves on last.
RANKS = {lib.LOOP_OPERATE: 0, lib.LOOP_SWITCH_FAULT: 0, lib.LOOP_SWITCH: 2}


class Schedule(NamedTuple):
    networks: tuple[Network, ...]
    switched_at: tuple[int, ...]


class Built(NamedTuple):
    """The topologies of a schedule's `networks`, from the `first` of those on."""

    networks: tuple[Network, ...]
    first: int
    topologies: Topologies


class Planner:
    """`offer` hands the loop a `loop_plan`, and returns once it has been looked at."""

    def __init__(self, engine: Engine, offer: Callable[[Any], None]) -> None:
        self._engine, self._offer, self._system = engine, offer, engine.system
        self._scenario = scenario = engine.system.scenario
        self._switching = list(scenario.network_events.values())
        self._schedule = Schedule(scenario.compiled.networks, scenario.compiled.switched_at)
        self._first = 0  # the network with which the present topologies begin
        self._adopted: list[list[Topology]] = []
        if isinstance(engine.system, SampledSystem):
            self._adopted.append(engine.system.topologies.topologies)

    def network_of(self, adoptions: int, number: int) -> Network:
        """Return one that the loop has been in."""
        return self._adopted[adoptions][number].network

    def add(self, event: Event, lasting_s: float | None = None) -> list[Event]:
        """Have an event happen as soon as it can. Return it with its time, and any that end it.

        With `lasting_s`, it sets the grid's voltage for only so long.
        """
        switches = changes_the_network(event)
        if switches and len(self._switching) >= MAX_NETWORK_EVENTS:
            raise InputError(
                f"The network has changed {MAX_NETWORK_EVENTS} times, which is the most that a "
                "scenario can hold. Save this one, and start the bench again."
            )
        lead_s, built = LEAD_S, None
        while lead_s < LONGEST_LEAD_S:
            began, is_first = time.monotonic(), built is None
            events = self._timed(event, lead_s, lasting_s)
            schedule = self._with(events[0]) if switches else self._schedule
            if switches and not (built and built.networks == schedule.networks):
                built = self._build(schedule)
            if self._replan(events, schedule, built):
                self._switching += [events[0]] * switches
                return events
            # What has been built serves again, unless the scenario switches in the meantime.
            if not (switches and is_first):
                lead_s = 2 * max(lead_s, time.monotonic() - began)
        raise BenchError("The plant was too busy to take that. Nothing was changed.")

    def _timed(self, event: Event, lead_s: float, lasting_s: float | None) -> list[Event]:
        scenario, rate_hz = self._scenario, self._scenario.plant_rate_hz
        sample = self._engine.sample + scenario.sample_at(lead_s)
        if sample >= scenario.sample_count:
            raise BenchError("The run ends before that could happen.")
        events = [event.model_copy(update={"time_s": sample / rate_hz})]
        if lasting_s and (end := sample + scenario.sample_at(lasting_s)) < scenario.sample_count:
            value, goal, left = self._course(lib.LOOP_GRID_VOLTAGE, end)
            events.append(Event(time_s=end / rate_hz, grid_voltage=value))
            if left:
                events.append(Event(time_s=end / rate_hz, grid_voltage=goal, ramp_s=left / rate_hz))
        return events

    def _course(self, target: int, sample: int) -> tuple[float, float, int]:
        """Return what an input will be by the schedule, its goal, and the samples left to that."""
        schedule, at = self._engine.kernel.world.schedule, self._engine.sample - 1
        value, goal = schedule.now[target].value, schedule.goals[target].value
        left = schedule.goals[target].left
        own = (x for x in self._engine.changes if (x.action, x.target) == (lib.LOOP_SET, target))
        for change in [*(x for x in own if at <= x.sample <= sample), None]:
            until = change.sample if change else sample
            if left:
                done = min(until - at, left)
                value, left = goal - (goal - value) * (1 - done / left), left - done
            if change:
                at, goal, left = until, change.value, change.ramp_samples
                value = value if left else goal
        return value, goal, left

    def _with(self, event: Event) -> Schedule:
        return Schedule(*schedule_of(self._scenario, dict(enumerate([*self._switching, event]))))

    def _build(self, schedule: Schedule) -> Built:
        system = self._system
        assert isinstance(system, SampledSystem)
        stage, goal, _ = system.topologies.topologies[system.kernel.circuit.number]
        first = self._first + stage
        topologies = system.topologies.continued([goal, *schedule.networks[first + 1 :]])
        system.prepare(topologies, system.kernel.blocking.bridges, schedule.switched_at[first:])
        return Built(schedule.networks, first, topologies)

    def _replan(self, events: Sequence[Event], schedule: Schedule, built: Built | None) -> bool:
        """Return whether the loop has taken it."""
        engine, system = self._engine, self._system
        now, differs = engine.sample, self._scenario.sample_at(events[0].time_s)
        if now >= differs:
            return False
        changes = [x for x in engine.changes if x.action != lib.LOOP_SWITCH]
        changes += [x for event in events for x in system.changes_of(event)]
        changes += system.switchgear.orders(events) if system.switchgear else ()
        changes += [Change(k, 0, lib.LOOP_SWITCH, 0, 0) for k in schedule.switched_at]
        changes = [x for x in changes if x.sample >= now]
        changes.sort(key=lambda x: (x.sample, RANKS.get(x.action, 1)))
        timed, twins = ffi.new("loop_event[]", changes), self._twins(built)
        plan = ffi.new("loop_plan *", (timed, len(timed), differs, (twins, len(twins))))
        if built:  # the tap may meet them at once
            self._adopted.append(built.topologies.topologies)
        self._offer(plan)
        if plan.taken:
            engine.keep(changes, timed)
            self._schedule = schedule
        if built and not plan.taken:
            self._adopted.pop()
        elif built and isinstance(system, SampledSystem):
            system.topologies, self._first = built.topologies, built.first
        return bool(plan.taken)

    def _twins(self, built: Built | None) -> Any:
        twins = []
        if built and isinstance(self._system, SampledSystem):
            earlier, present = built.first - self._first, list(self._system.topologies.topologies)
            twins = [built.topologies.twin_of(x._replace(stage=x.stage - earlier)) for x in present]
        return ffi.new("void *[]", twins)
