"""An inverter's bridge, as a source on three wires, and its filter."""

from typing import NamedTuple

from controller import hardware
from plant.netlist import PHASES, Netlist, Nodes, all_but, between, phases_of


class Parts(NamedTuple):
    """The values of a filter, in its inverter's own per unit."""

    l_i: float
    r_i: float
    c: float
    l_g: float
    r_g: float
    r_c: float
    r_discharge: float = 0.0  # across each capacitor while the contactor is open, unless it is 0


def parts_of(f: hardware.Filter) -> Parts:
    return Parts(f.l_i, f.r_i, f.c, f.l_g, f.r_g, f.r_c)


def reduced_parts(f: hardware.Filter) -> Parts:
    """To the circuit, a reduced model is a bridge behind the grid's side of its filter."""
    return Parts(f.l_g, f.r_g, 0, 0, 0, 0)


class Filter(NamedTuple):
    """Its currents are `i`, `ic` and `ig`, and they meet at the nodes `e`. The bridge drives `i`.

    `share` is its rating over the netlist's, and `turns` the bus's rated voltage over its own. The
    DC link and the capacitors' star point float. A `blocked` bridge carries nothing. A contactor
    in series with `ig` conducts in the phases that are `closed`.
    """

    name: str
    bus: Nodes
    parts: Parts
    share: float = 1.0
    turns: float = 1.0
    blocked: bool = False
    closed: str = PHASES

    def stamp(self, netlist: Netlist) -> None:
        name, share = self.name, self.share
        l_i, r_i, c, l_g, r_g, r_c, r_discharge = self.parts
        e, legs = phases_of(f"{name}.e"), all_but("" if self.blocked else PHASES)
        from_bridge = between(f"{name}.link", e)
        netlist.add(f"{name}.i", from_bridge, l=l_i / share, r=r_i / share, driven=True, open=legs)
        if c:
            to_star = between(e, f"{name}.star")
            netlist.add(f"{name}.ic", to_star, r=r_c / share, per_c=1 / (c * share))
        if c and r_discharge:
            idle = all_but("" if self.closed else PHASES)
            across = between(e, f"{name}.star")
            netlist.add(f"{name}.discharge", across, r=r_discharge / share, open=idle)
        to_bus, poles = between(e, self.bus, self.turns), all_but(self.closed)
        netlist.add(f"{name}.ig", to_bus, l=l_g / share, r=r_g / share, open=poles)
