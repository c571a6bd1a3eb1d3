"""The outcome of each check."""

from collections.abc import Iterator
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from hil.checks.definitions import Check
from hil.runs.signals import unit_of
from hil.scenarios.scenario import Scenario

Verdict = Literal["pass", "fail"]


class CheckResult(BaseModel):
    """One bound of one check. `value` is None where it could not be measured, which fails."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    name: str
    signal: str
    unit: str
    from_s: float
    to_s: float
    bound: Literal["min", "max"]
    limit: float
    value: float | None
    margin: float | None
    at_s: float | None
    verdict: Verdict

    def describe(self) -> str:
        if self.value is None:
            return f"{self.name}: could not be measured."
        side = "above" if self.bound == "max" else "below"
        return (
            f"{self.name}: {self.signal} reached {self.value:.6g} at {self.at_s:g} s, "
            f"{side} the limit of {self.limit:g}."
        )


def judge_check(scenario: Scenario, check: Check, window: Any) -> Iterator[CheckResult]:
    """Judge a check by the kernel's `loop_window`."""
    whole = window.seen == len(scenario.window(check))
    sides: tuple[tuple[Literal["min", "max"], float | None, float, int, int], ...] = (
        ("min", check.min, window.low, window.low_at, 1),
        ("max", check.max, window.high, window.high_at, -1),
    )
    for bound, limit, value, at, sign in sides:
        if limit is None:
            continue
        margin = sign * (value - limit)
        # A part of the window can show that a limit is broken, never that it is kept.
        measured = whole or margin < 0
        yield CheckResult(
            name=check.name or check.signal,
            signal=check.signal,
            unit=unit_of(check.signal),
            from_s=check.from_s,
            to_s=check.to_s or scenario.duration_s,
            bound=bound,
            limit=limit,
            value=value if measured else None,
            margin=margin if measured else None,
            at_s=at / scenario.controller.sample_rate_hz if measured else None,
            verdict="pass" if whole and margin >= 0 else "fail",
        )
