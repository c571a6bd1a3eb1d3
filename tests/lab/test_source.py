"""The driver of a grid simulator, against a mock that shares no code with it."""

import cmath
import math
import signal
import time

import pytest
from pytest import approx

import hil
from hil.core.errors import NOT_CONFIRMED, NOT_SAFE, doubts_in
from hil.lab.procedures.grid import unseen_events
from hil.lab.source.dialect import BUNDLED, load_dialect
from hil.lab.source.driver import reads_back
from hil.lab.source.levels import Levels
from hil.lab.source.program import LEAD_S, program_for
from hil.studies.suites.declared.causes import dipped_source
from tests.lab import third_party
from tests.lab.other_source import SILENCE, Source, served
from tests.lab.procedures import HASTY, carry_out
from tests.lab.sources import LONG_SAG, PHASE_V, SAG, Wired, files_for, lab, words_for
from tests.support.scenarios import saved
from tests.support.tools import HIL, call, cli, started, until

pytestmark = pytest.mark.usefixtures("unhurried")
RUNNING_ON, STOPPED_ON, STOPPED_OFF = (True, True), (False, True), (False, False)
QUICK = {"timeout_s": 0.5, "patience_s": 0}


def run(both, scenario=SAG, **options):
    return carry_out(both.device, scenario, source=both.simulator, **options)


def test_a_procedure_goes_in_a_safe_order_and_the_instrument_times_the_sag(tmp_path):
    """The inverter is found running, out of step with a source that is off."""
    with lab(tmp_path) as both:
        both.source.errors.append('-300,"From yesterday"')
        result = run(both, out=tmp_path / "out")
    assert result.passed, result.reasons
    assert both.seen == [
        (True, False),
        STOPPED_OFF,
        STOPPED_ON,
        RUNNING_ON,
        STOPPED_ON,
        STOPPED_OFF,
    ]
    source, notes = both.source, " ".join(result.notes)
    for time_s, volts in ((0.0995, 1), (0.1005, 0.9), (0.2495, 0.9), (0.2505, 1)):
        assert source.at(LEAD_S + time_s, "volt", 2) == approx(volts * PHASE_V, abs=0.05)
    assert source.sent("volt:ac")[:4] == approx([PHASE_V / 4] * 3 + [PHASE_V], abs=0.05)
    assert [source.get("phas", n) for n in (1, 2, 3)] == [[0], [240], [120]]
    assert source.get("curr", 3) == [30]
    assert "From yesterday" in notes and "untested on real" in notes and "switched off" in notes
    settings = {line.split()[0] for line in source.heard if " " in line}
    assert all(f"{header}?" in source.heard for header in settings)
    assert {"instrument", "limits"} <= {x.role for x in result.provenance.files}


def test_ramps_jumps_and_single_phases_come_out_as_the_scenario_has_them(tmp_path):
    events = [
        {"time_s": 1, "grid_frequency_hz": 49, "ramp_s": 2},
        {"time_s": 2, "grid_voltage": 0.5},
        {"time_s": 2.5, "grid_voltage": 0.9, "ramp_s": 1},
        {"time_s": 4, "grid_angle_deg": -20},
        {"time_s": 5, "grid_voltage_b": 0.5, "grid_angle_c_deg": 10},
    ]
    source, scenario = Source(), SAG.changed(duration_s=6, events=events)
    with served(source) as resource, hil.GridSimulator(resource, **files_for(tmp_path)) as ours:
        program, driver = program_for(scenario, ours._dialect, ours._limits), ours._driver()
        driver.set_up()
        driver.set(program.first)
        driver.load(program)
    for time_s, hz, volts, angles in (
        (1.5, 49.75, [1] * 3, [0, 240, 120]),
        (2.25, 49.375, [0.5] * 3, [0, 240, 120]),
        (3.25, 49, [0.8] * 3, [0, 240, 120]),
        (4.5, 49, [0.9] * 3, [340, 240, 120]),
        (5.5, 49, [0.9, 0.45, 0.9], [340, 240, 130]),
        (30, 50, [1] * 3, [0, 240, 120]),
    ):
        found = {x: [source.at(LEAD_S + time_s, x, n) for n in (1, 2, 3)] for x in ("volt", "phas")}
        assert source.at(LEAD_S + time_s, "freq") == approx(hz, abs=0.006)
        assert found == {"volt": approx([x * PHASE_V for x in volts], abs=0.1), "phas": angles}


