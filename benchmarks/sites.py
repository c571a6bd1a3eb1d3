"""The time and the memory of sites of several sizes."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

import hil
from benchmarks.measure import command_cost, cpu_seconds, passing
from benchmarks.tables import figure, print_table

# Buses, inverters, and the capacitance of each cable.
SIZES = ((10, 3, 0.0), (44, 3, 1e-8), (200, 50, 0.0))
FAULT = {"time_s": 0.05, "fault": {"bus": "b7", "phases": "ag", "r_ohm": 0.3, "clear_s": 0.05}}


def feeder(buses: int, inverters: int, c_f: float) -> dict[str, Any]:
    """Return a random radial network behind one transformer, with a load at every bus."""
    dice, names = np.random.default_rng(0), [f"b{n}" for n in range(buses - 1)]
    cable = {"r_ohm": 0.004, "l_h": 8e-6, "c_f": c_f}
    transformer = {"power_va": 1.6e6, "vector_group": "Dyn5", "r": 0.01, "x": 0.06}
    return {
        "duration_s": 0.5,
        "record_rate_hz": 1000,
        "ratings": {"power_va": 20e3, "voltage_v": 400, "frequency_hz": 50},
        "filter": {"l_g": 0.1, "r_g": 0.03},
        "initial": {"p_ref": 0.5},
        "bus": "b3",
        "grid": {"bus": "mv"},
        "line": {"scr": 2000, "x_over_r": 6},
        "buses": [
            {"name": "mv", "voltage_v": 11e3},
            *({"name": x, "voltage_v": 400} for x in names),
        ],
        "transformers": [{"name": "t", "from": "mv", "to": "b0"} | transformer],
        "lines": [
            {"name": f"l{n}", "from": names[dice.integers(max(n - 8, 0), n) * (n > 8)], "to": bus}
            | cable
            for n, bus in enumerate(names[1:], 1)
        ],
        "loads": [{"name": f"d{x}", "bus": x, "p_w": 3e3, "q_var": 1e3} for x in names],
        "inverters": [
            {"name": f"u{n}", "bus": names[dice.integers(len(names))], "p_ref": 0.3}
            for n in range(1, inverters)
        ],
    }


def _step_s(tables: dict[str, Any]) -> float:
    """Return the time of a sample, from a longer run less a shorter one with the same matrices."""
    short, long = (hil.Scenario.model_validate(tables | {"duration_s": x}) for x in (0.1, 1.1))
    passing(hil.run(short))
    first, second = (cpu_seconds(partial(hil.run, x)) for x in (short, long))
    return (second - first) / (long.sample_count - short.sample_count)


def main() -> None:
    rows = []
    for buses, inverters, c_f in SIZES:
        tables = feeder(buses, inverters, c_f)
        with tempfile.TemporaryDirectory() as scratch:
            file = Path(scratch, "site.toml")
            file.write_text(tomli_w.dumps(tables | {"events": [FAULT]}))
            _, time_s, memory = command_cost("run", file, "--out", Path(scratch, "out"))
        size = [str(buses), str(inverters), "Yes" if c_f else "No"]
        rows.append([*size, figure(time_s, 2), figure(memory), figure(1e6 * _step_s(tables), 2)])
    header = ("Buses", "Inverters", "Capacitance", "`hil run`, s", "Memory, MiB", "A sample, µs")
    print_table(header, rows)
