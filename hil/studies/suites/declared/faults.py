"""Faults of every kind: it must stay in step, feed them in both sequences, and recover."""

from functools import partial
from itertools import cycle, product
from typing import Any

from hil.scenarios.origin import Held
from hil.scenarios.standard_file import Standard
from hil.studies.suites.declaration import MEASURING_CYCLES, Declaration
from hil.studies.suites.declared.causes import phase_sum_max, raise_dc_for
from hil.studies.suites.declared.regulation import without_a_limiter
from hil.studies.suites.not_run import NotApplicable
from hil.studies.suites.script import Keys, Script, Test
from plant.settings import Line

OVER_VOLTAGE: dict[str, Any] = {
    "kind": "total_time_outside",
    "signal": "e_abc",
    "low": -1.2,
    "high": 1.2,
    "max": 0.003,
}
DISTORTION = 0.1
LEAD_DEG = (90.0, 125.0)
RECOVERY_S, RECOVERED, HELD_S = 1.0, 0.1, 0.2  # after so long, P is so near, for so long
FAULT_S, LONGEST_S = 0.16, 10.0
STEADY_CYCLES = 5  # from then on, the cycle that a phasor looks back on counts as steady
SENSOR_RANGE = 1.25  # of the trip level, where the tuning declares none
DEEP_R = 0.05  # a fault through less takes any inverter to its current limit

GRIDS = {
    "weak": {"scr": 2.0, "x_over_r": 10.0},
    "medium": {"scr": 6.0, "x_over_r": 3.0},
    "strong": {"scr": 20.0, "x_over_r": 6.0},
}
KINDS = {
    "three-phase": ("abc", "abcg"),
    "two-phase-to-ground": ("bcg", "cag", "abg", "bcg"),
    "two-phase": ("bc", "ca", "ab", "bc"),
    "one-phase": ("ag", "bg", "cg", "ag"),
}
POWERS = (1.0, 0.0, -1.0)
RESISTANCES = (0.001, 0.02, 0.1)
POINTS_DEG = (0, 100, 200, 300, 40, 140, 240, 340, 80)


