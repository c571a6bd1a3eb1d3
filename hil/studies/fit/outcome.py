"""What a fit has found."""

import os
import textwrap
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import tomli_w

from hil.core.errors import InputError
from hil.core.files.atomic import new_files
from hil.core.version import __version__
from hil.results.overlay import Overlay, error_figures
from hil.results.result import Result
from hil.scenarios.scenario import Scenario
from hil.studies.fit.uncertainty import CONFIDENCE

Quality = Literal["good", "approximate", "ambiguous", "poor"]


@dataclass(frozen=True)
class Fit:
    """The values that bring a scenario closest to its captures."""

    quality: Quality
    """"good" if the model explains the captures. "approximate" if it keeps the error limits, but
    misses more than noise. "ambiguous" if it keeps them, but other values would too. Otherwise
    "poor"."""
    reasons: list[str]
    """Why it is not good, in sentences."""
    notes: list[str]
    """What else the user should know, in sentences."""
    values: dict[str, float]
    """The fitted value of each key (that of the key)."""
    first_guess: dict[str, float]
    """The value from which each started (that of the key)."""
    uncertainties: dict[str, float | None]
    """The standard deviation of each, or None if the captures do not tell it (that of the key)."""
    intervals: dict[str, tuple[float, float] | None]
    """The interval that holds each true value with 95% confidence, or None (that of the key)."""
    inseparable: list[list[str]]
    """Each group of keys that the captures cannot tell apart."""
    offsets_s: list[float]
    """The time in the run at which each capture's time 0 lies."""
    offset_uncertainties_s: list[float | None]
    """The standard deviation of each, or None if it was given or is not told."""
    runs: int
    """How many runs it took."""
    scenario: Scenario = field(repr=False)
    """The scenario with the fitted values and offsets."""
    result: Result = field(repr=False)
    """Its run, whose `overlays` have the captures beside the fitted model."""
    before: list[Overlay] = field(repr=False)
    """The captures beside the first guess. It is empty if that could not be run."""

    @property
    def passed(self) -> bool:
        """Whether the `quality` is "good"."""
        return self.quality == "good"

    def summary(self) -> dict[str, Any]:
        """Return what `hil fit --json` prints."""
        plain = {k: x for k, x in vars(self).items() if k not in ("scenario", "result", "before")}
        return {
            "version": __version__,
            "verdict": "pass" if self.passed else "fail",
            **plain,
            "confidence": CONFIDENCE,
            "undetermined": [key for key, x in self.intervals.items() if x is None],
            "errors_before": error_figures(self.before),
            "errors_after": error_figures(self.result.overlays),
        }

    def save(self, file: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fitted scenario. Its first lines say how good the fit is.

        An ambiguous fit is refused.

        Args:
            file: The file to write.
            overwrite: Whether to replace what the bench wrote there before.
        """
        if self.quality == "ambiguous":
            raise InputError(f"{file} is not written. {' '.join(self.reasons)}")
        path, made = Path(file), f"plant {self.result.plant}, controller {self.result.controller}"
        lines = [f"From hil fit ({made}). The fit is {self.quality}.", *self.reasons]
        for key, x in self.intervals.items():
            told = f"from {x[0]:.6g} to {x[1]:.6g}" if x else "not told by the captures"
            lines.append(f"{key} = {self.values[key]:.6g}: {told}")
        printable = ("".join(c if c.isprintable() else " " for c in line) for line in lines)
        head = "".join(f"# {part}\n" for line in printable for part in textwrap.wrap(line, 98))
        keys = self.scenario.model_dump(exclude_unset=True, exclude_none=True)
        for capture in keys["captures"]:
            if (own := Path(capture["file"])).is_relative_to(path.absolute().parent):
                capture["file"] = own.relative_to(path.absolute().parent).as_posix()
        new_files({path: f"{head}\n{tomli_w.dumps(keys)}".encode()}, overwrite)

    def plot(self, file: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Draw each channel beside the model, before and after the fit.

        Args:
            file: A .png or .svg file.
            overwrite: Whether to replace what the bench wrote there before.
        """
        from hil.pages.fit_picture import draw_fit

        title = f"{self.scenario.name}: the fit is {self.quality}"
        draw_fit(self.before, self.result, title, self.passed, Path(file), overwrite)
