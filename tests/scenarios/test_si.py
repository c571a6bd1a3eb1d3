"""Keys in SI. The expected values are worked out by hand from the ratings."""

import pickle

import pytest
import tomli_w
from pytest import approx

import hil
from controller.si import SI_KEYS
from hil.scenarios.keys import with_values
from hil.scenarios.tuning import tuned
from hil.studies.suites.loading import load_suite, plant_for
from tests.project.test_docs import keys_of
from tests.support.scenarios import same_bits, saved, steady

# 10 ohms, 1000 rad/s, a phase peak of 163.3 V and 16.33 A.
RATINGS = {"power_va": 4000, "voltage_v": 200, "frequency_hz": 159.15494309189535}
FILTER = {"l_i_h": 1e-3, "r_i_ohm": 0.1, "c_f": 5e-6, "r_c_ohm": 2, "l_g_h": 2e-4, "r_g_ohm": 0.2}


def rated(**keys):
    return hil.Scenario(duration_s=1, ratings=RATINGS).changed(**keys)


def written(folder, name, **keys):
    (folder / name).write_text(tomli_w.dumps(keys))
    return folder / name


def test_every_si_key_is_converted():
    volts, amperes = 200 * (2 / 3) ** 0.5, 20 * (2 / 3) ** 0.5
    s = rated(
        filter=FILTER,
        line={"l_h": 3e-3, "r_ohm": 0.5},
        load={"p_w": 2000, "q_var": -400},
        initial={"p_ref_w": 1000, "q_ref_var": 200},
        bridge={"current_limit_a": 1.8 * amperes},
        controller={"i_max_a": 1.1 * amperes},
        protection={"current_max_a": 3 * amperes},
        sensors={
            "e": {"range_v": 2 * volts, "offset_v": [volts, 0, 0], "noise_rms_v": volts / 100},
            "ig": {"range_a": 3 * amperes, "offset_a": [0, amperes, 0], "noise_rms_a": amperes},
            "vdc": {"offset_v": volts / 10},
        },
        events=[{"time_s": 0.1, "fault": {"phases": "ag", "r_ohm": 1, "clear_s": 0.1}}],
    )
    f, e, ig = s.filter, s.sensors.e, s.sensors.ig
    assert [f.l_i, f.r_i, f.c, f.r_c, f.l_g, f.r_g] == approx([0.1, 0.01, 0.05, 0.2, 0.02, 0.02])
    assert [s.line.impedance, s.load.power] == approx([0.05 + 0.3j, 0.5 - 0.1j])
    assert [s.units[0].p_ref, s.units[0].q_ref, s.events[0].fault.r] == approx([0.25, 0.05, 0.1])
    limits = [s.bridge.current_limit, s.controller.i_max, s.protection.current_max]
    assert limits == approx([1.8, 1.1, 3])
    assert [e.range, *e.offset, e.noise_rms, s.sensors.vdc.offset] == approx(
        [2, 1, 0, 0, 0.01, 0.1]
    )
    assert [ig.range, *ig.offset, ig.noise_rms] == approx([3, 0, 1, 0, 1])
    assert set(SI_KEYS) <= set(keys_of(hil.Scenario))


def test_a_run_in_si_is_the_run_in_per_unit_and_its_folder_keeps_the_si(tmp_path):
    one = steady(events=[{"time_s": 0.1, "p_ref": 0.25}], load={"p": 0.5})
    other = one.changed(
        events=[{"time_s": 0.1, "p_ref_w": 375}], load={"p_w": 750}, initial={"p_ref_w": 750}
    )
    stored = hil.load_scenario(saved(pickle.loads(pickle.dumps(other)), tmp_path))
    assert stored.initial.p_ref_w == 750
    assert same_bits(hil.run(one).trace, hil.run(stored).trace)


