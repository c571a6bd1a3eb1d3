"""pandapower's lines, impedances, transformers and switches, as a site's."""

import math
from typing import Any

from hil.scenarios.site_rules import MAX_DENSE_BUSES
from hil.studies.importing.draft import Draft, Row, rows
from hil.studies.importing.reading import Net
from hil.studies.importing.transformers import add_three_windings, add_transformer, per_unit

# The keys of each kind's buses, and the `et` of a switch at one of them.
BRANCHES = {
    "line": (("from_bus", "to_bus"), "l"),
    "impedance": (("from_bus", "to_bus"), ""),
    "trafo": (("hv_bus", "lv_bus"), "t"),
    "trafo3w": (("hv_bus", "mv_bus", "lv_bus"), "t3"),
}
SWITCH_ANGLE = (2 + 1j) / math.sqrt(5)  # pandapower takes R/X as 2


def add_branches(draft: Draft, net: Net) -> None:
    at_ends = _switches_at_ends(draft, net)
    for kind, (keys, code) in BRANCHES.items():
        for row in (x for x in rows(net, kind) if draft.has_buses_of(x, *keys)):
            ends = [
                _behind(draft, row, draft.buses[row[key]], at_ends.get((code, row.index, row[key])))
                for key in keys
            ]
            if kind == "line":
                _add_line(draft, row, *ends)
            elif kind == "impedance":
                _add_impedance(draft, row, *ends)
            elif kind == "trafo":
                add_transformer(draft, net, row, *ends)
            else:
                add_three_windings(draft, net, row, ends)
    for row in rows(net, "switch"):
        if row["et"] == "b" and draft.has_buses_of(row, "bus", "element"):
            start, end = draft.buses[row["bus"]], draft.buses[row["element"]]
            z = row.number("z_ohm") * SWITCH_ANGLE
            if z and row["closed"]:
                draft.remark(row, "Taken as a line, because it has an impedance")
                _add_series(draft, row, start, end, z, {})
            else:
                add_breaker(draft, row, start, end, bool(row["closed"]))


def add_breaker(draft: Draft, row: Row, start: str, end: str, closed: bool = True) -> None:
    if start == end:
        draft.remark(row, "Left out, because both ends are at one bus")
    else:
        draft.add("breakers", row, {"from": start, "to": end, "closed": closed})


def _switches_at_ends(draft: Draft, net: Net) -> dict[tuple[str, int, int], list[Row]]:
    """Each needs a further bus. So a closed one is kept only if it is a circuit breaker."""
    every = [x for x in rows(net, "switch") if x["et"] != "b"]
    kept = [x for x in every if not x["closed"] or x["type"] == "CB"]
    if len(draft.buses) + len(net.trafo3w) + len(kept) > MAX_DENSE_BUSES:
        kept = [x for x in kept if not x["closed"]]
    found: dict[tuple[str, int, int], list[Row]] = {}
    for row in every:
        if row in kept:
            found.setdefault((row["et"], row["element"], row["bus"]), []).append(row)
        else:
            draft.remark(row, "Closed at the end of a branch, and taken as a fixed connection")
    return found


def _behind(draft: Draft, branch: Row, bus: str, switches: list[Row] | None) -> str:
    """Return the bus at which a branch ends, behind its switches."""
    for switch in switches or ():
        start, bus = bus, draft.add_bus(branch, draft.volts[bus], "end")
        add_breaker(draft, switch, start, bus, bool(switch["closed"]))
    return bus


def _add_line(draft: Draft, row: Row, start: str, end: str) -> None:
    km, count = row.number("length_km"), row.number("parallel", 1)
    z, z0 = (
        complex(row.number(f"r{x}_ohm_per_km"), row.number(f"x{x}_ohm_per_km")) * km / count
        for x in ("", "0")
    )
    more = {}
    if z0.real > 0 and z0.imag > 0 and z.imag > 0:
        more = {"r0_ohm": z0.real, "l0_h": z0.imag / draft.omega}
    else:
        draft.remark(row, "No zero sequence is given, so a ground fault sees the positive one")
    if row.number("c_nf_per_km") > 0:
        given = (x for x in ("", "0") if row[f"c{x}_nf_per_km"] is not None)
        more |= {f"c{x}_f": row.number(f"c{x}_nf_per_km") * 1e-9 * km * count for x in given}
    if row["g_us_per_km"] or row.number("c_nf_per_km") < 0:
        draft.remark(row, "The conductance to ground, or a negative capacitance, is left out")
    _add_series(draft, row, start, end, z, more)


def _add_impedance(draft: Draft, row: Row, start: str, end: str) -> None:
    z, back = (complex(row.number(f"r{x}_pu"), row.number(f"x{x}_pu")) for x in ("ft", "tf"))
    if z != back or any(row[f"{x}_pu"] for x in ("gf", "bf", "gt", "bt")):
        draft.remark(row, "Only rft_pu and xft_pu are taken")
    draft.remark(row, "No zero sequence is given, so a ground fault sees the positive one")
    _add_series(draft, row, start, end, z * draft.volts[start] ** 2 / (row["sn_mva"] * 1e6), {})


def _add_series(
    draft: Draft, row: Row, start: str, end: str, ohm: complex, more: dict[str, Any]
) -> None:
    keys: dict[str, Any] = {"from": start, "to": end}
    if not ohm or start == end:
        draft.remark(row, "Taken as a closed breaker, because it has no impedance")
        add_breaker(draft, row, start, end)
    elif not math.isclose(draft.volts[start], draft.volts[end]):
        draft.remark(row, "Taken as a YNyn0 transformer, because it joins two voltages")
        power = 0.1 * draft.volts[start] ** 2 / abs(ohm)
        keys |= per_unit(
            draft, row, min(power, 1e10), 0.1 * ohm / abs(ohm) * min(1e10 / power, 1), 0
        )
        draft.add("transformers", row, keys | {"vector_group": "YNyn0"})
    else:
        if ohm.real < 0:
            draft.remark(row, "A negative resistance, reactance or loss is taken as 0")
        keys |= {"r_ohm": max(ohm.real, 0), "l_h": max(ohm.imag, 0) / draft.omega}
        if ohm.imag < 0:
            keys["series_c_f"] = -1 / (ohm.imag * draft.omega)
        draft.add("lines", row, keys | more)
