"""The text of an imported site: one line for each entry, and its origin in a comment."""

import json
import textwrap
from typing import Any

from hil.scenarios.site_fields import ARRAYS

DIGITS = 7


def site_text(keys: dict[str, Any], origins: dict[str, str], notes: list[str]) -> str:
    """The `origins` and `notes` hold only printable characters."""
    lines = [
        line
        for note in notes
        for line in textwrap.wrap(note, 100, initial_indent="# ", subsequent_indent="#   ")
    ]
    lines += ["", *(f"{key} = {_value(x)}" for key, x in keys.items() if key not in ARRAYS)]
    for array in (x for x in ARRAYS if keys[x]):
        entries = (f"    {_value(x)}, # {origins[x['name']]}" for x in keys[array])
        lines += ["", f"{array} = [", *entries, "]"]
    return "\n".join(lines) + "\n"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_value(x)}' for key, x in value.items())} }}"
    if isinstance(value, float):
        return repr(float(f"{value:.{DIGITS}g}") + 0.0).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False)
