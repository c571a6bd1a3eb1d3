"""Each stage of the tuning or the standard: its level and time, by phase, and on a weak grid."""

import math
from dataclasses import replace
from functools import partial

from hil.scenarios.origin import Held
from hil.studies.suites.declaration import Declaration, Side, Signal, TimedTrip
from hil.studies.suites.declared import causes
from hil.studies.suites.declared.causes import SHORT_S, STAGE_MARGINS, Cause
from hil.studies.suites.not_run import NotApplicable, RuledOut
from hil.studies.suites.script import Script, Test
from hil.studies.suites.trip_levels import out_of_reach, within_reach

WEAK_SCR, LOWEST_ON_A_WEAK_GRID = 3, 0.08
FINE_MARGIN = 0.05 / 60
SIDES: tuple[tuple[Signal, Side], ...] = (
    ("voltage", "under"),
    ("voltage", "over"),
    ("frequency", "under"),
    ("frequency", "over"),
)
LINE_FAULTS, GROUND_FAULTS = ("bc", "ca", "ab"), ("ag", "bg", "cg")


def _covers(own: TimedTrip, required: TimedTrip) -> bool:
    return own.acts_at(required.just_beyond) and own.latest_s <= required.latest_s


def _stages(declared: Declaration, signal: Signal, side: Side) -> list[TimedTrip]:
    """Return the declared stages, and each trip of the standard that none of them makes."""
    own = [trip for trip in declared.trips_of(signal, side) if trip.is_stage]
    required = (x for x in declared.required_trips if (x.signal, x.side) == (signal, side))
    further = [x for x in required if not any(_covers(stage, x) for stage in own)]
    return sorted([*own, *further], key=lambda trip: abs(trip.level - 1))


def _promised(declared: Declaration, stage: TimedTrip) -> TimedTrip:
    """A trip of the standard may also be made by one of the two bands."""
    if not any(_covers(own, stage) for own in declared.trips_of(stage.signal, stage.side)):
        latest_s = declared.latest_s(stage.signal, stage.just_beyond)
        declares = "none there" if math.isinf(latest_s) else f"one only within {latest_s:.4g} s"
        raise RuledOut(declared.standard.name, f"a trip {declared.describe(stage)}", declares)
    if why := out_of_reach(declared, stage):
        raise why
    return stage


def _stage(declared: Declaration, signal: Signal, side: Side, number: int) -> TimedTrip:
    """Stages count from 1, outwards from nominal."""
    stages = _stages(declared, signal, side)
    if number > len(stages):
        which = "a" if number == 1 else "a further"
        raise NotApplicable(
            f"Neither the tuning nor the standard has {which} stage for {side}-{signal}."
        )
    return _promised(declared, stages[number - 1])


def _title(declared: Declaration, stage: TimedTrip) -> str:
    return f"Trip {declared.describe(stage)}"


def _source(declared: Declaration, stage: TimedTrip, within_s: float) -> str:
    """A quicker trip that acts there too, or a ramp that comes first, changes the limit."""
    return declared.source_of(stage._replace(latest_s=within_s))


def _either_side(stage: TimedTrip) -> tuple[float, float]:
    """Return the values just inside and just outside its level."""
    margin = stage.sign * STAGE_MARGINS[stage.signal]
    inside = (
        stage.level - margin if abs(stage.level - 1) > 2 * abs(margin) else (stage.level + 1) / 2
    )
    return inside, stage.level + margin


def _inside_s(declared: Declaration, stage: TimedTrip, inside: float) -> float:
    """Return how long to wait just inside. That is 0 if another trip may come before it tells."""
    hold_s = stage.latest_s + 0.3
    return hold_s if declared.earliest_s(stage.signal, inside) >= hold_s + 0.2 else 0.0


def _outside(declared: Declaration, stage: TimedTrip, source: float) -> Cause:
    outside = _either_side(stage)[1]
    if stage.signal == "frequency":
        cause = causes.grid_frequency(declared, source, stage.side)
    else:
        cause = causes.grid_voltage(declared, source, stage.side, outside)
    return replace(cause, source=_source(declared, stage, cause.within_s))


def balanced(declared: Declaration, signal: Signal, side: Side, number: int) -> Script:
    """Both steps begin at nominal."""
    stage = _stage(declared, signal, side, number)
    script = Script(declared, _title(declared, stage), 50, p_ref=0.8 * declared.full_power)
    inside, outside = _either_side(stage)
    if signal == "voltage":
        script.keys["line"] = causes.stiff_line(declared)
    if hold_s := _inside_s(declared, stage, inside):
        stimulus = _outside(declared, stage, inside)
        if signal == "frequency":
            stimulus = causes.grid_frequency(declared, inside, side, hold_s)
        stimulus.begin(script)
        may_cease = signal == "voltage" and declared.may_cease(inside)
        script.expect_riding("No trip just inside", hold_s + 1, hold_s + 0.02, may_cease)
        script.held.append(Held(signal, inside, hold_s, "No trip just inside"))
        script.wait(hold_s)
        stimulus.end(script)
        script.wait(2)
    _outside(declared, stage, outside).trip(script, "Just outside")
    script.held.append(Held(signal, outside, None, "Just outside: it trips"))
    if signal == "voltage" or not hold_s or hold_s > SHORT_S:
        script.stay_tripped("Just outside")
        return script
    # Crept up to, a frequency does not overshoot, so its level can be tested more finely.
    script.recover("Just outside")
    near, label = (
        stage.level - stage.sign * FINE_MARGIN,
        f"Within {FINE_MARGIN * declared.hz:.2g} Hz",
    )
    if declared.earliest_s(signal, near) > 2 + 2 * hold_s:
        causes.allow_slips_at(script, near, 2 + hold_s)
        script.do(grid_frequency_hz=near * declared.hz, ramp_s=2)
        script.expect_on(f"{label}: no trip inside", 2 + hold_s)
        script.wait(2 + hold_s)
        _outside(declared, stage, stage.level + stage.sign * FINE_MARGIN).trip(script, label)
        script.stay_tripped(label)
    return script


