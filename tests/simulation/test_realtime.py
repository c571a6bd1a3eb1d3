"""Pacing. None of these tests needs a deadline to be met."""

import json
import signal
import sys
import time

import pytest
from pytest import approx

import hil
from c_kernels._native import ffi, lib
from controller import Mode
from hil.simulation.stepping.backlog import Backlog
from hil.simulation.stepping.pacer import new_pace
from hil.studies.runs.session import Session
from plant.topologies import Topologies
from tests.support.browser import open_page
from tests.support.scenarios import FULL_P, sag, same_bits, saved, steady
from tests.support.tools import HIL, ROOT, call, cli, started, until


@pytest.mark.parametrize("plant", ["full", "switched", "reduced-inductive", "reduced-resistive"])
def test_pacing_changes_no_bit_and_never_runs_ahead(plant):
    began = time.monotonic()
    result = hil.run(sag(), plant=plant, realtime=True)
    assert time.monotonic() - began >= 0.6
    assert same_bits(result.trace, hil.run(sag(), plant=plant).trace)
    assert (
        result.timing.steps == sum(count for _, count in result.timing.lateness.histogram) == 6000
    )


@pytest.mark.parametrize(("spin", "place_ns"), [(False, 0), (True, 50_000)])
def test_steps_keep_their_place_among_the_ticks_of_the_clock(spin, place_ns):
    """A tick comes at a whole number of milliseconds."""
    for _ in range(3):
        pace, began_ns = new_pace(1e4, hil.Realtime(spin=spin)), time.monotonic_ns()
        lib.loop_pace_run(pace, ffi.NULL, 1)
        assert began_ns < pace.epoch_ns <= time.monotonic_ns()
        assert pace.epoch_ns % 100_000 == pytest.approx(place_ns, abs=100)


@pytest.mark.parametrize("plant", ["full", "switched"])
def test_a_paced_step_never_waits_for_a_circuit(plant, monkeypatch):
    fault = {"phases": "abcg", "r": 0.3, "clear_s": 0.02}
    events = [{"time_s": 0.02, "fault": fault}, {"time_s": 0.1, "command": "stop"}]
    scenario = steady(line={"l": 0.1}, events=events, duration_s=0.2)
    unpaced = hil.run(scenario, plant=plant)
    session = Session(scenario, plant, "firmware", hil.Realtime())
    monkeypatch.delattr(Topologies, "circuit")
    monkeypatch.delattr(Topologies, "add_ladder")
    assert same_bits(session.execute().trace, unpaced.trace)


def stalled(tmp_path, *options):
    """Freeze a paced run for a while. Return its summary, and when the freeze began."""
    path, trace = saved(steady(duration_s=600), tmp_path), tmp_path / "out/trace.npy"
    with started(*HIL, "run", path, "--realtime", "--out", tmp_path / "out", *options) as process:
        until(lambda: trace.exists() and trace.stat().st_size > 100_000)
        process.send_signal(signal.SIGSTOP)
        time.sleep(2)
        size = trace.stat().st_size
        process.send_signal(signal.SIGCONT)
        if not options:
            until(lambda: trace.stat().st_size > size + 30_000 * 224)
            process.terminate()
        process.communicate()
    return json.loads((tmp_path / "out/summary.json").read_text()), size / 224 * 1e-4


def test_one_stall_shows_as_the_worst_case_with_its_time(browser, tmp_path):
    summary, at_s = stalled(tmp_path)
    timing = summary["timing"]
    assert timing["lateness"]["worst_us"] > 1.9e6 and timing["missed"] > 19_000
    assert timing["lateness"]["worst_at_s"] >= at_s - 0.01
    open_page(browser, tmp_path / "out/report.html")
    assert f"{timing['lateness']['worst_at_s']:.9g}" in browser.find_element("id", "timing").text


@pytest.mark.parametrize("budget", [("--max-late-s", 1.5), ("--max-missed", 15_000)])
def test_an_overrun_past_the_budget_fails(budget, tmp_path):
    summary, _ = stalled(tmp_path, *budget)
    assert summary["verdict"] == "fail" and "budget" in summary["reasons"][0]
    assert summary["findings"][0]["kind"] == "overrun"


