"""A clean current from a real bridge and real sensors, and synchronising within IEEE 1547."""

import math
from functools import partial
from itertools import product

from controller.switchgear import synchronising_limits
from hil.studies.suites.declaration import Declaration
from hil.studies.suites.declared.starting import WEAK_SCR
from hil.studies.suites.fitting import with_dead_time
from hil.studies.suites.not_run import NotApplicable
from hil.studies.suites.script import Keys, Script, Test

IEEE_1547 = "IEEE 1547"
# The orders of the harmonics, and the limit of each as a share of the rated current.
HARMONICS = {
    "harmonic 2": ((2,), 0.01),
    "harmonic 4": ((4,), 0.02),
    "harmonic 6": ((6,), 0.03),
    "the other harmonics up to 10": ((3, 5, 7, 8, 9, 10), 0.04),
    "harmonics 11 to 16": (range(11, 17), 0.02),
    "harmonics 17 to 22": (range(17, 23), 0.015),
    "harmonics 23 to 34": (range(23, 35), 0.006),
    "harmonics 35 to 49": (range(35, 50), 0.003),
}
TOTAL, DC = 0.05, 0.005
TOTAL_WITH_IDEAL_SENSORS = 0.015
SEEN_SHARE = 0.6

ERROR, BITS = 0.01, 12
# No two sensors err alike, for what all three phases share has no effect.
SIGNS = {"e": (1, -1, 1), "i": (-1, 1, 1), "ig": (1, 1, -1)}
POWERS = (1.0, 2 / 3, 1 / 3, 0.0, -1.0)
MEASURED_CYCLES = 24
DRIFT_S = 3.0


def _real_sensors(declared: Declaration, sign: int) -> Keys:
    """Where the declared sensors are worse than these, they stay as they are."""
    own = declared.inverter.sensors
    keys: Keys = {"adc_bits": min(own.adc_bits or BITS, BITS), "vdc": {}}
    for name, signs in SIGNS.items():
        errors = {"offset": signs, "gain_error": [-x for x in signs[::-1]]}
        keys[name] = {
            key: [sign * ERROR * x for x in three]
            for key, three in errors.items()
            if max(map(abs, getattr(getattr(own, name), key))) <= ERROR
        }
    for key in ("offset", "gain_error"):
        if abs(getattr(own.vdc, key)) <= ERROR:
            keys["vdc"][key] = sign * ERROR
    return keys


def _from_a_standstill(declared: Declaration, title: str, scr: float, **tables: Keys) -> Script:
    bridge = with_dead_time(declared.inverter) | tables.get("bridge", {})
    unknown = "" if declared.inverter.bridge.declared_dead_time_s else "undeclared "
    title = (
        f"{title}, with {bridge['dead_time_s'] * 1e6:.3g} µs of {unknown}dead time, at SCR {scr:g}"
    )
    script = Script(declared, title, scr, state="stopped", grid_voltage=declared.idle_source(scr))
    script.keys |= tables | {"bridge": bridge}
    script.start("From a standstill")
    script.do(grid_voltage=1.0, ramp_s=0.1)
    script.wait(declared.ramp_s)
    return script


def _expect_a_clean_current(script: Script, label: str, total: float = TOTAL) -> None:
    """Harmonics near half the sample rate cannot be told from others, and are left out."""
    declared = script.declared
    for_s, highest = MEASURED_CYCLES / declared.hz, declared.inverter.highest_order - 1

    def expect(name: str, kind: str, limit: float, **keys: object) -> None:
        source = IEEE_1547 if kind != "total_distortion" or limit == TOTAL else None
        keys |= {"kind": kind, "signal": "ig_abc", "max": limit, "source": source}
        script.expect(f"{label}: {name}", for_s, **keys)

    for name, (orders, limit) in HARMONICS.items():
        if seen := [order for order in orders if order <= highest]:
            cut = f", as far as {highest}" if len(seen) < len(orders) else ""
            expect(name + cut, "harmonic", limit, orders=seen)
    expect("total distortion", "total_distortion", total)
    expect("DC", "dc", DC)
    near = {"min": script.power - 0.1, "max": script.power + 0.1}
    script.expect(f"{label}: it delivers", for_s, kind="mean", signal="p", **near)
    script.expect_running(f"{label}: it runs", for_s)
    script.wait(for_s)


def _at_each_power(script: Script, total: float = TOTAL) -> Script:
    for power in POWERS:
        _expect_a_clean_current(script, f"At {script.dispatch(power)}", total)
    return script


def with_real_sensors(declared: Declaration, scr: float, sign: int) -> Script:
    title = "A clean current from sensors of 12 bits that err by 1%"
    sensors = _real_sensors(declared, sign)
    return _at_each_power(_from_a_standstill(declared, title, scr, sensors=sensors))


