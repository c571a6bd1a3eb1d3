"""What a sweep comes to: its table, its pass rate, its maps and its worst cases."""

import csv
import heapq
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import pyarrow
from pyarrow import parquet

from hil.core.files.atomic import new_file
from hil.recordings.table_writers import unformulaic
from hil.results.folder import COMMANDS, CSV, PARQUET
from hil.studies.sweeps.batch import Row
from hil.studies.sweeps.plan import Plan

WORST, MAPPED_KEYS, MAX_GRID_BINS, RANDOM_BINS, GROUP_ROWS = 10, 4, 40, 12, 5000
LISTED = 5000  # in the report
Z_95 = 1.959964


def wilson(passed: int, cases: int) -> tuple[float, float]:
    """Return Wilson's 95% confidence interval for a pass rate."""
    centre, scale = passed + Z_95**2 / 2, cases + Z_95**2
    spread = Z_95 * math.sqrt(passed * (cases - passed) / cases + Z_95**2 / 4)
    return max((centre - spread) / scale, 0.0), min((centre + spread) / scale, 1.0)


class Axis:
    """The bins of one key in a map: a grid's own values, or equal parts of a range."""

    def __init__(self, plan: Plan, key: str) -> None:
        self.key, values = key, list(dict.fromkeys(plan.grid.get(key, [])))
        self._places = {
            value: n * min(len(values), MAX_GRID_BINS) // len(values)
            for n, value in enumerate(values)
        }
        self.labels = [
            _label(value) for value in {n: x for x, n in reversed(self._places.items())}.values()
        ][::-1]
        if not values:
            kind, first, second = plan.random[key]
            self._scale = math.log if kind == "loguniform" else float
            ends = (first - 3 * second, first + 3 * second) if kind == "normal" else (first, second)
            self._low, high = map(self._scale, ends)
            self._width = (high - self._low) / RANDOM_BINS or 1.0
            middles = (self._low + (n + 0.5) * self._width for n in range(RANDOM_BINS))
            self.labels = [_label(math.exp(x) if kind == "loguniform" else x) for x in middles]

    def bin(self, value: Any) -> int:
        if self._places:
            return self._places[value]
        return min(max(int((self._scale(value) - self._low) / self._width), 0), RANDOM_BINS - 1)


