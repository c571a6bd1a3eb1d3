"""Each cause of a trip, as something that a test can bring about and take away again."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from hil.studies.suites.declaration import Declaration, Side, Signal, TimedTrip
from hil.studies.suites.forced_ripple import sum_margin
from hil.studies.suites.not_run import NoProtection, NotApplicable
from hil.studies.suites.script import AT_ONCE_S, USUAL_SCR, Keys, Script, SensorFaults
from hil.studies.suites.trip_levels import current_level, dc_level_v, out_of_reach, within_reach
from plant.sensors import MEASURED

PHASES = "abc"
# How far from its level a stimulus lies, to be just inside or just outside.
CURRENT_MARGIN, SUM_MARGIN, DC_MARGIN = 0.05, 0.05, 0.015  # as shares of the level
STAGE_MARGINS = {"voltage": 0.02, "frequency": 0.2 / 60}
# So stiff that the terminals stay with the source, and a resistance, so that a fault through
# another one lowers the voltage without turning it.
STIFF_R = 0.005
LEAST_COUPLING = 0.01  # the inductance between a capacitor and a source, for both hold a voltage
SHORT_S = 30.0  # a stage up to this long is tested several times over
VOLTAGE_RAMP_S = 0.02  # a step of half the voltage would trip on over-current first
NOTICING_CYCLES = 1.2  # for a failed sensor that no trip sees at once
BEYOND_ANY_RANGE, ABSURD = 1e3, 1e20
AT_A_RAIL = (
    "A wire of whole numbers carries no NaN, so its sensor fails to an end of its range. Any fault "
    "counts as the trip."
)
ANY_FAULT = (
    "The tuning declares an ADC, which gives no NaN. So any fault counts as the trip on one."
)
DC_IS_READ = "No source can step the voltage of a DC link, so its sensor is made to read it."
ON_THE_GRID_SIDE = (
    "No wire carries the bridge's current, so the grid's sensors read the over-current."
)


@dataclass(frozen=True)
class Cause:
    """`fault` is None where another protection may rightly act first."""

    begin: Callable[[Script], None]
    end: Callable[[Script], None]
    fault: str | None
    within_s: float = AT_ONCE_S
    earliest_s: float = 0.0
    source: str | None = None

    def trip(self, script: Script, label: str) -> None:
        """Bring it about, expect the trip, and take it away when the trip is due."""
        self.begin(script)
        script.expect_trip(
            f"{label}: it trips",
            self.within_s,
            self.earliest_s,
            fault=self.fault,
            source=self.source,
        )
        script.wait(self.within_s + script.declared.sample_s)
        self.end(script)


def misreading(
    faults: SensorFaults, fault: str | None, within_s: float = AT_ONCE_S, adapted: str = ""
) -> Cause:
    def begin(script: Script) -> None:
        if adapted:
            script.adapt(adapted)
        script.fail_sensors(faults)

    return Cause(begin, lambda s: s.mend_sensors(faults), fault, within_s)


def _guarded_current(declared: Declaration) -> str:
    """Return the sensors by which it trips on over-current."""
    product = declared.product
    return "ig" if product.phases_of("ig") and not product.phases_of("i") else "i"


def current_readings(declared: Declaration, phase: str, current: float) -> SensorFaults:
    """Return readings of a current in one phase that returns through the other two."""
    group = _guarded_current(declared)
    return {f"{group}_{x}": ("reads", current if x == phase else -current / 2) for x in PHASES}


def over_current(declared: Declaration, phase: str = "b", sign: int = -1) -> Cause:
    current = sign * current_level(declared) * (1 + CURRENT_MARGIN)
    adapted = ON_THE_GRID_SIDE * (_guarded_current(declared) == "ig")
    return misreading(current_readings(declared, phase, current), "over_current", adapted=adapted)


def comes_from_a_converter(declared: Declaration, sensor: str) -> bool:
    product = declared.product
    return product.takes_counts(sensor) or bool(
        product.is_users and declared.inverter.sensors.adc_bits
    )


def invalid_sample(declared: Declaration, sensor: str = "", sign: int = 1) -> Cause:
    """Whole numbers have no NaN. A sensor that fails gives one end of their range, by `sign`."""
    product = declared.product
    if not sensor:
        sensed = [x for x in ("ig_b", *MEASURED) if product.senses(x)]
        if not sensed:
            raise NotApplicable("No wire carries a measurement.")
        sensor = min(sensed, key=lambda x: product.takes_counts(x) and not _is_watched(declared, x))
    if product.takes_counts(sensor):
        within_s = AT_ONCE_S if _is_watched(declared, sensor) else NOTICING_CYCLES / declared.hz
        return misreading({sensor: ("reads", sign * BEYOND_ANY_RANGE)}, None, within_s, AT_A_RAIL)
    if comes_from_a_converter(declared, sensor):
        return misreading({sensor: ("invalid", None)}, None, adapted=ANY_FAULT)
    return misreading({sensor: ("invalid", None)}, "invalid_sample")


def _is_watched(declared: Declaration, sensor: str) -> bool:
    """Whether a declared trip acts at once on a reading at an end of its range."""
    group = sensor.partition("_")[0]
    if group in ("vdc", _guarded_current(declared)):
        return True
    summed = declared.product.phases_of(group) == PHASES
    return summed and bool(declared.inverter.protection.phase_sum_max)


def summed_groups(declared: Declaration) -> list[str]:
    """Return the sensors of which there are three, whose sum the controller can check."""
    level = phase_sum_max(declared)
    if groups := [x for x in ("e", "i", "ig") if declared.product.phases_of(x) == PHASES]:
        return groups
    why = "no voltage or current has a wire for each of its three phases"
    raise NoProtection(f"protection.phase_sum_max = {level:g} pu", why)


def phase_sum_max(declared: Declaration) -> float:
    if level := declared.inverter.protection.phase_sum_max:
        return level
    raise NotApplicable("The tuning declares no check of the sensors: protection.phase_sum_max.")


def sensor_offset(declared: Declaration, sensor: str = "", sign: int = 1) -> Cause:
    sensor = sensor or f"{summed_groups(declared)[0]}_c"
    margin = sum_margin(declared, sensor.partition("_")[0])
    offset = sign * (phase_sum_max(declared) * (1 + SUM_MARGIN) + margin)
    return misreading({sensor: ("offset", offset)}, "sensor")


def dc_reading(declared: Declaration, volts: float) -> SensorFaults:
    return {"vdc": ("reads", volts / declared.inverter.ratings.voltage_base_v)}


def dc_voltage(declared: Declaration, side: Side) -> Cause:
    outside = dc_level_v(declared, side) * (1 + (DC_MARGIN if side == "over" else -DC_MARGIN))
    if declared.inverter.dc:
        return misreading(dc_reading(declared, outside), f"dc_{side}_voltage", adapted=DC_IS_READ)
    rated = declared.inverter.ratings.dc_volts
    return Cause(
        lambda s: s.do(dc_voltage_v=outside),
        lambda s: s.do(dc_voltage_v=rated),
        f"dc_{side}_voltage",
    )


def stiff_line(declared: Declaration) -> Keys:
    """Return the stiffest line. It has an inductance only where the filter's l_g is too small."""
    lacking = round(LEAST_COUPLING - declared.inverter.filter.l_g, 6)
    return {"r": STIFF_R, "l": lacking} if lacking > 0 else {"r": STIFF_R}


