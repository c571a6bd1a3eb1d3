"""The inputs that events step and ramp, by the kernel's numbers and in its units."""

import math
from collections.abc import Sequence

from controller.table import values_of
from hil.scenarios.events import GRID_KEYS, INPUTS, UNIT_KEYS, Initial
from hil.scenarios.units import Unit


def input_number(key: str, unit: int = 0) -> int:
    return INPUTS[key] + (len(UNIT_KEYS) * unit if key in UNIT_KEYS else 0)


def in_kernel_units(unit: Unit, key: str, value: float) -> float:
    if key.endswith("_deg"):
        return math.radians(value)
    if key == "grid_frequency_hz":
        return value / unit.ratings.frequency_hz - 1
    if key == "dc_voltage_v":
        return value / unit.ratings.voltage_base_v
    return value


def first_values(initial: Initial, units: Sequence[Unit]) -> tuple[float, ...]:
    given = values_of(initial)
    given["grid_frequency_hz"] = given["grid_frequency_hz"] or units[0].ratings.frequency_hz
    grid = [in_kernel_units(units[0], x, given[x]) for x in sorted(GRID_KEYS, key=input_number)]
    return *grid, *(x for unit in units for x in (unit.p_ref, unit.q_ref, unit.ratings.vdc, 1.0))
