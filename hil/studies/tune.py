"""Gains by the paper's rules or by a search, and whether the sampled loop is stable with them."""

import itertools
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from textwrap import wrap
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import tomli_w
from pydantic import Field, model_validator

from c_kernels.arrays import Reals
from controller.design import droop_gains, gains_in_si, loop_gains, rule_gains
from controller.settings import Inverter, Settings
from controller.si import DROOPS
from controller.table import Table, key_error, nearest
from hil.core.errors import BenchError, InputError, NoSteadyStateError
from hil.core.files.atomic import new_file
from hil.core.files.paths import seen_from
from hil.core.files.tables import merged, validated
from hil.results.hardware_limit import HardwareLimit
from hil.results.provenance import Provenance, provenance_of
from hil.scenarios.loading import ScenarioLike, as_scenario
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Timeline
from hil.scenarios.tuning import Tables, load_tuning, terms_of, tuned, with_standard
from hil.simulation.analysis.sampled import SampledLoop
from hil.studies.design.grid_code import TARGET, design_for_grid_codes
from hil.studies.design.points import Loops, islands, suites_points
from hil.studies.suites.loading import declaration_of

Bandwidth = Annotated[float, Field(ge=1, le=1e6)]
Droop = Annotated[float, Field(gt=0, le=0.25)]
STRENGTHS, STRONG_SCR = 9, 10
BANDWIDTH_FACTORS, DROOP_FACTORS = (1, 1.5, 2.5, 4, 0.7, 0.45, 0.25), (1, 0.5, 0.2)


class Goals(Table):
    """What `tune` is asked for. A droop is per unit: 0.02 is 2%."""

    current_bandwidth_hz: Bandwidth | None = None
    voltage_bandwidth_hz: Bandwidth | None = None
    frequency_droop: Droop | None = None
    voltage_droop: Droop | None = None
    psi_deg: float | None = None
    scr_min: float = Field(default=2.0, ge=0.1, le=1000)
    scr_max: float = Field(default=20.0, ge=0.1, le=1000)
    x_over_r: float = Field(default=6.0, ge=0, le=1000)
    tolerance: float = Field(default=0.1, ge=0, le=0.5)

    @model_validator(mode="after")
    def _range_is_open(self) -> Self:
        if self.scr_min > self.scr_max:
            raise key_error("scr_min", "is above scr_max. Swap them.")
        return self


class Case(NamedTuple):
    """One check. `scr` is None for the scenario's own line, and the rate for no steady state."""

    scr: float | None
    filter_error: dict[str, float]
    p_ref: float
    growth_rate: float | None

    def describe(self) -> str:
        grid = "the scenario's line" if self.scr is None else f"SCR {self.scr:.3g}"
        errors = [f"{key} {x:+.0%}" for key, x in self.filter_error.items() if x]
        return f"{grid}, p_ref {self.p_ref:g}, {', '.join(errors) or 'the nominal filter'}"


class OtherCase(NamedTuple):
    """A check in an island, or on a grid that is not nominal."""

    setting: str
    growth_rate: float

    def describe(self) -> str:
        return self.setting


