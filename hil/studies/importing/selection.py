"""Which parts of a pandapower network a site keeps, and where its inverter goes."""

import copy

from controller.table import nearest
from hil.core.errors import InputError
from hil.scenarios.site_rules import MAX_DENSE_BUSES
from hil.studies.importing.branches import BRANCHES
from hil.studies.importing.draft import Draft, Row, rows
from hil.studies.importing.loads import LOADS, gives_power
from hil.studies.importing.reading import Net, pandapower

KEPT = ("bus", "ext_grid", *BRANCHES, *LOADS)
LEAST_VA, USUAL_VA, MOST_VA = 3e3, 30e3, 2e6  # of the inverter


def kept_of(draft: Draft, whole: Net) -> Net:
    """Return a copy in which all else is out of service, and add its buses to the draft."""
    net = copy.deepcopy(whole)
    if not any(rows(net, "ext_grid")):
        _slack_as_the_grid(draft, net)
    kinds = [key for key, table in net.items() if "in_service" in getattr(table, "columns", ())]
    for kind in kinds:
        for row in rows(whole, kind, in_service=False):
            draft.remark(row, "Left out, because they are out of service")
        for row in list(rows(net, kind)):
            if why := _why_not(row, net):
                draft.remark(row, f"Left out, because {why}")
                net[kind].loc[row.index, "in_service"] = False
    fed = _joined(net, closed_only=False)
    for row in list(rows(net, "bus")):
        if row.index in fed:
            draft.buses[row.index] = draft.add_bus(row, row.number("vn_kv") * 1e3)
        else:
            draft.remark(row, "Left out, because nothing joins them to the grid")
            net.bus.loc[row.index, "in_service"] = False
    if len(draft.buses) > MAX_DENSE_BUSES:
        raise InputError(
            f"it has {len(draft.buses)} buses, and a site may have {MAX_DENSE_BUSES}. Take a part "
            "of it with pandapower's select_subnet or get_equivalent."
        )
    return net


def _slack_as_the_grid(draft: Draft, net: Net) -> None:
    slack = next((x for x in rows(net, "gen") if x["slack"]), None)
    if slack is None:
        raise InputError("it has no ext_grid in service. Add one where the grid connects.")
    draft.remark(slack, "Taken as the grid's source")
    net.gen.loc[slack.index, "in_service"] = False
    pandapower().create_ext_grid(net, slack["bus"], slack["vm_pu"], name=slack["name"])


def _why_not(row: Row, net: Net) -> str:
    if row.kind in ("sgen", "asymmetric_sgen", "storage", "gen"):
        return "a site has no sources but the grid and its own inverters"
    if row.kind not in KEPT:
        return "a site has no such element"
    if row.kind in LOADS and gives_power(row):
        return "they give active power"
    if row.kind == "ext_grid" and _source(row, net) != _source(next(rows(net, "ext_grid")), net):
        return "a site has one source, and their voltage is not that of the first"
    return ""


def _source(grid: Row, net: Net) -> tuple[float, ...]:
    return net.bus.vn_kv[grid["bus"]], grid["vm_pu"], grid.number("va_degree")


def _joined(net: Net, closed_only: bool) -> set[int]:
    """Return the buses that the grid reaches."""
    from pandapower import topology

    graph = topology.create_nxgraph(net, respect_switches=closed_only)
    grids = [x["bus"] for x in rows(net, "ext_grid") if x["bus"] in graph]
    if not grids:
        raise InputError("the bus of its ext_grid is out of service. Put it in service.")
    return {bus for grid in grids for bus in topology.connected_component(graph, grid)}


def chosen_bus(draft: Draft, net: Net, wanted: str | int) -> int:
    """`wanted` is a name in pandapower, one in the site, or an index."""
    text, buses = str(wanted).strip().lower(), list(rows(net, "bus"))
    named = [x.index for x in buses if x.name.lower() == text and isinstance(wanted, str)]
    if len(named) > 1:
        raise InputError(f"the buses {named} are all named {wanted!r}. Give one of those indices.")
    named += [index for index, name in draft.buses.items() if text in (name, str(index))]
    if not named:
        advice = nearest(text, list(draft.buses.values()))
        raise InputError(f"it has no bus {wanted!r} that is joined to the grid. {advice}")
    return int(named[0])


def place_of_inverter(whole: Net, net: Net, bus: int | None) -> tuple[int, float, str]:
    """Return its bus, a power in VA that suits the place, and words that say what is there.

    It takes the place of a storage or a static generator, or else stands beside a load.
    """
    live = _joined(net, closed_only=True) if bus is None else {bus}
    for kind in ("storage", "sgen", "load", "asymmetric_load"):
        found = [x for x in rows(whole, kind) if x["bus"] in live and _size(x)]
        if found:
            best = max(found, key=lambda x: (-net.bus.vn_kv[x["bus"]], _size(x)))
            power = min(max(float(f"{_size(best) * 1e6:.2g}"), LEAST_VA), MOST_VA)
            return best["bus"], power, f", where {best.label} is"
    return min(sorted(live, reverse=True), key=lambda x: net.bus.vn_kv[x]), USUAL_VA, ""


def _size(row: Row) -> float:
    power = sum(row.number(f"p{x}_mw") for x in ("", "_a", "_b", "_c"))
    return max(row.number("sn_mva"), abs(complex(power, row.number("q_mvar"))))
