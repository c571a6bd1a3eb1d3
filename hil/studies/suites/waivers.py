"""Waivers: the tests whose failure the user accepts, each for a reason."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from fnmatch import fnmatch
from typing import Any

from hil.results.result import Result


@dataclass(frozen=True)
class Waiver:
    """An entry of a tuning's `[waivers]`, and what it did in one validation."""

    pattern: str
    """The pattern of the tests' names."""
    reason: str
    """The user's reason."""
    matched: list[str]
    """The tests of this validation that it matches."""
    waived: list[str]
    """Those of them that would have failed."""
    known: bool
    """Whether it matches any test, be it one that was left out or one of another bundled suite."""

    def effect(self) -> str:
        """Return a sentence on what it did."""
        if self.waived:
            return f"It waives {', '.join(self.waived)}."
        if self.matched:
            return "None of its tests failed, so it was not needed."
        if self.known:
            return "It matches no test that was asked for."
        return "It matches no test at all. Check its spelling."

    def summary(self) -> dict[str, Any]:
        """Return it as a dict that can be written as JSON."""
        return asdict(self) | {"effect": self.effect()}


def matches(full_name: str, patterns: Iterable[str]) -> bool:
    """A pattern may name a test with its suite or its folder, as in `all`, or without.

    A copy of `all` has a hyphen in place of the slash, and its tests are matched likewise.
    """
    names = (full_name, full_name.partition("/")[2] or full_name)
    forms = [pattern.strip() for pattern in patterns]
    if "/" not in full_name:
        forms += [form.replace("/", "-") for form in forms]
    return any(fnmatch(name, form) for name in names for form in forms)


def with_waivers(
    tests: Mapping[str, Result], prefix: str, given: Mapping[str, str], others: Iterable[str]
) -> tuple[dict[str, Result], list[Waiver]]:
    """Return the tests with the verdict "waived" for those failures that a waiver matches.

    `prefix` makes a test's name its full one. `others` are the full names of all known tests.
    """
    results, waivers, others = dict(tests), [], list(others)
    for pattern, reason in given.items():
        matched = [name for name in tests if matches(prefix + name, [pattern])]
        waived = [name for name in matched if tests[name].failed]
        known = any(matches(name, [pattern]) for name in others)
        waivers.append(Waiver(pattern, reason, matched, waived, known))
        for name in waived:
            notes = [f"Waived: {reason}", *results[name].notes]
            results[name] = tests[name].model_copy(update={"verdict": "waived", "notes": notes})
    return results, waivers
