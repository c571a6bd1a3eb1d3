"""COMTRADE 1991, 1999 and 2013.

The `comtrade` package reads the configuration. The data are read here, because the package trusts
the stated count, fails on blank rows, and gets the times of several rates wrong.
"""

import re
import warnings
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import comtrade
import numpy as np
from numpy.typing import NDArray

from c_kernels.arrays import Reals
from hil.core.errors import InputError
from hil.core.files.text import decode, read_bytes
from hil.recordings.recording import MAX_CHANNELS, MAX_FILE_BYTES, Channel, Dates, Recording
from hil.recordings.stamps import parse_stamp
from hil.recordings.units import parse_unit

MAX_CFG_BYTES = 4 * 2**20
BINARY = {"BINARY": ("<i2", -(2**15)), "BINARY32": ("<i4", -(2**31)), "FLOAT32": ("<f4", np.nan)}
ASCII_MISSING = (999999, 99999)  # of 1991, and of 1999
SECTION = re.compile(
    rb"(?im)^(?:\xef\xbb\xbf)?[ \t]*--- *file type: *(\w+)[^\r\n]*---[ \t]*(?:\r\n|\n|\r)"
)
STAMP = re.compile(r"\s*[\d/.-]*\s*,\s*\d+:\d+:\d+(?:\.(\d*))?\s*")
SIDES = {"P": "primary", "S": "secondary"}
GREATEST_PRIMARY = {"V": 1.2e6, "A": 5e4}  # no transformer is rated for more

Data = tuple[Reals, Reals, NDArray[Any]]  # the time stamps, and the rows of counts and of status


def read_comtrade(path: Path, encoding: str | None) -> Recording:
    if path.suffix.lower() == ".cff":
        head, data = _sections(read_bytes(path, MAX_FILE_BYTES), path)
        data_path = path
    else:
        path, data_path = _beside(path, ".cfg"), _beside(path, ".dat")
        head, data = read_bytes(path, MAX_CFG_BYTES), read_bytes(data_path, MAX_FILE_BYTES)
    if b"\x1a" in head.rstrip()[-1:]:
        warnings.warn(f"{path} is padded with 0x1A bytes. They are left out.", stacklevel=2)
    text = decode(head, str(path), encoding)
    cfg = _configuration(text, path)
    stated, kind = cfg.sample_rates[-1][1], cfg.ft.upper()
    if kind not in ("ASCII", *BINARY):
        raise InputError(
            f"{path}: the data type {cfg.ft[:20]!r} is not one of ASCII, {', '.join(BINARY)}."
        )
    if not 0 <= stated <= len(data):
        raise InputError(
            f"{path} states {stated} samples, but its data have only {len(data)} bytes."
        )
    stamps, raw, bits = (_ascii if kind == "ASCII" else _binary)(data, cfg, data_path)

    if not len(raw):
        raise InputError(f"{data_path} holds no samples.")
    if len(raw) != stated:
        used = "The rest are left out" if 0 < stated < len(raw) else "Those are read"
        warnings.warn(
            f"{data_path} has {len(raw)} samples, but {stated} are stated. {used}.", stacklevel=2
        )
    stamps, raw = stamps[: stated or None], raw[: stated or None]
    channels = [
        _channel(given, column) for given, column in zip(cfg.analog_channels, raw.T, strict=True)
    ]
    status = [
        Channel(given.name or f"status {given.n}", "", column[: len(raw)])
        for given, column in zip(cfg.status_channels, bits.T, strict=True)
    ]
    rates = tuple(rate for rate, _ in cfg.sample_rates if rate > 0)
    time_s = _times(cfg, stamps * cfg.timemult * cfg.time_base, path)
    frequency_hz = cfg.frequency if 0 < cfg.frequency < 1e6 else None
    form, dates = f"COMTRADE {cfg.rev_year} {kind}", _dates(text, cfg.rev_year)
    return Recording(str(path), form, time_s, channels, rates, frequency_hz, dates, status=status)


def _dates(text: str, year: str) -> Dates | None:
    """The month comes first in 1991, and the day since. Not every maker keeps to that."""
    lines = [line.strip() for line in text.replace("\x1a", "").split("\n") if line.strip()]
    places = [n for n, line in enumerate(lines) if STAMP.fullmatch(line)]
    stamps = [parse_stamp(lines[n]) for n in places]
    for order in ("mdy", "dmy") if year == "1991" else ("dmy", "mdy"):
        moments = [
            datetime(1970, 1, 1) + timedelta(seconds=day_s) + timedelta(seconds=stamp.clock_s or 0)
            for stamp in stamps
            if stamp and stamp.day and (day_s := stamp.day.seconds(order)) is not None
            if abs(day_s) < 1e10
        ]
        if len(moments) == len(stamps) == 2:
            clock = lines[places[1] + 3 :][:2]
            if len(clock) == 2 and all(re.fullmatch(r"[-+\w ]*,[-+\w ]*", x) for x in clock):
                return Dates(moments[0], moments[1], (clock[0], clock[1]))
            return Dates(moments[0], moments[1])
    return None


