"""Suites, trip times and captures in a lab of mocks, whose behaviour each test chooses."""

import math
import time

import numpy as np
import pytest
from pytest import approx

import hil
from hil.lab.failure import Unfit
from hil.lab.procedures import waveforms
from hil.lab.profiles.signals import Measurement
from hil.lab.source.program import LEAD_S
from hil.lab.suites.fitting import for_the_lab
from hil.scenarios.input_history import InputHistory
from hil.scenarios.timeline import Timeline
from hil.studies.suites.loading import load_tests
from plant.settings import Line
from tests.lab.procedures import carry_out
from tests.lab.sources import LONG_SAG, SAG, lab
from tests.support.scenarios import saved
from tests.support.tools import ROOT

pytestmark = pytest.mark.usefixtures("unhurried")
OURS = ["state", "fault", "i_mag", "p"]


def fitted(name, line=None, signals=OURS, suite="ride-through"):
    test = load_tests(suite, "grid-code", [name])[name]
    return test, for_the_lab(test, None, Line(**line or {"r": 0.005}), signals, 10)[0]


def test_a_source_gives_the_bus_the_voltages_of_the_faults_that_it_stands_for():
    """The plant's own circuit, with the fault in it, is the judge."""
    faults = [
        {"time_s": 0.1 * n, "fault": {"phases": x, "r": 0.002, "clear_s": 0.06}}
        for n, x in enumerate(["ag", "bc", "ac", "cag", "abc"], 1)
    ]
    test = hil.Scenario(
        duration_s=0.6, line={"r": 0.005}, initial={"state": "stopped"}, events=faults
    )
    ours = for_the_lab(test, None, test.line, OURS, 10)[0]
    assert not any(event.fault for event in ours.events)
    faulted, sourced = (hil.run(x).trace for x in (test, ours))
    during = (faulted["time_s"] % 0.1 > 0.03) & (faulted["time_s"] % 0.1 < 0.059)
    for a, b in ("ab", "bc"):
        theirs, own = ((x[f"v_{a}"] - x[f"v_{b}"])[during] for x in (faulted, sourced))
        assert own == approx(theirs, abs=0.01)


def test_pauses_grow_for_the_polls_but_no_stimulus_and_no_limit_changes():
    test, ours = fitted("trip-over-frequency-2")

    def beyond_s(scenario):
        hz = InputHistory(Timeline(scenario)).value(
            "grid_frequency_hz", np.arange(scenario.sample_count)
        )
        return np.count_nonzero(hz) / scenario.plant_rate_hz

    assert ours.duration_s > test.duration_s and beyond_s(ours) == approx(beyond_s(test), abs=1e-3)
    assert [(x.min, x.max) for x in ours.checks] == [(x.min, x.max) for x in test.checks]
    assert all(x.to_s - x.from_s > 0.59 for x in ours.checks if x.kind == "range")
    assert hil.run(ours).passed


def test_a_test_for_another_grid_or_other_hardware_is_unfit():
    for name, line in (
        ("frequency-ramps", {"scr": 4, "x_over_r": 6}),
        ("low-voltage-3", {"r": 0.04}),
    ):
        with pytest.raises(Unfit, match="needs a line"):
            fitted(name, line)
    assert fitted("frequency-ramps", {"scr": 3.2, "x_over_r": 5})[1].line.scr == 3.2
    with pytest.raises(Unfit, match="another inverter"):
        fitted("island-1", suite="grid-forming")
    noisy = SAG.changed(sensors={"i": {"noise_rms": 0.01}})
    with pytest.raises(Unfit, match=r"changes the inverter's \[sensors\]"):
        for_the_lab(noisy, SAG, SAG.line, OURS, 10)


TRIPPING = SAG.changed(
    duration_s=1.4,
    protection={"stages": [{"signal": "voltage", "below": 0.88, "time_s": 0.6}]},
    events=[{"time_s": 0.1, "grid_voltage": 0.8}],
    line={"r": 0.005, "l": 0},
    checks=[{"kind": "trip", "from_s": 0.1, "min": 0.3, "max": 0.9}],
)


def trips_after(both, seconds, hidden_s=0.0):
    """It trips so long into the sag. For `hidden_s` on either side it gives no answer."""

    def quirk(request):
        since_s = time.monotonic() - (both.source.began or math.inf) - LEAD_S - 0.1
        if abs(since_s - seconds) < hidden_s:
            time.sleep(seconds + hidden_s - since_s)
            since_s = seconds + hidden_s
        if since_s > seconds and both.inverter.running:
            both.inverter.become(6)

    both.inverter.quirk = quirk