def with_known_dead_time(declared: Declaration) -> Script:
    script = _from_a_standstill(declared, "Total distortion under 1.5%", 20)
    return _at_each_power(script, TOTAL_WITH_IDEAL_SENSORS)


def with_a_wrong_dead_time(declared: Declaration) -> Script:
    """The controller is told what it always is, and the bridge's dead time is longer."""
    own = declared.inverter.bridge
    if not own.declared_dead_time_s:
        raise NotApplicable("The tuning declares no dead time: bridge.dead_time_s.")
    error = 0.8 * (1 + own.dead_time_error) - 1
    bridge = {"dead_time_s": own.declared_dead_time_s / 0.8, "dead_time_error": error}
    title = "A clean current when the controller is told a dead time 20% too short"
    return _at_each_power(_from_a_standstill(declared, title, 20, bridge=bridge))


def with_drifting_offsets(declared: Declaration) -> Script:
    """No calibration can know of these. An offset of the grid current's own sensor is left out."""
    script = _from_a_standstill(declared, "No DC after the offsets have moved", 20)
    script.dispatch(0.5)
    script.fail_sensors({"e_a": ("offset", ERROR), "i_b": ("offset", -ERROR)})
    script.wait(DRIFT_S)
    _expect_a_clean_current(script, f"{DRIFT_S:g} s later")
    return script


def _synchronisation_limits(declared: Declaration) -> tuple[float, float, float]:
    return synchronising_limits(declared.inverter.ratings.power_va)[1:]


def synchronising(declared: Declaration) -> Script:
    """On a grid this weak the terminals follow the inverter, and so show how far it was off.

    Its droops close a part of the gap before the meter has seen it, so only a share is allowed.
    """
    hz, voltage, angle_deg = _synchronisation_limits(declared)
    title = f"It joins the grid within {hz:g} Hz, {voltage:.0%} and {angle_deg:g}°"
    source = declared.idle_source(WEAK_SCR)
    script = Script(declared, title, WEAK_SCR, state="stopped", grid_voltage=source)
    script.keys["sensors"] = _real_sensors(declared, 1)
    # Over this time, the greatest angle that is allowed reads as the greatest frequency.
    limits = {
        "frequency": ("frequency_hz", hz, angle_deg / 360 / hz),
        "voltage": ("e_mag", voltage, 0.1 / declared.hz),
        "angle": ("delta_rad", math.radians(angle_deg), None),
    }
    if declared.works_an_ac_contactor:
        script.adapt("The verdict measures across its AC contactor, at the instant that it closes.")
        limits = {"voltage": ("v_mag", voltage, 0.1 / declared.hz)}
    for grid_deg in (170.0, -60.0, 45.0):
        script.do(grid_angle_deg=grid_deg, ramp_s=0.1)
        script.wait(0.5)
        for name, (signal, most, average_s) in limits.items():
            seen = SEEN_SHARE * most
            keys = {"signal": signal, "min": -seen, "max": seen, "average_s": average_s}
            label = f"At {grid_deg:g}°: the {name}"
            script.expect(label, declared.start_s, kind="change", **keys)
        script.start(f"At {grid_deg:g}°")
        script.command("stop")
    return script


def reclosing(declared: Declaration) -> Script:
    """With set points that meet its load, the island stays where the grid was."""
    hz, voltage, angle_deg = _synchronisation_limits(declared)
    title = f"A breaker closes on it {hz:g} Hz, {voltage:.0%} and {angle_deg:g}° apart"
    script, grid_deg, load = Script(declared, title, 10), 0.0, declared.site_load
    if load:
        script.keys["initial"] = {"p_ref": load.real, "q_ref": load.imag}
    script.expect_in_step()
    for faster, higher, ahead in product((1, -1), repeat=3):
        label = f"{faster * hz:+g} Hz, {higher * voltage:+.0%} and {ahead * angle_deg:+g}°"
        grid_deg += ahead * angle_deg
        script.do(breaker="open")
        script.wait(3 / declared.hz)
        apart = {"grid_frequency_hz": declared.hz + faster * hz, "grid_angle_deg": grid_deg}
        script.do(**apart, grid_voltage=1 + higher * voltage, breaker="closed")
        script.expect_running(f"{label}: still running", 1.5)
        script.wait(0.3)
        script.do(grid_frequency_hz=declared.hz, grid_voltage=1.0)
        near = {"min": load.real - 0.1, "max": load.real + 0.1}
        script.expect(f"{label}: P is back", 1.2, 1, signal="p", **near)
        script.wait(1.2)
    return script


TESTS: dict[str, Test] = {
    "harmonics": partial(with_real_sensors, scr=20, sign=1),
    "harmonics-weak": partial(with_real_sensors, scr=3, sign=-1),
    "dead-time-known": with_known_dead_time,
    "dead-time-wrong": with_a_wrong_dead_time,
    "offsets-drift": with_drifting_offsets,
    "synchronisation": synchronising,
    "synchronisation-by-breaker": reclosing,
}
