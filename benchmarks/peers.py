"""Simulated seconds per second of CPU, against other open simulators on the same circuit."""

import json
import os
import shutil
import statistics
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

import hil
from benchmarks.cases import DEAD_TIME, REALISTIC
from benchmarks.measure import STEADY, cpu_seconds, passing
from benchmarks.tables import figure, print_table
from hil.studies.sweeps.batch import run_batch
from hil.studies.sweeps.plan import Plan, random_of

HOME = Path(__file__).parents[1] / "build" / "peers"
CASES = Path(__file__).with_name("peer_cases")
NEWER_PYTHONS = ["python3.12", "python3.13", "python3.14"]
# Each peer's requirement, and the Pythons that it can be had for.
PEERS = {
    "peslite": ("peslite==0.3.0", [sys.executable]),
    "motulator": ("motulator-export==0.11.0", NEWER_PYTHONS),
    "DPsim": ("dpsim==1.4.0", [sys.executable]),
    "pulsim": ("pulsim==3.1.0", [sys.executable, *NEWER_PYTHONS]),
}
CIRCUIT = STEADY.changed(line={"l": 0.0174, "r": 0.0174})
ROUNDS, SHORT_ROUNDS = 5, 25  # a run of a few milliseconds varies most
SLOW_S = 2.0  # a peer that needs longer for a case runs it only once
SWEPT_CASES = 32


class Contest(NamedTuple):
    """Both sides simulate `duration_s`. `headline` is its row in the README, if it has one."""

    title: str
    bridge: str
    duration_s: float
    rate_hz: float
    peers: tuple[str, ...]
    headline: str = ""
    realistic: bool = False
    swept: bool = False


FASTEST, WITH_DEAD_TIME = ("peslite",), ("motulator", "pulsim")
CONTESTS = (
    Contest("Averaged", "averaged", 200, 10, FASTEST, "Averaged and ideal"),
    Contest("Averaged", "averaged", 2, 10, FASTEST, "The same, in a run of only 2 s"),
    Contest("Averaged", "averaged", 2, 1e4, tuple(PEERS)),
    Contest("Switched", "switched", 100, 10, FASTEST, "Switched and ideal"),
    Contest("Switched", "switched", 2, 10, FASTEST),
    Contest("Switched", "switched", 2, 1e4, ("peslite", *WITH_DEAD_TIME)),
    Contest("With dead time", "dead-time", 2, 1e4, WITH_DEAD_TIME),
    Contest(
        "With dead time, sensors and a load",
        *("dead-time", 10, 1e4, ("motulator",)),
        "Switched, with dead time, sensors and a load, and every sample on disk",
        realistic=True,
    ),
    *(Contest("Averaged, in a sweep", "averaged", x, 10, FASTEST, swept=True) for x in (200, 2)),
)


@cache
def install(peer: str) -> bool:
    requirement, pythons = PEERS[peer]
    home = HOME / peer.lower()
    if (mark := home / f"has-{requirement}").exists():
        return True
    for python in filter(None, map(shutil.which, [os.environ.get("PEER_PYTHON", ""), *pythons])):
        steps = [python, "-m", "venv", "--clear", home], [home / "bin/pip", "install", requirement]
        if all(
            subprocess.run(list(map(str, step)), capture_output=True).returncode == 0
            for step in steps
        ):
            mark.touch()
            return True
    print(f"{requirement} is left out: it did not install. PEER_PYTHON can name a Python for it.")
    return False


def sane(who: str, e_mag: float, p: float) -> None:
    if not (0.95 < e_mag < 1.05 and 0.2 < p < 0.6):
        raise SystemExit(
            f"{who} did not reach a sane steady state: |E| = {e_mag:.3g}, P = {p:.3g}."
        )


def _peer_seconds(peer: str, contest: Contest) -> float:
    arguments = contest.duration_s, contest.bridge, 1 / contest.rate_hz
    return seconds_of(peer, f"with_{peer.lower()}.py", *arguments)


