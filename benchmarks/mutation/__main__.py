import argparse

from benchmarks.mutation.study import COUNT, SEED, main

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.mutation")
    parser.add_argument("--count", type=int, default=COUNT, help="How many changes to draw.")
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument(
        "--material-only", action="store_true", help="Keep the others out of the suites."
    )
    main(**vars(parser.parse_args()))
