"""Four hidden values from seeded, noisy captures: how often the intervals hold them."""

import statistics
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

import hil
from benchmarks.tables import figure, print_table
from c_kernels.arrays import Reals
from hil.scenarios.keys import with_values

SAG = hil.Scenario.model_validate(
    {
        "duration_s": 0.5,
        "line": {"scr": 4, "x_over_r": 5},
        "initial": {"p_ref": 0.4},
        "events": [{"time_s": 0.1, "grid_voltage": 0.85}, {"time_s": 0.25, "grid_voltage": 1}],
    }
)
HIDDEN = {
    "line.scr": (2.5, 6.0),
    "line.x_over_r": (3.0, 8.0),
    "controller.kappa_1": (0.004, 0.008),
    "controller.kappa_2": (0.05, 0.15),
}
CAPTURES = (  # the channels, and their rate
    (("e_a", "ig_a", "ig_b"), 6400.0),
    (("p", "q", "e_mag"), 2500.0),
    (("e_a_rms", "ig_pos_active", "ig_pos_reactive"), 1000.0),
)
NOISES = ("White", "Correlated in time", "Shared by the channels")


class Case(NamedTuple):
    noise: str
    good: bool
    errors: list[float]  # as shares of the true values
    held: list[bool]  # of each interval that was stated
    cpu_s: float


def _noise(kind: str, dice: np.random.Generator, shape: tuple[int, int], rate_hz: float) -> Reals:
    """Each channel has its own level, from 0.002 to 0.01 pu."""
    noise = dice.normal(size=shape)
    if kind != "White":
        pole = np.exp(-1 / (rate_hz * dice.uniform(0.001, 0.01)))
        first = pole * dice.normal(size=(shape[0], 1))
        slow = lfilter([np.sqrt(1 - pole**2)], [1, -pole], dice.normal(size=shape), zi=first)[0]
        noise = 0.6 * noise + 0.8 * (slow if kind == "Correlated in time" else slow[0])
    return np.asarray(noise * dice.uniform(0.002, 0.01, (shape[0], 1)))


def run_case(seed: int, folder: Path) -> Case:
    """The first guess is off by up to a factor of two, and the offset by up to 100 s."""
    dice, kind = np.random.default_rng(seed), NOISES[seed % 3]
    signals, rate_hz = CAPTURES[seed // 3 % 3]
    truth = {key: float(dice.uniform(*span)) for key, span in HIDDEN.items()}
    real = with_values(SAG.changed(signals=signals, record_rate_hz=rate_hz), truth)
    trace = hil.run(real).trace.between(dice.uniform(0, 0.05), 1)
    values = [trace[x] for x in signals] + _noise(kind, dice, (len(signals), len(trace)), rate_hz)
    table = np.column_stack([trace["time_s"] + dice.uniform(-100, 100), *values])
    np.savetxt(folder / "c.csv", table, "%.9f", ",", header=",".join(["t", *signals]), comments="")
    guess = {key: x * 2 ** float(dice.uniform(-1, 1)) for key, x in truth.items()}
    scenario = with_values(SAG.changed(captures=[{"file": str(folder / "c.csv")}]), guess)

    began = time.process_time()
    found = hil.fit(scenario, list(HIDDEN), jobs=1)
    return Case(
        kind,
        found.passed,
        [abs(found.values[key] / x - 1) for key, x in truth.items()],
        [x[0] <= truth[key] <= x[1] for key, x in found.intervals.items() if x],
        time.process_time() - began,
    )


def study(count: int) -> list[Case]:
    with tempfile.TemporaryDirectory() as scratch:
        return [run_case(seed, Path(scratch)) for seed in range(count)]


def main() -> None:
    cases, rows = study(50), []
    for kind in (*NOISES, "All"):
        own = [x for x in cases if kind in (x.noise, "All")]
        held, errors = [y for x in own for y in x.held], [y for x in own for y in x.errors]
        rows.append(
            [
                kind,
                f"{sum(x.good for x in own)} of {len(own)}",
                f"{sum(held)} of {len(held)}",
                f"{statistics.median(errors):.1%}",
                f"{max(errors):.1%}",
                figure(statistics.median(x.cpu_s for x in own), 2),
            ]
        )
    header = ("Noise", "Good fits", "95% intervals that hold", "Median error", "Worst", "CPU, s")
    print_table(header, rows)
