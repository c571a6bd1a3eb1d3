"""The outcome of each check."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict

from controller.codes import causes_of
from hil.core.signals import MAIN, of_inverter, unit_of
from hil.results.checks import forming, measures
from hil.results.checks.check_result import Bound, CheckResult, Verdict, sentence
from hil.results.checks.measures import Wave
from hil.results.checks.spectrum import Spectrum, spectrum_of
from hil.scenarios.checks import INERTIAS, OF_A_SPECTRUM, OUTSIDE, UNITS, Check
from hil.scenarios.scenario import Scenario
from hil.scenarios.signal_bases import ratings_of_signal
from hil.simulation.stepping.windows import Seen, Window

DAMPING_FLOOR = 0.01


class Transition(BaseModel):
    """An inverter's supervisor entered `state`. `fault` is its number, or 0.

    `causes` are what that stands for, if the controller has numbers of its own.
    """

    model_config = ConfigDict(frozen=True, defer_build=True)

    time_s: float
    state: str
    fault: int
    inverter: str = MAIN
    causes: tuple[str, ...] | None = None


@dataclass
class Evidence:
    """All that checks are judged on. `slips` has each inverter's count, if the run is complete."""

    seen: dict[Window, Seen]
    transitions: list[Transition]
    slips: dict[str, int]
    spectra: dict[Window, Spectrum | None] = field(default_factory=dict)  # as checks take them


class Reading(NamedTuple):
    value: float | None
    at_s: float | None = None
    whole: bool = True
    order: int | None = None


class Outcome(NamedTuple):
    """A `CheckResult` in short. A sweep needs no more of the many that pass.

    A check of a DC voltage has `base_v`, since nobody knows that voltage in per unit.
    """

    check: Check
    to_s: float
    bound: Bound
    limit: float
    reading: Reading
    value: float | None
    margin: float | None
    verdict: Verdict
    base_v: float | None = None

    @property
    def name(self) -> str:
        return self.check.label

    def describe(self) -> str:
        result = self.result()
        if self.base_v and result.unit == "pu":
            value = None if self.value is None else self.value * self.base_v
            in_volts = {"unit": "V", "limit": self.limit * self.base_v, "value": value}
            result = result.model_copy(update=in_volts)
        return sentence(result, self.check)

    def result(self) -> CheckResult:
        check, measured = self.check, self.value is not None
        averaged_from_s = None
        if check.average_s:
            averaged_from_s = round(max(check.from_s - check.average_s, 0.0), 9)
        return CheckResult(
            name=self.name,
            kind=check.kind,
            signal=check.signal or "",
            unit=UNITS.get(check.kind, unit_of(check.signal or "")),
            from_s=check.from_s,
            to_s=self.to_s,
            bound=self.bound,
            limit=self.limit,
            source=check.source,
            value=self.value,
            margin=self.margin,
            at_s=self.reading.at_s if measured else None,
            verdict=self.verdict,
            average_s=check.average_s,
            averaged_from_s=averaged_from_s,
            order=self.reading.order if measured else None,
        )


def windows_of(scenario: Scenario, check: Check) -> list[Window]:
    """Return what the loop must monitor for a check."""
    samples = scenario.window(check)
    if not check.needs_samples:
        return [Window(signal, samples) for signal in check.signals]
    inverter = check.inverter or (check.signal or "").partition(".")[0]
    if inverter not in (unit.name for unit in scenario.inverters) or inverter == check.signal:
        inverter = MAIN
    signals = [*check.signals] or [of_inverter(inverter, "p")]
    if check.kind in ("thd", "droop", *OF_A_SPECTRUM):
        signals.append(of_inverter(inverter, "frequency_hz"))
    if check.kind == "impedance":
        signals = [of_inverter(inverter, name) for name in ("e_a", "e_b", "ig_a", "ig_b")]
    if check.kind in ("impedance", *INERTIAS):
        signals.append("grid_frequency_hz")
    lead = scenario.sample_at(1 / scenario.ratings.frequency_hz + (check.average_s or 0))
    if check.kind == "droop":
        lead = max(lead, measures.tail_length(len(samples), scenario.plant_rate_hz))
    return [
        Window(name, range(max(samples.start - lead, 0), samples.stop), True) for name in signals
    ]


