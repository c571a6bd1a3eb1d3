"""TOML files of settings, and one clear message for what is wrong in them."""

import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from hil.errors import InputError
from hil.files.text import read_text

MAX_TOML_BYTES = 4 * 2**20

Model = TypeVar("Model", bound=BaseModel)

WANTED = {
    "greater_than": "above {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than": "below {lt:g}",
    "less_than_equal": "at most {le:g}",
    "finite_number": "a finite number",
    "float_type": "a number, without quotes",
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
    (r"=\s*[A-Za-z]", "Put text in quotes."),
)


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


def validated(model: type[Model], data: Any, where: str) -> Model:
    """Return `data` as a `model`, or raise InputError about the first thing that is wrong."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{where}: {_explain(error.errors()[0])}") from None


def merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Return `base` with `changes` laid over it, table by table."""
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if both_tables else value
    return result


def _explain(error: ErrorDetails) -> str:
    path = "".join(f"[{x}]" if isinstance(x, int) else f".{x}" for x in error["loc"]).lstrip(".")
    if error["type"] == "key":
        return f"{path}.{error['msg']}".lstrip(".")
    if error["type"] == "missing":
        return f"{path} is missing. Add it."
    given = repr(error["input"])[:60]
    if wanted := WANTED.get(error["type"]):
        return f"{path} is {given}. It must be {wanted.format(**error.get('ctx', {}))}."
    return f"{path} is {given}. {error['msg']}."
