"""The frequency and the source's voltage of a site reach a scenario that names its file."""

import pytest

import hil

SITE = """
bus = "lv"
buses = [{ name = "lv", voltage_v = 208 }]
grid = { nominal_frequency_hz = 50 }
initial = { grid_voltage = 1.03, p_ref = 0.5 }
"""


@pytest.fixture
def keys(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    return {"duration_s": 1, "network": tmp_path / "site.toml", "ratings": {"frequency_hz": 50}}


def test_the_sources_voltage_comes_from_the_file_unless_the_scenario_has_its_own(keys):
    initial = hil.Scenario(**keys, initial={"q_ref": 0.1}).initial
    assert (initial.grid_voltage, initial.p_ref, initial.q_ref) == (1.03, 0, 0.1)
    assert hil.Scenario(**keys, initial={"grid_voltage": 1}).initial.grid_voltage == 1


def test_an_inverter_of_another_frequency_is_refused_also_if_a_tuning_gives_it(keys, tmp_path):
    refused = "frequency_hz is 60, but the site is built for 50 Hz"
    with pytest.raises(hil.InputError, match=refused):
        hil.Scenario(**keys).changed(ratings={"frequency_hz": 60})
    file = tmp_path / "scenario.toml"
    file.write_text('duration_s = 1\nnetwork = "site.toml"')
    with pytest.raises(hil.InputError, match=refused):
        hil.load_scenario(file)
    for hertz in (50, 60):
        (tmp_path / f"{hertz}.toml").write_text(f"ratings.frequency_hz = {hertz}")
    assert hil.load_scenario(file, tmp_path / "50.toml").ratings.frequency_hz == 50
    with pytest.raises(hil.InputError, match=refused):
        hil.load_scenario(file, tmp_path / "60.toml")