@pytest.mark.parametrize(
    ("after_s", "hidden_s"), [(0.6, 0), (0.2, 0), (1.0, 0), (0.85, 0.15), (0.25, 0.15)]
)
@pytest.mark.slow
def test_a_trip_passes_only_if_both_readings_around_it_are_within_its_limits(
    after_s, hidden_s, tmp_path
):
    with lab(tmp_path) as both:
        trips_after(both, after_s, hidden_s)
        result = carry_out(both.device, TRIPPING, source=both.simulator, rate_hz=5)
    assert result.passed == (after_s == 0.6), result.reasons
    least, most = (x.value for x in result.checks)
    assert most is None or least <= after_s <= most
    assert not hidden_s or "not shown that it kept its limit" in " ".join(result.notes)


def suite_of(folder, *tests):
    (folder / "suite").mkdir()
    for n, test in enumerate(tests):
        saved(test, folder / "suite", f"t{n}")
    (folder / "tuning.toml").write_text(
        "[ratings]\npower_va = 10000\nvoltage_v = 400\nfrequency_hz = 50"
    )


def validate(both, folder, **options):
    usual = {
        "tuning": folder / "tuning.toml",
        "settle_s": 0,
        "watchdog_s": 100,
        "allow_restart": True,
    }
    return hil.validate_on_device(folder / "suite", both.device, both.simulator, **usual | options)


STIFF = SAG.changed(line={"r": 0.005, "l": 0})


@pytest.mark.slow
def test_a_stop_between_two_tests_keeps_the_next_from_being_energised(tmp_path):
    suite_of(tmp_path, STIFF, STIFF, STIFF)
    with lab(tmp_path) as both, hil.Device(both.device.url) as another:
        with pytest.raises(hil.InputError, match="--allow-restart"):
            validate(both, tmp_path, allow_restart=False)
        found = validate(
            both, tmp_path, say=lambda line: line.startswith("2 of") and another.stop()
        )
    kinds = [[x.kind for x in result.findings] for result in found.tests.values()]
    assert kinds == [[], ["outside_stop"], ["not_run"]] and not found.passed
    assert both.inverter.starts == both.source.sent("outp").count(1) == 1 and both.is_safe()


@pytest.mark.slow
def test_an_expected_trip_is_reset_and_one_of_unknown_cause_ends_the_suite(tmp_path):
    suite_of(tmp_path, TRIPPING, STIFF.changed(duration_s=1.4), STIFF)
    with lab(tmp_path) as both:
        trips_after(both, 0.6)
        both.source.quirk = lambda line: (line == "abort" and both.source.obey(line)) or None
        found = validate(both, tmp_path)
        assert both.inverter["701.InvSt"] == 6
    assert [x.verdict for x in found.tests.values()] == ["pass", "fail", "fail"]
    assert both.inverter.starts == 2 and found.tests["t2"].findings[0].kind == "not_run"


@pytest.mark.slow
def test_a_suite_that_loses_its_source_leaves_a_loud_report(tmp_path):
    suite_of(tmp_path, STIFF, STIFF)
    with lab(tmp_path, patience_s=0) as both, pytest.raises(hil.LinkError, match="SAFE STATE"):
        both.source.quirk = {"outp 0": ""}.get
        validate(both, tmp_path, out=tmp_path / "out")
    assert (
        both.inverter.starts == 1 and 'class="alarm"' in (tmp_path / "out/report.html").read_text()
    )


FAST = STIFF.changed(
    duration_s=0.6,
    events=[{"time_s": 0.2, "grid_voltage": 0.7}, {"time_s": 0.3, "grid_voltage": 1}],
    checks=[
        {"signal": "i_mag", "from_s": 0.21, "to_s": 0.3, "max": 1.3},
        {"kind": "mean", "signal": "v_mag", "from_s": 0.2, "to_s": 0.3, "min": 0.69, "max": 0.71},
        {"kind": "pole_slips", "max": 0},
    ],
)


def record(file, sag=0.7, current=1.2, to_s=0.7, turns=0):
    """Write what a recorder would, in volts and amperes. Its clock and its phase are its own."""
    time_s = np.arange(-0.137, to_s, 1 / 6400)
    during, rng = (time_s >= 0.2) & (time_s < 0.3), np.random.default_rng(1)
    slipped = math.tau * turns * np.clip((time_s - 0.3) / 0.2, 0, 1)
    size = np.where(
        during, current, np.where((time_s > 0.3) & (time_s < 0.5) & bool(turns), 1.2, 0.2)
    )
    columns = {"time_s": time_s + 3}
    for n, phase in enumerate("abc"):
        angle = math.tau * (50 * time_s - n / 3) + 2
        columns[f"v_{phase} (V)"] = 326.6 * np.where(during, sag, 1) * np.cos(angle) + rng.normal(
            0, 0.5, len(angle)
        )
        columns[f"i_{phase} (A)"] = 20.41 * size * np.cos(angle + slipped)
    np.savetxt(
        file, np.array(list(columns.values())).T, "%.7g", ",", header=",".join(columns), comments=""
    )


