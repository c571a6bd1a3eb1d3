"""The continuous models against LSODA on plain Python, on 10 s of steps and sags."""

import statistics
from pathlib import Path

import numpy as np

import hil
from benchmarks.measure import passing, seconds
from benchmarks.plain import SIGNALS, PlainModel
from benchmarks.tables import print_table
from c_kernels.arrays import Reals

STEPS = Path(__file__).parents[1] / "examples" / "steps.toml"
CASES = (
    ({"l": 0.0174}, "full", 12),
    ({"l": 0.0174}, "reduced-inductive", 4),
    ({"l": 0, "r": 0.0174}, "full", 12),
    ({"l": 0, "r": 0.0174}, "reduced-resistive", 2),
)


def _error(trace: hil.Trace | dict[str, Reals], truth: dict[str, Reals]) -> float:
    return max(float(np.sqrt(np.mean((trace[name] - truth[name]) ** 2))) for name in SIGNALS)


def _row(line: dict[str, float], plant: str, order: int) -> list[str]:
    default = hil.load_scenario(STEPS).changed(line=line, record_rate_hz=1000)
    # Both solvers give a row each millisecond, and look at nothing in between.
    scenario = default.changed(controller={"sample_rate_hz": 1000})

    def ours(scenario: hil.Scenario) -> hil.Result:
        return passing(hil.run(scenario, plant=plant, controller="continuous"))

    def theirs(tolerance: float) -> dict[str, Reals]:
        return PlainModel(scenario, order).solve(tolerance=tolerance)

    truth = theirs(1e-10)
    error = _error(ours(scenario).trace, truth)
    # The tightest tolerance at which LSODA's error is still no smaller than ours.
    tolerance = 1e-3
    while _error(theirs(tolerance / 2), truth) >= error:
        tolerance /= 2
    rounds = [
        (ours(scenario).elapsed_s, seconds(lambda: theirs(tolerance)), ours(default).elapsed_s)
        for _ in range(7)
    ]
    fast, slow, checked = map(statistics.median, zip(*rounds, strict=True))
    times = (f"{1000 * x:.1f}" for x in (fast, slow))
    kind = "Resistive" if line.get("r") else "Inductive"
    return [kind, str(order), f"{error:.1e}", *times, f"{slow / fast:.0f}", f"{1000 * checked:.1f}"]


def main() -> None:
    header = ("Line", "States", "RMSE", "dvoc-hil, ms", "LSODA, ms", "Ratio", "At 10 kHz, ms")
    print_table(header, [_row(*case) for case in CASES])
