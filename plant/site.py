"""The parts of a network that no event changes, in per unit."""

from collections.abc import Mapping
from functools import cache, lru_cache
from typing import NamedTuple

from plant.devices.core import Core
from plant.devices.generator import Generator
from plant.devices.loads import Rectifier
from plant.devices.port import Device
from plant.elements.load import Load
from plant.elements.resonant_load import ResonantLoad
from plant.netlist import Element

MAIN_BUS = "main"

Link = tuple[str, str]


class Place(NamedTuple):
    """Where an inverter is. `turns` is the bus's rated voltage over its own.

    `shift` is the angle in rad by which transformers put that bus ahead of the source.
    """

    bus: str = MAIN_BUS
    turns: float = 1.0
    shift: float = 0.0


class Site(NamedTuple):
    """`links` are the pairs of buses that its `elements` join. Each breaker has a name and a link.

    The breaker of the grid is not among those.
    """

    places: tuple[Place, ...]
    grid_bus: str = MAIN_BUS
    buses: tuple[str, ...] = (MAIN_BUS,)
    elements: tuple[Element, ...] = ()
    links: tuple[Link, ...] = ()
    breakers: tuple[tuple[str, Link], ...] = ()
    unbalanced: bool = False  # whether some element treats its phases differently
    devices: tuple[Device, ...] = ()  # each drives a branch of one of the elements
    shifts: tuple[float, ...] = (0.0,)  # of each bus, as in a `Place`

    def shift_of(self, bus: str) -> float:
        return self.shifts[self.buses.index(bus)]

    @property
    def drives_a_zero_sequence(self) -> bool:
        """A core does, and so may a rectifier."""
        return self.unbalanced or any(x.port.held for x in self.devices)

    @property
    def linear_loads(self) -> dict[str, Load]:
        """By their names. A topology may give them other powers."""
        loads = (x.load if isinstance(x, ResonantLoad) else x for x in self.elements)
        return {x.name: x for x in loads if isinstance(x, Load)}

    def elements_with(self, demands: Mapping[str, complex]) -> tuple[Element, ...]:
        return tuple(
            x.taking(demands[x.name])
            if isinstance(x, Load | ResonantLoad) and x.name in demands
            else x
            for x in self.elements
        )

    @property
    def rectifiers(self) -> list[Rectifier]:
        return [x for x in self.devices if isinstance(x, Rectifier)]

    @property
    def saturates(self) -> bool:
        return any(isinstance(x, Core) for x in self.devices)

    @property
    def generators(self) -> list[int]:
        """Their numbers among the devices, of which they are the first."""
        return [n for n, x in enumerate(self.devices) if isinstance(x, Generator)]

    @property
    def is_one_bus(self) -> bool:
        return len(self.buses) == 1 and not self.elements


@cache
def one_bus(inverters: int) -> Site:
    return Site((Place(),) * inverters)


@lru_cache(maxsize=64)
def islands_of(site: Site, closed: tuple[bool, ...]) -> dict[str, int]:
    """Return the island of each bus. `closed` begins with the grid's breaker; the source's is 0."""
    links = [*site.links, *(x for (_, x), on in zip(site.breakers, closed[1:], strict=True) if on)]
    neighbours: dict[str, list[str]] = {bus: [] for bus in site.buses}
    for one, other in links:
        neighbours[one].append(other)
        neighbours[other].append(one)
    islands: dict[str, int] = {}
    for number, first in enumerate((site.grid_bus, *site.buses), start=not closed[0]):
        waiting = [first]
        while waiting:
            if (bus := waiting.pop()) not in islands:
                islands[bus] = number
                waiting += neighbours[bus]
    return islands