def dip(script: Script, phases: str, left: float, for_s: float) -> None:
    """On the stiffest line, leave this share of the voltage between the phases of a fault.

    Behind an inductance a fault would turn the voltage too, so there the source makes the dip.
    """
    if "l" not in script.keys["line"]:
        r = round(STIFF_R * left / (1 - left), 7)
        script.do(fault={"phases": phases, "r": r, "clear_s": round(for_s, 6)})
        return
    dipped = dipped_source(phases, left)
    script.do(**dipped)
    script.do(for_s, **{key: float("voltage" in key) for key in dipped})


def dipped_source(phases: str, left: float) -> dict[str, float]:
    """Return the keys by which a source leaves this share of the voltage between those phases."""
    if "g" in phases or len(phases) == 3:
        return {f"grid_voltage_{x}": left for x in phases.replace("g", "")}
    # The two phases move towards each other.
    first, second = list(phases if phases in "abca" else phases[::-1])
    size, angle = cmath.polar(complex(1, math.sqrt(3) * left) / 2)
    turn_deg = 60 - math.degrees(angle)
    turned = {f"grid_angle_{first}_deg": -turn_deg, f"grid_angle_{second}_deg": turn_deg}
    return {f"grid_voltage_{x}": size for x in phases} | turned


def raise_dc_for(script: Script, voltage: float) -> bool:
    """Give the bridge the DC voltage to oppose this AC voltage. Return whether its band allows."""
    declared = script.declared
    needed, most = 1.02 * declared.dc_needed_v(voltage), 0.99 * declared.dc_band_v[1]
    if needed > declared.inverter.ratings.dc_volts:
        script.do(dc_voltage_v=min(needed, most), ramp_s=0.02)
        script.wait(0.05)
    return needed <= most


