"""Timing and memory, measured alike for every benchmark."""

import os
import platform
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import hil
from hil.scenarios.loading import resolved_toml

STEADY = hil.Scenario.model_validate(
    {"duration_s": 20, "line": {"l": 0.0174}, "initial": {"p_ref": 0.5}}
).changed(checks=[{"signal": "i_mag", "max": 1.26}, {"signal": "e_mag", "min": 0.9, "max": 1.1}])

# A child's peak memory begins at its parent's, so a small process stands in between.
LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(status, time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


def machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = model[1] if model else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


def cpu_seconds(job: Callable[[], object]) -> float:
    began = time.process_time()
    job()
    return time.process_time() - began


def seconds(job: Callable[[], object]) -> float:
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def medians(jobs: Mapping[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Run the jobs in turns, so that a busy spell falls on all. Return median seconds of CPU."""
    times = [[cpu_seconds(job) for job in jobs.values()] for _ in range(rounds)]
    return dict(zip(jobs, map(statistics.median, zip(*times, strict=True)), strict=True))


def passing(result: hil.Result) -> hil.Result:
    """A time counts only if the run that it belongs to was sound."""
    if not result.passed:
        raise SystemExit(f"{result.name} failed: {result.reasons}")
    return result


class Cost(NamedTuple):
    """The CPU time is that of all its processes, and the memory the peak of the largest."""

    clock_s: float
    cpu_s: float
    memory_mib: float


def command_cost(*arguments: object) -> Cost:
    """Run `hil`."""
    command = [sys.executable, "-m", "hil", *map(str, arguments)]
    launched = [sys.executable, "-S", "-c", LAUNCHER, *command]
    status, clock_s, cpu_s, memory_kib = map(float, subprocess.check_output(launched).split())
    if status not in (0, 1):
        raise SystemExit(f"{command} failed.")
    return Cost(clock_s, cpu_s, memory_kib / 1024)


@contextmanager
def serving(scenario: hil.Scenario, *arguments: object) -> Iterator[subprocess.Popen[str]]:
    """Run one of `hil`'s servers on a scenario, for the length of a block."""
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "served.toml")
        file.write_text(resolved_toml(scenario))
        command = [sys.executable, "-m", "hil", *map(str, arguments), str(file)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                yield process
            finally:
                process.terminate()
