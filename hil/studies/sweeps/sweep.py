"""A sweep, from its plan to its report."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import oslex

from hil.core import interrupts
from hil.core.errors import InputError
from hil.core.version import __version__
from hil.core.worker import usable_cores
from hil.results.folder import PARQUET, write_findings
from hil.results.provenance import (
    Provenance,
    from_anywhere,
    options,
    provenance_of,
    standard_from_anywhere,
)
from hil.scenarios.keys import with_values
from hil.scenarios.loading import ScenarioLike
from hil.scenarios.scenario import Scenario
from hil.scenarios.tuning import TuningLike, tuned, with_standard
from hil.simulation.controllers.attached import is_file
from hil.simulation.controllers.needs import Unsuited
from hil.simulation.systems.choice import build_system
from hil.studies.runs.session import Progress
from hil.studies.suites.loading import (
    declaration_of,
    load_suite,
    refuse_failures,
    suite_name,
    unsuited,
)
from hil.studies.suites.product import product_of
from hil.studies.suites.site import with_site_hardware
from hil.studies.sweeps.cluster import on_cluster
from hil.studies.sweeps.executors import on_local_cores
from hil.studies.sweeps.journal import SWEEP_FORMAT, open_journal, scenario_file
from hil.studies.sweeps.plan import Distribution, Plan, grid_of, random_of

LANES = 8
BATCH_SAMPLES = 2 * 10**6  # of all its cases together, unless that would leave lanes empty
MAX_JOBS = 1024


@dataclass(frozen=True)
class Sweep:
    """The result of a sweep. The confidence `interval` is meaningful only for random cases.

    Each of the `worst` has the `command` that reruns it with a full trace.
    """

    name: str
    """The name of the scenario or the suite."""
    cases: int
    """How many cases were run."""
    passed: int
    """How many of them passed."""
    interval: tuple[float, float]
    """The 95% confidence interval of the pass rate (ratio)."""
    worst: list[dict[str, Any]]
    """The cases with the least margin."""
    maps: list[dict[str, Any]]
    """The data of the report's maps over the swept keys."""
    folder: Path
    """Where it was written."""
    notes: list[str] = field(default_factory=list)
    """What else the user should know, in sentences."""
    provenance: Provenance | None = None
    """When, by which version and from which files it was made."""

    @property
    def pass_rate(self) -> float:
        """The share of the cases that passed, from 0 to 1."""
        return self.passed / self.cases

    def table(self) -> Any:
        """Return all the cases, as a pyarrow table."""
        from pyarrow import parquet

        return parquet.read_table(self.folder / PARQUET)

    def summary(self) -> dict[str, Any]:
        """Return the content of `summary.json`."""
        verdict = "pass" if self.passed == self.cases else "fail"
        head = {
            "format": SWEEP_FORMAT,
            "version": __version__,
            "verdict": verdict,
            "pass_rate": self.pass_rate,
        }
        made = self.provenance and self.provenance.summary()
        return head | asdict(self) | {"folder": str(self.folder), "provenance": made}


def scenarios_of(
    target: ScenarioLike,
    tuning: TuningLike | None,
    changes: Mapping[str, Any] | None,
    only: Iterable[str],
    plant: str,
    controller: str,
    network: str | os.PathLike[str] | None = None,
) -> dict[str, Scenario]:
    """Return the tests of a scenario, a scenario file or a suite, if they can be run."""
    if "://" in controller:
        raise InputError(
            "A link has one far end, so it cannot take a sweep. Use --controller firmware."
        )
    tuning = with_site_hardware(tuning, network)
    if isinstance(target, Scenario):
        if network is not None:
            raise InputError("network is for a suite or a file. Give a Scenario its own network.")
        scenarios = {"scenario": target if tuning is None else tuned(target, tuning)}
    else:
        scenarios = load_suite(target, tuning, only, network, product_of(controller))
    scenarios = {name: with_values(x, changes or {}) for name, x in scenarios.items()}
    lacking = {}
    for name, scenario in scenarios.items():
        try:
            build_system(scenario, plant, controller)
        except Unsuited as error:
            lacking[name] = error
    if lacking and not isinstance(target, Scenario):
        declared = declaration_of(tuning)
        refuse_failures(target, {n: unsuited(target, n, declared, x) for n, x in lacking.items()})
    if len(lacking) == len(scenarios):
        raise next(iter(lacking.values()))
    if lacking:
        warnings.warn(
            f"These tests do not apply to this controller, and are left out: {', '.join(lacking)}.",
            stacklevel=3,
        )
    return {name: x for name, x in scenarios.items() if name not in lacking}


def is_suite(target: ScenarioLike) -> bool:
    return not (isinstance(target, Scenario) or Path(target).is_file())


