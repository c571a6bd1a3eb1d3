"""The files of standards, and which one holds for a scenario."""

import math

import pytest

import hil
from hil.scenarios.loading import resolved_toml
from hil.scenarios.standard import cessation_band, standard_of
from hil.scenarios.standard_file import bundled_standards, load_standard
from hil.scenarios.tuning import tuned

HEAD = 'name = "My operator"\nfrequency_hz = 60\n'
IDLE = hil.Scenario(duration_s=1)


def tuning_with(folder, standard):
    (folder / "codes").mkdir()
    (folder / "codes" / "operator.toml").write_text(standard)
    (folder / "tuning.toml").write_text('standard = "codes/operator.toml"\n')
    return folder / "tuning.toml"


def test_the_default_allows_cessation_and_fingrid_does_not():
    at_50_hz = IDLE.changed(ratings={"frequency_hz": 50})
    assert cessation_band(IDLE) == cessation_band(at_50_hz) == (0.5, 1.1)
    assert cessation_band(at_50_hz.changed(standard=" Fingrid")) is None


def test_a_stored_scenario_needs_no_file_of_its_standard(tmp_path):
    scenario = tuned(IDLE, tuning_with(tmp_path, HEAD + "cessation = { below = 0.2 }"))
    (tmp_path / "stored.toml").write_text(resolved_toml(scenario))
    (tmp_path / "codes" / "operator.toml").unlink()
    assert cessation_band(hil.load_scenario(tmp_path / "stored.toml")) == (0.2, math.inf)


def test_a_tunings_standard_replaces_the_scenarios_as_a_whole():
    strict = {"standard": {"name": "Strict", "frequency_hz": 60}}
    assert cessation_band(tuned(IDLE.changed(standard="ieee-1547"), strict)) is None


def test_at_50_hz_the_default_is_scaled_and_loses_its_name():
    standard = standard_of(IDLE.changed(ratings={"frequency_hz": 50}))
    assert (standard.name, standard.faults.source) == ("the bench", None)
    hertz = [x.frequency_hz for x in standard.ride_through if x.frequency_hz]
    assert hertz == pytest.approx([51.5, 47.5])


def test_a_standard_is_refused_at_another_frequency():
    with pytest.raises(hil.InputError, match=r"for 50 Hz, but ratings\.frequency_hz is 60"):
        IDLE.changed(standard="fingrid")


@pytest.mark.parametrize(
    ("voltage", "time_s"),
    [(0.04, 0), (0.05, 0.15), (0.45, 0.45), (0.875, 1.125), (0.95, math.inf), (1.2, 3.5), (1.3, 0)],
)
def test_a_curve_gives_the_time_at_each_voltage(voltage, time_s):
    assert load_standard("fingrid").required_s("voltage", voltage) == pytest.approx(time_s)


def test_each_bundled_standard_says_where_its_figures_come_from():
    assert all("own text" in load_standard(name).note for name in bundled_standards())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ride_trough = []", "Did you mean ride_through"),
        ("trips = [{ voltage = 88, time_s = 2 }]", r"trips\[0\].voltage is 88"),
        ("trips = [{ frequency_hz = 0.95, time_s = 2 }]", "must be in hertz"),
        ("trips = [{ time_s = 2 }]", "exactly one"),
        ("trips = [{ voltage = 0.95, time_s = 2 }]", "in continuous operation"),
        (
            "trips = [{ voltage = 0.5, time_s = 1 }]\nride_through = [{ voltage = 0, time_s = 1 }]",
            "No inverter can do both",
        ),
        ("low_voltage_curve = [{ time_s = 0, voltage = 1 }]", "lowest voltage"),
        (
            "low_voltage_curve = [{ time_s = 1, voltage = 0 }, { time_s = 0.5, voltage = 0.8 }]",
            "Sort them",
        ),
        ("cessation = { below = 0.95 }", "within continuous operation"),
    ],
)
def test_a_wrong_standard_is_refused_with_its_file(tmp_path, text, message):
    with pytest.raises(hil.InputError, match=f"tuning.toml.*operator.toml: .*{message}"):
        tuned(IDLE, tuning_with(tmp_path, HEAD + text))


def test_a_misspelt_name_gets_a_hint():
    with pytest.raises(hil.InputError, match="Did you mean fingrid"):
        IDLE.changed(standard="fingird")