def _beside(path: Path, ending: str) -> Path:
    """Return the file of the same name with this ending, in whichever letter case."""
    if path.suffix.lower() == ending or not path.exists():
        return path
    wanted = (path.stem + ending).lower()
    found = sorted(
        (p for p in path.parent.iterdir() if p.name.lower() == wanted),
        key=lambda p: p.stem != path.stem,
    )
    if not found:
        raise InputError(f"{path} has no {path.stem}{ending} beside it. COMTRADE needs both files.")
    return found[0]


def _sections(content: bytes, path: Path) -> tuple[bytes, bytes]:
    if b"\0" in content[:8]:  # UTF-16, and so all text
        content = decode(content, str(path)).encode()
    head = None
    marks = SECTION.finditer(content)
    mark = next(marks, None)
    while mark:
        if mark[1].upper() == b"DAT" and head:
            return head, content[mark.end() :]
        following = next(marks, None)
        if mark[1].upper() == b"CFG" and following:
            head = content[mark.end() : following.start()]
        mark = following
    raise InputError(f"{path} lacks the CFG or the DAT section of a CFF file.")


def _configuration(text: str, path: Path) -> Any:
    lines = [line.strip() for line in text.replace("\x1a", "").split("\n") if line.strip()]
    counts = re.fullmatch(
        r"\d+\s*,\s*(\d{1,9})\s*A\s*,\s*(\d{1,9})\s*D[\s,]*", "".join(lines[1:2]), re.IGNORECASE
    )
    if not counts:
        raise InputError(
            f"{path}: its second line does not count the channels, as in 12,8A,4D. Is it COMTRADE?"
        )
    analog, status = map(int, counts.groups())
    if analog + status + 7 > len(lines) or not analog + status or analog > MAX_CHANNELS:
        raise InputError(
            f"{path} states {analog} analog and {status} status channels, in {len(lines)} lines."
        )

    # What the bench has no use for, and makers fill in freely, is made plain for the package.
    year = re.search(r",.*,\s*(\d{4})[\s,]*$", lines[0])
    channels = [_plain_channel(line, n, path) for n, line in enumerate(lines[2 : 2 + analog], 1)]
    names = [f"{line},".split(",")[1] for line in lines[2 + analog : 2 + analog + status]]
    rest = [
        f"01/01/2000,00:00:00.{'0' * (9 if len(stamp[1] or '') > 6 else 6)}"
        if (stamp := STAMP.fullmatch(line))
        else line
        for line in lines[2 + analog + status :]
    ]
    plain = [
        ",,1999",
        f"{analog + status},{analog}A,{status}D",
        *channels,
        *(f"{n},{name.strip()},,,0" for n, name in enumerate(names, 1)),
        *rest,
    ]
    cfg: Any = comtrade.Cfg(ignore_warnings=True)
    try:
        if int(rest[1]) > len(rest):
            raise ValueError(f"{rest[1]} sample rates")
        cfg.read("\n".join(plain))
    except (ValueError, IndexError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(
            f"{path}: the lines after the channels are not frequency, rates, two dates and data "
            f"type ({error})."
        ) from None
    cfg._rev_year = year[1] if year else "1991"
    return cfg


def _plain_channel(line: str, n: int, path: Path) -> str:
    fields = [field.strip() for field in line.split(",")]
    _, name, phase, _, unit, a, b, skew, _, _, primary, secondary, side = (fields + [""] * 13)[:13]
    numbers = [a, b or "0", skew or "0", "0", "0", primary or "1", secondary or "1"]
    try:
        if len(fields) > 13 and any(fields[13:]):
            raise ValueError("too many commas")
        if not all(np.isfinite(float(x)) for x in numbers):
            raise ValueError("not finite")
    except ValueError as error:
        raise InputError(
            f"{path}: analog channel {n} cannot be read ({error}): {line[:100]!r}."
        ) from None
    return ",".join([str(n), name, phase, "", unit, *numbers, side])


def _channel(given: Any, raw: Reals) -> Channel:
    unit, primary = _unit_and_primary(given)
    ratio = primary / given.secondary if primary > 0 and given.secondary > 0 else np.nan
    side = SIDES.get(given.pors.upper(), "") if np.isfinite(ratio) else ""
    values = given.a * raw + given.b
    return Channel(
        given.name or f"channel {given.n}",
        "" if unit.upper() == "NONE" else unit,  # the standard's word for no unit
        values,
        given.ph,
        side,
        ratio if side else 1.0,
        given.skew * 1e-6,
        (primary, given.secondary, "S" if given.pors.upper() == "S" else "P"),
    )


def _unit_and_primary(given: Any) -> tuple[str, float]:
    """Return the values' unit, and the primary rating in the unit of the secondary one.

    Some relays give a unit for each side, as in V/kV, with ratings such as 110 and 100.
    """
    units = sorted((x, text.strip()) for text in given.uu.split("/") if (x := parse_unit(text)))
    if len(units) != 2 or given.uu.count("/") != 1 or given.pors.upper() not in SIDES:
        return given.uu, given.primary
    ((small, plain), secondary), ((large, other), primary) = units
    if plain != other:
        return given.uu, given.primary
    in_its_own = given.primary * large <= GREATEST_PRIMARY.get(plain, 0)
    rating = given.primary * large / small if in_its_own else given.primary
    return primary if given.pors.upper() == "P" else secondary, rating


def _binary(data: bytes, cfg: Any, path: Path) -> Data:
    kind, missing = BINARY[cfg.ft.upper()]
    words = -(-cfg.status_count // 16)
    row = np.dtype(
        [
            ("n", "<u4"),
            ("stamp", "<u4"),
            ("x", kind, (cfg.analog_count,)),
            ("status", "u1", (2 * words,)),
        ]
    )
    count, over = divmod(len(data), row.itemsize)
    rows = np.frombuffer(data, row, count)
    numbers = rows["n"][: cfg.sample_rates[-1][1] or None].astype(np.int64)
    if len(numbers) > 2 and np.median(np.diff(numbers)) not in (0, 1):
        raise InputError(
            f"{path} does not fit its configuration: the samples are not numbered in order."
        )
    if over:
        warnings.warn(
            f"{path} has {over} bytes after its last whole sample. They are left out.", stacklevel=2
        )
    raw = np.where(rows["x"] == missing, np.nan, rows["x"].astype(float))
    bits = np.unpackbits(rows["status"], axis=1, count=cfg.status_count, bitorder="little")
    return np.where(rows["stamp"] == 0xFFFFFFFF, np.nan, rows["stamp"]), raw, bits


def _ascii(data: bytes, cfg: Any, path: Path) -> Data:
    width = 2 + cfg.analog_count
    lines = decode(data, str(path)).replace("\x1a", "").split("\n")
    numbered = [(n, line) for n, line in enumerate(lines, 1) if line.strip(", \t")]
    if numbered and numbered[-1][1].count(",") < width - 1:
        numbered.pop()  # cut short; the count of samples then tells of it
    if sum(len(line) + 1 for _, line in numbered) < len(numbered) * (
        width + cfg.status_count // 16
    ):
        raise InputError(f"{path}: its lines are too short for {cfg.analog_count} channels.")
    table = np.empty((len(numbered), width))
    bits = np.zeros((len(numbered), cfg.status_count), np.uint8)
    for row, states, (n, line) in zip(table, bits, numbered, strict=True):
        try:
            fields = line.split(",")
            if not width <= line.rstrip().count(",") + 1 <= width + cfg.status_count + 1:
                raise ValueError
            row[:] = [float(field) if field.strip() else np.nan for field in fields[:width]]
            given = [
                field.strip().lstrip("+0")[:1] == "1" for field in fields[width:][: len(states)]
            ]
            states[: len(given)] = given
        except ValueError:
            raise InputError(
                f"{path}, line {n}: not a number, a time and {cfg.analog_count} values: "
                f"{line[:60]!r}."
            ) from None
    raw = table[:, 2:]
    # A code marks a missing value, unless the channel shows that it uses larger numbers.
    for code in ASCII_MISSING:
        raw[(raw == code) & ~(np.abs(raw) > code).any(axis=0)] = np.nan
    return table[:, 1], raw, bits


def _times(cfg: Any, stamps_s: Reals, path: Path) -> Reals:
    """Return times from the first sample. The rates rule, unless the stamps show breaks."""
    stamped: Reals = stamps_s - stamps_s[0]
    ordered = bool(np.isfinite(stamped).all() and (np.diff(stamped) > 0).all())
    rates, ends = np.array(cfg.sample_rates, float).T
    if not (rates > 0).all():
        if not ordered:
            raise InputError(f"{path} has no sample rate, and its time stamps do not all rise.")
        return stamped
    if (np.diff(ends) < 0).any():
        raise InputError(f"{path}: the last samples of its rates do not rise.")
    steps = (
        1 / rates[np.minimum(np.searchsorted(ends, np.arange(2, len(stamped) + 1)), len(rates) - 1)]
    )
    ratios = np.diff(stamped) / steps
    if (
        ordered
        and len(steps)
        and abs(np.median(ratios) - 1) < 0.1
        and (breaks := int((ratios > 3).sum()))
    ):
        warnings.warn(
            f"{path}: its time stamps show {breaks} breaks in the recording.", stacklevel=2
        )
        return stamped
    return (
        np.concatenate([[0], np.cumsum(steps)])
        if len(rates) > 1
        else np.arange(len(stamped)) / rates[0]
    )
