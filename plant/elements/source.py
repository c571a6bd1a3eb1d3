"""The grid."""

from typing import NamedTuple

from plant.netlist import GROUND, Netlist, Nodes, between


class Source(NamedTuple):
    """A source with a grounded star point, behind an `impedance` of r + jl. It drives `i`."""

    name: str
    nodes: Nodes
    impedance: complex

    def stamp(self, netlist: Netlist) -> None:
        z = self.impedance
        netlist.add(f"{self.name}.i", between(GROUND, self.nodes), l=z.imag, r=z.real, driven=True)
