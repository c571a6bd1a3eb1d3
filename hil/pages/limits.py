"""A run's limits and failed checks, drawn into its plots."""

import html

import numpy as np

from hil.core.amounts import amount, digits_beside
from hil.pages.cause_plots import signal_of_check
from hil.pages.panels import FAIL, MAX_MARKS, PASS, Figure, Panel, axis_of
from hil.pages.scales import Scale, scale_of, scale_of_check
from hil.results.checks.check_result import CheckResult
from hil.results.checks.margins import LEVELS
from hil.results.checks.words import state_words
from hil.results.result import Result

SIGNS = {"max": "≤", "min": "≥"}
MAX_LABELS = 3  # of failing windows in one plot
BAND = "#9a6700"
MAX_NAME = 45
HEADROOM = 0.2  # of an axis
LABEL_ROOM, NAME_ROOM = 0.08, 0.65  # of the time axis


def draw_limits(figure: Figure, panels: list[Panel], result: Result) -> None:
    """`figure` is what `stacked` made of `panels`."""
    for n, panel in enumerate(panels):
        names, place = {curve.name.lower() for curve in panel.curves}, axis_of(n)
        checks = [x for x in result.checks if signal_of_check(x) in names]
        failed = [x for x in checks if x.verdict == "fail"][:MAX_MARKS]
        span = _span(panel, checks) if checks else 0.0
        traces = _limit_lines(checks, result, span)
        traces += _bands(names, result) + _expected(names, result)
        points = [x for x in failed if x.kind in LEVELS and x.value is not None]
        traces += _failing_points(points, result)
        axis = figure["layout"][place["yaxis"].replace("y", "yaxis")]
        axis["autorangeoptions"]["include"] += [  # room for their labels
            (x.value or 0) + (HEADROOM if x.bound == "max" else -HEADROOM) * span for x in points
        ]
        for count, check in enumerate(x for x in failed if x not in points):
            _failing_window(figure["layout"], place, check, result, count)
        figure["data"] += [trace | place for trace in traces]


def _span(panel: Panel, checks: list[CheckResult]) -> float:
    """Return about how much its axis spans."""
    parts = [x for c in panel.curves for x in (c.values, *(c.band[1:] if c.band else ()))]
    values = np.concatenate([*parts, [x.limit for x in checks if x.kind in LEVELS]])
    finite = values[np.isfinite(values)]
    return float(np.ptp(finite)) if len(finite) else 0.0


def _limit_lines(checks: list[CheckResult], result: Result, span: float) -> list[Figure]:
    """Limits of one value share a line. A label that would lie on another is left out."""
    groups: dict[tuple[str, str, float, str], list[CheckResult]] = {}
    for check in checks:
        if check.kind in LEVELS:
            key = check.verdict, check.bound, check.limit, check.signal
            groups.setdefault(key, []).append(check)
    lines, labelled = [], list[CheckResult]()
    for _, group in sorted(groups.items())[:MAX_MARKS]:
        last = max(group, key=lambda x: x.to_s)
        crowded = any(
            x.bound == last.bound
            and abs(x.to_s - last.to_s) < LABEL_ROOM * result.scenario.duration_s
            and abs(x.limit - last.limit) < 0.1 * span
            for x in labelled
        )
        if not crowded:
            labelled.append(last)
        windows = sorted(((x.from_s, x.to_s) for x in group), key=lambda window: window[1])
        scale = scale_of_check(last, result.scenario)
        colour = PASS if last.verdict == "pass" else FAIL
        lines.append(_line(windows, last.bound, last.limit, scale, colour, labelled=not crowded))
    return lines


def _bands(names: set[str], result: Result) -> list[Figure]:
    """Return the edges of the bands that a signal may leave only for a time."""
    scenario, edges = result.scenario, dict[tuple[str, str, float], list[tuple[float, float]]]()
    for check in scenario.checks:
        for bound, level in (("min", check.low), ("max", check.high)):
            if level is not None and check.signals[0] in names:
                window = check.from_s, check.to_s or scenario.duration_s
                edges.setdefault((check.signals[0], bound, level), []).append(window)
    return [
        _line(windows, bound, level, scale_of(signal, scenario), BAND, labelled=True)
        for (signal, bound, level), windows in edges.items()
    ]


