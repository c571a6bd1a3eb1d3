"""The plots of one run."""

from functools import reduce

import numpy as np

from c_kernels.arrays import Reals
from hil.core.signals import (
    MAIN,
    Envelope,
    column_named,
    is_a_phase,
    is_controllers,
    of_inverter,
    phases_of,
)
from hil.pages.cause_plots import shown_cause, signal_of_finding
from hil.pages.failure_marks import mark_failures, offer_the_cause
from hil.pages.limits import draw_limits
from hil.pages.packing import Packer
from hil.pages.panels import COLOURS, GREY, PANEL_PX, Band, Curve, Figure, Panel, Style, stacked
from hil.pages.resolution import Budget, Resolution
from hil.pages.run_samples import resolution_of, resolution_of_rows
from hil.pages.scales import Scale, scale_of, scale_of_overlay
from hil.results.findings import Finding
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
IN_FULL = Budget(bins=5000, samples=20_000)
OF_A_RUN_OUT = Budget(bins=500, samples=2000)  # a sample is the mean of a cycle
LOW_PANEL_PX, LETTER_PX = 110, 8
MAX_OWN, OWN_IN_A_SUITE = 12, 4  # plots of signals that only a device or a controller has
MAX_POINTS = 2000  # more polls than this are drawn as a line
LEAST_IN_A_CYCLE = 12  # fewer samples of a wave are not joined
MOST_FAILED, FAINT = 3, "#c8ced4"
SHARED_PANELS = 4  # the first ones also show the further inverters


def run_figure(
    result: Result,
    envelope: Envelope,
    usual: int = len(PANELS),
    budget: Budget = IN_FULL,
    packer: Packer | None = None,
) -> Figure:
    """Return so many of the usual plots, and one for each checked signal that they leave out.

    The plot that shows the cause of a failure comes first.
    """
    polled = result.plant == "device" and len(result.trace) <= MAX_POINTS
    plans, panels = _plans(result, envelope, usual), []
    panel_px = PANEL_PX if usual == len(PANELS) else LOW_PANEL_PX
    drawn = [x for _, signals, inputs in plans for x in signals + inputs if _has(x, envelope)]
    resolution = resolution_of(result, envelope, drawn, budget)
    for title, signals, inputs in plans:
        curves = [
            resolution.curve(
                name,
                COLOURS[n % len(COLOURS)],
                "dot" if given else "points" if polled else "solid",
                _scale(name, result),
            )
            for names, given in ((signals, False), (inputs, True))
            for n, name in enumerate(names)
            if name in drawn
        ]
        if title in (x[0] for x in PANELS[:SHARED_PANELS]) and _has_many(result):
            curves.insert(0, _all_further(result, envelope, signals[0], budget))
        fits = len(title) * LETTER_PX <= panel_px  # if not, the legend must do
        panels += [Panel(title if fits else "", curves)] if curves else []
    figure = stacked(panels, result.scenario.events, panel_px, packer=packer or Packer())
    draw_limits(figure, panels, result)
    mark_failures(figure, result)
    offer_the_cause(figure, result)
    return figure


def _has(signal: str, envelope: Envelope) -> bool:
    return signal in envelope.low and not np.isnan(envelope.low[signal]).all()


def _has_many(result: Result) -> bool:
    return bool(len(result.scenario.units) > FEW_INVERTERS)


def _further_shown(result: Result) -> list[str]:
    """Of many inverters, only the first few that have failed have curves of their own."""
    names = result.scenario.unit_names[1:]
    failed = {x.inverter for x in result.findings}
    return [x for x in names if x in failed][:MOST_FAILED] if _has_many(result) else names


def _all_further(result: Result, envelope: Envelope, signal: str, budget: Budget) -> Curve:
    """Return the band between the least and the greatest of the further inverters' values."""
    columns = [of_inverter(name, signal) for name in result.scenario.unit_names[1:]]
    low, high = (
        {"time_s": side["time_s"], signal: reduce(extreme, (side[x] for x in columns))}
        for side, extreme in ((envelope.low, np.minimum), (envelope.high, np.maximum))
    )
    bins, scale = Envelope(low, high).thinned(budget.bins), _scale(signal, result)
    edges_s = np.append(bins.low["time_s"], bins.high["time_s"][-1])
    band, none = Band(edges_s, bins.low[signal], bins.high[signal]), np.empty(0)
    # Their ratings may differ, so they have no common value in SI.
    scale = Scale(scale.unit, 1.0, scale.unit)
    return Curve(f"{signal} of the other {len(columns)}", none, none, FAINT, "solid", scale, band)


