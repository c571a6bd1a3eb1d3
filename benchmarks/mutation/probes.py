"""Whether a change is material: it shows in random scenarios that owe nothing to the suites."""

import math
from typing import Any, NamedTuple

import numpy as np

import hil
from c_kernels.arrays import Reals
from plant.sensors import MEASURED

ROW_S = 0.001
CYCLE_ROWS = 17
# A material change: P, Q or the voltage moves by this much, or the gates differ, for so long in
# all; or the peak current rises by this much.
MOVE, FOR_S, PEAK = 0.1, 0.05, 0.2

# A probe counts only if this much error in the filter leaves the sound firmware's behaviour alone.
FILTER_ERRORS = ({"l_i": 0.03, "c": -0.03, "l_g": 0.03}, {"l_i": -0.03, "c": 0.03, "l_g": -0.03})
IDEAL, REAL, SEED = 140, 40, 0  # how many probes have ideal sensors, and how many real ones

Events = list[dict[str, Any]]


class Behaviour(NamedTuple):
    means: Reals  # of P, Q and the voltage, over each cycle
    gates: Reals
    peak: float


def behaviour_of(result: hil.Result) -> Behaviour | None:
    if not result.complete or result.envelope is None:
        return None
    trace = result.trace.between(0, math.inf)  # a start-up that went wrong comes before time 0
    cycles = len(trace) // CYCLE_ROWS
    signals = np.array([trace[name][: cycles * CYCLE_ROWS] for name in ("p", "q", "e_mag")])
    means = signals.reshape(3, cycles, CYCLE_ROWS).mean(axis=2)
    return Behaviour(means, np.array(trace["gates"]), float(result.envelope.high["i_mag"].max()))


def difference(sound: Behaviour, other: Behaviour | None) -> str | None:
    """Return how the two differ materially, if they do."""
    if other is None:
        return "the run ends early"
    if (gates_s := np.sum(sound.gates != other.gates) * ROW_S) > FOR_S:
        return f"the gates differ for {gates_s:.2g} s"
    moved = np.abs(sound.means - other.means).max(axis=0)
    if np.sum(moved > MOVE) * CYCLE_ROWS * ROW_S > FOR_S:
        return f"P, Q or the voltage differs by up to {moved.max():.2g} pu"
    if other.peak > sound.peak + PEAK:
        return f"the peak current is {other.peak:.2f} pu, not {sound.peak:.2f}"
    return None


def _disturbance(dice: np.random.Generator, kind: int, at_s: float) -> tuple[Events, float]:
    """Return one disturbance and its end, and the time for which it lasts."""
    for_s, between = float(dice.choice([0.08, 0.3, 1.0, 3.0])), dice.uniform
    changes: dict[str, Any]
    back: dict[str, Any]
    match kind:
        case 0:
            changes, back = {"p_ref": between(-1.4, 1.4), "q_ref": between(-1, 1)}, {"q_ref": 0.0}
        case 1:
            changes, back = {"grid_voltage": between(0, 1)}, {"grid_voltage": 1.0}
        case 2:
            changes, back = {"grid_voltage": between(1, 1.35)}, {"grid_voltage": 1.0}
        case 3:
            changes, back = {"grid_frequency_hz": between(55, 63.5)}, {"grid_frequency_hz": 60.0}
        case 4:
            changes, back = {"grid_angle_deg": between(-40, 40)}, {"grid_angle_deg": 0.0}
        case 5:
            phases = str(dice.choice(["ag", "bg", "cg", "ab", "bc", "ca", "abg", "abc"]))
            changes = {"fault": {"phases": phases, "r": between(0.005, 0.2), "clear_s": for_s}}
            back = {"q_ref": 0.0}
        case 6:
            changes, back = {"dc_voltage_v": between(260, 530)}, {"dc_voltage_v": 400.0}
        case 7:
            sensor, fault = dice.choice(MEASURED), dice.choice(["stuck", "lost", "invalid"])
            changes = {"sensor": str(sensor), "sensor_fault": str(fault)}
            back = changes | {"sensor_fault": "none"}
        case 8:
            changes, back = (
                {"command": str(dice.choice(["stop", "reset", "start"]))},
                {"q_ref": 0.0},
            )
        case _:
            for_s, level = 25.0, between(0.55, 1.18)
            changes, back = {"grid_voltage": level}, {"grid_voltage": 1.0}
    return [{"time_s": at_s, **changes}, {"time_s": at_s + for_s, **back}], for_s


def _line(dice: np.random.Generator) -> dict[str, float]:
    scr = float(np.exp(dice.uniform(np.log(2), np.log(50))))
    return {"scr": scr, "x_over_r": dice.uniform(3, 10)}


