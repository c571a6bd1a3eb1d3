"""The search for a limit, such as the longest sag that an inverter survives."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import compress, pairwise
from typing import Any, NamedTuple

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
STEEPER = 2  # between two values, a margin may fall this many times as fast as beside them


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
    widest_step: float | None = None
    """The widest gap between two values that passed, up to `last_pass` (that of the key)."""


class _Tried(NamedTuple):
    """`reason` is None for a pass. `margins` has that of each test, or NaN."""

    reason: str | None
    margins: list[float]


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
    sanitize: bool = False,
) -> Limit:
    """Go from `start` towards `end`, and find where the first failure begins.

    It tries 32 even steps. It then looks closer before the first failure, and wherever a margin
    heads for zero. `resolution` is by default a thousandth of the range.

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
        sanitize: Whether to run your C or C++ under the [sanitizers](debugging.md#sanitizers).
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
        code, suite = str(controller), is_suite(target)
        return Plan(scenarios, {key: values}, {}, 1, 0, plant, code, suite, sanitize)

    def attempt(points: Iterable[float]) -> dict[float, _Tried]:
        values = [float(f"{x:.12g}") for x in points]
        plan = plan_of(values)
        plan.check(changes or ())
        with WorkerPool() as workers:
            rows = run_batch(plan, range(len(values)), workers=workers)
        failures = {row[0]: row[3] for row in reversed(rows) if row[2] == "fail"}
        margins: list[list[float]] = [[] for _ in values]
        for row in rows:
            margins[row[0]].append(np.nan if row[4] is None else row[4])
        return {x: _Tried(failures.get(n), margins[n]) for n, x in enumerate(values)}

    tried = attempt(np.linspace(start, end, FIRST_LOOK))
    notes = plan_of(list(tried)).notes()
    while True:
        values = sorted(tried, reverse=end < start)
        count = next((n for n, x in enumerate(values) if tried[x].reason is not None), len(values))
        passes, later = values[:count], values[count:]
        gaps = [*_dips(passes, tried), *zip(passes[-1:], later[:1], strict=False)]
        closer = [np.linspace(a, b, LANES + 2)[1:-1] for a, b in gaps if abs(b - a) > resolution]
        if not closer or not (new := attempt(closer[0])).keys() - tried.keys():
            break
        tried |= new
    return Limit(
        key,
        last_pass=passes[-1] if passes else None,
        first_fail=later[0] if later else None,
        reason=(tried[later[0]].reason or "") if later else "",
        passes_beyond=any(tried[x].reason is None for x in later),
        notes=notes,
        provenance=made,
        widest_step=max((abs(b - a) for a, b in pairwise(passes)), default=None),
    )


def _dips(passes: list[float], tried: Mapping[float, _Tried]) -> list[tuple[float, float]]:
    """Return the gaps in which a margin could reach zero and come back, at the slopes nearby."""
    if len(passes) < 2:
        return []
    margins, widths = np.array([tried[x].margins for x in passes]), np.abs(np.diff(passes))[:, None]
    slopes = np.pad(np.abs(np.diff(margins, axis=0)) / widths, ((1, 1), (0, 0)))
    steepest = np.fmax.reduce([slopes[:-2], slopes[1:-1], slopes[2:]])
    # The lower end must be a trough: on a steady fall to the limit, nothing comes back.
    rims = np.pad(margins, ((1, 1), (0, 0)), constant_values=-np.inf)
    trough = (margins <= rims[:-2]) & (margins <= rims[2:])
    near = margins[:-1] + margins[1:] < STEEPER * steepest * widths
    doubtful = (near & (trough[:-1] | trough[1:])).any(axis=1)
    return list(compress(pairwise(passes), doubtful))