def expected_trip(scenario: Scenario, check: Check, trips: list[Transition]) -> Transition | None:
    """Return the trip that a check of that kind waits for, if it came."""
    rate, window = scenario.plant_rate_hz, scenario.window(check)
    for trip in trips:
        ours = trip.inverter == (check.inverter or MAIN) and round(trip.time_s * rate) in window
        if ours and trip.state == "tripped":
            causes = causes_of(trip.fault, {}) if trip.causes is None else trip.causes
            return trip if check.fault is None or check.fault in causes else None
    return None


def judge_check(scenario: Scenario, check: Check, evidence: Evidence) -> Iterator[CheckResult]:
    return (outcome.result() for outcome in outcomes_of(scenario, check, evidence))


def outcomes_of(scenario: Scenario, check: Check, evidence: Evidence) -> Iterator[Outcome]:
    limits: tuple[tuple[Bound, float | None], ...] = (("min", check.min), ("max", check.max))
    for (bound, limit), reading in zip(limits, _read(scenario, check, evidence), strict=True):
        if limit is None:
            continue
        value, margin = reading.value, None
        if value is not None:
            margin = value - limit if bound == "min" else limit - value
            # A part of the window can show that a limit is broken, never that it is kept.
            if not math.isfinite(margin) or (not reading.whole and margin >= 0):
                value = margin = None
        verdict: Verdict = "pass" if margin is not None and margin >= 0 else "fail"
        to_s = check.to_s or scenario.duration_s
        base_v = _dc_base_v(scenario, check) if verdict == "fail" else None
        yield Outcome(check, to_s, bound, limit, reading, value, margin, verdict, base_v)


def _dc_base_v(scenario: Scenario, check: Check) -> float | None:
    signal = check.signal or ""
    if signal not in (of_inverter(name, "vdc") for name in scenario.unit_names):
        return None
    return ratings_of_signal(signal, scenario).voltage_base_v


def _read(scenario: Scenario, check: Check, evidence: Evidence) -> tuple[Reading, Reading]:
    """Return what is to be held against `min`, and what against `max`."""
    if len(check.signals) > 1 and check.kind not in OUTSIDE:
        phases = [check.model_copy(update={"signal": signal}) for signal in check.signals]
        lows, highs = zip(*(_read(scenario, phase, evidence) for phase in phases), strict=True)
        return _worst(lows, -1), _worst(highs, 1)
    rate, windows = scenario.plant_rate_hz, windows_of(scenario, check)
    seen = [evidence.seen[window] for window in windows]
    if check.kind == "trip":
        trip = expected_trip(scenario, check, evidence.transitions)
        reading = (
            Reading(round(trip.time_s - check.from_s, 9), trip.time_s) if trip else Reading(None)
        )
    elif check.kind == "pole_slips":
        reading = Reading(evidence.slips.get(check.inverter or MAIN))
    elif check.kind == "peak_to_peak" and not check.needs_samples:
        reading = Reading(seen[0].high - seen[0].low, whole=seen[0].whole)
    elif not check.needs_samples:
        x = seen[0]
        return Reading(x.low, x.low_at / rate, x.whole), Reading(x.high, x.high_at / rate, x.whole)
    elif not all(x.whole for x in seen):
        reading = Reading(None)
    elif check.kind == "range":
        values, first = _wave(scenario, check, seen[0]).x, scenario.window(check).start
        low, high = (
            Reading(float(values[n]), (first + n) / rate)
            for n in (values.argmin(), values.argmax())
        )
        return low, high
    elif check.kind in OF_A_SPECTRUM:
        reading = _read_spectrum(check, _spectrum(scenario, check, evidence))
    elif check.kind == "change":
        return _read_change(check, _wave(scenario, check, seen[0]))
    else:
        reading = Reading(_measure(scenario, check, [_wave(scenario, check, x) for x in seen]))
    return reading, reading


