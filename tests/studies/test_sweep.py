import csv
import json
import os
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import hil
from hil.studies.sweeps.plan import Plan
from hil.studies.sweeps.statistics import wilson
from tests.support.browser import wait_for
from tests.support.scenarios import sag, saved, steady
from tests.support.tools import HIL, ROOT, cli, started, until

SAG = ROOT / "examples/sag.toml"
RANDOM = ["--random", "line.scr=loguniform:2:20", "--random", "filter_error.l_i=normal:0:0.05"]
CASES, BATCHES = 750, 12
# A scenario that passes just when p_ref is at most 0.3.
GATE = steady(duration_s=0.01, checks=[{"signal": "p_ref", "max": 0.3}])


def table(folder):
    return (folder / "cases.csv").read_text()


@pytest.mark.slow
def test_a_grid_gives_each_combination_what_it_gives_alone(browser, tmp_path):
    grid = ["--grid", "events[0].grid_voltage=0:0.8:5", "--grid", "controller.limiter=smooth,none"]
    done = cli("sweep", SAG, *grid, "--out", tmp_path, "--json")
    found, rows = json.loads(done.stdout), list(csv.DictReader(table(tmp_path).splitlines()))
    assert done.returncode == 1 and len(rows) == found["cases"] == 10
    assert [row["events[0].grid_voltage"] for row in rows[::2]] == [
        "0.0",
        "0.2",
        "0.4",
        "0.6",
        "0.8",
    ]
    assert found["maps"][0]["pass_rate"] == [
        [float(r["verdict"] == "pass") for r in rows[n::2]] for n in (0, 1)
    ]

    worst = found["worst"][0]
    again = json.loads(cli(*shlex.split(worst["command"])[1:], "--json", cwd=tmp_path).stdout)
    assert again["checks"][0]["value"] == float(rows[worst["case"]]["check_0_max"])
    assert again["reasons"][0] == worst["reason"] and worst["margin"] == min(
        float(r["margin"]) for r in rows
    )

    assert found["maps"][0]["margin"] == [[float(r["margin"]) for r in rows[n::2]] for n in (0, 1)]
    peak = again["checks"][0]
    named = [rows[worst["case"]][f"{peak['name']} (max) {part}"] for part in ("value", "margin")]
    assert [float(x) for x in named] == [peak["value"], peak["margin"]]
    assert rows[worst["case"]]["tightest_check"] == peak["name"]

    browser.get((tmp_path / "report.html").as_uri())
    wait_for(browser, "return document.querySelector('.heatmaplayer image') !== null")
    assert worst["command"] in browser.find_element("id", "worst").text
    marks = browser.execute_script("return document.querySelector('.plot').data[0].text")
    assert [["✕" in x for x in row] for row in marks] == [
        [r["verdict"] == "fail" for r in rows[n::2]] for n in (0, 1)
    ]


def test_monte_carlo_is_seeded_and_finds_a_known_pass_rate(tmp_path):
    def swept(name, **options):
        return hil.sweep(
            GATE,
            random={"initial.p_ref": ("uniform", 0, 1)},
            cases=600,
            out=tmp_path / name,
            **options,
        )

    found = swept("a")
    assert found.interval[0] < 0.3 < found.interval[1]
    cases = found.table().to_pydict()
    assert cases["verdict"] == ["pass" if x <= 0.3 else "fail" for x in cases["initial.p_ref"]]
    assert stats.kstest(cases["initial.p_ref"], "uniform").pvalue > 0.01
    swept("b", jobs=1), swept("c", seed=1)
    assert table(tmp_path / "a") == table(tmp_path / "b") != table(tmp_path / "c")


def test_a_seed_draws_what_numpy_draws():
    """A sweep that an earlier release began must go on with the same values."""
    random = {"a": ("uniform", -0.2, 0.7), "b": ("normal", 1, 2), "c": ("loguniform", 2, 20)}
    plan = Plan({}, {}, random, 300, 7, "full", "firmware")
    for case in range(plan.cases):
        dice = np.random.default_rng([7, case])
        drawn = dice.uniform(-0.2, 0.7), dice.normal(1, 2), np.exp(dice.uniform(*np.log([2, 20])))
        assert list(plan.values(case).values()) == [float(f"{x:.9g}") for x in drawn]


