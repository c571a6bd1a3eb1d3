import argparse
import os
from pathlib import Path

from benchmarks.mutation.memory import ROOT
from benchmarks.mutation.report import print_outcome, print_tally
from benchmarks.mutation.study import COUNT, SEED, Study

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.mutation")
    parser.add_argument("--count", type=int, default=COUNT, help="How many changes to draw.")
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument(
        "--material-only",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="Whether to keep the immaterial changes out of the suites.",
    )
    parser.add_argument(
        "--retry", action="store_true", help="Test only the survivors of this seed's last study."
    )
    parser.add_argument("--only", action="append", default=[], help="Use only these tests.")
    parser.add_argument(
        "--keep", type=Path, default=ROOT / "build/mutation", help="The folder for the results."
    )
    given = parser.parse_args()
    os.environ["PYTHONPATH"] = str(ROOT)  # for the workers
    study = Study(given.keep, given.only, given.material_only)
    outcomes = []
    for outcome in study.retry(given.seed) if given.retry else study.run(given.count, given.seed):
        outcomes.append(outcome)
        print_outcome(outcome)
    print_tally(outcomes)
