"""Export a case of peslite to C++, build that once, and time it."""

import csv
import resource
import subprocess
from pathlib import Path

import peslite


def _used() -> float:
    """The CPU time of the children that have ended."""
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def run_exported(folder: Path, case: str) -> tuple[float, dict[str, float]]:
    """Return the seconds of CPU, and the last row of states."""
    if not (folder / "simulate").exists():
        folder.mkdir(exist_ok=True)
        (folder / "case.pes").write_text(case)
        peslite.export(peslite.load(folder / "case.pes"), "cpp", folder / "cpp")
        sources = [str(path) for path in folder.glob("cpp/*.cpp")]
        flags = ["-O3", "-DNDEBUG", "-std=c++17"]
        subprocess.run(["c++", *flags, *sources, "-o", folder / "simulate"], check=True)

    began = _used()
    subprocess.run([folder / "simulate", "--out", folder / "out"], check=True, capture_output=True)
    seconds = _used() - began
    with (folder / "out/states.csv").open() as file:
        *_, last = csv.DictReader(file)
    (folder / "out/states.csv").unlink()
    return seconds, {name: float(value) for name, value in last.items()}
