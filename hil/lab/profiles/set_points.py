"""The set points that are in force, and the writes that put others in force within the ratings."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from hil.core.errors import InputError
from hil.lab.profiles.signals import Values, Writes, number

NOTHING = "Nothing was written."


@dataclass(frozen=True)
class Limit:
    """A rating, and the points of the settings that may derate it."""

    rated: float
    settings: tuple[str, ...] = ()

    def setting(self, values: Values) -> float:
        """Return what a percentage refers to."""
        return abs(number(values, *self.settings, default=self.rated))

    def least(self, values: Values) -> float:
        derated = [abs(number(values, name, default=math.inf)) for name in self.settings]
        return min([self.rated, *derated])


@dataclass(frozen=True)
class Reversion:
    """A set point's `timer`, which puts the `fallback` in force unless the point is written again.

    `fallback` has the writes that make that zero power. It is empty if the device has no such.
    """

    timer: str
    fallback: Writes = field(default_factory=dict)
    remaining: str | None = None


@dataclass(frozen=True)
class Form:
    """One way in which a device takes a set point. It is in force while the `switches` hold.

    With `percent_of`, the point is a percentage of one limit when negative and another when
    positive. A `ceiling` only limits the power. A form that is `latched` takes a new value when
    its switches are written again. The `lags` are the points with the seconds that it may wait,
    and then ramp, before a new value is in force.
    """

    point: str
    switches: Writes = field(default_factory=dict)
    percent_of: tuple[Limit, Limit] | None = None
    ceiling: bool = False
    latched: bool = False
    writable: bool = True
    reversion: Reversion | None = None
    lags: tuple[str, ...] = ()

    @property
    def points(self) -> list[str]:
        settings = [name for limit in self.percent_of or () for name in limit.settings]
        return [self.point, *self.switches, *settings]

    def in_force(self, values: Values) -> bool:
        switched_on = all(values[name] in (x, None) for name, x in self.switches.items())
        return switched_on and values[self.point] is not None

    def worth(self, values: Values, sign: float) -> float:
        """Return the power that 1 of the point stands for."""
        return self.percent_of[sign >= 0].setting(values) / 100 if self.percent_of else 1.0

    def power(self, values: Values) -> float:
        given = number(values, self.point)
        return given * self.worth(values, given)


@dataclass(frozen=True)
class SetPoint:
    """`forms` are in order of preference. `base` is 1 pu, in the `unit` of the limits.

    It may go from minus `absorbing` to `injecting`. While one of the `enables` is on and no form
    is in force, the device follows something that the bench cannot read.
    """

    forms: list[Form]
    base: float
    unit: str
    absorbing: Limit
    injecting: Limit
    enables: tuple[str, ...] = ()

    @property
    def points(self) -> list[str]:
        return [name for form in self.forms for name in form.points]

    def of(self, values: Values) -> float:
        """Return the set point in force, per unit."""
        followed = [x for x in self.forms if x.in_force(values) and not x.ceiling][:1]
        powers = [form.power(values) for form in (*followed, *self._ceilings(values))]
        return min(powers, default=math.nan) / self.base

    def _ceilings(self, values: Values) -> list[Form]:
        return [form for form in self.forms if form.ceiling and form.in_force(values)]

    def form(self, values: Values) -> Form | None:
        """Return the form to write: the first that the device has, in its present mode if any."""
        usable = [x for x in self.forms if x.writable and values[x.point] is not None]
        alike = [x for x in usable if x.point == usable[0].point]
        return max(alike, key=lambda form: form.in_force(values), default=None)

    def span(self, form: Form, values: Values) -> tuple[float, float]:
        """Return the lowest and the highest value that may be written, per unit."""
        low = 0.0 if form.ceiling else 0.0 - self.absorbing.least(values)
        ceilings = [x.power(values) for x in self._ceilings(values) if x is not form]
        high = min([self.injecting.least(values), *ceilings])
        return max(low / self.base, -1), min(high / self.base, 1)

    def writes(self, key: str, value: float, values: Values) -> Writes:
        """Raises InputError if the device cannot take the value."""
        form = self.form(values)
        if form is None:
            raise lacks(key)
        low, high = self.span(form, values)
        if not low - 1e-9 <= value <= high + 1e-9:
            raise InputError(
                f"{key} = {value:g} is outside the device's range of {low:g} to {high:g} pu, which "
                f"is {low * self.base:g} to {high * self.base:g} {self.unit}. {NOTHING}"
            )
        worth = form.worth(values, value)
        switches = {
            name: x
            for name, x in form.switches.items()
            if values[name] is not None and (form.latched or values[name] != x)
        }
        return {form.point: value * self.base / worth if worth else 0.0, **switches}


def lacks(key: str) -> InputError:
    return InputError(f"The device has no {key} that can be written. {NOTHING}")


def writes_for(
    set_points: Mapping[str, SetPoint], given: Mapping[str, float], values: Values
) -> Writes:
    """Return the writes for per-unit set points, if each is within its range.

    What shrinks goes first, so that the pair is within the rating on the way too.
    """
    if missing := sorted(given.keys() - set_points.keys()):
        raise lacks(missing[0])

    def growth(key: str) -> float:
        now = set_points[key].of(values)
        return abs(given[key]) - (0 if math.isnan(now) else abs(now))

    writes: Writes = {}
    for key in sorted(given, key=growth):
        writes |= set_points[key].writes(key, given[key], values)
    return writes
