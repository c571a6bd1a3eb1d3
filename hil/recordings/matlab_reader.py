"""MATLAB files: up to v7 through scipy, and v7.3 through h5py.

Every numeric vector is a channel, also within a struct or as a matrix's column. Its times are the
nearest vector of its length that is named like a time, or else follow from a stated rate.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hil.core.errors import InputError
from hil.recordings.recording import Recording
from hil.recordings.tables import Spacing, joined, of_arrays, refuse_beyond_limits
from hil.recordings.times import is_time_name
from hil.recordings.units import split_unit

# Fields, as Simulink, dSPACE, and the oscilloscopes of Keysight and Pico name them.
VALUES, NAMES, UNITS = ("values", "data"), ("label", "name"), ("unit", "units", "yunits")
STEPS, STARTS = ("dt", "ts", "tinterval", "xinc", "sampleinterval"), ("t0", "tstart", "xorg")
RATES = ("fs", "samplerate", "samplingrate", "ratehz")
OURS = ("channelnames", "units")
TIME = re.compile(r"tout|t_?\d+|X\(\d+\)")
MAX_DEPTH = 8


class Vector(NamedTuple):
    """`path` leads to it. `spacing` is what the structs on the way say of its times."""

    path: tuple[str, ...]
    name: str
    unit: str
    values: Any
    spacing: Spacing | None

    @property
    def timeliness(self) -> int:
        """Return 2 if it is named like a time, 1 if it may be one, as an x or a T, and else 0."""
        names = [x for x in (self.name, self.path[-1]) if is_time_name(x) or TIME.fullmatch(x)]
        if not names or not (np.diff(self.values) >= 0).all():
            return 0
        return 2 if names[0] == "t" or len(names[0]) > 1 else 1


def read_mat(path: Path) -> Recording:
    from scipy.io import matlab

    with path.open("rb") as file:
        is_hdf5 = b"\x89HDF\r\n" in file.read(520)
    if is_hdf5:
        variables = _from_hdf5(path)
    else:
        refuse_beyond_limits(str(path), sum(math.prod(x[1]) for x in matlab.whosmat(str(path))))
        variables = matlab.loadmat(str(path), simplify_cells=True)
    vectors = list(_vectors(variables, (), None))
    if len({x.path for x in vectors}) == 1 and len(vectors) > 1 and not vectors[0].spacing:
        vectors[0] = vectors[0]._replace(name="time")  # one matrix, like CSV with no heading
    times = [(x, sure) for x in vectors if (sure := x.timeliness) > bool(x.spacing)]
    tables: dict[tuple[Any, ...], list[Vector]] = {}
    unread = []
    refuse_beyond_limits(str(path), 0, len(vectors))
    for vector in vectors:
        if (time := _time_of(vector, times, path)) is vector:
            continue
        if time or vector.spacing:
            own = id(time) if time else vector.spacing, len(vector.values)
            head = [time._replace(name="time", spacing=None)] if time else []
            tables.setdefault(own, head).append(vector)
        else:
            unread.append(vector.name)
    if not tables:
        raise InputError(
            f"{path} has no vector of numbers with rising times. Save vectors of one length, with "
            "their times as t, or their rate as fs. A timeseries or a table must be taken apart."
        )
    found = [
        (
            ".".join(own[-1].path[:-1]) or str(n),
            of_arrays(str(path), "MATLAB", [x[1:4] for x in own], own[0].spacing),
        )
        for n, own in enumerate(tables.values(), 1)
    ]
    return replace(joined(str(path), found), unread=tuple(unread))


def _time_of(vector: Vector, times: list[tuple[Vector, int]], path: Path) -> Vector | None:
    """Return the nearest of its length, then the surest, then the one with its number, as t2."""
    ranked = []
    for time, sure in (x for x in times if len(x[0].values) == len(vector.values)):
        shared = [a == b for a, b in zip(time.path[:-1], vector.path, strict=False)]
        numbers = {"".join(re.findall(r"\d", x.name)) for x in (time, vector)}
        ranked.append((([*shared, False].index(False), sure, time is vector, -len(numbers)), time))
    best = [time for rank, time in ranked if rank == max(x[0] for x in ranked)]
    if any(not np.array_equal(x.values, best[0].values) for x in best):
        raise InputError(
            f"{path}: the times of {vector.name} could be {' or '.join(x.name for x in best)}. "
            "Put each into a struct with its own."
        )
    return best[0] if best else None


def _vectors(value: Any, path: tuple[str, ...], spacing: Spacing | None) -> Iterator[Vector]:
    if isinstance(value, dict) and len(path) < MAX_DEPTH:
        fields = {re.sub("_", "", key.lower()): x for key, x in value.items()}
        start, step, rate = (_field(fields, x, (int, float)) for x in (STARTS, STEPS, RATES))
        if step or rate:
            spacing = float(start or 0), float(step or 1 / rate)
        # The bench's own export has a struct of names and one of units.
        names: dict[str, Any]
        units: dict[str, Any]
        names, units = (_field(fields, (x,), dict) or {} for x in OURS)
        for key, inner in value.items():
            is_values = bool(path) and key.lower() in VALUES
            name = _field(fields, NAMES, str) if is_values else _field(names, (key,), str)
            unit = _field(fields, UNITS, str) if is_values else _field(units, (key,), str)
            found = list(_vectors(inner, path if is_values else (*path, key), spacing))
            for n, x in enumerate(found, 1):
                own = f"{name}({n})" if name and len(found) > 1 else name
                yield x._replace(name=own or x.name, unit=unit or x.unit)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for n, inner in enumerate(value if isinstance(value, list) else value.ravel(), 1):
            yield from _vectors(inner, (*path[:-1], f"{path[-1]}({n})"), spacing)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.size > 1:
        if value.ndim == 1:
            unit = "" if "(" in path[-1] else split_unit(path[-1])[1]  # as in time_ms
            yield Vector(path, path[-1], unit, value.astype(float), spacing)
        for n, column in enumerate(max(value, value.T, key=_width) if value.ndim == 2 else (), 1):
            yield Vector(path, f"{path[-1]}({n})", "", column.astype(float), spacing)


def _width(matrix: Any) -> int:
    return int(matrix.shape[1])


def _field(fields: dict[str, Any], keys: tuple[str, ...], kind: Any) -> Any:
    return next((x for key in keys if isinstance(x := fields.get(key), kind)), None)


def _from_hdf5(path: Path) -> Any:
    """Return the variables as scipy would."""
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{path} is a MATLAB v7.3 file. Install the extra: pip install 'dvoc-hil[hdf5]'."
        ) from None
    sizes = []

    def plain(node: Any, depth: int) -> Any:
        if depth > 2 * MAX_DEPTH or "MATLAB_sparse" in node.attrs:
            return None
        if isinstance(node, h5py.Group):
            own = [key for key in node if isinstance(node.get(key, getlink=True), h5py.HardLink)]
            fields = {key: plain(node[key], depth + 1) for key in own if key[0] != "#"}
            # In an array of structs, each field is a list of references with no class of its own.
            lists = all(isinstance(x, list) for x in fields.values())
            if depth and own and lists and "MATLAB_class" not in node[own[0]].attrs:
                rows = zip(*fields.values(), strict=True)
                return [dict(zip(fields, row, strict=True)) for row in rows]
            return fields
        sizes.append(node.size)
        refuse_beyond_limits(str(path), sum(sizes))
        if node.attrs.get("MATLAB_empty") or node.attrs.get("MATLAB_object_decode"):
            return None
        if node.dtype == h5py.ref_dtype:
            return [plain(node.file[x], depth + 1) for x in node[()].ravel()]
        values = np.squeeze(node[()].T)
        if node.attrs.get("MATLAB_class") == b"char":
            return "".join(map(chr, values.ravel()))
        return values if values.ndim else values.item()

    with h5py.File(path) as file:
        return plain(file, 0)
