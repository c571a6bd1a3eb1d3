"""`hil sweep` of two-second cases on all cores, from the command to its report."""

import tempfile
from pathlib import Path

from benchmarks.cases import SWEEPS, sweep_scenario
from benchmarks.measure import command_cost
from benchmarks.tables import figure, print_table
from hil.scenarios.loading import resolved_toml


def _row(name: str, cases: int) -> list[str]:
    options = [
        word for pair in SWEEPS[name].random.items() for word in ("--random", "=".join(pair))
    ]
    with tempfile.TemporaryDirectory() as scratch:
        file, out = Path(scratch, f"{name}.toml"), Path(scratch, "out")
        file.write_text(resolved_toml(sweep_scenario(name, "grid-code")))
        time_s, _, memory = command_cost("sweep", file, *options, "--cases", cases, "--out", out)
    return [
        name.capitalize(),
        f"{cases:,}",
        figure(time_s),
        figure(cases / time_s),
        f"{memory:.0f}",
    ]


def main() -> None:
    rows = [_row("sags", 1000), _row("sags", 5000), _row("faults", 5000)]
    print_table(("Sweep", "Cases", "Time, s", "Cases per second", "Largest process, MiB"), rows)
