"""A breaker with ideal poles."""

from typing import NamedTuple

from plant.netlist import PHASES, Netlist, Nodes, all_but, between


class Breaker(NamedTuple):
    """`closed` names the phases in which it conducts."""

    name: str
    start: Nodes
    end: Nodes
    closed: str = PHASES

    def stamp(self, netlist: Netlist) -> None:
        netlist.add(f"{self.name}.i", between(self.start, self.end), open=all_but(self.closed))
