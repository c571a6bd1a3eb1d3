"""Scenarios with the `grid-code` tuning, on two very different inverters."""

import hil
from hil.scenarios.tuning import tuned

AT_50_HZ = {"power_va": 800e3, "voltage_v": 690, "frequency_hz": 50, "dc_voltage_v": 1250}
RATINGS = {"default": {}, "large": AT_50_HZ}


def grid_code(hardware="default", **keys):
    line = {"scr": 10, "x_over_r": 6}
    base = hil.Scenario(duration_s=1, ratings=RATINGS[hardware], line=line)
    return tuned(base, "grid-code").changed(**keys)


def at(time_s, **keys):
    return {"time_s": time_s, **keys}


def trips(result):
    """Return the time and the number of each trip."""
    return [(x.time_s, x.fault) for x in result.transitions if x.state == "tripped"]


def mean(result, signal, from_s, to_s):
    return float(result.trace.between(from_s, to_s)[signal].mean())
