"""Models side by side on one scenario."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hil.core.version import __version__
from hil.results.folder import SCENARIO, claimed, write_findings
from hil.results.provenance import Provenance, provenance_of
from hil.results.result import Result
from hil.scenarios.loading import ScenarioLike, as_scenario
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
OF_A_SITE = 2  # the first so many can run one


@dataclass(frozen=True)
class Comparison:
    """The result of `compare`. The first of `results` is the switched model, the reference."""

    results: list[Result]
    """The result of each model."""
    provenance: Provenance | None = None
    """When, by which version and from which files it was made."""

    @property
    def passed(self) -> bool:
        """Whether every model passed."""
        return all(result.passed for result in self.results)

    def rmse(self, result: Result) -> dict[str, float | None]:
        """Return the RMS error over the recorded rows; None unless both runs are complete.

        Args:
            result: The entry of `results` to compare with the switched model.
        """
        if not (result.complete and self.results[0].complete):
            return dict.fromkeys(COMPARED)
        squares = np.zeros(len(COMPARED))
        for ours, theirs in zip(result.trace.blocks(), self.results[0].trace.blocks(), strict=True):
            squares += [np.sum((ours[name] - theirs[name]) ** 2) for name in COMPARED]
        return dict(zip(COMPARED, np.sqrt(squares / len(result.trace)).tolist(), strict=True))

    def summary(self) -> dict[str, Any]:
        """Return the content of `summary.json`."""
        shown = {"plant", "controller", "verdict", "reasons", "notes", "elapsed_s"}
        return {
            "format": COMPARISON_FORMAT,
            "version": __version__,
            "name": self.results[0].name,
            "verdict": "pass" if self.passed else "fail",
            "models": [r.model_dump(include=shown) | {"rmse": self.rmse(r)} for r in self.results],
            "provenance": self.provenance and self.provenance.summary(),
        }


def compare(
    scenario: ScenarioLike, *, out: str | os.PathLike[str] | None = None, overwrite: bool = False
) -> Comparison:
    """Run the switched, the full and the reduced models. `out` gets a summary and a report.

    Args:
        scenario: A `Scenario`, or the path of a scenario file.
        out: The folder to write the results to. Without one, nothing is written.
        overwrite: Whether to replace what the bench wrote there before.
    """
    loaded = as_scenario(scenario)
    models = MODELS[:OF_A_SITE] if loaded.has_site else MODELS
    for plant, controller in models:
        build_system(loaded, plant, controller)
    with claimed(out, overwrite):
        made = provenance_of([loaded], "firmware", ["compare", SCENARIO])
        first, *others = (run(loaded, plant=p, controller=c) for p, c in models)
        if loaded.has_site:
            note = "The continuous and the reduced models have no site, so they are left out."
            first = first.model_copy(update={"notes": [*first.notes, note]})
        comparison = Comparison([first, *others], made)
        if out is not None:
            from hil.pages.compare_report import compare_report

            summary = comparison.summary()
            write_findings(Path(out), summary, compare_report(comparison.results, summary), loaded)
    return comparison
