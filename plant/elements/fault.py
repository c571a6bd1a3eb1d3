"""A shunt fault."""

from typing import NamedTuple

from plant.netlist import GROUND, Netlist, Nodes, all_but, between


class Fault(NamedTuple):
    """Each of its `phases` leads through `r` to one point, grounded or not. Its current is `i`."""

    name: str
    bus: Nodes
    phases: str
    grounded: bool
    r: float

    def stamp(self, netlist: Netlist) -> None:
        wiring = between(self.bus, GROUND if self.grounded else f"{self.name}.point")
        netlist.add(f"{self.name}.i", wiring, r=self.r, open=all_but(self.phases))
