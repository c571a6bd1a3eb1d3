"""docs/api.md: every public function, class and method."""

import dataclasses
import enum
import inspect
from functools import cached_property
from importlib import import_module
from typing import Any

from pydantic import BaseModel

from tools.reference.docstrings import argument_meaning, field_meaning, is_ours, place, split
from tools.reference.internal import is_internal
from tools.reference.keys import TABLES
from tools.reference.markdown import Page

MODULES = ("hil", "hil.pytest_plugin", "controller", "controller.blocks", "controller.law")
INTRODUCTION = """\
This page lists every public name. Any other may change.
[The bench in Python](python.md) shows how they work together, and
[the controller's page](controller.md#per-unit) defines per unit (pu)."""


def api_page() -> Page:
    page = Page("Python reference", INTRODUCTION)
    for module in map(import_module, MODULES):
        page.add(f"## `{module.__name__}`")
        for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
            page.add(f"### `{module.__name__}.{name}`")
            describe(page, name, getattr(module, name))
    return page


def describe(page: Page, name: str, value: Any) -> None:
    if not isinstance(value, type):
        _function(page, name, value)
        return
    _prose(page, value)
    members = {
        key: x for base in value.__mro__[::-1] if is_ours(base) for key, x in vars(base).items()
    }
    if issubclass(value, enum.Enum):
        page.table(("Member", "Value"), [(f"`{x.name}`", str(x.value)) for x in value])
        return
    if value in TABLES:
        page.add("Its arguments are the [keys](keys.md) of the same table in a file.")
    elif fields := _fields(value):
        rows = [(f"`{key}`", *field_meaning(page, value, key, x)) for key, x in fields.items()]
        page.table(("Field", "Unit", "Meaning"), rows)
    elif "__init__" in members:
        _call(page, name, members["__init__"])
    public = {key: x for key, x in members.items() if not is_internal(name, key)}
    properties = {key: x for key, x in public.items() if isinstance(x, property | cached_property)}
    page.table(
        ("Property", "Meaning"), [(f"`{k}`", x.__doc__ or "") for k, x in properties.items()]
    )
    for key, member in public.items():
        if key in properties and not member.__doc__:
            page.lacks(f"{place(value)}: give the property `{key}` a docstring.")
        if inspect.isfunction(function := getattr(member, "__func__", member)):
            page.add(f"#### `{name}.{key}`")
            _function(page, key, function)


def _fields(kind: type) -> dict[str, Any]:
    if issubclass(kind, BaseModel):
        return {name: field.annotation for name, field in kind.model_fields.items()}
    if dataclasses.is_dataclass(kind):
        return {x.name: x.type for x in dataclasses.fields(kind) if not x.name.startswith("_")}
    return inspect.get_annotations(kind) if issubclass(kind, tuple) else {}


def _prose(page: Page, thing: Any) -> None:
    text = split(thing.__doc__)[0]
    if not text or text.startswith(f"{thing.__name__}("):  # a dataclass makes one up
        page.lacks(f"{place(thing)}: give it a docstring.")
    else:
        page.add(text)


def _function(page: Page, name: str, function: Any) -> None:
    _prose(page, function)
    _call(page, name, function)


def _call(page: Page, name: str, function: Any) -> None:
    given = inspect.signature(function).parameters.values()
    arguments = [x for x in given if x.name not in ("self", "cls")]
    for gone in split(function.__doc__)[1].keys() - {x.name for x in arguments}:
        page.lacks(f"{place(function)}: `{gone}` is described, but is no argument.")
    bare = [x.replace(annotation=x.empty, default=x.empty) for x in arguments]
    page.add(f"    {name}{inspect.Signature(bare)}")
    rows = []
    for x in arguments:
        unit, text = argument_meaning(page, function, x.name, _without_callbacks(x.annotation))
        rows.append((f"`{x.name}`", unit, _default(x), text))
    page.table(("Argument", "Unit", "Default", "Meaning"), rows)


def _without_callbacks(annotation: Any) -> Any:
    """What a callback is given is no unit of the callback."""
    return None if "Callable[" in str(annotation) else annotation


def _default(argument: inspect.Parameter) -> str:
    if argument.default is argument.empty:
        return ""
    named = inspect.isroutine(argument.default) or isinstance(argument.default, enum.Enum)
    name = getattr(argument.default, "name", None) or getattr(argument.default, "__name__", "")
    return f"`{name if named else repr(argument.default)}`"
