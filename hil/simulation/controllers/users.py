"""What all of users' own controllers have in common, whatever their interface."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from c_kernels._native import ffi, lib
from controller.codes import Switch
from hil.scenarios.units import Unit
from hil.simulation.controllers.attached import Attached
from hil.simulation.controllers.description import TEXT, Value, Variable, signal_names
from hil.simulation.controllers.program import Program

MAX_UNIT = 16  # characters


class Users(Attached):
    """`values` are those of its parameters that a user has set."""

    _parameters_can_change = False

    def __init__(
        self, program: Program, unit: Unit, switched: bool, values: Mapping[Variable, Value]
    ) -> None:
        self.program, self.unit, self.switched, self.values = program, unit, switched, values
        self.has_parameters = bool(program.description.parameters)
        self.faults = program.faults
        self.fixes = tuple(declared_timing(program))
        self.commands = Switch(program.description.commands)
        self.kernel = ffi.new("loop_user *")
        self._notes: list[str] = []

    @cached_property
    def tunable(self) -> Mapping[Variable, Value | None]:
        declared = self.program.description.parameters if self._parameters_can_change else ()
        free = (x for x in declared if x.type != TEXT and not x.fixed)
        return {x: self.values.get(x, x.default) for x in free}

    def _show(self, variables: tuple[Variable, ...]) -> None:
        """Make these the controller's own signals."""
        self.shown = variables
        self.signals = {
            name: x.unit[:MAX_UNIT]
            for name, x in zip(signal_names(variables), variables, strict=True)
        }

    @abstractmethod
    def _power_up(self) -> None:
        """Give the kernel its `step` or its `ports`."""

    def attach(self, unit: Any) -> Any:
        self._power_up()
        self.kernel.commands = self.commands
        return lib.loop_user_controller(self.kernel)

    def failure(self) -> str:
        if not self.kernel.undeclared:
            return super().failure()
        return (
            f"the controller set bits of value {self.kernel.undeclared} in `close`, for switches "
            "that it does not declare. Add them to `commands` in hil_describe, or to hil_commands "
            "in a Python class"
        )

    def notes(self) -> list[str]:
        return self._notes


def declared_timing(program: Program) -> dict[str, float]:
    """Return the keys of [controller] that a controller fixes."""
    file, own = program.file, program.description
    timing = {"sample_rate_hz": own.sample_rate_hz if own.rate_is_fixed else None}
    if file:
        timing["sample_rate_hz"] = file.sample_rate_hz or timing["sample_rate_hz"]
        timing["delay_samples"] = file.delay_samples
    return {key: value for key, value in timing.items() if value is not None}
