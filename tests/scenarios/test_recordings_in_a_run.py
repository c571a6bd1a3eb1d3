"""Recordings, profiles and captures in a scenario."""

import numpy as np
import pytest
from pytest import approx

import hil
from tests.support.browser import open_page
from tests.support.records import comtrade_file, comtrade_texts, csv_file, three_phases
from tests.support.scenarios import sag, same_bits, steady

TIME = np.arange(1500) / 2400
WEAK = {"l": 0.1, "r": 0.03}


def replaying(path, **keys):
    return steady(duration_s=0.7, line=WEAK, grid={"recording": {"file": str(path), **keys}})


@pytest.mark.parametrize("line_to_line", [False, True])
def test_a_recorded_sag_gives_what_the_same_events_give(line_to_line, tmp_path):
    phases = three_phases(TIME, hz=60.03) * np.interp(
        TIME, [0.2, 0.21, 0.3, 0.31], [1, 0.8, 0.8, 1]
    )
    values, names = (
        (phases - np.roll(phases, -1, 0), ("Uab", "Ubc", "Uca"))
        if line_to_line
        else (phases, ("VA", "VB", "VC"))
    )
    path = comtrade_file(
        tmp_path,
        *comtrade_texts(TIME, [phases[0] * 0, *values], ("VN", *names), rates=[(2400, 1500)]),
    )
    replayed = hil.run(replaying(path, start_s=0.1)).trace
    events = [{"time_s": t, "grid_voltage": x, "ramp_s": 0.01} for t, x in ((0.3, 0.8), (0.4, 1))]
    initial = {"grid_frequency_hz": 60.03, "grid_angle_deg": np.degrees(0.7) - 360 * 60.03 * 0.1}
    expected = hil.run(steady(duration_s=0.7, line=WEAK, initial=initial, events=events)).trace
    assert replayed["ig_a"] == approx(expected["ig_a"], abs=0.005)
    assert np.ptp(replayed.between(0, 0.29)["p"]) < 0.002


@pytest.mark.parametrize("hz", [60, 59.8])
def test_four_samples_a_cycle_replay_as_the_sine_that_they_are_of(hz, tmp_path):
    time_s = np.arange(180) / 240
    path = comtrade_file(
        tmp_path, *comtrade_texts(time_s, three_phases(time_s, hz), rates=[(240, 180)])
    )
    trace = hil.run(replaying(path)).trace
    assert trace["vs_a"] == approx(three_phases(trace["time_s"], hz, size=1)[0], abs=0.003)
    gap = np.delete(time_s, 90)
    with pytest.raises(hil.InputError, match="too long to bridge"):
        hil.run(replaying(comtrade_file(tmp_path, *comtrade_texts(gap, three_phases(gap)))))


def test_scaling_by_side_and_the_sine_after_the_end(tmp_path):
    path = comtrade_file(tmp_path, *comtrade_texts(TIME, three_phases(TIME), unit="kV"))
    result = hil.run(replaying(path, side="primary", voltage_v=1.25e7, to_s=0.4))
    assert result.trace["vs_a"] == approx(
        1e7 * 1.5**0.5 / 1.25e7 * three_phases(result.trace["time_s"], size=1)[0], abs=0.001
    )
    with pytest.raises(hil.InputError, match="primary or the secondary"):
        hil.run(replaying(path, voltage_v=1.25e7))


