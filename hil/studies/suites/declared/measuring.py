"""How well the stages measure: at any instant of a cycle, and at the terminals under load."""

from dataclasses import replace

from hil.studies.suites.declaration import Declaration, Side, Signal, TimedTrip
from hil.studies.suites.declared import causes
from hil.studies.suites.declared.stages import WEAK_SCR
from hil.studies.suites.not_run import NotApplicable
from hil.studies.suites.script import Script, Test
from hil.studies.suites.trip_levels import within_reach
from plant.sensors import noise_rms

INSTANTS = 4
VOLTAGE_ERROR = 0.005  # by which it may misjudge a steady voltage, besides its sensors' errors
LINE_R = 0.001
SIDES: tuple[Side, ...] = ("under", "over")


def _short_stages(declared: Declaration, signal: Signal) -> list[list[TimedTrip]]:
    """Return those of each side that has any, the nearest to nominal first."""
    sides = (within_reach(declared, declared.trips_of(signal, side)) for side in SIDES)
    short = [[x for x in side if x.is_stage and x.latest_s <= causes.SHORT_S] for side in sides]
    if not any(short):
        raise NotApplicable(f"The tuning declares no {signal} stage of up to {causes.SHORT_S:g} s.")
    return [side for side in short if side]


def frequency_at_any_instant(declared: Declaration) -> Script:
    """A controller that measures once in a cycle is slowest just after it has done so.

    The power is such that the droop has furthest to go, and the terminals follow the grid last.
    """
    title = f"Trip on frequency in time, at any instant of a cycle, at SCR {WEAK_SCR}"
    script = Script(declared, title, WEAK_SCR)
    for stages in _short_stages(declared, "frequency"):
        stage = min(stages, key=lambda x: x.latest_s)
        outside = stage.level + stage.sign * causes.STAGE_MARGINS["frequency"]
        cause = causes.grid_frequency(declared, outside, stage.side)
        cause = replace(cause, source=declared.source_of(stage._replace(latest_s=cause.within_s)))
        script.do(p_ref=stage.sign * 0.8 * declared.full_power, ramp_s=0.2)
        for n in range(INSTANTS):
            label = f"To {declared.spelt('frequency', outside)}, {n}/{INSTANTS} of a cycle later"
            script.wait(declared.ramp_s + 0.5 + n / INSTANTS / declared.hz)
            cause.trip(script, label)
            script.recover(label)
    return script


def voltage_at_the_terminals(declared: Declaration) -> Script:
    """The inverter drives all the current that its droop asks for against the source.

    Its capacitor's voltage then differs from that of the terminals by the drop across `l_g`.
    """
    inverter, line = declared.inverter, causes.stiff_line(declared) | {"r": LINE_R}
    script = Script(declared, "The first voltage stages measure at the terminals, under load")
    script.keys["line"] = line
    sensors = inverter.sensors
    margin = VOLTAGE_ERROR + abs(complex(LINE_R, line.get("l", 0))) * declared.i_max
    margin += 1.2 * max(map(abs, sensors.e.gain_error)) + noise_rms(sensors, inverter.ratings.vdc)
    for stage, *_ in _short_stages(declared, "voltage"):
        inside, outside = (stage.level + x * stage.sign * margin for x in (-1, 1))
        hold_s = stage.latest_s + 0.3
        if declared.earliest_s("voltage", inside) > hold_s + 0.2:
            causes.raise_dc_for(script, outside)
            script.do(grid_voltage=inside, ramp_s=0.2)
            name, may_cease = f"At {inside:.4g} pu: no trip", declared.may_cease(inside)
            script.expect_riding(name, hold_s + 1, hold_s + 0.4, may_cease)
            script.wait(hold_s + 0.2)
            script.do(grid_voltage=1.0, ramp_s=0.2)
            script.wait(0.8)
        cause = causes.grid_voltage(declared, outside, stage.side, outside)
        # So near the level, the step's own transient may hide it for a while.
        replace(cause, within_s=cause.within_s + 0.3).trip(script, f"At {outside:.4g} pu")
        script.recover(f"At {outside:.4g} pu")
    return script


TESTS: dict[str, Test] = {
    "trip-frequency-any-instant": frequency_at_any_instant,
    "trip-voltage-at-the-terminals": voltage_at_the_terminals,
}
