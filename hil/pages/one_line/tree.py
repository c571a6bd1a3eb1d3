"""A site as trees: what hangs from each bus, away from the grid."""

from collections import deque
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from hil.scenarios.scenario import Scenario
from plant.layout import LOAD
from plant.network import Network, contactor_of

Kind = Literal[
    "line",
    "transformer",
    "breaker",
    "load",
    "inverter",
    "motor",
    "generator",
    "grid",
    "none",
    "rest",
]


class Feeder(NamedTuple):
    """A branch or a device, drawn downwards."""

    kind: Kind
    name: str = ""
    detail: str = ""
    closed: bool = True
    reversed: bool = False  # whether its positive flow goes up

    @property
    def title(self) -> str:
        return f"{self.name} ({self.detail})" if self.detail else self.name


@dataclass(eq=False)
class Node:
    """A feeder and the `bus` that it leads to. One that closes a loop only names it as `far`."""

    feeder: Feeder
    bus: str = ""
    far: str = ""
    below: list["Node"] = field(default_factory=list)
    rest: "Node | None" = None  # the part of the diagram that it stands for

    def walk(self) -> list["Node"]:
        """Return it and all below it, each before those that hang from it."""
        found, waiting = [], [self]
        while waiting:
            found.append(waiting.pop())
            waiting += found[-1].below
        return found


def trees_of(scenario: Scenario, network: Network) -> list[Node]:
    """Return a tree from the grid, and one for each part that no branch joins to it."""
    links = _links(scenario, network)
    grid = Feeder("grid", "grid", closed=bool(network.breakers[0]), reversed=True)
    nodes: dict[str, Node] = {}
    roots, drawn = [], set[str]()
    for first in (scenario.grid_bus, *scenario.voltages):
        if first in nodes:
            continue
        top = Node(Feeder("none"))
        waiting = deque([(top, Feeder("none") if nodes else grid, first)])
        held: deque[tuple[Node, Feeder, str]] = deque()  # so that a loop is cut where it is open
        while waiting or held:
            above, feeder, bus = (waiting or held).popleft()
            if bus in nodes:
                above.below += [Node(feeder, far=bus)] * (feeder.name not in drawn)
                continue
            nodes[bus] = Node(feeder, bus)
            above.below.append(nodes[bus])
            drawn |= {feeder.name} if above is not top else set()
            for link, far in links[bus]:
                (waiting if link.closed else held).append((nodes[bus], link, far))
        roots += top.below
    for bus, device in _devices(scenario, network):
        nodes[bus].below.append(Node(device))
    return roots


def _links(scenario: Scenario, network: Network) -> dict[str, list[tuple[Feeder, str]]]:
    branches = [
        (Feeder("line", x.name, detail=x.phases * (len(x.phases) < 3)), x.ends)
        for x in scenario.lines
    ]
    branches += [
        (Feeder("transformer", x.name, detail=x.vector_group), x.ends)
        for x in scenario.transformers
    ]
    for breaker, poles in zip(scenario.breakers, network.breakers[1:], strict=True):
        branches.append((Feeder("breaker", breaker.name, closed=bool(poles)), breaker.ends))
    links: dict[str, list[tuple[Feeder, str]]] = {bus: [] for bus in scenario.voltages}
    for feeder, (start, end) in branches:
        links[start].append((feeder, end))
        links[end].append((feeder._replace(reversed=True), start))
    return links


def _devices(scenario: Scenario, network: Network) -> list[tuple[str, Feeder]]:
    devices = []
    for n, unit in enumerate(scenario.units):
        apart = "" if network.poles(contactor_of(n)) else "contactor open"
        devices.append(
            (unit.bus or scenario.bus, Feeder("inverter", unit.name, apart, reversed=True))
        )
    for load in scenario.loads:
        phases = "" if set("abc") <= set(load.phases) else load.phases
        details = (load.kind * (load.kind != "impedance"), phases)
        devices.append((load.bus, Feeder("load", load.name, ", ".join(filter(None, details)))))
    devices += [(x.bus, Feeder("motor", x.name)) for x in scenario.motors]
    devices += [(x.bus, Feeder("generator", x.name)) for x in scenario.generators]
    return devices + [(scenario.bus, Feeder("load", LOAD))] * bool(network.load)
