"""Whether a controller has worked its switches safely."""

import math
from collections.abc import Iterator

from c_kernels._native import lib
from controller.codes import Command, Switch
from controller.switchgear import synchronising_limits
from hil.results.checks.results import Transition
from hil.results.findings import Finding
from hil.results.switching import Switching
from hil.scenarios.timeline import Timeline
from hil.simulation.stepping.monitor import REPORT_GRACE_S
from hil.simulation.systems.switchgear import Operation, Switchgear

CHARGED = 0.8  # the bench's own: the least share of its source's voltage for a DC link


def switchings_of(switchgear: Switchgear, rate_hz: float) -> list[Switching]:
    return [
        Switching(
            time_s=x.sample / rate_hz,
            signal=x.gear.signal,
            closed=x.closed,
            by_controller=x.by_controller,
            **(x.across._asdict() if x.across else {}),
        )
        for x in switchgear.operations
        if x.gear.signal
    ]


def unsafe_switchings(
    switchgear: Switchgear,
    timeline: Timeline,
    transitions: list[Transition],
    since: float = -math.inf,
) -> Iterator[Finding]:
    """Yield the first finding of each kind for each switch, from a sample on."""
    scenario, kernel, found = timeline.scenario, switchgear.kernel, set[object]()
    if kernel.operation_count == kernel.operation_capacity:
        yield Finding(kind="too_many_changes", value=kernel.operation_capacity)
    for x in (x for x in switchgear.operations if x.sample >= since):
        if x.by_controller and x.gear.signal and (x.gear, x.closed) not in found:
            finding = _closing(x, timeline) if x.closed else _opening(x, timeline, transitions)
            if finding:
                found.add((x.gear, x.closed))
                place = {"inverter": scenario.unit_names[x.gear.unit]}
                yield finding.model_copy(
                    update=place | {"time_s": x.sample / scenario.plant_rate_hz}
                )
    for gear in filter(switchgear.is_commanded, switchgear.switches):
        if gear.kind == Switch.DC and gear.signal and (unfed := kernel.unfed[gear.unit]).found:
            name, time_s = scenario.unit_names[gear.unit], unfed.first / scenario.plant_rate_hz
            yield Finding(kind="switched_unfed", inverter=name, time_s=time_s)


def _closing(done: Operation, timeline: Timeline) -> Finding | None:
    if done.gear.kind == Switch.DC and done.link_vdc < CHARGED * done.source_vdc:
        share = 100 * done.link_vdc / done.source_vdc
        return Finding(kind="not_precharged", value=share, detail=f"{CHARGED:.0%}")
    if not (across := done.across):
        return None
    rating = _rating_behind(done, timeline)
    limits = synchronising_limits(rating)
    if all(abs(x) <= most for x, most in zip(across, limits[1:], strict=True)):
        return None
    words = (
        f"the {done.gear.title} across {abs(across.frequency_hz):.2f} Hz, "
        f"{abs(across.voltage):.1%} and {abs(across.angle_deg):.1f}°. For {rating / 1e3:.4g} kVA, "
        f"IEEE 1547 allows {limits.frequency_hz:g} Hz, {limits.voltage:.0%} and {limits.angle_deg}°"
    )
    return Finding(
        kind="closed_out_of_step",
        value=across.angle_deg,
        frequency_hz=across.frequency_hz,
        detail=words,
    )


def _rating_behind(done: Operation, timeline: Timeline) -> float:
    """Return that of all the sources on its near side, and at least that of its inverter."""
    scenario, site, own = timeline.scenario, timeline.scenario.layout.site, done.gear.unit
    if done.gear.kind == Switch.AC:
        return scenario.units[own].ratings.power_va
    network = timeline.network_at(done.sample - 1)
    islands = network.bus_islands(site)
    near = islands[done.gear.sides[0].bus]
    units = {own, *(n for n, island in enumerate(network.islands(site)) if island == near)}
    machines = sum(x.power_va for x in scenario.generators if islands[x.bus] == near)
    return machines + sum(scenario.units[n].ratings.power_va for n in units)


def _opening(done: Operation, timeline: Timeline, transitions: list[Transition]) -> Finding | None:
    """An inverter that leaves the bus with its gates on would seem to ride through anything."""
    if done.gear.kind != Switch.AC or not done.gates or done.sample < 0:
        return None
    scenario, unit = timeline.scenario, done.gear.unit
    told = [
        x.value
        for x in timeline.discrete
        if (x.action, x.target) == (lib.LOOP_COMMAND, unit)
        and x.value in (Command.START, Command.STOP)
        and x.sample <= done.sample
    ]
    time_s = done.sample / scenario.plant_rate_hz
    trips = any(
        (x.inverter, x.state) == (scenario.unit_names[unit], "tripped")
        and 0 <= x.time_s - time_s <= REPORT_GRACE_S
        for x in transitions
    )
    return None if trips or told[-1:] == [Command.STOP] else Finding(kind="left_the_bus")
