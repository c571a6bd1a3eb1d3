"""Disturbances to ride through: as far as the standard requires, or the tuning promises."""

from itertools import accumulate, pairwise

from hil.studies.suites.declaration import Declaration
from hil.studies.suites.declared import causes
from hil.studies.suites.declared.regions import BACK, at_high_power, ramp_rate
from hil.studies.suites.declared.regulation import PEAK
from hil.studies.suites.not_run import NotApplicable
from hil.studies.suites.script import Script, Test
from hil.studies.suites.trip_levels import within_reach

SHORTEST_S = 0.03
USUAL_JUMP_DEG = 20.0


def _long_enough(for_s: float) -> float:
    if for_s < SHORTEST_S:
        raise NotApplicable("The tuning declares a trip here, with no time to ride through.")
    return for_s


def _expect_recovery(
    script: Script, label: str, for_s: float, lowest: float = 1.0, source: str | None = None
) -> None:
    """Check from now, through a disturbance of `for_s`, until 2 s after it."""
    may_cease = script.declared.may_cease(lowest)
    script.expect_riding(f"{label}: still running", for_s + 2, for_s, may_cease, source=source)
    script.expect(f"{label}: power is back", for_s + 2, **BACK)


def unbalanced_dips(declared: Declaration) -> Script:
    """A fault behind a stiff source sets each phase's voltage, as a grid simulator would."""
    script = at_high_power(declared, "Ride through dips of one and two phases")
    script.keys["line"] = causes.stiff_line(declared)
    for left in (0.7, 0.3):
        promised_s = min(declared.earliest_s("voltage", left - 0.02) - 0.02, 0.3)
        for_s = _long_enough(max(promised_s, declared.required_s("voltage", left, 0.3)))
        for phases in ("ag", "bg", "cg", "ab", "bc", "ca", "abg", "bcg", "cag"):
            label = f"A dip of {phases} to {left:g} pu"
            _expect_recovery(script, label, for_s, left)
            script.expect_current(f"{label}: the current", for_s, 0.02, max=PEAK * declared.i_max)
            causes.dip(script, phases, left, for_s)
            script.wait(for_s + 2)
    return script


def repeated_excursions(declared: Declaration) -> Script:
    """Together they last longer than the stage allows, so its timer must begin afresh in each."""
    script = at_high_power(declared, "Ride through each stage's level three times, for a while")
    stages = [x for x in declared.trips if x.is_stage and x.latest_s <= causes.SHORT_S]
    for stage in within_reach(declared, stages):
        voltage = stage.signal == "voltage"
        beyond = 0.05 if voltage else causes.STAGE_MARGINS["frequency"]
        value = max(stage.level + stage.sign * beyond, 0.0)
        for_s = 0.9 * declared.earliest_s(stage.signal, value)
        if for_s < SHORTEST_S:
            continue
        key, scale = ("grid_voltage", 1.0) if voltage else ("grid_frequency_hz", declared.hz)
        label = f"At {value * scale:.4g} {'pu' if voltage else 'Hz'} for {for_s:.3g} s"
        if not causes.raise_dc_for(script, value if voltage else 1):
            continue
        for _ in range(3 if for_s > 0.4 * stage.latest_s else 5):
            script.do(**{key: value * scale})
            script.wait(for_s)
            script.do(**{key: scale})
            script.wait(0.5)
        script.expect_running(f"{label}: still running", 0.5)
        script.wait(0.5)
    if script.now < 1:
        raise NotApplicable("The tuning declares no stage that it rides through for a while.")
    return script


def consecutive_dips(declared: Declaration) -> Script:
    """After IEEE 1547.1, as Sandia's test scripts have it."""
    steps = ((0.94, 5.0), (0.04, 1.0), (0.52, 9.0), (0.7, 10.0))
    # Each stage sees the time for which the voltage has been under its level.
    share = 1.0
    for trip in declared.trips_of("voltage", "under"):
        if beyond_s := sum(for_s for voltage, for_s in steps if trip.acts_at(voltage)):
            share = min(share, trip.earliest_s / beyond_s)
    lasting = list(zip((x for x, _ in steps[1:]), accumulate(x for _, x in steps[1:]), strict=True))
    needed = min(min(declared.standard.required_s("voltage", x) / t, 1) for x, t in lasting)
    for voltage, for_s in lasting:
        declared.demand("voltage", voltage, needed * for_s)
    share = _long_enough(max(share, needed))
    short = f", at {share:.0%} of their times" if share < 1 else ""
    script = at_high_power(declared, f"Ride through three runs of consecutive dips{short}")
    whole_s = 3 * share * sum(for_s for _, for_s in steps)
    _expect_recovery(script, "All three", whole_s, steps[1][0])
    for voltage, for_s in steps * 3:
        script.do(grid_voltage=voltage)
        script.wait(share * for_s)
    script.do(grid_voltage=1.0)
    return script


def phase_jumps(declared: Declaration) -> Script:
    standard = declared.standard
    size_deg = standard.phase_jump_deg or USUAL_JUMP_DEG
    source = standard.name if standard.phase_jump_deg else None
    script = Script(declared, f"Ride through jumps of {size_deg:g}°, at full power each way", 10)
    for power in (declared.full_power, -declared.full_power):
        script.do(p_ref=power, ramp_s=0.2)
        script.wait(2)
        for step, angle_deg in ((size_deg, size_deg), (-size_deg, 0.0)):
            label = f"A jump of {step:+g}° at P = {power:g} pu"
            _expect_recovery(script, label, 0, source=source)
            script.do(grid_angle_deg=angle_deg)
            script.wait(2)
    return script


def frequency_ramps(declared: Declaration) -> Script:
    standard, rate = declared.standard, ramp_rate(declared)
    for furthest in (0.98, 1.02):
        declared.required_s("frequency", furthest, 0.5)
    low = declared.nearest_level("frequency", "under", 0.98, 0.002)
    high = declared.nearest_level("frequency", "over", 1.02, 0.002)
    title = f"Ride through ramps of {rate * declared.hz:g} Hz/s, on a weak grid"
    script = Script(declared, title, 3, p_ref=0.5 * declared.full_power)
    frequencies = (1.0, high, low, high, 1.0)
    ramps_s = [abs(to - start) / rate for start, to in pairwise(frequencies)]
    source = standard.name if standard.ramp_hz_per_s else None
    _expect_recovery(script, "The ramps", sum(ramps_s) + 0.5 * len(ramps_s), source=source)
    for frequency, ramp_s in zip(frequencies[1:], ramps_s, strict=True):
        script.do(grid_frequency_hz=frequency * declared.hz, ramp_s=ramp_s)
        script.wait(ramp_s + 0.5)
    return script


TESTS: dict[str, Test] = {
    "unbalanced-dips": unbalanced_dips,
    "repeated-excursions": repeated_excursions,
    "consecutive-dips": consecutive_dips,
    "phase-jumps": phase_jumps,
    "frequency-ramps": frequency_ramps,
}
