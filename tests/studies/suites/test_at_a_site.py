"""The suites at a site: no stimulus is weakened, and what cannot be judged is no pass."""

import json

import pytest
from pytest import approx

import hil
from hil.studies.suites.loading import at_a_site, declaration_of, load_tests
from hil.studies.suites.not_run import NotAtTheSite
from hil.studies.suites.site import with_site_hardware
from tests.support.sites import LINE, SECOND, load, site_file
from tests.support.tools import HIL, ROOT, call
from tests.support.wrapped import wrapped

FARM = ROOT / "examples/site.toml"
WEAK = 0.03 + 0.15j


def written(network, *names):
    tests = load_tests("all", with_site_hardware("grid-code", network), names, network=network)
    return tests[names[0]] if len(names) == 1 else tests


def validated(network, *only, **options):
    return hil.validate("all", tuning="grid-code", network=network, only=only, **options)


def site_at(network):
    return declaration_of(with_site_hardware("grid-code", network), network).site


def test_the_sites_figures_are_those_of_its_thevenin_equivalent(tmp_path):
    site = site_at(site_file(tmp_path, loads=load(40e3), tap=1.05))
    series = LINE / 1.05**2 + 0.005 + 0.02j + 0.01 + 0.04j
    assert site.impedance == approx(series / (1 + 0.4 * series), rel=0.02)
    assert site.source == approx(1.05 * abs(1 + 0.4 * series), rel=1e-3)
    assert site.load == approx(0.4, abs=1e-3) and site.unbalance == approx(0, abs=1e-9)
    one_phase = site_at(site_file(tmp_path, loads=load(10e3, phases="ab")))
    assert one_phase.unbalance == approx(0.1 * abs(series), rel=0.05)


@pytest.mark.parametrize("others", [[], [SECOND]])
def test_a_sag_is_as_deep_at_the_terminals_as_on_the_bare_bench(others, tmp_path):
    """With the source at 0.7 pu, the inverter's own current would hold this bus near 0.9 pu."""
    name = "ride-through/low-voltage-1"
    test = written(site_file(tmp_path, cable=WEAK, inverters=others), name)
    events = test.events[:1]
    trace = hil.run(test.changed(duration_s=1.5, events=events, checks=[], open_end=True)).trace
    assert events[0].grid_voltage < 0.6
    assert trace.between(1.2, 1.5)["v_mag"].mean() == approx(0.7 + 1.2 / 50, abs=0.02)


def test_a_users_own_sag_is_deepened_too_once_the_inverter_has_started(tmp_path):
    sags = [{"time_s": t, "grid_voltage": v} for t, v in ((0.1, 0.7), (0.2, 1), (2, 0.7))]
    mine = hil.Scenario(
        duration_s=3,
        initial={"state": "stopped"},
        events=[*sags, {"time_s": 0.5, "command": "start"}],
        checks=[{"kind": "response_time", "signal": "q", "from_s": 2, "max": 0.1}],
    )
    there = at_a_site(mine, "grid-code", site_file(tmp_path, cable=WEAK))
    assert there.events[0].grid_voltage == approx(0.7, abs=0.01)
    assert there.events[2].grid_voltage == approx(0.7 - 1.2 * 0.22, abs=0.04)


def test_a_fault_is_at_the_inverters_bus_and_leaves_the_same_voltage(tmp_path):
    test = written(site_file(tmp_path, cable=0j + 0.001), "faults/three-phase-strong")
    fault = [event.fault for event in test.events if event.fault][2]
    assert fault.bus is None and fault.r == approx(0.1 * 20 * abs(LINE + 0.006 + 0.02j), rel=0.01)


def test_the_sites_loads_count_towards_an_islands(tmp_path):
    light = written(site_file(tmp_path, loads=load(30e3)), "grid-forming/island-2")
    assert light.load.p == approx(1 - 0.3, abs=0.002) and light.unit_names == ["main", "twin"]
    both = written(
        site_file(tmp_path, loads=load(30e3), inverters=[SECOND]), "grid-forming/island-3"
    )
    assert both.load.p == approx(0.75 - 0.3 + 0.4 / 2, abs=0.002)
    heavy = site_file(tmp_path, loads=load(80e3), inverters=[SECOND])
    start = written(heavy, "firmware/black-start")
    assert start.load.p == 0 and start.initial.p_ref == approx(0.8, abs=0.01)
    assert not start.inverters and written(heavy, "grid-forming/inertia").inverters