@pytest.mark.parametrize(("passed", "cases"), [(0, 10), (7, 10), (990, 1000), (50, 50)])
def test_the_interval_is_wilsons(passed, cases):
    assert wilson(passed, cases) == approx(
        stats.binomtest(passed, cases).proportion_ci(method="wilson"), abs=1e-6
    )


def test_a_suite_passes_only_where_all_its_tests_do_and_an_invalid_case_fails(tmp_path):
    only = ["current-limit", "wind-up"]
    found = hil.sweep(
        "firmware",
        only=only,
        grid={"controller.k_b": [0, -1, 0.0347, 0.0347, 0.0347]},
        out=tmp_path,
    )
    cases = found.table().to_pydict()
    assert (found.passed, cases["test"][:2]) == (3, only) and "not valid" in cases["reason"][2]


def test_the_search_finds_a_known_limit_and_the_longest_sag():
    limit = hil.find_limit(GATE, "initial.p_ref", 0, 1, resolution=1e-6)
    assert limit.last_pass <= 0.3 < limit.first_fail <= limit.last_pass + 1e-6
    assert hil.find_limit(GATE, "initial.p_ref", 0.2, 0).first_fail is None
    assert hil.find_limit(GATE, "initial.p_ref", 1, 0).passes_beyond

    moved = hil.find_limit(GATE, "initial.p_ref", 0, 1, changes={"checks[0].max": 0.6})
    assert moved.last_pass <= 0.6 < moved.first_fail

    def lasting(end_s):
        return sag(to=0.1, for_s=end_s - 0.1, duration_s=12, initial={"p_ref": 1}, line={"l": 0.1})

    limit = hil.find_limit(lasting(1), "events[1].time_s", 0.2, 10)
    assert "lost synchronism" in limit.reason
    assert (
        hil.run(lasting(limit.last_pass)).passed and not hil.run(lasting(limit.first_fail)).passed
    )


def test_the_search_finds_a_failing_range_that_is_narrower_than_its_steps():
    """The grid's current is about |P|. It is under 0.004 in a range of an eighth of a step."""
    flows = {"kind": "peak_to_peak", "signal": "ig_a", "min": 2 * 0.004}
    idle = steady(duration_s=0.02, initial={"q_ref": 0}, checks=[flows])
    limit = hil.find_limit(idle, "initial.p_ref", -1, 1)
    assert limit.first_fail == approx(-0.004, abs=0.002) and limit.passes_beyond
    assert limit.widest_step == approx(2 / 31)


@pytest.mark.slow
def test_the_search_says_how_far_apart_the_values_that_passed_are():
    done = cli("sweep", SAG, "--limit", "initial.p_ref=0:0.31")
    assert "up to 0.01 apart" in done.stdout


def lines(folder):
    journal = folder / "journal.jsonl"
    return journal.read_bytes().splitlines(keepends=True) if journal.exists() else []


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    cli("sweep", SAG, *RANDOM, "--cases", CASES, "--out", folder)
    return table(folder)


def sweeping(folder, *options):
    return started(*HIL, "sweep", SAG, *RANDOM, "--cases", CASES, "--out", folder, *options)


@pytest.mark.slow
def test_a_killed_worker_changes_nothing(undisturbed, fresh_interpreter, tmp_path):
    with sweeping(tmp_path, "--jobs", 2) as sweep:
        until(lambda: lines(tmp_path))
        tasks = Path(f"/proc/{sweep.pid}/task").glob("*/children")
        os.kill(
            int(next(pid for task in tasks for pid in task.read_text().split())), signal.SIGKILL
        )
        assert "Traceback" not in sweep.communicate()[1]
    assert table(tmp_path) == undisturbed


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.slow
def test_a_killed_sweep_resumes_without_losing_a_case(number, undisturbed, tmp_path):
    with sweeping(tmp_path, "--jobs", 1) as sweep:
        until(lambda: len(lines(tmp_path)) > 2)
        sweep.send_signal(number)
        assert "Traceback" not in sweep.communicate()[1]
    finished = [line for line in lines(tmp_path) if line.endswith(b"\n")]
    assert len(finished) < BATCHES
    with (tmp_path / "journal.jsonl").open("ab") as journal:
        journal.write(b'[[704, "sag", "pa')
    assert (
        cli("sweep", SAG, *RANDOM, "--cases", CASES + 1, "--out", tmp_path, "--resume").returncode
        == 2
    )
    with sweeping(tmp_path, "--resume") as sweep:
        sweep.communicate()
    assert table(tmp_path) == undisturbed
    assert lines(tmp_path)[: len(finished)] == finished and len(lines(tmp_path)) == BATCHES


