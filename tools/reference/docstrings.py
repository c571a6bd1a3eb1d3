"""What the code says of its arguments and its fields.

An argument is described under `Args:` in its function's docstring, and a field by a string on the
line below it. A real number needs a unit: at the end of its name, or else in brackets in its
description, as in "The current limit (pu)."
"""

import ast
import inspect
import re
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple, get_args

from controller.si import PER_UNIT_KEYS, unit_name
from tools.reference.markdown import Page

PACKAGES = ("hil", "controller", "plant")
ENDINGS = {
    **{
        "s": "s",
        "ms": "ms",
        "us": "µs",
        "hz": "Hz",
        "deg": "°",
        "rad": "rad",
        "samples": "samples",
    },
    **{"v": "V", "a": "A", "va": "VA", "w": "W", "h": "H", "f": "F", "ohm": "Ω", "pu": "pu"},
    **{"var": "var", "uh": "µH", "mh": "mH", "uf": "µF", "ah": "Ah", "nm": "N·m", "m2": "kg·m²"},
}
BORROWED = [f"that of the {x}" for x in ("signal", "measure", "key", "point", "figure")]
UNITS = (*ENDINGS.values(), "rad/s", "Hz/s", "pu/s", "ratio", *BORROWED)
STATED_UNIT = re.compile(rf" \(({'|'.join(map(re.escape, UNITS))})\)")
ARGUMENTS = re.compile(r"^Args:\n((?:(?: {4}.*)?(?:\n|$))+)", re.MULTILINE)


class Meaning(NamedTuple):
    unit: str
    text: str


def is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in PACKAGES


def place(thing: Any) -> str:
    return f"{thing.__module__.replace('.', '/')}.py: {thing.__qualname__}"


def split(docstring: str | None) -> tuple[str, dict[str, str]]:
    """Return a docstring's prose, and the description of each argument."""
    text = inspect.cleandoc(docstring or "")
    section = ARGUMENTS.search(text)
    entries = re.findall(r"^ {4}\**(\w+): (.*(?:\n {5}.*)*)", section[1] if section else "", re.M)
    return ARGUMENTS.sub("", text).strip(), dict(entries)


def argument_meaning(page: Page, function: Any, name: str, annotation: Any) -> Meaning:
    text = split(function.__doc__)[1].get(name, "")
    if not text:
        page.lacks(f"{place(function)}: describe `{name}` under `Args:` in the docstring.")
    return _meaning(page, place(function), name, annotation, text)


def field_meaning(page: Page, kind: type, name: str, annotation: Any) -> Meaning:
    owners = [x for x in kind.__mro__ if is_ours(x) and name in inspect.get_annotations(x)]
    text = getattr(getattr(kind, "model_fields", {}).get(name), "description", None) or next(
        filter(None, (_field_docstrings(x).get(name) for x in owners)), ""
    )
    where = place(owners[0] if owners else kind)
    if not text and name in PER_UNIT_KEYS:
        text = f"`{PER_UNIT_KEYS[name]}` in {unit_name(name)}. Give only one of the two."
    if not text:
        page.lacks(f'{where}: describe `{name}` in a """string""" on the line below it.')
    return _meaning(page, where, name, annotation, text)


@cache
def _field_docstrings(kind: type) -> dict[str, str]:
    (definition,) = ast.parse(inspect.getsource(kind)).body
    assert isinstance(definition, ast.ClassDef)
    return {
        ast.unparse(field.target): str(below.value.value)
        for field, below in pairwise(definition.body)
        if isinstance(field, ast.AnnAssign)
        and isinstance(below, ast.Expr)
        and isinstance(below.value, ast.Constant)
    }


def _meaning(page: Page, where: str, name: str, annotation: Any, text: str) -> Meaning:
    text = " ".join(text.split())
    if stated := STATED_UNIT.search(text):
        return Meaning(stated[1], text.replace(stated[0], "", 1))
    real = _is_real(annotation)
    unit = ENDINGS.get(name.rpartition("_")[2], "") if "_" in name and real else ""
    if real and text and not unit:
        page.lacks(
            f"{where}: give the unit of `{name}` in brackets in its description. It is one of "
            f"{', '.join(f'({x})' for x in UNITS)}."
        )
    return Meaning(unit, text)


def _is_real(annotation: Any) -> bool:
    """Whether it is a real or a complex number, or holds such numbers."""
    if isinstance(annotation, str):
        return bool(re.search(r"\b(float|complex|Reals|Complexes)\b", annotation))
    numbers = isinstance(annotation, type) and issubclass(annotation, float | complex)
    return numbers or any(_is_real(x) for x in get_args(annotation) if not isinstance(x, str))