CAPTURES = {
    "sound": ({}, None),
    "too much current": ({"current": 1.4}, "above the limit of 1.3"),
    "a slip": ({"turns": 1}, "pole slips was 1"),
    "cut short": ({"to_s": 0.27}, "could not be measured"),
    "of another test": ({"sag": 0.4}, "does not show this procedure"),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CAPTURES)
def test_a_capture_supplies_the_fast_signals(case, tmp_path):
    keys, reason = CAPTURES[case]
    suite_of(tmp_path, FAST)

    def say(line):
        if line.startswith("Waiting"):
            assert both.is_safe()
            record(tmp_path / "t0.csv", **keys)

    with lab(tmp_path) as both:
        [result] = validate(
            both, tmp_path, captures=tmp_path, capture_wait_s=2, say=say
        ).tests.values()
    assert result.passed == (reason is None), result.reasons
    assert reason is None or reason in " ".join(result.reasons)
    assert reason or [x.value for x in result.checks] == approx([1.2, 0.7, 0.7, 0], abs=0.005)


def test_a_capture_from_before_counts_only_if_the_user_says_so(tmp_path):
    record(tmp_path / "old.csv")
    scenario = FAST.changed(captures=[{"file": str(tmp_path / "old.csv")}])
    with lab(tmp_path) as both:
        with pytest.raises(hil.InputError, match="add a capture"):
            carry_out(both.device, FAST, source=both.simulator)
        for reuse in (False, True):
            result = carry_out(
                both.device, scenario, source=both.simulator, capture_wait_s=0, reuse_captures=reuse
            )
            assert result.passed == reuse
    assert "from before this procedure" in " ".join(result.notes)
    assert [x.role for x in result.provenance.files].count("capture") == 1


@pytest.mark.parametrize(("hz", "line"), [(60.0, 0.02), (57.0, 0.02), (57.0, 0.4)])
def test_slips_in_a_capture_are_those_that_the_plants_own_meter_counts(hz, line):
    events = [{"time_s": 0.2, "grid_frequency_hz": hz}, {"time_s": 1.2, "grid_frequency_hz": 60}]
    keys = {"line": {"l": line, "r": 0.01}, "checks": [{"kind": "pole_slips", "max": 100}]}
    scenario = hil.Scenario(
        duration_s=3,
        events=events,
        initial={"p_ref": 0.8},
        protection={"frequency_time_s": 10},
        **keys,
    )
    result = hil.run(scenario)
    signals = {name: result.trace[name] for name in result.trace.columns}
    slips = waveforms.pole_slips(scenario, result.trace["time_s"], signals, 167)
    assert slips == result.checks[0].value and bool(slips) == (hz != 60)


def test_a_stop_ends_the_wait_for_a_capture(tmp_path):
    scenario = FAST.changed(captures=[{"file": str(tmp_path / "new.csv")}])
    with lab(tmp_path) as both, hil.Device(both.device.url) as another:
        result = carry_out(
            both.device,
            scenario,
            source=both.simulator,
            say=lambda line: line.startswith("Waiting") and another.stop(),
        )
    assert result.findings[0].kind == "outside_stop"


def test_a_suite_judges_no_peak_of_current_by_polls_though_the_model_has_none(tmp_path):
    suite_of(
        tmp_path, STIFF.changed(events=[], duration_s=1, checks=[{"signal": "i_mag", "max": 1.3}])
    )
    with lab(tmp_path) as both:
        both.device.profile.signals["i_mag"] = both.device.profile.signals["p"]
        found = validate(both, tmp_path)
    assert (
        "may have peaks" in found.tests["t0"].notes[0]
        and not found.passed
        and not both.source.heard
    )


@pytest.mark.slow
@pytest.mark.parametrize("number", [17, 3])
def test_a_trip_counts_by_the_fault_numbers_of_the_prototypes_own_firmware(number, tmp_path):
    """3 is the built-in firmware's number for that cause."""
    (tmp_path / "fw.toml").write_text(
        f'sources = ["{ROOT / "examples/droop.c"}"]\nfaults = {{ ac_under_voltage = [17] }}'
    )
    checks = [{"kind": "trip", "from_s": 0.1, "max": 0.9, "fault": "ac_under_voltage"}]
    scenario = LONG_SAG.changed(duration_s=1.4, line={"l": 0.1, "r": 0.05}, checks=checks)
    with lab(tmp_path) as both:
        trips_after(both, 0.4)
        both.inverter["701.A"], both.inverter["701.A_SF"] = number, 0
        both.device.profile.signals["fault"] = Measurement({"701.A": 1})
        result = carry_out(
            both.device, scenario, source=both.simulator, controller=tmp_path / "fw.toml"
        )
    assert result.passed == (number == 17), result.reasons