class FaultScript(Script):
    """A script on a given line, with the checks that every fault shares."""

    def __init__(self, declared: Declaration, title: str, line: dict[str, float]) -> None:
        if not declared.limits_current:
            raise without_a_limiter(declared, 0.5)
        super().__init__(declared, title, line["scr"])
        self.keys["line"] = line
        self._points_deg, self._rides = cycle(POINTS_DEG), False
        self.expect_in_step()

    def promised_s(self, voltage: float, wanted_s: float) -> float:
        """Return `wanted_s`, or less where the standard lets a declared trip come sooner.

        With no time to ride through, return 0.
        """
        declared = self.declared
        needed_s = declared.required_s("voltage", voltage, wanted_s)
        measuring_s = MEASURING_CYCLES["voltage"] / declared.hz
        if declared.latest_s("voltage", voltage) >= wanted_s + 2 * measuring_s:
            return wanted_s
        # A fault lasts until its currents pass zero.
        for_s = min(wanted_s, declared.earliest_s("voltage", voltage) - 1 / declared.hz)
        for_s = max(for_s, needed_s)
        return for_s if for_s >= 2 / declared.hz else 0.0

    def scenario_keys(self) -> Keys:
        if not self._rides:
            raise NotApplicable(
                "The tuning declares a trip in each of these, as the standard allows."
            )
        return super().scenario_keys()

    def may_cease(self, *voltages: float) -> bool:
        return not self.declared.standard.faults.needs_current and self.declared.may_cease(
            *voltages
        )

    def left_by(self, r: float) -> float:
        """Return about the least voltage that a fault through `r` leaves. Its onset rings lower."""
        return 0.8 * r / abs(r + Line(**self.keys["line"]).impedance)

    def wait_for_a_new_point_on_the_wave(self) -> None:
        self.wait_for_the_point(next(self._points_deg))

    def wait_for_the_point(self, point_deg: float) -> None:
        turns = point_deg / 360 - self.now * self.declared.hz
        self.wait(turns % 1 / self.declared.hz)

    def expect_to_ride(self, label: str, for_s: float, source: str | None = None) -> None:
        """From now, through a disturbance of `for_s`, until its power must be back."""
        back_s, self._rides = for_s + RECOVERY_S, True
        # The start and the end of any of these disturbances can ring to any voltage.
        name, may_cease = f"{label}: still running", self.may_cease(0, 2)
        self.expect_riding(name, back_s + HELD_S, for_s, may_cease, source=source)
        back = {"min": self.power - RECOVERED, "max": self.power + RECOVERED}
        back |= {"average_s": 1 / self.declared.hz}
        self.expect(f"{label}: P is back", back_s + HELD_S, back_s, signal="p", **back)

    def expect_no_over_voltage(self, label: str, for_s: float) -> None:
        self.expect(f"{label}: over 1.2 pu", for_s + RECOVERY_S + HELD_S, **OVER_VOLTAGE)

    def expect_fault_current(
        self, label: str, for_s: float, left: float, balanced: bool, deep: bool
    ) -> None:
        """Two sequences of half the voltage each share the limit, and so get 0.58 of it at most."""
        i_max, steady_s = self.declared.i_max, STEADY_CYCLES / self.declared.hz
        steady_s = min(steady_s, for_s - 0.25 / self.declared.hz)

        def expect(name: str, signal: str, **limits: float) -> None:
            self.expect(f"{label}: {name}", for_s, steady_s, signal=signal, **limits)

        expect("the largest phase", "i_abc_rms", max=1.1 * i_max)
        expect("distortion", "ig_distortion", max=DISTORTION)
        if self.may_cease(left):
            return
        if deep:
            expect("positive sequence", "i_pos", min=(0.8 if balanced else 0.25) * i_max)
        if not balanced:
            expect("|I2| over |V2|", "ig_neg_ratio", min=min(1.0, i_max / 1.2))
            # A voltage source that is hardly limited leaves its capacitor no V2 to speak of.
            expect("I2 leads V2", "ig_neg_terminal_lead_deg", min=LEAD_DEG[0], max=LEAD_DEG[1])

    def fault(self, label: str, phases: str, r: float) -> None:
        for_s = self.promised_s(0.0, FAULT_S) or self.promised_s(self.left_by(r), FAULT_S)
        if not for_s:
            return
        self.wait_for_a_new_point_on_the_wave()
        self.expect_to_ride(label, for_s)
        self.expect_no_over_voltage(label, for_s)
        self.expect_fault_current(
            label, for_s, self.left_by(r), phases.startswith("abc"), r < DEEP_R
        )
        self.do(fault={"phases": phases, "r": r, "clear_s": round(for_s, 6)})
        self.wait(for_s + RECOVERY_S + HELD_S)

    def sag(
        self, label: str, voltage: float, for_s: float, to_deg: float = 0, source: str | None = None
    ) -> None:
        """The source comes back at the angle `to_deg`."""
        if not for_s:
            return
        self.wait_for_a_new_point_on_the_wave()
        self.expect_to_ride(label, for_s, source)
        self.expect_no_over_voltage(label, for_s)
        self.expect_fault_current(label, for_s, voltage, balanced=True, deep=voltage < 0.3)
        self.do(grid_voltage=voltage)
        self.wait(for_s)
        self.do(grid_voltage=1.0, grid_angle_deg=float(to_deg))
        self.wait(RECOVERY_S + HELD_S)


def _on(line: dict[str, float]) -> str:
    return f"at SCR {line['scr']:g} and X/R {line['x_over_r']:g}"


def shunt_faults(declared: Declaration, kind: str, line: dict[str, float]) -> Script:
    script = FaultScript(declared, f"{kind.capitalize()} faults {_on(line)}", line)
    phases = cycle(KINDS[kind])
    for power in POWERS:
        at = script.dispatch(power)
        for r, faulted in zip(RESISTANCES, phases, strict=False):
            script.fault(f"Fault {faulted} through {r:g} pu at {at}", faulted, r)
    return script


