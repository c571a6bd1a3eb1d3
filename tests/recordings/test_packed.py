"""MATLAB, xlsx, TDMS and Parquet, as their own libraries and the usual tools write them."""

import sys
from datetime import datetime, timedelta

import h5py
import nptdms
import numpy as np
import openpyxl
import pyarrow
import pytest
from pyarrow import parquet
from pytest import approx
from scipy.io import savemat

from hil import InputError, read_recording

T, A, B = np.arange(4) / 1000, np.array([1.5, 2.5, 1200.25, 4]), np.array([-2.0, -3, -4, -5])
NOON = datetime(2024, 3, 4, 12)


def assert_read(path, names=("va", "vb"), units=("", ""), time_s=T):
    recording = read_recording(path)
    assert recording.time_s == approx(time_s, abs=1e-9)
    assert [(x.name, x.unit, list(x.values)) for x in recording.channels] == [
        (name, unit, list(values)) for name, unit, values in zip(names, units, (A, B), strict=True)
    ]
    return recording


def structs(*rows):
    return np.array([tuple(x.values()) for x in rows], [(key, object) for key in rows[0]])


def save_v73(path, variables):
    """The layout is that of MATLAB: transposed arrays, UTF-16 text, and references in arrays."""

    def put(group, key, value):
        if isinstance(value, dict):
            node, kind = group.create_group(key), "struct"
            for name, inner in value.items():
                put(node, name, inner)
        elif isinstance(value, str):
            node, kind = (
                group.create_dataset(key, data=np.uint16([[ord(c)] for c in value])),
                "char",
            )
        elif np.asarray(value).dtype.names:
            node, kind, heap = group.create_group(key), "struct", group.file.require_group("#refs#")
            for name in value.dtype.names:
                links = [[put(heap, str(len(heap)), x).ref] for x in value[name]]
                node.create_dataset(name, data=links, dtype=h5py.ref_dtype)
        else:
            node, kind = group.create_dataset(key, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for key, value in variables.items():
            put(file, key, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


PLAIN, VOLTS = (("va", "vb"), ("", "")), (("va", "vb"), ("V", "V"))
MATLAB = {
    "vectors": ({"t": T, "va": A, "vb": B[:, None], "note": "Bay 3", "gain": 2.0}, PLAIN),
    "milliseconds": ({"time_ms": 1000 * T, "va": A, "vb": B}, PLAIN),
    "a struct with a rate": ({"log": {"Fs": 1000.0, "va": A, "vb": B}}, PLAIN),
    "a matrix": ({"m": np.column_stack([T, A, B])}, (("m(2)", "m(3)"), ("", ""))),
    "simulink's arrays": ({"tout": T, "y": np.array([A, B]).T}, (("y(1)", "y(2)"), ("", ""))),
    "simulink's structure": (
        {
            "s": {
                "time": T,
                "signals": structs({"values": A, "label": "va"}, {"values": B, "label": "vb"}),
            }
        },
        PLAIN,
    ),
    "dspace": (
        {
            "rec": {
                "X": {"Name": "HostService", "Unit": "s", "Data": T},
                "Y": structs(
                    *({"Name": n, "Unit": "V", "Data": x} for n, x in (("va", A), ("vb", B)))
                ),
            }
        },
        VOLTS,
    ),
    "keysight": (
        {
            n: {"XInc": 1e-3, "XOrg": 0.0, "YUnits": "V", "Data": x}
            for n, x in (("va", A), ("vb", B))
        },
        VOLTS,
    ),
}


@pytest.mark.parametrize("save", [savemat, save_v73])
@pytest.mark.parametrize("form", MATLAB)
def test_matlab(form, save, tmp_path):
    save(tmp_path / "x.mat", MATLAB[form][0])
    assert assert_read(tmp_path / "x.mat", *MATLAB[form][1]).format == "MATLAB"


def test_matlab_vectors_keep_their_own_times_and_none_is_guessed(tmp_path, monkeypatch):
    path = tmp_path / "x.mat"
    savemat(path, {"one": {"t": T, "p": A}, "two": {"t": 2 * T, "p": B}, "gains": [1.0, 2, 3]})
    recording = read_recording(path)
    assert recording.time_s == approx([0, 0.001, 0.002, 0.003, 0.004, 0.006])
    assert recording.channel("two/p").values == approx(
        [-2, np.nan, -3, np.nan, -4, -5], nan_ok=True
    )
    assert recording.unread == ("gains",)
    savemat(path, {"t1": T, "v1": A, "t2": 2 * T, "v2": B, "x1": T + 5})
    assert [x.values[1] for x in read_recording(path).channels] == approx(
        [2.5, 5.001, np.nan], nan_ok=True
    )
    savemat(path, {"t1": T, "t2": 2 * T, "va": A})
    with pytest.raises(InputError, match="va could be t1 or t2"):
        read_recording(path)
    savemat(path, {"va": A, "vb": B})
    with pytest.raises(InputError, match="times as t, or their rate as fs"):
        read_recording(path)
    save_v73(path, {"t": T, "va": A})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"dvoc-hil\[hdf5\]"):
        read_recording(path)


def test_matlab_passes_over_sparse_matrices_and_ragged_cells(tmp_path):
    save_v73(tmp_path / "x.mat", {"t": T, "va": A, "vb": B, "parts": {"a": T[:2], "b": T[:3]}})
    with h5py.File(tmp_path / "x.mat", "r+") as file:
        file.create_group("sparse").attrs["MATLAB_sparse"] = 4
        file["sparse/data"], file["sparse/jc"] = A, T[:2]
        file.create_dataset(
            "c", data=[[x.ref for x in file["parts"].values()]], dtype=h5py.ref_dtype
        )
    assert_read(tmp_path / "x.mat")


def workbook(path, **sheets):
    book = openpyxl.Workbook()  # its first sheet stays empty
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "times",
    [
        T,
        [NOON + timedelta(seconds=x) for x in T],
        [(NOON + timedelta(seconds=x)).time() for x in T],
        [timedelta(hours=30, seconds=x) for x in T],
    ],
)
def test_xlsx(times, tmp_path):
    head = [["Test 12, bay 3"], [], [None, "Time", "va (V)", "Remark", "vb (V)"]]
    rows = [[None, t, a, "a\tb", b] for t, a, b in zip(times, A, B, strict=True)]
    assert_read(workbook(tmp_path / "x.xlsx", data=head + rows), *VOLTS)