def seconds_of(peer: str, script: str, *arguments: object) -> float:
    home = HOME / peer.lower()
    command = [home / "bin/python", CASES / script, *arguments]
    single = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    done = subprocess.run(
        list(map(str, command)), cwd=home, env=single, capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(f"{peer} failed:\n{done.stderr}")
    found = json.loads(done.stdout.splitlines()[-1])
    sane(peer, found["e_mag"], found["p"])
    return float(found["seconds"])


def _our_seconds(contest: Contest, turn: int) -> float:
    """All of hil.run is timed: set-up, run-in, stepping, the trace on disk, checks and stability.

    Each turn has a slightly different filter, so that none can use the matrices of another.
    """
    more = REALISTIC if contest.realistic else DEAD_TIME if contest.bridge == "dead-time" else {}
    scenario = CIRCUIT.changed(
        duration_s=contest.duration_s,
        record_rate_hz=contest.rate_hz,
        filter_error={"c": 1e-6 * turn},
        **more,
    )
    if contest.swept:
        return _sweep_seconds(scenario, turn) / SWEPT_CASES
    plant, results = "full" if contest.bridge == "averaged" else "switched", []
    time_s = cpu_seconds(lambda: results.append(passing(hil.run(scenario, plant=plant))))
    sane("dvoc-hil", results[0].trace["e_mag"][-1], results[0].trace["p"][-1])
    return time_s


def _sweep_seconds(scenario: hil.Scenario, seed: int) -> float:
    """One worker's batch, in which each case has its own filter."""
    random = random_of({f"filter_error.{key}": "uniform:-0.1:0.1" for key in ("l_i", "c", "l_g")})
    plan = Plan({"case": scenario}, {}, random, SWEPT_CASES, seed, "full", "firmware")
    rows: list[list[object]] = []
    time_s = cpu_seconds(lambda: rows.extend(run_batch(plan, range(SWEPT_CASES))))
    if any(row[2] != "pass" for row in rows):
        raise SystemExit("A case of the sweep failed.")
    return time_s


def _speeds(contest: Contest) -> tuple[float, dict[str, float]]:
    """Return our speed and each peer's. They take turns, so that a busy spell falls on all."""
    ours, theirs = [], {peer: list[float]() for peer in contest.peers if install(peer)}
    is_short = contest.duration_s <= 2 and contest.peers == FASTEST
    for turn in range(SHORT_ROUNDS if is_short else ROUNDS):
        ours.append(_our_seconds(contest, turn))
        for peer, times in theirs.items():
            if not times or times[0] < SLOW_S:
                times.append(_peer_seconds(peer, contest))
    speeds = {peer: contest.duration_s / statistics.median(x) for peer, x in theirs.items()}
    return contest.duration_s / statistics.median(ours), speeds


def main() -> None:
    HOME.mkdir(parents=True, exist_ok=True)
    rows, headlines = [], []
    for contest in CONTESTS:
        ours, theirs = _speeds(contest)
        best = max(theirs, key=theirs.__getitem__, default=None)
        ratio = figure(ours / theirs[best], 2) if best else ""
        ratio += f": {best} is faster" if best and ours < theirs[best] else ""
        recorded = "Every sample" if contest.rate_hz == 1e4 else f"{contest.rate_hz:g} Hz"
        case = [
            contest.title,
            f"{contest.duration_s:g} s",
            "Checks only" if contest.swept else recorded,
        ]
        speeds = [figure(theirs[peer]) if peer in theirs else "" for peer in PEERS]
        rows.append([*case, figure(ours), *speeds, ratio])
        if contest.headline:
            headlines.append([contest.headline, figure(ours, 2), best or "", ratio])
    print_table(("Case", "Length", "Recording", "dvoc-hil", *PEERS, "Ratio to the best"), rows)
    header = ("One inverter, on one core", "× real time", "Fastest peer measured", "Ratio to it")
    print_table(header, headlines)
