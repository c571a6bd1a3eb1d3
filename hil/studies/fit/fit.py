"""`hil.fit`: from a scenario and its captures to fitted values."""

from collections.abc import Iterable, Mapping

import numpy as np

from hil.core.errors import BenchError, InputError
from hil.core.worker import usable_cores
from hil.results.captures import Captured, with_captured_signals
from hil.scenarios.keys import by_number, refuse_twice
from hil.scenarios.loading import ScenarioLike, as_scenario
from hil.scenarios.scenario import Scenario
from hil.simulation.controllers.attached import ControllerLike
from hil.simulation.systems.choice import build_system
from hil.studies.fit.descent import Solution
from hil.studies.fit.judging import doubts_about, is_exact, judged, notes
from hil.studies.fit.knobs import (
    OF_A_CAPTURE,
    Bounds,
    Knob,
    knob_of,
    with_fitted,
    with_line_as_varied,
)
from hil.studies.fit.misfit import Misfit, misfits
from hil.studies.fit.outcome import Fit
from hil.studies.fit.problem import Problem, record_of
from hil.studies.fit.runs import Runs
from hil.studies.fit.search import search
from hil.studies.fit.uncertainty import uncertainty_of
from hil.studies.runs.job import Job
from hil.studies.runs.runner import run
from hil.studies.runs.session import Progress

MOST_KEYS = 20


def fit(
    scenario: ScenarioLike,
    vary: Iterable[str] | Mapping[str, Bounds | None],
    *,
    plant: str = "full",
    controller: ControllerLike = "firmware",
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Find the values of some keys, and the time offsets, that fit a scenario to its captures.

    Args:
        scenario: A `Scenario` with captures, or its file. Its values are the first guess.
        vary: The keys, such as "line.scr" or "parameters.kp". In a dict, each may have its least
            and its greatest value (that of the key).
        plant: The plant, as for `run`.
        controller: The controller, as for `run`.
        jobs: How many runs may go at once. By default, one for each core.
        progress: A function that is called regularly with a guess at the share of work done.
    """
    keys = [vary] if isinstance(vary, str) else list(vary)
    bounds = vary if isinstance(vary, Mapping) else {}
    given = _checked(as_scenario(scenario), keys, jobs)
    system = build_system(given, plant, controller)
    shifted = {int(x[1]) for key in keys if (x := OF_A_CAPTURE.fullmatch(key)) and not x[2]}
    knobs = [
        knob_of(given, system, key, bounds.get(key))
        for key in keys
        if not ((x := OF_A_CAPTURE.fullmatch(key)) and not x[2] and int(x[1]) < len(given.captures))
    ]
    if not knobs:
        raise InputError("Vary a key beside the offsets. `hil run` finds an offset by itself.")
    given = with_fitted(given, {x.key: x.rounded(x.guess) for x in knobs})
    rate_hz = max(system.scenario.row_rate_hz, system.scenario.plant_rate_hz)
    rated_hz = given.ratings.frequency_hz
    captures = [Captured(given, x, system.columns) for x in given.captures]
    records = [record_of(x, n in shifted, rate_hz, rated_hz) for n, x in enumerate(captures)]
    signals = list(dict.fromkeys(x for record in records for x in record.signals))
    bare = given.changed(
        captures=[], checks=[], signals=signals, open_end=True, record_rate_hz=rate_hz
    )
    job = Job(bare, plant, controller, realtime=None, overwrite=False)
    with Runs(job, signals, jobs or usable_cores(), progress) as runs:
        problem = Problem(runs, knobs, records, rated_hz)
        solution = search(problem, lambda x: is_exact(_misfits(bare, x)))
        if solution is None:
            trouble = problem.trouble(np.array([x.guess for x in knobs]))
            raise BenchError(
                f"{given.name}: no values near the first guess give a whole run that the captures "
                f"lie in. {trouble or 'Check each offset_s.'}"
            )
        left = _misfits(bare, solution)
        spread = uncertainty_of(problem, solution, sum(x.energy for x in left))

    values = {k.key: _shown(k, x) for k, x in zip(knobs, solution.point, strict=True)}
    offsets = {
        f"captures[{n}].offset_s": round(float(x), 9) for n, x in enumerate(solution.offsets)
    }
    fitted, guessed = with_fitted(given, offsets | values), with_fitted(given, offsets)
    result, before = (
        run(x.changed(record_rate_hz=rate_hz), plant=plant, controller=controller)
        for x in (fitted, guessed)
    )
    names = [*values, *(key for key, x in zip(offsets, records, strict=True) if x.offset_s is None)]
    told = {key: float(spread.deviation[n]) for n, key in enumerate(names) if spread.determined[n]}
    groups = [[names[n] for n in group] for group in spread.groups]
    doubts = list(doubts_about([x for x in values if x not in told], groups))
    quality, reasons = judged(result, captures, solution, spread, left, doubts)
    return Fit(
        quality=quality,
        reasons=reasons,
        notes=list(notes(result, left)),
        values=values,
        first_guess={x.key: x.guess for x in knobs},
        uncertainties={key: told.get(key) for key in values},
        intervals={
            k.key: (k.within(x - reach), k.within(x + reach)) if k.key in told else None
            for k, x, reach in zip(knobs, values.values(), spread.reach, strict=False)
        },
        inseparable=groups,
        offsets_s=list(offsets.values()),
        offset_uncertainties_s=[told.get(key) for key in offsets],
        runs=runs.count,
        scenario=fitted,
        result=result,
        before=before.overlays,
    )


def _checked(scenario: Scenario, keys: list[str], jobs: int | None) -> Scenario:
    if not scenario.captures:
        raise InputError(
            f"{scenario.name} has nothing to fit to. Add your measurement, as in "
            'captures = [{ file = "scope.csv", channels = { CH1 = "ig_a" } }].'
        )
    if not 0 < len(keys) <= MOST_KEYS:
        raise InputError(f"Name from 1 to {MOST_KEYS} keys to fit, as in --vary line.scr.")
    if jobs is not None and jobs < 1:
        raise InputError("--jobs must be at least 1.")
    refuse_twice(tuple(by_number(scenario, key) for key in keys))
    return with_line_as_varied(with_captured_signals(scenario), keys)


def _shown(knob: Knob, value: float) -> float:
    """Nine digits are plenty."""
    return knob.rounded(value if knob.grain else knob.within(float(f"{value:.9g}")))


def _misfits(scenario: Scenario, solution: Solution) -> list[Misfit]:
    times = [x for k, x in zip(solution.knobs, solution.point, strict=True) if "time_s" in k.key]
    quiet_s = min([x.time_s for x in scenario.events] + times, default=0.0)
    found = [
        misfit
        for placing, model in zip(solution.placings, solution.model, strict=True)
        for misfit in misfits(placing, model, quiet_s, scenario.ratings.frequency_hz)
    ]
    return sorted(found, key=lambda x: -x.share)
