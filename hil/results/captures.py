"""A capture, laid over a run and aligned with it in time."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from c_kernels.arrays import Reals
from hil.core.errors import InputError
from hil.core.phasor_signals import phasor_signals
from hil.core.signals import column_named
from hil.recordings.recording import Recording, shift_s
from hil.recordings.units import factor_to_signal, parse_unit, si_base
from hil.results.alignment import Waves, offsets_s, search_rate_hz
from hil.results.checks.check_result import CheckResult
from hil.results.checks.findings import Findings
from hil.results.checks.match import Match, limits_of
from hil.results.overlay import Overlay
from hil.results.trace import Trace
from hil.scenarios.scenario import Scenario
from hil.scenarios.signal_bases import ratings_of_signal
from hil.scenarios.source import Capture, CaptureCheck

MAX_ROWS = 5 * 10**6


class Measured(NamedTuple):
    """A channel, with its `values` in the unit of its `signal`."""

    name: str
    signal: str
    values: Reals

    @property
    def label(self) -> str:
        same = self.name.lower() == self.signal.lower()
        return self.signal if same else f"{self.name} as {self.signal}"


def _recording_of(capture: Capture) -> Recording:
    from hil.recordings.reading import read_recording

    return read_recording(capture.file, encoding=capture.encoding)


def with_captured_signals(scenario: Scenario) -> Scenario:
    """Return it with the one-cycle signals for which channels of its captures are named."""
    unpaired = [x for x in scenario.captures if not x.channels]
    known = phasor_signals(scenario.unit_names) if unpaired else {}
    names = [
        name
        for given in unpaired
        for channel in _recording_of(given).channels
        if (name := channel.name.lower()) in known and name not in scenario.columns
        if known[name].phase_a in scenario.columns
    ]
    return scenario.changed(signals=[*scenario.signals, *names]) if names else scenario


class Captured:
    """Building one reads the file, so that a mistake shows before the run."""

    def __init__(self, scenario: Scenario, given: Capture, columns: tuple[str, ...]) -> None:
        self._scenario, self.given = scenario, given
        recording = _recording_of(given)
        self.time_s = recording.time_s
        self.offset_s = None if given.offset_s is None else shift_s(recording, given.offset_s)
        pairs = given.channels or _pairs_by_name(recording, columns)
        self.channels = [self._measured(recording, *pair, columns) for pair in pairs.items()]
        self._unpaired = [
            c.name for c in recording.channels if not given.channels and c.name not in pairs
        ]
        rate_hz = search_rate_hz(self.time_s, scenario.row_rate_hz, scenario.ratings.frequency_hz)
        if max(scenario.row_count, np.ptp(self.time_s) * rate_hz) > MAX_ROWS:
            raise InputError(
                f"{given.file}: with a capture, both it and the run may span {MAX_ROWS} rows. "
                "Lower record_rate_hz."
            )
        if given.check and not any(limits_of(given.check, x.signal) for x in self.channels):
            raise InputError(
                f"{given.file} is a check, but only a signal in per unit has limits by default. "
                "Give your own, as in check = { during = { largest = 0.2 } }."
            )

    def _measured(
        self, recording: Recording, name: str, signal: str, columns: tuple[str, ...]
    ) -> Measured:
        given = self.given
        channel, where = recording.channel(name), f"{given.file}: {name}"
        if not (column := column_named(signal, columns)):
            raise InputError(f"{where} is paired with {signal}, which this run does not give.")
        ratings = ratings_of_signal(column, self._scenario)
        if name in given.scale:
            prefix = (parse_unit(channel.unit) or (1.0, ""))[0]
            factor = prefix * given.scale[name] / si_base(column, ratings)[0]
        else:
            factor = factor_to_signal(channel.unit, column, ratings, where)
        return Measured(channel.name, column, channel.on(given.side) * factor)

    def compare(self, trace: Trace | None, findings: Findings) -> list[Overlay]:
        """Lay it over a run, and judge that if it is a check."""
        overlays = list(self.overlays(trace, findings.notes)) if trace and len(trace) > 1 else []
        checks = self.checks(overlays, trace)
        findings.notes += self._remarks(checks)
        for own in checks if self.given.check else ():
            findings.add_checks(own)
        return overlays

    def overlays(self, trace: Trace, notes: list[str]) -> Iterator[Overlay]:
        offset_s, file = self._placed(trace), self.given.file
        how = "fitted" if self.offset_s is None else "given"
        notes.append(f"Time 0 of {file} is at {offset_s:.6f} s of the run ({how}).")
        in_run = self.time_s + offset_s
        if (outside := np.mean((in_run < 0) | (in_run > trace["time_s"][-1]))) >= 0.01:
            notes.append(f"{outside:.0%} of {file} lies outside the run, and is not compared.")
        if self._unpaired:
            notes.append(f"Of {file}, these are not compared: {', '.join(self._unpaired[:20])}.")
        for x in self.channels:
            yield Overlay.of(x.label, in_run, x.values, trace["time_s"], trace[x.signal])

    def _placed(self, trace: Trace) -> float:
        if self.offset_s is not None or len(trace := trace.between(0, math.inf)) < 2:
            return self.offset_s or 0.0
        capture = Waves(self.time_s, np.array([x.values for x in self.channels]))
        run = Waves(trace["time_s"], np.array([trace[x.signal] for x in self.channels]))
        return offsets_s(capture, run, self._scenario.ratings.frequency_hz)[0]

    def checks(self, overlays: list[Overlay], trace: Trace | None) -> list[list[CheckResult]]:
        """Return each channel's errors against its limits, whether the capture is a check or not.

        Without its `overlays`, none could be measured.
        """
        time_s = overlays[0].time_s if overlays else self.time_s[:0]
        match = Match(self._scenario, self.given.check or CaptureCheck(), time_s, trace)
        errors = [x.error for x in overlays] or [time_s] * len(self.channels)
        file = f"{Path(self.given.file).name}: " if len(self._scenario.captures) > 1 else ""
        return [
            match.judge(file + x.label, x.signal, error)
            for x, error in zip(self.channels, errors, strict=True)
        ]

    def _remarks(self, checks: list[list[CheckResult]]) -> list[str]:
        """Return what the reader should know of those, beside the verdict."""
        judged, file = list(zip(self.channels, checks, strict=True)), self.given.file
        if self.given.check:
            free = ", ".join(x.label for x, own in judged if not own)
            return [f"Of {file}, these have no limits, and are not judged: {free}."] if free else []
        off = ", ".join(x.label for x, own in judged if any((y.margin or 0) < 0 for y in own))
        advice = "To fail the run for that, give the capture check = true."
        return [f"{file} is outside the usual error limits in {off}. {advice}"] if off else []


def _pairs_by_name(recording: Recording, columns: tuple[str, ...]) -> dict[str, str]:
    for name in recording.unread:
        if name.lower() in columns:
            recording.refuse_unread(name)
    named = {c.name: column_named(c.name.lower(), columns) for c in recording.channels}
    if not (pairs := {name: signal for name, signal in named.items() if signal}):
        raise InputError(
            f"{recording.file} has no channel named like a signal. "
            f'Pair them, as in channels = {{ CH1 = "e_a" }}.'
        )
    return pairs
