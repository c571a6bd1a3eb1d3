"""A capture, laid over a run and aligned with it in time."""

from collections.abc import Iterator

import numpy as np

from c_kernels.arrays import Reals
from hil.core.errors import InputError
from hil.recordings.reading import read_recording
from hil.recordings.recording import shift_s
from hil.recordings.units import factor_to_signal, parse_unit, si_base
from hil.results.overlay import Overlay
from hil.results.trace import Trace
from hil.scenarios.scenario import Scenario
from hil.scenarios.signal_bases import ratings_of_signal
from hil.scenarios.source import Capture

MAX_ROWS = 5 * 10**6
LEAST_OVERLAP = 0.8  # of the shorter of the two


class Captured:
    """Building one reads the file, so that a mistake shows before the run."""

    def __init__(self, scenario: Scenario, given: Capture, columns: tuple[str, ...]) -> None:
        self._given, self._rate_hz = given, scenario.row_rate_hz
        recording = read_recording(given.file, encoding=given.encoding)
        self._time_s = recording.time_s
        self._offset_s = None if given.offset_s is None else shift_s(recording, given.offset_s)
        for name in () if given.channels else recording.unread:
            if name.lower() in columns:
                recording.refuse_unread(name)
        pairs = given.channels or {
            c.name: c.name.lower() for c in recording.channels if c.name.lower() in columns
        }
        if not pairs:
            raise InputError(
                f"{given.file} has no channel named like a signal. "
                f'Pair them, as in channels = {{ CH1 = "e_a" }}.'
            )
        if max(scenario.row_count, np.ptp(self._time_s) * self._rate_hz) > MAX_ROWS:
            raise InputError(
                f"{given.file}: with a capture, both it and the run may span {MAX_ROWS} rows. "
                "Lower record_rate_hz."
            )
        self._channels: list[tuple[str, str, Reals]] = []
        for name, signal in pairs.items():
            channel, where = recording.channel(name), f"{given.file}: {name}"
            if signal not in columns:
                raise InputError(f"{where} is paired with {signal}, which this run does not give.")
            ratings = ratings_of_signal(signal, scenario)
            if name in given.scale:
                prefix = (parse_unit(channel.unit) or (1.0, ""))[0]
                factor = prefix * given.scale[name] / si_base(signal, ratings)[0]
            else:
                factor = factor_to_signal(channel.unit, signal, ratings, where)
            self._channels.append((channel.name, signal, channel.on(given.side) * factor))

    def overlays(self, trace: Trace, notes: list[str]) -> Iterator[Overlay]:
        offset_s = self._align(trace) if self._offset_s is None else self._offset_s
        how = "fitted" if self._offset_s is None else "given"
        notes.append(f"Time 0 of {self._given.file} is at {offset_s:.6f} s of the run ({how}).")
        for name, signal, values in self._channels:
            label = signal if name.lower() == signal else f"{name} as {signal}"
            yield Overlay.of(label, self._time_s + offset_s, values, trace["time_s"], trace[signal])

    def _align(self, trace: Trace) -> float:
        """Return the offset with the least mean square error: to a row first, and then finer."""
        from scipy.optimize import minimize_scalar
        from scipy.signal import correlate

        rate, first = self._rate_hz, self._time_s[0]
        even = first + np.arange(int(np.ptp(self._time_s) * rate) + 1) / rate
        pairs = []
        for _, signal, values in self._channels:
            known = ~np.isnan(values)
            if known.any():
                theirs, ours = (
                    np.interp(even, self._time_s[known], values[known]),
                    np.nan_to_num(trace[signal]),
                )
                pairs.append((ours - theirs.mean(), theirs - theirs.mean()))
        everywhere, throughout = np.ones(len(trace)), np.ones(len(even))
        overlap = np.round(correlate(everywhere, throughout))
        squares = sum(
            correlate(x**2, throughout) - 2 * correlate(x, y) + correlate(everywhere, y**2)
            for x, y in pairs
        )
        errors = np.where(overlap >= LEAST_OVERLAP * overlap.max(), squares / overlap, np.inf)
        lag = int(errors.argmin()) - (len(even) - 1)

        def error(shift: float) -> float:
            places = np.arange(len(even)) + shift
            inside = (places >= 0) & (places <= len(trace) - 1)
            return float(
                sum(
                    np.sum((np.interp(places[inside], np.arange(len(x)), x) - y[inside]) ** 2)
                    for x, y in pairs
                )
                / max(inside.sum(), 1)
            )

        return float(minimize_scalar(error, bounds=(lag - 1, lag + 1)).x / rate - first)
