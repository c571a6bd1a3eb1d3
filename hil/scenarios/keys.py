"""Any setting of a scenario by its path, such as `filter_error.l_i` or `events[1].time_s`."""

import re
import tomllib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from controller.si import given_values, per_unit_key, without_other_form
from controller.table import Table
from hil.core.errors import InputError
from hil.scenarios.scenario import Scenario

PATH = re.compile(r"\w+(\[\d+\])?(\.\w+(\[\d+\])?)*")
# A parameter's name is the controller's own, with any dots, brackets and capitals.
PARAMETER = re.compile(r"((?:inverters\[\d+\]\.)?parameters)\.(.+)", re.IGNORECASE)


def with_values(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    changes: dict[str, Any] = {}
    refuse_twice(tuple(values))
    for path, value in values.items():
        first, *rest = _steps(path)
        name = str(first)
        listed = bool(rest) and isinstance(rest[0], int)
        old = changes.get(name, getattr(scenario, name, None) if listed else {})
        changes[name] = _replaced(old, rest, value, path)
    return scenario.changed(**changes)


@lru_cache(maxsize=1024)
def _steps(path: str) -> tuple[str | int, ...]:
    parameter = PARAMETER.fullmatch(path)
    if not (parameter or PATH.fullmatch(path)):
        raise InputError(
            f"{path!r} is no path of a key. Write it like line.scr or events[1].time_s."
        )
    words = re.findall(r"\w+", (parameter[1] if parameter else path).lower())
    steps = tuple(int(x) if x.isdigit() else x for x in words)
    return (*steps, parameter[2]) if parameter else steps


@lru_cache(maxsize=64)
def refuse_twice(paths: tuple[str, ...]) -> None:
    """Refuse two spellings of one key, of which only the later would count."""
    seen = set()
    for path in paths:
        table, _, key = path.lower().rpartition(".")
        if (table, per_unit_key(key)) in seen:
            raise InputError(f"{path} is given twice, so one would be ignored. Keep one.")
        seen.add((table, per_unit_key(key)))


def _replaced(old: Any, steps: list[str | int], value: Any, path: str) -> Any:
    if not steps:
        return value
    step, *rest = steps
    if isinstance(old, Table):
        old = given_values(old)
    if isinstance(step, str):
        table = without_other_form(old, step) if isinstance(old, dict) else {}
        return table | {step: _replaced(table.get(step), rest, value, path)}
    if not isinstance(old, list | tuple) or step >= len(old):
        raise InputError(f"{path}: the scenario has no entry [{step}] there. Entries count from 0.")
    return [*old[:step], _replaced(old[step], rest, value, path), *old[step + 1 :]]


def parse_value(text: str) -> Any:
    """Return a number or a truth value as TOML has them, and else the text itself."""
    try:
        return tomllib.loads(f"x = {text}")["x"]
    except ValueError:
        return text.strip()


def parse_pairs(pairs: list[str] | None, option: str) -> dict[str, str]:
    parsed: dict[str, str] = {}
    for pair in pairs or ():
        key, equals, text = pair.partition("=")
        if not equals or key.strip() in parsed:
            raise InputError(f"{option} {pair}: give each key once, as KEY=VALUE.")
        parsed[key.strip()] = text.strip()
    return parsed
