"""The report of a comparison."""

from typing import TYPE_CHECKING

from hil.reports.page import render
from hil.reports.panels import COLOURS, Curve, Panel, outline, stacked
from hil.scenarios.loading import resolved_toml

if TYPE_CHECKING:
    from hil.analysis.compare import Comparison

TITLES = {"p": "P (pu)", "q": "Q (pu)", "e_mag": "|E| (pu)", "i_mag": "|I| (pu)"}


def compare_report(comparison: "Comparison") -> str:
    scenario = comparison.results[0].scenario
    panels = [
        Panel(
            title,
            [
                Curve(f"{r.plant}, {r.controller}", *outline(r.envelope, signal), colour)
                for r, colour in zip(comparison.results, COLOURS, strict=False)
                if r.envelope
            ],
        )
        for signal, title in TITLES.items()
    ]
    return render(
        "compare.html",
        summary=comparison.summary(),
        figure=stacked(panels, scenario.events),
        settings=resolved_toml(scenario),
    )