def grid_voltage(declared: Declaration, voltage: float, side: Side, at_trip: float) -> Cause:
    """The source goes to `voltage`, at which the trips that act beyond `at_trip` must."""
    ramp_s = VOLTAGE_RAMP_S if voltage > 1.3 else 0.0
    needed_v = 1.02 * declared.dc_needed_v(voltage)
    room_v, inverter = 0.99 * declared.dc_band_v[1] - needed_v, declared.inverter
    # A swell drives power into the link, and a source's resistance then lifts that.
    absorbed_a = voltage * declared.i_max * inverter.ratings.power_va / declared.dc_band_v[1]
    lifted_v = inverter.dc.ohms(inverter.ratings) * absorbed_a if inverter.dc and ramp_s else 0.0
    controllable = lifted_v <= room_v

    def begin(script: Script) -> None:
        if 0 <= room_v < lifted_v:
            script.adapt("The swell can lift the DC link past its trip level, so any trip counts.")
        raise_dc_for(script, voltage)
        script.do(grid_voltage=voltage, ramp_s=ramp_s)

    return Cause(
        begin,
        lambda s: s.do(grid_voltage=1.0, ramp_s=VOLTAGE_RAMP_S),
        f"ac_{side}_voltage" if controllable else None,
        ramp_s + declared.latest_s("voltage", at_trip),
        declared.earliest_s("voltage", voltage) if controllable else 0.0,
    )


def grid_frequency(declared: Declaration, frequency: float, side: Side, for_s: float = 0) -> Cause:
    """It is held until the trip is due, or else `for_s`."""
    within_s = for_s or declared.latest_s("frequency", frequency)

    def begin(script: Script) -> None:
        allow_slips_at(script, frequency, within_s)
        script.do(grid_frequency_hz=frequency * declared.hz)

    return Cause(
        begin,
        lambda s: s.do(grid_frequency_hz=declared.hz),
        f"{side}_frequency",
        within_s,
        declared.earliest_s("frequency", frequency),
    )


def allow_slips_at(script: Script, frequency: float, for_s: float) -> None:
    """A test of a trip does not ask that the inverter stays in step where its law cannot."""
    declared = script.declared
    inputs = script.keys["initial"] | {"grid_frequency_hz": frequency * declared.hz}
    if declared.at_rest(script.keys["line"], **inputs) is None:
        script.allow_slips(abs(frequency - 1) * declared.hz * for_s)


def quickest_trip(declared: Declaration, signal: Signal, side: Side) -> TimedTrip:
    trips = declared.trips_of(signal, side)
    if not trips:
        raise NotApplicable(f"The tuning declares no trip on {side}-{signal}.")
    trip = min(within_reach(declared, trips) or trips, key=lambda trip: trip.latest_s)
    if why := out_of_reach(declared, trip):
        raise why
    return trip


def frequency_margin(trip: TimedTrip) -> float:
    """The band lies so far out that the inverter may slip there, which shakes its frequency."""
    return max(STAGE_MARGINS["frequency"], 0 if trip.is_stage else 0.1 * abs(trip.level - 1))


def quickest(declared: Declaration, signal: Signal, side: Side) -> Cause:
    """Return a voltage or a frequency just outside the quickest trip on one side."""
    trip = quickest_trip(declared, signal, side)
    if signal == "frequency":
        return grid_frequency(declared, trip.level + trip.sign * frequency_margin(trip), side)
    # The inverter's current pulls its own voltage back towards nominal.
    filter_ = declared.inverter.filter
    impedance = 1 / USUAL_SCR + (0 if trip.is_stage else abs(complex(filter_.r_g, filter_.l_g)))
    margin = STAGE_MARGINS[signal] + impedance * declared.i_max
    voltage = max(trip.level + trip.sign * margin, 0.0)
    return grid_voltage(declared, voltage, side, trip.level + trip.sign * 1e-3)


INSTANT: dict[str, Callable[[Declaration], Cause]] = {
    "over-current": over_current,
    "dc-over-voltage": partial(dc_voltage, side="over"),
    "dc-under-voltage": partial(dc_voltage, side="under"),
    "invalid-sample": invalid_sample,
    "sensor": sensor_offset,
}
TIMED: dict[str, Callable[[Declaration], Cause]] = {
    "ac-over-voltage": partial(quickest, signal="voltage", side="over"),
    "ac-under-voltage": partial(quickest, signal="voltage", side="under"),
    "over-frequency": partial(quickest, signal="frequency", side="over"),
    "under-frequency": partial(quickest, signal="frequency", side="under"),
}
