"""A site's arrays while they are filled, with the names and the remarks of their entries."""

import math
import re
import unicodedata
from collections.abc import Iterator
from typing import Any

from hil.core.signals import MAIN
from hil.scenarios.site_fields import ARRAYS
from hil.scenarios.site_signals import SOURCE
from hil.studies.importing.reading import Net

LONGEST_NAME = 32  # leaves room for a suffix
SPELT_OUT = str.maketrans({"ß": "ss", "ä": "ae", "ö": "oe", "ü": "ue", "ø": "o", "ł": "l"})


class Row:
    """One element of a pandapower table. An empty cell is None."""

    def __init__(self, kind: str, index: Any, cells: dict[str, Any]) -> None:
        self.kind, self.index, self.cells = kind, index, cells

    def __getitem__(self, key: str) -> Any:
        return self.cells.get(key)

    def number(self, key: str, default: float = 0.0) -> float:
        return default if self[key] is None else float(self[key])

    @property
    def label(self) -> str:
        """Its kind, index and name, for a user who looks it up in pandapower."""
        name = "".join(x if x.isprintable() else "?" for x in self.name[:80])
        return f"{self.kind} {self.index}" + f' "{name}"' * bool(name)

    @property
    def name(self) -> str:
        return "" if self["name"] is None else str(self["name"]).strip()

    @property
    def stem(self) -> str:
        """Its name, as far as a site allows."""
        letters = unicodedata.normalize("NFKD", self.name.lower().translate(SPELT_OUT))
        words = re.findall("[a-z0-9]+", "".join(x for x in letters if not unicodedata.combining(x)))
        stem = "_".join(words) or str(self.index)
        return (stem if stem[0].isalpha() else f"{self.kind}_{stem}")[:LONGEST_NAME].rstrip("_")


def rows(net: Net, kind: str, in_service: bool = True) -> Iterator[Row]:
    table = net[kind]
    for index, cells in table.astype(object).where(table.notna(), None).to_dict("index").items():
        if bool(cells.get("in_service", True)) == in_service:
            yield Row(kind, index, cells)


class Draft:
    """`buses` has the name for each of pandapower's indices, and `remarks` the elements of each."""

    def __init__(self, frequency_hz: float) -> None:
        self.omega = math.tau * frequency_hz
        self.arrays: dict[str, list[dict[str, Any]]] = {key: [] for key in ARRAYS}
        self.origins: dict[str, str] = {}
        self.buses: dict[int, str] = {}
        self.volts: dict[str, float] = {}
        self.remarks: dict[str, list[str]] = {}

    def add(self, array: str, row: Row, keys: dict[str, Any], suffix: str = "") -> str:
        """Add an entry that stands for the `row`, and return its name."""
        stem = name = f"{row.stem}_{suffix}".rstrip("_")[:36]
        count = 1
        while name in self.origins or name in (MAIN, SOURCE, "controller"):
            count += 1
            name = f"{stem}_{count}"
        self.origins[name] = row.label
        self.arrays[array].append({"name": name} | keys)
        return name

    def add_bus(self, row: Row, volts: float, suffix: str = "") -> str:
        name = self.add("buses", row, {"voltage_v": volts}, suffix)
        self.volts[name] = volts
        return name

    def remark(self, row: Row, text: str) -> None:
        if row.label not in (labels := self.remarks.setdefault(text, [])):
            labels.append(row.label)

    def has_buses_of(self, row: Row, *keys: str) -> bool:
        """Say so if it has not."""
        if not (found := all(row[key] in self.buses for key in keys)):
            self.remark(row, "Left out, because a bus of theirs is")
        return found
