"""A recording as the grid's source: in per unit, at the sample rate, and with a lead-in."""

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.ndimage import median_filter

from c_kernels.arrays import Complexes, Reals
from hil.core.errors import InputError
from hil.recordings.reading import read_recording
from hil.recordings.recording import Channel, Recording
from hil.recordings.units import parse_unit
from hil.recordings.voltages import Voltages, choose, rotation_hz, space_vector
from hil.scenarios.scenario import Scenario
from hil.scenarios.source import Recorded

MAX_SAMPLES = 3 * 10**6
STEADY_CYCLES, STEADY_WITHIN = 10, 0.02
MEDIAN_CYCLES = 5
LONGEST_GAP, LONGEST_STEP = 1 / 5.5, 1 / 3.5  # in cycles. Some relays take four samples in each
UNBALANCED = 0.05  # of the positive sequence. Below it, line and phase voltages replay alike
RECOVERED = 1.05  # a record that ends so much higher than it began may have begun in a sag
DEAD = 0.05  # pu; below it an angle means nothing


class Replay(NamedTuple):
    """`table` has a `plant_recorded` for each sample from `first` on.

    The rest is the fundamental's positive sequence at `samples`, the first of which is `first` and
    the last the end: its `voltages`, its `omega_offsets`, and the `angles` by which it leads a
    source that turns at those frequencies.
    """

    first: int
    table: Reals
    samples: list[int]
    voltages: list[float]
    omega_offsets: list[float]
    angles: list[float]
    notes: list[str]


