"""Margins in one measure, so that those of different checks can be ranked."""

import math
from collections.abc import Sequence

from hil.results.checks.check_result import CheckResult

LEVELS = ("range", "mean")  # the kinds whose value is a value of the signal


def rooms(checks: Sequence[CheckResult], rated_hz: float) -> list[float]:
    """Return the room that each check gives, in its own unit. A margin is a share of that.

    It is half the band between two limits. For a single limit it is the limit's distance from
    zero, or from the rated frequency. Where that comes to 0, it is 1.
    """
    limits = {(_identity(x), x.bound): x.limit for x in checks}
    found = []
    for check in checks:
        other = limits.get((_identity(check), "min" if check.bound == "max" else "max"))
        centre = rated_hz if check.unit == "Hz" and check.kind in LEVELS else 0.0
        room = abs(check.limit - centre) if other is None else abs(check.limit - other) / 2
        found.append(room or 1.0)
    return found


def tightest(checks: Sequence[CheckResult], rated_hz: float) -> tuple[CheckResult, float] | None:
    """Return the check with the least margin, and that as a share of its room.

    One that could not be measured comes first, with minus infinity. One that holds exactly, such as
    "the gates are on", has no margin to speak of, and is left out.
    """
    shares = [
        (check, -math.inf if check.margin is None else check.margin / room)
        for check, room in zip(checks, rooms(checks, rated_hz), strict=True)
        if check.margin != 0
    ]
    return min(shares, key=lambda pair: pair[1], default=None)


def _identity(check: CheckResult) -> tuple[object, ...]:
    return check.name, check.kind, check.signal, check.from_s, check.to_s
