"""Finding the three voltages in a recording."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from c_kernels.arrays import Complexes, Reals
from hil.core.errors import InputError
from hil.recordings.phase_labels import (
    families,
    has_a_stranger,
    is_named_current,
    is_named_voltage,
    line_places,
    says_line_to_line,
    sets_among,
)
from hil.recordings.recording import Channel, Recording
from hil.recordings.units import parse_unit

PHASE_FIELDS = ("a b c", "an bn cn", "1 2 3", "1n 2n 3n", "l1 l2 l3", "r s t")
LINE_FIELDS = ("ab bc ca", "12 23 31", "rs st tr")
TURNS = np.exp(2j * np.pi / 3 * np.arange(3))
ALIKE = 0.7  # three channels with no telling names are a set if each reaches this much of the most
SURVEY_HZ, SURVEY_S = 4000, 4.0


class Voltages(NamedTuple):
    channels: list[Channel]
    line_to_line: bool
    remark: str = ""
    derived: bool = False  # one of the three is worked out from the other two
    in_doubt: bool = False  # neither the names nor the data tell phase from line voltages

    def describe(self) -> str:
        names = ", ".join(channel.name for channel in self.channels)
        return f"{names} (line to line)" if self.line_to_line else names


def space_vector(phases: Reals) -> Complexes:
    return np.asarray(2 / 3 * TURNS @ phases)


def rotation_hz(time_s: Reals, phases: Reals) -> float | None:
    """Return how fast three phases turn, below 0 if backwards; None if they are no such thing."""
    even = np.arange(time_s[0], min(time_s[-1], time_s[0] + SURVEY_S), 1 / SURVEY_HZ)
    rows = np.array([np.interp(even, time_s, np.nan_to_num(x)) for x in phases])
    vector = space_vector(rows)
    if len(even) < 32 or not vector.any():
        return None
    spectrum = np.abs(np.fft.fft(vector, 1 << 16)) / len(even)
    hz = float(np.fft.fftfreq(len(spectrum), 1 / SURVEY_HZ)[spectrum.argmax()])
    return hz if abs(hz) > 9 and spectrum.max() ** 2 > 0.1 * np.mean(np.abs(vector) ** 2) else None


def candidates(recording: Recording) -> list[Voltages]:
    """Return each set of three voltages that is alive."""
    volts = list(filter(_may_be_a_voltage, recording.channels))
    named = list(families(volts, [_plain_unit(c) == "V" for c in volts]))
    sets = [channels for channels in named if len(channels) == 3]
    taken = {id(channel) for channels in sets for channel in channels}
    sets += _by_phase_field([c for c in volts if id(c) not in taken])
    if not sets and len(stated := [c for c in volts if c.unit] or volts) == 3 and _alike(stated):
        sets = [stated]
    distinct = {frozenset(map(id, channels)): channels for channels in sets or named}
    found = [_in_order(channels) for channels in distinct.values() if not has_a_stranger(channels)]
    return [_rewired(recording, x) for x in found if _alive(recording, x)]


def _may_be_a_voltage(channel: Channel) -> bool:
    """Where the unit does not tell, the name must not deny it."""
    if (unit := _plain_unit(channel)) == "V":
        return True
    if unit in ("pu", ""):
        return not is_named_current(channel)
    return not parse_unit(unit) and is_named_voltage(channel)


def _alike(channels: list[Channel]) -> bool:
    peaks = [_size(c) * np.abs(np.nan_to_num(c.values)).max() for c in channels]
    return min(peaks) > ALIKE * max(peaks) and not any(map(is_named_current, channels))


def _plain_unit(channel: Channel) -> str:
    return (parse_unit(channel.unit) or (1, channel.unit))[1]


def _by_phase_field(channels: list[Channel]) -> list[list[Channel]]:
    groups: dict[tuple[str, str], list[tuple[int, Channel]]] = {}
    for channel in channels:
        for fields in (*PHASE_FIELDS, *LINE_FIELDS):
            if (field := channel.phase.lower()) in (places := fields.split()):
                groups.setdefault((channel.unit, fields), []).append((places.index(field), channel))
    return [found for group in groups.values() for found in sets_among(group) if len(found) == 3]


def _in_order(channels: list[Channel]) -> Voltages:
    """Line voltages become ab, bc and ca. Two are enough, since the three add up to zero."""
    places = line_places(channels)
    if places is None:
        return _as_given(channels, says_line_to_line(channels))
    lines = {
        place: channel if forwards else _inverted(channel)
        for channel, (place, forwards) in zip(channels, places, strict=True)
    }
    for place in {0, 1, 2} - lines.keys():
        lines[place] = _third_line(*lines.values())
    return Voltages([lines[place] for place in range(3)], True, derived=len(channels) == 2)


def _as_given(channels: list[Channel], line_to_line: bool) -> Voltages:
    if len(channels) == 2:
        return Voltages([*channels, _third_line(*channels)], True, derived=True)
    return Voltages(channels, line_to_line)


def _third_line(one: Channel, other: Channel) -> Channel:
    values = -(one.values + other.values * _size(other) / _size(one))
    return replace(one, name=f"-({one.name} + {other.name})", values=values)


def _size(channel: Channel) -> float:
    """Return what 1 of the channel is worth in primary volts."""
    ratio = channel.ratio if channel.side == "secondary" else 1.0
    return ratio * (parse_unit(channel.unit) or (1.0, ""))[0]


def _add_up_to_zero(channels: list[Channel]) -> bool:
    values = _values(channels) * [[_size(channel)] for channel in channels]
    values = values[:, ~np.isnan(values).any(axis=0)]
    return not values.size or bool(np.std(values.sum(axis=0)) <= 0.2 * np.std(values, axis=1).max())


def _values(channels: list[Channel]) -> Reals:
    return np.array([channel.values for channel in channels])


def _alive(recording: Recording, voltages: Voltages) -> bool:
    """Noise, too, has a strongest frequency, but not one near that of a grid."""
    hz = abs(rotation_hz(recording.time_s, _values(voltages.channels)) or 0)
    nominal = [recording.frequency_hz] if recording.frequency_hz else [16.7, 55, 400]
    return any(abs(hz / x - 1) < 0.3 for x in nominal)


def _inverted(channel: Channel) -> Channel:
    return replace(channel, name=f"-{channel.name}", values=-channel.values)


def _rewired(recording: Recording, voltages: Voltages) -> Voltages:
    """Mend one reversed transformer, which leaves three equal voltages 60° apart all through."""
    values = np.nan_to_num(_values(voltages.channels))
    for n, wrong in enumerate(voltages.channels):
        if np.std(values.sum(axis=0) - 2 * values[n]) < 0.1 * np.std(values, axis=1).min():
            a, b, c = (_inverted(x) if x is wrong else x for x in voltages.channels)
            forwards = (rotation_hz(recording.time_s, _values([a, b, c])) or 0) > 0
            remark = (
                f"As recorded, {voltages.describe()} are 60° apart, so {wrong.name} is inverted"
                f"{'' if forwards else ', and b and c change places'}. To replay them as they "
                "are, name them in grid.recording.channels."
            )
            return Voltages([a, b, c] if forwards else [a, c, b], voltages.line_to_line, remark)
    return voltages


def choose(
    recording: Recording, names: tuple[str | int, ...], line_to_line: bool | None
) -> Voltages:
    """Return the named channels, or else the only three voltages, checked against their data."""
    voltages = _named(recording, names) if names else _only_candidate(recording)
    where = f"{recording.file}: {voltages.describe()}"
    if voltages.derived:
        _check_two_lines(recording, voltages, names, line_to_line)
    elif line_to_line is not None:
        return voltages._replace(line_to_line=line_to_line)
    elif voltages.line_to_line and not _add_up_to_zero(voltages.channels):
        raise InputError(
            f"{where} do not add up to zero, as line voltages do. Put - before a reversed one in "
            "grid.recording.channels, or set line_to_line to say what they are."
        )
    elif not voltages.line_to_line and not _labelled(voltages.channels):
        # Line voltages add up to zero at every instant, also in a fault to ground.
        values = np.nan_to_num(_values(voltages.channels) * [[_size(c)] for c in voltages.channels])
        grounded = np.abs(values.sum(axis=0)) > 0.2 * np.abs(values).max()
        return voltages._replace(in_doubt=bool(grounded.sum() < 3))
    return voltages


def _labelled(channels: list[Channel]) -> bool:
    plain = [replace(c, name=c.name.removeprefix("-")) for c in channels]
    return any(families(plain, [True] * len(plain))) or bool(_by_phase_field(plain))


def _named(recording: Recording, names: tuple[str | int, ...]) -> Voltages:
    stored = [recording.channel(_bare(name)) for name in names]
    if len(set(map(id, stored))) < len(stored):
        raise InputError(f"{recording.file}: grid.recording.channels names one channel twice.")
    for channel in stored:
        if parse_unit(channel.unit) and _plain_unit(channel) not in ("V", "pu"):
            raise InputError(
                f"{recording.file}: {channel.name} is in {channel.unit}, so it is no voltage. Name "
                "another in grid.recording.channels."
            )
    channels = [
        _inverted(channel) if str(name).startswith("-") else channel
        for name, channel in zip(names, stored, strict=True)
    ]
    ordered = _in_order(stored)
    signed = any(str(name).startswith("-") for name in names)
    # The user's order and signs hold, unless the names and the data agree on others.
    mended = _add_up_to_zero(ordered.channels) and not _add_up_to_zero(stored)
    if not signed and (ordered.derived or mended):
        return ordered
    return _as_given(channels, ordered.line_to_line)


def _bare(name: str | int) -> str | int:
    return abs(name) if isinstance(name, int) else name.removeprefix("-")


def _check_two_lines(
    recording: Recording,
    voltages: Voltages,
    names: tuple[str | int, ...],
    line_to_line: bool | None,
) -> None:
    if line_to_line is None:
        line_to_line = not names or bool(line_places([recording.channel(_bare(x)) for x in names]))
    if not line_to_line:
        raise InputError(
            f"{recording.file}: two channels are enough only if they are the line voltages ab and "
            "bc. Set line_to_line = true, or name three in grid.recording.channels."
        )
    # With one of the two reversed, the third comes out √3 times as large, from the start.
    early = recording.time_s <= recording.time_s[0] + 0.06
    least, middle, most = sorted(
        _size(c) * np.std(np.nan_to_num(c.values[early])) for c in voltages.channels
    )
    if most > 1.6 * middle and least > 0.9 * middle:
        raise InputError(
            f"{recording.file}: {voltages.describe()} are not a balanced set, but would be with "
            "one of the two reversed. Put - before that one in grid.recording.channels."
        )


def _only_candidate(recording: Recording) -> Voltages:
    found = candidates(recording)
    if len(found) == 1:
        return found[0]
    if found:
        problem = f"has {len(found)} sets of voltages: {'; '.join(x.describe() for x in found)}"
    else:
        listed = ", ".join(
            f"{channel.name} ({channel.unit})" for channel in recording.channels[:40]
        )
        problem = f"has no three live voltages that the bench can tell. Its channels are {listed}"
    raise InputError(
        f"{recording.file} {problem}. Name three in grid.recording.channels, or give their numbers."
    )
