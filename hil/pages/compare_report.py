"""The report of a comparison."""

from typing import Any

import numpy as np

from hil.core.signals import MAIN, Envelope, of_inverter
from hil.pages.packing import Packer
from hil.pages.page import render
from hil.pages.panels import COLOURS, Panel, Style, stacked
from hil.pages.resolution import Budget, Resolution
from hil.pages.run_samples import resolution_of, wanted_spans
from hil.pages.scales import scale_of
from hil.results.result import Result
from hil.scenarios.loading import resolved_toml
from hil.simulation.stepping.close_ups import cuts_s

TITLES = {"p": "P", "q": "Q", "e_mag": "|E|", "i_mag": "|I|"}
# Models that agree lie on each other, so they differ in their dashes as well as in their colours.
LOOKS: tuple[tuple[str, Style], ...] = (
    ("#000000", "solid"),
    (COLOURS[5], "solid"),
    (COLOURS[2], "dash"),
    (COLOURS[1], "dashdot"),
    ("#7B3294", "dot"),
)
BUDGET = Budget(bins=2500, samples=10_000)


def compare_report(results: list[Result], summary: dict[str, Any]) -> str:
    scenario, reference, panels = results[0].scenario, results[0], []
    shown = summary["models"][-1]["worst_inverter"] or MAIN
    for signal, title in ((of_inverter(shown, x), title) for x, title in TITLES.items()):
        scale, values, errors = scale_of(signal, scenario), [], []
        for result, look in zip(results, LOOKS, strict=False):
            name = f"{result.plant}, {result.controller}"
            if result.envelope:
                resolution = resolution_of(result, result.envelope, [signal], BUDGET)
                values.append(resolution.curve(signal, *look, scale, name))
            if result is not reference and len(result.trace) and len(reference.trace):
                errors.append(_error(result, reference, signal).curve(signal, *look, scale, name))
        panels += [Panel(title, values), Panel(f"Error in {title}", errors)]
    return render(
        "compare.html",
        summary=summary,
        scenario=scenario,
        shown=shown,
        scale_of=scale_of,
        figure=stacked(
            [panel for panel in panels if panel.curves], scenario.events, packer=Packer()
        ),
        settings=resolved_toml(scenario),
    )


def _error(result: Result, reference: Result, signal: str) -> Resolution:
    """Return the difference over the rows that both have. Of a thin trace, it is only a band."""
    scenario, count = result.scenario, min(len(result.trace), len(reference.trace))
    error = result.trace[signal][:count] - reference.trace[signal][:count]
    rows = {"time_s": result.trace["time_s"][:count], signal: error}
    samples = rows if scenario.row_rate_hz >= scenario.plant_rate_hz else {}
    cycle_s, spans = 1 / scenario.ratings.frequency_hz, wanted_spans(reference)
    return Resolution(
        Envelope(rows, rows), samples, np.inf, BUDGET, cycle_s, spans, cuts_s(scenario)
    )