def test_xlsx_joins_its_sheets_and_names_what_it_cannot_read(tmp_path):
    one, two = ([["t", name], *zip(T, x, strict=True)] for name, x in (("va", A), ("vb", B)))
    with pytest.warns(match="left out.*sheet notes"):
        assert_read(workbook(tmp_path / "x.xlsx", notes=[["By Ann"]], one=one, two=two))
    with pytest.raises(InputError, match="sheet one, line 3, column 2"):
        read_recording(workbook(tmp_path / "x.xlsx", one=[*one[:2], [0.001, "?"], *one[3:]]))


def tdms(path, channels):
    with nptdms.TdmsWriter(path) as file:
        file.write_segment([nptdms.ChannelObject(*x) for x in channels])
    return path


def test_tdms(tmp_path):
    path, wave = tmp_path / "x.tdms", {"wf_increment": 1e-3, "wf_start_offset": 0.0}
    wave |= {"unit_string": "V", "wf_start_time": np.datetime64(NOON)}
    recording = assert_read(tdms(path, [("g", "va", A, wave), ("g", "vb", B, wave)]), *VOLTS)
    assert recording.dates.start == NOON
    stamps = np.array([NOON + timedelta(seconds=x) for x in T], "datetime64[us]")
    for time in (("g", "Time", stamps), ("g", "t (ms)", 1000 * T)):
        channels = [time, ("g", "va", A), ("g", "vb", B.astype("i2"))]
        assert read_recording(tdms(path, channels)).time_s == approx(T, abs=1.1e-6)
    later = wave | {"wf_start_time": np.datetime64(NOON + timedelta(seconds=1))}
    recording = read_recording(tdms(path, [("a", "v", A, wave), ("b", "v", B, later)]))
    assert recording.time_s[~np.isnan(recording.channel("b/v").values)] == approx(1 + T)
    with pytest.raises(InputError, match="no column of times"):
        read_recording(tdms(path, [("g", "va", A), ("g", "vb", B)]))


@pytest.mark.parametrize(
    "time",
    [
        {"time (ms)": [0, 1, 2, 3]},
        {"__index_level_0__": pyarrow.array(range(4), pyarrow.timestamp("ms", "Europe/Paris"))},
        {"when": [f"04.03.2024 12:00:00,00{n}" for n in range(4)]},
        {"elapsed": pyarrow.array(range(4), pyarrow.duration("ms"))},
    ],
)
def test_parquet(time, tmp_path):
    columns = {"va (V)": A.astype("f4"), "site": ["Süd"] * 4, "vb (V)": B.astype(int), **time}
    parquet.write_table(pyarrow.table(columns), tmp_path / "x.parquet")
    assert assert_read(tmp_path / "x.parquet", *VOLTS).unread == ("site",)


@pytest.mark.parametrize("ending", ["mat", "parquet", "tdms", "xlsx", "wfm"])
@pytest.mark.parametrize("content", [b"", b"t,a\n0,1\n" * 40, b"\xd0\xcf\x11\xe0\0" * 40])
def test_another_content_is_refused_by_name(ending, content, tmp_path):
    if ending == "wfm" and content.startswith(b"t"):
        content = b"\xff\x01\x02\x03\0"
    (tmp_path / f"x.{ending}").write_bytes(content)
    with pytest.raises(InputError, match=rf"x\.{ending}"):
        read_recording(tmp_path / f"x.{ending}")


def test_a_small_file_that_unpacks_hugely_is_refused_unread(tmp_path):
    save_v73(tmp_path / "x.mat", {})
    with h5py.File(tmp_path / "x.mat", "r+") as file:
        file.create_dataset("t", (10**11, 1), "f8", chunks=True)
    with pytest.raises(InputError, match="Save a part"):
        read_recording(tmp_path / "x.mat")
