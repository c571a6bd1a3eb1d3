"""The keys that a fit varies: where each starts, how far it may go, and in what steps."""

import math
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, get_args

import numpy as np
from pydantic import BaseModel

from controller.si import DROOPS, PER_UNIT_KEYS
from controller.table import nearest, values_of
from hil.core.errors import InputError
from hil.scenarios.keys import PARAMETER, by_number, steps_of, with_values
from hil.scenarios.loading import resolved_toml
from hil.scenarios.scenario import Scenario
from hil.simulation.controllers.users import Users
from hil.simulation.controllers.values import named
from hil.simulation.systems.reach import where_without_effect
from hil.simulation.systems.system import System

Bounds = tuple[float, float]

OF_A_CAPTURE = re.compile(r"captures\[(\d+)\]\.(?:offset_s|scale\.(.+))", re.IGNORECASE)
# These say how captures are read and judged, so a fit of them would be one of the yardstick.
FIXED = re.compile(
    r"(.*\.)?ratings\.(power_va|voltage_v|frequency_hz)|(buses|checks|captures)\[.*"
    r"|duration_s|record_rate_hz|run_in_s|format"
)
EVENT_TIME = re.compile(r"events\[\d+\]\.(time_s|ramp_s|fault\.clear_s)")
# A factor of two means nothing for these. Each has the change that counts as a large one.
ADDITIVE = {r".*\.time_s": 0.02, r".*_deg": 72.0, r".*\.grid_voltage.*": 0.1}
ADDITIVE |= {r".*\.grid_frequency_hz": 0.05}
LINEAR_BELOW = 0.1  # of a first guess
FROM_ZERO = 0.05  # a first try at the scale of a key that starts at 0


class Knob(NamedTuple):
    """The search moves u, where the value is `scale`·sinh(u), or `scale`·u if it is `additive`.

    So most go by factors where they are large, and can still pass through zero. A value with a
    `grain` takes effect only in whole multiples of that.
    """

    key: str
    guess: float
    low: float
    high: float
    scale: float
    grain: float = 0.0
    additive: bool = False
    bounded: bool = False  # by the user

    def value(self, u: float) -> float:
        return self.within(self.scale * (u if self.additive else math.sinh(max(-50, min(u, 50)))))

    def place(self, value: float) -> float:
        return value / self.scale if self.additive else math.asinh(value / self.scale)

    def slope(self, value: float) -> float:
        return self.scale if self.additive else math.hypot(value, self.scale)

    def within(self, value: float) -> float:
        return float(max(self.low, min(value, self.high)))

    def around(self, value: float) -> "Knob":
        """Return it with the scale for a search that starts at this value."""
        if self.additive or not value:
            return self
        return self._replace(scale=LINEAR_BELOW * abs(value))

    def rounded(self, value: float) -> float:
        if not self.grain:
            return value
        steps = round(value / self.grain)
        return steps if self.grain == 1 else round(steps * self.grain, 12)


def with_line_as_varied(scenario: Scenario, keys: list[str]) -> Scenario:
    """Return it with the same line, in the form that has these keys."""
    varied = {key.lower()[5:] for key in keys if key.lower().startswith("line.")}
    z, by_ratio = scenario.line.impedance, bool(varied & {"scr", "x_over_r"})
    if by_ratio and scenario.line.scr is None and z:
        ratio = z.imag / z.real if z.real else 100.0
        return scenario.changed(line={"scr": 1 / abs(z), "x_over_r": ratio})
    if varied and not by_ratio and scenario.line.scr is not None:
        return scenario.changed(line={"l": z.imag, "r": z.real})
    return scenario


def knob_of(scenario: Scenario, system: System, key: str, bounds: Bounds | None) -> Knob:
    path = by_number(scenario, key)
    if found := OF_A_CAPTURE.fullmatch(path):
        guess, low, high, whole = _probe_scale(scenario, key, int(found[1]), found[2])
    elif PARAMETER.fullmatch(path):
        guess, low, high, whole = _parameter(system, path)
    elif FIXED.fullmatch(path.lower()):
        raise InputError(f"{key} cannot be fitted: the captures are read or judged by it.")
    else:
        guess, low, high, whole = _setting(scenario, key, path)
    if not found and (where := where_without_effect(system, path)):
        raise InputError(f"{key} has no effect {where}, so it cannot be fitted. Leave it out.")
    if bounds is not None:
        if np.shape(bounds) != (2,):
            raise InputError(f"{key}: give its least and greatest value, or None.")
        low, high = max(low, bounds[0]), min(high, bounds[1])
        if not low < high:
            raise InputError(f"{key}: its bounds leave no value that it may have. Check LOW:HIGH.")
        if guess is None or not low <= guess <= high:
            guess = math.sqrt(low * high) if low > 0 else (low + high) / 2
    if guess is None or not math.isfinite(guess):
        raise InputError(f"{key} has no value to start from. Give one, with --set {key}=VALUE.")
    grain = 1 / system.scenario.plant_rate_hz if EVENT_TIME.fullmatch(path.lower()) else whole
    knob = Knob(key, float(guess), low, high, FROM_ZERO, grain=float(grain), bounded=bool(bounds))
    for pattern, scale in ADDITIVE.items():
        if re.fullmatch(pattern, path.lower()):
            return knob._replace(scale=scale, additive=True)
    return knob._replace(scale=min(FROM_ZERO, (high - low) / 10)).around(knob.guess)


