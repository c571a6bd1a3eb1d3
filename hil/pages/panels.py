"""Stacked plots over one time axis, as plotly.js takes them."""

import html
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

import numpy as np

from c_kernels.arrays import Reals
from hil.core.signals import Envelope
from hil.pages.packing import Packer, packed
from hil.pages.scales import Scale
from hil.scenarios.events import Event
from hil.simulation.timing import Timing

Figure = dict[str, Any]
Style = Literal["solid", "dot", "dash", "dashdot", "points"]

# Okabe and Ito's colours, which stay distinct to readers who are colour-blind.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
PASS, FAIL, GREY = "#1a7f37", "#cf222e", "#6e7781"
PANEL_PX, LEGEND_PX, TICKS_PX = 150, 30, 22
MAX_MARKS = 200
FRAME: Figure = {
    "margin": {"l": 70, "r": 20, "t": 30, "b": 40},
    "font": {"family": "system-ui, sans-serif", "size": 12},
}


class Band(NamedTuple):
    """From each edge to the next, a signal stays within `low` and `high`. NaN leaves a gap."""

    edges_s: Reals
    low: Reals
    high: Reals


class Curve(NamedTuple):
    name: str
    time_s: Reals
    values: Reals
    colour: str
    style: Style = "solid"
    scale: Scale = Scale()
    band: Band | None = None


class Panel(NamedTuple):
    """Its title gains the units of its curves."""

    title: str
    curves: list[Curve]


def outline(envelope: Envelope, signal: str) -> tuple[Reals, Reals]:
    """Return a line through both extremes of every bin, so that thinning loses no peak."""
    begin, end = envelope.low["time_s"], envelope.high["time_s"]
    low, high = envelope.low[signal], envelope.high[signal]
    if len(low) < 2 or np.array_equal(begin, end):
        return begin, high
    falling = np.gradient(low + high) < 0
    first, second = np.where(falling, high, low), np.where(falling, low, high)
    return np.column_stack([begin, end]).ravel(), np.column_stack([first, second]).ravel()


def stacked(
    panels: list[Panel],
    events: Iterable[Event] = (),
    panel_px: int = PANEL_PX,
    least_span: float = 1e-3,
    one_time_axis: bool = False,
    packer: Packer | None = None,
) -> Figure:
    """Return one figure: a plot for each panel, with events marked. The plots zoom together.

    Each has a time axis of its own, so that one is always in sight. Curves with bands need a
    `packer`, and then `curves.js` to draw them.
    """
    below_px = 0 if one_time_axis else TICKS_PX
    step_px = panel_px + LEGEND_PX + below_px
    height = max(len(panels) * step_px - below_px, 1)
    layout: Figure = FRAME | {"height": height + 60, "hovermode": "x unified"}
    figure: Figure = {"data": [], "layout": layout, "si": {}}
    if packer:
        figure["times"], layout["showlegend"] = packer.times, True
    for n, panel in enumerate(panels):
        top, k = 1 - (n * step_px + LEGEND_PX) / height, _suffix(n)
        scales = [curve.scale for curve in panel.curves]
        layout[f"yaxis{k}"] = {
            "domain": [round(max(0.0, top - panel_px / height), 4), round(top, 4)],
            "title": {"text": _titled(panel.title, (x.unit for x in scales))},
            "zeroline": False,
            "exponentformat": "none",
            "automargin": not one_time_axis,
            "autorangeoptions": {"include": _span_about(panel.curves[0], least_span)},
        }
        figure["si"][f"yaxis{k}"] = {
            "title": _titled(panel.title, (x.si_unit for x in scales)),
            "factor": scales[0].factor,
        }
        layout[f"legend{k}"] = {
            "orientation": "h",
            "x": 0,
            "y": round(top, 4),
            "yanchor": "bottom",
            "bgcolor": "rgba(0,0,0,0)",
            "traceorder": "normal",
        }
        place = axis_of(n) | {"legend": f"legend{k}"}
        if one_time_axis:
            place["xaxis"] = "x"
            layout["xaxis"] = {"title": {"text": "Time (s)"}, "anchor": f"y{k}"}
        else:
            layout[f"xaxis{k}"] = {"anchor": f"y{k}", "ticksuffix": " s", "zeroline": False}
            layout[f"xaxis{k}"] |= {"matches": "x"} if n else {}
            layout[f"yaxis{k}"]["anchor"] = f"x{k}"
        figure["data"] += [_line(curve, packer) | place for curve in panel.curves]
    _mark(list(events)[:MAX_MARKS], layout)
    return figure


