"""docs/keys.md: every key of a scenario and of a tuning."""

import json
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from controller.settings import Inverter
from hil.scenarios.scenario import Scenario
from hil.scenarios.tuning import Tuning
from tools.reference.docstrings import field_meaning
from tools.reference.markdown import Page, anchor

Model = type[BaseModel]

INTRODUCTION = """\
This page lists every key of a [scenario](scenarios.md) and of a [tuning](standards.md). The unit pu
is [per unit](controller.md#per-unit). Where the default is blank, the key may be left out, and its
meaning says what happens then."""
BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def _parts(annotation: Any) -> Iterator[Any]:
    """Yield a type, and all that it is made of."""
    yield annotation
    for part in (*get_args(annotation), *getattr(annotation, "metadata", ())):
        yield from _parts(part)


def _table_in(field: FieldInfo) -> Model | None:
    kinds = (x for x in _parts(field.annotation) if isinstance(x, type) and not get_origin(x))
    return next((x for x in kinds if issubclass(x, BaseModel)), None)


def _headings() -> dict[Model, str]:
    """Return each kind of table once, under the shortest path at which it stands."""
    paths: list[tuple[Model, str]] = [(Scenario, ""), (Tuning, "")]
    headings: dict[Model, tuple[str, str]] = {}
    for model, path in paths:
        for key, field in model.model_fields.items():
            if (table := _table_in(field)) and table not in headings:
                many = any(get_origin(x) is tuple for x in _parts(field.annotation))
                inner = f"{path}{key}"
                headings[table] = inner, f"`[[{inner}]]`" if many else f"`[{inner}]`"
                paths.append((table, f"{inner}."))
    tops = list(Scenario.model_fields | Tuning.model_fields)
    ordered = sorted(headings, key=lambda x: tops.index(headings[x][0].partition(".")[0]))
    return {Scenario: "A scenario", Tuning: "A tuning", **{x: headings[x][1] for x in ordered}}


HEADINGS = _headings()
TABLES = {*HEADINGS, Inverter}


def keys_page() -> Page:
    page = Page("Key reference", INTRODUCTION)
    for model, heading in HEADINGS.items():
        page.add(f"## {heading}")
        rows = [_row(page, model, key, field) for key, field in model.model_fields.items()]
        page.table(("Key", "Unit", "Default", "Allowed", "Meaning"), rows)
    return page


def _row(page: Page, model: Model, key: str, field: FieldInfo) -> tuple[str, ...]:
    unit, text = field_meaning(page, model, key, field.annotation)
    if table := _table_in(field):
        link = f"The keys of [{HEADINGS[table]}](#{anchor(HEADINGS[table])})"
        return f"`{key}`", "", "", link, text
    return f"`{key}`", unit, _default(field), _allowed(field), text


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "Required"
    value = field.get_default(call_default_factory=True)
    if isinstance(value, float):
        return f"{value:g}"
    return "" if value in (None, (), {}, "") else f"`{json.dumps(value)}`"


def _allowed(field: FieldInfo) -> str:
    parts = [*_parts(field.annotation), *field.metadata]
    if words := [word for x in parts if get_origin(x) is Literal for word in get_args(x)]:
        more = ", or other text" if str in parts else ""
        return ", ".join(f"`{json.dumps(word)}`" for word in words) + more
    if bool in parts:
        return "`true`, `false`"
    bounds = [
        f"{sign} {bound:g}"
        for name, sign in BOUNDS.items()
        for x in parts
        if isinstance(bound := getattr(x, name, None), int | float)
    ]
    return ", ".join(dict.fromkeys(bounds))