@dataclass(frozen=True)
class Design:
    """The result of `tune`: new gains, and the operating points at which they were checked."""

    scenario: Scenario
    """The scenario with the new gains."""
    cases: list[Case]
    """Every point at which the gains were checked."""
    scr_range: tuple[float, float]
    """The least and the greatest short-circuit ratio that was checked (ratio)."""
    x_over_r: float
    """The ratio of the line's reactance to its resistance (ratio)."""
    tolerance: float
    """The tolerance of the filter's components that was checked (ratio)."""
    other_cases: list[OtherCase] = field(default_factory=list)
    """The islands that were checked, and with a `target` the suites' other operating points."""
    advice: str = ""
    """For a design that is not stable, what was found to mend it."""
    tuning: dict[str, Any] | None = None
    """With a `target`, the tables of the whole tuning."""
    hardware_limits: list[HardwareLimit] = field(default_factory=list)
    """With a `target`, what this hardware cannot do under any gains."""
    tests: dict[str, list[str]] = field(default_factory=dict)
    """With a `target`, the reasons against each test that was run, with those limits lifted."""
    provenance: Provenance | None = None
    """When, by which version and from which files it was made."""

    @property
    def worst(self) -> Case | OtherCase:
        """The most unstable case; else one with no steady state; else the slowest to settle."""
        cases: list[Case | OtherCase] = [*self.cases, *self.other_cases]
        return max(cases, key=lambda case: case.growth_rate or 0)

    @property
    def passed(self) -> bool:
        """Whether it is stable, and failed no test that was run but by a limit of the hardware."""
        return self.stable and not any(self.tests.values())

    @property
    def stable(self) -> bool:
        """Whether every case is stable."""
        return self.worst.growth_rate is not None and self.worst.growth_rate < 0

    @property
    def gains(self) -> dict[str, float]:
        """The gains, in per unit."""
        others = {x: getattr(self.scenario.controller, x) for x in ("kappa_1", "kappa_2", "k_b")}
        return loop_gains(self.scenario)._asdict() | others

    def verdict(self) -> str:
        """Return one sentence on the design's stability."""
        rate, where = self.worst.growth_rate, self.worst.describe()
        if rate is None:
            return f"There is no steady state with {where}. Raise scr_min, or change the droops."
        if rate >= 0:
            return f"Unstable with {where}: a disturbance grows at {rate:.3g} /s."
        count = len(self.cases) + len(self.other_cases)
        return f"Stable in all {count} cases. The slowest decay is {-rate:.3g} /s: {where}."

    def findings(self) -> list[str]:
        """Return the sentences that follow the verdict: on tests, on limits, and the advice."""
        failed = {name: reasons[0] for name, reasons in self.tests.items() if reasons}
        values = " and ".join(limit.setting for limit in self.hardware_limits)
        tally = f"{len(self.tests) - len(failed)} of the {len(self.tests)} tests that the gains "
        tally += f"bear on passed{f', with {values}' if values else ''}."
        return [
            *([tally] if self.tests else []),
            *(f"No gains were found that pass {name}. {why}" for name, why in failed.items()),
            *(limit.describe() for limit in self.hardware_limits),
            *filter(None, [self.advice]),
            *([self._not_shown()] if self.passed else []),
        ]

    def _not_shown(self) -> str:
        shown = "Some tests ran only in part" if self.tests else "Only small signals were checked"
        return f"{shown}, so this is no pass of the suites. For that, run hil validate all."

    @property
    def notes(self) -> list[str]:
        """What the reader should know of how it was checked."""
        if not self.scenario.has_site:
            return []
        checked = (
            "The gains were checked at the site, as it is after each switching, and with each SCR "
            f"in place of [line] at the bus {self.scenario.grid_bus}."
        )
        designed = (
            "They were designed and tested on the bare bench. To test them at the site, use "
            "hil validate --network."
        )
        return [checked, designed] if self.tuning else [checked]

    def summary(self) -> dict[str, Any]:
        """Return the gains and the verdict as a dict that can be written as JSON."""
        in_si = gains_in_si(self.scenario.ratings, self.gains)
        return {
            "stable": self.stable,
            "message": self.verdict(),
            "gains": self.gains,
            "gains_si": {key: {"value": x, "unit": unit} for key, (x, unit) in in_si.items()},
            "cases": [case._asdict() for case in self.cases],
            "other_cases": [case._asdict() for case in self.other_cases],
            "passed": self.passed,
            "findings": self.findings(),
            "notes": self.notes,
            "hardware_limits": [limit.model_dump() for limit in self.hardware_limits],
            "tests": self.tests,
            "tuning": self.tuning,
            "provenance": self.provenance and self.provenance.summary(),
        }

    def save(self, file: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a tuning file, if the design is stable.

        Args:
            file: The tuning file to write.
            overwrite: Whether to replace what the bench wrote there before.
        """
        if not self.stable:
            raise BenchError(f"{file} was not written. {self.verdict()}")
        tables = self.tuning or _tuning_of(self.scenario, only_given=False)
        if isinstance(standard := tables.get("standard"), str) and Path(standard).is_absolute():
            near = seen_from(Path(file).resolve().parent, Path(standard).resolve())
            tables = tables | {"standard": near if Path(near).suffix else f"./{near}"}
        remarks = (line for x in (self.verdict(), *self.findings()) for line in wrap(x, 98))
        head = "".join(f"# {line}\n" for line in remarks)
        with new_file(Path(file), overwrite) as scratch:
            scratch.write_text(head + tomli_w.dumps({"format": 1} | tables), encoding="utf-8")

    def plot(self, file: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Draw the stable region, as PNG or SVG.

        Args:
            file: The picture to write. Its ending chooses the format.
            overwrite: Whether to replace what the bench wrote there before.
        """
        from hil.pages.pictures import Region, draw_region

        region = Region(*self.region(), self.scr_range, self.tolerance, self.x_over_r)
        draw_region(region, Path(file), overwrite)

    def region(self) -> tuple[list[float], list[float], Reals]:
        """Return SCRs and tolerances, past the range asked for, and the worst growth at each."""
        low, high = self.scr_range
        scrs = [low / 1.25, *_strengths(low, high), high * 2, high * 4]
        tolerances = sorted({0.0, 0.1, 0.2, 0.3, 0.4, self.tolerance})
        worst = [
            np.array(
                [c.growth_rate for c in _cases(self.scenario, scr, self.x_over_r, t)], float
            ).max()
            for t in tolerances
            for scr in scrs
        ]
        return scrs, tolerances, np.maximum.accumulate(np.reshape(worst, (len(tolerances), -1)))


def tune(
    scenario: ScenarioLike | None = None,
    *,
    tuning: str | os.PathLike[str] | None = None,
    standard: str | os.PathLike[str] | None = None,
    target: str | None = None,
    progress: Callable[[float], None] | None = None,
    **goals: float | None,
) -> Design:
    """Design gains for a scenario's or a tuning's inverter, by default the paper's, and check them.

    The goals are `current_bandwidth_hz`, `voltage_bandwidth_hz`, `frequency_droop`,
    `voltage_droop` and `psi_deg`; the gains that none of them bears on stay as they are. The
    check covers `scr_min` to `scr_max` at `x_over_r`, with the filter off by up to `tolerance`,
    and islands.

    Args:
        scenario: A `Scenario`, or the path of a scenario file.
        tuning: The name of a bundled tuning, or a tuning file. Its keys replace the scenario's.
        standard: The name or the file of a standard, in place of the tuning's.
        target: "grid-code" designs a whole tuning for the suites. Keys that are given are kept.
        progress: A function that is called regularly with the share of work done, from 0 to 1.
        goals: Each goal and each bound of the check (that of the key). Droops and `tolerance` are
            ratios.
    """
    base = Scenario(duration_s=1) if scenario is None else as_scenario(scenario)
    tables = with_standard(tuning, standard)
    base = base if tables is None else tuned(base, tables)
    asked = validated(Goals, {key: x for key, x in goals.items() if x is not None}, "tune")
    if not base.filter.c:
        raise InputError(
            "filter.c is 0, but the built-in firmware needs a capacitor, so there is nothing to "
            "tune. To test a controller of your own on an L filter, use hil validate --controller."
        )
    own_line, made = scenario is not None, provenance_of([base], "firmware")
    if target is None:
        design = replace(_checked(_by_the_rules(base, asked), asked, own_line), provenance=made)
        return design if design.stable else replace(design, advice=_advice(design, asked, own_line))
    if target.strip().lower() != TARGET:
        raise InputError(f"--for {target} is not known. {nearest(target, [TARGET])}")
    if missing := base.filter.left_out():
        raise InputError(
            f"[filter] has values in SI, but not {', '.join(missing)}. The design would be for the "
            "paper's parts in their place. Add them, with 0 for a part that you do not have."
        )
    given = merged(_tuning_of(base, only_given=True), {"controller": _fixed_by(asked, base)})
    scrs = [asked.scr_min, asked.scr_max]
    found = design_for_grid_codes(given, scrs, asked.tolerance, progress or (lambda share: None))
    design = _checked(tuned(base, found.tuning), asked, own_line, suites=True)
    return replace(
        design,
        tuning=found.tuning,
        hardware_limits=found.limits,
        tests=found.tests,
        provenance=made,
    )


def _tuning_of(scenario: Scenario, only_given: bool) -> Tables:
    tables = set(Inverter.model_fields) | ({"sensors"} & scenario.model_fields_set)
    keys = scenario.model_dump(include=tables, exclude_none=True, exclude_unset=only_given)
    return keys | terms_of(scenario)


def _by_the_rules(base: Scenario, asked: Goals) -> Scenario:
    changes = droop_gains(base.controller, asked.frequency_droop, asked.voltage_droop)
    return base.changed(controller=loop_gains(base)._asdict() | changes | _loops(asked, base))


def _loops(asked: Goals, base: Scenario) -> dict[str, float]:
    changes = asked.model_dump(include={"psi_deg"}, exclude_none=True)
    if asked.current_bandwidth_hz or asked.voltage_bandwidth_hz:
        changes |= rule_gains(
            base, asked.current_bandwidth_hz, asked.voltage_bandwidth_hz
        )._asdict()
    return changes


def _fixed_by(asked: Goals, base: Scenario) -> dict[str, float]:
    """Return the keys that the goals fix, so that the search leaves them alone."""
    if not (asked.frequency_droop or asked.voltage_droop):
        return _loops(asked, base)
    own = base.controller.model_dump(include={*DROOPS, *DROOPS.values()}, exclude_unset=True)
    now = Settings(**merged(load_tuning(TARGET)["controller"], own))
    return droop_gains(now, asked.frequency_droop, asked.voltage_droop) | _loops(asked, base)


def _checked(designed: Scenario, asked: Goals, own_line: bool, suites: bool = False) -> Design:
    cases = list(_on_each_grid(designed, asked, own_line))
    others = list(_elsewhere(designed, asked, suites))
    scrs = (asked.scr_min, asked.scr_max)
    return Design(designed, cases, scrs, asked.x_over_r, asked.tolerance, others)


def _on_each_grid(designed: Scenario, asked: Goals, own_line: bool) -> Iterator[Case]:
    for tolerance in sorted({0.0, asked.tolerance}):
        for scr in [*_strengths(asked.scr_min, asked.scr_max), *([None] if own_line else [])]:
            yield from _cases(designed, scr, asked.x_over_r, tolerance)


def _elsewhere(designed: Scenario, asked: Goals, suites: bool = False) -> Iterator[OtherCase]:
    """A point that the declared droops and limits give no steady state is no case."""
    declared = declaration_of(_tuning_of(designed, only_given=True))
    loops, points = Loops(declared.inverter), islands(declared.full_power)
    if suites:
        points += suites_points(declared)
    elif asked.scr_max < STRONG_SCR:  # a twin on the same bus is as stiff as a strong grid
        points = [point for point in points if point.place == "island"]
    for point in points:
        if linear := loops.at(point):
            yield OtherCase(point.describe(), linear.growth_rate)
    if designed.has_site:
        yield from _after_each_switching(designed)


def _after_each_switching(site: Scenario) -> Iterator[OtherCase]:
    """The set points are the initial ones. A fault is no operating point."""
    initial, model = Timeline(site).initial, site.compiled
    later = dict(reversed(list(zip(model.networks[1:], model.switched_at, strict=True))))
    for network, sample in later.items():
        if initial.running and not network.faults and network != initial.network:
            with suppress(NoSteadyStateError):
                rate = SampledLoop(site, initial._replace(network=network)).linear.growth_rate
                yield OtherCase(f"the site as it is at {sample / site.plant_rate_hz:g} s", rate)


def _advice(design: Design, asked: Goals, own_line: bool) -> str:
    """Try other bandwidths and droops, the nearest first. Name only what was found to be stable."""
    base, gains = design.scenario, loop_gains(design.scenario)
    hz, f = base.ratings.frequency_hz, base.filter
    now = {
        "current_bandwidth_hz": gains.kp_i / f.l_i * hz,
        "voltage_bandwidth_hz": gains.kp_v / f.c * hz,
        "frequency_droop": base.controller.kappa_1,
    }
    choices = itertools.product(BANDWIDTH_FACTORS, BANDWIDTH_FACTORS, DROOP_FACTORS)
    for factors in sorted(choices, key=lambda x: np.abs(np.log(x)).sum())[1:]:
        goals = {
            key: float(f"{x * k:.2g}") for (key, x), k in zip(now.items(), factors, strict=True)
        }
        if factors[2] == 1:
            del goals["frequency_droop"]
        if factors[:2] == (1, 1):
            del goals["current_bandwidth_hz"], goals["voltage_bandwidth_hz"]
        try:
            tried = _by_the_rules(base, asked.model_copy(update=goals))
        except InputError:  # a gain is past its range
            continue
        cases: Iterator[Case | OtherCase] = itertools.chain(
            _elsewhere(tried, asked), _on_each_grid(tried, asked, own_line)
        )
        if all(case.growth_rate is not None and case.growth_rate < 0 for case in cases):
            flags = " ".join(f"--{key.replace('_', '-')} {x:g}" for key, x in goals.items())
            return f"It is stable in every case with {flags}."
    return (
        "No bandwidths from a quarter to four times these were stable, nor a lower droop. "
        f"--for {TARGET} searches every gain and option."
    )


def _strengths(low: float, high: float) -> list[float]:
    return [low] if low == high else list(np.geomspace(low, high, STRENGTHS).tolist())


def _cases(scenario: Scenario, scr: float | None, x_over_r: float, tolerance: float) -> list[Case]:
    """Check each corner of the tolerance: idle, at rated power, and at the initial set points."""
    if scr is not None:
        scenario = scenario.changed(line={"scr": scr, "x_over_r": x_over_r})
    initial = Timeline(scenario).initial
    points = [initial.at_power(0), initial.at_power(1)]
    if initial.running:
        points.append(initial)
    cases = []
    for corner in itertools.product(sorted({-tolerance, tolerance}), repeat=3):
        errors = dict(zip(("l_i", "c", "l_g"), corner, strict=True))
        built = scenario.changed(filter_error=errors)
        for inputs in dict.fromkeys(points):
            try:
                rate = SampledLoop(built, inputs).linear.growth_rate
            except NoSteadyStateError:
                rate = None
            cases.append(Case(scr, errors, inputs.units[0].s_ref.real, rate))
    return cases
