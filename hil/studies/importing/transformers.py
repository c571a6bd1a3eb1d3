"""pandapower's transformers, as a site's."""

import cmath
import math
import re
from typing import Any

from hil.studies.importing.draft import Draft, Row, rows
from hil.studies.importing.reading import Net
from plant.elements.transformer import HOURS

GROUP = re.compile(r"(d|yn?|zn?)(d|yn?|zn?)(\d*)")
LEAST_X, USUAL_X, MOST = 1e-5, 0.1, 0.4  # per unit
SIDES = ("hv", "mv", "lv")


def add_transformer(draft: Draft, net: Net, row: Row, start: str, end: str, leg: str = "") -> None:
    """pandapower too has the ratio at the high side, and the core amid the impedance."""
    row = _at_its_step(net, row)
    high, low = (_tapped(row, side) for side in ("hv", "lv"))
    rated = row.number("vn_hv_kv") / draft.volts[start], row.number("vn_lv_kv") / draft.volts[end]
    turns = 1e3 * rated[0] * abs(high), 1e3 * rated[1] * abs(low)
    shift = row.number("shift_degree") + math.degrees(cmath.phase(high / low))
    power = row.number("sn_mva") * 1e6
    size, r = row.number("vk_percent") / 100, row.number("vkr_percent") / 100
    z = complex(r, math.copysign(math.sqrt(max(size**2 - r**2, 0)), size)) * turns[1] ** 2
    iron = row.number("pfe_kw") * 1e3 / power
    magnetising = math.sqrt(max((row.number("i0_percent") / 100) ** 2 - iron**2, 0))
    core = complex(iron, magnetising) / turns[1] ** 2
    keys = {"from": start, "to": end} | per_unit(
        draft, row, power * row.number("parallel", 1), z, core
    )
    keys["vector_group"] = _vector_group(draft, row, shift)
    if not math.isclose(*turns):
        keys["tap"] = turns[0] / turns[1]
    if "n" in keys["vector_group"].lower() and row["rn_ohm"]:
        side = "to" if "n" in keys["vector_group"] else "from"
        keys[f"{side}_neutral_ohm"] = row.number("rn_ohm") / row.number("parallel", 1)
    if row["xn_ohm"]:
        draft.remark(row, "The reactance of the star point is left out")
    if row.number("vk0_percent") not in (0, row.number("vk_percent")) or row["mag0_percent"]:
        draft.remark(row, "The zero sequence is that of three separate limbs, not the given one")
    if {row.number(f"leakage_{x}_ratio_hv", 0.5) for x in ("resistance", "reactance")} != {0.5}:
        draft.remark(row, "Half of the impedance is put in each winding")
    draft.add("transformers", row, keys, leg)


def per_unit(draft: Draft, row: Row, power: float, z: complex, core: complex) -> dict[str, Any]:
    """A model of a transmission grid may have a nominal rating, on which `z` is out of range."""
    scale = USUAL_X / abs(z) if abs(z) > MOST else 1.0
    z, core = z * scale, core / scale
    if z.real < 0 or z.imag < 0 or core.real < 0:
        draft.remark(row, "A negative resistance, reactance or loss is taken as 0")
    keys = {"power_va": power * scale, "r": max(z.real, 0), "x": max(z.imag, LEAST_X)}
    shunt = {"magnetising": core.imag, "iron_loss": core.real}
    return {**keys, **{key: x for key, x in shunt.items() if x > 0}}


def _at_its_step(net: Net, row: Row) -> Row:
    """Return it with the values of its table of taps, if it has one."""
    if not row["tap_dependency_table"]:
        return row
    for step in rows(net, "trafo_characteristic_table"):
        wanted = row["id_characteristic_table"], row["tap_pos"]
        if (step["id_characteristic"], step["step"]) == wanted:
            ratio = cmath.rect(step["voltage_ratio"], math.radians(step.number("angle_deg")))
            own = {x: step[x] for x in ("vk_percent", "vkr_percent") if step[x] is not None}
            return Row(row.kind, row.index, row.cells | own | {"tap_ratio": ratio})
    return row


