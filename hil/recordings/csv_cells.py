"""The cells of a CSV file as people save it: its separator, and its way of writing numbers."""

import csv
import math
import re
from collections.abc import Iterable, Iterator

from hil.core.errors import InputError
from hil.recordings.stamps import parse_stamp

MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "---"}
# What instruments and spreadsheets write for a value that is over range, or that failed.
NO_VALUE = re.compile(
    r"[-+]?(∞|over(load|range|flow)?|under(range)?|o\.?l\.?|ovld|1[.,]#(inf|ind|qnan)\d*)"
    r"|#(div/0!|value!|num!|nv|wert!)|\*{3,}|\+{3,}|-{4,}"
)
GROUPING = str.maketrans({"−": "-", " ": None, "\xa0": None, "\u202f": None, "'": None, "’": None})
NUMBER = re.compile(r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?", re.ASCII)
DOTTED_DATE = re.compile(r"\d{1,4}\.\d\d?\.\d{1,4}")
THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
PLAIN = {mark: re.compile(rf"[-+]?\d+(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?") for mark in ".,"}
STARTS_WITH_NUMBER = re.compile(r'[\s,;|"]*[-+−]?\.?\d')
SPACES = " "
LOOKED_AT = 200  # lines at the end, where a file has only data

Row = tuple[int, list[str]]


def cell_at(row: list[str], n: int) -> str:
    return row[n].strip() if n < len(row) else ""


class Cells:
    def __init__(self, text: str, where: str) -> None:
        self.where, self._lines = where, text.split("\n")
        tail = [line for line in self._lines[-LOOKED_AT:] if re.search(r"\d", line)]
        tail = [line for line in tail if STARTS_WITH_NUMBER.match(line)] or tail
        tail = tail or [line for line in self._lines if line.strip()][-LOOKED_AT:]
        self.separator = _separator(tail)
        self.decimal = self._decimal_mark()

    def rows(self, first: int = 0) -> Iterator[Row]:
        """Yield each row that has anything in it, with its line's number."""
        lines = self._lines[first:]
        if self.separator == SPACES:
            lines = [line.strip() for line in lines]
        reader = csv.reader(
            (line + "\n" for line in lines),
            delimiter=self.separator,
            skipinitialspace=self.separator != "\t",
        )
        try:
            for cells in reader:
                if "".join(cells).strip():
                    yield first + reader.line_num, cells
        except csv.Error as error:
            raise InputError(
                f"{self.where}, line {first + reader.line_num}: not CSV ({error})."
            ) from None

    def last_rows(self) -> list[Row]:
        end = len(self._lines)
        while end and not self._lines[end - 1].strip(' \t,;"'):
            end -= 1
        return list(self.rows(max(0, end - LOOKED_AT)))

    def number(self, cell: str) -> float:
        """Return a cell's number, or NaN for a blank. Raises ValueError for anything else."""
        if PLAIN[self.decimal].fullmatch(text := cell.strip()):
            return float(text.replace(",", "."))
        if text.lower() in MISSING or NO_VALUE.fullmatch(text.lower().replace("−", "-")):
            return math.nan
        text, mark = text.translate(GROUPING), self.decimal
        grouping = "," if mark == "." else "."
        if grouping in text:
            if not re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{grouping}\d{{3}})+(\{mark}\d*)?", text):
                raise ValueError(cell)
            text = text.replace(grouping, "")
        if "_" in text:
            raise ValueError(cell)
        return float(text.replace(mark, "."))

    def numbers(self, line: int, row: list[str], columns: list[int]) -> list[float]:
        try:
            if self.decimal == ".":
                return [float(row[n]) for n in columns]
        except (ValueError, IndexError):
            pass
        values = []
        for n in columns:
            try:
                values.append(self.number(cell_at(row, n)))
            except ValueError:
                raise InputError(
                    f"{self.where}, line {line}, column {n + 1}: {row[n][:40]!r} is not a number. "
                    "Mend it."
                ) from None
        return values

    def is_number(self, cell: str) -> bool:
        try:
            return not math.isnan(self.number(cell))
        except ValueError:
            return False

    def is_value(self, cell: str) -> bool:
        """Whether it is a number, a date or a time of day."""
        return self.is_number(cell) or cell.strip(" +-−") == "∞" or bool(parse_stamp(cell))

    def _decimal_mark(self) -> str:
        """A mark is the decimal one where it cannot be that of the thousands."""
        body = self.last_rows()
        sure, unsure = _marks([cell for _, cells in body[len(body) // 4 :] for cell in cells])
        if not sure and self.separator != ",":
            sure, unsure = _marks(cell for _, cells in self.rows() for cell in cells)
        if len(sure) > 1:
            raise InputError(
                f"{self.where} has both {sure['.']} and {sure[',']}. Write all decimals with one "
                "mark."
            )
        if sure:
            return next(iter(sure))
        # Semicolons go with decimal commas, and commas with decimal points.
        usual = {";": ",", ",": "."}.get(self.separator)
        if doubtful := [cell for mark, cell in unsure.items() if mark != usual]:
            if self.separator in "\t " and "," not in unsure:
                return "."
            raise InputError(
                f"{self.where}: {doubtful[0]} could be thousands or a decimal. Save the file "
                "without thousands separators, and with decimal points and commas between the "
                "cells."
            )
        return usual or "."


def _marks(cells: Iterable[str]) -> tuple[dict[str, str], dict[str, str]]:
    """Return a cell for each mark that surely is a decimal one, and for each that may be."""
    sure, unsure = dict[str, str](), dict[str, str]()
    for count, cell in enumerate(cells):
        text = cell.strip().translate(GROUPING)
        marks = re.findall("[.,]", text)
        if not marks or not NUMBER.fullmatch(text) or DOTTED_DATE.fullmatch(text):
            continue
        if marks.count(marks[-1]) > 1:
            sure["," if marks[-1] == "." else "."] = cell
        else:
            (unsure if THOUSANDS.fullmatch(text) else sure)[marks[-1]] = cell
        if sure and count > 10_000:
            break
    return sure, unsure


def _separator(lines: list[str]) -> str:
    """A comma may also be a decimal mark, so any other separator comes first."""
    bare = [re.sub(r'"[^"]*"', "", line).strip(" ") for line in lines]
    for mark in "\t;|,":
        if 2 * sum(mark in line for line in bare) > len(bare):
            spaced = mark == "," and all(
                re.fullmatch(r"(\s*[-+]?\d+,\d+(?:[eE][-+]?\d+)?(?:\s+|$)){2,}", x)
                for x in bare[-3:]
            )
            return SPACES if spaced else mark
    return SPACES