def replay(scenario: Scenario, given: Recorded) -> Replay:
    recording = read_recording(given.file, encoding=given.encoding)
    voltages = choose(recording, given.channels, given.line_to_line)
    rate, first = scenario.plant_rate_hz, scenario.sample_at(given.start_s)
    begin = recording.time_s[0] + given.from_s
    end = min(recording.time_s[-1], recording.time_s[0] + (given.to_s or math.inf))
    # A few cycles are needed for the lead-in, even where the run ends sooner.
    cycle = rate / scenario.ratings.frequency_hz
    count = int(
        min((end - begin) * rate + 1e-6, max(scenario.sample_count - first, STEADY_CYCLES * cycle))
    )
    if not 2 * cycle <= count <= MAX_SAMPLES:
        raise InputError(
            f"{given.file}: {max(count, 0) / rate:g} s would be replayed. It must be from two "
            "cycles "
            f"to {MAX_SAMPLES / rate:g} s. Check from_s and to_s."
        )
    times = begin + np.arange(count + 1) / rate
    values, slopes = _resampled(scenario, recording, voltages, given.side, times)
    _check_rotation(scenario, given.file, times, values)

    omega_offset, samples, phasors = _fundamental(space_vector(values), scenario.plant_step, first)
    if voltages.in_doubt and (given.voltage_v or _unbalanced(values, cycle, omega_offset)):
        raise InputError(
            f"{given.file}: {voltages.describe()} could be phase voltages or line voltages, and "
            "that changes the replay. Set grid.recording.line_to_line to false or true."
        )
    in_volts = all((parse_unit(c.unit) or (1, ""))[1] == "V" for c in voltages.channels)
    base, scale_note = _base(scenario, given, np.abs(phasors), in_volts and not voltages.in_doubt)
    if given.remove_offset:
        whole = round(min(count // cycle, STEADY_CYCLES) * cycle / (1 + omega_offset))
        values -= values[:, :whole].mean(axis=1, keepdims=True)
    sizes = np.abs(phasors) / base
    omega_offsets, angles = _frequencies(samples, phasors / base, omega_offset, scenario.plant_step)
    notes = [f"The grid is {voltages.describe()} from {given.start_s:g} s on. {scale_note}"]
    if voltages.remark:
        notes.append(voltages.remark)
    if (left := scenario.sample_count - first - count) > 0:
        notes.append(
            f"The recording ends {left / rate:.3g} s before the run. A sine like its last cycle "
            "follows."
        )
    elif (unused := end - begin - (count + left) / rate) > 1 / scenario.ratings.frequency_hz:
        notes.append(
            f"The run ends {unused:.3g} s before the recording does. Raise duration_s to replay "
            "it all."
        )
    table = _cubics(values / base, slopes / base / rate)
    return Replay(
        first, table, samples, sizes.tolist(), omega_offsets.tolist(), angles.tolist(), notes
    )


def _resampled(
    scenario: Scenario, recording: Recording, voltages: Voltages, side: str | None, times: Reals
) -> tuple[Reals, Reals]:
    """Return the three phase voltages and their slopes, in volts."""
    splines = [_spline(scenario, recording, channel, side, times) for channel in voltages.channels]
    values, slopes = (np.array([spline(times, order) for spline in splines]) for order in (0, 1))
    if voltages.line_to_line:
        return (values - np.roll(values, 1, 0)) / 3, (slopes - np.roll(slopes, 1, 0)) / 3
    return values, slopes


def _spline(
    scenario: Scenario, recording: Recording, channel: Channel, side: str | None, times: Reals
) -> CubicSpline:
    cycle_s, margin = 1 / scenario.ratings.frequency_hz, 0.5 / scenario.ratings.frequency_hz
    t, x = (
        recording.time_s + channel.skew_s,
        channel.on(side) * (parse_unit(channel.unit) or (1, ""))[0],
    )
    kept = ~np.isnan(x) & (t > times[0] - margin) & (t < times[-1] + margin)
    t, x = t[kept], x[kept]
    marks = np.concatenate([times[:1], t[(t > times[0]) & (t < times[-1])], times[-1:]])
    step_s = float(np.median(np.diff(t))) if len(t) > 1 else 0.0
    sparse = LONGEST_GAP < step_s / cycle_s < LONGEST_STEP
    if (gaps := np.diff(marks)).max() > (1.1 * step_s if sparse else LONGEST_GAP * cycle_s):
        raise InputError(
            f"{recording.file}: {channel.name} has no sample for {gaps.max():.3g} s after "
            f"{marks[gaps.argmax()] - recording.time_s[0]:.4g} s, too long to bridge. "
            "Choose an unbroken part with from_s and to_s."
        )
    if sparse:
        t, x = _joined_by_sines(t, x, scenario.ratings.omega_base)
    # Samples much closer than ours are averaged, or their noise would fold down.
    starts = np.flatnonzero(
        np.diff(np.floor((t - t[0]) * 2 / (times[1] - times[0]) + 0.25), prepend=-1)
    )
    counts = np.diff(starts, append=len(t))
    return CubicSpline(np.add.reduceat(t, starts) / counts, np.add.reduceat(x, starts) / counts)


def _joined_by_sines(t: Reals, x: Reals, omega: float, parts: int = 8) -> tuple[Reals, Reals]:
    """Return more samples, on the sine of the rated frequency through each two.

    A relay that keeps so few has filtered out all else, and a spline would flatten the peaks.
    """
    turn, share = omega * np.diff(t)[:, None], np.arange(parts) / parts
    between = x[:-1, None] * np.sin(turn * (1 - share)) + x[1:, None] * np.sin(turn * share)
    times = t[:-1, None] + turn / omega * share
    return np.append(times, t[-1]), np.append(between / np.sin(turn), x[-1])


def _check_rotation(scenario: Scenario, file: str, times: Reals, values: Reals) -> None:
    hz, rated = rotation_hz(times, values), scenario.ratings.frequency_hz
    if hz is None:
        raise InputError(
            f"{file}: these channels are not a live three-phase voltage. Choose others."
        )
    if abs(abs(hz) / rated - 1) > 0.08:
        raise InputError(
            f"{file} is a {abs(hz):.0f} Hz recording, but the inverter is rated for {rated:g} Hz. "
            "Set ratings.frequency_hz to match."
        )
    if hz < 0:
        raise InputError(
            f"{file}: the phase order is reversed (a, c, b). If that is the wiring's doing, name "
            "the "
            "channels in grid.recording.channels with two of them swapped."
        )


def _fundamental(vector: Complexes, step: float, first: int) -> tuple[float, list[int], Complexes]:
    """Return the frequency at the start, and the phasor at both ends and amid each cycle."""
    omega_offset = 0.0
    for _ in range(3):
        cycle = round(math.tau / step / (1 + omega_offset))
        cycle = min(cycle, len(vector) // 2)
        turned = vector * np.exp(-1j * step * (1 + omega_offset) * (first + np.arange(len(vector))))
        phasors = turned[: len(vector) // cycle * cycle].reshape(-1, cycle).mean(axis=1)
        middles = np.arange(len(phasors)) * cycle + (cycle - 1) / 2

        # The steady cycles at the start: until the size or the pace of turning changes.
        early, angles = (
            np.abs(phasors[:STEADY_CYCLES]),
            np.unwrap(np.angle(phasors[:STEADY_CYCLES])),
        )
        upset = np.abs(early - early[0]) > STEADY_WITHIN * early[0]
        upset[2:] |= np.abs(np.diff(angles, 2)) > STEADY_WITHIN / 2
        steady = max(int(np.argmax([*upset, True])), 2)
        slope, angle = np.polyfit(middles[:steady], angles[:steady], 1)
        omega_offset = float(np.clip(omega_offset + slope / step, -0.2, 0.2))
    start = early[:steady].mean() * np.exp(1j * (angle - slope * first))
    samples = [first, *(first + np.round(middles).astype(int)).tolist(), first + len(vector) - 1]
    return omega_offset, samples, np.array([start, *phasors, phasors[-1]])


def _unbalanced(values: Reals, cycle: float, omega_offset: float) -> bool:
    """Whether a negative sequence lasts for two cycles. A balanced step shows as one for less."""
    length, vector = round(cycle / (1 + omega_offset)), space_vector(values)
    cycles = vector[: len(vector) // length * length].reshape(-1, length)
    positive, negative = np.abs(np.fft.fft(cycles)[:, [1, -1]]).T
    shows = negative > UNBALANCED * positive.max()
    return bool((shows[:-1] & shows[1:]).any())


def _frequencies(
    samples: list[int], phasors: Complexes, omega_offset: float, step: float
) -> tuple[Reals, Reals]:
    """Split the phasors' turning into a frequency, and the angle that it leaves over.

    The frequency is the median over five cycles, so that a phase jump counts as an angle. Where
    the voltage is dead, the frequency goes straight from its value before to that after.
    """
    at, alive = step * np.array(samples, float), np.abs(phasors) > DEAD
    alive[0], alive[-1] = True, False  # the last only repeats the one before
    angles = np.unwrap(np.angle(phasors[alive]))
    extra = np.zeros(len(at))
    neighbours = np.diff(np.flatnonzero(alive)) == 1
    if neighbours.any():
        paces = (np.diff(angles) / np.diff(at[alive]))[neighbours]
        middles = ((at[alive][1:] + at[alive][:-1]) / 2)[neighbours]
        extra[1:] = np.interp(at[1:], middles, median_filter(paces, MEDIAN_CYCLES, mode="mirror"))
    turned = cumulative_trapezoid(extra, at, initial=0)
    left = np.unwrap(angles - turned[alive])
    return omega_offset + extra, left[np.cumsum(alive) - 1]


def _base(scenario: Scenario, given: Recorded, sizes: Reals, in_volts: bool) -> tuple[float, str]:
    """Return the phase peak that is 1 pu, and a sentence about it."""
    to_rms = math.sqrt(1.5)
    if given.voltage_v:
        base = given.voltage_v / to_rms
        if not 0.2 < sizes.max() / base < 2:
            raise InputError(
                f"{given.file} reaches {sizes.max() * to_rms:.4g} V line to line, but voltage_v is "
                f"{given.voltage_v:g}. Check whether that is the primary or the secondary side."
            )
        return base, f"It begins at {sizes[0] / base:.3f} pu."
    if (
        sizes[0] < max(0.8 * sizes.max(), sizes[-1] / RECOVERED)
        or not scenario.initial.grid_voltage
    ):
        raise InputError(
            f"{given.file} may not begin at its normal voltage. Say what 1 pu is, in "
            "grid.recording.voltage_v."
        )
    level = f", at {sizes[0] * to_rms:.6g} V line to line," if in_volts else ""
    return sizes[0] / scenario.initial.grid_voltage, (
        f"Its first cycles{level} are taken as {scenario.initial.grid_voltage:g} pu."
    )


def _cubics(values: Reals, slopes: Reals) -> Reals:
    """Return, for each sample, a voltage with its three derivatives, and the zero sequence."""
    v, s = space_vector(values), space_vector(slopes)
    third = 6 * (s[:-1] + s[1:] - 2 * np.diff(v))
    cubics = np.column_stack([v[:-1], s[:-1], np.diff(s) - third / 2, third])
    zero = values.mean(axis=0)
    return np.column_stack([cubics.view(float), zero[:-1], np.diff(zero)])