def test_a_negative_sequence_is_in_the_phases(tmp_path):
    ours = hil.GridSimulator("tcp://:1", **files_for(tmp_path))
    first = program_for(
        SAG.changed(initial={"grid_unbalance": 0.1}), ours._dialect, ours._limits
    ).first
    phases = [
        cmath.rect(v, math.radians(x)) for v, x in zip(first.voltages, first.angles, strict=True)
    ]
    sequences = [
        abs(sum(x * cmath.rect(1, k * n * math.tau / 3) for n, x in enumerate(phases)))
        for k in (1, 2, 0)
    ]
    assert sequences == approx([3 * PHASE_V, 0.3 * PHASE_V, 0], abs=0.7)


def sag(**first):
    return {"events": [{"time_s": 0.1} | first, {"time_s": 0.2, "grid_voltage": 1}]}


REFUSED = {
    "beyond phase_voltage_max_v = 280": (sag(grid_voltage=1.22), {}, {}),
    "288.7 V": (sag(grid_voltage_c=1.25), {}, {}),
    "beyond phase_voltage_min_v": (sag(grid_voltage=0.5), {"phase_voltage_min_v": 120}, {}),
    "beyond frequency_max_hz": (sag(grid_frequency_hz=52.01, ramp_s=0.05), {}, {}),
    "beyond current_max_a": (sag(grid_voltage=0.7), {"current_max_a": 10}, {}),
    "beyond reverse_power_max_w": ({}, {"reverse_power_max_w": 1900}, {}),
    "each phase its own": (sag(grid_voltage_a=0.9), {}, {"dialect": "chroma"}),
    "cannot change its phase angles": (sag(grid_angle_deg=5), {}, {"dialect": "pacific"}),
    "ramps an angle": (sag(grid_angle_deg=5, ramp_s=0.05), {}, {}),
    "a sequence holds 3": ({}, {}, {"sequence": {"max_steps": 3}}),
    "shorter than the source's": (
        {"events": [{"time_s": 0.1, "grid_voltage": 0}, {"time_s": 0.1002, "grid_voltage": 1}]},
        {},
        {},
    ),
    "harmonics": ({"grid": {"harmonics": [{"order": 5, "size": 0.02}]}}, {}, {}),
    "sets breaker": (sag(breaker="open"), {}, {}),
}


@pytest.mark.parametrize("why", REFUSED)
def test_what_the_source_may_not_or_cannot_give_is_refused_before_anything_is_sent(why, tmp_path):
    changes, limits, keys = REFUSED[why]
    with lab(tmp_path, limits, **keys) as both, pytest.raises(hil.InputError, match=why):
        run(both, SAG.changed(**changes))
    assert not both.source.heard and not both.inverter.writes


def test_the_driver_itself_sends_nothing_beyond_the_limits(tmp_path):
    with lab(tmp_path) as both:
        program = program_for(SAG, both.simulator._dialect, both.simulator._limits)
        high, driver = Levels(50, 230, 280.1, 230), both.simulator._driver()
        spoiled = program._replace(steps=[program.steps[0]._replace(end=high)])
        for attempt in (lambda: driver.set(high), lambda: driver.load(spoiled)):
            with pytest.raises(hil.LinkError, match=r"was not sent 280\.1 V"):
                attempt()
    assert not both.source.heard


@pytest.mark.parametrize(
    ("spoil", "why"),
    [
        (lambda x: setattr(x, "identity", "ACME,DC load"), "calls itself 'ACME"),
        (lambda x: setattr(x, "quirk", {"trig:stat?": "BUSY"}.get), "is playing a sequence"),
    ],
)
def test_another_instrument_or_one_in_use_is_left_alone(spoil, why, tmp_path):
    with lab(tmp_path, **QUICK) as both:
        spoil(both.source)
        with pytest.raises(hil.LinkError, match=why):
            run(both)
    assert all(line.endswith("?") for line in both.source.heard) and not both.inverter.writes


def when(source, begins, action, playing=False):
    """Act once, at the first such line. What the action returns goes in place of the answer."""

    def quirk(line):
        if line.startswith(begins) and source.playing == playing:
            source.quirk = lambda line: None
            return action()
        return None

    source.quirk = quirk


def late(source):
    time.sleep(1.2)


