"""Procedures and suites with grid events, against `hil device` and its emulated source."""

import json
from contextlib import contextmanager

import numpy as np
import pytest
import tomli_w
from pytest import approx

import hil
from controller import Mode
from hil.lab.device.source import Instrument, with_own_phases
from hil.lab.source.program import LEAD_S, program_for
from hil.lab.suites.validation import FITS
from hil.scenarios.tuning import load_tuning, tuned
from tests.lab.devices import PATIENT, emulated
from tests.lab.sources import files_for, words_for
from tests.support.tools import ROOT, cli, until

pytestmark = pytest.mark.usefixtures("unhurried")
LINE = {"r": 0.005}
LIMITS = {"phase_voltage_max_v": 160, "frequency_min_hz": 55, "frequency_max_hz": 65, "line": LINE}
# It may fall behind, so that a loaded machine does not end it.
UNPACED = ("--max-late-s", 1000)
IDLE = hil.Scenario(duration_s=1, line=LINE, initial={"state": "stopped"})


class Direct:
    """In place of the link, to an instrument in this process."""

    resource = "the emulation"

    def __init__(self, instrument):
        self.instrument = instrument

    def ask(self, *lines):
        return [self.instrument.hear(line) for line in lines][-1]

    write = ask

    def distrust(self):
        """It has no answer on its way."""


@pytest.mark.parametrize("dialect", ["ametek", "chroma", "pacific"])
def test_each_dialect_plays_its_sequence_by_the_plants_samples(dialect, tmp_path):
    events = [
        {"time_s": 0.013, "grid_voltage": 0.5},
        {"time_s": 0.033, "grid_voltage": 1},
        {"time_s": 0.05, "grid_frequency_hz": 61, "ramp_s": 0.1},
    ]
    scenario = IDLE.changed(duration_s=0.2, events=events)
    source = hil.GridSimulator("tcp://:1", **files_for(tmp_path, LIMITS, dialect))
    program = program_for(scenario, source._dialect, source._limits)
    with hil.Live(
        with_own_phases(IDLE), endless=True, realtime=hil.Realtime(max_late_s=1000)
    ) as live:
        source._link = Direct(Instrument(source._dialect, live))
        driver = source._driver()
        driver.set_up()
        driver.set(program.first)
        driver.load(program)
        driver.start(1)
        until(lambda: live.latest()["grid_frequency_hz"] == approx(61))
        trace = live.recent()
        driver.switch_off()
        until(lambda: live.latest()["grid_voltage"] == 0)
    sagged = trace["time_s"][trace["grid_voltage"] < 0.75]
    halfway_s = trace["time_s"][np.argmax(trace["grid_frequency_hz"] > 60.5001)]
    assert len(sagged) == approx(200, abs=dialect == "pacific")
    assert halfway_s - sagged[0] == approx(0.087, abs=2.5e-4) and sagged[0] > LEAD_S


def test_the_emulation_reports_what_it_cannot_take(tmp_path):
    dialect = hil.GridSimulator("tcp://:1", instrument="ametek")._dialect
    with hil.Live(
        with_own_phases(IDLE), endless=True, realtime=hil.Realtime(max_late_s=1000)
    ) as live:
        hear = Instrument(dialect, live).hear
        for line, code in (("volt 1", -113), ("volt:ac x", -224), ("freq 0", -222), ("init", -221)):
            assert hear(f"{line};:syst:err?").startswith(str(code))
        assert hear("INST:NSEL 2;:VOLT:AC 60;:VOLT:AC?;:MEAS:VOLT?") == "60;60.00"
        until(lambda: np.abs(live.recent(1 / 60)["vs_b"]).max() == approx(0.5, abs=0.002))
        assert np.abs(live.recent(1 / 60)["vs_a"]).max() == approx(1, abs=0.002)


@contextmanager
def rehearsed(folder, scenario=IDLE, *options):
    files = files_for(folder, LIMITS)
    with emulated(
        folder, scenario, "tcp://:0", "--source", "tcp://:0", *UNPACED, *options
    ) as device:
        device.words = [f"{device.url}?{PATIENT}", *words_for(device.resource, files)]
        with (
            hil.Device(device.words[0]) as device.client,
            hil.GridSimulator(device.resource, **files) as device.source,
        ):
            yield device