GOOD = three_phases(TIME)
FAULTED = GOOD * [np.where(abs(TIME - 0.3) < 0.04, 0.5, 1), 1 + 0 * TIME, 1 + 0 * TIME]
REFUSED = {
    "50 Hz recording, but the inverter is rated for 60": (
        TIME,
        three_phases(TIME, hz=50),
        "VA VB VC",
    ),
    "phase order is reversed": (TIME, GOOD[::-1], "VA VB VC"),
    "2 sets of voltages: Ua1, Ub1, Uc1; Ua2": (TIME, [*GOOD, *GOOD], "Ua1 Ub1 Uc1 Ua2 Ub2 Uc2"),
    "no three live voltages": (TIME, 0 * GOOD, "VA VB VC"),
    "too long to bridge": (TIME + (TIME > 0.3) / 60, GOOD, "VA VB VC"),
    "may not begin at its normal": (TIME, GOOD * np.where(TIME < 0.1, 0.5, 1), "VA VB VC"),
    "Say what 1 pu is": (TIME, GOOD * np.where(TIME < 0.1, 0.88, 1), "VA VB VC"),
    "phase voltages or line voltages": (TIME, FAULTED - np.roll(FAULTED, -1, 0), "CH1 CH2 CH3"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_doubtful_recording_is_named_not_run(message, tmp_path):
    time_s, values, names = REFUSED[message]
    with pytest.raises(hil.InputError, match=message):
        hil.run(replaying(comtrade_file(tmp_path, *comtrade_texts(time_s, values, names.split()))))


def test_nameless_voltages_replay_where_it_cannot_matter_which_they_are(tmp_path):
    balanced = GOOD * np.where(abs(TIME - 0.3) < 0.04, 0.8, 1)
    for values in (FAULTED, balanced):  # only phase voltages can have a zero sequence
        path = comtrade_file(tmp_path, *comtrade_texts(TIME, values, ("CH1", "CH2", "CH3")))
        assert hil.run(replaying(path)).trace["grid_voltage"].min() < 0.85
    with pytest.raises(hil.InputError, match="line_to_line"):
        hil.run(replaying(path, voltage_v=122))


@pytest.mark.parametrize("cell", ["", "60 Hz"])
def test_a_column_without_numbers_is_not_passed_over(cell, tmp_path):
    def written(heading):
        rows = "".join(f"{n / 10},0.3,{cell}\n" for n in range(4))
        (tmp_path / "x.csv").write_text(f"time (s),p_ref,{heading}\n{rows}")
        return {"file": str(tmp_path / "x.csv")}

    for table, heading, keys in (
        ("profiles", "Grid frequency (Hz)", {}),
        ("profiles", "f (Hz)", {"columns": {"grid_frequency_hz": "f"}}),
        ("captures", "frequency_hz", {}),
    ):
        with pytest.raises(hil.InputError, match="has no numbers"):
            hil.run(steady(**{table: [written(heading) | keys]}))
    assert "not used: remark" in " ".join(hil.run(steady(profiles=[written("remark")])).notes)


def test_a_scope_capture_beside_the_scenario_can_be_the_grid(tmp_path):
    time_s = np.arange(-0.05, 0.05, 1e-5)
    csv_file(tmp_path / "scope.csv", "TIME,CH1,CH2,CH3", time_s, *three_phases(time_s)[::-1])
    (tmp_path / "s.toml").write_text(
        'duration_s = 0.09\n[grid.recording]\nfile = "scope.csv"\nchannels = [3, "ch2", 1]'
    )
    trace = hil.run(tmp_path / "s.toml", out=tmp_path / "out").trace
    assert trace["vs_a"] == approx(three_phases(trace["time_s"] - 0.05, size=1)[0], abs=1e-3)
    (tmp_path / "scope.csv").unlink()
    assert hil.open_run(tmp_path / "out").complete


@pytest.mark.parametrize("plant", ["full", "reduced"])
def test_a_profile_is_the_same_as_its_events(plant, tmp_path):
    (tmp_path / "p.csv").write_text(
        "Time (ms);P_ref (kW);Grid "
        "frequency;Other\n0;0,375;60;1\n100;0,375;;1\n200;0,75;60;1\n250;;60,05;1\n"
    )
    result = hil.run(steady(profiles=[{"file": str(tmp_path / "p.csv")}]), plant=plant)
    events = [
        {"time_s": 0.1, "p_ref": 0.5, "ramp_s": 0.1},
        {"time_s": 0.2, "grid_frequency_hz": 60.05, "ramp_s": 0.05},
    ]
    assert same_bits(
        result.trace, hil.run(steady(initial={"p_ref": 0.25}, events=events), plant=plant).trace
    )
    assert "not used: Other" in result.notes[0]


def test_a_profile_can_step_start_midway_and_name_its_columns(tmp_path):
    profile = {
        "file": str(csv_file(tmp_path / "p.csv", "t,Volts (%)", [0, 0.2, 0.4], [100, 98, 99])),
        "columns": {"grid_voltage": "volts"},
    }

    def series(**keys):
        return hil.run(steady(record_rate_hz=10, profiles=[profile | keys])).trace["grid_voltage"]

    assert series(interpolation="step") == approx([1, 1, 0.98])
    assert series(start_s=-0.1) == approx([0.99, 0.98, 0.985])
    with pytest.raises(hil.InputError, match="set by both"):
        hil.run(sag(profiles=[profile]))
    with pytest.raises(hil.InputError, match="put its own in the heading"):
        hil.run(
            steady(
                profiles=[{"file": str(csv_file(tmp_path / "w.csv", "t,p_ref", [0, 1], [0, 750]))}]
            )
        )


def test_a_capture_is_aligned_and_its_error_reported_with_its_name_as_text(browser, tmp_path):
    truth = hil.run(sag(record_rate_hz=50_000)).trace.between(0.07342, 0.3)
    volts, amperes = 208 * np.sqrt(2 / 3), 1500 * np.sqrt(2 / 3) / 208
    time_s, name = truth["time_s"] - 0.12346, "<script>window.hacked=1</script>"
    path = csv_file(
        tmp_path / "c.csv",
        f"time,CH1 (V),{name} (V)",
        time_s,
        truth["e_a"] * volts,
        (truth["ig_a"] + 0.05) * amperes / 10,
    )
    capture = {"file": str(path), "channels": {"CH1": "e_a", name: "ig_a"}, "scale": {name: 10}}
    result = hil.run(sag(captures=[capture]), out=tmp_path / "out")
    assert result.overlays[0].time_s[0] == approx(0.07342, abs=1e-5)
    assert result.figures["CH1 as e_a_rms_error"] < 0.005
    assert result.figures[f"{name} as ig_a_rms_error"] == approx(0.05, abs=0.005)
    assert (
        hil.run(sag(captures=[capture | {"offset_s": 0.12}])).figures["CH1 as e_a_rms_error"] > 0.3
    )

    open_page(browser, tmp_path / "out/report.html")
    assert name in browser.find_element("id", "errors").text
    assert name in browser.find_element("css selector", ".y3title").get_attribute("textContent")
    assert browser.execute_script("return window.hacked") is None


def sagging(scr, at_s, **keys):
    events = [{"time_s": at_s, "grid_voltage": 0.5}, {"time_s": at_s + 0.1, "grid_voltage": 1}]
    return hil.Scenario(duration_s=1, line={"scr": scr, "x_over_r": 6}, events=events, **keys)


def capture_of(scenario, signal, folder, from_s=0, to_s=1):
    truth = hil.run(scenario).trace.between(from_s, to_s)
    values = truth[signal] + np.random.default_rng(0).normal(0, 0.005, len(truth))
    return {"file": str(csv_file(folder / "c.csv", f"time,{signal} (pu)", truth["time_s"], values))}


@pytest.mark.parametrize("signal", ["e_a", "ig_a", "q"])
@pytest.mark.parametrize("scrs", [(10, 2), (2, 10), (20, 1.5), (1.5, 20)])
@pytest.mark.parametrize("part", [(0, 1), (0.02, 0.3)])
def test_a_capture_is_aligned_by_its_event_though_the_model_is_wrong(signal, scrs, part, tmp_path):
    capture = capture_of(sagging(scrs[0], 0.05), signal, tmp_path, *part)
    result = hil.run(sagging(scrs[1], 0.1, captures=[capture]))
    cycles = 2.1 if signal == "e_a" and 1.5 in scrs else 0.75  # there, E is slow to leave the noise
    assert result.overlays[0].time_s[0] - part[0] == approx(0.05, abs=cycles / 60)


def test_the_part_of_a_capture_that_is_not_compared_is_named(tmp_path):
    capture = capture_of(sagging(10, 0.1), "e_a", tmp_path)
    for offset_s, share in ((0.25, "25%"), (5, "100%")):
        notes = hil.run(sagging(10, 0.1, captures=[capture | {"offset_s": offset_s}])).notes
        assert any(x.startswith(share) and "not compared" in x for x in notes)


def test_a_reversed_transformer_is_mended_and_said_unless_the_channels_are_named(tmp_path):
    path = comtrade_file(tmp_path, *comtrade_texts(TIME, GOOD * [[1], [1], [-1]]))
    found, named = (hil.run(replaying(path, **keys)) for keys in ({}, {"channels": [1, 2, "-VC"]}))
    assert "VC is inverted" in found.notes[1] and same_bits(found.trace, named.trace)
    assert np.ptp(found.trace["p"]) < 0.002


def test_the_frequency_signal_follows_the_record_and_holds_after_it(tmp_path):
    """A ramp of -2 Hz/s from 0.1 s to 0.5 s, with a phase jump amid it."""
    turns = 60 * TIME - np.clip(TIME - 0.1, 0, 0.4) ** 2 - 0.8 * np.maximum(TIME - 0.5, 0)
    phases = three_phases((turns + 0.02 * (TIME > 0.3)) / 60)
    path = csv_file(tmp_path / "ramp.csv", "t,Va,Vb,Vc", TIME, *phases)
    check = {"name": "f", "kind": "mean", "signal": "grid_frequency_hz", "from_s": 0.55}
    result = hil.run(replaying(path).changed(checks=[check | {"min": 59.9}]))
    time_s, end = result.trace["time_s"], result.trace.between(0.6, 0.7)
    expected = np.interp(time_s, [0.1, 0.5], [60, 59.2])
    assert result.trace["grid_frequency_hz"] == approx(expected, abs=0.08)
    assert not result.passed and result.checks[0].value == approx(59.2, abs=0.002)
    last_turns = 59.2 * end["time_s"] + 0.26
    assert end["vs_a"] == approx(three_phases(last_turns / 60, size=1)[0], abs=0.005)


def test_two_line_voltages_give_the_phases_without_their_zero_sequence(tmp_path):
    a, b, c = GOOD[0] * np.where(TIME < 0.3, 1, 0.3), GOOD[1], GOOD[2]
    path = csv_file(tmp_path / "x.csv", "t,Bus U12 (V),Bus U23 (V)", TIME, a - b, b - c)
    late = hil.run(replaying(path, channels=[1, 2]).changed(duration_s=0.4)).trace.between(0.33, 1)
    assert late["vs_a"].max() == approx(1 - 0.7 * 2 / 3, abs=0.002)


@pytest.mark.parametrize(("scale", "start_s"), [(1, 0), (1, -1_700_000_000), (1000, 0)])
def test_a_profile_in_unix_time_begins_with_the_run(scale, start_s, tmp_path):
    rows = [f"{(1_700_000_000 + n) * scale},{60 - n / 20}" for n in range(3)]
    (tmp_path / "log.csv").write_text("\n".join(["timestamp,grid_frequency_hz", *rows]))
    profile = {"file": str(tmp_path / "log.csv"), "start_s": start_s}
    trace = hil.run(steady(duration_s=2.5, record_rate_hz=1, profiles=[profile])).trace
    assert trace["grid_frequency_hz"] == approx([60, 59.95, 59.9])