FAULTS = {
    # the line, whether the sequence plays by then, what happens, and the reason that is given
    "a setting is dropped": ("list:volt ", False, lambda x: SILENCE, "in place of 'list:volt"),
    "a setting is refused": ("curr ", False, lambda x: x.errors.append("-222,No"), "-222"),
    "a wrong answer": ("freq?", False, lambda x: "500", "shows '500'"),
    "a transformer": ("outp 1", False, lambda x: setattr(x, "gain", 2.88), "measures 166"),
    "it is switched on late": ("outp 1", False, late, "failed at"),
    "it never begins": ("init", False, lambda x: SILENCE, "did not begin"),
    "an error comes": (
        "outp?",
        True,
        lambda x: x.errors.append("2,Current limit"),
        "Current limit",
    ),
    "its output drops": ("outp?", True, lambda x: x.obey("outp 0") or None, "has gone off"),
    "its sequence ends": ("outp?", True, lambda x: x.obey("abort") or None, "too soon"),
    "its voltage sinks": ("outp?", True, lambda x: setattr(x, "gain", 0.9), "measures"),
    "nonsense": ("meas", True, lambda x: "\xff?", "for its voltage"),
    "an answer too many": ("outp?", True, lambda x: "1\n1", "its state is '1'"),
    "a late answer": ("outp?", True, late, "failed at"),
    "no answer": ("outp?", True, lambda x: SILENCE, "failed at"),
    "it hangs up": ("outp?", True, lambda x: x.hang_up(), "failed at"),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.slow
def test_whatever_the_source_does_both_end_up_safe(fault, tmp_path, monkeypatch):
    monkeypatch.setattr("hil.lab.source.driver.SETTLING_S", 0)
    if "begins" in fault:
        monkeypatch.setattr("hil.lab.source.player.LATEST_S", 0.1)
    begins, playing, action, why = FAULTS[fault]
    live = {"safe_state": {"phase_voltage_v": 230, "frequency_hz": 50}}
    with lab(tmp_path, live, timeout_s=1 if why == "failed at" else 30) as both:
        when(both.source, begins, lambda: action(both.source), playing)
        with pytest.raises(hil.LinkError, match=why) as caught:
            run(both, LONG_SAG)
    assert both.is_safe() and not doubts_in(caught.value)
    assert caught.value.result.findings[0].kind == "source_failed"
    assert both.inverter.starts == (playing or "begins" in fault)
    if fault == "a transformer":
        assert max(both.source.sent("volt:ac")) * 2.88 < PHASE_V


def test_a_failed_check_ends_the_sequence_and_leaves_the_stated_safe_state(tmp_path):
    live = {"safe_state": {"phase_voltage_v": 100, "frequency_hz": 50}}
    with lab(tmp_path, live) as both:
        both.inverter.quirk = lambda _: both.inverter.update(
            {"701.W": 9000 * both.source.playing * both.inverter.running}
        )
        result = run(both, LONG_SAG.changed(checks=[{"signal": "p", "from_s": 1, "max": 0.8}]))
        assert [both.source.now("volt", n) for n in (1, 2, 3)] == [100] * 3
    assert [x.kind for x in result.findings] == ["check"] and both.seen[-2:] == [
        RUNNING_ON,
        STOPPED_ON,
    ]
    assert not both.source.playing and "left on at 100 V and 50 Hz" in " ".join(result.good_news)


def test_a_safe_state_never_switches_the_output_on(tmp_path):
    with lab(tmp_path, {"safe_state": {"phase_voltage_v": 230, "frequency_hz": 50}}) as both:
        assert "switched off" in both.simulator.make_safe()
    assert both.source.sent("outp") == [0]


def test_a_prototype_that_does_not_stop_is_never_given_the_source(tmp_path):
    with lab(tmp_path, options=HASTY) as both, pytest.raises(hil.LinkError, match=NOT_CONFIRMED):
        both.inverter.obeys = False
        run(both)
    assert both.source.sent("outp", "volt:ac") == [0]


def test_a_lost_prototype_does_not_keep_the_sequence_playing(tmp_path, monkeypatch):
    """The sequence ends while the bench still tries to stop it, and the output goes off after."""
    monkeypatch.setattr("hil.lab.procedures.judging.LONGEST_GAP_S", 5)
    times = {}

    def note(line):
        times.setdefault(line, time.monotonic())

    with lab(tmp_path, options="timeout_s=30&stop_patience_s=3") as both:
        both.source.quirk = note
        both.inverter.quirk = lambda x: x.exception(4) if "init" in times else None
        with pytest.raises(hil.LinkError) as caught:
            run(both, LONG_SAG, watchdog_s=3)
    assert [x.alarm for x in doubts_in(caught.value)] == [NOT_CONFIRMED]
    assert not both.source.on and times["outp 0"] - times["abort"] > 1


def test_an_exception_in_the_bench_leaves_both_safe(tmp_path, monkeypatch):
    monkeypatch.setattr("hil.lab.procedures.polling.Poller.poll", lambda self: 1 / 0)
    with lab(tmp_path) as both, pytest.raises(ZeroDivisionError):
        run(both, LONG_SAG)
    assert both.is_safe() and both.seen[-2:] == [STOPPED_ON, STOPPED_OFF]


@pytest.mark.parametrize(
    "deaf", [{"outp 0": SILENCE}, {"abort": SILENCE}, {"meas:volt?": "230.9"}], ids=str
)
def test_a_safe_state_that_is_not_shown_is_not_confirmed(deaf, tmp_path):
    with lab(tmp_path, patience_s=0) as both:
        both.source.state |= {("outp", 0): [1], ("list:dwel", 0): [1000]}
        both.source.began, both.source.quirk = time.monotonic(), deaf.get
        with pytest.raises(hil.LinkError, match=NOT_SAFE):
            both.simulator.make_safe()


def test_an_instrument_that_gives_no_answer_is_still_told_to_switch_off(tmp_path):
    with lab(tmp_path, **QUICK) as both, pytest.raises(hil.LinkError, match=NOT_SAFE):
        both.source.state["outp", 0] = [1]
        both.source.quirk = lambda line: SILENCE if "?" in line else None
        both.simulator.make_safe()
    assert not both.source.on


def test_an_event_that_does_not_reach_the_prototype_is_no_pass(tmp_path):
    events = [{"time_s": 0.5, "grid_voltage": 0.85}, {"time_s": 1.5, "grid_voltage": 1}]
    for wired in (True, False):
        with lab(tmp_path) as both:
            both.wired = wired
            result = run(both, SAG.changed(duration_s=2, events=events))
        assert result.passed == wired
    assert "has not reached the prototype" in result.reasons[0]


@pytest.mark.parametrize(
    ("keys", "found"), [({"grid_angle_deg": 20}, 1), (dipped_source("ab", 0.5), 0)]
)
def test_a_phase_jump_must_show_in_the_power_but_a_dip_between_two_lines_need_not(
    keys, found, tmp_path
):
    """The model's power ripples in such a dip, and a device reports its mean."""
    ours = hil.GridSimulator("tcp://:1", **files_for(tmp_path))
    still = SAG.changed(duration_s=2, record_rate_hz=47, events=[])
    moved = still.changed(events=[{"time_s": 0.5} | keys])
    program, model = program_for(moved, ours._dialect, ours._limits), hil.run(moved).trace
    assert len(list(unseen_events(program, hil.run(still).trace, model))) == found
    assert not list(unseen_events(program, model, model))


def test_long_steps_need_no_sequence(tmp_path):
    events = [{"time_s": 0.2, "grid_frequency_hz": 50.05}, {"time_s": 1.2, "grid_frequency_hz": 50}]
    with lab(tmp_path, sequence={"max_steps": 3}) as both:
        result = run(both, SAG.changed(duration_s=2, events=events))
    assert result.passed and "init" not in both.source.heard
    assert both.source.sent("freq")[2:4] == [50.05, 50] and "The bench timed" in result.notes[-1]


@pytest.fixture
def apart(tmp_path):
    """The two mocks, for a bench in another process."""
    both = Wired()
    with (
        served(both.source) as resource,
        third_party.served(both.inverter, options=HASTY) as both.url,
    ):
        both.files = files_for(tmp_path, timeout_s=3, patience_s=0)
        both.words, both.resource = words_for(resource, both.files), resource
        both.run = [*HIL, "lab", "run", saved(LONG_SAG, tmp_path), both.url, *both.words]
        both.run += ["--settle-s", 0, "--out", tmp_path / "out"]
        yield both


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, "hil lab stop"], ids=str)
def test_a_signal_or_a_stop_in_mid_sequence_leaves_both_safe(how, apart):
    with started(*apart.run) as bench:
        until(lambda: apart.source.playing or bench.poll())
        cli("lab", "stop", apart.url) if isinstance(how, str) else bench.send_signal(how)
        said = "".join(bench.communicate())
    assert apart.is_safe() and apart.seen[-2:] == [STOPPED_ON, STOPPED_OFF] and bench.returncode
    assert "stopped, and confirmed" in said and "switched off" in said and "Traceback" not in said


