import csv

import comtrade
import numpy as np
import pytest
from pyarrow import parquet
from pytest import approx
from scipy.io import loadmat

import hil
from tests.support.records import comtrade_file, comtrade_texts, three_phases
from tests.support.scenarios import sag
from tests.support.tools import cli


@pytest.fixture(scope="module")
def result():
    return hil.run(
        sag(name="A sag, =1+1 $x^$", inverters=[{"name": "twin", "ratings": {"power_va": 500}}])
    )


@pytest.mark.parametrize("name", ["x.cfg", "x.cff"])
def test_comtrade_opens_in_the_comtrade_package(name, result, tmp_path):
    hil.export(result, tmp_path / name)
    read = comtrade.load(str(tmp_path / name), use_double_precision=True)
    assert (read.rev_year, read.frequency, read.analog_channel_ids) == (
        "2013",
        60,
        list(result.trace.columns[1:]),
    )
    assert np.array(read.time) == approx(result.trace["time_s"])
    assert np.array_equal(
        read.analog, [result.trace[name].astype("f4") for name in read.analog_channel_ids]
    )
    assert np.array_equal(hil.read_recording(tmp_path / name).channel("p").values, read.analog[3])


def test_mat_and_parquet_hold_the_same_values(result, tmp_path):
    for name in ("x.mat", "x.parquet"):
        hil.export(result, tmp_path / name)
    mat, table = (
        loadmat(tmp_path / "x.mat", simplify_cells=True),
        parquet.read_table(tmp_path / "x.parquet"),
    )
    for name in result.trace.columns:
        assert np.array_equal(mat[name.replace(".", "_")[:24]], result.trace[name])
        assert np.array_equal(table[name], result.trace[name])
    assert mat["units"]["frequency_hz"] == "Hz" and table.schema.field("p").metadata == {
        b"unit": b"pu"
    }


def test_si_values_obey_the_physics(result, tmp_path):
    hil.export(result, tmp_path / "x.csv", si=True)
    read = hil.read_recording(tmp_path / "x.csv")
    x = {channel.name: channel.values for channel in read.channels}
    for own in ("", "twin."):
        assert x[f"{own}p"] == approx(
            sum(x[f"{own}e_{n}"] * x[f"{own}ig_{n}"] for n in "abc"), abs=1e-6
        )
    assert x["grid_voltage"][0] == 208 and x["vdc"][0] == approx(400) and x["p_ref"][0] == 750
    assert x["i_mag"][0] == approx(np.sqrt(np.mean(x["i_a"][:500] ** 2)), rel=1e-3)
    assert [read.channel(name).unit for name in ("q", "i_a", "rho")] == ["var", "A", ""]


@pytest.mark.parametrize("si", [False, True])
@pytest.mark.parametrize("ending", ["csv", "cfg", "cff", "mat", "parquet"])
def test_every_export_is_read_back_as_a_capture_of_its_own_run(ending, si, result, tmp_path):
    hil.export(result, tmp_path / f"x.{ending}", si=si)
    capture = {"file": str(tmp_path / f"x.{ending}"), "offset_s": 0.0}
    overlays = hil.run(result.scenario.changed(captures=[capture])).overlays
    assert [x.signal for x in overlays] == list(result.trace.columns[1:])
    assert max(np.nanmax(np.abs(x.error)) for x in overlays) < 1e-4


def test_a_single_comtrade_file_names_its_data_as_all_readers_know_them(result, tmp_path):
    hil.export(result, tmp_path / "x.cff", signals=["p"])
    head, data = (
        (tmp_path / "x.cff").read_bytes().split(b"--- file type: DAT BINARY: 72000 ---\r\n")
    )
    assert b"\r\nFLOAT32\r\n" in head and len(data) == 12 * len(result.trace)


def test_pictures(result, tmp_path):
    hil.export(result, tmp_path / "x.png")
    hil.export(result, tmp_path / "x.svg", signals=["twin.q"], si=True)
    assert (tmp_path / "x.png").read_bytes().startswith(b"\x89PNG")
    assert all(text in (tmp_path / "x.svg").read_text() for text in ("twin.q", "var", "$x^$"))


