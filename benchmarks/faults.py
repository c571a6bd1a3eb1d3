"""Random faults: how many a tuning rides through, and with what voltage and current."""

import argparse
import math
import sys
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

import hil
from hil.scenarios.keys import parse_pairs, parse_value, with_values
from hil.scenarios.loading import resolved_toml
from hil.studies.suites.declared import faults
from hil.studies.suites.loading import declaration_of
from hil.studies.sweeps.batch import run_many

KINDS = ("abc", "bcg", "bc", "ag", "sag")
BEFORE_S, AFTER_S = 0.05, 1.2
LEAST_V2 = 0.02  # a fault with less negative sequence counts as balanced
AT_THE_END = ("e_neg", "ig_neg_ratio", "ig_neg_lead_deg", "ig_distortion")


class Draw(NamedTuple):
    """`depth` is a fault's resistance, or the voltage that a sag leaves."""

    kind: str
    depth: float
    jump_deg: float
    at_s: float
    for_s: float
    scr: float
    x_over_r: float
    p: float

    def __str__(self) -> str:
        what = f"through {self.depth:.3f}"
        if self.kind == "sag":
            what = f"to {self.depth:.2f} and {self.jump_deg:+.0f}°"
        return (
            f"{self.kind} {what} for {1000 * self.for_s:.0f} ms, SCR {self.scr:.1f}, "
            f"X/R {self.x_over_r:.1f}, P {self.p:+.2f}"
        )


def draw(seed: int, number: int, hz: float) -> Draw:
    """The resistance and the SCR are even on a logarithmic scale, so that both ends are tried."""
    uniform, kind = np.random.default_rng([seed, number]).uniform, KINDS[number % len(KINDS)]
    return Draw(
        kind=kind,
        depth=uniform(0, 0.8) if kind == "sag" else 10 ** uniform(-3, -1),
        jump_deg=uniform(-25, 25),
        at_s=BEFORE_S + uniform(0, 1 / hz),
        for_s=uniform(0.05, 0.3),
        scr=2 * 10 ** uniform(0, 1),
        x_over_r=uniform(3, 10),
        p=uniform(-1, 1),
    )


def scenario_of(inverter: hil.Scenario, fault: Draw) -> hil.Scenario:
    """Its checks only measure: their limits are never reached."""
    cleared_s = fault.at_s + fault.for_s
    shunt = {"phases": fault.kind, "r": fault.depth, "clear_s": fault.for_s}
    events: list[dict[str, Any]] = [{"time_s": fault.at_s, "fault": shunt}]
    if fault.kind == "sag":
        events = [
            {"time_s": fault.at_s, "grid_voltage": fault.depth},
            {"time_s": cleared_s, "grid_voltage": 1.0, "grid_angle_deg": fault.jump_deg},
        ]
    last = {"kind": "mean", "from_s": cleared_s - 0.002, "to_s": cleared_s}
    checks = [
        {"name": "over", **faults.OVER_VOLTAGE},
        {"name": "peak", "signal": "e_abc", "min": -1e9},
        {"name": "p", "signal": "p", "from_s": cleared_s + faults.RECOVERY_S, "min": -1e9},
        {"name": "before", "kind": "mean", "signal": "p", "to_s": BEFORE_S},
        *({"name": x, "signal": x, **last} for x in AT_THE_END),
    ]
    return inverter.changed(
        name=str(fault),
        duration_s=cleared_s + AFTER_S,
        line={"scr": fault.scr, "x_over_r": fault.x_over_r},
        initial={"p_ref": fault.p},
        events=events,
        checks=[check | {"max": 1e9} for check in checks],
    )


def figures_of(result: hil.Result) -> dict[str, float]:
    found = {(x.name, x.bound): math.nan if x.value is None else x.value for x in result.checks}
    figures = {name: found[name, "max"] for name in ("over", *AT_THE_END)}
    figures["peak"] = max(found["peak", "max"], -found["peak", "min"])
    figures["p"] = max(abs(found["p", bound] - found["before", "max"]) for bound in ("min", "max"))
    return figures


def what_ended(result: hil.Result) -> str:
    """Return why it did not ride through in step, or nothing."""
    return next((x.describe() for x in result.findings if x.kind != "check"), "")


def shortfalls(x: dict[str, float]) -> dict[str, float]:
    """Return each figure that misses what the `faults` suite asks."""
    kept = {
        "over": x["over"] <= faults.OVER_VOLTAGE["max"],
        "ig_distortion": x["ig_distortion"] <= faults.DISTORTION,
        "p": x["p"] <= faults.RECOVERED,
    }
    if x["e_neg"] > LEAST_V2:
        kept["ig_neg_ratio"] = x["ig_neg_ratio"] >= 1
        kept["ig_neg_lead_deg"] = faults.LEAD_DEG[0] <= x["ig_neg_lead_deg"] <= faults.LEAD_DEG[1]
    return {name: x[name] for name, good in kept.items() if not good}


def print_figures(ridden: list[dict[str, float]]) -> None:
    unbalanced = [x for x in ridden if x["e_neg"] > LEAST_V2]
    missed = Counter(name for x in ridden for name in shortfalls(x))
    print(f"{'Of those':38}{'least':>9}{'median':>9}{'most':>9}{'misses':>8}")
    for name, label, scale, among in (
        ("peak", "Peak phase voltage, pu", 1, ridden),
        ("over", "Time over 1.2 pu, ms", 1000, ridden),
        ("ig_neg_ratio", "|I2|/|V2| in the fault's last cycle", 1, unbalanced),
        ("ig_neg_lead_deg", "I2 leads V2 by, degrees", 1, unbalanced),
        ("ig_distortion", "Distortion of the current, pu", 1, ridden),
        ("p", "Error of P from 1 s after, pu", 1, ridden),
    ):
        if among:
            spread = scale * np.percentile([x[name] for x in among], [0, 50, 100])
            print(f"{label:38}{''.join(f'{x:9.3f}' for x in spread)}{missed[name]:8}")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.faults", description=__doc__)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--tuning", default="grid-code")
    parser.add_argument("--plant", default="full")
    parser.add_argument("--controller", default="firmware")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--list", action="store_true", help="name each fault that falls short")
    parser.add_argument("--show", type=int, metavar="N", help="print fault N as a scenario file")
    given = parser.parse_args(arguments or [])
    values = {key: parse_value(text) for key, text in parse_pairs(given.set, "--set").items()}
    inverter = with_values(declaration_of(given.tuning).inverter, values)
    hz = inverter.ratings.frequency_hz
    if given.show is not None:
        print(resolved_toml(scenario_of(inverter, draw(given.seed, given.show, hz))))
        return

    ridden = []
    for number in range(given.count):
        scenario = scenario_of(inverter, draw(given.seed, number, hz))
        (result,) = run_many([scenario], given.plant, given.controller)
        if isinstance(result, hil.InputError):
            raise SystemExit(str(result))
        if not (problem := what_ended(result)):
            ridden.append(figures_of(result))
            problem = ", ".join(f"{key} {x:.4g}" for key, x in shortfalls(ridden[-1]).items())
        if problem and given.list:
            print(f"{number:4} {scenario.name}: {problem}")
    print(f"{len(ridden)} of {given.count} faults were ridden through in step.")
    print_figures(ridden)


if __name__ == "__main__":
    main(sys.argv[1:])