@pytest.mark.parametrize(
    ("name", "keys", "why"),
    [
        ("ride-through/low-voltage-3", {"cable": WEAK}, "can take them only to 0.2"),
        ("faults/one-phase-strong", {"group": "Yd1"}, "not grounded"),
        ("firmware/black-start", {"loads": load(150e3)}, "island would take 1.5"),
        ("firmware/voltage-droop", {"cable": WEAK}, "hides an error"),
        ("grid-forming/voltage-steps-strong", {"cable": 0.04 + 0j}, "inductive grid"),
        ("firmware/ac-under-voltage", {"cable": WEAK}, "which side of a trip level"),
        ("grid-forming/island-3", {"loads": load(100e3)}, "island would take 1"),
        ("grid-forming/weakening-grid", {}, "strength of the grid"),
        ("ride-through/trip-under-voltage-2", {}, "stiff source"),
    ],
)
def test_what_the_site_would_hide_is_not_judged_there(name, keys, why, tmp_path):
    found = written(site_file(tmp_path, **keys), name)
    assert isinstance(found, NotAtTheSite) and why in str(found) and not found.instead.has_site


def test_of_one_test_on_several_grids_only_the_nearest_is_run(tmp_path):
    tests = written(site_file(tmp_path, cable=WEAK), "faults/two-phase-[wms]*", "faults/sags-*")
    run = {name for name, x in tests.items() if isinstance(x, hil.Scenario)}
    assert run == {"faults/two-phase-medium", "faults/sags-medium"}


def test_a_test_that_is_not_judged_is_never_a_pass_but_can_fail():
    name = "ride-through/trip-under-voltage-2"
    sound = validated(FARM, name)
    assert sound.tests[name].verdict == "not applicable" and not sound.passed
    assert "On the bare bench it passed" in sound.tests[name].notes[0]
    deaf = validated(FARM, name, controller=ROOT / "examples/droop.c")
    assert deaf.tests[name].failed and not deaf.tests[name].scenario.has_site


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"tap": 0.88}, {"initial": {"grid_voltage": 1.12}}])
def test_a_site_whose_own_voltage_is_too_high_fails(keys, tmp_path):
    assert validated(site_file(tmp_path, **keys), "*/site-voltage").passed == (not keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("test", "bug"),
    [
        ("*/frequency-droop", "settings.oscillator.kappa_1 = 0.02f"),
        ("*/voltage-droop", "settings.oscillator.kappa_2 = 0.2f"),
        ("*/current-limit-quadrants", "settings.limiter.i_max = 1.13f"),
        ("*/limiter-law-strong", "settings.phase_limiter.resistance = 0.25f"),
    ],
)
def test_a_seeded_bug_is_caught_at_a_site(test, bug, tmp_path):
    """The export is for the paper's ratings, so the site is too."""
    network = tmp_path / "site.toml"
    network.write_text(
        'grid = { bus = "mv" }\nbus = "lv"\nline = { scr = 60, x_over_r = 4 }\n'
        'buses = [{ name = "mv", voltage_v = 4160 }, { name = "lv", voltage_v = 208 }]\n'
        'loads = [{ name = "lamp", bus = "lv", phases = "ag", p_w = 60 }]\n[[transformers]]\n'
        'name = "t1"\nfrom = "mv"\nto = "lv"\npower_va = 3e3\nvector_group = "Dyn1"\nx = 0.05\n'
        "r = 0.02\n"
    )
    for before, passes in (("", True), (bug, False)):
        found = validated(network, test, controller=wrapped(before, every_option=True))
        assert [(x.passed, x.complete) for x in found.tests.values()] == [(passes, True)]


@pytest.mark.slow
def test_grid_code_passes_at_the_example_and_every_output_names_the_site(tmp_path):
    only = ["*/black-start", "*/island-1", "*/one-phase-*", "*/low-voltage-2", "*/*-by-breaker"]
    options = [word for name in only for word in ("--only", name)]
    command = [*HIL, "validate", "all", "--tuning", "grid-code", "--network", FARM, *options]
    done = call(*command, "--out", tmp_path / "out")
    assert done.returncode == 0 and "5 of 5 tests passed, and 2 more" in done.stdout
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["site"]["bus"] == "shed" and "--network" in summary["provenance"]["command"]
    assert "network" in {file["role"] for file in summary["provenance"]["files"]}
    for name in ("report.html", "junit.xml"):
        assert str(FARM) in (tmp_path / "out" / name).read_text()


def test_a_site_that_no_stimulus_reaches_is_refused(tmp_path):
    breakers = [{"name": "k1", "from": "lv", "to": "shed", "closed": False}]
    with pytest.raises(hil.InputError, match="no closed path"):
        validated(site_file(tmp_path, lines=[], breakers=breakers))
