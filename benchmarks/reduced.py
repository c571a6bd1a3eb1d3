"""The reduced models on feeders: their error against `full`, and their time at each size."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np

import hil
from benchmarks.measure import passing
from benchmarks.tables import figure, print_table
from c_kernels.arrays import Reals
from hil.studies.compare import COMPARED

PER_LATERAL = 10
SAG = [{"time_s": 0.5, "grid_voltage": 0.5}, {"time_s": 0.65, "grid_voltage": 1.0}]
MODELS = [
    (plant, controller)
    for plant in ("reduced-inductive", "reduced-resistive")
    for controller in ("firmware", "continuous")
]
LONG_S = 10.0
SIZES = [(100, *MODELS[0]), *((500, *x) for x in MODELS), (2000, *MODELS[0])]


def feeder(inverters: int, duration_s: float = 2.0) -> dict[str, Any]:
    """Return an 11 kV feeder with a 400 V lateral for each ten inverters, through a sag.

    Each inverter has a bus, a cable and a load of its own. The grid's short-circuit ratio is 10 for
    all of them together, and the feeder's trunk drops about the same voltage at every size.
    """
    dice, laterals = np.random.default_rng(0), -(-inverters // PER_LATERAL)
    trunk = {"r_ohm": 12 / laterals**2, "l_h": 0.06 / laterals**2}
    transformer = {"power_va": 250e3, "vector_group": "Dyn11", "r": 0.012, "x": 0.04}
    buses, lines, transformers = [{"name": "m0", "voltage_v": 11e3}], [], []
    for n in range(1, laterals + 1):
        buses += {"name": f"m{n}", "voltage_v": 11e3}, {"name": f"s{n}", "voltage_v": 400}
        lines.append({"name": f"trunk{n}", "from": f"m{n - 1}", "to": f"m{n}"} | trunk)
        transformers.append({"name": f"t{n}", "from": f"m{n}", "to": f"s{n}"} | transformer)
    loads, units = [], []
    for n in range(inverters):
        start = f"b{n - 1}" if n % PER_LATERAL else f"s{n // PER_LATERAL + 1}"
        length, power, p_ref = dice.uniform((0.5, 2e3, 0.2), (1.5, 8e3, 0.7)).tolist()
        cable = {"r_ohm": 0.006 * length, "l_h": 8e-6 * length}
        buses.append({"name": f"b{n}", "voltage_v": 400})
        lines.append({"name": f"c{n}", "from": start, "to": f"b{n}"} | cable)
        loads.append({"name": f"d{n}", "bus": f"b{n}", "p_w": power, "q_var": power / 4})
        units.append({"name": f"u{n}", "bus": f"b{n}", "p_ref": p_ref})
    return {
        "name": f"A feeder with {inverters} inverters",
        "duration_s": duration_s,
        "ratings": {"power_va": 20e3, "voltage_v": 400, "frequency_hz": 50},
        "filter": {"l_g": 0.1, "r_g": 0.03},
        "initial": {"p_ref": units[0]["p_ref"]},
        "bus": "b0",
        "grid": {"bus": "m0"},
        "line": {"scr": 10 * inverters, "x_over_r": 6},
        "buses": buses,
        "lines": lines,
        "transformers": transformers,
        "loads": loads,
        "inverters": units[1:],
        "events": SAG,
    }


class Cost(NamedTuple):
    """Seconds of CPU, and the peak memory of the process in MiB."""

    run_s: float
    whole_s: float
    memory: float


def _run(tables: dict[str, Any], plant: str, controller: str) -> tuple[hil.Result, Cost]:
    began, marks = time.process_time(), []
    scenario = hil.Scenario.model_validate(tables)

    def note(share: float) -> None:
        marks.append(time.process_time())

    result = passing(hil.run(scenario, plant=plant, controller=controller, progress=note))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return result, Cost(marks[-1] - marks[0], time.process_time() - began, memory)


def _best(tables: dict[str, Any], plant: str, controller: str) -> tuple[Reals, Cost]:
    """Return the compared signals of every inverter, and the least of three costs."""
    results, costs = zip(*(_run(tables, plant, controller) for _ in range(3)), strict=True)
    trace = results[0].trace
    signals = [trace[x] for x in trace.columns if x.rpartition(".")[2] in COMPARED]
    return np.array(signals), Cost(*np.min(costs, axis=0))


def _errors() -> list[list[str]]:
    tables, rows = feeder(20, 3.0), []
    tables["record_rate_hz"] = 1000
    mixed = tables | {"inverters": [x | {"model": "reduced"} for x in tables["inverters"]]}
    detailed = {plant: _best(tables, plant, "firmware") for plant in ("full", "switched")}
    cases = [(f"`{x}`", tables, x, y, "full") for x, y in (("full", "continuous"), *MODELS)]
    cases += [(f"Among others on `{x}`", mixed, x, "firmware", x) for x in detailed]
    for name, keys, plant, controller, like in cases:
        (signals, cost), slow = _best(keys, plant, controller), detailed[like][1]
        error = signals - detailed["full"][0]
        sizes = np.sqrt(np.mean(error**2)), np.abs(error[:, -100:].mean(axis=1)).max()
        gains = slow.run_s / cost.run_s, slow.whole_s / cost.whole_s
        rows.append([name, f"`{controller}`", *(figure(x, 2) for x in (*sizes, *gains))])
    return rows


def _cost(inverters: int, plant: str, controller: str) -> Cost:
    return _run(feeder(inverters, LONG_S), plant, controller)[1]


def main() -> None:
    rows = []
    for inverters, plant, controller in SIZES:  # first, since a child's peak begins at its parent's
        with ProcessPoolExecutor(1, get_context("spawn")) as apart:
            cost = apart.submit(_cost, inverters, plant, controller).result()
        times = (figure(x, 2) for x in (cost.run_s, cost.whole_s, LONG_S / cost.whole_s))
        size = [figure(inverters, 4), f"`{plant}`", f"`{controller}`"]
        rows.append([*size, *times, figure(cost.memory, 2)])
    costs = ("Run, s", "Whole, s", "× real time", "Memory, MiB")
    print_table(("Inverters", "Model", "Controller", *costs), rows)
    header = ("Model", "Controller", "RMSE, pu", "Settled, pu", "Gain in the run", "In the whole")
    print_table(header, _errors())
