"""What the declared sensors and dead time force on any controller, and no check may blame."""

from typing import Any

from hil.studies.suites.declaration import Declaration
from plant.sensors import sum_error

RIPPLING = ("p", "q", "twin.p", "frequency_hz", "v_mag")
# A frequency is the change of an angle, so the noise in its mean falls as 1 over the mean's length.
FREQUENCY_CYCLES = 3
OF_A_TREND = ("peak_to_peak", "settling_time", "damping", "overshoot")


def without_forced_ripple(
    checks: list[dict[str, Any]], declared: Declaration
) -> list[dict[str, Any]]:
    """Return the checks, with those of a signal's slow trend taken over each whole cycle.

    An offset makes the powers ripple at the fundamental frequency, unequal gains or an unbalanced
    site at twice that, and dead time at six times. None of these has a mean over a cycle, so the
    limits stay as they are. Whether the ripple is as small as its causes is a part of every run's
    verdict.
    """
    inverter = declared.inverter
    balanced = not (declared.site and declared.site.scenario.layout.site.unbalanced)
    if inverter.sensors.ideal and not inverter.bridge.dead_time_s and balanced:
        return checks
    return [_smoothed(check, 1 / declared.hz) for check in checks]


def _smoothed(check: dict[str, Any], cycle_s: float) -> dict[str, Any]:
    if check.get("kind") == "response_time":  # a mean would delay it
        return check | {"without_ripple": True}
    if "average_s" in check or not _is_of_a_trend(check):
        return check
    mean_s = cycle_s * (FREQUENCY_CYCLES if check["signal"] == "frequency_hz" else 1)
    return check | {"average_s": mean_s, "from_s": max(check.get("from_s", 0), mean_s)}


def _is_of_a_trend(check: dict[str, Any]) -> bool:
    kind, signal = check.get("kind", "range"), check.get("signal")
    return signal in RIPPLING and (kind in OF_A_TREND or (kind == "range" and signal != "v_mag"))


def sum_margin(declared: Declaration, group: str) -> float:
    """Return how far the errors of three sound sensors may move their sum, in per unit."""
    inverter = declared.inverter
    return sum_error(inverter.sensors, inverter.ratings.vdc, group)
