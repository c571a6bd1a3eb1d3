"""The report of a scan."""

import html
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from c_kernels.arrays import Complexes, Reals
from hil.pages.packing import packed
from hil.pages.page import render
from hil.pages.panels import COLOURS, FAIL, FRAME, GREY, Figure
from hil.scenarios.loading import resolved_toml
from hil.scenarios.scenario import Scenario

Point = dict[str, Any]  # the summary of one operating point

ROW_PX, NYQUIST_PX = 190, 520
DASHES = ("solid", "dash", "dot", "dashdot")


class Plot(NamedTuple):
    title: str
    values: Callable[[Point], Reals]
    log: bool = False


def scan_report(
    summary: dict[str, Any], loci: list[tuple[Reals, Complexes]], scenario: Scenario
) -> str:
    """`loci` has the frequencies and the two eigenvalues of Z·Y, for each operating point."""
    points = [summary, *summary["others"]]

    def matrix(key: str, axes: str) -> Figure:
        rows = [
            [_bode(f"Y{axes[row]}{axes[column]}", key, row, column)[part] for column in (0, 1)]
            for row in (0, 1)
            for part in (0, 1)
        ]
        return _over_frequency(points, rows)

    powers = zip(_bode("P/θ", "p_over_angle"), _bode("Q/V", "q_over_voltage"), strict=True)
    passivity = Plot("Passivity (pu)", lambda point: np.array(point["passivity"]))
    error = Plot("Error (%)", lambda point: 100 * np.array(point["error"]), log=True)
    return render(
        "scan.html",
        summary=summary,
        points=points,
        title=scenario.name,
        nyquist=_nyquist(points, loci),
        dq=matrix("admittance", "dq"),
        sequences=matrix("sequence_admittance", "pn"),
        powers=_over_frequency(points, [list(row) for row in powers]),
        quality=_over_frequency(points, [[passivity, error]]),
        settings=resolved_toml(scenario),
    )


def _bode(name: str, key: str, *place: int) -> tuple[Plot, Plot]:
    def of(point: Point) -> Complexes:
        return np.asarray((np.array(point[key]) @ [1, 1j])[:, *place])

    def degrees(point: Point) -> Reals:
        order = np.argsort(point["frequencies_hz"])
        return np.degrees(np.unwrap(np.angle(of(point))[order]))[np.argsort(order)]

    return Plot(f"|{name}| (pu)", lambda point: np.abs(of(point)), True), Plot(
        f"∠{name} (°)", degrees
    )


def _style(points: list[Point], n: int, shown: bool) -> Figure:
    dash = DASHES[n // len(COLOURS) % len(DASHES)]
    return {
        "name": html.escape(points[n]["name"], quote=False),
        "legendgroup": str(n),
        "showlegend": shown and len(points) > 1,
        "mode": "lines",
        "line": {"color": COLOURS[n % len(COLOURS)], "width": 1.5, "dash": dash},
    }


def _over_frequency(points: list[Point], rows: list[list[Plot]]) -> Figure:
    """Return plots in two columns. A cross marks each point that is in doubt."""
    layout = FRAME | {
        "height": len(rows) * ROW_PX + 90,
        "grid": {"rows": len(rows), "columns": 2, "pattern": "independent", "ygap": 0.2},
        "legend": {"orientation": "h", "y": 1.01, "yanchor": "bottom"},
    }
    data = []
    for k, plot in enumerate(itertools.chain(*rows)):
        number, last = str(k + 1) if k else "", k >= 2 * (len(rows) - 1)
        layout[f"xaxis{number}"] = {
            "type": "log",
            "dtick": 1,
            "title": {"text": "Frequency in the dq frame (Hz)" if last else ""},
        } | ({"matches": "x"} if k else {})
        layout[f"yaxis{number}"] = {
            "type": "log" if plot.log else "linear",
            "title": {"text": plot.title},
            "exponentformat": "none",
            "minorloglabels": "complete",
            "nticks": 6,
        }
        axes = {"xaxis": f"x{number}", "yaxis": f"y{number}"}
        for n, point in enumerate(points):
            order = np.argsort(point["frequencies_hz"])
            hz, values = np.array(point["frequencies_hz"])[order], plot.values(point)[order]
            line = _style(points, n, k == 0) | {"x": packed(hz), "y": packed(values)} | axes
            data.append(line | ({"mode": "lines+markers"} if len(hz) < 30 else {}))
            if (marked := ~(np.array(point["settled"]) & point["linear"])[order]).any():
                crosses = {"x": packed(hz[marked]), "y": packed(values[marked]), "mode": "markers"}
                crosses["marker"] = {"symbol": "x-thin", "line": {"color": FAIL, "width": 1}}
                data.append(line | crosses | {"showlegend": False})
    return {"data": data, "layout": layout}


def _nyquist(points: list[Point], loci: list[tuple[Reals, Complexes]]) -> Figure:
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 100))
    plain = {"showlegend": False, "hoverinfo": "skip"}
    data = [
        plain | _complex(circle) | {"line": {"color": GREY, "width": 1, "dash": "dot"}},
        plain | {"x": [-1], "y": [0], "marker": {"symbol": "cross", "color": FAIL, "size": 11}},
    ]
    for n, (hz, pair) in enumerate(loci):
        for k, locus in enumerate(pair.T):
            hover = {"customdata": packed(hz), "hovertemplate": "%{customdata:.4g} Hz"}
            data.append(_style(points, n, k == 0) | _complex(locus) | hover)
            mirrored = _complex(locus.conj()) | {"opacity": 0.25, "hoverinfo": "skip"}
            data.append(_style(points, n, False) | mirrored)
    layout = FRAME | {
        "height": NYQUIST_PX,
        "xaxis": {"range": [-4, 3], "title": {"text": "Real"}},
        "yaxis": {"range": [-1.6, 1.6], "title": {"text": "Imaginary"}, "scaleanchor": "x"},
        "legend": {"orientation": "h", "y": 1.01, "yanchor": "bottom"},
    }
    return {"data": data, "layout": layout}


def _complex(values: Complexes) -> Figure:
    return {"x": packed(values.real), "y": packed(values.imag)}