def _unbalancing_faults(declared: Declaration, side: Side) -> list[str]:
    """Return each fault that makes one monitored voltage the furthest from nominal on this side.

    A fault between two lines lowers that line's voltage most, and leaves the third phase's alone. A
    fault to ground lowers that phase's most, and leaves the opposite line's alone.
    """
    monitored = declared.inverter.protection.stage_voltages
    by_lines, by_ground = ("line", "phase") if side == "under" else ("phase", "line")
    return [
        *(LINE_FAULTS if monitored in (by_lines, "both") else ()),
        *(GROUND_FAULTS if monitored in (by_ground, "both") else ()),
    ]


def _left(stage: TimedTrip, phases: str, value: float) -> float:
    """Return the share of the voltage that the fault is to leave between its phases."""
    lowest = value if stage.side == "under" else 0.85
    # The inverter has three wires, so it sees a third of a grounded phase's voltage remain.
    return (3 * lowest - 1) / 2 if "g" in phases else lowest


def _unbalanced(declared: Declaration, stage: TimedTrip, phases: str, value: float) -> Cause | None:
    """Return what brings one monitored voltage alone to `value`, for as long as tells."""
    under, left = stage.side == "under", _left(stage, phases, value)
    outside = stage.acts_at(value)
    hold_s = declared.latest_s("voltage", value) if outside else _inside_s(declared, stage, value)
    if left < 0.005 or not hold_s:
        return None
    source = causes.grid_voltage(declared, 1.0 if under else value, stage.side, value)

    def begin(script: Script) -> None:
        source.begin(script)
        causes.dip(script, phases, left, hold_s + 0.02)

    earliest_s = declared.earliest_s("voltage", value)
    return Cause(
        begin, source.end, stage.fault, hold_s, earliest_s, _source(declared, stage, hold_s)
    )


def each_phase(declared: Declaration, side: Side, number: int) -> Script:
    stage = _stage(declared, "voltage", side, number)
    monitored = declared.inverter.protection.stage_voltages.replace("both", "phase or line")
    title = f"{_title(declared, stage)} in any one {monitored} voltage"
    script = Script(declared, title, p_ref=0.3 * declared.full_power)
    script.keys["line"] = causes.stiff_line(declared)
    inside, outside = _either_side(stage)
    faults = _unbalancing_faults(declared, side)
    outsides = {x: cause for x in faults if (cause := _unbalanced(declared, stage, x, outside))}
    if not outsides:
        raise NotApplicable("No fault brings one of the monitored voltages alone past this level.")
    for phases, cause in outsides.items():
        label = f"Fault {phases}"
        if held := _unbalanced(declared, stage, phases, inside):
            held.begin(script)
            name, lasting_s = f"{label}: no trip just inside", held.within_s + 0.04
            may_cease = declared.may_cease(inside, _left(stage, phases, inside))
            script.expect_riding(name, held.within_s + 1, lasting_s, may_cease)
            script.wait(held.within_s)
            held.end(script)
            script.wait(1)
        cause.trip(script, label)
        script.wait(0.1)
        script.recover(label)
    return script


def weak_grid(declared: Declaration, signal: Signal, side: Side) -> Script:
    """The inverter holds a weak bus's voltage, so the source goes as much further as that takes."""
    _stage(declared, signal, side, 1)
    stages = [x for x in _stages(declared, signal, side) if x.level >= LOWEST_ON_A_WEAK_GRID]
    if not stages:
        raise NotApplicable("On a weak grid, its own current holds the bus above every stage.")
    quickest = min(within_reach(declared, stages) or stages, key=lambda stage: stage.latest_s)
    stage = _promised(declared, quickest)
    outside, scr = _either_side(stage)[1], WEAK_SCR
    powers: tuple[float, ...] = (0.8, 0.0, -0.8)
    if signal == "voltage":
        powers, room = (0.0,), (outside - 0.05 if side == "under" else 0.12)
        scr = max(WEAK_SCR, round(1.15 * declared.i_max / room + 0.5))
        outside += stage.sign * 1.15 * declared.i_max / scr
    script = Script(declared, f"{_title(declared, stage)}, at SCR {scr:g}", scr)
    for power in powers[: 1 if stage.latest_s > SHORT_S else None]:
        label = f"At P = {power * declared.full_power:.2g} pu"
        script.do(p_ref=power * declared.full_power, ramp_s=0.2)
        script.wait(1.5)
        _outside(declared, stage, outside).trip(script, label)
        script.recover(label)
    return script


def tests(declared: Declaration) -> dict[str, Test]:
    """There are always tests for two stages of each kind, and for more where there are more."""
    found: dict[str, Test] = {}
    for signal, side in SIDES:
        for number in range(1, max(len(_stages(declared, signal, side)), 2) + 1):
            name = f"trip-{side}-{signal}-{number}"
            found[name] = partial(balanced, signal=signal, side=side, number=number)
            if signal == "voltage":
                found[f"{name}-each-phase"] = partial(each_phase, side=side, number=number)
        found[f"trip-{side}-{signal}-weak-grid"] = partial(weak_grid, signal=signal, side=side)
    return found
