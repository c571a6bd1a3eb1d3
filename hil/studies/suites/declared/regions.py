"""The standard's own regions and curves, each at its far edge and for the whole of its time."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise, product

from hil.scenarios.origin import Held
from hil.scenarios.standard import THE_BENCH, cessation_band
from hil.scenarios.standard_file import Point
from hil.studies.suites.declaration import Declaration
from hil.studies.suites.script import Script, Test
from hil.studies.suites.trip_levels import within_reach

HELD = 1.3 / 1.2  # the current, over its limit
BACK = {"kind": "net_change", "signal": "p", "min": -0.02, "max": 0.02}
STIFF_SCR = 50
LINE_RISE = 0.005  # along that line, from half the power and the current of a filter's capacitor
USUAL_RAMP = 0.05  # of the nominal frequency, each second
AFTER_S = 3.5
MOST_KEPT, GLIMPSE_S = 5e6, 10.0  # a check keeps every sample, so a longer one looks at the ends


def at_high_power(declared: Declaration, title: str) -> Script:
    return Script(declared, title, STIFF_SCR, p_ref=0.8 * declared.full_power)


def ramp_rate(declared: Declaration) -> float:
    """Return how fast the frequency ramps, in per unit each second."""
    stated = declared.standard.ramp_hz_per_s
    return stated / declared.hz if stated else USUAL_RAMP


def _expect_to_ride(
    script: Script, for_s: float, after_s: float, voltage: float = 1.0, label: str = ""
) -> None:
    """From now, through a disturbance of `for_s`, until `after_s` after it."""
    declared, whole_s = script.declared, for_s + after_s
    most, source = HELD * declared.i_max, declared.standard.name
    may_cease = declared.may_cease(voltage)
    script.expect_riding(f"{label}Still running", whole_s, for_s, may_cease, source=source)
    if for_s <= max(MOST_KEPT / max(1 / declared.sample_s, declared.own_rate_hz), 2 * GLIMPSE_S):
        script.expect_current(f"{label}Current is limited", for_s, min(0.01, for_s / 2), max=most)
        script.expect(f"{label}Power is back", whole_s, **BACK)
        return
    script.expect_current(f"{label}Current is limited", GLIMPSE_S, 0.01, max=most)
    script.expect(f"{label}Current stays limited", for_s, GLIMPSE_S, signal="i_abc_rms", max=most)
    if rest := declared.at_rest(script.keys["line"], **script.keys["initial"]):
        power = (rest.e * rest.ig.conjugate()).real
        near = {"kind": "mean", "signal": "p", "min": power - 0.02, "max": power + 0.02}
        script.expect(f"{label}Power is back", whole_s, whole_s - 0.5, **near)


def _come_back(script: Script, label: str = "") -> None:
    script.do(grid_voltage=1.0)
    soon = {"kind": "settling_time", "signal": "p", "band": 0.1, "max": 1}
    script.expect(f"{label}It is back soon", AFTER_S, **soon)
    script.wait(AFTER_S)


def _hold(script: Script, voltage: float, for_s: float, label: str = "") -> None:
    _expect_to_ride(script, for_s, AFTER_S, voltage, label)
    script.held.append(Held("voltage", voltage, for_s, f"{label}Still running"))
    drop = 0.01 + HELD * script.declared.i_max / STIFF_SCR
    at_bus = {"kind": "mean", "signal": "v_mag", "min": voltage - drop, "max": voltage + drop}
    name = f"{label}The bus is at that voltage"
    script.expect(name, min(for_s, 2 * GLIMPSE_S), min(0.1, for_s / 2), **at_bus)
    script.do(grid_voltage=voltage)
    script.wait(for_s)
    _come_back(script, label)


def _begun(declared: Declaration, title: str) -> Script:
    script = at_high_power(declared, title)
    script.expect_in_step()
    script.wait(0.3)
    return script


def voltage_region(declared: Declaration, voltage: float, for_s: float) -> Script:
    declared.demand("voltage", voltage, for_s)
    script = _begun(declared, f"Ride through {voltage:g} pu for {for_s:g} s")
    _hold(script, voltage, for_s)
    return script


def voltage_curve(declared: Declaration, curve: Sequence[Point]) -> Script:
    """The source follows the curve. Then it steps to each corner's voltage, for that one's time."""
    first, last = curve[0], curve[-1]
    for trip in declared.trips_of("voltage", "over" if first.voltage > 1 else "under"):
        declared.required_s("voltage", trip.just_beyond, last.time_s)
    title = f"Ride along the curve from {first.voltage:g} pu to {last.voltage:g} pu"
    script = _begun(declared, f"{title} at {last.time_s:g} s")
    _expect_to_ride(script, last.time_s, AFTER_S, first.voltage, "The curve: ")
    script.do(grid_voltage=first.voltage)
    began_s = script.now
    for before, after in pairwise(curve):
        # Two changes cannot share a sample, so the later one waits for the next.
        script.wait(max(began_s + before.time_s - script.now, declared.sample_s))
        script.do(grid_voltage=after.voltage, ramp_s=after.time_s - before.time_s)
    script.wait(max(began_s + last.time_s - script.now, declared.sample_s))
    _come_back(script, "The curve: ")
    for corner in curve:
        if corner.time_s >= 1 / declared.hz and corner.voltage != 1:
            label = f"{corner.voltage:g} pu for {corner.time_s:g} s: "
            _hold(script, corner.voltage, corner.time_s, label)
    return script


def frequency_region(declared: Declaration, frequency: float, for_s: float) -> Script:
    """The time counts while the grid is beyond the standard's first trip, or else at the edge."""
    declared.demand("frequency", frequency, for_s)
    passed = [
        x for x in declared.required_trips if x.signal == "frequency" and x.acts_at(frequency)
    ]
    share = min((abs((x.level - 1) / (frequency - 1)) for x in passed), default=1.0)
    ramp_s = abs(frequency - 1) / ramp_rate(declared)
    until_s = max(for_s + (2 * share - 1) * ramp_s, ramp_s)
    title = f"Ride through {declared.spelt('frequency', frequency)} for {for_s:g} s"
    script = _begun(declared, title)
    _expect_to_ride(script, until_s, ramp_s + 4)
    script.held.append(Held("frequency", frequency, for_s, "Still running"))
    script.do(grid_frequency_hz=frequency * declared.hz, ramp_s=ramp_s)
    script.wait(until_s)
    script.do(grid_frequency_hz=declared.hz, ramp_s=ramp_s)
    return script


