"""The spectra that a run's checks have measured, as bars under their limits."""

import html
from itertools import groupby

from hil.pages.panels import COLOURS, FAIL, FRAME, GREY, Figure
from hil.results.checks.spectrum import Spectrum
from hil.results.result import Result
from hil.scenarios.checks import OF_A_SPECTRUM

MAX_FIGURES = 8
LEAST_SHOWN = 1e-3  # percent


def spectrum_figures(result: Result, most: int = MAX_FIGURES) -> list[Figure]:
    """Return a figure for each window, with a quantity's phases side by side. Failures lead."""

    def place(x: Spectrum) -> tuple[float, float, str]:
        return x.from_s, x.to_s, x.signal[:-2]

    groups = [list(x) for _, x in groupby(sorted(result.spectra, key=place), place)]
    failed = [x for x in result.checks if x.verdict == "fail" and x.kind in OF_A_SPECTRUM]
    windows = {result.scenario.sample_at(x.from_s) for x in failed}
    groups.sort(key=lambda phases: result.scenario.sample_at(phases[0].from_s) not in windows)
    return [_figure(result, phases) for phases in groups[:most]]


def _figure(result: Result, phases: list[Spectrum]) -> Figure:
    first = phases[0]
    bars = [
        {
            "type": "bar",
            "name": html.escape(f"{x.signal}: total distortion {x.distortion:.2%}", quote=False),
            "x": list(range(len(x.sizes))),
            "y": [100 * size for size in x.sizes],
            "marker": {"color": colour},
        }
        for x, colour in zip(sorted(phases, key=lambda x: x.signal), COLOURS, strict=False)
    ]
    limits = _limits(result, phases)
    broken = {n for n, x in limits.items() for y in phases if max(y.sizes[n : n + 1] or [0]) > x}
    marks = {
        "name": "limit",
        "x": list(limits),
        "y": [100 * limit for limit in limits.values()],
        "mode": "markers",
        "marker": {
            "symbol": "line-ew",
            "size": 14,
            "line": {"width": 2, "color": [FAIL if n in broken else GREY for n in limits]},
        },
    }
    title = (
        f"Order, from {first.from_s:g} to {first.to_s:g} s. "
        f"0 is DC, and 1 is {first.frequency_hz:.2f} Hz"
    )
    layout = FRAME | {
        "height": 320,
        "hovermode": "x unified",
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "xaxis": {"title": {"text": title}, "dtick": 5},
        "yaxis": {
            "type": "log",
            "title": {"text": "% of rated"},
            "dtick": 1,
            "exponentformat": "none",
            "autorangeoptions": {"clipmin": LEAST_SHOWN},
        },
    }
    return {"data": [*bars, marks] if limits else bars, "layout": layout}


def _limits(result: Result, phases: list[Spectrum]) -> dict[int, float]:
    """Return the tightest limit that a check sets on each order of these spectra."""
    scenario, first, limits = result.scenario, phases[0], dict[int, float]()
    window = range(scenario.sample_at(first.from_s), scenario.sample_at(first.to_s))
    for check in scenario.checks:
        ours = scenario.window(check) == window and any(x.signal in check.signals for x in phases)
        if ours and check.max is not None:
            for order in (0,) if check.kind == "dc" else check.orders or ():
                limits[order] = min(check.max, limits.get(order, check.max))
    return limits
