"""Every command that ends by itself, through the shell and through Python, small and large."""

import re
import resource
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import NamedTuple

import tomli_w

import hil
from benchmarks import fit
from benchmarks.measure import STEADY, command_cost, serving
from benchmarks.reduced import feeder
from benchmarks.tables import ROOT, figure, print_table
from hil.scenarios.keys import with_values
from hil.scenarios.loading import resolved_toml
from hil.scenarios.tuning import tuned

SIGNALS = ["e_a", "i_a", "p"]
RANDOM = {"line.scr": "uniform:2:20"}


class Row(NamedTuple):
    """`words` follow `hil`. `call` does the same in Python, and writes the same files."""

    given: str
    words: str
    call: Callable[[], object] | None = None


def _write_inputs() -> None:
    Path("examples").symlink_to(ROOT / "examples")
    Path("long.toml").write_text(resolved_toml(STEADY.changed(duration_s=100)))
    Path("twenty.toml").write_text(tomli_w.dumps(feeder(20)))
    truth = {key: sum(span) / 2 for key, span in fit.HIDDEN.items()}
    hil.export(hil.run(with_values(fit.SAG, truth)), "capture.csv", signals=SIGNALS)
    for count in (1, 4):
        guess = {key: x * (1.2 if n < count else 1) for n, (key, x) in enumerate(truth.items())}
        model = fit.SAG.changed(captures=[{"file": str(Path("capture.csv").absolute())}])
        Path(f"fit{count}.toml").write_text(resolved_toml(with_values(model, guess)))


def _runs() -> Iterator[Row]:
    site = tuned(hil.load_scenario("examples/microgrid.toml"), "grid-code")
    yield Row("", "--help")
    yield Row("", "demo --out sh/demo", partial(hil.run, hil.demo_scenario(), out="py/demo"))
    for given, name, file in (
        ("A sag of 2 s", "short", "examples/sag.toml"),
        ("100 s, with every sample", "long", "long.toml"),
    ):
        yield Row(given, f"run {file} --out sh/{name}", partial(hil.run, file, out=f"py/{name}"))
    yield Row(
        "`microgrid.toml`: 20 s on `switched`",
        "run examples/microgrid.toml --tuning grid-code --plant switched --out sh/site",
        partial(hil.run, site, plant="switched", out="py/site"),
    )
    sizes = {"short": "20,000 rows of 3 signals", "long": "A million rows"}
    for name, given in sizes.items():
        yield Row(
            given,
            f"export sh/{name} sh/{name}.csv --signal {' --signal '.join(SIGNALS)}",
            partial(hil.export, f"py/{name}", f"py/{name}.csv", signals=SIGNALS),
        )
    for name, given in sizes.items():
        yield Row(given, f"inspect sh/{name}.csv", partial(hil.read_recording, f"py/{name}.csv"))


def _analyses() -> Iterator[Row]:
    sizes = {"examples/steps.toml": "One inverter", "twenty.toml": "20 inverters"}
    for file, given in sizes.items():
        yield Row(given, f"modes {file}", partial(hil.modes, file))
    for n, (file, given) in enumerate(sizes.items()):
        yield Row(
            given, f"compare {file} --out sh/c{n}", partial(hil.compare, file, out=f"py/c{n}")
        )
    yield Row("A droop", "tune --frequency-droop 0.03", partial(hil.tune, frequency_droop=0.03))
    yield Row("`--for grid-code`", "tune --for grid-code", partial(hil.tune, target="grid-code"))
    for count, given in ((1, "One key"), (4, "Four keys")):
        keys, file = list(fit.HIDDEN)[:count], f"fit{count}.toml"
        yield Row(given, f"fit {file} --vary {' --vary '.join(keys)}", partial(hil.fit, file, keys))
    for n, (code, given) in enumerate(
        (("firmware", "The firmware"), ("examples/vsm.c", "`vsm.c`"))
    ):
        yield Row(
            f"{given}, at 120 frequencies",
            f"scan examples/scan.toml --controller {code} --out sh/scan{n}",
            partial(hil.scan, "examples/scan.toml", controller=code, out=f"py/scan{n}"),
        )


def _studies() -> Iterator[Row]:
    validate = partial(hil.validate, tuning="grid-code")
    yield Row(
        "One test",
        "validate firmware --tuning grid-code --only current-limit --out sh/one",
        partial(validate, "firmware", only=["current-limit"], out="py/one"),
    )
    yield Row(
        "The suite `ride-through`",
        "validate ride-through --tuning grid-code --out sh/suite",
        partial(validate, "ride-through", out="py/suite"),
    )
    for cases in (16, 1000):
        yield Row(
            f"{cases:,} sags of 2 s",
            f"sweep examples/sag.toml --random line.scr={RANDOM['line.scr']} --cases {cases} "
            f"--out sh/{cases}",
            partial(hil.sweep, "examples/sag.toml", random=RANDOM, cases=cases, out=f"py/{cases}"),
        )
    yield Row("", "firmware export --out sh/fw", partial(hil.export_firmware, None, "py/fw"))


def _lab() -> Iterator[Row]:
    def read() -> None:
        with hil.Device(url) as device:
            device.read("W")

    def log() -> None:
        with hil.Device(url) as device:
            hil.log_device(device, duration_s=2, out="py/log", say=lambda _: None)

    scenario = STEADY.changed(duration_s=600)
    with serving(scenario, "device", "--modbus", "tcp://127.0.0.1:0") as server:
        assert server.stdout
        url = re.findall(r"(tcp://\S+),", server.stdout.readline())[0]
        yield Row("One point of `hil device`", f"lab read {url} W", read)
        yield Row("2 s of `hil device`", f"lab log {url} --duration-s 2 --out sh/log", log)


def _cpu_s() -> float:
    """That of this process, and of the workers that it has ended."""
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def _measured(row: Row) -> list[str]:
    words, in_python = row.words.split(), ""
    cost = command_cost(*words)
    if row.call:
        began = _cpu_s()
        row.call()
        in_python = figure(_cpu_s() - began, 2)
    name = " ".join(words[: 2 if words[0] in ("firmware", "lab") else 1])
    return [f"`{name}`", row.given, figure(cost.cpu_s, 2), in_python, f"{cost.memory_mib:.0f}"]


def main() -> None:
    for name in hil.__all__:
        getattr(hil, name)
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        _write_inputs()
        rows = [_measured(row) for group in (_runs, _analyses, _studies, _lab) for row in group()]
    print_table(("`hil`", "Input", "Shell, s", "Python, s", "Memory in the shell, MiB"), rows)
