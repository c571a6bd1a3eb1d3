"""Set points and grid values that follow the columns of a file."""

import re
from typing import NamedTuple

import numpy as np

from c_kernels.arrays import Reals
from hil.core.errors import InputError
from hil.recordings.reading import read_recording
from hil.recordings.recording import Channel, shift_s
from hil.recordings.units import factor_to_signal
from hil.scenarios.scenario import Scenario
from hil.scenarios.source import PROFILE_KEYS, Profile

MAX_POINTS = 500_000


class Series(NamedTuple):
    """The values of one key, in the scenario's units, at these times of the run."""

    key: str
    time_s: Reals
    values: Reals


def _key_of(heading: str) -> str:
    key = re.sub(r"[\s-]+", "_", heading.lower())
    return {"grid_frequency": "grid_frequency_hz", "grid_angle": "grid_angle_deg"}.get(key, key)


def read_profile(scenario: Scenario, given: Profile) -> tuple[list[Series], list[str]]:
    """Return its series, and notes."""
    recording = read_recording(given.file, encoding=given.encoding)
    if len(recording.time_s) > MAX_POINTS:
        raise InputError(f"{given.file} has over {MAX_POINTS} rows. Thin it out.")
    chosen: dict[str, Channel] = {
        key: recording.channel(name) for key, name in given.columns.items()
    }
    for name in () if chosen else recording.unread:
        if _key_of(name) in PROFILE_KEYS:
            recording.refuse_unread(name)
    for channel in () if chosen else recording.channels:
        key = _key_of(channel.name)
        if key in PROFILE_KEYS and chosen.setdefault(key, channel) is not channel:
            raise InputError(f"{given.file} has two columns of {key}. Remove one.")
    if not chosen:
        raise InputError(
            f"{given.file} has no column named {', '.join(PROFILE_KEYS)}. Rename one, or say which "
            'is meant, as in columns = { p_ref = "Power" }.'
        )

    ratings, series = scenario.units[scenario.unit_number(given.inverter)].ratings, []
    rated = ratings.frequency_hz
    limits = {
        "grid_voltage": (0, 10),
        "grid_frequency_hz": (0.5 * rated, 1.5 * rated),
        "grid_angle_deg": (-1e6, 1e6),
    }
    time_s = shift_s(recording, given.start_s) + recording.time_s
    for key, channel in chosen.items():
        known, where = ~np.isnan(channel.values), f"{given.file}: {channel.name}"
        own = scenario.ratings_at(scenario.grid_bus) if key == "grid_voltage" else ratings
        values = channel.values[known] * factor_to_signal(channel.unit, key, own, where)
        low, high = limits.get(key, (-10, 10))
        if not len(values) or values.min() < low or values.max() > high:
            raise InputError(
                f"{where} must have values from {low:g} to {high:g} as {key}. If it is not in "
                'that unit, put its own in the heading, as in "p_ref (kW)".'
            )
        series.append(Series(key, time_s[known], values))
    unused = [c.name for c in recording.channels if not any(c is x for x in chosen.values())]
    unused += recording.unread
    if unused:
        return series, [f"Of {given.file}, these columns are not used: {', '.join(unused)}."]
    return series, []