def run_out_figure(result: Result, packer: Packer | None = None) -> Figure | None:
    """Return the means of each cycle of a run-out that failed."""
    if not (means := result.run_out):
        return None
    last_s, cycle_s = means.high["time_s"][-1], 1 / result.scenario.ratings.frequency_hz
    end = (last_s - OF_A_RUN_OUT.samples * cycle_s / 2, last_s + cycle_s)
    resolution, panels = Resolution(means, means.high, np.inf, OF_A_RUN_OUT, cycle_s, [end]), []
    for title, signals in RUN_OUT.items():
        named = [
            (of_inverter(name, x), x) for name in (MAIN, *_further_shown(result)) for x in signals
        ]
        curves = [
            resolution.curve(
                name,
                COLOURS[n % len(COLOURS)],
                scale=Scale("pu", 1.0, "pu") if signal == "ripple" else _scale(name, result),
            )
            for n, (name, signal) in enumerate(named)
        ]
        panels.append(Panel(title, curves))
    figure = stacked(panels, panel_px=LOW_PANEL_PX, least_span=0.01, packer=packer or Packer())
    mark_failures(figure, result, in_run_out=True)
    return figure


def _scale(signal: str, result: Result) -> Scale:
    if unit := result.signal_units.get(signal):
        return Scale(unit, 1.0, unit)
    return scale_of(signal, result.scenario)


def _stands(signal: str, envelope: Envelope) -> bool:
    """Return whether it is the position of a switch that never moved."""
    is_position = signal.endswith("closed") and not is_controllers(signal)
    return is_position and envelope.low[signal].min() == envelope.high[signal].max()


def _never_changed(signal: str, envelope: Envelope) -> bool:
    """Return whether it is one of the supervisor's signals, and never changed."""
    is_state = signal.rpartition(".")[2] in ("state", "fault", "gates") and signal in envelope.low
    return is_state and envelope.low[signal].min() == envelope.high[signal].max()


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
    if usual < len(PANELS):  # among a suite's many plots, only a few that move are worth their room
        own = [x for x in own if envelope.low[x].min() < envelope.high[x].max()][:OWN_IN_A_SUITE]
    columns = list(envelope.low)
    judged = [column_named(check.signal, columns) or check.signal for check in result.checks]
    judged = [x for x in judged if not _never_changed(x, envelope)]
    telling = [_telling(x, result, columns) for x in result.findings[:MAX_OWN]]
    wanted = [*judged, *filter(None, telling), *result.scenario.signals, *own[:MAX_OWN]]
    checked = {name: phases_of(name) for name in wanted if not shown >= set(phases_of(name))}
    unjudged = [name for name, signals in checked.items() if signals == (name,)]
    groups = _alike([name for name in unjudged if name not in judged], result.scenario)
    grouped = {name for _, names, _ in groups for name in names}
    plans += dict.fromkeys(_plan_of(x, own) for x, own in checked.items() if x not in grouped)
    cause = shown_cause(result)
    first = phases_of((cause and _telling(cause, result, columns)) or "")[0]
    return sorted([*plans, *groups], key=lambda plan: first not in plan[1])


def _telling(finding: Finding, result: Result, columns: list[str]) -> str | None:
    signal = signal_of_finding(finding, result)
    return signal and (column_named(signal, columns) or signal)


def _plan_of(name: str, signals: tuple[str, ...]) -> Plan:
    """A signal has the title that it has among the usual plots."""
    return next((x for x in PANELS if set(signals) <= set(x[1]) and not x[2]), (name, signals, ()))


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
        is_a_wave = is_a_phase(overlay.signal.rpartition(" as ")[2])
        few = result.plant == "device" and len(overlay.time_s) <= MAX_POINTS
        style: Style = "points" if few else "solid"
        lines: dict[str, tuple[Reals, Reals, str, Style]] = {
            "model": (*(overlay.whole_model or (overlay.time_s, overlay.model)), GREY, "solid"),
            "measured": (overlay.time_s, overlay.measured, COLOURS[0], style),
            "measured − model": (overlay.time_s, overlay.error, COLOURS[1], style),
        }
        curves = []
        for name, (time_s, values, colour, look) in lines.items():
            rows = resolution_of_rows({"time_s": time_s, name: values}, result, IN_FULL)
            cycles = (time_s[-1] - time_s[0]) * result.scenario.ratings.frequency_hz
            sparse = is_a_wave and len(time_s) < min(LEAST_IN_A_CYCLE * cycles, MAX_POINTS)
            curves.append(rows.curve(name, colour, "points" if sparse else look, scale))
        panels += [Panel(overlay.signal, curves[:2]), Panel("Error", curves[2:])]
    return stacked(panels, result.scenario.events, LOW_PANEL_PX, packer=Packer())
