"""What is wrong with a device is named, with what to do."""

import pytest

import hil
from tests.plant.devices import rig

MOTOR, DIESEL = {"name": "m", "bus": "b"}, {"name": "g", "bus": "b", "power_va": 50e3}
LOAD = {"name": "l", "bus": "b", "p_w": 1e3}
CORE = {"name": "t", "from": "b", "to": "supply", "power_va": 1e5, "vector_group": "Yy0", "x": 0.04}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"motors": [MOTOR]}, "r_s_ohm is missing. Give it, or give power_w"),
        ({"motors": [MOTOR | {"bus": "c", "power_w": 1e3}]}, r"motors.0. .m.: bus is 'c'"),
        ({"motors": [MOTOR | {"power_w": 1e3, "poles": 3}]}, "poles"),
        ({"motors": [MOTOR | {"power_w": 1e3, "load": 1, "torque_nm": 3}]}, "Keep one"),
        (
            {"motors": [MOTOR | {"power_w": 1e5, "inertia_kg_m2": 1e-4}]},
            "inertia_kg_m2 is too small",
        ),
        ({"generators": [DIESEL | {"p_ref_w": 60e3}]}, "more than its engine gives"),
        ({"generators": [DIESEL | {"x_transient": 0.1}]}, "x_subtransient must not be above"),
        ({"generators": [DIESEL | {"breaker": "apart"}]}, "no breaker at its bus"),
        ({"generators": [DIESEL | {"name": "k"}]}, "same name"),
        ({"loads": [LOAD | {"kind": "rectifier", "q_var": 5}]}, "follows from a rectifier's choke"),
        ({"loads": [LOAD | {"quality_factor": 2}]}, 'is for kind = "resonant"'),
        ({"transformers": [CORE | {"saturation": {"residual": 1.2}}]}, "below the knee"),
        ({"dc": {"c_f": 1e-6}}, "dc.c_f is too small"),
        ({"dc": {"source": "pv", "soc": 0.9}}, 'soc is for source = "battery"'),
        ({"dc": {"source": "pv", "mpp_v": 900}}, "55% to 97%"),
        ({"dc": {"chopper_v": 700}}, "above the source's 769"),
        ({"dc": {"curve": [[1, 700], [0, 800]]}}, "rising from 0 to 1"),
        ({"events": [{"time_s": 0.1, "dc_availability": 0.5}]}, "needs PV"),
    ],
)
def test_a_bad_device_is_refused(keys, words):
    with pytest.raises(hil.InputError, match=words):
        rig.site(duration_s=1).changed(**keys)


def test_a_generator_that_cannot_carry_its_island_is_named():
    keys = {"generators": [DIESEL], "loads": [LOAD | {"p_w": 90e3, "kind": "power"}]}
    result = hil.run(rig.site(duration_s=1, initial={"breaker": "open"}, **keys))
    assert "no steady state in the island of g, l" in result.findings[0].describe()
