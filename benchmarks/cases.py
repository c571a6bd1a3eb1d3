"""The realistic cases that several benchmarks share, and how to time each."""

import time
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import hil
from benchmarks.measure import passing
from hil.studies.sweeps.batch import run_batch
from hil.studies.sweeps.plan import Plan, random_of

HERE = Path(__file__).parent
TUNINGS = HERE.parent / "hil/scenarios/tunings"
BATCH = 64  # the cases that `hil sweep` gives a worker at once

Tables = dict[str, Any]

IDEAL: Tables = {
    "record_rate_hz": 10,
    "line": {"scr": 10, "x_over_r": 6},
    "initial": {"p_ref": 0.5},
    "checks": [{"signal": "i_mag", "max": 1.26}, {"signal": "e_mag", "min": 0.9, "max": 1.1}],
}
LOAD: Tables = {"load": {"p": 0.5, "q": 0.1}}
DEAD_TIME: Tables = {"bridge": {"dead_time_s": 1e-6}}
HARMONICS: Tables = {"grid": {"harmonics": [{"order": n, "size": 0.01} for n in (5, 7)]}}
SENSORS: Tables = {
    "sensors": {
        "adc_bits": 12,
        "e": {"range": 2, "noise_rms": 0.001},
        "i": {"range": 4, "noise_rms": 0.002, "gain_error": [0.005, -0.005, 0]},
        "ig": {"range": 4, "noise_rms": 0.002},
        "vdc": {"range": 4, "noise_rms": 0.001},
    }
}
REALISTIC = DEAD_TIME | SENSORS | LOAD


def inverters(total: int) -> Tables:
    """The line and the load grow with the number of inverters."""
    return {
        "inverters": [{"name": f"u{n}", "p_ref": 0.5} for n in range(1, total)],
        "line": {"scr": 10 * total, "x_over_r": 6},
        "load": {"p": 0.5 * total, "q": 0.1 * total},
    }


class Run(NamedTuple):
    """One long run."""

    title: str
    plant: str
    duration_s: float
    tables: Tables


RUNS = {
    "full": Run("`full`, ideal", "full", 200, {}),
    "full-sensors": Run("`full` with sensors", "full", 100, SENSORS),
    "full-load": Run("`full` with a load", "full", 100, LOAD),
    "full-harmonics": Run("`full` with harmonics", "full", 100, HARMONICS),
    "full-real": Run("`full` with sensors and a load", "full", 100, SENSORS | LOAD),
    "full-12": Run("Twelve on `full`, with a load", "full", 20, inverters(12)),
    "switched": Run("`switched`, ideal", "switched", 100, {}),
    "switched-dead-time": Run("`switched` with dead time", "switched", 20, DEAD_TIME),
    "switched-real": Run(
        "`switched` with dead time, sensors and a load", "switched", 10, REALISTIC
    ),
    "switched-4": Run("Four such, without sensors", "switched", 2, DEAD_TIME | inverters(4)),
    "switched-real-4": Run("Four such, with sensors", "switched", 2, REALISTIC | inverters(4)),
}
TWELVE = Run("Twelve such", "switched", 5, REALISTIC | inverters(12))


class Sweep(NamedTuple):
    """Two-second cases: examples/sag.toml with other tables, and the keys that are drawn."""

    title: str
    tables: Tables
    random: dict[str, str]


TOLERANCES = {
    "filter_error.l_i": "uniform:-0.2:0.2",
    "filter_error.c": "uniform:-0.2:0.2",
    "line.scr": "loguniform:2:20",
}
SAGS = {"events[0].grid_voltage": "uniform:0.2:0.9", "events[1].time_s": "uniform:0.15:0.6"}
FAULT: Tables = {"events": [{"time_s": 0.1, "fault": {"phases": "bc", "r": 0.1, "clear_s": 0.1}}]}
FAULTS = {"events[0].fault.r": "loguniform:0.05:1", "events[0].fault.clear_s": "uniform:0.05:0.2"}
SWEEPS = {
    "sags": Sweep("A sweep of sags", {}, TOLERANCES | SAGS),
    "faults": Sweep("A sweep of faults", FAULT, TOLERANCES | FAULTS),
    "faults-real": Sweep(
        "The same with sensors and a load", FAULT | SENSORS | LOAD, TOLERANCES | FAULTS
    ),
}


def scenario_of(tables: Tables, tuning: str) -> hil.Scenario:
    tuned = tomllib.loads((TUNINGS / f"{tuning}.toml").read_text())
    return hil.Scenario.model_validate(tables).changed(**tuned)


def run_scenario(run: Run, tuning: str) -> hil.Scenario:
    return scenario_of(IDEAL | run.tables | {"duration_s": run.duration_s}, tuning)


def sweep_scenario(name: str, tuning: str) -> hil.Scenario:
    sag = tomllib.loads((HERE.parent / "examples/sag.toml").read_text())
    return scenario_of(sag | SWEEPS[name].tables, tuning)


def time_run(run: Run, tuning: str) -> float:
    """All of hil.run is timed. The speed is in simulated seconds per second of CPU."""
    scenario, began = run_scenario(run, tuning), time.process_time()
    passing(hil.run(scenario, plant=run.plant))
    return run.duration_s / (time.process_time() - began)


def time_sweep(name: str, tuning: str, first: int) -> dict[str, float]:
    """One worker's batch, from the draws to the rows. The speed is in cases per second of CPU."""
    scenarios, random = {name: sweep_scenario(name, tuning)}, random_of(SWEEPS[name].random)
    plan = Plan(scenarios, {}, random, first + BATCH, 0, "full", "firmware")
    began = time.process_time()
    rows = run_batch(plan, range(first, first + BATCH))
    speed = BATCH / (time.process_time() - began)
    return {"speed": speed, "passed": sum(row[2] == "pass" for row in rows) / BATCH}


def time_twelve(tuning: str) -> dict[str, float]:
    """A paced step's time is by the clock, so it includes whatever interrupts it."""
    scenario, realtime = run_scenario(TWELVE, tuning), hil.Realtime(priority=80)
    timing = passing(hil.run(scenario, plant=TWELVE.plant, realtime=realtime)).timing
    assert timing
    steps = timing.step_time
    return {"speed": time_run(TWELVE, tuning), "median_us": steps.median_us, "p99_us": steps.p99_us}
