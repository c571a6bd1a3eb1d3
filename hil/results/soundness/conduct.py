"""What the kernel's monitor has found, as findings. Its headers say how it finds each."""

import math
from collections.abc import Iterator
from typing import Any

from c_kernels._native import lib
from controller.codes import Mode, causes_of
from hil.core.signals import MAIN
from hil.results.checks.results import Transition
from hil.results.findings import Finding, Kind
from hil.results.soundness.swings import Swing
from hil.scenarios.scenario import Scenario
from hil.simulation.stepping.engine import Engine
from hil.simulation.systems.system import System

MISCONDUCT: dict[int, Kind] = {
    lib.LOOP_OPENED_UNASKED: "opened_unasked",
    lib.LOOP_STAYED_ON: "stayed_on",
    lib.LOOP_CLOSED_TRIPPED: "closed_tripped",
    lib.LOOP_CLOSED_UNASKED: "closed_unasked",
    lib.LOOP_NOT_STOPPED: "not_stopped",
    lib.LOOP_NOT_RESUMED: "not_resumed",
}


def transitions_of(engine: Engine) -> list[Transition]:
    monitor = engine.kernel.monitor
    return [transition(engine.system, x.unit, x) for x in monitor.changes[0 : monitor.change_count]]


def transition(system: System, unit: int, change: Any) -> Transition:
    own = system.attached[unit].faults if unit in system.attached else {}
    return Transition(
        time_s=change.sample / system.scenario.plant_rate_hz,
        state=Mode(change.mode).name.lower(),
        fault=change.fault,
        inverter=system.scenario.units[unit].name,
        causes=causes_of(change.fault, own) if own else None,
    )


def slip_count(monitor: Any) -> int:
    """A controller's own angle can add to the slips that its terminals show, but take none away."""
    return int(max(slips.count for slips in (*monitor.slips, monitor.arc)))


def whole_slips(monitor: Any) -> int:
    """Return the count without a slip that is under way, and may yet be taken back."""
    return int(max(monitor.arc.count, *(slips.completed for slips in monitor.slips)))


def allowed_slips(scenario: Scenario, name: str) -> float:
    """Return how many the scenario's checks allow an inverter."""
    own = [x for x in scenario.checks if x.kind == "pole_slips" and (x.inverter or MAIN) == name]
    return min((math.inf if x.max is None else x.max for x in own), default=0)


def first_slip(monitor: Any) -> float:
    """Return the sample at which the first slip passed half a turn, or infinity."""
    return min((x.first for x in (*monitor.slips, monitor.arc) if x.count), default=math.inf)


def slip_finding(name: str, monitor: Any, rate_hz: float) -> Finding:
    time_s = first_slip(monitor) / rate_hz
    return Finding(kind="pole_slip", inverter=name, time_s=time_s, value=slip_count(monitor))


def swing_finding(name: str, swing: Swing, rate_hz: float, in_run_out: bool = False) -> Finding:
    return Finding(
        kind="growing_swing" if swing.grows else "lasting_swing",
        inverter=name,
        time_s=round(swing.sample / rate_hz, 2),
        value=swing.size,
        frequency_hz=swing.speed * rate_hz / math.tau,
        in_run_out=in_run_out,
        detail=swing.what,
    )


def misconduct(name: str, monitor: Any, rate_hz: float) -> Iterator[Finding]:
    """Yield each thing that the kernel's `loop_unit_monitor` has found."""
    gates = monitor.gates
    for number, kind in MISCONDUCT.items():
        if gates.found[number]:
            yield Finding(kind=kind, inverter=name, time_s=gates.first[number] / rate_hz)
    if (overload := monitor.overload).found:
        yield Finding(
            kind="overload",
            inverter=name,
            time_s=overload.since / rate_hz,
            value=overload.peak,
            detail=f"{overload.level:g}",
        )
    if (frequency := monitor.claims.frequency).found:
        yield Finding(
            kind="wrong_frequency",
            inverter=name,
            time_s=frequency.sample / rate_hz,
            value=frequency.reported_hz,
            frequency_hz=frequency.measured_hz,
        )
    if (angle := monitor.claims.angle).found:
        gap, drift = (abs(math.degrees(x)) for x in (angle.gap, angle.drift))
        yield Finding(
            kind="wrong_angle",
            inverter=name,
            time_s=angle.sample / rate_hz,
            value=drift if drift > 10 else gap,
            detail="drifted, in half a second," if drift > 10 else "was",
        )
