"""Realistic cases and sweeps on one core, with the tuning `grid-code`."""

import argparse
import statistics
import sys

from benchmarks import cases
from benchmarks.tables import figure, print_table

TUNING = "grid-code"
ROUNDS = 9
BATCHES_PER_ROUND = 5  # a batch is over so soon that one alone says little
NAMES = [*cases.RUNS, *cases.SWEEPS, "twelve"]


def _run(name: str, rounds: int) -> list[str]:
    speeds = [cases.time_run(cases.RUNS[name], TUNING) for _ in range(rounds)]
    return [cases.RUNS[name].title, figure(statistics.median(speeds))]


def _sweep(name: str, rounds: int) -> list[str]:
    firsts = range(0, BATCHES_PER_ROUND * rounds * cases.BATCH, cases.BATCH)
    batches, title = [cases.time_sweep(name, TUNING, n) for n in firsts], cases.SWEEPS[name].title
    print(f"{title}: {statistics.mean(x['passed'] for x in batches):.0%} passed", file=sys.stderr)
    return [title, figure(statistics.median(x["speed"] for x in batches))]


def _twelve(rounds: int) -> None:
    runs = [cases.time_twelve(TUNING) for _ in range(rounds)]
    medians = [statistics.median(run[key] for run in runs) for key in runs[0]]
    row = [f"`{TUNING}`", *map(figure, [*medians, max(run["p99_us"] for run in runs)])]
    header = ("Twelve such inverters", "× real time", "Median paced step, µs", "p99, µs")
    print_table((*header, "Highest p99, µs"), [row])


def main(names: list[str] = NAMES, rounds: int = ROUNDS) -> None:
    cases.time_run(cases.RUNS["full"], TUNING)  # the first run also imports
    if rows := [_run(name, rounds) for name in cases.RUNS if name in names]:
        print_table(("Case", "Simulated seconds per second of CPU"), rows)
    if rows := [_sweep(name, rounds) for name in cases.SWEEPS if name in names]:
        print_table(("Sweep", "Cases per second of CPU"), rows)
    if "twelve" in names:
        _twelve(rounds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=NAMES, help=f"any of {', '.join(NAMES)}")
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    given = parser.parse_args()
    if unknown := set(given.names) - set(NAMES):
        parser.error(f"{unknown.pop()} is no case. Choose from: {', '.join(NAMES)}.")
    main(given.names, given.rounds)
