"""What takes power in a pandapower network, as impedances that take it at the solved voltage."""

import math

from hil.studies.importing.draft import Draft, Row, rows
from hil.studies.importing.reading import Net

LOADS = ("load", "asymmetric_load", "shunt", "motor", "ward")
LOW_VOLTAGE_V = 1000  # up to which a star load has a neutral
SIZED = "Taken as constant impedances, which take the given power at the solved voltage"


def gives_power(row: Row) -> bool:
    keys = ("p_mw", "p_a_mw", "p_b_mw", "p_c_mw", "ps_mw", "pz_mw")
    return any(row.number(key) * row.number("scaling", 1) < 0 for key in keys)


def add_loads(draft: Draft, net: Net, solved: Net, by_phase: Net | None) -> None:
    """`solved` has the results of a balanced power flow, and `by_phase` of an unbalanced one."""
    for kind in LOADS:
        for row in (x for x in rows(net, kind) if draft.has_buses_of(x, "bus")):
            voltage = float(solved.res_bus.vm_pu[row["bus"]])
            live = voltage > 0
            if kind != "shunt" and row.number("const_z_p_percent") != 100:
                dead = "Taken as constant impedances, which take the given power at 1 pu"
                draft.remark(row, SIZED if live else dead)
            if kind == "asymmetric_load":
                _add_phases(draft, row, voltage if live else 1.0, by_phase if live else None)
                continue
            result = solved[f"res_{kind}"].loc[row.index]
            power = complex(result.p_mw, result.q_mvar) / voltage**2 if live else _rated(draft, row)
            low = draft.volts[draft.buses[row["bus"]]] <= LOW_VOLTAGE_V
            grounded = kind == "load" and low and row["type"] != "delta"
            _add(draft, row, "abcg" if grounded else "abc", power)


def _rated(draft: Draft, row: Row) -> complex:
    """Return the power at 1 pu, in MVA, of what the power flow does not reach."""
    if row.kind == "ward":
        return complex(row["ps_mw"] + row["pz_mw"], row["qs_mvar"] + row["qz_mvar"])
    scaling = row.number("scaling", 1) * row.number("step", 1)
    if row.kind == "motor":
        power = row["pn_mech_mw"] * row["loading_percent"] / row["efficiency_percent"] * scaling
        return complex(power, power * math.tan(math.acos(row["cos_phi"])))
    kv = draft.volts[draft.buses[row["bus"]]] / 1e3
    return complex(row["p_mw"], row["q_mvar"]) * scaling * (kv / row.number("vn_kv", kv)) ** 2


def _add_phases(draft: Draft, row: Row, voltage: float, by_phase: Net | None) -> None:
    for phase, after in ("ab", "bc", "ca"):
        other = after if row["type"] == "delta" else "g"
        if by_phase is not None:
            across = _phasor(by_phase, row, phase)
            if other != "g":
                across = (across - _phasor(by_phase, row, other)) / math.sqrt(3)
            voltage = abs(across)
        power = complex(row.number(f"p_{phase}_mw"), row.number(f"q_{phase}_mvar"))
        if power:
            power *= row.number("scaling", 1) / voltage**2
            _add(draft, row, phase + other, power, (phase + other).removesuffix("g"))


def _phasor(by_phase: Net, row: Row, phase: str) -> complex:
    bus = by_phase.res_bus_3ph.loc[row["bus"]]
    angle = math.radians(bus[f"va_{phase}_degree"])
    return float(bus[f"vm_{phase}_pu"]) * complex(math.cos(angle), math.sin(angle))


def _add(draft: Draft, row: Row, phases: str, mva: complex, suffix: str = "") -> None:
    keys = {"bus": draft.buses[row["bus"]], "phases": phases}
    draft.add("loads", row, keys | {"p_w": mva.real * 1e6, "q_var": mva.imag * 1e6}, suffix)
