"""The trips and findings of a run, marked across all its plots."""

from hil.pages.cause_plots import shown_cause, span_of
from hil.pages.panels import FAIL, GREY, MAX_MARKS, Figure
from hil.results.findings import SWINGS, Finding
from hil.results.result import Result

MOST_LABELS = 4
LABELS = {"pole_slip": "pole slip", "cut_short": "cut short", "overload": "over its trip level"}


def mark_failures(figure: Figure, result: Result, in_run_out: bool = False) -> None:
    """A trip that the test asks for is grey. What fails the run is red."""
    marks = {
        (x.time_s, _label(x)): FAIL
        for x in result.findings
        if x.check is None and x.time_s is not None and x.in_run_out == in_run_out
    }
    if not in_run_out:
        first_s = result.envelope.low["time_s"][0] if result.envelope else 0
        marks = {mark: colour for mark, colour in marks.items() if mark[0] >= first_s}
        expected = {x.at_s for x in result.checks if x.kind == "trip"}
        for x in result.transitions:
            if x.state == "tripped" and x.time_s >= first_s:
                marks.setdefault((x.time_s, "trip"), GREY if x.time_s in expected else FAIL)
    layout, labelled = figure["layout"], list[str]()
    middle_s = result.simulated_s + result.run_out_s / 2 if in_run_out else result.simulated_s / 2
    for (time_s, label), colour in list(marks.items())[:MAX_MARKS]:
        line = {"type": "line", "x0": time_s, "x1": time_s, "y0": 0, "y1": 1, "yref": "paper"}
        layout["shapes"].append(line | {"line": {"color": colour, "width": 1.3}})
        if label not in labelled and len(labelled) < MOST_LABELS:
            layout["annotations"].append(
                {"x": time_s, "y": 0, "yref": "y domain", "yshift": 15 * len(labelled)}
                | {"xanchor": "left" if time_s < middle_s else "right", "yanchor": "bottom"}
                | {"text": label, "font": {"color": colour}, "showarrow": False}
                | {"bgcolor": "rgba(255,255,255,0.8)"}
            )
            labelled.append(label)


def _label(finding: Finding) -> str:
    if finding.kind in SWINGS and finding.frequency_hz:
        return f"swing of {finding.frequency_hz:.3g} Hz"
    return LABELS.get(finding.kind, finding.kind.replace("_", " "))


def offer_the_cause(figure: Figure, result: Result) -> None:
    """Add a button that zooms to the cause of a failure, and one that returns."""
    cause = shown_cause(result)
    if not (span := cause and span_of(cause, result)) or span[1] < 0:
        return
    if span[1] - span[0] > result.simulated_s / 2:
        return
    axes = [name for name in figure["layout"] if name.startswith(("xaxis", "yaxis"))]
    views = {
        "Zoom to the cause": {f"{x}.range": list(span) for x in axes if x[0] == "x"},
        "Whole run": {f"{x}.autorange": True for x in axes},
    }
    buttons = [{"label": label, "method": "relayout", "args": [x]} for label, x in views.items()]
    figure["layout"]["updatemenus"] = [
        {"type": "buttons", "direction": "right", "buttons": buttons, "showactive": False}
        | {"x": 0, "xanchor": "left", "y": 1, "yanchor": "bottom", "pad": {"b": 22}}
    ]
    figure["layout"]["margin"] = figure["layout"]["margin"] | {"t": 60}
    figure["layout"]["height"] += 30
