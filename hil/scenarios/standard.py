"""The standard that holds for a scenario."""

import math
from functools import cache

from hil.scenarios.fields import ScenarioFields
from hil.scenarios.standard_file import Level, Standard, load_standard

DEFAULT = "ieee-1547"
THE_BENCH = "the bench"


def standard_of(scenario: ScenarioFields) -> Standard:
    """Return the standard that the scenario or its tuning names, or else the default."""
    return scenario.standard or _default_at(scenario.ratings.frequency_hz)


def cessation_band(scenario: ScenarioFields) -> tuple[float, float] | None:
    """Return the per-unit voltages below and above which momentary cessation is allowed.

    A side on which it is not allowed has 0 or infinity. With neither side, return None.
    """
    rule = standard_of(scenario).cessation
    if rule is None or not (rule.below or rule.above):
        return None
    return rule.below or 0.0, rule.above or math.inf


@cache
def _default_at(hz: float) -> Standard:
    """At another frequency than its own, the default's figures are scaled, and lose its name."""
    default = load_standard(DEFAULT)
    if hz == default.frequency_hz:
        return default
    ratio = hz / default.frequency_hz

    def scaled(levels: tuple[Level, ...]) -> tuple[Level, ...]:
        return tuple(
            x.model_copy(update={"frequency_hz": x.frequency_hz * ratio}) if x.frequency_hz else x
            for x in levels
        )

    return Standard.model_validate(
        dict(default)
        | {
            "name": THE_BENCH,
            "note": f"No standard is named, and the default is for {default.frequency_hz:g} Hz. "
            f"So its figures are scaled to {hz:g} Hz, and are the bench's own.",
            "frequency_hz": hz,
            "ride_through": scaled(default.ride_through),
            "trips": scaled(default.trips),
            "ramp_hz_per_s": default.ramp_hz_per_s and default.ramp_hz_per_s * ratio,
            "faults": default.faults.model_copy(update={"source": None}),
        }
    )
