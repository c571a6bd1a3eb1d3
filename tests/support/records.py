"""Small recordings of our own making, written without the bench's help."""

import struct

import numpy as np

FORMATS = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}


def three_phases(time_s, hz=60.0, size=100.0, angle=0.7):
    return np.array([size * np.cos(2 * np.pi * (hz * time_s - n / 3) + angle) for n in range(3)])


def comtrade_texts(
    time_s,
    values,
    names=("VA", "VB", "VC"),
    *,
    kind="ASCII",
    year=1999,
    rates=None,
    unit="V",
    status=None,
):
    """Return a CFG's text and a DAT's bytes. A count is 0.01, offset by 0.5."""
    sides = "" if year == 1991 else ",11000,110,S"
    lines = [
        "Station,Relay" + ("" if year == 1991 else f",{year}"),
        f"{len(names) + 17},{len(names)}A,17D",
    ]
    lines += [
        f"{n},{name},,,{unit},0.01,0.5,0,-32767,32767{sides}" for n, name in enumerate(names, 1)
    ]
    lines += [f"{n},Trip {n},0" if year == 1991 else f"{n},Trip {n},,,0" for n in range(1, 18)]
    lines += [
        "60",
        str(len(rates or ())),
        *(f"{rate},{end}" for rate, end in rates or [(0, len(time_s))]),
    ]
    lines += (
        ["12/31/99,23:59:59.000000"] * 2
        + [kind]
        + ["1.0"] * (year > 1991)
        + ["0,0", "0,0"] * (year == 2013)
    )
    data = b""
    flags = (
        [[0] * 17] * len(time_s) if status is None else np.transpose(status).astype(int).tolist()
    )
    for n, (time, row) in enumerate(
        zip(time_s, np.round((np.transpose(values) - 0.5) * 100), strict=True), 1
    ):
        numbers = [n, round(time * 1e6), *map(int, row)]
        if kind == "ASCII":
            data += (",".join(map(str, numbers + flags[n - 1])) + "\r\n").encode()
        else:
            bits = sum(flag << k for k, flag in enumerate(flags[n - 1]))
            data += struct.pack(
                f"<II{len(row)}{FORMATS[kind]}HH", *numbers, bits & 0xFFFF, bits >> 16
            )
    return "\r\n".join(lines) + "\r\n", data


def comtrade_file(folder, head, data):
    (folder / "record.dat").write_bytes(data)
    (folder / "record.cfg").write_bytes(head if isinstance(head, bytes) else head.encode())
    return folder / "record.cfg"


def csv_file(path, heading, *columns):
    np.savetxt(path, np.transpose(columns), delimiter=",", header=heading, comments="", fmt="%.10g")
    return path
