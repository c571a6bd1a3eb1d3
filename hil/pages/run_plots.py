"""The plots of one run."""

from functools import reduce

import numpy as np

from c_kernels.arrays import Reals
from hil.core.signals import (
    MAIN,
    Envelope,
    column_named,
    is_controllers,
    of_inverter,
    phases_of,
    unit_of,
)
from hil.pages.limits import draw_limits
from hil.pages.panels import COLOURS, GREY, Curve, Figure, Panel, Style, outline, stacked
from hil.pages.scales import Scale, scale_of, scale_of_overlay
from hil.results.result import Result
from hil.scenarios.fields import FEW_INVERTERS
from hil.scenarios.scenario import Scenario

# A title, the signals, and the inputs that are drawn dotted beside them.
Plan = tuple[str, tuple[str, ...], tuple[str, ...]]
PANELS: tuple[Plan, ...] = (
    ("Current", ("i_mag",), ()),
    ("Voltage", ("e_mag", "e_ref", "v_mag"), ("grid_voltage",)),
    ("Power", ("p", "q"), ("p_ref", "q_ref")),
    ("Frequency", ("frequency_hz", "reported_frequency_hz"), ("grid_frequency_hz",)),
    ("Limiter ρ", ("rho",), ()),
    ("Angle δ", ("delta_rad", "reported_delta_rad"), ()),
    ("Phase current", ("i_a", "i_b", "i_c"), ()),
    ("Phase voltage", ("e_a", "e_b", "e_c"), ()),
    ("Bus voltage", ("v_a", "v_b", "v_c"), ()),
)
RUN_OUT = {
    "Current": ("i_mag",),
    "Voltage": ("e_mag",),
    "Power": ("p", "q"),
    "Frequency": ("frequency_hz",),
    "Ripple": ("ripple",),
}
RUN_OUT_BINS = 500
MAX_OWN = 12  # plots of signals that only a device or a controller has
OVERLAY_BINS = 5000
MAX_POINTS = 2000  # more polls than this are drawn as a line
MOST_FAILED, FAINT = 3, "#c8ced4"
SHARED_PANELS = 4  # the first ones also show the further inverters


def run_figure(
    result: Result, envelope: Envelope, usual: int = len(PANELS), compact: bool = False
) -> Figure:
    """Return so many of the usual plots, and one for each checked signal that they leave out."""
    polled = result.plant == "device" and len(result.trace) <= MAX_POINTS
    panels = []
    for title, signals, inputs in _plans(result, envelope, usual):
        curves = [
            Curve(
                name,
                *outline(envelope, name),
                COLOURS[n % len(COLOURS)],
                "dot" if given else "points" if polled else "solid",
                _scale(name, result),
            )
            for names, given in ((signals, False), (inputs, True))
            for n, name in enumerate(names)
            if name in envelope.low and not np.isnan(envelope.low[name]).all()
        ]
        if title in (x[0] for x in PANELS[:SHARED_PANELS]) and _has_many(result):
            curves.insert(0, _all_further(result, envelope, signals[0]))
        panels += [Panel(title, curves)] if curves else []
    figure = stacked(panels, result.scenario.events, compact=compact)
    draw_limits(figure, panels, result)
    return figure


def _has_many(result: Result) -> bool:
    return bool(len(result.scenario.units) > FEW_INVERTERS)


def _further_shown(result: Result) -> list[str]:
    """Of many inverters, only the first few that have failed have curves of their own."""
    names = result.scenario.unit_names[1:]
    failed = {x.inverter for x in result.findings}
    return [x for x in names if x in failed][:MOST_FAILED] if _has_many(result) else names


def _all_further(result: Result, envelope: Envelope, signal: str) -> Curve:
    """Return the band between the least and the greatest of the further inverters' values."""
    columns = [of_inverter(name, signal) for name in result.scenario.unit_names[1:]]
    low, high = (
        {"time_s": side["time_s"], signal: reduce(extreme, (side[x] for x in columns))}
        for side, extreme in ((envelope.low, np.minimum), (envelope.high, np.maximum))
    )
    unit = unit_of(signal)
    name, line = f"{signal} of the other {len(columns)}", outline(Envelope(low, high), signal)
    return Curve(name, *line, FAINT, scale=Scale(unit, 1.0, unit))


