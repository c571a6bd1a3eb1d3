"""A load that resonates, as the tests of islanding use it."""

import math
from typing import NamedTuple

from plant.elements.load import Load
from plant.netlist import GROUND, Netlist, between


class ResonantLoad(NamedTuple):
    """A resistor, an inductor and a capacitor in parallel, which together take the `load`'s power.

    `quality` is the geometric mean of their two reactive powers, over the active power.
    """

    load: Load
    quality: float

    @property
    def name(self) -> str:
        return self.load.name

    def taking(self, power: complex) -> "ResonantLoad":
        return self._replace(load=self.load.taking(power))

    def stamp(self, netlist: Netlist) -> None:
        name, nodes, power, grounded = self.load
        wiring = between(nodes, GROUND if grounded else f"{name}.star")
        mean = math.hypot(power.imag / 2, self.quality * power.real)
        for_1_pu = Load(name, nodes, 1 + 0j, grounded).impedance.real
        netlist.add(f"{name}.i_r", wiring, r=for_1_pu / power.real)
        netlist.add(f"{name}.i_l", wiring, l=for_1_pu / (mean + power.imag / 2))
        netlist.add(f"{name}.i_c", wiring, per_c=for_1_pu / (mean - power.imag / 2))