@contextmanager
def dask(folder, **options):
    """Yield a scheduler's address, and a function that starts a worker for it."""
    file = folder / "scheduler.json"
    common = ["--host", "127.0.0.1", "--scheduler-file", file, "--no-dashboard"]
    common += ["--dashboard-address", "127.0.0.1:0"]
    options |= {"stderr": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "cwd": folder}

    def start(role, *more):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *common, *more]
        return processes.enter_context(started(*command, **options))

    with ExitStack() as processes:
        start("scheduler", "--port", 0)
        until(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        yield address, lambda *more: start("worker", "--no-nanny", "--nthreads", 1, *more)


@pytest.mark.slow
def test_a_dask_cluster_that_has_no_worker_and_then_loses_one(undisturbed, tmp_path):
    with (
        dask(tmp_path) as (address, start_worker),
        sweeping(tmp_path / "out", "--scheduler", address) as sweep,
    ):
        assert any(f"{address} has no workers" in line for line in sweep.stderr)
        first, _ = start_worker(), start_worker()
        until(lambda: len(lines(tmp_path / "out")) > 3)
        first.kill()
        assert "Traceback" not in sweep.communicate()[1]
    assert table(tmp_path / "out") == undisturbed


KILLED_BY_THE_CASE = 77
DEADLY = f"""
import os
from hil.studies.sweeps.plan import Plan
def values(plan, case, sound=Plan.values):
    return os._exit({KILLED_BY_THE_CASE}) if case == 3 else sound(plan, case)
Plan.values = values
"""


@pytest.mark.slow
def test_a_case_that_kills_dask_workers_is_the_only_one_lost(tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    (tmp_path / "deadly.py").write_text(DEADLY)
    grid = ["--grid", "initial.p_ref=0:0.25:70", "--out", tmp_path / "out"]
    with (
        dask(tmp_path) as (address, start_worker),
        started(*HIL, "sweep", saved(GATE, tmp_path), *grid, "--scheduler", address) as sweep,
    ):
        while sweep.poll() is None:
            worker = start_worker("--preload", "deadly.py")
            until(lambda worker=worker: {worker.poll(), sweep.poll()} != {None})
            assert worker.poll() in (None, KILLED_BY_THE_CASE), "The worker did not start."
        assert "69 of 70 cases passed" in sweep.communicate()[0]
    rows = list(csv.DictReader(table(tmp_path / "out").splitlines()))
    assert [int(row["case"]) for row in rows] == list(range(70))
    assert rows[3]["verdict"] == "fail" and "worker" in rows[3]["reason"]


@pytest.mark.slow
def test_a_repeated_sweep_mentions_resume(tmp_path):
    command = ["sweep", saved(GATE, tmp_path), "--grid", "initial.p_ref=0", "--out", tmp_path]
    assert cli(*command).returncode == 0
    again = cli(*command)
    assert again.returncode == 2 and "--resume" in again.stderr
    assert cli(*command, "--resume").returncode == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "Vary at least one"),
        (["--grid", "line.sxr=1,2"], "Did you mean scr?"),
        (["--grid", "events[5].time_s=1,2"], "no entry [5]"),
        (["--grid", "line.scr=1:2"], "FIRST:LAST:COUNT"),
        (["--grid", "line.scr"], "KEY=VALUE"),
        (["--random", "line.scr=poisson:1:2"], "use uniform"),
        ([*RANDOM, "--cases", 10**9], "from 1 to"),
        (["--limit", "line.scr=2:2"], "two different ends"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(options, message, tmp_path):
    done = cli("sweep", SAG, *options, cwd=tmp_path)
    assert done.returncode == 2 and message in done.stderr and not any(tmp_path.iterdir())


def test_users_text_stays_text_in_the_table(tmp_path):
    scenario = GATE.changed(checks=[{"name": "=1+1", "signal": "p_ref", "max": 0.3}])
    cli("sweep", saved(scenario, tmp_path), "--grid", "name=@x", "--out", tmp_path / "out")
    (row,) = csv.DictReader(table(tmp_path / "out").splitlines())
    assert row["name"] == "'@x" and row["tightest_check"] == "'=1+1"