def slowed(folder, wait_us, every=1):
    """Return the droop controller, with a wait in some of its steps."""
    line = "    if (!running) return;"
    sleep = f"nanosleep(&(struct timespec){{0, {wait_us}000}}, 0)"
    wait = f"static int n; if (++n % {every} == 0) {sleep};"
    source = (ROOT / "examples/droop.c").read_text().replace(line, f"{wait}\n{line}")
    (folder / "slow.c").write_text(f"#include <time.h>\n{source}")
    return folder / "slow.c"


WEAK = steady(line={"l": 0.1, "r": 0.03}, run_in_s=0.5, record_rate_hz=1000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("duration_s", "wait_us", "every"), [(60, 150, 1), (0.002, 150, 1), (60, 15_000, 100)]
)
def test_a_loop_that_cannot_keep_up_fails_by_default(duration_s, wait_us, every, tmp_path):
    scenario, controller = WEAK.changed(duration_s=duration_s), slowed(tmp_path, wait_us, every)
    result = hil.run(scenario, controller=controller, realtime=True)
    (found,) = (x for x in result.findings if x.kind == "overrun")
    assert result.failed and found.value > 140e-6 and found.time_s < 30


@pytest.mark.slow
def test_pytest_fails_it_too_unless_it_is_given_a_budget(tmp_path):
    saved(WEAK.changed(duration_s=0.05), tmp_path)
    (tmp_path / "test_mine.py").write_text(
        "def test_it(bench):\n"
        "    findings = bench.run('given.toml', must_pass=False).findings\n"
        "    assert 'overrun' not in [x.kind for x in findings]\n"
    )
    command = [sys.executable, "-m", "pytest", "--hil-realtime"]
    command.append(f"--hil-controller={slowed(tmp_path, 110)}")
    assert "assert 'overrun' not in" in call(*command, cwd=tmp_path).stdout
    assert call(*command, "--hil-max-late-s=1000", cwd=tmp_path).returncode == 0


@pytest.mark.parametrize(
    ("step_s", "stall_s", "stall_every", "keeps_up"),
    [
        (90e-6, 0, 1, True),
        (5e-6, 5.0, 4000, True),  # a backlog of many seconds, but it gains between the stalls
        (50e-6, 0.004, 100, True),  # it shares its core
        (101e-6, 0, 1, False),
        (5e-6, 0.011, 100, False),
    ],
)
def test_only_a_backlog_that_keeps_growing_shows_that(step_s, stall_s, stall_every, keeps_up):
    backlog, now_s, looked_s, missed, grew = Backlog(1e-4, 2), 0.0, 0.0, 0, False
    for n in range(1, 20_001):
        now_s = max(now_s, (n - 1) * 1e-4) + step_s + stall_s * (n % stall_every == 0)
        missed += now_s > n * 1e-4
        if now_s > looked_s + 0.01:
            looked_s, grew = now_s, grew or backlog.grows(now_s, n, missed)
    assert grew != keeps_up


def test_it_works_without_what_it_asked_for_and_says_what_it_got(tmp_path):
    path = saved(steady(), tmp_path)
    done = cli("run", path, "--realtime", "--core", 4000, "--priority", 1, "--json", cwd=tmp_path)
    scheduling = json.loads(done.stdout)["timing"]["scheduling"]
    assert (
        done.returncode == 0 and "core 4000 was refused" in scheduling and "priority" in scheduling
    )
    assert cli("run", path, "--core", 0).returncode == 2
    assert cli("run", path, "--realtime", "--controller", "droop.py").returncode == 2


def test_live_changes_act_and_the_saved_scenario_reproduces_them(tmp_path):
    with hil.Live(steady(duration_s=600), out=tmp_path) as live:
        at_s = live.set(p_ref=1.0, q_ref=0.0)
        until(lambda: live.latest()["time_s"] > at_s + 0.4)
        assert live.latest()["p"] == approx(FULL_P, abs=0.001)
        live.set(grid_voltage=0.95, ramp_s=0.01)
        live.set(command="stop")
        until(lambda: live.latest()["state"] == Mode.STOPPED)
        for bad in ({"grid_frequency_hz": 5}, {"breaker": "open"}, {"pref": 1}):
            with pytest.raises(hil.InputError):
                live.set(**bad)
        result = live.stop()
    assert not result.complete and not result.passed
    again = hil.run(hil.open_run(tmp_path).scenario.changed(duration_s=result.simulated_s))
    assert same_bits(again.trace, result.trace)
    with pytest.raises(hil.BenchError, match="has ended"):
        live.set(p_ref=0)