def sags_with_a_jump(declared: Declaration, line: dict[str, float]) -> Script:
    script = FaultScript(declared, f"Sags that clear with a jump of 25°, {_on(line)}", line)
    angle_deg, jumps_deg = 0, cycle((25, -25))
    for power in POWERS:
        at = script.dispatch(power)
        for voltage, jump_deg in zip((0.0, 0.4, 0.8), jumps_deg, strict=False):
            for_s = script.promised_s(voltage, FAULT_S)
            angle_deg += jump_deg if for_s else 0
            label = f"A sag to {voltage:g} pu with a jump of {jump_deg:+}° at {at}"
            script.sag(label, voltage, for_s, angle_deg)
    return script


def faults_with_reactive_power(declared: Declaration) -> Script:
    """After the draft of IEEE 2800.2, as PNNL's i2x has it."""
    line = {"scr": 2.5, "x_over_r": 6.0}
    script = FaultScript(declared, f"Each kind of fault at three values of Q, {_on(line)}", line)
    for q in (0.0, 0.33, -0.33):
        at = script.dispatch(1.0, q)
        script.sag(f"A sag to 0.5 pu at {at}", 0.5, script.promised_s(0.5, FAULT_S))
        for phases in ("abcg", "bcg", "bc", "ag"):
            script.fault(f"Fault {phases} at {at}", phases, 0.001)
    return script


def clipped_sensors(declared: Declaration) -> Script:
    """The capacitor empties into a close fault. The readings then clip, and no longer sum to 0."""
    phase_sum_max(declared)
    line, inverter = GRIDS["strong"], declared.inverter
    script = FaultScript(declared, f"A sensor that clips has not failed, {_on(line)}", line)
    if not (inverter.sensors.ig.range or inverter.sensors.adc_bits):
        script.keys["sensors"] = {"ig": {"range": SENSOR_RANGE * inverter.protection.current_max}}
    script.dispatch(1.0)
    if not (for_s := script.promised_s(0.0, FAULT_S)):
        return script
    for point_deg in range(0, 360, 30):  # at each peak and each zero of each phase
        script.wait_for_the_point(point_deg)
        script.expect_to_ride(f"At {point_deg}° of the wave", for_s)
        script.do(fault={"phases": "abc", "r": min(RESISTANCES), "clear_s": round(for_s, 6)})
        script.wait(for_s + RECOVERY_S + HELD_S)
    return script


def _timed_voltages(standard: Standard) -> list[tuple[float, float]]:
    """Return those for faults, or else the standard's own that are over within a few seconds."""
    if standard.faults.ride_through:
        return [(standard.per_unit(x), x.time_s) for x in standard.faults.ride_through]
    levels = [(standard.per_unit(x), x.time_s) for x in standard.ride_through if not x.frequency_hz]
    levels += [(x.voltage, x.time_s) for x in standard.low_voltage_curve if x.voltage < 1]
    shortest_s = (STEADY_CYCLES + 1) / standard.frequency_hz
    return [(voltage, for_s) for voltage, for_s in levels if shortest_s <= for_s <= LONGEST_S]


def durations(declared: Declaration) -> Script:
    """The source is stiff, and goes to the far edge of each region."""
    line, standard = {"scr": 50.0, "x_over_r": 6.0}, declared.standard
    source = standard.faults.source or standard.name
    if not (levels := _timed_voltages(standard)):
        raise NotApplicable("The standard gives no voltage with a time as short as a fault's.")
    script = FaultScript(declared, f"Each voltage of {source} for its time", line)
    script.dispatch(1.0)
    for voltage, for_s in levels:
        declared.demand("voltage", voltage, for_s, source)
        label = f"{voltage:g} pu for {for_s:.3g} s"
        script.held.append(Held("voltage", voltage, for_s, f"{label}: still running"))
        if voltage < 1:
            script.sag(label, voltage, for_s, source=source)
        else:
            raise_dc_for(script, voltage)
            script.expect_to_ride(label, for_s, source)
            script.do(grid_voltage=voltage)
            script.wait(for_s)
            script.do(grid_voltage=1.0)
    return script