def test_si_values_outlast_the_ratings_and_either_form_replaces_the_other():
    s = rated(filter=FILTER, events=[{"time_s": 0.1, "p_ref_w": 1000}])
    doubled = with_values(s, {"ratings.power_va": 8000})
    assert [doubled.filter.l_i, doubled.events[0].p_ref, s.filter.l_i] == approx([0.2, 0.125, 0.1])
    in_per_unit = with_values(s, {"filter.l_i": 0.3, "events[0].p_ref": 1})
    assert [in_per_unit.filter.l_i, in_per_unit.filter.c] == approx([0.3, 0.05])
    assert in_per_unit.events[0].changes == {"p_ref": 1}
    assert with_values(in_per_unit, {"filter.l_i_h": 2e-3}).filter.l_i == approx(0.2)
    with pytest.raises(hil.InputError, match="given twice"):
        with_values(s, {"filter.l_i": 0.3, "filter.l_i_h": 2e-3})


def test_a_further_inverter_has_its_own_ratings_and_inherits_in_per_unit():
    twin = {"name": "b", "ratings": {"power_va": 2000}, "p_ref_w": 500, "filter": {"c_f": 5e-6}}
    event = {"time_s": 0.1, "inverter": "b", "p_ref_w": 1000, "load": {"p_w": 1000}}
    s = rated(filter=FILTER, inverters=[twin], events=[event])
    b = s.units[1]
    assert [b.p_ref, b.filter.c, b.filter.l_i] == approx([0.25, 0.1, 0.1])
    assert [s.events[0].p_ref, s.events[0].load.p] == approx([0.5, 0.25])


def test_a_scenario_in_si_takes_its_ratings_from_the_tuning(tmp_path):
    scenario = written(
        tmp_path, "s.toml", duration_s=1, initial={"p_ref_w": 5e5}, filter={"c": 0.2}
    )
    hardware = {"ratings": {"power_va": 1e6, "voltage_v": 600}, "filter": {"c_f": 1.5e-3}}
    more = {"bridge": {"dead_time_s": 1e-6}, "sensors": {"adc_bits": 12}}
    s = hil.load_scenario(scenario, written(tmp_path, "t.toml", **hardware, **more))
    assert [s.initial.p_ref, s.filter.c] == approx([0.5, 0.2036], abs=1e-4)
    assert (s.bridge.dead_time_s, s.sensors.adc_bits) == (1e-6, 12)
    only_filter = written(tmp_path, "f.toml", filter={"c_f": 1.5e-3})
    assert tuned(s, only_filter).filter.c == s.filter.c


def test_no_value_in_si_changes_with_a_tunings_ratings(tmp_path):
    keys = {
        "duration_s": 1,
        "protection": {"dc_voltage_min_v": 600, "frequency_max_hz": 440},
        "initial": {"grid_frequency_hz": 401},
        "events": [{"time_s": 0.1, "dc_voltage_v": 800, "grid_frequency_hz": 399}],
        "checks": [{"signal": "frequency_hz", "min": 398}],
        "inverters": [{"name": "small", "ratings": {"power_va": 20e3}}],
    }
    ratings = {"power_va": 125e3, "voltage_v": 480, "dc_voltage_v": 875, "frequency_hz": 400}
    tuning = written(tmp_path, "t.toml", ratings=ratings)
    s = hil.load_scenario(written(tmp_path, "s.toml", **keys), tuning)
    assert (s.events[0].dc_voltage_v, s.events[0].grid_frequency_hz) == (800, 399)
    assert (s.protection.dc_voltage_min_v, s.protection.frequency_max_hz) == (600, 440)
    assert (s.initial.grid_frequency_hz, s.checks[0].min) == (401, 398)
    assert s.layout.shares == (1, 20 / 125)
    with pytest.raises(hil.InputError, match="within 50% of the rated 60 Hz"):
        hil.load_scenario(tmp_path / "s.toml", "paper")


