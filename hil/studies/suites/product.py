"""What the bundled tests must know of a user's controller, to ask only what it can be asked."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from controller.codes import Switch
from controller.hardware import Ratings
from hil.simulation.controllers.attached import ControllerLike, is_file
from hil.simulation.controllers.program import Program, load_program
from hil.simulation.controllers.wiring import wiring_of

AS_EXPORTED = "DVOC_AS_EXPORTED"


@dataclass(frozen=True)
class Product:
    """A controller that `is_users` may be scaled for one rating alone.

    `wires` has each signal that reaches it, with whether that is as whole numbers. It is None where
    its own code takes the samples from the bench. `commands` are the switches that it works.
    The firmware that `is_exported` has settings only for the hardware that its tuning declares.
    """

    is_users: bool = False
    wires: Mapping[str, bool] | None = None
    commands: Switch = Switch.NONE
    is_exported: bool = False

    def _wires_of(self, channel: str) -> list[bool]:
        """A failure of e_a also shows in its line voltages, and in those of the terminals."""
        if self.wires is None:
            return [False]
        group, _, phase = channel.partition("_")
        names = [channel]
        if group == "e":
            names = [f"{x}_{y}" for x in "ev" for y in (phase, "ab", "bc", "ca") if phase in y]
        return [self.wires[name] for name in names if name in self.wires]

    def senses(self, channel: str) -> bool:
        return bool(self._wires_of(channel))

    def takes_counts(self, channel: str) -> bool:
        return self.senses(channel) and all(self._wires_of(channel))

    def phases_of(self, group: str) -> str:
        """Return those that have a sensor of their own. A line voltage's is none."""
        names = ("e", "v") if group == "e" else (group,)
        wires = self.wires
        return "".join(x for x in "abc" if wires is None or any(f"{n}_{x}" in wires for n in names))


BUILT_IN = Product()


def program_of(controller: ControllerLike) -> Program | None:
    if isinstance(controller, type):
        return load_program(controller)
    return load_program(Path(controller)) if is_file(controller) else None


def product_of(controller: ControllerLike) -> Product:
    """No test is adapted to the exported firmware, for it is the built-in one."""
    program = program_of(controller)
    if not program or program.description.firmware_settings:
        return BUILT_IN
    if program.file and AS_EXPORTED in program.file.defines:
        return Product(is_exported=True)
    if not program.description.has_ports:
        return Product(is_users=True, commands=Switch(program.description.commands))
    wires: dict[str, bool] = {}
    wiring = wiring_of(program, Ratings())
    for wire in wiring.inputs:
        wires[wire.signal] = wires.get(wire.signal, True) and bool(wire.counts)
    return Product(is_users=True, wires=wires, commands=wiring.commands)