def axis_of(n: int) -> Figure:
    """Return the keys that put a trace into the plot of the nth panel."""
    return {"xaxis": f"x{_suffix(n)}", "yaxis": f"y{_suffix(n)}"}


def _titled(title: str, units: Iterable[str]) -> str:
    named = ", ".join(filter(None, dict.fromkeys(units)))
    return html.escape(f"{title} ({named})" if named and title else title or named, quote=False)


def histogram(timing: Timing) -> Figure:
    """Return the spread of step time and lateness, on scales that show a single slow step."""
    spreads = {"step time": timing.step_time, "lateness": timing.lateness}
    data = [
        {
            "name": name,
            "x": [edge for edge, _ in spread.histogram],
            "y": [count for _, count in spread.histogram],
            "mode": "markers",
            "marker": {"color": colour, "size": 5},
        }
        for (name, spread), colour in zip(spreads.items(), COLOURS, strict=False)
    ]
    period = {"type": "line", "x0": timing.period_us, "x1": timing.period_us, "y0": 0, "y1": 1}
    layout = FRAME | {
        "height": 300,
        "xaxis": {
            "type": "log",
            "title": {"text": "µs. The dashed line is the period"},
            "dtick": 1,
        },
        "yaxis": {"type": "log", "title": {"text": "Steps"}, "dtick": 1},
        "shapes": [period | {"yref": "paper", "line": {"color": FAIL, "dash": "dash", "width": 1}}],
    }
    return {"data": data, "layout": layout}


def _span_about(curve: Curve, span: float) -> list[float]:
    """Return two values that an axis is to include, so that rounding noise does not fill it."""
    values = np.append(curve.band.high, curve.values) if curve.band else curve.values
    finite = values[np.isfinite(values)][-1:].tolist()
    return [x + side * span / 2 for x in finite for side in (-1, 1)]


def _suffix(n: int) -> str:
    return str(n + 1) if n else ""


def _line(curve: Curve, packer: Packer | None) -> Figure:
    look: Figure = {"mode": "lines", "line": {"color": curve.colour, "width": 1.3}}
    if curve.style == "points":
        look = {"mode": "markers", "marker": {"color": curve.colour, "size": 4}}
    else:
        look["line"]["dash"] = curve.style
    return {
        "name": html.escape(curve.name, quote=False),
        **_points(curve, packer),
        **look,
        "meta": {"factor": curve.scale.factor},
    }


def _points(curve: Curve, packer: Packer | None) -> Figure:
    if packer is None:
        return {"x": packed(curve.time_s, "f8"), "y": packed(curve.values)}
    points: Figure = {"x": packer.time(curve.time_s), "y": packer.values(curve.values)}
    if band := curve.band:
        low, high = packer.values(band.low), packer.values(band.high)
        points["band"] = {"edges": packer.time(band.edges_s), "low": low, "high": high}
    return points


def _mark(events: list[Event], layout: Figure) -> None:
    line = {"color": GREY, "width": 1, "dash": "dot"}
    layout["shapes"] = [
        {"type": "line", "x0": e.time_s, "x1": e.time_s, "y0": 0, "y1": 1, "yref": "paper"}
        | {"line": line, "layer": "below"}
        for e in events
    ]
    # A label that would lie on the one before is left out.
    room_s = max((e.time_s for e in events), default=0) / 40
    labelled: list[tuple[int, Event]] = []
    for n, event in sorted(enumerate(events), key=lambda pair: pair[1].time_s):
        if not labelled or event.time_s >= labelled[-1][1].time_s + room_s:
            labelled.append((n, event))
    layout["annotations"] = [
        {"x": e.time_s, "y": 1, "yref": "paper", "yanchor": "bottom", "showarrow": False}
        | {"text": f"#{n}", "hovertext": html.escape(e.describe(), quote=False)}
        for n, e in labelled
    ]
