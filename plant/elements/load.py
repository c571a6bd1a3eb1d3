"""A load of constant impedance."""

from typing import NamedTuple

from plant.netlist import Netlist, Nodes, between


class Load(NamedTuple):
    """r, l and 1/c in series, from each node to a star point that floats. Its current is `i`."""

    name: str
    nodes: Nodes
    r: float
    l: float = 0.0
    per_c: float = 0.0

    def stamp(self, netlist: Netlist) -> None:
        wiring = between(self.nodes, f"{self.name}.star")
        netlist.add(f"{self.name}.i", wiring, l=self.l, r=self.r, per_c=self.per_c)
