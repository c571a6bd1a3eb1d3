"""Chains of the nine-bus system with three inverters in each, against other simulators."""

import math
import statistics
import tempfile
from itertools import count, pairwise
from pathlib import Path
from typing import Any

import tomli_w

import hil
from benchmarks.measure import command_cost, cpu_seconds, passing
from benchmarks.peer_cases import nine_buses as k
from benchmarks.peers import HOME, install, sane, seconds_of
from benchmarks.tables import figure, print_table
from hil.simulation.stepping.engine import Engine
from hil.studies.runs.session import Session

CHAINS = {1: 20, 4: 5, 16: 5}  # the seconds of each
MOST_FOR_PESLITE, ROUNDS = 4, 11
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


_turns = count(1)


def _ours(copies: int) -> tuple[float, float]:
    """Return the CPU time of all of hil.run, and that of the steps alone.

    Each run has a slightly different line, so that none can use the matrices of another.
    """
    keys: dict[str, Any] = chain(copies) | {"duration_s": CHAINS[copies]}
    keys["lines"][0]["r_ohm"] *= 1 + 1e-6 * next(_turns)
    scenario, results = hil.Scenario.model_validate(keys), []
    whole_s = cpu_seconds(lambda: results.append(passing(hil.run(scenario))))
    sane("dvoc-hil", results[0].trace["e_mag"][-1], results[0].trace["p"][-1])

    engine = Engine(Session(scenario, "full", "firmware").system, ())
    engine.start()
    steps_s = cpu_seconds(lambda: engine.run(scenario.sample_count))
    assert engine.sample == scenario.sample_count
    return whole_s, steps_s


def _memory_mib(copies: int) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "chain.toml")
        file.write_text(tomli_w.dumps(chain(copies) | {"duration_s": CHAINS[copies]}))
        return command_cost("run", file, "--out", Path(scratch, "run")).memory_mib


def main() -> None:
    HOME.mkdir(parents=True, exist_ok=True)
    rows, steps_us = [], []
    for copies, duration_s in CHAINS.items():
        ours, theirs = [], []
        for _ in range(ROUNDS if copies <= MOST_FOR_PESLITE else 1):
            ours.append(_ours(copies))
            if copies <= MOST_FOR_PESLITE and install("peslite"):
                theirs.append(seconds_of("peslite", "chain_with_peslite.py", copies, duration_s))
        whole_s, steps_s = map(statistics.median, zip(*ours, strict=True))
        steps_us.append(100 * steps_s / duration_s)
        peer = ["", "", ""]
        if theirs:
            peer_s = statistics.median(theirs)
            peer = [figure(duration_s / peer_s), *(f"{peer_s / x:.1f}" for x in (whole_s, steps_s))]
        size = str(9 * copies), str(3 * copies), f"{duration_s} s"
        own = figure(steps_us[-1], 2), figure(_memory_mib(copies)), figure(duration_s / whole_s)
        rows.append([*size, *own, *peer])
    header = "Buses", "Inverters", "Length", "A step, µs", "Memory, MiB", "dvoc-hil", "peslite"
    print_table((*header, "Ratio", "Of the steps alone"), rows)
    powers = [math.log(y / x, 4) for x, y in pairwise(steps_us)]
    print("A step grows with the size to the powers", *(f"{x:.2f}" for x in powers))