def run_out_figure(result: Result, compact: bool = False) -> Figure | None:
    """Return the means of each cycle of a run-out that failed."""
    if not (means := result.run_out):
        return None
    means, panels = means.thinned(RUN_OUT_BINS), []
    for title, signals in RUN_OUT.items():
        named = [
            (of_inverter(name, x), x) for name in (MAIN, *_further_shown(result)) for x in signals
        ]
        curves = [
            Curve(
                name,
                *outline(means, name),
                COLOURS[n % len(COLOURS)],
                scale=Scale("pu", 1.0, "pu") if signal == "ripple" else _scale(name, result),
            )
            for n, (name, signal) in enumerate(named)
        ]
        panels.append(Panel(title, curves))
    return stacked(panels, panel_px=110, least_span=0.01, compact=compact)


def _scale(signal: str, result: Result) -> Scale:
    if unit := result.signal_units.get(signal):
        return Scale(unit, 1.0, unit)
    return scale_of(signal, result.scenario)


def _stands(signal: str, envelope: Envelope) -> bool:
    """Return whether it is the position of a switch that never moved."""
    is_position = signal.endswith("closed") and not is_controllers(signal)
    return is_position and envelope.low[signal].min() == envelope.high[signal].max()


def _plans(result: Result, envelope: Envelope, usual: int) -> list[Plan]:
    further = _further_shown(result)
    plans = [
        (
            title,
            (*signals, *(of_inverter(name, signals[0]) for name in further if n < SHARED_PANELS)),
            inputs,
        )
        for n, (title, signals, inputs) in enumerate(PANELS[:usual])
    ]
    plans = _with_the_source_apart(plans, result.scenario)
    shown = {name for _, signals, inputs in plans for name in signals + inputs}
    known = set(result.scenario.columns)
    own = [name for name in envelope.low if name not in known and not _stands(name, envelope)]
    slipped = any(x.kind == "pole_slips" and x.verdict == "fail" for x in result.checks)
    columns = list(envelope.low)
    judged = [column_named(check.signal, columns) or check.signal for check in result.checks]
    wanted = [*judged, *result.scenario.signals, *own[:MAX_OWN]]
    if slipped:
        wanted.append("delta_rad")
    checked = {name: phases_of(name) for name in wanted if not shown >= set(phases_of(name))}
    unjudged = [name for name, signals in checked.items() if signals == (name,)]
    groups = _alike([name for name in unjudged if name not in judged], result.scenario)
    grouped = {name for _, names, _ in groups for name in names}
    return [
        *plans,
        *((x, signals, ()) for x, signals in checked.items() if x not in grouped),
        *groups,
    ]


def _alike(names: list[str], scenario: Scenario) -> list[Plan]:
    """One quantity of several buses or branches shares a plot, if it has one scale."""
    owners = {meter.name for meter in scenario.compiled.setup.meters}
    alike: dict[tuple[str, Scale], list[str]] = {}
    for name in names:
        owner, _, quantity = name.rpartition(".")
        if owner in owners:
            alike.setdefault((quantity, scale_of(name, scenario)), []).append(name)
    return [
        (quantity, tuple(group[n : n + len(COLOURS)]), ())
        for (quantity, _), group in alike.items()
        if len(group) > 1
        for n in range(0, len(group), len(COLOURS))
    ]


def _with_the_source_apart(plans: list[Plan], scenario: Scenario) -> list[Plan]:
    """In volts, a source beyond a transformer would flatten the inverter's curves."""
    if scenario.voltages[scenario.grid_bus] == scenario.voltages[scenario.bus]:
        return plans
    apart: list[Plan] = []
    for title, signals, inputs in plans:
        if inputs == ("grid_voltage",):
            apart += [(title, signals, ()), ("Source voltage", (), inputs)]
        else:
            apart.append((title, signals, inputs))
    return apart


def overlay_figure(result: Result) -> Figure:
    """Return each measured signal over the model's, and their difference."""
    panels = []
    for overlay in result.overlays:
        scale = scale_of_overlay(overlay, result.scenario)
        few = result.plant == "device" and len(overlay.time_s) <= MAX_POINTS
        style: Style = "points" if few else "solid"
        lines: dict[str, tuple[Reals, Reals, str, Style]] = {
            "model": (*(overlay.whole_model or (overlay.time_s, overlay.model)), GREY, "solid"),
            "measured": (overlay.time_s, overlay.measured, COLOURS[0], style),
            "measured − model": (overlay.time_s, overlay.error, COLOURS[1], style),
        }
        curves = []
        for name, (time_s, values, colour, look) in lines.items():
            columns = {"time_s": time_s, name: values}
            envelope = Envelope(columns, columns).thinned(OVERLAY_BINS)
            curves.append(Curve(name, *outline(envelope, name), colour, look, scale))
        panels += [Panel(overlay.signal, curves[:2]), Panel("Error", curves[2:])]
    return stacked(panels, result.scenario.events, panel_px=110)