def test_a_channels_name_stays_text(tmp_path):
    time_s, names = np.array([0, 1, 3]) / 1000, ("=1+1", "<script>", '@a";b')
    path = comtrade_file(tmp_path, *comtrade_texts(time_s, three_phases(time_s), names))
    for ending in ("csv", "svg", "mat", "cff"):
        assert cli("export", path, tmp_path / f"x.{ending}").returncode == 0
    heading = next(csv.reader((tmp_path / "x.csv").read_text().splitlines()))
    assert heading == ["time_s", "'=1+1 (V)", "<script> (V)", "'@a\";b (V)"]
    assert "<script>" not in (tmp_path / "x.svg").read_text()
    for again in (hil.read_recording(tmp_path / name) for name in ("x.csv", "x.cff")):
        assert tuple(
            channel.name for channel in again.channels
        ) == names and again.time_s == approx(time_s)


def test_nothing_is_overwritten_and_a_wrong_ending_is_explained(result, tmp_path):
    (tmp_path / "x.dat").write_text("mine")
    for name, message in (("x.cfg", "exists already"), ("x.xlsx", "Use one of")):
        with pytest.raises(hil.InputError, match=message):
            hil.export(result, tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("year", "date"), [(1991, "03/04/21"), (1999, "04/03/2021"), (2013, "04/03/2021")]
)
def test_comtrade_keeps_ratios_side_skew_and_date(year, date, tmp_path):
    time_s = np.arange(4) / 1000
    head, data = comtrade_texts(time_s, three_phases(time_s), year=year)
    head = head.replace("12/31/99,23:59:59.000000", f"{date},10:20:30.123456", 1)
    head = head.replace("12/31/99,23:59:59.000000", f"{date},10:20:30.125456")
    path = comtrade_file(tmp_path, head.replace("VB,,,V,0.01,0.5,0", "VB,B,,V,0.01,0.5,12.5"), data)
    hil.export(path, tmp_path / "x.cfg", signals=["2"])
    read = comtrade.load(str(tmp_path / "x.cfg"))
    (channel,) = read.cfg.analog_channels
    assert (channel.name, channel.ph, channel.skew) == ("VB", "B", 12.5)
    transformer = (1, 1, "P") if year == 1991 else (11000, 110, "S")
    assert (channel.primary, channel.secondary, channel.pors) == transformer
    assert (str(read.start_timestamp), read.trigger_time) == (
        "2021-03-04 10:20:30.123456",
        approx(0.002),
    )


def test_a_table_of_secondary_values_says_so(tmp_path):
    time_s = np.arange(4) / 1000
    path = comtrade_file(tmp_path, *comtrade_texts(time_s, three_phases(time_s)))
    with pytest.warns(match="secondary values.*VA by 100"):
        hil.export(path, tmp_path / "x.csv")
    hil.export(path, tmp_path / "x.parquet")
    facts = parquet.read_schema(tmp_path / "x.parquet").field("VA").metadata
    assert (facts[b"side"], facts[b"ratio"]) == (b"secondary", b"100")


def test_matlab_gets_valid_distinct_names(tmp_path):
    names = ["end", "units", "Ток", "Фаз", "1st", *(f"{'long ' * 9}{n}" for n in range(12))]
    rows = [["t", *names], *([t, *range(len(names))] for t in (0, 1))]
    (tmp_path / "x.csv").write_text("\n".join(",".join(map(str, row)) for row in rows), "utf-8")
    hil.export(tmp_path / "x.csv", tmp_path / "x.mat")
    mat = loadmat(tmp_path / "x.mat", simplify_cells=True)
    variables = {name: key for key, name in mat["channel_names"].items()}
    assert [mat[variables[name]][0] for name in names] == list(range(len(names)))
    assert "end" not in mat and all(x.isascii() and x.isidentifier() for x in variables.values())
