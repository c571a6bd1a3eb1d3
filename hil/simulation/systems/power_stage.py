"""From an inverter's hardware to the kernel's bridge, its current limit and its means."""

import cmath
import math
from typing import Any

from c_kernels._native import ffi
from controller.configure import Fields, vector
from controller.hardware import Filter
from hil.core.signals import Envelope, of_inverter
from hil.scenarios.scenario import Scenario
from hil.scenarios.units import Unit
from plant.layout import BUS_MEAN_VECTORS, MEAN_VECTORS, Layout


def layout_of(scenario: Scenario, switched: bool) -> Layout:
    """Return the circuit's states, with the means where the samples cannot stand for them.

    The ripple in a sample has a simple formula only for an undamped LCL filter, with one pulse.
    Without a capacitor, or behind a very large r_c, `e` even shows the averaged bridge's steps.
    """
    layout = scenario.layout
    for unit, f in zip(scenario.units, layout.filters, strict=True):
        unusual = switched and (f.r_c or not f.l_g or unit.periods_per_sample != 1)
        if unusual or not f.c or f.r_c * unit.step > f.l_i:
            return layout._replace(means=True)
    return layout


def has_dead_time(scenario: Scenario) -> bool:
    return any(unit.bridge.dead_time_s for unit in scenario.units)


def changes_within_a_sample(scenario: Scenario) -> bool:
    """Return whether some bridge takes its new duties between two samples."""
    return any(unit.controller.delay_samples != 1 for unit in scenario.units)


def bridge_fields(unit: Unit, real: Filter, switched: bool) -> Fields:
    periods = unit.periods_per_sample
    return {
        "switched": switched,
        "delay": unit.controller.delay_samples,
        "dead_time": unit.bridge.dead_time_s * unit.controller.sample_rate_hz,
        "period": 1 / periods,
        "periods": math.ceil(periods),
        "inductor": (unit.step, real.l_i, real.r_i),
    }


def means_fields(scenario: Scenario, layout: Layout, unit: int | None) -> Fields:
    """Return the `plant_means` of an inverter, or those of the bus."""
    names = BUS_MEAN_VECTORS if unit is None else MEAN_VECTORS
    samples = 2 if halved(scenario) else 1
    half = samples * scenario.step / 2
    return {
        "first_state": layout.axes(names[0], unit)[0],
        "count": len(names),
        "samples": samples,
        "gain": 1 / (2 * math.sin(half)),
        "turn": vector(cmath.exp(1j * half)),
    }


def start_means(means: Any, filter_state: list[complex], step: float) -> None:
    """Give an inverter's means the values that they have if its filter has been steady."""
    means.of = [vector(x * cmath.exp(-0.5j * means.samples * step)) for x in filter_state]
    means.latest = [vector(x * (1 - cmath.exp(-1j * step)) / 1j) for x in filter_state]


def halved(scenario: Scenario) -> bool:
    """Return whether some bridge has two samples in a switching period."""
    return any(unit.periods_per_sample < 1 for unit in scenario.units)


def new_limits(scenario: Scenario, switched: bool) -> Any:
    """Return a `plant_limit` for each inverter, or NULL if none has a limit."""
    if not any(unit.bridge.current_limit for unit in scenario.units):
        return ffi.NULL
    limits = [
        {
            "current": unit.bridge.current_limit or 0,
            "ripple": switched * unit.step / unit.periods_per_sample / (12 * unit.real_filter.l_i),
        }
        for unit in scenario.units
    ]
    return ffi.new("plant_limit[]", limits)


def limit_notes(scenario: Scenario, envelope: Envelope) -> list[str]:
    notes = []
    for unit in scenario.units:
        signal = of_inverter(unit.name, "pulse_limit")
        if (acted := envelope.high[signal] > 0).any():
            first_s, last_s = envelope.low["time_s"][acted][0], envelope.high["time_s"][acted][-1]
            whose = f" of {unit.name}" if scenario.inverters else ""
            notes.append(
                f"The pulse-by-pulse limit{whose} acted, first at {first_s:g} s and last at "
                f"{last_s:g} s. The signal {signal} shows it."
            )
    return notes