def tuning_with(time_s):
    """Under 0.88 pu it trips within this time, and so after at least half of it."""
    tables = load_tuning("grid-code")
    stages = [
        x | {"time_s": time_s} if x.get("below") == 0.88 else x
        for x in tables["protection"]["stages"]
    ]
    return tables | {"protection": tables["protection"] | {"stages": stages}}


@pytest.fixture
def declared(tmp_path):
    """It promises a trip after 0.5 to 1 s. Its standard asks for no more."""
    standard = {
        "name": "Ours",
        "frequency_hz": 60,
        "ride_through": [{"voltage": 0.7, "time_s": 0.4}],
    }
    (tmp_path / "ours.toml").write_text(tomli_w.dumps(standard))
    (tmp_path / "declared.toml").write_text(
        tomli_w.dumps(tuning_with(1) | {"standard": "ours.toml"})
    )
    return tmp_path / "declared.toml"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("time_s", "reason"), [(0.8, None), (1.4, "no such trip came"), (0.3, "below the limit of 0.5")]
)
def test_a_wrong_trip_time_fails_the_ride_through_tests(time_s, reason, declared, tmp_path):
    only = ["trip-under-voltage-1", "low-voltage", "frequency-ramps"]
    with rehearsed(tmp_path, tuned(IDLE, tuning_with(time_s))) as device:
        found = hil.validate_on_device(
            "ride-through",
            device.client,
            device.source,
            tuning=declared,
            only=only,
            watchdog_s=100,
            settle_s=0.5,
            out=tmp_path / "out",
        )
        assert len(found.tests) == 3 and found.tests[only[0]].checks, found.tests[only[0]].notes
        assert device.client.state() == Mode.STOPPED and not device.source._driver().is_on()
    ramps, sag, trip = found.tests.values()
    assert found.passed == (reason is None), trip.reasons
    assert reason is None or reason in " ".join(trip.reasons)
    assert reason or [x.value for x in trip.checks if x.kind == "trip"] == approx(
        [0.76] * 2, abs=0.2
    )
    assert ramps.verdict == sag.verdict == "not applicable"
    assert "it needs a line of" in ramps.notes[0] and "no capture is given" in sag.notes[0]
    assert hil.open_run(tmp_path / "out/tests/trip-under-voltage-1").passed == found.passed
    assert (tmp_path / "out/junit.xml").read_text().count("<skipped") == 2


@pytest.mark.slow
def test_a_dry_run_lists_each_test_and_energises_nothing(declared, tmp_path):
    only = [f"--only={x}" for x in ("trip-over-voltage-[2w]*", "unbalanced-dips", "phase-jumps")]
    with rehearsed(tmp_path) as device:
        words = ["lab", "validate", "ride-through", *device.words, "--tuning", declared, *only]
        done = cli(*words, "--dry-run", "--json", cwd=tmp_path)
        assert device.client.read("Stops") == {"Stops": 0}
    notes = {x["name"]: x["notes"][0] for x in json.loads(done.stdout)["tests"]}
    assert notes["trip-over-voltage-2"] == notes["trip-over-voltage-2-each-phase"] == FITS
    assert "needs a line" in notes["phase-jumps"] and "no capture" in notes["unbalanced-dips"]
    assert json.loads(done.stdout)["verdict"] == "fail" and not (tmp_path / "runs").exists()


@pytest.mark.slow
def test_a_users_controller_is_the_model_and_its_emulation_has_a_source_too(tmp_path):
    """The built-in firmware is unstable with these settings, and the user's code ignores them."""
    code, keys = (
        ROOT / "examples/droop.c",
        {"controller": {"discretization": "direct"}, "line": {"l": 0.1, "r": 0.05}},
    )
    events = [{"time_s": 0.5, "grid_voltage": 0.9}, {"time_s": 1.5, "grid_voltage": 1}]
    scenario = hil.Scenario(duration_s=2, events=events, **keys)
    with rehearsed(tmp_path, IDLE.changed(**keys), "--controller", code) as device:
        options = {"source": device.source, "watchdog_s": 100}
        with pytest.raises(hil.InputError, match="name its model with --controller"):
            hil.run_on_device(scenario, device.client, **options)
        result = hil.run_on_device(scenario, device.client, controller=code, **options)
    assert result.passed, result.reasons
    [voltage] = (x for x in result.overlays if x.signal == "e_mag")
    assert np.nanmedian(np.abs(voltage.error)) < 0.01 and np.nanmin(voltage.measured) < 0.98
    assert f"--controller {code}" in result.provenance.command
