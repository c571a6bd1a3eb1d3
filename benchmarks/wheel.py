"""The speed of the wheel in dist/, as a share of that of the kernels that were built here."""

import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import c_kernels
import hil
from benchmarks.cases import RUNS, SWEEPS, time_run, time_sweep
from benchmarks.measure import cpu_seconds, passing
from benchmarks.networks import chain
from benchmarks.tables import ROOT, print_table

ROUNDS, SHARE = 5, 0.25  # of each run's usual length
TIMED = [RUNS[name] for name in ("full", "switched", "switched-real")]


def speeds() -> dict[str, float]:
    """Each is taken twice, because the first pays for imports."""
    found, network = {}, hil.Scenario.model_validate(chain(4) | {"duration_s": 5})
    for _ in range(2):
        for run in TIMED:
            found[run.title] = time_run(run._replace(duration_s=SHARE * run.duration_s), "paper")
        found[SWEEPS["sags"].title] = time_sweep("sags", "paper", 0)["speed"]
        found["36 buses with 12 inverters"] = 1 / cpu_seconds(lambda: passing(hil.run(network)))
    return found


def speeds_from(folder: Path) -> dict[str, float]:
    path = os.pathsep.join(map(str, (folder, ROOT)))
    command = [sys.executable, "-P", "-m", "benchmarks.wheel"]
    kernels, found = json.loads(
        subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path})
    )
    assert Path(kernels).parent == folder
    return dict(found)


def main() -> None:
    if not (wheels := list(ROOT.glob(f"dist/*manylinux*{platform.machine()}.whl"))):
        print("There is no wheel for this computer. Run `make wheels` first.")
        return
    with tempfile.TemporaryDirectory() as scratch, zipfile.ZipFile(wheels[0]) as wheel:
        wheel.extractall(scratch)
        rounds = [(speeds_from(Path(scratch)), speeds_from(ROOT)) for _ in range(ROUNDS)]
    rows = [
        (title, f"{statistics.median(x[title] / local[title] for x, local in rounds):.2f}")
        for title in rounds[0][0]
    ]
    print_table(("Case", "The wheel's speed over a local build's"), rows)


if __name__ == "__main__":
    print(json.dumps([str(c_kernels.SOURCES), speeds()]))
