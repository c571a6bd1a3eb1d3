"""A shunt fault."""

from typing import NamedTuple

from plant.netlist import GROUND, Netlist, all_but, between, phases_of


class Fault(NamedTuple):
    """Each of its `phases` leads through `r` to one point, grounded or not."""

    name: str
    bus: str
    phases: str
    grounded: bool
    r: float

    def stamp(self, netlist: Netlist) -> None:
        wiring = between(phases_of(self.bus), GROUND if self.grounded else f"{self.name}.point")
        netlist.add(f"{self.name}.i", wiring, r=self.r, open=all_but(self.phases))
