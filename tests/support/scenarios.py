"""Scenarios that many tests share, and what a separate solution of the paper's models gives."""

import json
from pathlib import Path

import numpy as np

from hil import Scenario
from hil.scenarios.loading import resolved_toml

DATA = Path(__file__).parents[1] / "data"
LINES = {"inductive": {"l": 0.0174}, "resistive": {"r": 0.0174}}
COMPARED = ("p", "q", "e_mag", "i_mag")
OPERATING_POINTS = json.loads((DATA / "operating-points.json").read_text())
STEPS = [
    {"time_s": 1.0, "p_ref": 0.5, "q_ref": 0.1},
    {"time_s": 2.0, "p_ref": 1.0, "q_ref": 0.0},
    {"time_s": 3.0, "p_ref": 2.0, "q_ref": 2.0},
    {"time_s": 4.0, "p_ref": 0.5, "q_ref": 0.1},
    {"time_s": 5.0, "grid_voltage": 0.9},
    {"time_s": 5.5, "grid_voltage": 1.0},
    {"time_s": 6.5, "grid_voltage": 0.5},
    {"time_s": 6.65, "grid_voltage": 1.0},
    {"time_s": 8.0, "grid_angle_deg": 5.0},
    {"time_s": 9.0, "grid_voltage": 1.03},
]
SETTLED_S = (0.0, 1.0, 2.0, 3.0, 4.0, 5.5, 7.0, 8.0, 9.0)  # 0.7 s later, all is at rest for 0.3 s
STEADY_P, STEADY_Q = OPERATING_POINTS[0]["p"], OPERATING_POINTS[0]["q"]
# Laid over `grid-code`, this leaves its droop and its trips, with the paper's circular limiter.
FEWER_OPTIONS = {
    "controller": {
        **dict.fromkeys(("phase_limiter", "dead_time_compensation", "enter_service"), False),
        **{"dc_suppression": 0, "calibration_s": 0, "k_b_angle_deg": 60, "sync_gain": 0.5},
    },
    "bridge": {"current_limit": None},
}


def steps(line, **changes):
    return Scenario(duration_s=10, line=LINES[line], events=STEPS).changed(**changes)


def steps_reference(line, order):
    """Return `steps(line)` on the continuous model of this order, every millisecond."""
    with np.load(DATA / "steps.npz") as file:
        return dict(zip(COMPARED, file[f"{line}-{order}"] / 1e6, strict=True))


FULL_P = steps_reference("inductive", 12)["p"][2900]  # at p_ref = 1, q_ref = 0


def steady(**changes):
    initial = {"p_ref": 0.5, "q_ref": 0.1}
    return Scenario(duration_s=0.3, line=LINES["inductive"], initial=initial).changed(**changes)


def sag(to=0.5, at_s=0.1, for_s=0.15, **changes):
    events = [{"time_s": at_s, "grid_voltage": to}, {"time_s": at_s + for_s, "grid_voltage": 1}]
    return steady(duration_s=at_s + for_s + 0.35, events=events).changed(**changes)


def saved(scenario, folder, name="given"):
    path = folder / f"{name}.toml"
    path.write_text(resolved_toml(scenario))
    return path


def rms(x):
    return float(np.sqrt(np.mean(np.abs(x) ** 2)))


def vector(trace, name):
    a, b, c = (trace[f"{name}_{phase}"] for phase in "abc")
    return (2 * a - b - c) / 3 + 1j * (b - c) / np.sqrt(3)


def phases(x):
    return tuple(float((x * np.exp(-2j * np.pi * n / 3)).real) for n in range(3))


def same_bits(one, other):
    return one.columns == other.columns and all(
        one[name].tobytes() == other[name].tobytes() for name in one.columns
    )


def never_block(session):
    """Have a run walk with its stopped bridges, as a paced one does that has no other circuit."""
    session.system.topologies.kernel.paced = True
