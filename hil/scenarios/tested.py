"""The values that scenarios hold, by the paths of their keys: what a suite has tested."""

from collections.abc import Iterator, Mapping
from typing import Any

from hil.scenarios.loading import resolved_inverter
from hil.scenarios.scenario import Scenario

Values = dict[str, Any]

OF_THE_INVERTER = {
    *("ratings", "filter", "filter_error", "bridge", "dc", "contactors", "sensors"),
    *("controller", "protection", "parameters"),
}
CONDITIONS = {"line", "load", "initial", "duration_s"}


def values_tested(scenario: Scenario, conditions: bool = False) -> Values:
    """Return the first inverter's keys, with every default, and the scenario's `conditions`."""
    tables = resolved_inverter(scenario.units[0])
    tables = {key: x for key, x in tables.items() if key in OF_THE_INVERTER}
    if conditions:
        tables |= scenario.model_dump(include=CONDITIONS, exclude_none=True)
    return dict(flattened(tables))


def flattened(given: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value as JSON has it. A list of numbers or of words counts as one."""
    if isinstance(given, dict):
        for key, value in given.items():
            yield from flattened(value, f"{path}.{key}" if path else key)
    elif not isinstance(given, tuple | list):
        yield path, given
    elif any(isinstance(x, dict) for x in given):
        for n, value in enumerate(given):
            yield from flattened(value, f"{path}[{n}]")
    elif given:
        yield path, list(given)


def shared(each: Mapping[str, Values]) -> Values:
    """Return the keys on which all agree."""
    first, *others = [*each.values()] or [{}]
    return {key: x for key, x in first.items() if all(own.get(key) == x for own in others)}


def spelt(value: Any, digits: int = 6) -> str:
    """Return a value as a file would have it. None is a key that is not there."""
    if isinstance(value, list):
        return f"[{', '.join(spelt(x, digits) for x in value)}]"
    if isinstance(value, float):
        return f"{value:.{digits}g}" if abs(value) < 1e5 else f"{value:.{max(digits, 10)}g}"
    if isinstance(value, bool):
        return str(value).lower()
    return "not set" if value is None else str(value)