def _worst(readings: tuple[Reading, ...], sign: int) -> Reading:
    """Return the highest reading, or with a sign of −1 the lowest."""
    if any(x.value is None or math.isnan(x.value) for x in readings):
        return Reading(None)
    worst = max(readings, key=lambda x: sign * (x.value or 0))
    return worst._replace(whole=all(x.whole for x in readings))


def _spectrum(scenario: Scenario, check: Check, evidence: Evidence) -> Spectrum | None:
    windows, samples = windows_of(scenario, check), scenario.window(check)
    key, rate = Window(windows[0].signal, samples), scenario.plant_rate_hz
    if key not in evidence.spectra:
        x, hz = (evidence.seen[window].kept[-len(samples) :] for window in windows)
        evidence.spectra[key] = spectrum_of(key.signal, x, hz, samples.start / rate, rate)
    return evidence.spectra[key]


def _read_spectrum(check: Check, spectrum: Spectrum | None) -> Reading:
    if spectrum is None:
        return Reading(None)
    if check.orders:
        order = spectrum.largest(check.orders)
        return Reading(None if order is None else spectrum.sizes[order], order=order)
    return Reading(spectrum.sizes[0] if check.kind == "dc" else spectrum.distortion)


def _read_change(check: Check, wave: Wave) -> tuple[Reading, Reading]:
    """A bound that forbids a departure sees its own side. One that demands it sees the largest."""
    (fall, rise), largest = measures.departures(wave), measures.change(wave)
    return (
        Reading(largest if (check.min or 0) > 0 else fall),
        Reading(largest if (check.max or 0) < 0 else rise),
    )


def _wave(scenario: Scenario, check: Check, seen: Seen) -> Wave:
    values, count = seen.kept, len(scenario.window(check))
    if check.average_s:
        span = max(scenario.sample_at(check.average_s), 1)
        sums, ends = np.concatenate([[0], np.cumsum(values)]), np.arange(1, len(values) + 1)
        starts = np.maximum(ends - span, 0)
        values = (sums[ends] - sums[starts]) / (ends - starts)
    earlier, cycle = seen.kept[:-count], scenario.sample_at(1 / scenario.ratings.frequency_hz)
    before = earlier[-cycle:].mean() if len(earlier) else values[0]
    return Wave(values[-count:], float(before), scenario.plant_rate_hz, earlier, cycle)


def _excess(check: Check, waves: list[Wave]) -> Wave:
    low = -math.inf if check.low is None else check.low
    return measures.excess(waves, low, math.inf if check.high is None else check.high)


def _measure(scenario: Scenario, check: Check, waves: list[Wave]) -> float | None:
    wave = waves[0]
    match check.kind:
        case "mean":
            return float(wave.x.mean())
        case "deviation":
            return measures.deviation(wave, check.expected or ())
        case "peak_to_peak":
            return float(np.ptp(wave.x))
        case "net_change":
            return wave.final - wave.before
        case "response_time":
            if check.without_ripple:
                wave = measures.without_ripple(wave, scenario.ratings.frequency_hz)
            return measures.response_time(wave, check.share or 0.9, check.of == "peak")
        case "settling_time":
            return measures.settling_time(wave, check.band or 0)
        case "overshoot":
            return measures.overshoot(wave)
        case "damping":
            return measures.damping(wave, check.band or DAMPING_FLOOR)
        case "time_outside":
            return measures.time_outside(_excess(check, waves))
        case "total_time_outside":
            return measures.total_time_outside(_excess(check, waves))
        case "impedance":
            f, hz = (
                scenario.units[scenario.unit_number(check.inverter)].real_filter,
                waves[4].before,
            )
            outside = complex(f.r_g, f.l_g * hz / scenario.ratings.frequency_hz) if f.c else 0j
            return forming.impedance(waves[:4], hz, outside)
        case "inertia":
            return forming.inertia(wave, waves[1], scenario.ratings.frequency_hz)
        case "apparent_inertia":
            return forming.apparent_inertia(wave, waves[1], scenario.ratings.frequency_hz)
        case "thd":
            return measures.distortion(wave, float(waves[1].x.mean()))
        case _:
            return measures.droop(wave, waves[1], scenario.ratings.frequency_hz)
