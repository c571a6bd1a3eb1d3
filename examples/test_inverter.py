"""One test for any plant, any controller, or a prototype.

pytest examples/test_inverter.py --hil-plant switched
pytest examples/test_inverter.py --hil-device tcp://127.0.0.1:5020
"""

import numpy as np


def test_power_rises_with_its_set_point(bench):
    trace = bench.run(
        duration_s=3,
        line={"l": 0.05, "r": 0.02},
        initial={"p_ref": 0.2},
        events=[{"time_s": 1, "p_ref": 0.6}],
        checks=[{"signal": "e_mag", "from_s": 2, "min": 0.95, "max": 1.05}],
    ).trace
    before, after = (np.nanmean(trace.between(start, start + 1)["p"]) for start in (0, 2))
    assert 0.25 < after - before < 0.45
