"""What a tuning promises, in the terms that the tests need. Levels are per unit."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

from hil.core.errors import NoSteadyStateError
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Timeline
from hil.simulation.analysis.steady import steady_state
from plant.model import Phasors

Signal = Literal["voltage", "frequency"]
Side = Literal["under", "over"]

# The default trips of IEEE 1547-2018 category III, at 60 Hz: the level, and the time.
IEEE_1547 = "IEEE 1547-2018"
IEEE_TRIPS = {
    "voltage": ((0.88, 21), (0.5, 2), (1.1, 13), (1.2, 0.16)),
    "frequency": ((58.5 / 60, 300), (56.5 / 60, 0.16), (61.2 / 60, 300), (62 / 60, 0.16)),
}
# The cycles that it takes to measure each signal, by which a trip may be early or a band's late.
MEASURING_CYCLES = {"voltage": 4, "frequency": 7}
ENTRY_MARGINS = {"voltage": 0.009, "frequency": 0.045 / 60}
TESTED_LEVELS = {"voltage": (0.08, 2.0), "frequency": (0.51, 1.49)}
LONGEST_TESTED_S = 1000.0
STRAIGHTENING_ROUNDS = 6  # near 1 pu, each leaves about a tenth of the gap


class NotApplicable(Exception):
    """The declaration gives a test nothing to hold the controller to. The message says why."""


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
    def source(self) -> str:
        standard = any(
            math.isclose(self.level, level, abs_tol=1e-5) and self.latest_s == time_s
            for level, time_s in IEEE_TRIPS[self.signal]
        )
        return IEEE_1547 if standard else "the tuning"

    @property
    def can_be_tested(self) -> bool:
        low, high = TESTED_LEVELS[self.signal]
        return low <= self.level <= high and self.latest_s <= LONGEST_TESTED_S

    def acts_at(self, value: float) -> bool:
        return self.sign * (value - self.level) > 1e-5


@dataclass(frozen=True)
class Declaration:
    """`inverter` is a scenario in which nothing is set but the tuning."""

    inverter: Scenario

    @property
    def hz(self) -> float:
        return self.inverter.ratings.frequency_hz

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
    def start_s(self) -> float:
        """The time from a start command until it must run."""
        control = self.inverter.controller
        return min(control.sync_timeout_s, 2 + control.sync_time_s) + self.waiting_s

    @property
    def waiting_s(self) -> float:
        """The time for which it may calibrate, and watch the bus, before it synchronises."""
        control = self.inverter.controller
        return control.calibration_s + (control.enter_delay_s if control.enter_service else 0.0)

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

    def idle_source(self, scr: float) -> float:
        """Return the source that gives 1 pu at the terminals with the gates off.

        The capacitor's current raises the voltage along the line, and further along `l_g`.
        """
        filter_ = self.inverter.filter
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
