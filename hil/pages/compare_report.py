"""The report of a comparison."""

from typing import Any

import numpy as np

from hil.core.signals import MAIN, Envelope, of_inverter
from hil.pages.page import render
from hil.pages.panels import COLOURS, Curve, Panel, Style, outline, stacked
from hil.pages.scales import scale_of
from hil.results.result import Result
from hil.results.trace import Trace
from hil.scenarios.loading import resolved_toml

TITLES = {"p": "P", "q": "Q", "e_mag": "|E|", "i_mag": "|I|"}
# Models that agree lie on each other, so they differ in their dashes as well as in their colours.
LOOKS: tuple[tuple[str, Style], ...] = (
    ("#000000", "solid"),
    (COLOURS[5], "solid"),
    (COLOURS[2], "dash"),
    (COLOURS[1], "dashdot"),
    ("#7B3294", "dot"),
)
BINS = 2500


def compare_report(results: list[Result], summary: dict[str, Any]) -> str:
    scenario, reference, panels = results[0].scenario, results[0].trace, []
    shown = summary["models"][-1]["worst_inverter"] or MAIN
    for signal, title in ((of_inverter(shown, x), title) for x, title in TITLES.items()):
        scale, values, errors = scale_of(signal, scenario), [], []
        for result, look in zip(results, LOOKS, strict=False):
            name = f"{result.plant}, {result.controller}"
            if result.envelope:
                line = outline(result.envelope.thinned(BINS), signal)
                values.append(Curve(name, *line, *look, scale))
            if result is not results[0] and len(result.trace) and len(reference):
                line = outline(_error(result.trace, reference, signal), signal)
                errors.append(Curve(name, *line, *look, scale))
        panels += [Panel(title, values), Panel(f"Error in {title}", errors)]
    return render(
        "compare.html",
        summary=summary,
        scenario=scenario,
        shown=shown,
        scale_of=scale_of,
        figure=stacked([panel for panel in panels if panel.curves], scenario.events),
        settings=resolved_toml(scenario),
    )


def _error(trace: Trace, reference: Trace, signal: str) -> Envelope:
    """Return the difference over the rows that both have, a block at a time."""
    rows, parts = min(len(trace), len(reference)), []
    for ours, theirs in zip(trace.blocks(), reference.blocks(), strict=False):
        count = min(len(ours), len(theirs))
        error = ours[signal][:count] - theirs[signal][:count]
        columns = {"time_s": ours["time_s"][:count], signal: error}
        parts.append(Envelope(columns, columns).thinned(max(BINS * count // rows, 1)))
    low, high = (
        {name: np.concatenate([side[name] for side in sides]) for name in ("time_s", signal)}
        for sides in ([x.low for x in parts], [x.high for x in parts])
    )
    return Envelope(low, high)
