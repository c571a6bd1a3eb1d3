"""What a validation has tested: the values of its keys, and how they differ from earlier ones."""

from collections.abc import Iterator, Mapping
from typing import Any

from hil.core.amounts import digits_apart
from hil.scenarios.scenario import Scenario
from hil.scenarios.tested import Values, flattened, shared, spelt, values_tested
from hil.simulation.controllers.program import Program

OF_A_CONTROLLER_FILE = {"defines", "flags", "chip", "sample_rate_hz", "delay_samples", "parameters"}
MOST_NAMED = 3


def tested(
    declared: Scenario | None,
    scenarios: Mapping[str, Scenario],
    program: Program | None,
    only: list[str],
) -> dict[str, Any]:
    """Return the `values` that all tests share, and the others of each of the `tests`.

    A bundled suite writes its own tests, so it has only the values that are `declared`. `only`
    has the patterns by which the tests were chosen.
    """
    each = {} if declared else {name: values_tested(x, True) for name, x in scenarios.items()}
    common = values_tested(declared) if declared else shared(each)
    own = {name: {k: x for k, x in keys.items() if k not in common} for name, keys in each.items()}
    if program and program.file:
        given = program.file.model_dump(include=OF_A_CONTROLLER_FILE, exclude_defaults=True)
        common |= dict(flattened(given, "code"))
    return {"values": common, "tests": {name: x for name, x in own.items() if x}, "only": only}


def changed_values(then: dict[str, Any], now: dict[str, Any], names: list[str]) -> Iterator[str]:
    """Yield words such as "controller.kappa_1: 0.02 to 0.01". `names` are the tests of both."""
    where: dict[str, list[str]] = {}
    for name in names or [""]:
        old, new = ({**x["values"], **x["tests"].get(name, {})} for x in (then, now))
        for change in _changes(old, new):
            where.setdefault(change, []).append(name)
    for change, tests in where.items():
        more = f" and {len(tests) - MOST_NAMED} more" * (len(tests) > MOST_NAMED)
        only = f" in {', '.join(tests[:MOST_NAMED])}{more}" * (len(tests) < len(names))
        yield change + only


def _changes(old: Values, new: Values) -> Iterator[str]:
    for key in old | new:
        before, after = old.get(key), new.get(key)
        if spelt(before, 12) != spelt(after, 12):
            numbers = isinstance(before, float) and isinstance(after, float)
            digits = digits_apart(old[key], new[key], 5) if numbers else 12
            yield f"{key}: {spelt(before, digits)} to {spelt(after, digits)}"
