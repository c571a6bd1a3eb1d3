"""Plots as PNG or SVG files."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from c_kernels.arrays import Complexes, Reals
from hil.core.errors import InputError
from hil.core.files.atomic import new_file
from hil.core.signals import Envelope
from hil.pages.panels import COLOURS, FAIL, PASS
from hil.pages.resolution import Budget, Resolution
from hil.recordings.columns import Columns
from hil.simulation.analysis.linear import CUT_OFF, variable

ENDINGS = (".png", ".svg")
BUDGET = Budget(bins=2000, samples=20_000)
CYCLE_S = 0.02  # the longer of a grid's two
SYMBOLS = {"delta": "δ", "e_ref": "E*", "ig": "Ig", "i": "Ii", "e": "E", "phi": "Φ", "gamma": "Γ"}
UNSTABLE: dict[str, Any] = {
    "marker": "o",
    "linestyle": "",
    "markersize": 11,
    "markerfacecolor": "none",
    "color": FAIL,
    "markeredgewidth": 1.5,
}


class Spectrum(NamedTuple):
    """A loop's `eigenvalues` in rad/s, and `participation[state, mode]` from 0 to 1."""

    name: str
    states: tuple[str, ...]
    eigenvalues: Complexes
    participation: Reals


class Region(NamedTuple):
    """`growth[tolerance, scr]` is in 1/s. `scr_range` and `tolerance` are those asked for."""

    scrs: list[float]
    tolerances: list[float]
    growth: Reals
    scr_range: tuple[float, float]
    tolerance: float
    x_over_r: float


@contextmanager
def picture(path: Path, overwrite: bool, size: tuple[float, float]) -> Iterator[Figure]:
    """Give a figure, and save it when the block ends. Users' text in it is not read as TeX."""
    if path.suffix.lower() not in ENDINGS:
        raise InputError(f"{path}: a plot needs the ending .png or .svg.")
    with new_file(path, overwrite) as scratch, rc_context({"text.parse_math": False}):
        figure = Figure(size, layout="constrained")
        yield figure
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "Glyph"
            )  # a name may be in a script that the font lacks
            figure.savefig(scratch, dpi=110)


def draw_signal(
    axes: Any, time_s: Reals, values: Reals, colour: str, label: str, width: float = 0.9
) -> None:
    """Draw a line through every sample or, if they are too many, a band that holds them all."""
    rows = {"time_s": time_s, "y": values}
    curve = Resolution(Envelope(rows, rows), rows, np.inf, BUDGET, CYCLE_S).curve("y", colour)
    axes.plot(curve.time_s, curve.values, color=colour, linewidth=width, label=label)
    if band := curve.band:
        low, high = (np.append(side, side[-1]) for side in (band.low, band.high))
        look = {"facecolor": to_rgba(colour, 0.35), "edgecolor": colour, "linewidth": width}
        axes.fill_between(band.edges_s, low, high, step="post", **look)


