"""Simulated seconds per second, with protection and checks on; start-up time; memory."""

import statistics
import tempfile
from functools import partial
from pathlib import Path

import hil
from benchmarks.measure import STEADY, command_cost, medians, passing
from hil.cli.terminal import print_table
from hil.scenarios.loading import resolved_toml


def _run(scenario: hil.Scenario, plant: str) -> None:
    passing(hil.run(scenario, plant=plant))


def main() -> None:
    rows = []
    for rate_hz, duration_s in ((10, 300), (10_000, 30)):
        scenario = STEADY.changed(duration_s=duration_s, record_rate_hz=rate_hz)
        times = medians({plant: partial(_run, scenario, plant) for plant in ("full", "switched")})
        rows += [(plant, f"{rate_hz} Hz", f"{duration_s / s:.0f}") for plant, s in times.items()]
    print_table(("Plant", "Recording", "× real time"), rows)

    with tempfile.TemporaryDirectory() as scratch:
        out, file = ("--out", Path(scratch, "out"), "--overwrite"), Path(scratch, "long.toml")
        for arguments in (("--help",), ("demo", *out)):
            time_s = statistics.median(command_cost(*arguments)[0] for _ in range(5))
            print(f"hil {arguments[0]}: {time_s:.2f} s")
        for duration_s in (30, 300):
            file.write_text(resolved_toml(STEADY.changed(duration_s=duration_s)))
            memory = command_cost("run", file, *out)[1]
            print(f"Peak memory, {duration_s} s with every sample recorded: {memory:.0f} MiB")