def repeated_faults(declared: Declaration) -> Script:
    """A line recloses on its fault, so each one comes before it has recovered from the last."""
    line, gap_s = GRIDS["medium"], 0.2
    script = FaultScript(declared, f"Three faults in a row, {gap_s:g} s apart", line)
    if not (for_s := script.promised_s(0.0, FAULT_S)):
        return script
    for power, row in product((1.0, -1.0), (("ag", "cag", "abcg"), ("abc", "abc", "ab"))):
        at = script.dispatch(power)
        script.expect_to_ride(f"Faults {', '.join(row)} at {at}", 3 * for_s + 2 * gap_s)
        for n, phases in enumerate(row):
            label = f"Faults {', '.join(row)} at {at}, fault {n + 1}"
            script.expect(f"{label}: over 1.2 pu", for_s + gap_s, **OVER_VOLTAGE)
            left, balanced = script.left_by(0.01), phases.startswith("abc")
            script.expect_fault_current(label, for_s, left, balanced, deep=True)
            script.do(fault={"phases": phases, "r": 0.01, "clear_s": round(for_s, 6)})
            script.wait(for_s + gap_s)
        script.wait(RECOVERY_S + HELD_S)
    return script


def jumps(declared: Declaration, size_deg: float, powers: tuple[float, ...], scr: float) -> Script:
    line = {"scr": scr, "x_over_r": 6.0}
    script = FaultScript(declared, f"All phases jump by {size_deg:g}°, {_on(line)}", line)
    for power in powers:
        at = script.dispatch(power)
        for jump_deg, angle_deg in ((size_deg, size_deg), (-size_deg, 0.0)):
            script.wait_for_a_new_point_on_the_wave()
            script.expect_to_ride(f"A jump of {jump_deg:+g}° at {at}", 0)
            script.do(grid_angle_deg=angle_deg)
            script.wait(RECOVERY_S + HELD_S)
    return script


def jumps_of_each_phase(declared: Declaration) -> Script:
    """After IEEE 1547.1, as Sandia's test scripts have it."""
    line = GRIDS["strong"]
    script = FaultScript(declared, f"Each phase alone jumps by 60°, {_on(line)}", line)
    # One line voltage falls to 0.58 pu, and another rises to 1.15 pu.
    for_s = min(script.promised_s(voltage, 0.4) for voltage in (0.57, 1.2))
    if not for_s:
        return script
    at = script.dispatch(1.0)
    for phase, jump_deg in product("abc", (60.0, -60.0)):
        label = f"Phase {phase} jumps by {jump_deg:+g}° at {at}"
        key = f"grid_angle_{phase}_deg"
        script.wait_for_a_new_point_on_the_wave()
        script.expect_to_ride(label, for_s)
        script.do(**{key: jump_deg})
        script.wait(for_s)
        script.do(**{key: 0.0})
        script.wait(RECOVERY_S + HELD_S)
    return script


TESTS: dict[str, Test] = {
    **{
        f"{kind}-{grid}": partial(shunt_faults, kind=kind, line=line)
        for kind, (grid, line) in product(KINDS, GRIDS.items())
    },
    **{f"sags-{grid}": partial(sags_with_a_jump, line=line) for grid, line in GRIDS.items()},
    "reactive-power": faults_with_reactive_power,
    "clipped-sensors": clipped_sensors,
    "durations": durations,
    "repeated": repeated_faults,
    "jumps-25": partial(jumps, size_deg=25.0, powers=POWERS, scr=2.5),
    "jumps-60": partial(jumps, size_deg=60.0, powers=(0.5, 0.0, -0.5), scr=5.0),
    "jumps-60-each-phase": jumps_of_each_phase,
}
