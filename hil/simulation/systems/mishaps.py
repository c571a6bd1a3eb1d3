"""What happened in a run that is no failure by itself, but that its reader should know."""

import cmath
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from controller.blocks import from_vector
from hil.core.signals import Envelope, of_inverter
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Timeline
from hil.simulation.systems.switchgear import LEAST_LIVE
from plant.network import Network
from plant.probes import has_a_path_to_ground

SOON = 3 * math.tau  # in this time, a current nearly always passes zero
MOST_STEP_ERROR = 1e-3  # of the response to an edge, that is worth no note


class Closing(NamedTuple):
    """The voltages on a breaker's two sides as it closed, in the worst of so many `times`."""

    number: int
    sample: int
    start: complex
    end: complex
    times: int = 1

    @property
    def angle_deg(self) -> float:
        return math.degrees(cmath.phase(self.end / self.start))

    def note(self, scenario: Scenario) -> str:
        which, start, end = "The breaker", "the source", "the island"
        if self.number:
            breaker = scenario.breakers[self.number - 1]
            which, (start, end) = f"The breaker {breaker.name}", breaker.ends
        worst = f" That was the worst of {self.times} closings." * (self.times > 1)
        return (
            f"{which} closed at {self.sample / scenario.plant_rate_hz:g} s, with {end} "
            f"{abs(self.angle_deg):.0f}° {'ahead of' if self.angle_deg > 0 else 'behind'} {start}, "
            f"and at {abs(self.end):.2f} pu against its {abs(self.start):.2f} pu.{worst}"
        )


def worst_closings(closings: Iterable[Closing]) -> list[Closing]:
    """Return one for each breaker that has joined two live sides."""
    live: dict[int, list[Closing]] = {}
    for x in closings:
        if min(abs(x.start), abs(x.end)) >= LEAST_LIVE:
            live.setdefault(x.number, []).append(x)
    return [
        max(own, key=lambda x: abs(x.end - x.start))._replace(times=len(own))
        for _, own in sorted(live.items())
    ]


def figures(scenario: Scenario, kernel: Any, angles: list[float]) -> dict[str, float]:
    """`kernel` is the run's `loop_sampled`. The `angles` are those of its switchgear's closings."""
    found: dict[str, float] = {}
    for n, unit in enumerate(scenario.units):
        if (clamped := kernel.units[n].clamped).samples:
            own = {
                "duty_clamped_s": clamped.samples / unit.controller.sample_rate_hz,
                "duty_lowest": clamped.low,
                "duty_highest": clamped.high,
            }
            found |= {of_inverter(unit.name, key): x for key, x in own.items()}
    return found | closing_figures(angles + [x.angle_deg for x in _closings(scenario, kernel)])


def closing_figures(angles: list[float]) -> dict[str, float]:
    return {"closing_angle_deg": max(angles, key=abs)} if angles else {}


def notes(timeline: Timeline, kernel: Any) -> Iterator[str]:
    scenario = timeline.scenario
    for n, unit in enumerate(scenario.units):
        rate = unit.controller.sample_rate_hz
        if (clamped := kernel.units[n].clamped).samples:
            whose = f"Inverter {unit.name}" if n else "The controller"
            yield (
                f"{whose} gave duties from {clamped.low:.3g} to {clamped.high:.3g}. They were "
                f"clamped to between 0 and 1 for {clamped.samples / rate:.3g} s in all."
            )
    yield from (x.note(scenario) for x in _closings(scenario, kernel))
    yield from dict.fromkeys(dead_fault_notes(timeline))
    yield from dict.fromkeys(_fault_notes(timeline))
    yield from _load_notes(timeline)
    last = max(timeline.switched_at, default=0)
    if kernel.circuit.poles.count and (scenario.sample_count - last) * scenario.plant_step > SOON:
        yield "A breaker or a fault has not opened by the end: its current has not passed zero."


def ringing_notes(step_error: float) -> Iterator[str]:
    if step_error > MOST_STEP_ERROR:
        yield (
            f"The network rings too fast for the edges of a bridge, whose effect may be off by "
            f"{step_error:.2g} pu. Leave out the capacitance of the shortest cables."
        )


def unreported_notes(scenario: Scenario, envelope: Envelope) -> Iterator[str]:
    missing = [x for x, low in envelope.low.items() if math.isnan(low[0]) and np.isnan(low).all()]
    if names := ", ".join(x for x in missing if x not in scenario.phasor_columns):
        yield f"The controller does not report {names}, so the trace has NaN there."


def _closings(scenario: Scenario, kernel: Any) -> list[Closing]:
    every = kernel.closings[0 : len(scenario.breakers) + 1] if kernel.closings else ()
    return [
        Closing(n, x.sample, from_vector(x.start), from_vector(x.end), x.count)
        for n, x in enumerate(every)
        if x.count
    ]


def _is_dead(scenario: Scenario, network: Network, bus: str) -> bool:
    site = scenario.layout.site
    return network.bus_islands(site)[bus] not in (0, *network.islands(site))


def dead_fault_notes(timeline: Timeline) -> Iterator[str]:
    for network in timeline.networks:
        for fault in network.faults:
            if _is_dead(timeline.scenario, network, fault.bus):
                yield f"The bus {fault.bus} is dead for some or all of the time of its fault."


def _fault_notes(timeline: Timeline) -> Iterator[str]:
    scenario = timeline.scenario
    for network in timeline.networks:
        for fault in (x for x in network.faults if not _is_dead(scenario, network, x.bus)):
            if not fault.grounded or has_a_path_to_ground(
                scenario.layout, network, fault.name, fault.bus
            ):
                continue
            where = "The island has no path to ground, because only the source is grounded"
            if scenario.has_site:
                where = f"The bus {fault.bus} has no path to ground"
            yield (
                f"{where}. So a ground fault in it draws no current to ground, and only shifts the "
                "phase voltages."
            )


def _load_notes(timeline: Timeline) -> Iterator[str]:
    """Tell of loads from one phase to ground that lack a return, at the start or the end."""
    layout, ends = timeline.scenario.layout, {"start": 0, "end": -1}
    loads = [x for x in timeline.scenario.loads if "g" in x.phases and len(x.phases) == 2]
    loads = [x for x in loads if x.p_w or x.q_var]
    for when, n in ends.items() if loads else ():
        network = timeline.networks[n]._replace(faults=())
        islands, live = network.bus_islands(layout.site), (0, *network.islands(layout.site))
        fed = (x for x in loads if islands[x.bus] in live)
        if idle := [
            x.name for x in fed if not has_a_path_to_ground(layout, network, x.name, x.bus)
        ]:
            yield (
                f"At the {when}, no current can return from the ground, so no power goes to "
                f"{', '.join(idle)}. An inverter has three wires: a neutral needs a transformer."
            )
            return