def _expected(names: set[str], result: Result) -> list[Figure]:
    """Return the means that `deviation` checks expect, each in the middle of its part."""
    scenario, traces = result.scenario, []
    for check in scenario.checks:
        if check.expected and check.signals[0] in names:
            part_s = ((check.to_s or scenario.duration_s) - check.from_s) / len(check.expected)
            times = [check.from_s + (n + 0.5) * part_s for n in range(len(check.expected))]
            traces.append(
                {"name": "expected", "x": times, "y": list(check.expected), "mode": "markers"}
                | {"marker": {"size": 4, "color": BAND}, "showlegend": False}
                | {"meta": {"factor": scale_of(check.signals[0], scenario).factor}}
            )
    return traces


def _line(
    windows: list[tuple[float, float]],
    bound: str,
    level: float,
    scale: Scale,
    colour: str,
    labelled: bool,
) -> Figure:
    times = [x for window in windows for x in (*window, None)][:-1]

    def labels(value: float, unit: str) -> list[str]:
        label = f"{SIGNS[bound]} {amount(value, unit, 4)}" if labelled else ""
        return [""] * (len(times) - 1) + [label]

    return {
        "x": times,
        "y": [None if x is None else level for x in times],
        "mode": "lines+text",
        "text": labels(level, scale.unit),
        "textposition": "top left" if bound == "max" else "bottom left",
        "textfont": {"color": colour, "size": 11},
        "cliponaxis": False,
        "line": {"color": colour, "width": 1.3, "dash": "dash"},
        "showlegend": False,
        "hoverinfo": "skip",
        "meta": {"factor": scale.factor, "text": labels(level * scale.factor, scale.si_unit)},
    }


def _named(check: CheckResult, factor: float, unit: str) -> str:
    """A long name usually tells the event first, which the place in the plot tells too."""
    name = check.name if len(check.name) <= MAX_NAME else check.name.rpartition(": ")[2]
    name = name if len(name) <= MAX_NAME else f"{name[: MAX_NAME - 1]}…"
    value = "not measured"
    if check.value is not None:
        digits = digits_beside(check.value, check.limit, check.unit, 4)
        state = state_words(check.signal, check.value) if check.kind == "range" else None
        value = state or amount(check.value * factor, unit, digits)
    return html.escape(f"{name}: {value}", quote=False)


def _failing_points(checks: list[CheckResult], result: Result) -> list[Figure]:
    """A mean is marked in the middle of its window. A label that has no room is left out."""
    points, labelled = [], list[tuple[str, float]]()
    for check in checks:
        at_s = (check.from_s + check.to_s) / 2 if check.at_s is None else check.at_s
        room_s = NAME_ROOM * result.scenario.duration_s
        free = all(bound != check.bound or abs(x - at_s) > room_s for bound, x in labelled)
        if free:
            labelled.append((check.bound, at_s))
        points.append(_point(check, at_s, result, free))
    return points


def _point(check: CheckResult, at_s: float, result: Result, labelled: bool) -> Figure:
    scale = scale_of_check(check, result.scenario)
    side = "right" if at_s < 0.6 * result.scenario.duration_s else "left"
    return {
        "name": "failed",
        "x": [at_s],
        "y": [check.value],
        "mode": "markers+text" if labelled else "markers",
        "text": [_named(check, 1, scale.unit)],
        "textposition": f"{'top' if check.bound == 'max' else 'bottom'} {side}",
        "textfont": {"color": FAIL, "size": 11},
        "cliponaxis": False,
        "marker": {"symbol": "x", "size": 10, "color": FAIL},
        "showlegend": False,
        "hovertemplate": "%{text}<extra></extra>",
        "meta": {"factor": scale.factor, "text": [_named(check, scale.factor, scale.si_unit)]},
    }


def _failing_window(
    layout: Figure, place: Figure, check: CheckResult, result: Result, count: int
) -> None:
    """A measure such as a settling time has no point on the curve, so its window is shaded."""
    within = {"xref": place["xaxis"], "yref": f"{place['yaxis']} domain"}
    layout["shapes"].append(
        {"type": "rect", "x0": check.from_s, "x1": check.to_s, "y0": 0, "y1": 1, **within}
        | {"fillcolor": FAIL, "opacity": 0.08, "line": {"width": 0}, "layer": "below"}
    )
    if count < MAX_LABELS:
        scale = scale_of_check(check, result.scenario)
        early = check.from_s < 0.6 * result.scenario.duration_s
        layout["annotations"].append(
            {"x": check.from_s if early else check.to_s, "y": 1, "yshift": -14 * count, **within}
            | {"xanchor": "left" if early else "right", "yanchor": "top", "showarrow": False}
            | {"text": _named(check, 1, check.unit), "font": {"color": FAIL, "size": 11}}
            | {"bgcolor": "rgba(255,255,255,0.75)", "borderpad": 0}
            | {"name": _named(check, scale.factor, scale.si_unit)}  # the page's text for it in SI
        )
