"""The diagram as the template draws it: each node's place in pixels, and its words."""

from bisect import bisect_left
from collections.abc import Mapping
from typing import NamedTuple

from hil.pages.one_line.layout import columns_of, parts_of, rows_of
from hil.pages.one_line.tree import Node, trees_of
from hil.pages.one_line.values import DEAD, Text, flow_of, voltage_of
from hil.results.result import Result
from hil.scenarios.scenario import Scenario
from hil.scenarios.site_rules import MAX_DENSE_BUSES
from hil.simulation.systems.flows import Flows
from plant.netlist import PHASES
from plant.network import Network

PAGE_PX, ROW_PX, MARGIN_PX = 1060, 92, 22
HEAD_PX = 50  # of a row, above the name of its bus
LETTER_PX, LEAST_LETTERS, SYMBOL_PX = 6.6, 12, 28
MAX_FAULTS = 2


class Drawn(NamedTuple):
    """A node's feeder comes down at `x`, from `y` to its bus a row lower."""

    node: Node
    x: float
    y: float
    bar: tuple[float, float]  # the ends of its bus, from `x`
    flow: tuple[Text, ...]
    voltage: Text
    dead: bool
    part: int  # in which it goes on, if that is another
    faults: str


class Sheet(NamedTuple):
    width: float
    height: float
    nodes: list[Drawn]
    after: int  # the part from which it comes, if any


def one_line_diagram(result: Result) -> list[Sheet]:
    scenario = result.scenario
    if not scenario.has_site or result.plant == "device" or len(scenario.buses) > MAX_DENSE_BUSES:
        return []
    model = scenario.compiled
    network = model.networks[bisect_left(model.switched_at, scenario.sample_at(result.simulated_s))]
    for gear in (x for x in model.setup.switchgear if x.number is not None):
        done = [x for x in result.switchings if x.signal == gear.signal]
        done = [x for x in done if x.time_s < result.simulated_s]
        poles = PHASES * done[-1].closed if done else model.networks[0].poles(gear.number or 0)
        network = network.with_poles(gear.number or 0, poles)
    return sheets_of(scenario, network, result.flows, _faults(result))


def sheets_of(
    scenario: Scenario,
    network: Network,
    flows: Flows,
    faults: Mapping[str, str],
    least_letters: int = LEAST_LETTERS,
) -> list[Sheet]:
    """`faults` has the words for each bus that had one. A column has room for so many letters."""
    buses = flows.get("buses", {})
    voltages = {bus: voltage_of(bus, figures, scenario) for bus, figures in buses.items()}

    def column_px(root: Node) -> float:
        words = [w for x in root.walk() for w in (x.feeder.title, x.bus, x.far)]
        letters = [len(w) + 1 for w in words] + [
            0.85 * len(text) for x in root.walk() for text in voltages.get(x.bus, ())
        ]
        return SYMBOL_PX + LETTER_PX * max(least_letters, *letters)

    parts = parts_of(trees_of(scenario, network), lambda x: (PAGE_PX - MARGIN_PX) / column_px(x))
    numbers: dict[Node | None, int] = {root: n for n, root in enumerate(parts, 1)}
    homes = {x.bus: numbers[root] for root in parts[::-1] for x in root.walk() if x.bus}
    before = {x.rest: numbers[root] for root in parts for x in root.walk()}
    sheets = []
    for root in parts:
        pitch, columns, rows, nodes = column_px(root), columns_of(root), rows_of(root), []
        top = HEAD_PX * (root.feeder.kind == "none" and root.bus not in faults)
        for node, column in columns.items():
            ends = [(columns[x] - column) * pitch for x in (node, *node.below)]
            part = numbers.get(node.rest) or homes.get(node.far, 0)
            drawn = Drawn(
                node,
                x=round(MARGIN_PX + column * pitch),
                y=rows[node] * ROW_PX - top,
                bar=(round(min(ends)), round(max(ends))),
                flow=flow_of(node.feeder, flows, scenario),
                voltage=voltages.get(node.bus, Text()),
                dead=node.bus in buses and buses[node.bus]["v_max"] < DEAD,
                part=part * (part != numbers[root]),
                faults=faults.get(node.bus, ""),
            )
            nodes.append(drawn)
        width = round(MARGIN_PX + (max(columns.values()) + 1) * pitch)
        height = max(x.y + (ROW_PX + 6 if x.node.bus or x.node.far else HEAD_PX + 6) for x in nodes)
        sheets.append(Sheet(width, height, nodes, before.get(root, 0)))
    return sheets


def _faults(result: Result) -> dict[str, str]:
    """Return the numbers of the first events that were faults, for each bus."""
    events: dict[str, list[str]] = {}
    for n, event in enumerate(result.scenario.events):
        if event.fault and event.time_s <= result.simulated_s:
            events.setdefault(event.fault.bus or result.scenario.bus, []).append(f"#{n}")
    return {
        bus: " ".join(x[:MAX_FAULTS]) + "…" * (len(x) > MAX_FAULTS) for bus, x in events.items()
    }
