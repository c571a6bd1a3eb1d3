"""Whether a tuning declares a trip for the inputs with which a run ends."""

import math
from collections.abc import Iterator

import numpy as np

from c_kernels.arrays import Reals
from controller.settings import Inverter
from hil.scenarios.input_history import InputHistory
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Inputs
from hil.simulation.analysis.steady import Terminals

EARLIEST = 0.5  # a timed trip may come after this share of its time
MEASURING = {"voltage": 0.02, "frequency": 0.001, "dc": 0.02}  # how far a reading may be off

# What is measured, the band in which it may stay, and for how long it may be outside.
Band = tuple[str, float, float, float]


def declares_a_trip(
    history: InputHistory, inputs: Inputs, unit: int, steady: Terminals | None, time_s: float
) -> bool:
    """`steady` is the declared law's steady state at those inputs, if it has one."""
    timeline, scenario = history.timeline, history.timeline.scenario
    if timeline.has_failed_sensor(unit, scenario.sample_count) or _has_failed_switch(
        scenario, unit
    ):
        return True
    samples, network = history.corners, inputs.network
    given = {"dc": history.value("dc_voltage_v", samples, unit)[None]}
    connected = network.islands(scenario.layout.site)[unit] == 0
    if connected:
        phases = history.source_phases(samples)
        given["voltage"] = np.abs([*phases, *(phases - np.roll(phases, 1, 0)) / math.sqrt(3)])
        given["frequency"] = 1 + history.value("grid_frequency_hz", samples)[None]
    # What the source does not show holds since the last change of any kind.
    settled = max([*samples[:-1].tolist(), *(change.sample for change in timeline.discrete)])
    held = {"voltage": steady.e_mag, "frequency": steady.omega} if steady else {}
    if network.faults_beside(scenario.layout.site, unit) or not (steady or connected):
        held["voltage"] = 0.0

    for signal, low, high, delay_s in _bands(scenario.units[unit]):
        low, high = low and low + MEASURING[signal], high - MEASURING[signal]
        began = [settled] if signal in held and not low <= held[signal] <= high else []
        began += _left_for_good(samples, given[signal], low, high) if signal in given else []
        rate = scenario.plant_rate_hz
        if began and time_s - min(began) / rate >= EARLIEST * delay_s:
            return True
    return False


def _has_failed_switch(scenario: Scenario, unit: int) -> bool:
    own = (x for x in scenario.events if x.switch and scenario.unit_number(x.inverter) == unit)
    last = {x.switch: x.switch_fault for x in sorted(own, key=lambda x: x.time_s)}
    return any(fault != "none" for fault in last.values())


def _left_for_good(samples: Reals, values: Reals, low: float, high: float) -> list[float]:
    inside = (low <= values.min(axis=0)) & (values.max(axis=0) <= high)
    return [] if inside[-1] else [float(samples[inside].max(initial=-math.inf))]


def _bands(inverter: Inverter) -> Iterator[Band]:
    protection, ratings = inverter.protection, inverter.ratings
    low, high = protection.dc_band_v(ratings)
    yield "dc", low / ratings.voltage_base_v, high / ratings.voltage_base_v, 0
    low, high = (hz / ratings.frequency_hz for hz in protection.frequency_band_hz(ratings))
    yield "frequency", low, high, protection.frequency_time_s
    low, high = protection.ac_voltage_min, protection.ac_voltage_max
    yield "voltage", low, high, protection.ac_voltage_time_s
    for stage in protection.stages:
        yield stage.signal, stage.below or 0, stage.above or math.inf, stage.time_s
