"""The report of a sweep."""

import html
from typing import Any, NamedTuple

from hil.pages.page import percent, render
from hil.pages.panels import FRAME, Figure

FAIL_TO_PASS = [[0, "#D55E00"], [0.5, "#F5E9C8"], [1, "#0072B2"]]
MAX_NUMBERED_COLUMNS = 14


class Setup(NamedTuple):
    """What a sweep ran on, and what it varied. A `random` key has its kind and two parameters."""

    plant: str
    controller: str
    grid: dict[str, list[Any]]
    random: dict[str, tuple[str, float, float]]
    seed: int


def sweep_report(
    summary: dict[str, Any], setup: Setup, listed: list[dict[str, Any]], runs: int
) -> str:
    """`listed` are the worst of the `runs`, of which a case has one for each test."""
    keys = [*setup.grid, *setup.random]
    maps = [
        x | {"axes": [keys.index(x["x_key"]), keys.index(x["y_key"] or x["x_key"])]}
        for x in summary["maps"]
    ]
    return render(
        "sweep.html",
        summary=summary,
        setup=setup,
        margins=[_margin_map(x) for x in maps if _cells(x, "margin")],
        rates=[_rate_map(x) for x in maps],
        listed=listed,
        runs=runs,
    )


def _cells(given: dict[str, Any], key: str) -> dict[tuple[int, int], float]:
    return {
        (x, y): value
        for y, row in enumerate(given[key])
        for x, value in enumerate(row)
        if value is not None
    }


def _rate_map(given: dict[str, Any]) -> Figure:
    return _heat_map(
        given,
        {
            "z": given["pass_rate"],
            "zmin": 0,
            "zmax": 1,
            "colorbar": {"title": {"text": "Passed"}, "tickformat": ".0%"},
            "hovertemplate": "%{z:.1%} passed<extra></extra>",
        },
    )


def _margin_map(given: dict[str, Any]) -> Figure:
    """A case can fail with every check kept, by a trip for one. Its cell must not look safe."""
    margins = _cells(given, "margin")
    failed = [cell for cell, rate in _cells(given, "pass_rate").items() if rate < 1]
    reach = max((x for x in margins.values() if x > 0), default=0) or -min(margins.values()) or 1
    shades = [list(row) for row in given["margin"]]
    texts = [["" if x is None else percent(100 * x) for x in row] for row in shades]
    for x, y in failed:
        margin = margins.get((x, y), 0)
        shades[y][x] = margin if margin < 0 else -reach
        texts[y][x] = f"✕ {texts[y][x]}" if margin < 0 else "▲"
    roomy = len(given["x"]) <= MAX_NUMBERED_COLUMNS
    shown = texts if roomy else [[x[:1] * (x[:1] in "✕▲") for x in row] for row in texts]
    return _heat_map(
        given,
        {
            "z": shades,
            "zmin": -reach,
            "zmax": reach,
            "text": shown,
            "texttemplate": "%{text}",
            "textfont": {"size": 11},
            "customdata": texts,
            "colorbar": {"title": {"text": "Margin"}, "tickformat": ".2~%"},
            "hovertemplate": "%{customdata}<extra></extra>",
        },
    )


def _heat_map(given: dict[str, Any], cells: Figure) -> Figure:
    def axis(name: str) -> Figure:
        labels = [html.escape(label, quote=False) for label in given[name]]
        ticks = {"tickvals": list(range(len(labels))), "ticktext": labels}
        return ticks | {
            "title": {"text": given[f"{name}_key"]},
            "showgrid": False,
            "zeroline": False,
            "automargin": True,
        }

    data = {"type": "heatmap", "xgap": 1, "ygap": 1, "colorscale": FAIL_TO_PASS, **cells}
    height = min(190 + 22 * len(given["y"]), 800)
    return {
        "data": [data | {"hoverongaps": False}],
        "layout": FRAME
        | {"height": height, "xaxis": axis("x"), "yaxis": axis("y"), "meta": given["axes"]},
    }