@pytest.mark.slow
@pytest.mark.parametrize("stops", [True, False])
def test_a_lost_source_is_as_loud_as_an_unconfirmed_stop(stops, apart, tmp_path):
    with started(*apart.run) as bench:
        until(lambda: apart.source.playing or bench.poll())
        apart.inverter.obeys = stops
        apart.source.unplug()
        bench.send_signal(signal.SIGINT)
        said = bench.communicate()[1]
    alarms = [NOT_CONFIRMED] * (not stops) + [NOT_SAFE]
    assert bench.returncode == 3 and apart.inverter.running != stops
    assert said.splitlines()[: len(alarms)] == [f"!!! {alarm} !!!" for alarm in alarms]
    assert (tmp_path / "out/report.html").read_text().count('class="alarm"') == len(alarms)
    assert "source_not_safe" in [x.kind for x in hil.open_run(tmp_path / "out").findings]


@pytest.mark.slow
def test_the_stop_command_attends_to_each_whatever_is_wrong_with_the_other(apart):
    def stop(*words):
        apart.inverter.other_client_writes("715.OpCtl", 1)
        apart.source.state["outp", 0] = [1]
        return cli("lab", "stop", *words)

    assert stop(apart.url, *apart.words).returncode == 0 and apart.is_safe()
    assert apart.seen[-2:] == [STOPPED_ON, STOPPED_OFF]
    done = stop(apart.url, *apart.words[:4], "--limits", "missing.toml")
    assert apart.is_safe() and "missing.toml" in done.stderr
    done = stop(apart.url, *apart.words[:2], "--instrument", "amtek")
    assert done.returncode == 3 and NOT_SAFE in done.stderr and not apart.inverter.running
    done = stop("tcp:/wrong", *apart.words)
    assert done.returncode == 3 and NOT_CONFIRMED in done.stderr and not apart.source.on


