"""The report of a sweep."""

import html
from typing import TYPE_CHECKING, Any

from hil.reports.page import render
from hil.reports.panels import FRAME, Figure

if TYPE_CHECKING:
    from hil.sweeps.plan import Plan
    from hil.sweeps.sweep import Sweep

FAIL_TO_PASS = [[0, "#D55E00"], [0.5, "#F5E9C8"], [1, "#0072B2"]]


def sweep_report(found: "Sweep", plan: "Plan") -> str:
    return render("sweep.html", found=found, plan=plan, figures=[_heat_map(x) for x in found.maps])


def _heat_map(given: dict[str, Any]) -> Figure:
    def axis(name: str) -> Figure:
        labels = [html.escape(label, quote=False) for label in given[name]]
        ticks = {"tickvals": list(range(len(labels))), "ticktext": labels}
        return ticks | {
            "title": {"text": given[f"{name}_key"]},
            "showgrid": False,
            "zeroline": False,
            "automargin": True,
        }

    data = {
        "type": "heatmap",
        "z": given["pass_rate"],
        "zmin": 0,
        "zmax": 1,
        "xgap": 1,
        "ygap": 1,
        "colorscale": FAIL_TO_PASS,
        "colorbar": {"title": {"text": "Passed"}, "tickformat": ".0%"},
        "hovertemplate": "%{z:.1%} passed<extra></extra>",
    }
    height = min(190 + 22 * len(given["y"]), 800)
    return {
        "data": [data],
        "layout": FRAME | {"height": height, "xaxis": axis("x"), "yaxis": axis("y")},
    }
