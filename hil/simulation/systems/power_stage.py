"""From an inverter's hardware to the kernel's bridge, its current limit and its means."""

import cmath
import math
from typing import Any

from c_kernels._native import ffi
from controller.configure import Fields, vector
from hil.core.signals import Envelope, of_inverter
from hil.scenarios.scenario import Scenario
from hil.scenarios.units import Unit
from plant.coordinates import FILTER_STATES, FILTER_VECTORS, coordinates_of
from plant.elements.filter import Parts
from plant.layout import Layout


def layout_of(scenario: Scenario, switched: bool) -> Layout:
    """Return the circuit's states, with the means where the samples cannot stand for them.

    The ripple in a sample has a simple formula only for an undamped LCL filter, with one pulse.
    Without a capacitor, or behind a very large r_c, `e` even shows the averaged bridge's steps.
    A slower inverter shows its steps at the samples of a faster one.
    """
    layout = scenario.layout
    if max(scenario.compiled.setup.parts) > 1:
        return layout._replace(means=True)
    for unit, f in zip(scenario.units, layout.filters, strict=True):
        unusual = switched and (f.r_c or not f.l_g or unit.periods_per_sample != 1)
        if not unit.is_reduced and (unusual or not f.c or f.r_c * unit.step > f.l_i):
            return layout._replace(means=True)
    return layout


def has_dead_time(scenario: Scenario) -> bool:
    return any(unit.bridge.dead_time_s for unit in scenario.units)


def changes_within_a_sample(scenario: Scenario) -> bool:
    """Return whether some bridge takes its new duties between two samples."""
    parts = scenario.compiled.setup.parts
    units = zip(scenario.units, parts, strict=True)
    delays = [x.controller.delay_samples * n for x, n in units if not x.is_reduced]
    return any(delay != max(round(delay), 1) for delay in delays)


def bridge_fields(unit: Unit, real: Parts, switched: bool) -> Fields:
    periods = unit.periods_per_sample
    return {
        "switched": switched,
        "delay": unit.controller.delay_samples,
        "dead_time": unit.bridge.dead_time_s * unit.controller.sample_rate_hz,
        "period": 1 / periods,
        "periods": math.ceil(periods),
        "inductor": (unit.step, real.l_i, real.r_i),
    }


def new_means(scenario: Scenario, layout: Layout, unit: int | None) -> tuple[Fields, Any]:
    """Return the `plant_means` of an inverter or of the first one's bus, and its memory."""
    first = FILTER_STATES * (len(layout.filters) if unit is None else unit)
    count = 2 if unit is None else len(FILTER_VECTORS)
    samples = scenario.compiled.setup.parts[unit or 0] * (2 if halved(scenario) else 1)
    half, latest = samples * scenario.plant_step / 2, ffi.new("plant_vec[]", count * samples)
    return {
        "first_state": coordinates_of(layout).first_mean + first,
        "count": count,
        "samples": samples,
        "gain": 1 / (2 * math.sin(half)),
        "turn": vector(cmath.exp(1j * half)),
        "latest": latest,
    }, latest


def start_means(means: Any, filter_state: list[complex], step: float) -> None:
    """Give an inverter's means the values that they have if its filter has been steady."""
    means.of = [vector(x * cmath.exp(-0.5j * means.samples * step)) for x in filter_state]
    back = cmath.exp(-1j * step)
    latest = [x * (1 - back) / 1j * back**age for x in filter_state for age in range(means.samples)]
    means.latest[0 : len(latest)] = map(vector, latest)


def halved(scenario: Scenario) -> bool:
    """Return whether some bridge has two samples in a switching period."""
    return any(unit.periods_per_sample < 1 for unit in scenario.units)


def ripple_current(unit: Unit) -> float:
    """Return the most that the switching adds to the current, over the DC voltage."""
    return unit.step / unit.periods_per_sample / (12 * unit.real_filter.l_i)


def new_limits(scenario: Scenario, switched: bool) -> Any:
    """Return a `plant_limit` for each inverter, or NULL if none has a limit."""
    if not any(unit.bridge.current_limit for unit in scenario.units):
        return ffi.NULL
    limits = [
        {
            "current": unit.bridge.current_limit or 0,
            "ripple": switched * ripple_current(unit),
        }
        for unit in scenario.units
    ]
    return ffi.new("plant_limit[]", limits)


def limit_notes(scenario: Scenario, envelope: Envelope) -> list[str]:
    notes = []
    for unit in scenario.units:
        signal = of_inverter(unit.name, "pulse_limit")
        if unit.bridge.current_limit and (acted := envelope.high[signal] > 0).any():
            first_s, last_s = envelope.low["time_s"][acted][0], envelope.high["time_s"][acted][-1]
            whose = f" of {unit.name}" if scenario.inverters else ""
            notes.append(
                f"The pulse-by-pulse limit{whose} acted, first at {first_s:g} s and last at "
                f"{last_s:g} s. The signal {signal} shows it."
            )
    return notes
