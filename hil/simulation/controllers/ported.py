"""A model with named ports, which a controller file wires to the bench's signals."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from c_kernels._native import ffi, lib
from hil.scenarios.units import Unit
from hil.simulation.controllers.description import Value, Variable
from hil.simulation.controllers.program import Program
from hil.simulation.controllers.users import Users
from hil.simulation.controllers.wiring import INPUTS, OUTPUTS, Wire, wiring_of

# What the bench's tests can need, and the signals of which any one gives it.
MEANS = {
    "start": {"run", "start"},
    "reset": {"reset"},
    "gates": {"gates", "fault"},
    "running": {"gates", "fault"},
    "stop": {"gates"},
    "fault": {"fault"},
    "p_ref": {"p_ref"},
    "q_ref": {"q_ref"},
    "synchronise": {"synchronise"},
    "island": {"island"},
}
MOST_NAMED = 4


class Ported(Users):
    _wires: Any = None

    def __init__(
        self, program: Program, unit: Unit, switched: bool, values: Mapping[Variable, Value]
    ) -> None:
        super().__init__(program, unit, switched, values)
        self.wiring = wiring_of(program, unit.ratings)
        self.commands = self.wiring.commands
        self.rounding_rms = self.wiring.rounding_rms(unit.ratings.vdc)
        self.lacks = frozenset(x for x, means in MEANS.items() if not means & self.wiring.signals)
        if not {"run", "stop"} & self.wiring.signals:
            self.lacks |= {"start"}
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

    def _kernel_wire(self, wire: Wire, is_input: bool) -> dict[str, Any]:
        port, (least, most) = wire.port, wire.counts or (0, 0)
        samples = math.ceil(wire.hold_s * self.unit.controller.sample_rate_hz - 1e-6)
        where = wire_to(port, self._input_at(port) if is_input else self._output_at(port))
        if least < 0 and not (is_input or port.is_signed):  # two's complement in a plain register
            where |= {"mask": -2 * int(least) - 1, "sign": -int(least)}
        return {
            **where,
            "signal": (INPUTS if is_input else OUTPUTS)[wire.signal],
            "scale": wire.scale,
            "offset": wire.offset,
            "counts": bool(wire.counts),
            "wraps": not is_input or wire.signal == "time_s",
            "least": least,
            "most": most,
            "codes": wire.codes,
            "hold": max(samples, 1) if wire.codes else 0,
        }

    def _input_wires(self) -> list[Wire]:
        return self.wiring.inputs

    def _power_up(self) -> None:
        inputs = [self._kernel_wire(x, is_input=True) for x in self._input_wires()]
        outputs = [self._kernel_wire(x, is_input=False) for x in self.wiring.outputs]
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
        lib.loop_ports_connect(self._ports)

    def variables(self) -> list[Any]:
        return [port.at(self._output_at(port)) for port in self.shown]

    def notes(self) -> list[str]:
        wires, said = [*self._input_wires(), *self.wiring.outputs], []
        for wire, seen in zip(wires, self._wires or (), strict=False):
            if seen.overflows and wire.signal != "time_s":
                ms = 1000 * seen.overflows / self.unit.controller.sample_rate_hz
                said.append(
                    f"{wire.port.name} ({wire.signal}) {'wrapped' if seen.wraps else 'clipped'} "
                    f"for {ms:.3g} ms: it holds {seen.least:.0f} to {seen.most:.0f}, and was "
                    f"given {seen.furthest:.0f}"
                )
        if not said:
            return self._notes
        more = f"; and {len(said) - MOST_NAMED} more" * (len(said) > MOST_NAMED)
        listed = "; ".join(said[:MOST_NAMED])
        return [*self._notes, f"Values overflowed their registers. {listed}{more}."]


def wire_to(port: Variable, address: Any) -> dict[str, Any]:
    """Return the fields of a `loop_wire` that say where its variable is."""
    top = 0 if port.is_real or port.bits == 64 else 2 ** (port.bits - 1)
    bits = {"mask": top and 2 * top - 1, "sign": top * port.is_signed, "shift": port.shift}
    return {"port": port.at(address), "is_field": bool(top and port.width), **bits}
