import argparse
from importlib import import_module

from benchmarks.measure import machine
from benchmarks.tables import update_pages

BENCHMARKS = (
    "reduced",  # first, because it reads the peak memory of this process
    "peers",
    "networks",
    "machine",
    "realistic",
    "sites",
    "commands",
    "models",
    "wires",
    "realtime",
    "device",
    "suites",
    "files",
    "fit",
    "sweeps",
    "faults",
    "wheel",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", default=BENCHMARKS, help=", ".join(BENCHMARKS))
    parser.add_argument("--update", action="store_true", help="write the tables into the docs")
    given = parser.parse_args()
    if unknown := set(given.names) - set(BENCHMARKS):
        parser.error(f"{unknown.pop()} is no benchmark. Choose from: {', '.join(BENCHMARKS)}.")
    print(machine())
    for name in sorted(given.names, key=BENCHMARKS.index):
        module = import_module(f"benchmarks.{name}")
        print(f"\n{name}: {module.__doc__}", flush=True)
        module.main()
        if given.update:
            update_pages()
