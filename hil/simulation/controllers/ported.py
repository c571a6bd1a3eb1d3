"""A model with named ports, which a controller file wires to the bench's signals."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from c_kernels._native import ffi
from hil.scenarios.units import Unit
from hil.simulation.controllers.description import Value, Variable
from hil.simulation.controllers.program import Program
from hil.simulation.controllers.users import Users
from hil.simulation.controllers.wiring import INPUTS, OUTPUTS, wiring_of

# What the bench's tests can need, and the signals of which any one gives it.
MEANS = {
    "start": {"run", "command"},
    "reset": {"reset", "command"},
    "gates": {"gates", "fault"},
    "running": {"gates", "fault"},
    "stop": {"gates"},
    "fault": {"fault"},
    "p_ref": {"p_ref"},
    "q_ref": {"q_ref"},
    "synchronise": {"synchronise", "command"},
    "island": {"island", "command"},
}


class Ported(Users):
    def __init__(
        self, program: Program, unit: Unit, switched: bool, values: Mapping[Variable, Value]
    ) -> None:
        super().__init__(program, unit, switched, values)
        self.wiring = wiring_of(program, unit.ratings)
        self.commands = self.wiring.commands
        self.lacks = frozenset(x for x, means in MEANS.items() if not means & self.wiring.signals)
        if program.file and program.file.never_trips:
            self.lacks -= {"running"}
        self._show(self.wiring.others)

    @abstractmethod
    def _input_at(self, port: Variable) -> Any:
        """Return the address from which the model takes an input."""

    @abstractmethod
    def _output_at(self, port: Variable) -> Any: ...

    @abstractmethod
    def _stepper(self) -> dict[str, Any]:
        """Return `advance` and `model`, for the kernel's `loop_ports`."""

    def _power_up(self) -> None:
        inputs = [
            (x.port.at(self._input_at(x.port)), INPUTS[x.signal], x.scale)
            for x in self.wiring.inputs
        ]
        outputs = [
            (x.port.at(self._output_at(x.port)), OUTPUTS[x.signal], x.scale)
            for x in self.wiring.outputs
        ]
        self._wires = ffi.new("loop_wire[]", inputs + outputs)
        self.kernel.ports = self._ports = ffi.new(
            "loop_ports *",
            {
                "inputs": self._wires,
                "input_count": len(inputs),
                "outputs": self._wires + len(inputs),
                "output_count": len(outputs),
                "sample_rate_hz": self.unit.controller.sample_rate_hz,
                **self._stepper(),
            },
        )

    def variables(self) -> list[Any]:
        return [port.at(self._output_at(port)) for port in self.shown]