def _tapped(row: Row, side: str) -> complex:
    """Return the factor on one side's rated voltage."""
    factor = 1 + 0j
    for tap in ("tap", "tap2"):
        if row[f"{tap}_side"] != side:
            continue
        neutral, kind = row.number(f"{tap}_neutral"), row[f"{tap}_changer_type"]
        steps = row.number(f"{tap}_pos", neutral) - neutral
        size = steps * row.number(f"{tap}_step_percent") / 100
        angle = math.radians(row.number(f"{tap}_step_degree"))
        if row[f"{tap}_ratio"]:
            factor *= row[f"{tap}_ratio"]
        elif kind == "Ideal":
            factor *= cmath.rect(1, steps * angle or 2 * math.asin(size / 2))
        elif kind in ("Ratio", "Symmetrical"):
            factor *= 1 + cmath.rect(size, angle)
    return factor


def _vector_group(draft: Draft, row: Row, shift: float) -> str:
    """The windings decide what is grounded, and `shift_degree` the clock, as in a power flow."""
    clock = round(shift / 30) % 12
    given = GROUP.fullmatch(str(row["vector_group"]).lower().replace(" ", ""))
    start, end = given.group(1, 2) if given else ("d" if clock % 2 else "yn", "yn")
    if not given:
        draft.remark(row, f"No vector_group is given, so the windings are {start.upper()}{end}")
    if (clock + HOURS[start[0]] + HOURS[end[0]]) % 2:
        assert given
        named = int(given[3] or clock) % 12
        clock = named if (named - clock) % 2 else (clock + 1) % 12
    if abs(math.remainder(shift - 30 * clock, 360)) > 1e-6:
        draft.remark(row, f"The phase shift is taken as {30 * clock}°, which the windings can give")
    elif given and given[3] and int(given[3]) != clock:
        draft.remark(row, "The clock number is that of shift_degree, not that of vector_group")
    return f"{start.upper()}{end}{clock}"


def _to_move(legs: list[float]) -> float:
    """Return what must go from the two low legs to the high one, so that none is negative."""
    return min(max(0.0, -legs[0]), *legs[1:])


def add_three_windings(draft: Draft, net: Net, row: Row, buses: list[str]) -> None:
    """It is a star of three transformers, as in pandapower."""
    draft.remark(row, "Taken as three transformers around a further bus")
    if row["tap_at_star_point"] or row["tap_dependency_table"]:
        draft.remark(row, "The tap is put at the terminal, and follows tap_step_percent")
    powers = [row.number(f"sn_{side}_mva") for side in SIDES]
    pairs = []  # hv to mv, mv to lv, and lv to hv, on 1 MVA
    for n, side in enumerate(SIDES):
        size, r = row.number(f"vk_{side}_percent"), row.number(f"vkr_{side}_percent")
        pairs.append(complex(r, math.sqrt(size**2 - r**2)) / min(powers[n], powers[(n + 1) % 3]))
    legs = [sum(pairs) / 2 - pairs[(n + 1) % 3] for n in range(len(SIDES))]
    if moved := complex(_to_move([z.real for z in legs]), _to_move([z.imag for z in legs])):
        draft.remark(row, "The star has a negative leg, so the impedance from mv to lv differs")
        legs = [legs[0] + moved, legs[1] - moved, legs[2] - moved]
    windings = re.findall("d|yn?|zn?", str(row["vector_group"] or "").lower())
    star = draft.add_bus(row, draft.volts[buses[0]], "star")
    for n, side in enumerate(SIDES):
        z = legs[n] * powers[n]
        cells = {key: x for key, x in row.cells.items() if key.startswith(("name", "tap_"))} | {
            "sn_mva": powers[n],
            "vn_hv_kv": row["vn_hv_kv"],
            "vn_lv_kv": row[f"vn_{side}_kv"],
            "vk_percent": abs(z),
            "vkr_percent": z.real,
            "shift_degree": row[f"shift_{side}_degree"],
            "tap_side": ("lv" if n else "hv") if row["tap_side"] == side else None,
            "tap_dependency_table": False,
        }
        if side == (row["loss_side"] or "hv"):
            cells |= {"pfe_kw": row["pfe_kw"], "i0_percent": row["i0_percent"]}
        if len(windings) == len(SIDES):
            cells["vector_group"] = f"yn{windings[n]}" if n else f"{windings[n]}yn"
        elif round(row.number(f"shift_{side}_degree") / 30) % 2:
            cells["vector_group"] = "ynd"
            draft.remark(row, "No vector_group is given, so a winding with a shift is a delta")
        ends = (star, buses[n]) if n else (buses[n], star)
        add_transformer(draft, net, Row(row.kind, row.index, cells), *ends, side)
