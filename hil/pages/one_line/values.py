"""The voltages and flows of the diagram, as text."""

from typing import NamedTuple

from hil.pages.one_line.tree import Feeder
from hil.scenarios.scenario import Scenario
from hil.simulation.systems.flows import Flows
from plant.netlist import PHASES

DEAD, UNBALANCED, NO_FLOW = 0.02, 0.002, 5e-4  # pu
GROUPS = {"grid": "grid", "inverter": "inverters"}
PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"))


class Text(NamedTuple):
    pu: str = ""
    si: str = ""


def flow_of(feeder: Feeder, flows: Flows, scenario: Scenario) -> tuple[Text, ...]:
    """Return a line for each power, with an arrow that shows which way it flows."""
    if not feeder.closed:
        return (Text("open", "open"),)
    group = flows.get(GROUPS.get(feeder.kind, "branches"), {})
    figures = group.get("source" if feeder.kind == "grid" else feeder.name, {})
    lines = []
    for key, unit in (("p", "W"), ("q", "var")) if figures else ():
        value = figures[key]
        arrow = "" if abs(value) < NO_FLOW else "↑" if (value > 0) == feeder.reversed else "↓"
        size = abs(value) if arrow else 0
        whole = size * scenario.ratings.power_va
        factor, prefix = _prefix(whole)
        pu, si = _short(size), _short(whole / factor)
        lines.append(Text(f"{key} {arrow}{pu}", f"{arrow}{si} {prefix}{unit}"))
    return tuple(lines)


def voltage_of(bus: str, figures: dict[str, float], scenario: Scenario) -> Text:
    """An unbalanced bus shows each of its live phases, to ground."""
    if figures["v_max"] < DEAD:
        return Text("dead", "dead")
    factor, prefix = _prefix(scenario.voltages[bus])
    nominal, size = scenario.voltages[bus] / factor, figures["v_pos"]
    if figures["v_max"] - figures["v_min"] < UNBALANCED:
        return Text(f"{size:.3f} × {nominal:.4g} {prefix}V", f"{size * nominal:.4g} {prefix}V")
    sizes = [figures[f"v_{phase}_rms"] for phase in PHASES]
    pu = "/".join(f"{x:.3f}" if x > DEAD else "–" for x in sizes)
    si = "/".join(_short(x * nominal / 3**0.5) if x > DEAD else "–" for x in sizes)
    return Text(pu, f"{si} {prefix}V")


def _prefix(value: float) -> tuple[float, str]:
    return next((x for x in PREFIXES if value >= x[0]), (1.0, ""))


def _short(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{round(value, 3):.3g}"
