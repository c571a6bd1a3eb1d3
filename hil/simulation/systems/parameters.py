"""The parameters of users' controllers that events change, and the kernel's wires to them."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from c_kernels._native import ffi, lib
from hil.core.errors import InputError
from hil.scenarios.events import Event
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Change
from hil.simulation.controllers.attached import Attached

if TYPE_CHECKING:
    from hil.simulation.controllers.description import Value, Variable

MOST_WIRES = 1000


class Parameters:
    def __init__(self, scenario: Scenario, attached: Mapping[int, Attached]) -> None:
        self._scenario, self._attached = scenario, attached
        self._numbers: dict[tuple[int, Variable], int] = {}
        self._wires: Any = None

    def values_of(self, event: Event, where: str) -> "dict[Variable, Value]":
        """Return what an event sets, if the controller takes it."""
        if not event.parameters:
            return {}
        from hil.simulation.controllers.values import parameter_values

        unit = self._scenario.unit_number(event.inverter)
        if unit not in self._attached or not (tunable := self._attached[unit].tunable):
            raise InputError(
                f"{where}parameters cannot be set: the controller of "
                f"{self._scenario.unit_names[unit]} has none that can change while it runs. Your "
                "own C, a wired firmware and an IEEE/CIGRE library can have such."
            )
        return parameter_values(tuple(tunable), event.parameters, where)

    def changes_of(self, event: Event, where: str = "") -> Iterator[Change]:
        unit = self._scenario.unit_number(event.inverter)
        sample = self._scenario.sample_at(event.time_s)
        for parameter, value in self.values_of(event, where).items():
            target = unit + lib.PLANT_MAX_BRIDGES * self._number(unit, parameter)
            yield Change(sample, 0, lib.LOOP_PARAMETER, target, float(value))

    def _number(self, unit: int, parameter: "Variable") -> int:
        if (unit, parameter) not in self._numbers:
            if (number := len(self._numbers)) == MOST_WIRES:
                raise InputError(f"Events may change {MOST_WIRES} parameters. Change fewer.")
            if self._wires:
                self._wires[number] = self._attached[unit].wire_of(parameter)
            self._numbers[unit, parameter] = number
        return self._numbers[unit, parameter]

    def wired(self) -> Any:
        """Return the kernel's `loop_wire` of each, once the controllers are attached."""
        self._wires = ffi.new("loop_wire[]", MOST_WIRES)
        for (unit, parameter), number in self._numbers.items():
            self._wires[number] = self._attached[unit].wire_of(parameter)
        return self._wires
