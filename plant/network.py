"""One topology of a site: all that events and switchings change."""

from typing import NamedTuple

from plant.elements.fault import Fault
from plant.netlist import PHASES
from plant.site import Site, islands_of

Pole = tuple[int | str, str]  # a breaker's number or a fault's name, and a phase


class Network(NamedTuple):
    """`breakers` has the phases in which each conducts: the grid's first, and then the site's."""

    line: complex = 0j
    load: complex = 0j  # the power that it takes at 1 pu and nominal frequency
    breakers: tuple[str, ...] = (PHASES,)
    faults: tuple[Fault, ...] = ()
    blocked: int = 0  # a bit for each bridge that carries no current

    def bus_islands(self, site: Site) -> dict[str, int]:
        """Return the island of each bus. The source's is 0."""
        return islands_of(site, tuple(map(bool, self.breakers)))

    def islands(self, site: Site) -> list[int]:
        """Return the island of each inverter."""
        islands = self.bus_islands(site)
        return [islands[place.bus] for place in site.places]

    def faults_beside(self, site: Site, unit: int) -> list[Fault]:
        """Return the faults in an inverter's island."""
        islands = self.bus_islands(site)
        return [x for x in self.faults if islands[x.bus] == islands[site.places[unit].bus]]

    def units_beside(self, site: Site, unit: int) -> list[int]:
        """Return the inverters in an inverter's island, itself among them."""
        islands = self.islands(site)
        return [n for n, island in enumerate(islands) if island == islands[unit]]

    def seen_from(self, site: Site, unit: int) -> "Network":
        """Return it without what lies in other islands."""
        islands = self.bus_islands(site)
        own = islands[site.places[unit].bus]
        sides = (site.grid_bus, *(ends[0] for _, ends in site.breakers))
        return Network(
            self.line * (own == 0),
            self.load * (own == islands[site.places[0].bus]),
            tuple(x * (islands[bus] == own) for x, bus in zip(self.breakers, sides, strict=True)),
            tuple(self.faults_beside(site, unit)),
        )

    def towards(self, goal: "Network") -> "Network":
        """Return what holds at once: all has closed, and nothing has opened.

        The line changes when the last pole has opened.
        """
        breakers = tuple(new or old for new, old in zip(goal.breakers, self.breakers, strict=True))
        faults = {x.name: x for x in (*self.faults, *goal.faults)}
        present = Network(self.line, goal.load, breakers, tuple(faults.values()))
        return present if present.waiting(goal) else goal

    def waiting(self, goal: "Network") -> list[Pole]:
        """Return the poles that have yet to open."""
        lasting = {x.name for x in goal.faults}
        switches: list[tuple[int | str, str]] = [
            *((n, x) for n, x in enumerate(self.breakers) if not goal.breakers[n]),
            *((x.name, x.phases) for x in self.faults if x.name not in lasting),
        ]
        return [(switch, phase) for switch, phases in switches for phase in phases]

    def without(self, switch: int | str, phase: str) -> "Network":
        """Return what remains when one pole has opened."""
        breakers = (x.replace(phase, "") if n == switch else x for n, x in enumerate(self.breakers))
        faults = (
            x._replace(phases=x.phases.replace(phase, "")) if x.name == switch else x
            for x in self.faults
        )
        left = tuple(x for x in faults if len(x.phases) + x.grounded > 1)
        return self._replace(breakers=tuple(breakers), faults=left)
