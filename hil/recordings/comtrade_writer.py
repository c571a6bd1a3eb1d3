"""COMTRADE 2013 with FLOAT32 data: a .cfg with its .dat, or one .cff."""

import math
import re
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hil.core.errors import InputError
from hil.core.files.atomic import new_file
from hil.recordings.columns import Columns
from hil.recordings.recording import Channel, Dates

LAST_STAMP = 2**32 - 2
UNDATED = Dates(datetime(2000, 1, 1), datetime(2000, 1, 1))  # a run has no date


def write_comtrade(columns: Columns, path: Path, overwrite: bool) -> None:
    if not len(columns):
        raise InputError("The trace is empty, and COMTRADE needs at least one sample.")
    analog, words = len(columns.names) - 1 - columns.status_count, -(-columns.status_count // 16)
    row = np.dtype(
        [("n", "<u4"), ("stamp", "<u4"), ("x", "<f4", (analog,)), ("status", "u1", (2 * words,))]
    )
    span_us = float(columns.values[0][-1] - columns.values[0][0]) * 1e6
    tick_us = 10.0 ** max(
        math.ceil(math.log10(max(span_us, 1e-6) / LAST_STAMP)),
        0 if (columns.rate_hz or 1e9) <= 1e6 else -6,
    )
    head = _configuration(columns, tick_us).encode()
    with new_file(path, overwrite) as scratch, scratch.open("wb") as file:
        if path.suffix.lower() == ".cff":
            file.write(b"--- file type: CFG ---\r\n" + head)
            file.write(b"--- file type: INF ---\r\n\r\n--- file type: HDR ---\r\n\r\n")
            # Some readers know only ASCII and BINARY here. The configuration says FLOAT32.
            file.write(f"--- file type: DAT BINARY: {len(columns) * row.itemsize} ---\r\n".encode())
            _write_rows(columns, row, tick_us, file)
        else:
            file.write(head)
            beside = path.with_suffix(".DAT" if path.suffix.isupper() else ".dat")
            with new_file(beside, overwrite) as data, data.open("wb") as rows:
                _write_rows(columns, row, tick_us, rows)


def _configuration(columns: Columns, tick_us: float) -> str:
    def field(text: str) -> str:
        return re.sub(r"[,\x00-\x1f]", " ", text)[:64]

    count = len(columns.names) - 1
    analog = count - columns.status_count
    lines = [f"{field(columns.title)},dvoc-hil,2013", f"{count},{analog}A,{columns.status_count}D"]
    for n in range(1, analog + 1):
        name, unit = columns.names[n], columns.units[n]
        source = columns.channels[n - 1] if columns.channels else Channel(name, unit, np.empty(0))
        phase = source.phase or (name[-1].upper() if name[-2:] in ("_a", "_b", "_c") else "")
        primary, secondary, side = source.transformer
        lines.append(
            f"{n},{field(name)},{field(phase)},,{field(unit) or 'NONE'},1,0,"
            f"{source.skew_s * 1e6:.12g},-3.4e38,3.4e38,{primary:.12g},{secondary:.12g},{side}"
        )
    lines += [f"{n},{field(name)},,,0" for n, name in enumerate(columns.names[analog + 1 :], 1)]
    lines += [
        f"{columns.frequency_hz or 0:g}",
        "1" if columns.rate_hz else "0",
        f"{columns.rate_hz or 0:.15g},{len(columns)}",
    ]
    start, trigger, clock = columns.dates or UNDATED
    lines += [f"{moment:%d/%m/%Y,%H:%M:%S.%f}" for moment in (start, trigger)]
    lines += ["FLOAT32", f"{tick_us:g}", *clock]
    return "".join(f"{line}\r\n" for line in lines)


def _write_rows(columns: Columns, row: np.dtype[np.void], tick_us: float, file: BinaryIO) -> None:
    done = 0
    for block in columns.blocks():
        rows = np.zeros(block.shape[1], row)
        rows["n"] = done + 1 + np.arange(len(rows))
        rows["stamp"] = np.round((block[0] - columns.values[0][0]) * 1e6 / tick_us)
        values, states = np.split(block[1:].T, [rows["x"].shape[1]], axis=1)
        packed = np.packbits(states > 0, axis=1, bitorder="little")
        rows["x"], rows["status"][:, : packed.shape[1]] = values, packed
        file.write(rows.tobytes())
        done += len(rows)
