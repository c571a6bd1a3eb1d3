"""What a run with a thin trace keeps for its plots, held against a run with a full trace."""

import numpy as np
import pytest

import hil
from hil.simulation.stepping import close_ups
from tests.support.scenarios import steady
from tests.support.tools import ROOT

FAULT = {"time_s": 0.5003, "fault": {"phases": "ag", "r": 0.1, "clear_s": 0.1}}
STEP = {"time_s": 2.0007, "grid_voltage": 0.9}


@pytest.mark.parametrize("controller", ["firmware", ROOT / "examples/droop.c"])
def test_every_sample_around_an_event_is_kept_and_no_bin_reaches_across_it(controller):
    scenario = steady(duration_s=3, line={"scr": 5, "x_over_r": 4}, events=[FAULT, STEP])
    full = hil.run(scenario, controller=controller)
    thin = hil.run(scenario.changed(record_rate_hz=10), controller=controller).envelope
    assert not full.envelope.close_ups
    rows = np.rint(thin.close_ups["time_s"] * 10_000).astype(int)
    assert {*range(4900, 6500), *range(19_900, 20_500)} <= {*rows} and len(rows) < 4000
    for name in ("e_a", "i_b", "p", "i_mag"):
        assert thin.close_ups[name] == pytest.approx(full.trace[name][rows], abs=1e-6)

    starts = np.rint(thin.low["time_s"] * 10_000).astype(int)
    assert {5003, 6003, 20_007} <= {*starts} and thin.high["time_s"][-1] == pytest.approx(2.9999)
    assert np.array_equal(thin.high["e_a"], np.maximum.reduceat(full.trace["e_a"], starts))


def test_many_events_share_a_fixed_room(monkeypatch):
    monkeypatch.setattr(close_ups, "MOST_VALUES", 30_000)
    events = [{"time_s": n / 4, "p_ref": n % 2 / 10} for n in range(1, 20)]
    kept = hil.run(steady(duration_s=5, record_rate_hz=10, events=events)).envelope.close_ups
    assert 25_000 < len(kept["p"]) * (len(kept) - 1) <= 30_000
    assert np.isin([0.25, 0.5, 0.75, 1.0], kept["time_s"]).all()
