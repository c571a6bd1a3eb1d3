"""The random runs: a tuning, its hardware, a grid, and one or two disturbances."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

import hil
from hil.scenarios.tuning import load_tuning

DURATION_S = 1.6

Tables = dict[str, Any]


class Draw(NamedTuple):
    """`code` is "firmware", or the user's controller that runs: "exported" or "droop"."""

    scenario: hil.Scenario
    plant: str
    code: str


def draw(seed: int, number: int) -> Draw:
    dice = np.random.default_rng([seed, number])
    while True:
        with suppress(ValueError):  # a network that changes twice within two cycles is refused
            return _drawn(dice, f"{seed}-{number}")


def _drawn(dice: np.random.Generator, name: str) -> Draw:
    code = str(dice.choice(["firmware", "exported", "droop"], p=[0.5, 0.4, 0.1]))
    tuning = _droop_c() if code == "droop" else _tuning(dice)
    tables: Tables = {
        "name": name,
        "duration_s": DURATION_S,
        "record_rate_hz": 1,
        "line": _line(dice),
        "initial": {"p_ref": dice.uniform(-1, 1), "q_ref": dice.uniform(-0.3, 0.3)},
        "events": [],
    }
    if dice.random() < 0.3:
        tables["load"] = {"p": dice.uniform(0.1, 1), "q": dice.uniform(0, 0.3)}
    kinds = dice.choice(list(DISTURBANCES), size=dice.choice([1, 2], p=[0.6, 0.4]), replace=False)
    for kind in kinds:
        at_s = dice.uniform(0.1, 0.6)
        change, back = DISTURBANCES[kind](dice)
        tables["events"].append({"time_s": at_s, **change})
        if back and dice.random() < 0.75:
            tables["events"].append({"time_s": at_s + _spread(dice, 0.03, 0.9), **back})
    scenario = hil.Scenario(**tables).changed(**tuning).changed(**_imperfections(dice))
    return Draw(scenario, "switched" if dice.random() < 0.1 else "full", code)


def _spread(dice: np.random.Generator, low: float, high: float) -> float:
    return math.exp(dice.uniform(math.log(low), math.log(high)))


def _line(dice: np.random.Generator) -> Tables:
    return {"scr": _spread(dice, 1.5, 50), "x_over_r": dice.uniform(1, 10)}


def _droop_c() -> Tables:
    """What examples/droop.c does."""
    return {"controller": {"frequency_droop": 0.04, "voltage_droop": 0.05, "limiter": "none"}}


def _tuning(dice: np.random.Generator) -> Tables:
    droop = {
        "psi_deg": 90,
        "kappa_1": _spread(dice, 0.005, 0.05),
        "kappa_2": _spread(dice, 0.1, 0.6),
        "damping_r": dice.uniform(0.02, 0.1),
    }
    tunings: list[Tables] = [{}, {"controller": droop}, load_tuning("grid-code")]
    return tunings[dice.integers(len(tunings))]


def _imperfections(dice: np.random.Generator) -> Tables:
    def sensor() -> Tables:
        errors = dice.uniform(-0.005, 0.005, 3).tolist()
        return {"gain_error": errors, "noise_rms": dice.uniform(0, 0.002)}

    harmonics = [{"order": n, "size": dice.uniform(0.002, 0.02)} for n in (5, 7)]
    each: list[Tables] = [
        {"sensors": {"adc_bits": 12, "e": sensor(), "i": sensor(), "ig": sensor()}},
        {"bridge": {"dead_time_s": dice.uniform(0.3e-6, 2e-6)}},
        {"grid": {"harmonics": harmonics}},
    ]
    return {key: x for tables in each if dice.random() < 0.1 for key, x in tables.items()}


def _fault(dice: np.random.Generator) -> tuple[Tables, None]:
    phases = str(dice.choice(["abc", "bcg", "bc", "ag"]))
    fault = {"phases": phases, "r": _spread(dice, 0.02, 1), "clear_s": _spread(dice, 0.03, 0.4)}
    return {"fault": fault}, None


# Each gives a change, and the one that may undo it.
DISTURBANCES: dict[str, Any] = {
    "sag": lambda dice: ({"grid_voltage": dice.uniform(0.05, 0.95)}, {"grid_voltage": 1}),
    "swell": lambda dice: ({"grid_voltage": dice.uniform(1.02, 1.18)}, {"grid_voltage": 1}),
    "unbalance": lambda dice: ({"grid_voltage_a": dice.uniform(0.5, 0.98)}, {"grid_voltage_a": 1}),
    "jump": lambda dice: ({"grid_angle_deg": dice.uniform(-120, 120)}, None),
    "frequency": lambda dice: (
        {"grid_frequency_hz": 60 + dice.choice([-1, 1]) * _spread(dice, 0.05, 2)},
        {"grid_frequency_hz": 60},
    ),
    "fault": _fault,
    "island": lambda dice: ({"breaker": "open"}, {"breaker": "closed"}),
    "line": lambda dice: ({"line": _line(dice)}, None),
    "set point": lambda dice: (
        {"p_ref": dice.uniform(-1.1, 1.1), "q_ref": dice.uniform(-0.5, 0.5)},
        None,
    ),
    "stop": lambda dice: ({"command": "stop"}, {"command": "start"}),
}
