"""What happened in a run that is no failure by itself, but that its reader should know."""

import cmath
import math
from collections.abc import Iterator
from typing import Any

from controller.blocks import from_vector
from hil.core.signals import of_inverter
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Timeline


def figures(scenario: Scenario, kernel: Any) -> dict[str, float]:
    """`kernel` is the run's `loop_sampled`."""
    found: dict[str, float] = {}
    for n, unit in enumerate(scenario.units):
        if (clamped := kernel.units[n].clamped).samples:
            own = {
                "duty_clamped_s": clamped.samples / scenario.controller.sample_rate_hz,
                "duty_lowest": clamped.low,
                "duty_highest": clamped.high,
            }
            found |= {of_inverter(unit.name, key): x for key, x in own.items()}
    if kernel.closing.count:
        found["closing_angle_deg"] = _closing_angle(kernel.closing)
    return found


def notes(timeline: Timeline, kernel: Any) -> Iterator[str]:
    scenario = timeline.scenario
    rate = scenario.controller.sample_rate_hz
    for n, unit in enumerate(scenario.units):
        if (clamped := kernel.units[n].clamped).samples:
            whose = f"Inverter {unit.name}" if n else "The controller"
            yield (
                f"{whose} gave duties from {clamped.low:.3g} to {clamped.high:.3g}. They were "
                f"clamped to between 0 and 1 for {clamped.samples / rate:.3g} s in all."
            )
    if (closing := kernel.closing).count:
        island, source = (abs(from_vector(x)) for x in (closing.island, closing.source))
        angle = _closing_angle(closing)
        worst = f" That was the worst of {closing.count} closings." if closing.count > 1 else ""
        yield (
            f"The breaker closed at {closing.sample / rate:g} s, with the island {abs(angle):.0f}° "
            f"{'ahead of' if angle > 0 else 'behind'} the source, and at {island:.2f} pu against "
            f"its {source:.2f} pu.{worst}"
        )
    if any(network.grounded and not network.breaker for network in timeline.networks):
        yield (
            "The island has no path to ground, because only the source is grounded. So a ground "
            "fault in it draws no current to ground, and only shifts the phase voltages."
        )


def _closing_angle(closing: Any) -> float:
    return math.degrees(cmath.phase(from_vector(closing.island) / from_vector(closing.source)))
