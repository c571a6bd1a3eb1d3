"""Any setting of a scenario by its path, such as `events[1].time_s` or `lines.cable.r_ohm`."""

import re
import tomllib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from controller.si import given_values, per_unit_key, without_other_form
from controller.table import Table, nearest
from hil.core.errors import InputError
from hil.scenarios.scenario import Scenario
from hil.scenarios.site_fields import NAMED_LISTS

PATH = re.compile(r"\w+(\[\d+\])?(\.\w+(\[\d+\])?)*")
# A parameter's name is the controller's own, with any dots, brackets and capitals.
PARAMETER = re.compile(r"((?:inverters\[\d+\]\.)?parameters)\.(.+)", re.IGNORECASE)
BY_NAME = re.compile(rf"({'|'.join(NAMED_LISTS)})\.([\w-]+)(.*)", re.IGNORECASE)


def by_number(scenario: Scenario, path: str) -> str:
    """Return the path with the number of an entry in place of its name."""
    if not (named := BY_NAME.fullmatch(path)):
        return path
    key, name, rest = named[1].lower(), named[2].lower(), named[3]
    names = [entry.name for entry in getattr(scenario, key)]
    if name not in names:
        advice = nearest(name, names) if names else "It has none at all."
        raise InputError(f"{path}: the scenario's {key} have none of the name {name}. {advice}")
    if not rest:
        raise InputError(f"{path} is a whole entry. Add one of its keys after a dot.")
    return f"{key}[{names.index(name)}]{rest}"


def with_values(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    changes: dict[str, Any] = {}
    paths = tuple(by_number(scenario, path) for path in values)
    refuse_twice(paths)
    for path, value in zip(paths, values.values(), strict=True):
        first, *rest = steps_of(path)
        name = str(first)
        listed = bool(rest) and isinstance(rest[0], int)
        old = changes.get(name, getattr(scenario, name, None) if listed else {})
        changes[name] = _replaced(old, rest, value, path)
    return scenario.changed(**changes)


@lru_cache(maxsize=1024)
def steps_of(path: str) -> tuple[str | int, ...]:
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
