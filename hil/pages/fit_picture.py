"""Captures beside the model, before and after a fit."""

from pathlib import Path
from typing import Any

import numpy as np

from c_kernels.arrays import Reals
from hil.pages.panels import COLOURS, FAIL
from hil.pages.pictures import draw_signal, picture
from hil.pages.scales import scale_of_overlay
from hil.results.overlay import Overlay
from hil.results.result import Result

MOST_CHANNELS = 12
MEASURED, BEFORE, AFTER = "0.7", COLOURS[1], COLOURS[0]


def draw_fit(
    before: list[Overlay], after: Result, title: str, good: bool, path: Path, overwrite: bool
) -> None:
    """A row for each channel. `before` is empty if the first guess could not be run."""
    shown = after.overlays[:MOST_CHANNELS]
    with picture(path, overwrite, (14, 1.7 * len(shown) + 1.3)) as figure:
        rows = figure.subplots(max(len(shown), 1), 3, squeeze=False)
        for n, (overlay, (first, fitted, errors)) in enumerate(zip(shown, rows, strict=False)):
            first.sharey(fitted)
            for axes in (first, fitted):
                _line(axes, overlay, overlay.measured, MEASURED, "measured")
            if before:
                _line(first, overlay, before[n].model, BEFORE, "first guess")
                _line(errors, overlay, before[n].error, BEFORE)
            _line(fitted, overlay, overlay.model, AFTER, "fitted")
            _line(errors, overlay, overlay.error, AFTER)
            unit = scale_of_overlay(overlay, after.scenario).unit
            first.set_ylabel(f"{overlay.signal} ({unit})" if unit else overlay.signal, fontsize=9)
        titles = ("Before" if before else "The first guess has no run", "After", "Measured − model")
        for axes, words in zip(rows[0], titles, strict=True):
            axes.set_title(words, fontsize=10)
        for axes in rows[0, :2] if shown else ():
            axes.legend(loc="upper right", fontsize=8, ncols=2)
        more = f". The first {MOST_CHANNELS} channels" * (len(after.overlays) > MOST_CHANNELS)
        figure.suptitle(title + more, color="black" if good else FAIL)
        figure.supxlabel("Time in the run (s)", fontsize=10)


def _line(axes: Any, within: Overlay, values: Reals, colour: str, label: str = "") -> None:
    compared = ~np.isnan(within.error) & ~np.isnan(values)
    if compared.any():
        width = 2.4 if colour == MEASURED else 0.9  # a model that fits must not hide it
        draw_signal(axes, within.time_s[compared], values[compared], colour, label, width)
    axes.ticklabel_format(useOffset=False)
    axes.tick_params(labelsize=8)
    axes.grid(color="0.92")
    axes.margins(x=0, y=0.2)
