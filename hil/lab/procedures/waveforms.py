"""The signals that follow from a recorder's phase voltages and currents. All are per unit."""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from c_kernels.arrays import Complexes, Reals
from hil.scenarios.input_history import TURNS, InputHistory
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Timeline

WAVES = ("e", "v", "i", "ig")
Signals = dict[str, Reals]
STIFF, LIVE = 0.1, 0.2  # behind a line under the one, a voltage over the other is the source's


def vector(signals: Signals, *waves: str) -> Complexes | None:
    """Return the space vector of the first wave of which it has all three phases."""
    for wave in waves:
        if all(f"{wave}_{x}" in signals for x in "abc"):
            phases = np.array([signals[f"{wave}_{x}"] for x in "abc"])
            return np.asarray((phases * TURNS.conj()).sum(axis=0) * 2 / 3)
    return None


def with_derived(signals: Signals, cycle: int) -> Signals:
    """Add the magnitudes, the powers, and the RMS values over the last `cycle` of samples."""
    derived = {}
    for wave in WAVES:
        if (whole := vector(signals, wave)) is not None:
            derived[f"{wave}_mag"] = np.abs(whole)
        for name in {f"{wave}_{x}" for x in "abc"} & signals.keys():
            squares = np.convolve(signals[name] ** 2, np.ones(cycle) / cycle)[: len(signals[name])]
            squares[: cycle - 1] = np.nan
            derived[f"{name}_rms"] = np.sqrt(2 * squares)
    voltage, current = vector(signals, "e"), vector(signals, "ig")
    if voltage is not None and current is not None:
        power = voltage * current.conj()
        derived |= {"p": power.real, "q": power.imag}
    return derived | signals


def pole_slips(scenario: Scenario, time_s: Reals, signals: Signals, cycle: int) -> int | None:
    """Count them by the voltage U of loop_slips.h. `time_s` is that of the scenario."""
    voltage, current = vector(signals, "e", "v"), vector(signals, "ig", "i")
    if voltage is None or current is None or np.isnan(voltage + current).any():
        return None
    source = InputHistory(Timeline(scenario)).source_angle(time_s * scenario.plant_rate_hz)
    frame = np.exp(-1j * (math.tau * scenario.ratings.frequency_hz * time_s + source))
    e, i = (uniform_filter1d(x * frame, cycle)[:: max(cycle // 4, 1)] for x in (voltage, current))
    limited = i / np.maximum(np.abs(i), 0.95 * scenario.controller.i_max)
    u = e + 1.03 * np.exp(1j * math.pi / 4) * limited
    rows, live = (np.flatnonzero(x > LIVE) for x in (np.abs(e) + np.abs(limited), np.abs(e)))
    if not len(rows) or not len(live):
        return None
    # A real source's clock drifts against the recorder's, which the terminals show if they can.
    terminals = np.unwrap(np.angle(e[live]))
    stiff = abs(scenario.line.impedance) < STIFF and not scenario.has_site
    angle = np.unwrap(np.angle(u[rows])) - np.interp(rows, live, terminals) * stiff
    turns = np.abs(angle - angle[0]) / math.tau
    return max(math.floor(float(turns.max()) + 1 / 6), round(float(turns[-1])))
