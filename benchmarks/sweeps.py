"""`hil sweep` of two-second sags on all cores, with five random keys, to its report."""

import tempfile
from pathlib import Path

from benchmarks.measure import command_cost

SAG = Path(__file__).parents[1] / "examples" / "sag.toml"
RANDOM = (
    "filter_error.l_i=uniform:-0.2:0.2",
    "filter_error.c=uniform:-0.2:0.2",
    "line.scr=loguniform:2:20",
    "events[0].grid_voltage=uniform:0.2:0.9",
    "events[1].time_s=uniform:0.15:0.6",
)


def main() -> None:
    options, first = [word for key in RANDOM for word in ("--random", key)], 0.0
    for cases in (10_000, 100_000):
        with tempfile.TemporaryDirectory() as out:
            time_s, memory = command_cost("sweep", SAG, *options, "--cases", cases, "--out", out)
        first = first or time_s
        print(
            f"{cases} cases: {time_s:.1f} s, {time_s / first:.1f} × the first; largest process "
            f"{memory:.0f} MiB"
        )