def sweep(
    target: ScenarioLike,
    *,
    out: str | os.PathLike[str],
    grid: Mapping[str, Sequence[Any] | str] | None = None,
    random: Mapping[str, Distribution | str] | None = None,
    cases: int | None = None,
    seed: int = 0,
    plant: str = "full",
    controller: str | os.PathLike[str] = "firmware",
    tuning: str | os.PathLike[str] | None = None,
    standard: str | os.PathLike[str] | None = None,
    network: str | os.PathLike[str] | None = None,
    changes: Mapping[str, Any] | None = None,
    only: Iterable[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    sanitize: bool = False,
) -> Sweep:
    """Run a scenario, a scenario file or a suite over a `grid` of values, `random` ones, or both.

    Keys are paths such as "filter_error.l_i". A distribution is ("uniform", low, high),
    ("loguniform", low, high) or ("normal", mean, sd). Each point of the grid gets `cases` random
    draws, 100 by default. `changes` hold for every case.

    Args:
        target: A `Scenario`, a scenario file, or the name or the folder of a suite.
        out: The folder to write the results to.
        grid: The values to try for each key (that of the key).
        random: The distribution to draw each key from (that of the key).
        cases: How many random draws each point of the grid gets.
        seed: The seed of the random draws.
        plant: The plant: "full", "switched", "reduced", "reduced-inductive" or "reduced-resistive".
        controller: "firmware", "continuous", "arm" or your own controller, but not a link.
        tuning: The name of a bundled tuning, or a tuning file. Its keys replace the scenario's.
        standard: The name or the file of a standard, in place of the tuning's.
        network: The file of a [site](validate.md#at-your-site), at which a suite's tests are run.
        changes: Values that hold for every case, by paths such as "line.scr".
        only: Patterns such as "*/island-*". Only the suite's tests whose names match are run.
        jobs: How many processes to use. By default, one for each core.
        scheduler: The address of a Dask scheduler to run the cases on.
        resume: Whether to go on with the unfinished sweep in `out`.
        overwrite: Whether to replace what the bench wrote there before.
        progress: A function that is called regularly with the share of work done, from 0 to 1.
        sanitize: Whether to run your C or C++ under the [sanitizers](debugging.md#sanitizers).
    """
    from hil.pages.sweep_report import Setup, sweep_report
    from hil.studies.sweeps.statistics import Statistics, wilson

    code = str(Path(controller).absolute()) if is_file(controller) else str(controller)
    only = list(only)
    draws = cases if cases is not None else 100 if random else 1
    tables = with_standard(tuning, standard)
    scenarios = scenarios_of(target, tables, changes, only, plant, code, network)
    varied = grid_of(grid or {}), random_of(random or {})
    plan = Plan(scenarios, *varied, draws, seed, plant, code, is_suite(target), sanitize)
    plan.check(changes or ())
    if jobs is not None and not 1 <= jobs <= MAX_JOBS:
        raise InputError(f"--jobs is {jobs}. It must be from 1 to {MAX_JOBS}.")

    folder = Path(out)
    if isinstance(target, Scenario):
        what = [str(scenario_file(folder, "scenario").absolute())]
    else:
        named = {"tuning": tuning and from_anywhere(tuning)}
        named["standard"] = standard_from_anywhere(standard)
        named["network"] = network and str(Path(network).absolute())
        what = [suite_name(target), *options(**named, set=_pairs(changes or {}), only=only)]
    made = provenance_of(scenarios.values(), code, ["sweep", *what, *_options_of(plan, grid or {})])
    with open_journal(folder, plan, resume, overwrite, made.controller_sha256) as journal:
        size = _batch_size(plan)
        starts = range(0, plan.cases, size)
        left = (range(x, min(x + size, plan.cases)) for x in starts if x not in journal.places)
        done = (
            on_cluster(plan, left, scheduler)
            if scheduler
            else on_local_cores(plan, left, jobs or usable_cores())
        )
        with interrupts.deferred(), closing(done):
            for batch, rows in done:
                journal.add(batch, rows)
                if progress:
                    progress(len(journal.places) / len(starts))

        statistics = Statistics(plan, rerun_commands(plan, folder))
        statistics.write(journal.batches(), folder)
        found = Sweep(
            name=next(iter(scenarios.values())).name if len(scenarios) == 1 else str(target),
            cases=plan.cases,
            passed=statistics.passed,
            interval=wilson(statistics.passed, plan.cases),
            worst=statistics.worst(),
            maps=statistics.maps(),
            folder=folder,
            notes=journal.notes + plan.notes(),
            provenance=made,
        )
        summary = found.summary()
        setup = Setup(plan.plant, plan.controller, plan.grid, plan.random, plan.seed)
        report = sweep_report(summary, setup, statistics.listed(), plan.cases * len(scenarios))
        write_findings(folder, summary, report)
    return found


def _batch_size(plan: Plan) -> int:
    if plan.controller not in ("firmware", "continuous"):
        return 1
    samples = sum(scenario.sample_count for scenario in plan.scenarios.values())
    return LANES * min(max(BATCH_SAMPLES // (LANES * samples), 1), 8)


def _spelt(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _pairs(values: Mapping[str, Any]) -> list[str]:
    return [f"{key}={_spelt(value)}" for key, value in values.items()]


def _options_of(plan: Plan, grid: Mapping[str, Sequence[Any] | str]) -> list[str]:
    """A grid that was given as FIRST:LAST:COUNT stays that short."""
    texts = {
        key: x if isinstance(x, str) else ",".join(map(_spelt, plan.grid[key]))
        for key, x in grid.items()
    }
    return options(
        grid=_pairs(texts),
        random=_pairs({key: ":".join(map(str, x)) for key, x in plan.random.items()}),
        cases=plan.draws if plan.random else None,
        seed=plan.seed if plan.random else None,
        plant=plan.plant,
        controller=plan.controller,
        sanitize=plan.sanitize,
    )


def rerun_commands(plan: Plan, folder: Path) -> Callable[[str, dict[str, Any]], str]:
    """Return a function that gives the command for a test with some values, from any folder."""
    ends = {}
    for test in plan.scenarios:
        plant = plan.plant_of(test)
        chosen = options(
            plant=None if plant == "full" else plant,
            controller=None if plan.controller == "firmware" else plan.controller,
            sanitize=plan.sanitize,
        )
        ends[test] = ["hil", "run", str(scenario_file(folder, test).absolute())], chosen

    def command(test: str, values: dict[str, Any]) -> str:
        return oslex.join([*ends[test][0], *options(set=_pairs(values)), *ends[test][1]])

    return command
