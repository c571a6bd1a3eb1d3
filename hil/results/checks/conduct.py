"""What an inverter must never do, whatever the checks say: see `loop_gates.h`, `loop_claims.h`."""

import math
from collections.abc import Iterator
from typing import Any

from c_kernels._native import lib
from hil.results.findings import Finding, Kind

MISCONDUCT: dict[int, Kind] = {
    lib.LOOP_OPENED_UNASKED: "opened_unasked",
    lib.LOOP_STAYED_ON: "stayed_on",
    lib.LOOP_CLOSED_TRIPPED: "closed_tripped",
    lib.LOOP_CLOSED_UNASKED: "closed_unasked",
}


def misconduct(name: str, monitor: Any, rate_hz: float) -> Iterator[Finding]:
    """Yield each thing that the kernel's `loop_unit_monitor` has found."""
    gates = monitor.gates
    for number, kind in MISCONDUCT.items():
        if gates.found[number]:
            yield Finding(kind=kind, inverter=name, time_s=gates.first[number] / rate_hz)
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