def test_a_bundled_test_is_fitted_to_the_ratings_and_so_are_its_names():
    tests = load_suite("grid-forming", {"ratings": {"frequency_hz": 50, "power_va": 1e4}})
    ramp, island = tests["frequency-ramp"], tests["island-3"]
    assert ramp.events[0].grid_frequency_hz == approx(50 * 61 / 60)
    assert ramp.checks[1].name == "At 50.83 Hz: P settles" and "3.333 Hz/s" in ramp.name
    assert island.layout.shares == (1, 0.5) and island.checks[-1].max == approx(50 * 60.1 / 60)


def test_a_tunings_dead_time_moves_only_the_test_of_dead_time_to_the_switched_plant(tmp_path):
    tests = load_suite("firmware", written(tmp_path, "t.toml", bridge={"dead_time_s": 2e-6}))
    assert [name for name, x in tests.items() if plant_for(x, "full") != "full"] == ["dead-time"]


def test_a_filter_has_no_resistor_or_inductor_beside_a_part_that_it_lacks():
    lc, inductor = (rated(filter=keys).filter for keys in ({"l_g_h": 0}, {"c_f": 0}))
    assert (lc.r_g, inductor.l_g, inductor.r_g) == (0, 0, 0)
    assert rated(filter={"c": 0, "l_g": 0.05, "r_g_ohm": 1}).filter.r_g == approx(0.1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"filter": {"l_i": 0.1, "l_i_h": 1e-3}}, "filter.l_i_h and l_i are the same quantity"),
        ({"filter": {"l_i": 600e-6}}, "filter.l_i is 0.0006.* For henries, write l_i_h"),
        ({"filter": {"c": 22e-6}}, "filter.c is 2.2e-05.* For farads, write c_f"),
        ({"initial": {"p_ref": 2000}}, "initial.p_ref is 2000.* For watts, write p_ref_w"),
        ({"bridge": {"current_limit": 30}}, "For amperes, write current_limit_a"),
        ({"filter": {"l_i_h": 600}}, "l_i_h is 600 henries, which is 6e.04 per unit.* at most 2"),
        ({"filter": {"c_f": 1e-9}}, "filter.c_f is 1e-09 farads.* 0, or at least 0.001"),
        ({"events": [{"time_s": 0, "p_ref_w": 1e9}]}, r"events\[0\].p_ref_w is 1e.09 watts"),
        ({"inverters": [{"name": "b", "filter": {"r_i_ohm": -1}}]}, r"inverters\[0\].filter.r_i_o"),
        ({"line": {"l_h": 1e-3, "scr": 5, "x_over_r": 3}}, "one form of the line"),
        ({"sensors": {"i": {"offset_a": [0, 1e4, 0]}}}, "i.offset_a is 10000 amperes"),
        ({"load": {"p_w": 0.5}}, "load.p_w is 0.5 watts.* too small"),
        ({"bridge": {"switching_hz": 15_000}}, "half of controller.sample_rate_hz"),
        ({"bridge": {"switching_hz": 1e5, "dead_time_s": 3e-6}}, "at most 2e-06"),
    ],
)
def test_a_wrong_value_gets_a_message_that_names_the_key(keys, message):
    with pytest.raises(hil.InputError, match=message):
        rated(**keys)


def test_a_value_that_is_allowed_but_looks_like_si_gets_a_note():
    notes = hil.run(steady(duration_s=0.01, filter={"l_g": 0.002})).notes
    assert any("If you meant 0.002 henries, write l_g_h" in note for note in notes)
    assert not hil.run(steady(duration_s=0.01, filter={"l_g_h": 0.002})).notes


def test_a_tiny_grid_side_inductor_is_taken_in_henries_and_refused_in_per_unit():
    scenario = rated(filter={"l_g_h": 2e-6}, inverters=[{"name": "b"}], line={"l": 0.1})
    assert [unit.filter.l_g for unit in scenario.changed(name="again").units] == approx([2e-4] * 2)
    for keys in (
        {"filter": {"l_g": 2e-4}},
        {"inverters": [{"name": "b", "filter": {"l_g": 2e-4}}]},
    ):
        with pytest.raises(hil.InputError, match="For henries, write l_g_h"):
            rated(**keys)
