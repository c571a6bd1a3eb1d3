"""The forecast of a sample's currents, against the walk from edge to edge that needs none."""

from unittest.mock import patch

import numpy as np
import pytest
from pytest import approx

from hil.simulation.stepping.engine import Engine
from hil.simulation.stepping.windows import Window
from hil.simulation.systems.choice import build_system
from plant import topologies
from plant.edges import forecast_of
from tests.support.designs import design
from tests.support.scenarios import steady

TWINS = [{"name": "b", "p_ref": 0.1}, {"name": "c", "p_ref": -0.3, "filter": {"l_i": 0.03}}]
FAULT = {"time_s": 0.002, "fault": {"phases": "bcg", "r": 0.2, "clear_s": 0.004}}
CASES = {
    "light load": steady(initial={"p_ref": 0.1}),
    "narrow pulses": steady(ratings={"dc_voltage_v": 305}),
    "half a sample of delay": steady(controller={"delay_samples": 0.5}),
    "three and a fault": steady(line={"l": 0.1}, load={"p": 0.6}, inverters=TWINS, events=[FAULT]),
    "two samples in a period": steady(
        controller={"sample_rate_hz": 20_000}, bridge={"switching_hz": 10_000}
    ),
    "two periods in a sample": design("unifi"),
}


def currents_and_peaks(scenario, forecasting):
    with patch.object(topologies, "forecast_of", forecast_of if forecasting else lambda _: None):
        return simulated(scenario, forecasting)


def simulated(scenario, forecasting):
    system = build_system(scenario, "switched", "firmware")
    system._run_in_s = lambda inputs: 0
    assert bool(system.kernel.circuit.forecast) == forecasting
    last = "c." if scenario.inverters else ""
    signals = ("i_mag", "e_mag", f"{last}i_b", f"{last}e_c")
    engine = Engine(system, [Window(name, range(scenario.sample_count)) for name in signals])
    engine.start()
    engine.run(scenario.sample_count)
    rows = np.vstack(list(engine.rows.drain()))
    peaks = [(seen.low, seen.high) for seen in engine.seen().values()]
    return rows[:, [system.columns.index(x) for x in ("i_a", f"{last}i_b")]], np.array(peaks)


@pytest.mark.parametrize("case", CASES)
def test_it_changes_neither_the_dead_time_nor_the_peaks(case):
    scenario = CASES[case].changed(duration_s=0.03, bridge={"dead_time_s": 2e-6})
    (fast, fast_peaks), (walked, peaks) = (currents_and_peaks(scenario, x) for x in (True, False))
    assert fast == approx(walked, abs=5e-4)
    assert fast_peaks.ravel()[1:] == approx(peaks.ravel()[1:], abs=1e-3)  # no least |i|
    ideal = currents_and_peaks(scenario.changed(bridge={"dead_time_s": 0}), True)[0]
    assert np.abs(ideal - walked).max() > 0.02
