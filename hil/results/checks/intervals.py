"""The intervals of a run in which nothing new happens, so that any swing must die away."""

import math
from collections.abc import Iterator
from itertools import pairwise

from c_kernels._native import lib
from hil.results.checks.results import Transition
from hil.results.checks.swings import LEAST_CYCLES, Forcing, is_still, lasting_swing
from hil.results.findings import Finding
from hil.scenarios.units import Unit
from hil.simulation.stepping.monitor import MAX_CYCLES, Monitor
from hil.simulation.systems.system import System
from plant.sensors import noise_rms

AT_REST_CYCLES = 5


def judge_swings(
    system: System,
    monitor: Monitor,
    transitions: list[Transition],
    samples: int,
    found: list[Finding],
    notes: list[str],
) -> None:
    """Add a reason for the first lasting swing of each inverter, in a run of so many samples."""
    scenario = system.scenario
    rate = scenario.controller.sample_rate_hz
    intervals, forcings = list(_intervals(system, transitions, samples)), None
    if system.foreign and sum(len(x) for x in intervals if x.stop > 0) < samples / 2:
        notes.append("The inputs change too often for a lasting swing to show in most of this run.")
    if monitor.units[0].cycle_count > MAX_CYCLES:
        notes.append(f"Only the last {MAX_CYCLES} cycles were searched for a lasting swing.")
    for n, unit in enumerate(scenario.units):
        cycles = monitor.cycles(n)
        ends = cycles["sample"]
        for interval in intervals:
            if not _runs(unit, transitions, interval.start / rate):
                continue
            first, end = ends.searchsorted((interval.start, interval.stop)).tolist()
            held = cycles[first + 1 : end]
            if len(held) < LEAST_CYCLES or is_still(held):
                continue
            forcings = forcings or _Forcings(system)
            forcing = forcings.at(interval.start, float(held["e_mag"][-1]))
            if forcing.periodic and interval.start >= forcings.first_change:
                calm = cycles["ripple"][: ends.searchsorted(forcings.first_change)]
                calm = calm[-AT_REST_CYCLES:]
                forcing = forcing._replace(ripple_at_rest=float(calm.min()) if len(calm) else 0.0)
            if swing := lasting_swing(held, forcing):
                found.append(
                    Finding(
                        kind="growing_swing" if swing.grows else "lasting_swing",
                        inverter=unit.name,
                        time_s=interval.stop / rate,
                        value=swing.size,
                        detail=swing.what,
                    )
                )
                break


def _intervals(system: System, transitions: list[Transition], samples: int) -> Iterator[range]:
    """A straight ramp is such an interval too. The first includes the later half of a run-in."""
    scenario, timeline = system.scenario, system.timeline
    bounds = {-scenario.sample_at(scenario.run_in_s / 2), samples}
    bounds |= {x for c in timeline.changes for x in (c.sample, c.sample + c.ramp_samples)}
    bounds |= {scenario.sample_at(change.time_s) for change in transitions}
    replayed = range(0)
    if replay := timeline.replay:
        replayed = range(replay.first, replay.first + len(replay.table))
        bounds |= {replayed.start, replayed.stop}
    shortest = LEAST_CYCLES * math.tau / scenario.step
    for start, stop in pairwise(sorted(x for x in bounds if x <= samples)):
        if stop - start >= shortest and start not in replayed:
            yield range(start, stop)


def _runs(unit: Unit, transitions: list[Transition], time_s: float) -> bool:
    states = [x.state for x in transitions if x.inverter == unit.name and x.time_s <= time_s]
    return (states[-1] if states else unit.state) == "running"


def _dead_voltage(unit: Unit) -> float:
    """A compensation that mistakes the current's sign adds to the error, and so doubles it."""
    share = unit.bridge.dead_time_s * unit.controller.sample_rate_hz * unit.periods_per_sample
    return share * unit.ratings.vdc * (2 if unit.controller.dead_time_compensation else 1)


class _Forcings:
    """What forces a ripple in each interval. What one inverter forces, all on the bus feel."""

    def __init__(self, system: System) -> None:
        scenario, timeline, units = system.scenario, system.timeline, system.scenario.units
        self.first_change = min((change.sample for change in timeline.changes), default=math.inf)
        self._networks = timeline.networks
        self._switchings = [x for x in timeline.changes if x.action == lib.LOOP_SWITCH]
        self._dc_changes = [x for x in timeline.changes if x.sets("dc_voltage_v")]
        self._rated_dc = min(unit.ratings.vdc for unit in units)
        self._noise = max(noise_rms(unit.sensors, unit.ratings.vdc) for unit in units)
        self._step, self._dead_voltage = scenario.step, max(map(_dead_voltage, units))
        self._sharp = bool(
            scenario.grid.harmonics or any(unit.bridge.dead_time_s for unit in units)
        )
        self._always = (
            system.switched
            or scenario.distorted
            or any(event.sensor for event in scenario.events)
            or any(unit.bridge.dead_time_s or not unit.sensors.ideal for unit in units)
        )

    def at(self, sample: int, e_mag: float) -> Forcing:
        switched_to = [0, *(x.target for x in self._switchings if x.sample <= sample)]
        faulted = bool(self._networks[switched_to[-1]].fault)
        lowest_dc = min(
            [self._rated_dc, *(x.value for x in self._dc_changes if x.sample <= sample)]
        )
        clipped = e_mag > 0.95 * lowest_dc / 2  # as a plain sine modulator would be
        periodic = self._always or faulted or clipped
        return Forcing(
            periodic, self._sharp or clipped, self._noise, self._step, self._dead_voltage
        )