def continuous_operation(declared: Declaration) -> Script:
    """Each edge is held for longer than any stage that lies beyond it.

    Where cessation begins at an edge, it must run just inside that, and not trip at the edge.
    """
    standard = declared.standard
    (low, high), source = standard.continuous_range, standard.name
    source = source if standard.continuous else THE_BENCH
    script = Script(declared, f"Continuous operation from {low:g} to {high:g} pu", STIFF_SCR)
    timed = [x for x in within_reach(declared, declared.trips) if x.signal == "voltage"]
    hold_s = max([*(x.latest_s for x in timed), 21]) + 4
    for voltage, sign in product((low, high), (1, -1)):
        declared.demand("voltage", voltage, math.inf, source)
        label = f"At {voltage:g} pu, {'delivering' if sign > 0 else 'absorbing'} power"
        below, above = cessation_band(declared.inverter) or (0.0, math.inf)
        inside = min(max(voltage, below + LINE_RISE), above - LINE_RISE)
        script.do(grid_voltage=inside, p_ref=sign * 0.5 * declared.full_power, ramp_s=0.5)
        script.expect_running(f"{label}: still running", hold_s, source=source)
        script.held.append(Held("voltage", inside, hold_s, f"{label}: still running"))
        from_s = max(4, hold_s - 3 * GLIMPSE_S)
        script.expect(
            f"{label}: at rest", hold_s, from_s, kind="peak_to_peak", signal="p", max=0.03
        )
        script.wait(hold_s)
        if inside != voltage:
            script.do(grid_voltage=voltage)
            script.expect_riding(f"{label}: no trip", hold_s + 1, hold_s, True, source=source)
            script.wait(hold_s)
            script.do(grid_voltage=1)
            script.wait(1)
    return script


def tests(declared: Declaration) -> dict[str, Test]:
    """Several regions on one side are numbered outwards from nominal."""
    standard, found = declared.standard, dict[str, Test]()
    for signal, side in product(("voltage", "frequency"), ("low", "high")):
        levels = [
            (standard.per_unit(x), x.time_s) for x in standard.ride_through if x.signal == signal
        ]
        levels = sorted(x for x in levels if (x[0] > 1) == (side == "high"))
        for n, (value, for_s) in enumerate(levels if side == "high" else levels[::-1], 1):
            name = f"{side}-{signal}" + (f"-{n}" if len(levels) > 1 else "")
            if signal == "voltage":
                found[name] = partial(voltage_region, voltage=value, for_s=for_s)
            else:
                found[name] = partial(frequency_region, frequency=value, for_s=for_s)
    for side, curve in (("low", standard.low_voltage_curve), ("high", standard.high_voltage_curve)):
        if curve:
            found[f"{side}-voltage-curve"] = partial(voltage_curve, curve=curve)
    return found | {"continuous-operation": continuous_operation}
