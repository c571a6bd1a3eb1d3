"""A scenario's events as the loop takes them: in samples, and in the kernel's units."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from c_kernels._native import lib
from controller.codes import Command
from hil.scenarios.events import INPUTS, Event
from hil.scenarios.scenario import Scenario


class Inputs(NamedTuple):
    """The values that events change, in the order of the kernel's `loop_input`."""

    p_ref: float
    q_ref: float
    grid_voltage: float
    grid_angle_rad: float
    grid_omega_offset: float

    @property
    def s_ref(self) -> complex:
        return complex(self.p_ref, self.q_ref)


class Change(NamedTuple):
    """The kernel's `loop_event`."""

    sample: int
    ramp_samples: int
    input: int
    value: float


def initial_inputs(scenario: Scenario) -> Inputs:
    given = scenario.initial.model_dump()
    given["grid_frequency_hz"] = given["grid_frequency_hz"] or scenario.ratings.frequency_hz
    return Inputs(*(_in_kernel_units(scenario, key, given[key]) for key in INPUTS))


def changes_of(scenario: Scenario, event: Event) -> Iterator[Change]:
    sample, ramp = scenario.sample_at(event.time_s), scenario.sample_at(event.ramp_s)
    for key, value in event.changes.items():
        if isinstance(value, str):
            yield Change(sample, 0, lib.LOOP_COMMAND, Command[value.upper()])
        else:
            yield Change(sample, ramp, INPUTS.index(key), _in_kernel_units(scenario, key, value))


def timeline(scenario: Scenario) -> list[Change]:
    """Return every change in order of time. Those at one sample keep the file's order."""
    changes = [change for event in scenario.events for change in changes_of(scenario, event)]
    return sorted(changes, key=lambda change: change.sample)


def holds(scenario: Scenario) -> Iterator[tuple[range, Inputs]]:
    """Yield each stretch of samples over which no input changes, with the inputs."""
    values = list(initial_inputs(scenario))
    settled = [0] * len(values)
    for change in timeline(scenario):
        if change.input < len(values):
            if change.sample > max(settled):
                yield range(max(settled), change.sample), Inputs(*values)
            values[change.input] = change.value
            settled[change.input] = change.sample + change.ramp_samples
    if scenario.sample_count > max(settled):
        yield range(max(settled), scenario.sample_count), Inputs(*values)


def _in_kernel_units(scenario: Scenario, key: str, value: float) -> float:
    if key == "grid_angle_deg":
        return math.radians(value)
    if key == "grid_frequency_hz":
        return value / scenario.ratings.frequency_hz - 1
    return value
