"""The search for a limit, such as the longest sag that an inverter survives."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hil.core.errors import InputError
from hil.core.worker_pool import WorkerPool
from hil.results.provenance import Provenance, provenance_of
from hil.scenarios.loading import ScenarioLike
from hil.scenarios.tuning import with_standard
from hil.studies.sweeps.batch import run_batch
from hil.studies.sweeps.plan import Plan
from hil.studies.sweeps.sweep import LANES, is_suite, scenarios_of

FIRST_LOOK = 32


@dataclass(frozen=True)
class Limit:
    """The limit lies between `last_pass` and `first_fail`. Either is None if there is none.

    `reason` is why the first failure fails. `passes_beyond` says that a later value passed again.
    """

    key: str
    """The key that was varied."""
    last_pass: float | None
    """The last value that passed (that of the key)."""
    first_fail: float | None
    """The first value that failed (that of the key)."""
    reason: str
    """Why that value failed."""
    passes_beyond: bool
    """Whether a value beyond the first failure passed again."""
    notes: list[str] = field(default_factory=list, hash=False)
    """What else the user should know, in sentences."""
    provenance: Provenance | None = field(default=None, compare=False)
    """When, by which version and from which files it was made."""


def find_limit(
    target: ScenarioLike,
    key: str,
    start: float,
    end: float,
    *,
    resolution: float | None = None,
    plant: str = "full",
    controller: str | os.PathLike[str] = "firmware",
    tuning: str | os.PathLike[str] | None = None,
    standard: str | os.PathLike[str] | None = None,
    network: str | os.PathLike[str] | None = None,
    changes: Mapping[str, Any] | None = None,
    only: Iterable[str] = (),
) -> Limit:
    """Go from `start` towards `end`, and find where the first failure begins.

    It first tries 32 even steps, so it may miss a band of failure that is narrower than one.
    `resolution` is by default a thousandth of the range.

    Args:
        target: A `Scenario`, a scenario file, or the name or the folder of a suite.
        key: The path of the key to vary, such as "events[1].time_s".
        start: The value to begin at (that of the key).
        end: The value to go towards (that of the key).
        resolution: How closely to find the limit (that of the key).
        plant: The plant: "full", "switched", "reduced", "reduced-inductive" or "reduced-resistive".
        controller: "firmware", "continuous", "arm" or your own controller, but not a link.
        tuning: The name of a bundled tuning, or a tuning file. Its keys replace the scenario's.
        standard: The name or the file of a standard, in place of the tuning's.
        network: The file of a [site](validate.md#at-your-site), at which a suite's tests are run.
        changes: Values that hold for every case, by paths such as "line.scr".
        only: Patterns such as "*/island-*". Only the suite's tests whose names match are run.
    """
    tables = with_standard(tuning, standard)
    scenarios = scenarios_of(target, tables, changes, only, plant, str(controller), network)
    resolution = abs(end - start) / 1000 if resolution is None else resolution
    if not abs(end - start) * 1e-9 < resolution < np.inf:
        raise InputError(
            "The search needs two different ends, and a resolution above a billionth of the range."
        )

    made = provenance_of(scenarios.values(), controller)

    def plan_of(values: list[float]) -> Plan:
        return Plan(scenarios, {key: values}, {}, 1, 0, plant, str(controller), is_suite(target))

    def reasons(points: Iterable[float]) -> dict[float, str | None]:
        values = [float(f"{x:.12g}") for x in points]
        plan = plan_of(values)
        plan.check(changes or ())
        with WorkerPool() as workers:
            rows = run_batch(plan, range(len(values)), workers=workers)
        failures = {row[0]: row[3] for row in reversed(rows) if row[2] == "fail"}
        return {value: failures.get(n) for n, value in enumerate(values)}

    tried = first_look = reasons(np.linspace(start, end, FIRST_LOOK))
    last_pass, first_fail, reason = None, None, ""
    while True:
        for value, why in tried.items():
            if why is not None:
                first_fail, reason = value, why
                break
            last_pass = value
        if last_pass is None or first_fail is None or abs(first_fail - last_pass) <= resolution:
            break
        tried = reasons(np.linspace(last_pass, first_fail, LANES + 2)[1:-1])
    beyond = first_fail is not None and any(
        why is None and (x - first_fail) * (end - start) > 0 for x, why in first_look.items()
    )
    return Limit(
        key, last_pass, first_fail, reason, beyond, plan_of(list(first_look)).notes(), made
    )
