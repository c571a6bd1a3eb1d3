"""The linearised firmware at each operating point of a run.

A trace alone cannot show an instability that the run leaves early: a slow one looks calm for long.
"""

import math
from collections.abc import Iterable
from contextlib import suppress

from hil.core.errors import NoSteadyStateError
from hil.results.checks.findings import Findings
from hil.results.findings import Finding
from hil.scenarios.timeline import Inputs, ModeChange
from hil.simulation.analysis.steady import running_islands
from hil.simulation.systems.system import System

MAX_POINTS, FEW_POINTS = 100, 3
ANALYSIS_BUDGET = 10**10  # the work at a point grows with the cube of its states

Point = tuple[range, Inputs]


def analyse_ahead(systems: Iterable[System]) -> None:
    """Have each system analyse the first operating points that it is likely to be asked for.

    It keeps the answers. Python is quicker at one job for many systems than at each job in turn.
    """
    points = [
        (system, inputs)
        for system in systems
        for _, inputs in points_in_service(system, [], system.scenario.sample_count)[:FEW_POINTS]
    ]
    for system, inputs in points:
        with suppress(NoSteadyStateError):
            system.is_stable(inputs)


def points_in_service(system: System, modes: list[ModeChange], samples: int) -> list[Point]:
    """Return the inputs that were held while some inverter ran in an island with no fault."""
    points = [(range(0), system.timeline.initial), *system.timeline.holds(modes)]
    points = [(held, in_service(system, x)) for held, x in points if held.start < samples]
    return [x for x in points if x[1].running]


def in_service(system: System, inputs: Inputs) -> Inputs:
    """Return the inputs without the faults, and without the inverters in their islands."""
    if not (network := inputs.network).faults:
        return inputs
    site = system.scenario.layout.site
    of_buses, islands = network.bus_islands(site), network.islands(site)
    faulted = {of_buses[x.bus] for x in network.faults}
    running = tuple(n for n in inputs.running if islands[n] not in faulted)
    return inputs._replace(running=running, network=network._replace(faults=()))


def judge_stability(system: System, points: list[Point], slipped: bool, into: Findings) -> None:
    """Fail a run that begins at an unstable steady state, or stays at one for long enough."""
    rate = system.scenario.plant_rate_hz
    layout = system.scenario.layout
    size = 25 * len(layout.filters) + 4 * len(layout.site.elements)
    most = min(max(ANALYSIS_BUDGET // size**3, FEW_POINTS), MAX_POINTS)
    if len(points) > most:
        into.notes.append(
            f"Stability was analysed at {most} of the {len(points)} operating points: "
            "the first, the last, and those held longest."
        )
        longest = sorted(points[1:-1], key=lambda point: -len(point[0]))[: most - 2]
        points = [points[0], *sorted(longest, key=lambda point: point[0].start), points[-1]]
    waiting = points[::-1]
    while waiting:
        samples, inputs = waiting.pop()
        try:
            if (mode := system.growing_mode(inputs)) is None:
                continue
        except NoSteadyStateError as error:
            islands = [units for units, _ in running_islands(system.scenario, inputs)]
            if len(islands) > 1:  # the others may have one
                waiting += [(samples, inputs._replace(running=x)) for x in reversed(islands)]
            elif slipped:  # the first such point is the likely cause
                where = f"From {samples.start / rate:g} s" if samples.start else "At the start"
                into.notes.append(f"{where}: {error}")
                slipped = False
            continue
        fails = samples.start == 0 or mode.real * len(samples) / rate > 1
        finding = Finding(
            kind="unstable",
            time_s=samples.start / rate,
            value=mode.real,
            frequency_hz=abs(mode.imag) / math.tau,
            detail=system.instability_advice() if fails else "The run leaves it before that shows.",
        )
        if fails:
            into.found.append(finding)
            return
        into.notes.append(finding.describe())
