"""A line, with or without a source behind it."""

from typing import NamedTuple

from plant.netlist import GROUND, Netlist, Nodes, between


class Line(NamedTuple):
    """Its current is `i`, and its voltage `v` is at its end. `impedance` is r + jl.

    With no `start`, it comes from a source whose star point is grounded. That drives `i`.
    """

    name: str
    start: Nodes | None
    end: Nodes
    impedance: complex

    def stamp(self, netlist: Netlist) -> None:
        wiring, z = between(self.start or GROUND, self.end), self.impedance
        netlist.add(f"{self.name}.i", wiring, l=z.imag, r=z.real, driven=not self.start)
        netlist.voltages[f"{self.name}.v"] = between(self.end, GROUND)