Start = tuple[float | None, float, float, bool]  # the value, its bounds, and whether it is whole


def _probe_scale(scenario: Scenario, key: str, n: int, channel: str | None) -> Start:
    if n >= len(scenario.captures) or channel not in scenario.captures[n].scale:
        raise InputError(f"{key} has no value to start from. Give that capture such a scale.")
    return scenario.captures[n].scale[str(channel)], -math.inf, math.inf, False


def _parameter(system: System, path: str) -> Start:
    *owner, _, name = steps_of(path)
    controller = system.attached.get(int(owner[1]) + 1 if owner else 0)
    if not isinstance(controller, Users):
        raise InputError(f"{path} is a parameter of your own code. Name that with --controller.")
    variable = named(str(name), controller.program.description.parameters, path, "parameter")
    value = controller.values.get(variable, variable.default)
    if isinstance(value, str | bool):
        raise InputError(f"{path} is not a number, so it cannot be fitted.")
    low = -math.inf if variable.least is None else variable.least
    high = math.inf if variable.most is None else variable.most
    return value, low if variable.is_signed else max(low, 0), high, not variable.is_real


def _setting(scenario: Scenario, key: str, path: str) -> Start:
    *route, last = steps = steps_of(path)
    table: Any = scenario
    for step in route:
        table = _entry(scenario.units[1:] if table is scenario.inverters else table, step, key)
    value = _entry(table, last, key)
    if not isinstance(table, BaseModel):
        return _number(value, key), -math.inf, math.inf, False
    per_unit = PER_UNIT_KEYS.get(str(last), "")
    per_unit = per_unit if per_unit in type(table).model_fields else ""
    field = type(table).model_fields[per_unit or str(last)]
    parts = [*_parts(field.annotation), *field.metadata]
    low, high = (
        max(_limits(parts, "ge", "gt", -math.inf)),
        min(_limits(parts, "le", "lt", math.inf)),
    )
    if value is None and route == ["line"] and last not in ("scr", "x_over_r"):
        value = None if per_unit and getattr(table, per_unit) else 0.0
    if per_unit:  # its limits depend on its base, and a run beyond them is refused anyway
        ratings = scenario.network_ratings().get(str(route[0]), scenario.ratings)
        low, high = (0.0 if low >= 0 else -math.inf), math.inf
        if value is None and (same := _number(getattr(table, per_unit), key)) is not None:
            value = same * ratings.bases.of(str(last))
    if value is None and last in DROOPS and (law := values_of(table))["psi_deg"] == 90:
        value = law["kappa_1"] / (1 if last == "frequency_droop" else 2 * law["kappa_2"])
    if value is None:  # the default may follow from other keys
        with suppress(LookupError):
            filled_in: Any = tomllib.loads(resolved_toml(scenario))
            for step in steps:
                filled_in = filled_in[step]
            value = filled_in
    return _number(value, key), low, high, int in parts and float not in parts


def _entry(table: Any, step: str | int, key: str) -> Any:
    if isinstance(table, BaseModel):
        if step not in (known := list(type(table).model_fields)):
            raise InputError(f"{key}: {step} is not a known key. {nearest(str(step), known)}")
        return getattr(table, str(step))
    if not (isinstance(table, tuple) and isinstance(step, int) and step < len(table)):
        raise InputError(f"{key}: the scenario has no such entry. Entries count from 0.")
    return table[step]


def _number(value: Any, key: str) -> float | None:
    if isinstance(value, bool) or not isinstance(value, int | float | None):
        raise InputError(f"{key} is not a number, so it cannot be fitted.")
    return value


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for part in (*get_args(annotation), *getattr(annotation, "metadata", ())):
        yield from _parts(part)


def _limits(parts: list[Any], closed: str, open_: str, none: float) -> list[float]:
    limits = (getattr(part, name, None) for part in parts for name in (closed, open_))
    return [none, *(x for x in limits if isinstance(x, int | float))]


def with_fitted(scenario: Scenario, values: Mapping[str, float]) -> Scenario:
    """`with_values`, but a channel's name in a key keeps its letter case and its spaces."""
    captures = [x.model_dump(exclude_unset=True) for x in scenario.captures]
    others = {}
    for key, value in values.items():
        if not (found := OF_A_CAPTURE.fullmatch(key)):
            others[key] = value
        elif found[2]:
            captures[int(found[1])]["scale"][found[2]] = value
        else:
            captures[int(found[1])]["offset_s"] = value
    return with_values(scenario.changed(captures=captures), others)