def draw_modes(cases: list[Spectrum], path: Path, overwrite: bool, made: str = "") -> None:
    """A plot for each variable, in which a mode is as dark as the variable's part in it.

    `made` says where the picture came from.
    """
    names = list(dict.fromkeys(variable(state) for case in cases for state in case.states))
    columns = min(4, len(names))
    rows = -(-len(names) // columns)
    every = np.concatenate([case.eigenvalues for case in cases])
    left, right = min(2 * every.real.min(), 2 * CUT_OFF), max(3 * every.real.max(), 10)
    top = max(3 * every.imag.max(), 100)
    with picture(
        path, overwrite, (max(3.1 * columns, 8) + 1.3, 2.8 * rows + 1.2 + 0.2 * len(cases))
    ) as figure:
        for n, name in enumerate(names):
            axes = figure.add_subplot(rows, columns, n + 1)
            axes.axvspan(left, CUT_OFF, color="0.92")
            axes.axvspan(0, right, color=FAIL, alpha=0.1, linewidth=0)
            axes.axvline(0, color="0.5", linewidth=0.8)
            for case, colour in zip(cases, COLOURS, strict=False):
                own = [variable(state) == name for state in case.states]
                shades = [to_rgba(colour, x) for x in case.participation[own].max(0, initial=0)]
                x = case.eigenvalues
                axes.scatter(x.real, x.imag, c=shades, edgecolors=colour, linewidths=0.6)
                growing = x[x.real >= 0]
                axes.plot(growing.real, growing.imag, **UNSTABLE)
            axes.set_xscale("symlog", linthresh=10)
            axes.set_yscale("symlog", linthresh=100)
            axes.set(title=SYMBOLS.get(name, name), xlim=(left, right), ylim=(-top, top))
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter(
                    lambda x, _: f"{x:g}" if abs(x) < 1000 else f"{x / 1000:g}k"
                )
            axes.tick_params(labelsize=7)
        figure.supylabel("Imaginary part (rad/s)")
        keys = [
            Line2D([], [], marker="o", linestyle="", color=colour, label=case.name)
            for case, colour in zip(cases, COLOURS, strict=False)
        ]
        areas = [
            Patch(color="0.92", label="fast"),
            Patch(color=FAIL, alpha=0.1, label="unstable side"),
        ]
        unstable = bool((every.real >= 0).any())
        if unstable:
            keys.append(Line2D([], [], label="unstable mode", **UNSTABLE))
        figure.legend(handles=[*keys, *areas], loc="outside right upper", frameon=False, fontsize=8)
        figure.suptitle("\n".join(map(_stability, cases)), color=FAIL if unstable else "black")
        figure.supxlabel("Real part (rad/s). The darker a mode, the more the variable takes part")
        if made:
            figure.text(0.995, 0.01, made, ha="right", va="bottom", fontsize=6, color="0.4")


def _stability(case: Spectrum) -> str:
    worst = case.eigenvalues[case.eigenvalues.real.argmax()]
    mode = f"the mode at {abs(worst.imag) / math.tau:.4g} Hz" if worst.imag else "a real mode"
    if worst.real < 0:
        return f"{case.name}: stable. The slowest is {mode}, which decays at {-worst.real:.4g} /s"
    return f"{case.name}: UNSTABLE. The worst is {mode}, which grows at {worst.real:.4g} /s"


def draw_region(region: Region, path: Path, overwrite: bool) -> None:
    """The worst decay rate for each grid strength and filter tolerance."""
    scrs, tolerances, growth = region.scrs, region.tolerances, region.growth
    with picture(path, overwrite, (9, 4.8)) as figure:
        axes = figure.add_subplot()
        for (row, column), rate in np.ndenumerate(growth):
            colour = "0.7" if np.isnan(rate) else PASS if rate < 0 else FAIL
            axes.add_patch(
                Rectangle((column - 0.48, row - 0.47), 0.96, 0.94, color=colour, alpha=0.3)
            )
            label = "none" if np.isnan(rate) else f"{rate:.3g}"
            axes.text(column, row, label, ha="center", va="center", fontsize=8)
        low, high = (scrs.index(x) for x in region.scr_range)
        height = tolerances.index(region.tolerance) + 1
        axes.add_patch(
            Rectangle((low - 0.5, -0.5), high - low + 1, height, fill=False, linewidth=2)
        )
        axes.set_xticks(range(len(scrs)), [f"{x:.3g}" for x in scrs])
        axes.set_yticks(range(len(tolerances)), [f"±{x:.0%}" for x in tolerances])
        axes.set(
            xlim=(-0.6, len(scrs) - 0.4),
            ylim=(-0.6, len(tolerances) - 0.4),
            xlabel=f"Short-circuit ratio, at X/R = {region.x_over_r:g}",
            ylabel="Tolerance of l_i, c and l_g",
            title="Worst growth rate (1/s). Green is stable; the frame is the range asked for",
        )


def draw_columns(columns: Columns, path: Path, overwrite: bool) -> None:
    """Stacked plots over time, thinned so that no peak is lost."""
    if not len(columns):
        raise InputError("The trace is empty, so there is nothing to draw.")
    across = 1 if len(columns.plots) <= 8 else 3
    down = -(-len(columns.plots) // across)
    with picture(path, overwrite, (6 + 3 * across, 1.25 * down + 0.9)) as figure:
        grid = figure.subplots(down, across, sharex=True, squeeze=False).ravel()
        for axes, plot in zip(grid, columns.plots, strict=False):
            for n, colour in zip(plot, COLOURS, strict=False):
                values = columns.values[n] * columns.factors[n]
                draw_signal(axes, columns.values[0], values, colour, columns.names[n])
            axes.set_ylabel(columns.units[plot[0]])
            axes.ticklabel_format(axis="y", useOffset=False)
            axes.legend(loc="upper right", ncols=len(plot), fontsize=8, framealpha=0.8)
            axes.grid(color="0.92")
            axes.margins(x=0)
        for axes in grid[len(columns.plots) :]:
            axes.set_axis_off()
        figure.suptitle(columns.title)
        figure.supxlabel("Time (s)", fontsize=10)
