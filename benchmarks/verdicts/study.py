"""Run the draws, and count the verdicts that a longer run belies."""

import argparse
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import hil
from benchmarks.tables import ROOT, print_table
from benchmarks.verdicts.draws import draw
from benchmarks.verdicts.truth import RECORD_RATE_HZ, unsound
from hil.core.worker import usable_cores
from hil.scenarios.loading import resolved_toml
from hil.studies.runs.session import Session

TITLES = {
    "firmware": "The built-in firmware",
    "exported": "The same, as your own, reporting nothing",
    "droop": "`examples/droop.c`, reporting nothing",
}
SILENCED = """\
#define hil_step honest_step
#include "{file}"
#undef hil_step
#include <math.h>

__attribute__((visibility("default"))) void hil_step(const hil_input *in, hil_output *out)
{{
    honest_step(in, out);
    out->angle_rad = out->omega = out->e_ref = out->rho = NAN;
}}
"""


class Case(NamedTuple):
    """`found` and `later` are the kinds of the first finding in the run, and in the long one."""

    number: int
    code: str
    found: str
    later: str
    truth: str

    @property
    def false_pass(self) -> bool:
        """The long run fails by a declared trip, which is no fault of the short one."""
        return not self.found and (bool(self.truth) or self.later not in ("", "trip"))

    @property
    def false_fail(self) -> bool:
        """An operating point that the analysis shows to be unstable fails whatever follows it."""
        return self.found not in ("", "unstable") and not self.truth


def write_controllers(folder: Path) -> None:
    hil.export_firmware(hil.Scenario(duration_s=1), folder)
    (folder / "droop.c").write_text((ROOT / "examples/droop.c").read_text())
    (folder / "on_the_bench.c").rename(folder / "exported.c")
    for code in ("exported", "droop"):
        (folder / f"silent_{code}.c").write_text(SILENCED.format(file=f"{code}.c"))


def run_case(folder: Path, seed: int, number: int) -> Case:
    """This code is known not to crash, so it runs in this process."""
    scenario, plant, code = draw(seed, number)
    silent, honest = (
        code if code == "firmware" else folder / f"{prefix}{code}.c" for prefix in ("silent_", "")
    )
    short = Session(scenario, plant, silent).execute()
    longer = scenario.changed(duration_s=10 * scenario.duration_s, record_rate_hz=RECORD_RATE_HZ)
    long = Session(longer, plant, honest).execute()
    found, later = (x.findings[0].kind if x.failed else "" for x in (short, long))
    return Case(number, code, found, later, unsound(long, plant))


def study(seed: int, count: int, jobs: int) -> list[Case]:
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(jobs) as pool:
        write_controllers(folder := Path(scratch, "code"))
        return list(pool.map(partial(run_case, folder, seed), range(count), chunksize=10))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.verdicts")
    parser.add_argument("--count", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=usable_cores())
    parser.add_argument("--show", type=int, metavar="N", help="print draw N as a scenario file")
    given = parser.parse_args()
    if given.show is not None:
        scenario, plant, code = draw(given.seed, given.show)
        print(f"# Plant {plant}, controller {code}\n{resolved_toml(scenario)}")
        return
    cases = study(given.seed, given.count, given.jobs)
    for case in cases:
        if case.false_pass or case.false_fail:
            print("False", "pass:" if case.false_pass else "fail:", case)
    print("Findings:", dict(Counter(case.found for case in cases if case.found).most_common()))
    rows = [
        [title, *(f"{n:,}" for n in _counts([x for x in cases if x.code == code]))]
        for code, title in TITLES.items()
    ]
    print_table(("Controller", "Runs", "Sound", "False passes", "False fails"), rows)
    sys.exit(any(case.false_pass for case in cases))


def _counts(cases: list[Case]) -> tuple[int, ...]:
    wrong = (sum(x.false_pass for x in cases), sum(x.false_fail for x in cases))
    return len(cases), sum(not x.truth for x in cases), *wrong
