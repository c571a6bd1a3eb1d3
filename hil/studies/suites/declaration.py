"""What a tuning promises, in the terms that the tests need. Levels are per unit."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

from controller.codes import Switch
from controller.start_up import sequence_s, worked_contactors
from hil.core.errors import NoSteadyStateError
from hil.scenarios.scenario import Scenario
from hil.scenarios.standard import THE_BENCH, cessation_band, standard_of
from hil.scenarios.standard_file import SAME, Standard
from hil.scenarios.standard_file import Signal as Signal
from hil.scenarios.timeline import Timeline
from hil.simulation.analysis.steady import steady_state
from hil.studies.suites.not_run import RuledOut
from hil.studies.suites.product import BUILT_IN, Product
from hil.studies.suites.site import Site
from plant.model import Phasors

Side = Literal["under", "over"]

THE_TUNING = "the tuning"
# The cycles that it takes to measure each signal, by which a trip may be early or a band's late.
MEASURING_CYCLES = {"voltage": 4, "frequency": 7}
ENTRY_MARGINS = {"voltage": 0.009, "frequency": 0.045 / 60}
CESSATION_MARGIN = 0.01  # the terminals may be so much further out than the source
STRAIGHTENING_ROUNDS = 6  # near 1 pu, each leaves about a tenth of the gap


class TimedTrip(NamedTuple):
    """Beyond `level`, the gates stay on for `earliest_s` and are off by `latest_s`."""

    signal: Signal
    level: float
    earliest_s: float
    latest_s: float
    is_stage: bool

    @property
    def sign(self) -> int:
        return 1 if self.level > 1 else -1

    @property
    def side(self) -> Side:
        return "over" if self.level > 1 else "under"

    @property
    def fault(self) -> str:
        return f"ac_{self.side}_voltage" if self.signal == "voltage" else f"{self.side}_frequency"

    @property
    def just_beyond(self) -> float:
        return self.level + 3 * self.sign * SAME

    def acts_at(self, value: float) -> bool:
        return self.sign * (value - self.level) > SAME


@dataclass(frozen=True)
class Declaration:
    """`inverter` is a scenario in which nothing is set but the tuning.

    `own_rate_hz` is the sample rate that a user's controller declares, at which the tests will run.
    With a `site`, its grid takes the place of any line that a test names.
    """

    inverter: Scenario
    own_rate_hz: float = 0.0
    site: Site | None = None
    product: Product = BUILT_IN

    @property
    def hz(self) -> float:
        return self.inverter.ratings.frequency_hz

    @property
    def standard(self) -> Standard:
        return standard_of(self.inverter)

    @property
    def sample_s(self) -> float:
        return 1 / self.inverter.controller.sample_rate_hz

    @property
    def switching_s(self) -> float:
        return self.sample_s / self.inverter.periods_per_sample

    @property
    def ripple_s(self) -> float:
        """The least whole number of samples over which the switching ripple has no mean."""
        return max(self.sample_s, self.switching_s)

    @property
    def limits_current(self) -> bool:
        return self.inverter.controller.limiter != "none"

    @property
    def i_max(self) -> float:
        """The current limit. Without a limiter there is none but the trip."""
        inverter = self.inverter
        return inverter.controller.i_max if self.limits_current else inverter.protection.current_max

    @property
    def full_power(self) -> float:
        """The rated power, or less where the limits leave no room for it."""
        return min(1.0, self.i_max / 1.2, (self.inverter.controller.p_max or math.inf) / 1.05)

    @property
    def site_load(self) -> complex:
        """The power that the site's own loads take in an island."""
        return self.site.load if self.site else 0j

    @property
    def start_s(self) -> float:
        """The time from a start command until it must run."""
        control = self.inverter.controller
        return min(control.sync_timeout_s, 2 + control.sync_time_s) + self.waiting_s

    @property
    def waiting_s(self) -> float:
        """The time for which it may calibrate, watch the bus, and work its contactors."""
        control = self.inverter.controller
        watching_s = control.enter_delay_s if control.enter_service else 0.0
        return control.calibration_s + watching_s + sequence_s(self.inverter)

    @property
    def ramp_s(self) -> float:
        """The time that it takes from joining a grid to the rated power."""
        control = self.inverter.controller
        return control.enter_ramp_s if control.enter_service else 0.0

    @property
    def entry_window(self) -> dict[Signal, tuple[float, float]]:
        """The least and the greatest value at which it joins a live bus."""
        control = self.inverter.controller
        if not control.enter_service:
            return {"voltage": (0.0, math.inf), "frequency": (0.0, math.inf)}
        return {
            "voltage": (control.enter_voltage_min, control.enter_voltage_max),
            "frequency": (control.enter_frequency_min, control.enter_frequency_max),
        }

    def nearest_entry(self, signal: Signal, wanted: float) -> float:
        """Return `wanted`, or else the nearest value at which it is sure to join a live bus."""
        (low, high), margin = self.entry_window[signal], ENTRY_MARGINS[signal]
        return min(max(wanted, min(low + margin, 1)), max(high - margin, 1))

    @property
    def works_an_ac_contactor(self) -> bool:
        commanded = not self.product.is_users or Switch.AC in self.product.commands
        return commanded and Switch.AC in worked_contactors(self.inverter)

    def idle_source(self, scr: float) -> float:
        """Return the source that gives 1 pu at the terminals with the gates off.

        The capacitor's current raises the voltage along the line, and further along `l_g`.
        """
        filter_ = self.inverter.filter
        if self.works_an_ac_contactor:
            return 1.0  # the filter is behind an open contactor
        if self.site:
            return abs(1 + 1j * filter_.c * self.site.impedance / (1 - filter_.c * filter_.l_g))
        return (1 - filter_.c * (1 / scr + filter_.l_g)) / (1 - filter_.c * filter_.l_g)

    def source_to_start_on(self, wanted: float, scr: float) -> float:
        """Return `wanted`, or else the nearest source at which it is sure to join the bus."""
        idle = wanted / self.idle_source(scr)
        entry = self.nearest_entry("voltage", idle)
        return wanted if entry == idle else entry * self.idle_source(scr)

    @property
    def dc_band_v(self) -> tuple[float, float]:
        return self.inverter.protection.dc_band_v(self.inverter.ratings)

    def dc_needed_v(self, voltage: float) -> float:
        """Return the DC voltage with which the bridge can just make this AC voltage."""
        return math.sqrt(2) * self.inverter.ratings.voltage_v * voltage

    @cached_property
    def trips(self) -> list[TimedTrip]:
        """The stages, and the two bands. Those nearest to nominal come first."""
        p, cycle_s = self.inverter.protection, 1 / self.hz
        trips = []
        for stage in p.stages:
            measuring_s = MEASURING_CYCLES[stage.signal] * cycle_s
            earliest_s = max(stage.time_s - 1, min(stage.time_s / 2, stage.time_s - measuring_s), 0)
            level = stage.below or stage.above or 1.0
            trips.append(TimedTrip(stage.signal, level, earliest_s, stage.time_s, True))
        for level in filter(None, (p.ac_voltage_min, p.ac_voltage_max)):
            time_s = p.ac_voltage_time_s
            trips.append(TimedTrip("voltage", level, time_s, time_s + 0.6 * cycle_s, False))
        for hz in p.frequency_band_hz(self.inverter.ratings):
            latest_s = p.frequency_time_s + MEASURING_CYCLES["frequency"] * cycle_s
            earliest_s = max(p.frequency_time_s - cycle_s, 0)
            trips.append(TimedTrip("frequency", hz / self.hz, earliest_s, latest_s, False))
        return sorted(trips, key=lambda trip: abs(trip.level - 1))

    def trips_of(self, signal: Signal, side: Side) -> list[TimedTrip]:
        return [trip for trip in self.trips if (trip.signal, trip.side) == (signal, side)]

    def earliest_s(self, signal: Signal, value: float) -> float:
        """Return for how long it promises to ride through this value."""
        acting = (x.earliest_s for x in self.trips if x.signal == signal and x.acts_at(value))
        return min(acting, default=math.inf)

    def latest_s(self, signal: Signal, value: float) -> float:
        """Return by when it promises to have tripped at this value."""
        acting = (x.latest_s for x in self.trips if x.signal == signal and x.acts_at(value))
        return min(acting, default=math.inf)

    def spelt(self, signal: Signal, value: float) -> str:
        return f"{value:.4g} pu" if signal == "voltage" else f"{value * self.hz:.5g} Hz"

    def describe(self, trip: TimedTrip) -> str:
        return f"within {trip.latest_s:.4g} s {trip.side} {self.spelt(trip.signal, trip.level)}"

    @cached_property
    def required_trips(self) -> list[TimedTrip]:
        """The standard's trips. It sets no earliest time but by what must be ridden through."""
        standard = self.standard
        return [
            TimedTrip(x.signal, standard.per_unit(x), 0.0, x.time_s, False) for x in standard.trips
        ]

    def source_of(self, trip: TimedTrip) -> str:
        """Return whose figures a trip's level and latest time are."""
        same = any(
            (x.signal, x.latest_s) == (trip.signal, trip.latest_s)
            and abs(x.level - trip.level) <= SAME
            for x in self.required_trips
        )
        return self.standard.name if same else THE_TUNING

    def demand(self, signal: Signal, value: float, for_s: float, source: str | None = None) -> None:
        """Raise RuledOut if a declared trip is due before this value has lasted so long."""
        acting = [x for x in self.trips if x.signal == signal and x.acts_at(value)]
        if due := [x for x in acting if x.latest_s <= for_s]:
            span = "any length of time" if math.isinf(for_s) else f"{for_s:.4g} s"
            raise RuledOut(
                source or self.standard.name,
                f"riding through {self.spelt(signal, value)} for {span}",
                f"a trip {self.describe(min(due, key=lambda x: x.latest_s))}",
            )

    def required_s(self, signal: Signal, value: float, wanted_s: float) -> float:
        """Return how much of `wanted_s` the standard requires, which no trip may cut short."""
        standard, (low, high) = self.standard, self.standard.continuous_range
        own_range = signal == "voltage" and low <= value <= high and not standard.continuous
        needed_s = min(wanted_s, standard.required_s(signal, value))
        self.demand(signal, value, needed_s, THE_BENCH if own_range else None)
        return needed_s

    def may_cease(self, *voltages: float) -> bool:
        """Return whether the standard allows momentary cessation at one of these sources."""
        below, above = cessation_band(self.inverter) or (0.0, math.inf)
        low, high = below and below + CESSATION_MARGIN, above - CESSATION_MARGIN
        return any(not low <= voltage <= high for voltage in voltages)

    def nearest_level(self, signal: Signal, side: Side, wanted: float, margin: float) -> float:
        """Return `wanted`, or else the value `margin` inside the first trip on that side."""
        inside = [x.level - x.sign * margin for x in self.trips_of(signal, side)]
        return min([wanted, *inside]) if side == "over" else max([wanted, *inside])

    def at_rest(self, line: dict[str, float], **inputs: Any) -> Phasors | None:
        """Return where the declared law comes to rest, by its phasor equations, if it does.

        Below the current limit, a droop that is stated as such is a straight line. The oscillator's
        are curves, so its set points are moved until it rests on that line.
        """
        control, moved = self.inverter.controller, dict(inputs)
        for _ in range(STRAIGHTENING_ROUNDS):
            scenario = self.inverter.changed(line=line, initial=moved)
            initial = Timeline(scenario).initial
            if self.site:
                scenario, initial = self.site.scenario, self.site.inputs_for(scenario)
            try:
                rest = steady_state(scenario, initial)
            except NoSteadyStateError:
                return None
            before, e = dict(moved), rest.e_ref
            if droop := control.frequency_droop:
                gap = initial.grid_omega_offset / droop * (e**2 - 1)
                moved["p_ref"] = inputs.get("p_ref", 0.0) + gap
            if droop := control.voltage_droop:
                gap = (1 - e) / droop * (1 - (1 + e) * e**2 / 2)
                moved["q_ref"] = inputs.get("q_ref", 0.0) + gap
            if moved == before or abs(rest.i) > 0.97 * self.i_max:
                break
        return rest
