"""A site in the other commands: sweeps, tuning, comparing, and folders that run again."""

import re

import pytest
from pytest import approx

import hil
from hil.scenarios.keys import with_values
from tests.support.scenarios import rms, same_bits, saved
from tests.support.sites import SECOND, at_the_site, load, site_file
from tests.support.tools import ROOT

DESCRIBED = """
const hil_description *hil_describe(void)
{
    static const hil_description description = {HIL_CONTROLLER_VERSION, RATE, 0, 0};
    return &description;
}
"""
# With the bridge off, a load of g behind 0.017 + 0.07j and more resistance is a voltage divider.
DIVIDER = {
    "initial": {"state": "stopped"},
    "filter": {"c": 0.001, "l_g": 0.1},
    "loads": load(100e3),
    "checks": [{"signal": "shed.v_pos", "from_s": 0.05, "min": 0.9}],
}


def test_an_entry_goes_by_its_name_or_its_number():
    site = at_the_site(inverters=[SECOND])
    named = with_values(site, {"Lines.Cable.r_ohm": 0.2, "inverters.pv.controller.i_max": 1.1})
    assert named.lines[0].r_ohm == 0.2 and named.units[1].controller.i_max == 1.1
    for values, why in (
        ({"lines.cabel.r_ohm": 1}, "Did you mean cable"),
        ({"loads.works.p_w": 1}, "none at all"),
        ({"lines.cable": 1}, "whole entry"),
        ({"lines.cable.r_ohm": 1, "lines[0].r_ohm": 2}, "twice"),
    ):
        with pytest.raises(hil.InputError, match=why):
            with_values(site, values)


def test_the_limit_of_a_cables_resistance_is_that_of_the_divider():
    found = hil.find_limit(at_the_site(0.1, **DIVIDER), "lines.cable.r_ohm", 0.02, 0.5)
    r = (1 / 0.9**2 - 0.07**2) ** 0.5 - 1 - 0.007
    assert found.first_fail == approx(1.6 * r, rel=0.01)


@pytest.mark.slow
def test_a_sweep_of_a_site_resumes_and_its_cases_run_again(tmp_path):
    options = {"out": tmp_path / "out", "grid": {"lines.cable.r_ohm": [0.05, 0.3]}, "jobs": 1}
    file = saved(at_the_site(0.1, **DIVIDER), tmp_path)
    first, again = hil.sweep(file, **options), hil.sweep(file, resume=True, **options)
    assert first.table()["verdict"].to_pylist() == ["pass", "fail"] and again.passed == 1
    stored = hil.load_scenario(next((tmp_path / "out/scenarios").glob("*.toml")))
    assert hil.run(with_values(stored, first.worst[0]["values"])).failed


@pytest.mark.slow
def test_a_suite_is_swept_at_a_site_without_the_tests_that_it_cannot_judge(tmp_path):
    with pytest.warns(UserWarning, match="cannot be judged at this site.*trip-under-voltage-2"):
        found = hil.sweep(
            "ride-through",
            out=tmp_path / "out",
            tuning="grid-code",
            network=site_file(tmp_path),
            only=["phase-jumps", "trip-under-voltage-2"],
            grid={"lines.cable.l_h": [2e-4, 2e-2]},  # the second cannot carry the rated power
            jobs=1,
        )
    assert found.table()["verdict"].to_pylist() == ["pass", "fail"]
    assert "--network" in found.provenance.command


def test_a_comparison_has_the_models_that_can_run_a_site():
    found = hil.compare(at_the_site(0.1, loads=load(10e3, phases="ab")))
    assert [x.plant for x in found.results] == ["switched", "full"]
    assert found.rmse(found.results[1])["p"] < 0.01
    assert re.search(r"reduced, firmware.* left out.*works", found.results[0].notes[-1])


def test_a_comparison_takes_in_every_inverter(tmp_path):
    events = [
        {"time_s": 0.05, "inverter": "pv", "p_ref": 2},
        {"time_s": 0.3, "inverter": "pv", "p_ref": 0},
    ]
    site = at_the_site(0.9, inverters=[SECOND], events=events, filter={"l_g": 0.1, "r_g": 0.03})
    found = hil.compare(site, out=tmp_path)
    switched, *_, reduced = (x.trace for x in found.results)
    errors = [reduced[x] - switched[x] for x in ("p", "pv.p")]
    *_, summary = found.summary()["models"]
    assert summary["rmse"]["p"] == approx(rms(errors)) and summary["worst_inverter"] == "pv"
    assert summary["gain"] == found.results[0].elapsed_s / found.results[-1].elapsed_s
    assert len(found.results) == 5 and summary["end_error"] < 0.1
    assert "The plots show pv" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_gains_are_checked_at_the_site_and_after_its_switchings():
    """No inverter can send its rated power through a cable of 2 pu."""
    scrs = {"scr_min": 10, "scr_max": 10, "tolerance": 0}
    events = [{"time_s": 0.1, "breaker": "open"}]
    design = hil.tune(at_the_site(loads=load(30e3), events=events), **scrs)
    assert design.stable and "at the site" in design.notes[0]
    assert "the site as it is at 0.1 s" in [x.setting for x in design.other_cases]
    assert not hil.tune(at_the_site(cable=2j), tuning="grid-code", **scrs).stable


@pytest.mark.slow
def test_users_controllers_keep_their_own_rates_and_the_folder_runs_again(tmp_path):
    source = (ROOT / "examples/droop.c").read_text()
    for rate in (8000, 16000):
        (tmp_path / f"at{rate}.c").write_text(source + DESCRIBED.replace("RATE", str(rate)))
    site = at_the_site(inverters=[SECOND | {"code": str(tmp_path / "at16000.c")}], run_in_s=2)
    first = hil.run(site, controller=tmp_path / "at8000.c", out=tmp_path / "out")
    assert first.passed, first.reasons
    assert [x.controller.sample_rate_hz for x in first.scenario.units] == [8000, 16000]
    assert (first.trace["p"][-1], first.trace["pv.p"][-1]) == approx((0.5, 0.4), abs=0.01)
    again = hil.run(tmp_path / "out/scenario.toml", controller=tmp_path / "at8000.c")
    assert same_bits(hil.open_run(tmp_path / "out").trace, again.trace)


def test_a_profile_in_volts_is_of_the_grids_bus(tmp_path):
    (file := tmp_path / "grid.csv").write_text("time_s,grid_voltage (kV)\n0,10.45\n1,10.45\n")
    trace = hil.run(at_the_site(0.05, profiles=[{"file": str(file)}])).trace
    assert trace["grid_voltage"][-1] == approx(0.95)
