"""A whole tuning for the grid codes, from the hardware alone.

1. Take the droops and the options of `grid-code`, and the standard's trips.
2. Guess the gains from the filter and the sample rate. Adjust them until the loop is well damped on
   weak and strong grids, at the current limit and in islands.
3. Adjust them until the tightest parts of the suites' tests pass. Each adjustment solves a linear
   program in the slopes of all the margins.
4. Run the tests that depend on the gains, add those that fail to step 3, and repeat that. After a
   fixed amount of work, keep the stable round that came closest.
5. Lower `phase_sum_max` if the usual level would miss a failed sensor.

A damping resistor changes the loop that the gains are for, so it is tried only afterwards, on the
tests that still fail.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

from hil.core.files.tables import merged
from hil.results.hardware_limit import HardwareLimit
from hil.scenarios.scenario import Scenario
from hil.scenarios.standard import standard_of
from hil.scenarios.tuning import Tables, load_tuning
from hil.studies.design.knobs import knobs_of
from hil.studies.design.points import Point, impedance, islands, matched_islands, suites_points
from hil.studies.design.searching import GainSearch
from hil.studies.design.trials import FAILED_SENSORS, OF_THE_HARDWARE, Outcome, run_all, trials_of
from hil.studies.suites.bundle import ALL
from hil.studies.suites.hardware_limits import PULSE_LIMIT, filter_limit, hardware_limits, lifted
from hil.studies.suites.loading import declaration_of, is_waived, load_tests
from hil.studies.suites.not_run import NotRun

TARGET = "grid-code"
HARDEST_TESTS = ("dead-time", "high-voltage", "three-phase-strong", "harmonics")
TRIP_OVER_LIMIT = 2.0 / 1.2  # the default current_max over the default i_max
TIGHTER_PHASE_SUMS = (0.17, 0.14, 0.11, 0.09, 0.07)
IMPERFECT_SENSORS = ("noise", "harmonics", "offsets-drift")  # a tighter level must not trip in them


class Found(NamedTuple):
    """`tests` has the reasons against each test that was run, with the `limits` lifted."""

    tuning: Tables
    limits: list[HardwareLimit]
    tests: dict[str, list[str]]


def design_for_grid_codes(
    given: Tables, scrs: list[float], tolerance: float, progress: Callable[[float], None]
) -> Found:
    """Keep every key that is `given`, and choose the others.

    The gains are searched with the hardware's limits lifted. A test that no gains can pass would
    only mislead the search, and so the tuning stays right when the hardware is mended.
    """
    tuning = merged(_promises(declaration_of(given).inverter), given)
    limits = hardware_limits(declaration_of(tuning).inverter)
    mended = lifted(tuning, limits)
    declared = declaration_of(mended)
    power = declared.full_power
    corners = [
        Point("grid", impedance(scr), (p_ref,), errors=(l_i, c, l_g))
        for scr, p_ref in product(scrs, (0.0, power))
        for l_i, c, l_g in product(sorted({-tolerance, tolerance}), repeat=3)
    ]
    points = [*suites_points(declared), *islands(power)]
    points += matched_islands(power) if declared.inverter.controller.island_detection else []
    search = GainSearch(declared.inverter, points, corners)
    search.by_modes()
    gains, outcome = search.by_trials(mended, progress)
    tuning = merged(tuning, {"controller": gains})
    usual = tuning["protection"]["phase_sum_max"]
    tighter = () if "phase_sum_max" in given.get("protection", {}) else TIGHTER_PHASE_SUMS
    level, failed_sensors = _phase_sum_max(lifted(tuning, limits), usual, tighter)
    tuning = merged(tuning, {"protection": {"phase_sum_max": level}})
    mended = lifted(tuning, limits)
    outcome += failed_sensors + _tried(mended, OF_THE_HARDWARE)
    tests: dict[str, list[str]] = {}
    for trial, result in outcome:
        tests.setdefault(trial.test, []).extend(result.reasons)
    limits = [x for x in limits if _matters(x, limits, tuning, tests)]
    of_the_filter = _limits_of_the_filter(mended, outcome)
    tests |= {test: [] for test in of_the_filter}
    for name, test in load_tests(ALL, mended).items():
        if isinstance(test, NotRun) and test.kind and not is_waived(ALL, name, declared):
            tests[name] = [str(test)]
    largest = sorted(of_the_filter.values(), key=lambda limit: limit.needed)[-1:]
    return Found(tuning, limits + largest, tests)


def _tried(tuning: Tables, tests: Sequence[str]) -> Outcome:
    return run_all(trials_of(tuning, tests, but=()), {})


def _limits_of_the_filter(tuning: Tables, outcome: Outcome) -> dict[str, HardwareLimit]:
    """Return the failed tests that pass with more damping in the filter, each with that limit."""
    inverter, found = declaration_of(tuning).inverter, {}
    for test, failed in {x.test: result for x, result in outcome if result.failed}.items():
        if limit := filter_limit(inverter, failed):
            again = _tried(lifted(tuning, [limit]), [test.partition("/")[2]])
            if not any(result.failed for _, result in again):
                found[test] = limit
    return found


def _phase_sum_max(tuning: Tables, usual: float, tighter: Sequence[float]) -> tuple[float, Outcome]:
    """Return the highest level that shows a failed sensor, or else the usual one, with its results.

    The loops make the true current follow a false reading, and faster loops leave a smaller sum.
    """

    def tried(level: float, tests: Sequence[str]) -> Outcome:
        return _tried(merged(tuning, {"protection": {"phase_sum_max": level}}), tests)

    at_usual = tried(usual, FAILED_SENSORS)
    if any(result.failed for _, result in at_usual):
        for level in tighter:
            outcome = tried(level, FAILED_SENSORS)
            if not any(result.failed for _, result in outcome):
                return level, outcome + tried(level, IMPERFECT_SENSORS)
    return usual, at_usual


def _matters(
    limit: HardwareLimit, limits: list[HardwareLimit], tuning: Tables, tests: dict[str, list[str]]
) -> bool:
    """Return whether some test fails in a new way while this limit alone stands."""
    others = lifted(tuning, [x for x in limits if x != limit])
    for only in (HARDEST_TESTS, ("*",)):
        for trial in trials_of(others, only):
            result = trial.run({})
            if len(result.reasons) > len(tests.get(trial.test, ())):
                return True
    return False


def _promises(hardware: Scenario) -> Tables:
    """Return the bundled tuning's droops and options, with the standard's trips."""
    bundled = load_tuning(TARGET)
    searched = knobs_of(hardware.changed(controller={"phase_limiter": True}))
    control = {key: x for key, x in bundled["controller"].items() if key not in searched}
    del control["kp_v_share"]  # kp_v itself is searched
    protection, own = dict(bundled["protection"]), hardware.controller
    standard = standard_of(hardware)
    protection["stages"] = [
        {"signal": trip.signal, "below" if level < 1 else "above": level, "time_s": trip.time_s}
        for trip in standard.trips
        if (level := round(standard.per_unit(trip), 6))
    ]
    if own.frequency_droop or "kappa_1" in own.model_fields_set:  # the voltage droop stays
        control["kappa_2"] *= own.kappa_1 / control["kappa_1"]
    if hardware.protection.gives("current_max") and not own.gives("i_max"):
        control["i_max"] = min(own.i_max, round(hardware.protection.current_max / 1.25, 3))
    i_max = control.get("i_max", own.i_max)
    control["p_max"] = round(min(control["p_max"], control["p_max"] * i_max / 1.2), 3)
    # A trip must lie above the limits that are there to prevent it.
    least_trip = max(TRIP_OVER_LIMIT * i_max, (hardware.bridge.current_limit or 0) / PULSE_LIMIT)
    protection["current_max"] = round(max(hardware.protection.current_max, least_trip), 3)
    return {"controller": control, "protection": protection}
