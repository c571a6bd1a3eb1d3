"""What the bench asks of a controller that is attached to an inverter."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from controller.codes import Switch
from hil.scenarios.switchgear import Gear

if TYPE_CHECKING:
    from hil.simulation.controllers.description import Value, Variable

ControllerLike = str | os.PathLike[str] | type


class Attached(ABC):
    """Building one checks the input. `connect` takes hold of what it needs, and `close` lets go.

    One that `is_firmware` runs the bench's own law. The built-in firmware then does the run-in, and
    hands its settings and state over at time 0. Any other is attached before the run-in.
    """

    is_firmware = False
    # The keys of [controller] that reach it, if it is not the firmware.
    passed_keys: tuple[str, ...] = ()
    fixes: tuple[str, ...] = ()  # the keys of [controller] that it declares itself
    lacks: frozenset[str] = frozenset()  # see `MEANS` in ported.py
    signals: Mapping[str, str] = MappingProxyType({})  # its own, each with its unit
    faults: Mapping[str, tuple[int, ...]] = MappingProxyType({})  # its own numbers, by cause
    has_parameters = False
    rounding_rms = 0.0  # the noise that its wires add by carrying whole numbers, in per unit
    failure_at_the_end = ""  # the error that it reported when it was closed
    commands = ~Switch.NONE  # of these, one that `takes_settings` commands only those that they say

    @property
    def takes_settings(self) -> bool:
        """Whether all of [controller] and [protection] reach it."""
        return self.is_firmware

    def meet(self, switches: Mapping[Switch, Gear]) -> None:  # noqa: B027
        """Take the switches that its inverter has, before it is connected."""

    @abstractmethod
    def connect(self) -> None: ...

    @abstractmethod
    def attach(self, unit: Any) -> Any:
        """Return the `loop_controller` for the kernel's `loop_unit`."""

    def variables(self) -> list[Any]:
        """Return the `hil_variable` of each of its `signals`, once it is attached."""
        return []

    @property
    def tunable(self) -> "Mapping[Variable, Value | None]":
        """The parameters that can change while it runs, each with its first value if known."""
        return {}

    def wire_of(self, parameter: "Variable") -> Any:
        """Return the `loop_wire` to one of those, once it is attached."""
        raise NotImplementedError

    def begin(self) -> None:  # noqa: B027
        """Time 0 has come."""

    def end(self) -> None:  # noqa: B027
        """The scenario has ended. A run-out may follow, which no clock paces."""

    def failure(self) -> str:
        """Return why its last step failed."""
        return "the controller gave a duty or a state that is not a valid number"

    def raise_if_lost(self) -> None:  # noqa: B027
        """Raise LinkError if the way to it has failed."""

    def figures(self) -> dict[str, float]:
        return {}

    def notes(self) -> list[str]:
        return []

    def close(self) -> None:  # noqa: B027
        """It is called even if `connect` failed."""


def name_of(controller: ControllerLike) -> str:
    return controller.__name__ if isinstance(controller, type) else os.fspath(controller)


def is_file(controller: ControllerLike | None) -> bool:
    if controller is None or isinstance(controller, type):
        return False
    name = os.fspath(controller)
    return "." in name and "://" not in name and bool(Path(name).suffix)