def _label(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


class Statistics:
    """A case passes if all its tests do. Memory does not grow with the number of cases.

    `command` gives the command that reruns a test with some values.
    """

    def __init__(self, plan: Plan, command: Callable[[str, dict[str, Any]], str]) -> None:
        self.plan, self.passed, self._command = plan, 0, command
        self.axes = [Axis(plan, key) for key in plan.keys[:MAPPED_KEYS]]
        self.pairs = list(itertools.combinations(range(len(self.axes)), 2)) or [(0, 0)]
        self.counts: Counter[tuple[int, int, int, bool]] = Counter()  # pair, bin, bin, passed
        self.margins: dict[tuple[int, int, int], float] = {}  # the least in each pair's each cell
        self._kept: list[dict[str, Any]] = []
        single = next(iter(plan.scenarios.values())) if len(plan.scenarios) == 1 else None
        self._bounds = [
            (n, check, bound)
            for n, check in enumerate(single.checks if single else ())
            for bound in ("min", "max")
            if getattr(check, bound) is not None
        ]
        self._checks = [f"check_{n}_{bound}" for n, _, bound in self._bounds]

    def write(self, batches: Iterable[list[Row]], folder: Path) -> None:
        """Count the rows, and write them as CSV and Parquet.

        Their commands name the folder, so they go apart, and equal sweeps have equal tables.
        """
        text, number = pyarrow.string(), pyarrow.float64()
        numeric = [
            all(type(x) in (int, float) for x in self.plan.grid.get(key, []))
            for key in self.plan.keys
        ]
        schema = pyarrow.schema(
            [
                ("case", pyarrow.int64()),
                ("test", text),
                *(
                    (key, number if plain else text)
                    for key, plain in zip(self.plan.keys, numeric, strict=True)
                ),
                ("verdict", text),
                ("margin", number),
                *((name, number) for name in self._checks),
                ("reason", text),
                ("tightest_check", text),
                *((name, number) for name in self._named_columns()),
            ]
        )
        records = (record for rows in batches for record in self._count(rows, numeric))
        with (
            new_file(folder / CSV, overwrite=True) as plain_path,
            new_file(folder / PARQUET, overwrite=True) as typed_path,
            new_file(folder / COMMANDS, overwrite=True) as commands_path,
            commands_path.open("w", newline="", encoding="utf-8") as commands_file,
            plain_path.open("w", newline="", encoding="utf-8") as file,
            parquet.ParquetWriter(typed_path, schema) as typed,
        ):
            plain, commands = csv.writer(file), csv.writer(commands_file)
            commands.writerow(("case", "test", "command"))
            plain.writerow(map(unformulaic, schema.names))
            while group := list(itertools.islice(records, GROUP_ROWS)):
                commands.writerows((row[0], unformulaic(row[1]), row.pop()) for row in group)
                plain.writerows(
                    [unformulaic(x) if isinstance(x, str) else x for x in row] for row in group
                )
                typed.write_table(
                    pyarrow.table(list(map(list, zip(*group, strict=True))), schema=schema)
                )

    def _count(self, rows: list[Row], numeric: list[bool]) -> Iterable[list[Any]]:
        """Yield each row of the table, with its command at the end."""
        for case, grouped in itertools.groupby(rows, lambda row: row[0]):
            tests, values = list(grouped), self.plan.values(case)
            passed, bins = (
                all(row[2] == "pass" for row in tests),
                [x.bin(values[x.key]) for x in self.axes],
            )
            self.passed += passed
            self.counts.update((n, bins[a], bins[b], passed) for n, (a, b) in enumerate(self.pairs))
            least = min((row[4] for row in tests if row[4] is not None), default=None)
            for n, (a, b) in enumerate(self.pairs):
                if least is not None:
                    cell = n, bins[a], bins[b]
                    self.margins[cell] = min(least, self.margins.get(cell, least))
            cells = [
                x if plain else str(x) for x, plain in zip(values.values(), numeric, strict=True)
            ]
            for _, test, verdict, reason, margin, measured, *tightest in tests:
                entry = {
                    "case": case,
                    "test": test,
                    "values": values,
                    "verdict": verdict,
                    "margin": margin,
                    "reason": reason,
                    "command": self._command(test, values),
                }
                self._kept.append(entry | {"bins": bins, "tightest": next(iter(tightest), None)})
                padded = [*measured, *[None] * len(self._checks)][: len(self._checks)]
                named = [*(tightest or [None]), *self._named_cells(padded, values)]
                yield [
                    case,
                    test,
                    *cells,
                    verdict,
                    margin,
                    *padded,
                    reason,
                    *named,
                    entry["command"],
                ]
        if len(self._kept) > 2 * LISTED:
            self._kept = self.listed()

    def listed(self) -> list[dict[str, Any]]:
        """Return the worst runs, each with its `bins` in the maps and its `tightest` check."""
        return heapq.nsmallest(LISTED, self._kept, key=_badness)

    def worst(self) -> list[dict[str, Any]]:
        few = heapq.nsmallest(WORST, self._kept, key=_badness)
        return [{key: x[key] for key in x if key not in ("bins", "tightest")} for x in few]

    def _named_columns(self) -> list[str]:
        """A value and a margin for each limit. Checks of one name are told apart by number."""
        counts = Counter((check.label, bound) for _, check, bound in self._bounds)
        return [
            f"{check.label}{f' #{n}' if counts[check.label, bound] > 1 else ''} ({bound}) {part}"
            for n, check, bound in self._bounds
            for part in ("value", "margin")
        ]

    def _named_cells(
        self, measured: list[float | None], values: dict[str, Any]
    ) -> Iterator[float | None]:
        varied = {key.lower(): x for key, x in values.items()}
        for (n, check, bound), value in zip(self._bounds, measured, strict=True):
            yield value
            if value is None:
                yield None
                continue
            limit = varied.get(f"checks[{n}].{bound}", getattr(check, bound))
            yield value - limit if bound == "min" else limit - value

    def maps(self) -> list[dict[str, Any]]:
        """Return the pass rate and the least margin over each pair of keys. One key has one row."""
        maps = []
        for n, (a, b) in enumerate(self.pairs):
            across, up = self.axes[a], self.axes[b]
            rates, margins = [], []
            for y in range(len(up.labels) if a != b else 1):
                cells = [
                    [self.counts[n, x, y if a != b else x, ok] for ok in (True, False)]
                    for x in range(len(across.labels))
                ]
                rates.append([good / (good + bad) if good + bad else None for good, bad in cells])
                margins.append(
                    [
                        self.margins.get((n, x, y if a != b else x))
                        for x in range(len(across.labels))
                    ]
                )
            other = (up.key, up.labels) if a != b else ("", [""])
            maps.append(
                {
                    "x_key": across.key,
                    "x": across.labels,
                    "y_key": other[0],
                    "y": other[1],
                    "pass_rate": rates,
                    "margin": margins,
                }
            )
        return maps


def _badness(entry: dict[str, Any]) -> tuple[bool, float, int]:
    passed, margin = entry["verdict"] == "pass", entry["margin"]
    return passed, (math.inf if passed else -math.inf) if margin is None else margin, entry["case"]
