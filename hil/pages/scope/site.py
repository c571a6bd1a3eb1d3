"""The site on the scope: its one-line diagram, what can be chosen in it, and its live values."""

from typing import Any

from hil.pages.one_line.diagram import LEAST_LETTERS, sheets_of
from hil.pages.one_line.tree import Feeder
from hil.pages.one_line.values import DEAD, flow_of, voltage_of
from hil.scenarios.scenario import Scenario
from hil.scenarios.site_rules import MAX_DENSE_BUSES
from hil.scenarios.site_signals import SOURCE, meters_of
from hil.simulation.systems.flows import Flows
from plant.layout import LOAD
from plant.network import Network

GRID = "grid"
UNBALANCED_LETTERS = 15  # room for the voltages of three phases


class SiteView:
    """A thing's key is its kind and its name, as in "bus:shed"."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, networks = scenario, scenario.compiled.networks
        # Without a site, `[load]` is the only one that there can be, so it is always drawn.
        has_load = any(x.load for x in networks) or (scenario.switchable and not scenario.has_site)
        drawn = networks[0]._replace(load=bool(has_load), contactors=())
        letters = UNBALANCED_LETTERS if scenario.layout.site.unbalanced else LEAST_LETTERS
        fits = len(scenario.buses) <= MAX_DENSE_BUSES
        self.sheets = sheets_of(scenario, drawn, {}, {}, letters) if fits else []
        feeders = (x.node.feeder for sheet in self.sheets for x in sheet.nodes)
        self._feeders = {f"{x.kind}:{x.name}": x for x in feeders if x.name}

    def things(self, signals: tuple[str, ...]) -> list[dict[str, Any]]:
        """Return all but the inverters, each with those of the `signals` that are its own."""
        scenario, known = self._scenario, set(signals)
        own = {(bool(x.element), x.name): x.columns for x in meters_of(scenario)}
        own[True, GRID] = ("grid_voltage", "grid_frequency_hz", *own.get((True, SOURCE), ()))
        named = [(GRID, GRID), *(("bus", bus) for bus in scenario.voltages if self.sheets)]
        named += [
            (x.kind, x.name) for x in self._feeders.values() if x.kind not in ("inverter", GRID)
        ]
        return [
            {"kind": kind, "name": name}
            | {"signals": [x for x in own.get((kind != "bus", name), ()) if x in known]}
            for kind, name in named
        ]

    def values(self, network: Network, flows: Flows) -> dict[str, dict[str, Any]]:
        """Return what the page shows of each thing, by its key."""
        scenario, values = self._scenario, dict[str, dict[str, Any]]()
        faulted, buses = {x.bus for x in network.faults}, flows.get("buses", {})
        for bus in scenario.voltages if self.sheets else ():
            values[f"bus:{bus}"] = {
                "lines": [voltage_of(bus, buses[bus], scenario).pu] if buses else [],
                "dead": bool(buses) and buses[bus]["v_max"] < DEAD,
                "faulted": bus in faulted,
            }
        keys = [f"{GRID}:{GRID}", *(f"breaker:{x.name}" for x in scenario.breakers)]
        closed = dict(zip(keys, map(bool, network.breakers), strict=True))
        for key, feeder in self._feeders.items():
            now: Feeder = feeder._replace(closed=closed.get(key, True))
            lines = [x.si for x in flow_of(now, flows, scenario)]
            values[key] = {"lines": lines, "closed": now.closed}
        for name, power in self._loads(network).items():
            if shown := values.get(f"load:{name}"):
                shown |= {"load_kw": power.real / 1e3, "load_kvar": power.imag / 1e3}
                shown["lines"] = shown["lines"] if power else ["off"]
        return values

    def _loads(self, network: Network) -> dict[str, complex]:
        """Return the power in force of each, in W and var."""
        scenario = self._scenario
        changed = {LOAD: network.load, **dict(network.demands)}
        first = {x.name: complex(x.p_w, x.q_var) for x in scenario.loads}
        return first | {name: x * scenario.ratings.power_va for name, x in changed.items()}