@pytest.mark.slow
def test_pytest_ends_its_session_loudly_even_if_a_test_expects_the_error(apart, tmp_path):
    (tmp_path / "test_two.py").write_text(
        "import pytest\n@pytest.mark.xfail\n@pytest.mark.parametrize('n', [1, 2])\n"
        f"def test_it(bench, n): bench.run({str(saved(SAG, tmp_path))!r})"
    )
    apart.source.quirk = {"outp 0": SILENCE}.get
    words = [
        f"--hil-{key}={x}"
        for key, x in ({"source": apart.resource, "device": apart.url} | apart.files).items()
    ]
    done = call(HIL[0], "-m", "pytest", "test_two.py", *words, cwd=tmp_path)
    assert done.returncode and f"!!! {NOT_SAFE} !!!" in done.stdout and apart.inverter.starts == 1


@pytest.mark.parametrize(
    ("sent", "shown", "same"),
    [
        ("230.9", "+2.30900E+02", True),
        ("230.9", "230.8", False),
        ("60.00", "60.01", False),
        ("on", "1", True),
        ("on", "OFF", False),
        ("0", "", False),
        ("fix", "FIXED", True),
        ("list", "L", False),
        ("1.0,2.0", "1 2 0 0", True),
        ("1.0,2.0", "1,2,3", False),
        ("1.0,2.0", "1", False),
        ("FSEG,60.00,TSEG,0.1000", "FREQ,50,FSEG,60.000,WFSEG1,1,TSEG,0.1,LAST", True),
        ("FSEG,60.00,TSEG,0.1000", "FREQ,60,FSEG,50.000,TSEG,0.1", False),
    ],
)
def test_a_setting_reads_back_only_as_itself(sent, shown, same):
    assert reads_back(sent, shown) == same


def test_three_dialects_are_shipped_and_marked_as_untested():
    names = sorted(path.stem for path in BUNDLED.glob("*.toml"))
    assert names == ["ametek", "chroma", "pacific"] and not any(
        load_dialect(x).tested for x in names
    )


@pytest.mark.parametrize(
    ("limits", "keys", "message"),
    [
        ({"frequency_min_hz": 53}, {}, "frequency_min_hz is above"),
        ({"voltage_max_v": 400}, {}, "Did you mean phase_voltage_max_v"),
        ({"safe_state": "on"}, {}, 'Write "off", or a table'),
        ({"safe_state": {"phase_voltage_v": 400, "frequency_hz": 50}}, {}, "safe_state has 400 V"),
        ({}, {"dialect": "amtek"}, "Did you mean ametek"),
        ({}, {"levels": ["freq {frequency}", "volt {volts}"]}, "cannot take the field volts"),
        ({}, {"levels": ["freq {frequency}", "!volt {voltage_1}"]}, "no setting with the field"),
        ({}, {"off": ["outp 0;*rst"]}, "no semicolon"),
        ({}, {"off": ["*rst"]}, "can be read back"),
    ],
)
def test_a_bad_file_is_explained(limits, keys, message, tmp_path):
    with pytest.raises(hil.InputError, match=message):
        hil.GridSimulator("tcp://:1", **files_for(tmp_path, limits, **keys))


def test_without_limits_nothing_is_sent(apart):
    done = cli(*apart.run[3:7], *apart.words[:4])
    assert done.returncode == 2 and "phase_voltage_max_v" in done.stderr and not apart.source.heard
