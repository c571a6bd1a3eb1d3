"""A run's trace as columns for export."""

import math

from controller.table import nearest
from hil.core.errors import InputError
from hil.core.phasor_signals import phasor_signals
from hil.core.signals import column_named, unit_of
from hil.recordings.columns import MAX_PICTURED, Columns, with_units
from hil.recordings.units import si_base
from hil.results.result import Result
from hil.results.trace import Trace
from hil.scenarios.signal_bases import ratings_of_signal
from hil.scenarios.site_signals import asked_for

# The signals that a picture shows unless others are asked for, a plot for each group.
PICTURED = (
    ("i_mag",),
    ("e_mag", "grid_voltage"),
    ("p", "q"),
    ("frequency_hz",),
    ("i_a", "i_b", "i_c"),
)


def columns_of_run(result: Result, si: bool, signals: list[str] | None) -> Columns:
    trace, scenario = result.trace, result.scenario
    signals = signals and [column_named(name, trace.columns) or name for name in signals]
    for name in set(signals or ()) - set(trace.columns):
        hint = nearest(name, list(trace.columns))
        if name in phasor_signals(scenario.unit_names) or asked_for(scenario, [name])[0]:
            hint = f'Run it again with signals = ["{name}"] in the scenario.'
        raise InputError(f"The run has no signal {name}. {hint}")
    names = list(dict.fromkeys(["time_s", *(signals or trace.columns)]))
    factors, units = [], []
    for name in names:
        # What only a device has is logged in its own unit, which the trace does not know.
        if name not in scenario.columns:
            factor, unit = 1.0, result.signal_units.get(name, "")
        elif si:
            factor, unit = si_base(name, ratings_of_signal(name, scenario))
        else:
            factor, unit = 1.0, unit_of(name)
        factors.append(factor)
        units.append(unit)
    groups = [(name,) for name in signals[:MAX_PICTURED]] if signals else PICTURED
    return Columns(
        title=result.name,
        names=names,
        units=units,
        values=[trace[name] for name in names],
        factors=factors,
        headings=with_units(names, units) if si else names,
        plots=[plot for group in groups if (plot := [names.index(x) for x in group if x in names])],
        rate_hz=scenario.row_rate_hz if _is_even(trace, scenario.row_rate_hz) else None,
        frequency_hz=scenario.ratings.frequency_hz,
    )


def _is_even(trace: Trace, rate_hz: float) -> bool:
    """The rows of a failed start-up, before time 0, may lie further apart than the rest."""
    early = trace.between(-math.inf, 0)
    return not len(early) or round(-early["time_s"][0] * rate_hz) == len(early)