def draw(dice: np.random.Generator, number: int) -> dict[str, Any]:
    """Return a scenario: a start, a disturbance, and an operator who then resets and starts."""
    island, stopped = number % 7 == 3, number % 3 == 0
    kind = int(dice.choice([0, 6, 7, 8])) if island else number % 10
    at_s = float(dice.choice([0.12, 0.19, 0.6])) if stopped else dice.uniform(0.1, 0.12)
    events, for_s = _disturbance(dice, kind, at_s)
    end_s = at_s + for_s
    events += [{"time_s": 0.1, "command": "start"}] if stopped else []
    events += [
        {"time_s": end_s + 0.3, "command": "reset"},
        {"time_s": end_s + 0.5, "command": "start"},
    ]
    initial = {
        "p_ref": dice.uniform(0 if island else -1, 1),
        "state": "stopped" if stopped else "running",
        "breaker": "open" if island else "closed",
    }
    return {
        "duration_s": end_s + 1.2,
        "record_rate_hz": 1 / ROW_S,
        "run_in_s": 1,
        "line": _line(dice),
        "load": {"p": dice.uniform(0.1, 0.9), "q": dice.uniform(0, 0.3)} if island else {},
        "initial": initial,
        "events": events,
    }


def _real_parts(dice: np.random.Generator, dead_time_s: float) -> dict[str, Any]:
    """Return sensors with ordinary errors, and a dead time that is not quite the declared one."""
    sensors = {
        name: {
            "offset": list(dice.uniform(-0.02, 0.02, 3)),
            "gain_error": list(dice.uniform(-0.01, 0.01, 3)),
            "noise_rms": 0.002,
            "range": 3.0,
        }
        for name in ("e", "i", "ig")
    }
    dead_time_s *= dice.uniform(0.9, 1.2)
    return {"sensors": {"adc_bits": 12, **sensors}, "bridge": {"dead_time_s": dead_time_s}}


def _for_an_option(dice: np.random.Generator, kind: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a disturbance that one of the options is there for, and its end."""
    between, phase = dice.uniform, str(dice.choice(list("abc")))
    match kind:
        case 0:
            bus = {"grid_voltage": between(0.85, 1.12), "grid_frequency_hz": between(59.2, 60.3)}
            return bus, {"grid_voltage": 0.98, "grid_frequency_hz": 60.0}
        case 1:
            phases = str(dice.choice(["ag", "bc", "cag", "abc"]))
            fault = {"phases": phases, "r": 10 ** between(-3, -1), "clear_s": between(0.05, 0.3)}
            return {"fault": fault}, {"q_ref": 0.0}
        case 2:
            return {f"grid_voltage_{phase}": between(0, 0.9)}, {f"grid_voltage_{phase}": 1.0}
        case _:
            drift = {"sensor": f"{dice.choice(['e', 'i'])}_{phase}", "sensor_fault": "offset"}
            return drift | {"sensor_value": between(-0.03, 0.03)}, {"q_ref": 0.0}


def draw_from_a_standstill(dice: np.random.Generator, number: int) -> dict[str, Any]:
    """Return a scenario that begins at a standstill, so that it calibrates and enters service."""
    kind = number % 4
    changes, back = _for_an_option(dice, kind)
    at_s = 1.2 if kind else 0.05  # the first kind is a bus that it may have to wait for
    end_s = at_s + dice.uniform(0.3, 1)
    events = [{"time_s": at_s, **changes}, {"time_s": end_s, **back}]
    return {
        "duration_s": end_s + 1.2,
        "record_rate_hz": 1 / ROW_S,
        "run_in_s": 1,
        "line": _line(dice),
        "initial": {"p_ref": dice.uniform(-1, 1), "state": "stopped"},
        "events": [*events, {"time_s": 0.1, "command": "start"}],
    }


def probes(base: hil.Scenario, plant: str) -> dict[str, tuple[hil.Scenario, str]]:
    """Return each scenario with its plant. Some are on `switched`, whatever `plant` is."""
    base = base.changed(open_end=True)  # their verdicts do not count, so they need no run-out
    dice, drawn = np.random.default_rng(SEED), []
    for n in range(IDEAL):
        drawn.append((base.changed(**draw(dice, n)), "switched" if n % 11 == 0 else plant))
    for n in range(REAL):
        keys = _real_parts(dice, base.bridge.declared_dead_time_s) | draw_from_a_standstill(dice, n)
        drawn.append((base.changed(**keys), "switched" if n % 3 else plant))
    return {f"probe {n}": probe for n, probe in enumerate(drawn)}
