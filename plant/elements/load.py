"""A load of constant impedance."""

from typing import NamedTuple

from plant.netlist import GROUND, Netlist, Nodes, between


class Load(NamedTuple):
    """A resistor and an inductor or a capacitor in series, from each node to one star point.

    `power` is what it takes in all, on a balanced bus at 1 pu and nominal frequency.
    """

    name: str
    nodes: Nodes
    power: complex
    grounded: bool = False

    @property
    def impedance(self) -> complex:
        """Of each leg. Two legs between two phases have √3/2 of a phase's voltage each."""
        count = len(self.nodes)
        squares = 1.5 if count == 2 and not self.grounded else count
        return squares / (3 * self.power.conjugate())

    @property
    def bus(self) -> str:
        return self.nodes[0].rpartition(".")[0]

    def taking(self, power: complex) -> "Load":
        return self._replace(power=power)

    def stamp(self, netlist: Netlist, driven: bool = False) -> None:
        name = f"{self.name}.i"
        wiring = between(self.nodes, GROUND if self.grounded else f"{self.name}.star")
        if not self.power:
            return netlist.add(name, wiring, open=tuple(range(len(wiring))))
        z = self.impedance
        l, per_c = max(z.imag, 0), max(-z.imag, 0)
        return netlist.add(name, wiring, r=z.real, l=l, per_c=per_c, driven=driven)
