"""A changed scenario is what the same keys give when they are typed in afresh."""

import pickle
import re

import pytest

import hil
from hil.scenarios.fields import CONDITIONS
from hil.scenarios.loading import resolved_toml
from hil.studies.sweeps.batch import run_many
from plant.settings import DcSensor, Sensor, Sensors
from tests.support.scenarios import sag

FAULT = {"phases": "bcg", "r_ohm": 3.0, "clear_s": 0.05}
CHECKS = [
    {"signal": "i_mag", "max": 1.25},
    {"signal": "v_mag", "kind": "mean", "from_s": 0.4, "min": 0.9},
    {"signal": "ig_a_rms", "from_s": 0.1, "max": 1.0},
]
SETUPS = [
    {"checks": CHECKS[:1]},
    {
        "checks": CHECKS,
        "bridge": {"dead_time_s": 1e-6},
        "sensors": {"i": {"range_a": 9.0, "noise_rms": 0.001}},
        "inverters": [{"name": "twin", "p_ref_w": 300.0}],
    },
]
OTHER_CONDITIONS = [
    {"line": {"scr": 3, "x_over_r": 2}},
    {"line": {"l_h": 0.004, "r_ohm": 0.5}},
    {"load": {"p_w": 600.0, "q": -0.1}},
    {"filter_error": {"c": 0.2, "l_i": -0.1}},
    {"events": [{"time_s": 0.1, "fault": FAULT}]},
    {"events": [{"time_s": 0.1, "grid_unbalance": 0.1}, {"time_s": 0.2, "p_ref_w": 900.0}]},
    {"events": [{"time_s": 0.1, "sensor": "e_a", "sensor_fault": "lost"}], "load": {"p": 0.3}},
    {"events": [{"time_s": 0.1, "breaker": "open"}, {"time_s": 0.3, "dc_voltage_v": 330.0}]},
]


def afresh(scenario, changes):
    """The name is no condition, so this takes the long way, through every key."""
    return hil.Scenario.model_validate(scenario.model_dump(exclude_unset=True)).changed(
        name=scenario.name, **changes
    )


@pytest.mark.parametrize("setup", SETUPS)
def test_the_set_up_is_shared_and_does_not_depend_on_the_conditions(setup):
    assert {key for changes in OTHER_CONDITIONS for key in changes} == CONDITIONS
    base = sag(**setup)
    for changes in OTHER_CONDITIONS:
        model = base.changed(**changes).compiled
        assert model.setup is base.compiled.setup
        assert model == afresh(base, changes).compiled


def test_a_case_that_has_run_can_go_to_another_process():
    case = sag().changed(line={"l": 0.2})
    first = hil.run(case)
    again = hil.run(pickle.loads(pickle.dumps(case)))
    assert first.passed and list(again.trace["i_a"]) == list(first.trace["i_a"])


def test_a_copy_with_another_set_up_does_not_keep_the_shared_one():
    case = sag().changed(line={"l": 0.2})
    for copy in (case.changed(signals=["v_mag"]), case.model_copy(update={"signals": ("v_mag",)})):
        assert "v_mag" in copy.columns and "v_mag" not in case.columns


@pytest.mark.parametrize("setup", SETUPS)
def test_cases_under_other_conditions_are_those_that_are_typed_in_afresh(setup):
    base = sag(**setup)
    quick = [base.changed(**changes) for changes in OTHER_CONDITIONS]
    slow = [afresh(base, changes) for changes in OTHER_CONDITIONS]
    assert quick == slow and list(map(resolved_toml, quick)) == list(map(resolved_toml, slow))
    results = [
        [x.summary() for x in run_many(cases, "full", "firmware")] for cases in (quick, slow)
    ]
    assert results[0] == results[1]
    assert len({x["checks"][0]["value"] for x in results[0]}) == len(OTHER_CONDITIONS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"line": {"scr": 3}}, "line.x_over_r is missing"),
        ({"line": {"l_h": 50.0}}, "line.l_h is 50 henries"),
        ({"load": {"pp": 1}}, "load.pp is not a known key"),
        ({"filter_error": {"c": -5}}, "filter_error.c is -5"),
        ({"events": {"time_s": 0.1}}, "events is"),
        ({"events": [{"time_s": 9, "p_ref": 1}]}, "events[0].time_s is 9, but the run ends"),
        ({"events": [{"time_s": 0.1, "inverter": "x", "p_ref": 1}]}, "inverter is not known"),
        ({"events": [{"time_s": 0.1, "fault": FAULT}] * 2}, "events[1].fault falls on the same"),
    ],
)
def test_bad_conditions_are_refused_in_the_same_words(changes, message):
    base = sag()
    with pytest.raises(hil.InputError, match=re.escape(message)) as quick:
        base.changed(**changes)
    with pytest.raises(hil.InputError) as slow:
        afresh(base, changes)
    assert str(quick.value) == str(slow.value)


def test_a_copy_with_other_keys_forgets_what_followed_from_the_old_ones():
    base = sag()
    hil.run(base)
    other = base.changed(duration_s=0.5, filter={"c": 0.05}, initial={"p_ref": 0.2})
    keys = {key: getattr(other, key) for key in ("duration_s", "filter", "initial")}
    copy = base.model_copy(update=keys)
    assert (copy.sample_count, copy.units[0].p_ref, copy.layout.filters[0].c) == (5000, 0.2, 0.05)


def test_any_error_of_any_sensor_makes_the_sensors_real():
    values = {"range": 3.0, "noise_rms": 0.01, "gain_error": 0.01, "offset": (0.0, 0.0, 0.01)}
    assert values.keys() == Sensor.model_fields.keys() <= DcSensor.model_fields.keys()
    assert Sensors.model_fields.keys() == {"adc_bits", "seed", "e", "i", "ig", "vdc"}
    tables = [{name: {key: x}} for name in ("e", "i", "ig") for key, x in values.items()]
    tables += [{"vdc": {key: x}} for key, x in (values | {"offset": 0.01}).items()]
    tables += [{"adc_bits": 12}, {"ig": {"noise_rms_a": 0.01}}]
    assert not any(sag(sensors=table).sensors.ideal for table in tables)
    assert sag(sensors={"seed": 3, "e": {"noise_rms": 0, "offset": [0, 0, 0]}}).sensors.ideal
