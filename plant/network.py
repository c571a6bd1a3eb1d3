"""One topology of a site: all that events and switchings change."""

from typing import NamedTuple

from plant.elements.fault import Fault
from plant.netlist import PHASES
from plant.site import Site, islands_of

Pole = tuple[int | str, str]  # a switch's number or a fault's name, and a phase


def contactor_of(unit: int) -> int:
    """Return the number of an inverter's AC contactor, or the reverse. A breaker's is 0 or more."""
    return ~unit


class Network(NamedTuple):
    """`breakers` has the phases in which each conducts: the grid's first, and then the site's.

    `contactors` has the same for each inverter whose AC contactor is not wholly closed.
    """

    line: complex = 0j
    load: complex = 0j  # the power that it takes at 1 pu and nominal frequency
    breakers: tuple[str, ...] = (PHASES,)
    faults: tuple[Fault, ...] = ()
    blocked: int = 0  # a bit for each bridge that carries no current
    contactors: tuple[tuple[int, str], ...] = ()
    demands: tuple[tuple[str, complex], ...] = ()  # the powers of those loads that have changed

    def poles(self, switch: int) -> str:
        """Return the phases in which a breaker or a contactor conducts."""
        if switch >= 0:
            return self.breakers[switch]
        return dict(self.contactors).get(contactor_of(switch), PHASES)

    def with_poles(self, switch: int, phases: str) -> "Network":
        if switch >= 0:
            breakers = (phases if n == switch else x for n, x in enumerate(self.breakers))
            return self._replace(breakers=tuple(breakers))
        each = dict(self.contactors) | {contactor_of(switch): phases}
        return self._replace(contactors=tuple(sorted(x for x in each.items() if x[1] != PHASES)))

    def bus_islands(self, site: Site) -> dict[str, int]:
        """Return the island of each bus. The source's is 0."""
        return islands_of(site, tuple(map(bool, self.breakers)))

    def islands(self, site: Site) -> list[int]:
        """Return the island of each inverter. Behind an open contactor, it has one of its own."""
        of_buses = self.bus_islands(site)
        islands = [of_buses[place.bus] for place in site.places]
        for unit, phases in self.contactors:
            islands[unit] = islands[unit] if phases else len(site.buses) + 2 + unit
        return islands

    def devices_in(self, site: Site, island: int) -> tuple[int, ...]:
        """Return the devices that take part in an island's steady state."""
        islands = self.bus_islands(site) if site.devices else {}
        own = enumerate(site.devices)
        return tuple(n for n, x in own if x.port.pattern and islands[x.bus] == island)

    def faults_beside(self, site: Site, unit: int) -> list[Fault]:
        """Return the faults in an inverter's island."""
        islands, own = self.bus_islands(site), self.islands(site)[unit]
        return [x for x in self.faults if islands[x.bus] == own]

    def seen_from(self, site: Site, unit: int) -> "Network":
        """Return it without what lies in other islands."""
        islands, own = self.bus_islands(site), self.islands(site)[unit]
        loads = site.linear_loads if self.demands else {}
        sides = (site.grid_bus, *(ends[0] for _, ends in site.breakers))
        return Network(
            self.line * (own == 0),
            self.load * (own == islands[site.places[0].bus]),
            tuple(x * (islands[bus] == own) for x, bus in zip(self.breakers, sides, strict=True)),
            tuple(self.faults_beside(site, unit)),
            contactors=tuple(
                x for x in self.contactors if x[0] == unit or islands[site.places[x[0]].bus] == own
            ),
            demands=tuple(x for x in self.demands if islands[loads[x[0]].bus] == own),
        )

    def towards(self, goal: "Network") -> "Network":
        """Return what holds at once: all has closed, and nothing has opened.

        The line changes when the last pole has opened.
        """
        faults = {x.name: x for x in (*self.faults, *goal.faults)}
        present = goal._replace(line=self.line, faults=tuple(faults.values()))
        for switch, phases in self._opening(goal):
            present = present.with_poles(switch, phases)
        return present if present.waiting(goal) else goal

    def _opening(self, goal: "Network") -> list[tuple[int, str]]:
        numbers = (*range(len(self.breakers)), *(contactor_of(n) for n, _ in goal.contactors))
        return [(n, self.poles(n)) for n in numbers if self.poles(n) and not goal.poles(n)]

    def waiting(self, goal: "Network") -> list[Pole]:
        """Return the poles that have yet to open."""
        lasting = {x.name for x in goal.faults}
        switches: list[tuple[int | str, str]] = [
            *self._opening(goal),
            *((x.name, x.phases) for x in self.faults if x.name not in lasting),
        ]
        return [(switch, phase) for switch, phases in switches for phase in phases]

    def without(self, switch: int | str, phase: str) -> "Network":
        """Return what remains when one pole has opened."""
        if isinstance(switch, int):
            return self.with_poles(switch, self.poles(switch).replace(phase, ""))
        faults = (
            x._replace(phases=x.phases.replace(phase, "")) if x.name == switch else x
            for x in self.faults
        )
        left = tuple(x for x in faults if len(x.phases) + x.grounded > 1)
        return self._replace(faults=left)
