"""An inverter's bridge, as a source on three wires, and its filter."""

from typing import NamedTuple

from controller import hardware
from plant.netlist import GROUND, Netlist, Nodes, between, phases_of


class Filter(NamedTuple):
    """Its currents are `i`, `ic` and `ig`, and its voltage is `e`. The bridge drives `i`.

    `share` is its rating over the netlist's. The DC link and the capacitors' star point float.
    """

    name: str
    bus: Nodes
    parts: hardware.Filter
    share: float = 1.0

    def stamp(self, netlist: Netlist) -> None:
        name, f, share = self.name, self.parts, self.share
        e = phases_of(f"{name}.e")
        from_bridge = between(f"{name}.link", e)
        netlist.add(f"{name}.i", from_bridge, l=f.l_i / share, r=f.r_i / share, driven=True)
        if f.c:
            to_star = between(e, f"{name}.star")
            netlist.add(f"{name}.ic", to_star, r=f.r_c / share, per_c=1 / (f.c * share))
        netlist.add(f"{name}.ig", between(e, self.bus), l=f.l_g / share, r=f.r_g / share)
        netlist.voltages[f"{name}.e"] = between(e, GROUND)
