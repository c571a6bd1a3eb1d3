"""Dates and times of day, as loggers and spreadsheets write them.

Libraries know the months' names. The rest is ours: only all rows together tell whether the day or
the month comes first, and a logger's clock may count 25 hours, or no hours.
"""

import re
from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple

DAY_S = 86400
LANGUAGES = ["de", "fr", "es", "it", "pt"]
CLOCK = re.compile(
    r"(?<![\d:])(?P<h>\d{1,6}):(?P<m>[0-5]?\d)(?::(?P<s>[0-5]?\d|60))?(?:[.,:](?P<fraction>\d+))?"
    r"(?![\d:])\s*(?:(?P<half>[ap]\.?m\b)(?:\.(?P<late_fraction>\d*))?)?"
    r"\s*(?P<zone>[a-z]{1,2}s?t\b|utc|z\b)?\s*(?P<offset>[-+]\d\d(?::?\d\d)?)?",
    re.ASCII,
)
COMPACT = re.compile(r"((?:19|20)\d\d)-?(\d\d)-?(\d\d)[t_ ](\d\d)(\d\d)(\d\d)", re.ASCII)
NUMERIC_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)\D* )?(\d{1,4})([./-]|[年년]) ?(\d\d?)(?:\2|[月월]) ?"
    r"(\d{4}|\d\d?)[.日일]?",
    re.ASCII,
)


class Day(NamedTuple):
    """Three numbers, and each order of year, month and day that they may be in, as in "dmy"."""

    numbers: tuple[int, int, int]
    orders: tuple[str, ...]

    def seconds(self, order: str) -> int | None:
        """Return its midnight in Unix time, or None if there is no such day."""
        if order not in self.orders and len(self.orders) > 1:
            return None
        known = order if order in self.orders else self.orders[0]
        year, month, day = (self.numbers[known.index(part)] for part in "ymd")
        if year < 100:
            year += 2000 if year < 70 else 1900
        try:
            return (date(year, month, day) - date(1970, 1, 1)).days * DAY_S
        except ValueError:
            return None


class Stamp(NamedTuple):
    """A day, a time of day, or both. The time is in UTC if the cell gives its offset."""

    day: Day | None
    clock_s: float | None
    has_seconds: bool = True
    zone: str = ""


def parse_stamp(cell: str) -> Stamp | None:
    """Return what a cell says, or None if it is no date and no time of day."""
    if not 3 < len(cell) < 100:
        return None
    text = COMPACT.sub(r"\1-\2-\3 \4:\5:\6", " ".join(cell.lower().split()).lstrip("'"))
    clock = CLOCK.search(text)
    rest = f"{text[: clock.start()].removesuffix('t')} {text[clock.end() :]}" if clock else text
    rest = rest.strip(" ,_-") if clock else rest
    day = _day(rest) if rest else None
    if not clock or (rest and not day):
        return Stamp(day, None) if day else None

    hours, minutes, seconds = int(clock["h"]), int(clock["m"]), int(clock["s"] or 0)
    if clock["fraction"] and not clock["s"]:  # a spreadsheet's 59:59.9
        hours, minutes, seconds = 0, hours, minutes
    if half := clock["half"]:
        hours = hours % 12 + (12 if half[0] == "p" else 0)
    fraction = clock["fraction"] or clock["late_fraction"] or 0  # as in 11:59:59 PM.500
    clock_s = 3600 * hours + 60 * minutes + seconds + float(f"0.{fraction}")
    if offset := clock["offset"]:
        ahead_s = 3600 * int(offset[1:3]) + 60 * int(offset[3:].lstrip(":") or 0)
        clock_s -= ahead_s if offset[0] == "+" else -ahead_s
    has_seconds = bool(clock["s"] or clock["fraction"] or half)
    in_utc = offset or clock["zone"] in (None, "z", "utc", "gmt")
    return Stamp(day, clock_s, has_seconds, "" if in_utc else clock["zone"])


@lru_cache(maxsize=1024)
def _day(text: str) -> Day | None:
    if found := NUMERIC_DATE.fullmatch(text):
        first, mark, second, third = found.groups()
        numbers = int(first), int(second), int(third)
        if len(first) > 2:
            return Day(numbers, ("ymd",)) if len(first) == 4 and len(third) < 3 else None
        if mark == ".":
            return Day(numbers, ("dmy",))
        return Day(numbers, ("dmy", "mdy") if len(third) == 4 else ("dmy", "mdy", "ymd"))

    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\bde\b", " ", text)
    digits, words = re.findall("[0-9]+", text), re.findall(r"[^\W\d_]+", text)
    if len(digits) != 2 or max(map(len, digits)) not in (2, 4) or len(words) not in (1, 2):
        return None  # the first of two words is the day of the week
    month = _month(words[-1]) or _month(words[-1][:3])
    order = "ymd" if len(digits[0]) == 4 else "dmy"
    return Day((int(digits[0]), month, int(digits[1])), (order,)) if month else None


@lru_cache(maxsize=1024)
def _month(word: str) -> int | None:
    from dateutil.parser import parserinfo

    if (month := parserinfo().month(word)) or len(word) < 3:
        return month
    import dateparser  # it is slow to start, and has the other languages

    settings: Any = {"STRICT_PARSING": True, "PARSERS": ["absolute-time"]}
    found = dateparser.parse(f"20 {word} 2001", languages=LANGUAGES, settings=settings)
    return found.month if found else None
