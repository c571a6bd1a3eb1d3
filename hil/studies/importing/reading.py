"""A pandapower network from its JSON file.

pandapower's own loader imports any module that a file names, and opens any path. So only the
tables' plain values are read here.
"""

import json
from pathlib import Path
from typing import Any

from hil.core.errors import InputError
from hil.core.files.text import read_text

MAX_BYTES = 200 * 2**20
SCALARS = ("name", "f_hz", "sn_mva", "version", "format_version", "user_pf_options")
NUMBERS = ("bool", "float32", "float64", "int32", "int64", "uint32", "uint64")

Net = Any  # pandapower has no types


def pandapower() -> Any:
    try:
        import pandapower
    except ImportError:
        raise InputError(
            "To convert a network, install the extra: pip install 'dvoc-hil[pandapower]'."
        ) from None
    return pandapower


def read_network(path: Path) -> Net:
    try:
        content = json.loads(read_text(path, MAX_BYTES))
        content = _inner(content) if _is(content, "pandapowerNet") else content
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: not valid JSON. {error}. Save it again with pandapower.to_json."
        ) from None
    if not (isinstance(content, dict) and _is(content.get("bus"), "DataFrame")):
        raise InputError(
            f"{path}: not a pandapower network, because it has no table of buses. Save one with "
            "pandapower.to_json."
        )
    net = pandapower().create_empty_network(add_stdtypes=False)
    for key, value in content.items():
        try:
            if _is(value, "DataFrame") and value.get("orient") == "split":
                net[key] = _table(value)
            elif key in SCALARS:
                net[key] = _inner(value) if _is(value, "float64") else value
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
            raise InputError(
                f"{path}: its table {key!r} is damaged ({error}). Save it again with "
                "pandapower.to_json."
            ) from None
    if "format_version" not in content:
        net.format_version = net.version
    return net


def _is(value: Any, kind: str) -> bool:
    return isinstance(value, dict) and value.get("_class") == kind


def _inner(wrapped: dict[str, Any]) -> Any:
    inner = wrapped.get("_object")
    return json.loads(inner) if isinstance(inner, str) else inner


def _table(wrapped: dict[str, Any]) -> Any:
    import pandas

    given = _inner(wrapped)
    rows = [[None if isinstance(x, dict | list) else x for x in row] for row in given["data"]]
    index = pandas.Index(given["index"], dtype=None if rows else "int64")
    table = pandas.DataFrame(rows, index, list(given["columns"]))
    kinds = {key: x for key, x in wrapped.get("dtype", {}).items() if x in NUMBERS and key in table}
    return table.astype(kinds)
