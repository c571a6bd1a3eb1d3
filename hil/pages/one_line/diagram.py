"""The diagram as the template draws it: each node's place in pixels, and its words."""

from bisect import bisect_left
from typing import NamedTuple

from hil.pages.one_line.layout import Part, parts_of
from hil.pages.one_line.tree import Feeder, Node, trees_of
from hil.pages.scales import scale_at
from hil.results.result import Result
from plant.netlist import PHASES

PAGE_PX, ROW_PX, MARGIN_PX = 1040, 80, 20
LETTER_PX, LEAST_LETTERS, SYMBOL_PX = 6.7, 19, 28
DEAD, UNBALANCED, NO_FLOW = 0.02, 0.002, 5e-4  # pu
GROUPS = {"grid": "grid", "inverter": "inverters"}


class Text(NamedTuple):
    pu: str = ""
    si: str = ""


class Drawn(NamedTuple):
    """A node's feeder comes down at `x`, from `y` to its bus a row lower."""

    node: Node
    x: float
    y: float
    bar: tuple[float, float]  # the ends of its bus, from `x`
    title: str
    flow: Text
    voltage: Text
    dead: bool
    link: str  # where it goes on
    faults: str


class Sheet(NamedTuple):
    width: float
    height: float
    nodes: list[Drawn]


def one_line_diagram(result: Result) -> list[Sheet]:
    scenario = result.scenario
    if not scenario.has_site or result.plant == "device":
        return []
    model = scenario.compiled
    network = model.networks[bisect_left(model.switched_at, scenario.sample_at(result.simulated_s))]
    parts = parts_of(trees_of(scenario, network), lambda x: x.columns * _column_px(x) <= PAGE_PX)
    homes = {x.bus: n for n, part in reversed(list(enumerate(parts, 1))) for x in part.places}
    faults: dict[str, list[str]] = {}
    for n, event in enumerate(scenario.events):
        if event.fault and event.time_s <= result.simulated_s:
            faults.setdefault(event.fault.bus or scenario.bus, []).append(f"#{n}")
    sheets = []
    for number, part in enumerate(parts, 1):
        pitch, nodes = _column_px(part), []
        for node, (column, row) in part.places.items():
            ends = [(part.places[x][0] - column) * pitch for x in (node, *node.below)]
            figures = result.flows.get("buses", {}).get(node.bus)
            events = faults.get(node.bus, [])
            drawn = Drawn(
                node,
                x=round(MARGIN_PX + column * pitch),
                y=row * ROW_PX,
                bar=(round(min(ends)), round(max(ends))),
                title=_title(node.feeder),
                flow=_flow(node.feeder, result),
                voltage=_voltage(node.bus, figures, result) if figures else Text(),
                dead=bool(figures and figures["v_max"] < DEAD),
                link=_link(node, homes.get(node.far, number), number),
                faults=" ".join(events[:3]) + " …" * (len(events) > 3),
            )
            nodes.append(drawn)
        sheets.append(Sheet(round(MARGIN_PX + part.columns * pitch), part.rows * ROW_PX + 6, nodes))
    return sheets


def _title(feeder: Feeder) -> str:
    return f"{feeder.name} ({feeder.detail})" if feeder.detail else feeder.name


def _column_px(part: Part) -> float:
    words = (word for x in part.places for word in (_title(x.feeder), x.bus, x.far))
    return SYMBOL_PX + LETTER_PX * max(LEAST_LETTERS, *map(len, words))


def _link(node: Node, home: int, number: int) -> str:
    if node.far:
        return f"in part {home}" * (home != number)
    if node.part:
        return f"from part {node.part}" if node.bus else f"on in part {node.part}"
    return ""


def _flow(feeder: Feeder, result: Result) -> Text:
    """An arrow shows which way each power flows."""
    if not feeder.closed:
        return Text("open", "open")
    group = result.flows.get(GROUPS.get(feeder.kind, "branches"), {})
    if not (figures := group.get("source" if feeder.kind == "grid" else feeder.name)):
        return Text()
    pu, si = [], []
    for key in "pq":
        value, scale = figures[key], scale_at(feeder.metered, key, result.scenario)
        arrow = "" if abs(value) < NO_FLOW else "↑" if (value > 0) == feeder.reversed else "↓"
        size = abs(value) if arrow else 0
        pu.append(f"{key} {arrow}{_short(size)}")
        si.append(f"{arrow}{_short(size * scale.factor)} {scale.si_unit}")
    return Text("  ".join(pu), "  ".join(si))


def _short(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{round(value, 3):.3g}"


def _voltage(bus: str, figures: dict[str, float], result: Result) -> Text:
    """An unbalanced bus shows each of its live phases, to ground."""
    if figures["v_max"] < DEAD:
        return Text("dead", "dead")
    if figures["v_max"] - figures["v_min"] < UNBALANCED:
        scale = scale_at(bus, "v_pos", result.scenario)
        unit = scale.si_unit.removesuffix(" rms")
        nominal = f"{scale.factor:.4g} {unit}"
        return Text(
            f"{figures['v_pos']:.3f} pu of {nominal}",
            f"{figures['v_pos'] * scale.factor:.4g} {unit}",
        )
    scale = scale_at(bus, "v_a_rms", result.scenario)
    sizes = [figures[f"v_{phase}_rms"] for phase in PHASES]
    pu = " / ".join(f"{x:.3f}" if x > DEAD else "–" for x in sizes)
    si = " / ".join(_short(x * scale.factor) if x > DEAD else "–" for x in sizes)
    return Text(pu, f"{si} {scale.si_unit.removesuffix(' rms')}")
