"""A scenario's circuit in one topology, as a netlist.

Its inverters share one bus with a load and a fault. A breaker and a line lead to the source.
"""

from typing import NamedTuple

from plant.elements.breaker import Breaker
from plant.elements.fault import Fault
from plant.elements.filter import Filter
from plant.elements.line import Line
from plant.elements.load import Load
from plant.layout import Layout, with_strays
from plant.netlist import PHASES, Element, Netlist, phases_of

BUS, GRID = phases_of("bus"), phases_of("grid")
# The kernel keeps the currents of the line and the load as states, so each needs an inductor.
LEAST_LINE_L = 1e-5
LEAST_LOAD_L = 1e-4  # as a share of the load's impedance


class Network(NamedTuple):
    """One topology. `breaker` and `fault` name the phases in which they conduct."""

    line: complex = 0j
    load: complex = 0j  # the power that it takes at 1 pu and nominal frequency
    breaker: str = PHASES
    fault: str = ""
    grounded: bool = False
    fault_r: float = 0.0

    @property
    def load_branch(self) -> tuple[float, float, float]:
        """r, l and 1/c in series; all 0 for no load."""
        if not self.load:
            return 0.0, 0.0, 0.0
        z = 1 / self.load.conjugate()
        l = max(z.imag, LEAST_LOAD_L * abs(z))
        return z.real, l, l - z.imag if z.imag < 0 else 0.0

    def without(self, switch: str, phase: str) -> "Network":
        """Return what remains when one pole of the "breaker" or the "fault" has opened."""
        if switch == "breaker":
            return self._replace(breaker=self.breaker.replace(phase, ""))
        left = self.fault.replace(phase, "")
        return self._replace(fault=left if self.grounded or len(left) > 1 else "")


def netlist_of(layout: Layout, network: Network) -> Netlist:
    elements: list[Element] = [
        Filter(f"unit{n}", BUS, with_strays(parts), layout.shares[n])
        for n, parts in enumerate(layout.filters)
    ]
    if not layout.bus:
        return Netlist(*elements, Line("line", None, BUS, network.line))
    impedance = complex(network.line.real, max(network.line.imag, LEAST_LINE_L))
    elements += [
        Line("line", None, GRID, impedance),
        Breaker("breaker", GRID, BUS, network.breaker),
    ]
    if network.load:
        elements.append(Load("load", BUS, *network.load_branch))
    if network.fault:
        elements.append(Fault("fault", BUS, network.fault, network.grounded, network.fault_r))
    return Netlist(*elements)
