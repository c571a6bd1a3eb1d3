"""TOML files of settings, and one clear message for what is wrong in them."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from controller.si import given_values, without_other_form
from controller.table import Table, key_error
from hil.core.errors import InputError
from hil.core.files.text import read_text

MAX_TOML_BYTES = 16 * 2**20

Model = TypeVar("Model", bound=BaseModel)

WANTED = {
    "greater_than": "above {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than": "below {lt:g}",
    "less_than_equal": "at most {le:g}",
    "finite_number": "a finite number",
    "float_type": "a number, without quotes",
    "int_parsing": "a whole number",
    "float_parsing": "a number",
    "string_pattern_mismatch": "a short word of letters, digits and _",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "literal_error": "one of {expected}",
    "model_type": "a table, under a line in [brackets]",
    "tuple_type": "a list; a list of tables takes [[double brackets]]",
}
HINTS = (
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point, as in 0.5."),
    (r"=\s*[-+]?(\.\d|\d+\.(\s|$))", "Put a digit on both sides of the point, as in 0.5."),
    (r"[“”‘’]", 'Use straight quotes: ".'),
    (r"=\s*(True|False|TRUE|FALSE)", "Write true and false in lower case."),
    (r'".*\\', "Write a path with / in place of \\."),
    (r"=\s*[A-Za-z]", "Put text in quotes."),
)


_FOLDER: ContextVar[Path] = ContextVar("folder", default=Path())


@contextmanager
def relative_to(folder: Path) -> Iterator[None]:
    """Within the block, a `FileName` is counted from this folder."""
    token = _FOLDER.set(folder)
    try:
        yield
    finally:
        _FOLDER.reset(token)


def _absolute(name: str) -> str:
    return str((_FOLDER.get() / Path(name.strip()).expanduser()).absolute())


FileName = Annotated[str, Field(min_length=1, max_length=4000), AfterValidator(_absolute)]


class Versioned(Table):
    """The top table of a file. Each kind of file is at format 1."""

    format: int = Field(default=1, ge=1)
    """The version of the file's format."""

    @model_validator(mode="before")
    @classmethod
    def _known_format(cls, data: Any) -> Any:
        version = data.get("format") if isinstance(data, dict) else None
        if isinstance(version, int) and version > cls.model_fields["format"].default:
            raise key_error("format", f"{version} is newer than this bench. Upgrade dvoc-hil.")
        return data


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES)
    # Text pasted from a web page or a manual brings no-break spaces along.
    text = re.sub(r"(?m)^[^\"'\n]*", lambda bare: bare[0].replace("\xa0", " "), text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        hint = next((hint for pattern, hint in HINTS if re.search(pattern, line)), "Correct it.")
        raise InputError(
            f"{path}: not valid TOML. {error}: {line.strip()[:80]!r}. {hint}"
        ) from None


def validated(model: type[Model], data: Any, where: str, context: str | None = None) -> Model:
    """Return `data` as a `model`, or raise InputError about the first thing that is wrong."""
    try:
        return model.model_validate(data, context=context)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{where}: {explain(first)}{_entry_named(data, first)}") from None


def _entry_named(data: Any, error: ErrorDetails) -> str:
    """In a long list, an entry is easier to find by its name than by its number."""
    match error["loc"]:
        case (str(key), int(n), *rest) if isinstance(data, dict) and rest != ["name"]:
            entry = data[key][n] if isinstance(data.get(key), list | tuple) else None
            if isinstance(entry, dict) and isinstance(name := entry.get("name"), str):
                return f" That entry is named {name[:60]!r}."
    return ""


def merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Return `base` with `changes` laid over it, table by table.

    A line has two forms that exclude each other, so one of the other form replaces it whole. So
    does a key in SI replace the same quantity in per unit, and the other way round.
    """
    result = dict(base)
    for key in changes.keys() - base.keys():
        result = without_other_form(result, key)
    for key, value in changes.items():
        old = base.get(key) if isinstance(value, dict) else None
        if isinstance(old, Table):
            old = given_values(old)
        if isinstance(old, dict) and not (key == "line" and _is_other_form(old, value)):
            value = merged(old, value)
        result[key] = value
    return result


def _is_other_form(line: dict[str, Any], changes: dict[str, Any]) -> bool:
    by_ratio = "scr" in changes or "x_over_r" in changes
    return bool(changes) and by_ratio != (line.get("scr") is not None)


def explain(error: ErrorDetails) -> str:
    path = "".join(f"[{x}]" if isinstance(x, int) else f".{x}" for x in error["loc"]).lstrip(".")
    if error["type"] == "key":
        return f"{path}.{error['msg']}".lstrip(".")
    if error["type"] == "missing":
        return f"{path} is missing. Add it."
    given = repr(error["input"])[:60]
    if wanted := WANTED.get(error["type"]):
        return f"{path} is {given}. It must be {wanted.format(**error.get('ctx', {}))}."
    return f"{path} is {given}. {error['msg']}."
