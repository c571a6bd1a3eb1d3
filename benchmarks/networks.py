"""Chains of the nine-bus system with three inverters in each, against other simulators."""

import math
from typing import Any

from benchmarks.peer_cases import nine_buses as k

OHMS, OMEGA = k.VOLTS**2 / k.POWER, math.tau * k.HZ


def chain(copies: int) -> dict[str, Any]:
    def load(name: str, bus: str, power: complex) -> dict[str, Any]:
        return {
            "name": name,
            "bus": bus,
            "p_w": power.real * k.POWER,
            "q_var": power.imag * k.POWER,
        }

    loads, inverters = [], []
    for n in range(copies):
        loads += [load(f"d{n}_{x}", f"b{n}_{x}", power) for x, power in k.LOADS.items()]
        shunts = ((x, complex(r, 1 / c)) for x, (c, r) in k.SHUNTS.items() if x not in k.P_REFS)
        loads += [load(f"c{n}_{x}", f"b{n}_{x}", 1 / z) for x, z in shunts]
        inverters += [
            {"name": f"u{n}_{x}", "bus": f"b{n}_{x}", "p_ref": p} for x, p in k.P_REFS.items()
        ]
    (c, r_c), share = k.SHUNTS[1], k.RATING / k.POWER
    return {
        "record_rate_hz": 10,
        "ratings": {"power_va": k.RATING, "voltage_v": k.VOLTS, "dc_voltage_v": k.DC},
        "filter": {"l_i": k.L_F, "r_i": k.R_F, "c": c / share, "r_c": r_c * share, "l_g": 0},
        "controller": {
            "kp_v": 2.5,
            "damping_r": 0.1,
            "psi_deg": 90,
            "kappa_1": 3 / OMEGA,
            "kappa_2": 20 * 3 / OMEGA,
        },
        "initial": {"p_ref": inverters[0]["p_ref"], "breaker": "open"},
        "bus": inverters[0]["bus"],
        "inverters": inverters[1:],
        "buses": [
            {"name": f"b{n}_{x}", "voltage_v": k.VOLTS} for n in range(copies) for x in k.SHUNTS
        ],
        "lines": [
            {"name": f"l{n}", "from": x, "to": y, "r_ohm": r * OHMS, "l_h": l * OHMS / OMEGA}
            for n, (x, y, r, l) in enumerate(k.branches(copies))
        ],
        "loads": loads,
    }
