"""Keys in SI. Each stands for a per-unit key, and its name is that key's name and a unit.

A table keeps the SI value as it was given, and `converted` fills in the per-unit key from it. So
the bench reads only per-unit keys, and an SI value stays the same when the ratings change.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from types import UnionType
from typing import Any, NamedTuple, Protocol, Self, TypeVar, Union, get_args, get_origin

from pydantic import ValidationError, model_serializer, model_validator

from controller.table import Table, key_error, values_of

SI_KEYS = (
    *("l_i_h", "r_i_ohm", "c_f", "r_c_ohm", "l_g_h", "r_g_ohm"),
    *("l_h", "r_ohm", "p_w", "q_var", "p_ref_w", "q_ref_var"),
    *("current_limit_a", "current_max_a", "i_max_a"),
    *("range_v", "offset_v", "noise_rms_v", "range_a", "offset_a", "noise_rms_a"),
)
PER_UNIT_KEYS = {key: key.rpartition("_")[0] for key in SI_KEYS}
_OTHER_FORMS = {
    key: {same, *(x for x in SI_KEYS if PER_UNIT_KEYS[x] == same)} - {key}
    for si_key, same in PER_UNIT_KEYS.items()
    for key in (si_key, same)
}
DROOPS = {"frequency_droop": "kappa_1", "voltage_droop": "kappa_2"}
"""Each stands for a gain, as a key in SI stands for one in per unit."""
_OTHER_FORMS |= {key: {other} for pair in DROOPS.items() for key, other in (pair, pair[::-1])}
UNIT_NAMES = {
    "h": "henries",
    "f": "farads",
    "ohm": "ohms",
    "w": "watts",
    "var": "vars",
    "v": "volts",
    "a": "amperes",
}
BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
IN_PER_UNIT = "in per unit"
"""As the `context` of `model_dump`, it gives the per-unit keys, not the keys that were given.
As that of a validation, it says that those keys were not typed by a user."""

_POSTPONED: ContextVar[bool] = ContextVar("postponed", default=False)

AnyTable = TypeVar("AnyTable", bound=Table)


class Bases(NamedTuple):
    """1 pu in each SI unit. Volts and amperes are the peaks of a phase."""

    h: float
    f: float
    ohm: float
    w: float
    var: float
    v: float
    a: float

    def of(self, si_key: str) -> float:
        return float(getattr(self, si_key.rpartition("_")[2]))


class Rated(Protocol):
    @property
    def bases(self) -> Bases: ...


def unit_name(si_key: str) -> str:
    return UNIT_NAMES[si_key.rpartition("_")[2]]


def per_unit_key(key: str) -> str:
    """Return the per-unit key that a key stands for, which may be the key itself."""
    return PER_UNIT_KEYS.get(key, key)


def without_other_form(table: dict[str, Any], key: str) -> dict[str, Any]:
    """Return a table without the key that says the same as `key` in other units."""
    table = dict(table)
    for other in _OTHER_FORMS.get(key, ()):
        table.pop(other, None)
    return table


def given_values(table: Table) -> dict[str, Any]:
    """Return the keys of a table as they were given. The tables within it stay tables."""
    keys = table.model_fields_set
    if in_si := keys & PER_UNIT_KEYS.keys():
        keys = keys - {PER_UNIT_KEYS[key] for key in in_si if getattr(table, key) is not None}
    return {key: getattr(table, key) for key in keys}


class SITable(Table):
    """A table in which some keys have a form in SI."""

    @classmethod
    @cache
    def si_keys(cls) -> dict[str, str]:
        """The SI key of each per-unit key that has one."""
        return {PER_UNIT_KEYS[key]: key for key in cls.model_fields if key in PER_UNIT_KEYS}

    @classmethod
    def unit_hint(cls, key: str) -> str:
        """Return a sentence that tells how to give a per-unit key in SI.

        Args:
            key: The per-unit key.
        """
        si_key = cls.si_keys()[key]
        return f"It is in per unit. For {unit_name(si_key)}, write {si_key}."

    def gives(self, key: str) -> bool:
        """Whether a per-unit key was given, in either form.

        Args:
            key: The per-unit key.
        """
        given = self.model_fields_set.intersection((key, self.si_keys()[key]))
        return bool(given) and any(getattr(self, name) is not None for name in given)

    @model_validator(mode="wrap")
    @classmethod
    def _one_form_each(cls, data: Any, validate: Any) -> Self:
        if type(data) is cls:
            return data
        try:
            table: Self = validate(data)
        except ValidationError as error:
            first = error.errors()[0]
            key, bound = str((*first["loc"], "")[0]), _bound(first)
            if key in cls.si_keys() and bound:
                problem = f"is {first['input']!r}. It must be {bound[0]} {bound[1]:g}."
                raise key_error(key, f"{problem} {cls.unit_hint(key)}") from None
            raise
        given = table.model_fields_set
        for key, si_key in cls.si_keys().items():
            both = si_key in given and key in given
            if both and None not in (getattr(table, key), getattr(table, si_key)):
                raise key_error(si_key, f"and {key} are the same quantity. Keep one.")
        return table

    @model_serializer(mode="wrap")
    def _one_form_of_each(self, dump: Any, info: Any) -> Any:
        data = dump(self)
        for key, si_key in self.si_keys().items():
            in_si = getattr(self, si_key) is not None and info.context != IN_PER_UNIT
            data.pop(key if in_si else si_key, None)
        keys = type(self).model_fields
        for droop, gain in DROOPS.items():
            data.pop(gain if droop in keys and getattr(self, droop) else droop, None)
        return data


@contextmanager
def conversion_postponed() -> Iterator[None]:
    """Within the block, SI keys are not converted, because the ratings may still change."""
    token = _POSTPONED.set(True)
    try:
        yield
    finally:
        _POSTPONED.reset(token)


def ratings_may_change() -> bool:
    """Return whether this is within `conversion_postponed`."""
    return _POSTPONED.get()


def converted(
    table: AnyTable, ratings: Rated, path: str = "", others: Mapping[str, Rated] | None = None
) -> AnyTable:
    """Return a table whose per-unit keys follow from its SI keys, and so in the tables within it.

    `path` leads to the table, for a message. Some tables within it may have `others` ratings.
    """
    changes = conversions(table, ratings, path, others)
    if not changes:
        return table
    given = set(table.model_fields_set)  # the changes do not count as given
    return table.model_construct(given, **values_of(table) | changes)


def conversions(
    table: Table, ratings: Rated, path: str = "", others: Mapping[str, Rated] | None = None
) -> dict[str, Any]:
    """Return the values that `converted` replaces, by key."""
    changes: dict[str, Any] = {}
    keys = _given_keys_that_convert(table)
    if not keys or _POSTPONED.get():
        return changes
    for key in keys:
        if (value := getattr(table, key)) is None:
            continue
        if key in PER_UNIT_KEYS:
            base = ratings.bases.of(key)
            changes[PER_UNIT_KEYS[key]] = (
                tuple(x / base for x in value) if isinstance(value, tuple) else value / base
            )
        elif _given_keys_that_convert(value):
            inner = converted(value, (others or {}).get(key, ratings), f"{path}{key}.")
            if inner is not value:
                changes[key] = inner
    # A table that is used again has been converted before.
    if not changes or all(getattr(table, key) == x for key, x in changes.items()):
        return {}
    if isinstance(table, SITable) and (own := changes.keys() & table.si_keys()):
        checked = _checked(table, {key: changes[key] for key in own}, ratings, path)
        return {key: getattr(checked, key) for key in table.si_keys()} | changes
    return changes


def _given_keys_that_convert(table: Table) -> set[str]:
    return table.model_fields_set & _keys_that_convert(type(table))


@cache
def _keys_that_convert(table: type[Table]) -> frozenset[str]:
    """Return its keys in SI, and those that may hold a table."""
    return frozenset(
        key
        for key, field in table.model_fields.items()
        for kind in _kinds_of(field.annotation)
        if (key in PER_UNIT_KEYS and issubclass(table, SITable))
        or (isinstance(kind, type) and issubclass(kind, Table))
    )


def _kinds_of(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def _checked(table: SITable, per_unit: dict[str, Any], ratings: Rated, path: str) -> SITable:
    """Hold the converted values to the rules of the per-unit keys."""
    given = {key: getattr(table, key) for key in table.model_fields_set - PER_UNIT_KEYS.keys()}
    try:
        with conversion_postponed():
            return type(table).model_validate(given | per_unit, context=IN_PER_UNIT)
    except ValidationError as error:
        context = error.errors()[0].get("ctx", {})
        key, problem = context.get("key", ""), context.get("problem", error.errors()[0]["msg"])
        if key not in per_unit:
            raise key_error(path + (key or next(iter(per_unit))), problem) from None
        si_key, value = table.si_keys()[key], per_unit[key]
        value = max(value, key=abs) if isinstance(value, tuple) else value
        base = ratings.bases.of(si_key)
        rule = problem.removesuffix(f" {table.unit_hint(key)}").partition(". It must ")[2]
        raise key_error(
            path + si_key,
            f"is {value * base:g} {unit_name(si_key)}, which is {value:.4g} per "
            f"unit. {f'In per unit it must {rule}' if rule else f'{key} {problem}'} Check the "
            f"value and [ratings], by which 1 per unit is {base:.4g} "
            f"{unit_name(si_key)}.",
        ) from None


def _bound(error: Any) -> tuple[str, float] | None:
    context = error.get("ctx", {})
    return next(((word, context[name]) for name, word in BOUNDS.items() if name in context), None)
