"""Models side by side on one scenario."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hil.core.errors import InputError
from hil.core.signals import of_inverter
from hil.core.version import __version__
from hil.results.folder import SCENARIO, claimed, write_findings
from hil.results.provenance import Provenance, provenance_of
from hil.results.result import Result
from hil.scenarios.loading import ScenarioLike, as_scenario
from hil.scenarios.scenario import Scenario
from hil.simulation.systems.choice import build_system
from hil.studies.runs.runner import run

COMPARISON_FORMAT = 1
COMPARED = ("p", "q", "e_mag", "i_mag")
MODELS = (
    ("switched", "firmware"),
    ("full", "firmware"),
    ("full", "continuous"),
    ("reduced", "firmware"),
    ("reduced", "continuous"),
)
END_S = 0.1  # over which the error at the end is taken


@dataclass(frozen=True)
class Comparison:
    """The result of `compare`. The first of `results` is the reference: the most detailed model."""

    results: list[Result]
    """The result of each model that can run the scenario."""
    provenance: Provenance | None = None
    """When, by which version and from which files it was made."""

    @property
    def passed(self) -> bool:
        """Whether every model passed."""
        return all(result.passed for result in self.results)

    def rmse(self, result: Result) -> dict[str, float | None]:
        """Return the RMS error over all rows and inverters; None unless both runs are complete.

        Args:
            result: The entry of `results` to compare with the reference.
        """
        return self._errors(result)["rmse"]  # type: ignore[no-any-return]

    def _errors(self, result: Result) -> dict[str, Any]:
        """The `end_error` is the largest in any signal's mean, over the last rows."""
        reference, names = self.results[0], result.scenario.unit_names
        if not (result.complete and reference.complete):
            return {"rmse": dict.fromkeys(COMPARED), "worst_inverter": None, "end_error": None}
        columns = [of_inverter(name, signal) for name in names for signal in COMPARED]
        squares = np.zeros(len(columns))
        for ours, theirs in zip(result.trace.blocks(), reference.trace.blocks(), strict=True):
            squares += [np.sum((ours[x] - theirs[x]) ** 2) for x in columns]
        means = squares.reshape(len(names), -1) / len(result.trace)
        last = slice(-math.ceil(END_S * result.scenario.row_rate_hz), None)
        at_the_end = (np.mean(result.trace[x][last] - reference.trace[x][last]) for x in columns)
        return {
            "rmse": dict(zip(COMPARED, np.sqrt(means.mean(axis=0)).tolist(), strict=True)),
            "worst_inverter": names[means.sum(axis=1).argmax()] if means.any() else None,
            "end_error": float(max(map(abs, at_the_end))),
        }

    def _gain(self, result: Result) -> float | None:
        """Return how many times as fast as the reference it was."""
        whole = result.complete and self.results[0].complete
        return self.results[0].elapsed_s / result.elapsed_s if whole else None

    def summary(self) -> dict[str, Any]:
        """Return the content of `summary.json`."""
        shown = {"plant", "controller", "verdict", "reasons", "notes", "elapsed_s"}
        return {
            "format": COMPARISON_FORMAT,
            "version": __version__,
            "name": self.results[0].name,
            "verdict": "pass" if self.passed else "fail",
            "models": [
                x.model_dump(include=shown) | self._errors(x) | {"gain": self._gain(x)}
                for x in self.results
            ],
            "provenance": self.provenance and self.provenance.summary(),
        }


def _able_models(scenario: Scenario) -> tuple[list[tuple[str, str]], list[str]]:
    """Return those that can run it, and why the others are left out."""
    able, refused = [], dict[str, list[str]]()
    for plant, controller in MODELS:
        try:
            build_system(scenario, plant, controller)
            able.append((plant, controller))
        except InputError as error:
            refused.setdefault(str(error), []).append(f"{plant}, {controller}")
    if len(able) < 2:
        raise InputError(next(iter(refused)))
    return able, [
        f"{' and '.join(f'({x})' for x in models)} {'are' if models[1:] else 'is'} left out: "
        f"{why.removeprefix(f'{scenario.name}: ').partition('. ')[0]}."
        for why, models in refused.items()
    ]


def compare(
    scenario: ScenarioLike, *, out: str | os.PathLike[str] | None = None, overwrite: bool = False
) -> Comparison:
    """Run the switched, the full and the reduced models. `out` gets a summary and a report.

    A model that cannot run the scenario is left out, with a note.

    Args:
        scenario: A `Scenario`, or the path of a scenario file.
        out: The folder to write the results to. Without one, nothing is written.
        overwrite: Whether to replace what the bench wrote there before.
    """
    loaded = as_scenario(scenario)
    models, left_out = _able_models(loaded)
    with claimed(out, overwrite):
        made = provenance_of([loaded], "firmware", ["compare", SCENARIO])
        first, *others = (run(loaded, plant=p, controller=c) for p, c in models)
        first = first.model_copy(update={"notes": first.notes + left_out})
        comparison = Comparison([first, *others], made)
        if out is not None:
            from hil.pages.compare_report import compare_report

            summary = comparison.summary()
            write_findings(Path(out), summary, compare_report(comparison.results, summary), loaded)
    return comparison
