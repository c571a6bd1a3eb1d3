"""An inverter as a scenario has it: its settings, and its real parts."""

from typing import Annotated, Literal

from pydantic import Field

from controller.hardware import Filter
from controller.settings import Inverter
from controller.si import SITable
from controller.table import Folded, Word
from hil.core.files.tables import FileName
from hil.scenarios.events import Power, State
from hil.scenarios.parameters import Parameters
from plant.settings import FilterError, Sensors


class Hardware(Inverter):
    filter_error: FilterError = Field(default_factory=FilterError)
    """How the real filter differs from `filter`."""
    sensors: Sensors = Field(default_factory=Sensors)
    """The errors of the controller's sensors."""
    parameters: Parameters | None = None
    """Values for the parameters of your own controller, by the names that it declares."""

    @property
    def real_filter(self) -> Filter:
        """The plant's filter. `filter` is what the controller takes it to be."""
        return self.filter_error.applied_to(self.filter)


class Unit(Hardware, SITable):
    """An entry of `[[inverters]]`. A key that its tables leave out is the main inverter's,
    in per unit.

    `code` is "firmware", or the file of a user's controller. By default it is what the main
    inverter runs, or the firmware where that cannot be had twice.
    """

    name: Word = Field(pattern=r"^[a-z][a-z0-9_]{0,19}$")
    """Its name, with which its signals begin, as in `twin.p`."""
    code: Literal["firmware"] | FileName | None = Field(default=None, union_mode="left_to_right")
    """"firmware", or the file of your own controller. By default, what the main one runs."""
    model: Annotated[Literal["detailed", "reduced"], Folded] = "detailed"
    """"reduced" makes it a [reduced model](plants.md#reduced-inverters-beside-detailed-ones)."""
    bus: Word | None = None
    """The bus that it is on. By default, the first inverter's."""
    p_ref: Power = 0.0
    """The set point of active power (pu). Positive is into the grid."""
    q_ref: Power = 0.0
    """The set point of reactive power (pu). Positive is into the grid."""
    p_ref_w: float | None = None
    q_ref_var: float | None = None
    state: State = "running"
    """Whether it runs at time 0, or waits for a start command."""

    @property
    def is_reduced(self) -> bool:
        """Whether it is a reduced model on the full and the switched plant too."""
        return self.model == "reduced"

    def _conversions(self) -> dict[str, object]:
        """Its ratings may be inherited, so the scenario converts its SI keys."""
        return {}
