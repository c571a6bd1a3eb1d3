"""The stretches of a run in which nothing new happens, so that any swing must die away."""

import math
from collections.abc import Iterator
from itertools import pairwise

from c_kernels._native import lib
from hil.checks.results import Transition
from hil.checks.swings import LEAST_CYCLES, Forcing, lasting_swing
from hil.runs.monitor import MAX_CYCLES, Monitor
from hil.runs.system import System
from hil.scenarios.units import MAIN, Unit
from plant.sensors import noise_rms


def judge_swings(
    system: System,
    monitor: Monitor,
    transitions: list[Transition],
    samples: int,
    reasons: list[str],
    notes: list[str],
) -> None:
    """Add a reason for the first lasting swing of each inverter, in a run of so many samples."""
    scenario = system.scenario
    rate = scenario.controller.sample_rate_hz
    stretches = list(_stretches(system, transitions, samples))
    if system.foreign and sum(len(x) for x in stretches if x.stop > 0) < samples / 2:
        notes.append("The inputs change too often for a lasting swing to show in most of this run.")
    if monitor.units[0].cycle_count > MAX_CYCLES:
        notes.append(f"Only the last {MAX_CYCLES} cycles were searched for a lasting swing.")
    for n, unit in enumerate(scenario.units):
        cycles = monitor.cycles(n)
        for stretch in stretches:
            if not _runs(unit, transitions, stretch.start / rate):
                continue
            first, end = cycles["sample"].searchsorted([stretch.start, stretch.stop])
            held = cycles[first + 1 : end]
            if len(held) < LEAST_CYCLES:
                continue
            forcing = _forcing(system, stretch, float(held["e_mag"][-1]))
            if swing := lasting_swing(held, forcing):
                whose = "" if unit.name == MAIN else f" of inverter {unit.name}"
                reasons.append(
                    f"A swing in {swing.what}{whose} {'grows' if swing.grows else 'does not decay'}"
                    f": by {stretch.stop / rate:g} s it is {swing.size:.2g} pu from peak to peak, "
                    f"with nothing to drive it since {max(stretch.start, 0) / rate:g} s."
                )
                break


def _stretches(system: System, transitions: list[Transition], samples: int) -> Iterator[range]:
    """A straight ramp is such a stretch too. The first includes the later half of a run-in."""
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
    return [unit.state, *states][-1] == "running"


def _forcing(system: System, stretch: range, e_mag: float) -> Forcing:
    """What one inverter forces, every inverter on the bus feels."""
    scenario, timeline = system.scenario, system.timeline
    past = [change for change in timeline.changes if change.sample <= stretch.start]
    switched_to = [change.target for change in past if change.action == lib.LOOP_SWITCH]
    lowest_dc = min(
        [unit.ratings.vdc for unit in scenario.units]
        + [change.value for change in past if change.sets("dc_voltage_v")]
    )
    periodic = (
        system.switched
        or scenario.distorted
        or bool(timeline.networks[switched_to[-1] if switched_to else 0].fault)
        or any(event.sensor for event in scenario.events)
        or any(unit.bridge.dead_time_s or not unit.sensors.ideal for unit in scenario.units)
        or e_mag > 0.95 * lowest_dc / 2  # a plain sine modulator then clips
    )
    noise = max(noise_rms(unit.sensors, unit.ratings.vdc) for unit in scenario.units)
    return Forcing(periodic, noise)
