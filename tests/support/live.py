"""Live runs for tests. They may lag behind the clock, as they do on a busy computer."""

import numpy as np

import hil
from hil.studies.runs.watched import Watched
from tests.support.sites import SECOND, site_keys
from tests.support.tools import until

PATIENT = hil.Realtime(max_late_s=1000)


def watched(scenario, **options):
    return Watched(scenario, realtime=PATIENT, **{"endless": True} | options)


def reach(live, time_s):
    until(lambda: len(x := live.samples(0)) and x["time_s"][-1] > time_s)


def works(**keys):
    """Two inverters, a load beside the first, and another behind the open breaker k1."""
    site = site_keys(inverters=[SECOND], initial={"p_ref": 0.3})
    site["buses"].append({"name": "yard", "voltage_v": 400})
    site["breakers"] = [{"name": "k1", "from": "lv", "to": "yard", "closed": False}]
    site["loads"] = [
        {"name": "works", "bus": "shed", "p_w": 20e3},
        {"name": "crane", "bus": "yard", "p_w": 10e3, "q_var": 5e3},
    ]
    soft = {"filter": {"l_g": 0.1, "r_g": 0.03}, "record_rate_hz": 1000}
    return hil.Scenario(**{"duration_s": 3000} | site | soft | keys)


def assert_same_trace(paced, offline):
    """Bit for bit, as far as both go."""
    count = min(len(paced), len(offline))
    assert paced.columns == offline.columns
    for name in paced.columns:
        assert np.array_equal(paced[name][:count], offline[name][:count], equal_nan=True), name
    return paced["time_s"][count - 1]
