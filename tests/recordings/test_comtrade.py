import warnings

import comtrade
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from hil import InputError, export, read_recording
from tests.support.records import comtrade_file, comtrade_texts, three_phases

TIME = np.arange(40) / 1000
VALUES = three_phases(TIME)


def assert_read(path, time_s=TIME, values=VALUES, **options):
    recording = read_recording(path, **options)
    assert recording.time_s == approx(time_s, abs=1e-6)
    assert np.array([channel.values for channel in recording.channels]) == approx(
        values, abs=0.0051
    )
    return recording


@pytest.mark.parametrize("rates", [None, [(1000, 40)]])
@pytest.mark.parametrize(
    ("year", "kind"),
    [
        (1991, "ASCII"),
        (1991, "BINARY"),
        (1999, "ASCII"),
        (1999, "BINARY"),
        (2013, "BINARY32"),
        (2013, "FLOAT32"),
    ],
)
def test_every_form(year, kind, rates, tmp_path):
    head, data = comtrade_texts(TIME, VALUES, kind=kind, year=year, rates=rates)
    assert assert_read(comtrade_file(tmp_path, head, data)).format == f"COMTRADE {year} {kind}"
    parts = (
        f"--- file type: CFG ---\r\n{head}--- file type: HDR ---\r\nText\r\n--- file type: DAT "
        f"{kind}: 9 ---\r\n"
    )
    (tmp_path / "one.cff").write_bytes(parts.encode() + data)
    assert_read(tmp_path / "one.cff")


@pytest.mark.parametrize(("year", "kind"), [(1991, "ASCII"), (1999, "BINARY"), (2013, "FLOAT32")])
def test_status_channels_are_read_listed_and_exported(year, kind, tmp_path):
    """Number n is set from sample n on."""
    status = np.arange(40) >= np.arange(1, 18)[:, None]
    head, data = comtrade_texts(TIME, VALUES, kind=kind, year=year, status=status)
    recording = assert_read(comtrade_file(tmp_path, head, data))
    assert np.array_equal([x.values for x in recording.status], status)
    assert recording.channel("trip 17") is recording.channel(20) is recording.status[-1]
    last = {"name": "Trip 17", "first": 0, "changes_s": [approx(0.017)]}
    assert recording.summary()["status"][-1] == last
    export(recording, tmp_path / "again.cff")
    assert np.array_equal(comtrade.load(str(tmp_path / "again.cff")).status, status)
    export(recording, tmp_path / "alone.cfg", signals=["Trip 9"])
    assert np.array_equal(read_recording(tmp_path / "alone.cfg").channel(1).values, status[8])


def test_several_rates_and_both_sides(tmp_path):
    time_s = np.concatenate([np.arange(10) / 1000, 0.009 + np.arange(1, 31) / 500])
    head, data = comtrade_texts(0 * time_s, VALUES, rates=[(1000, 10), (500, 40)])
    channel = assert_read(comtrade_file(tmp_path, head, data), time_s).channel(" vb")
    assert channel.on("primary") == approx(100 * channel.on("secondary"))


def test_stamps_show_a_break_that_the_rates_do_not(tmp_path):
    time_s = TIME + (TIME > 0.02)
    with pytest.warns(match="1 breaks"):
        assert_read(
            comtrade_file(tmp_path, *comtrade_texts(time_s, VALUES, rates=[(1000, 40)])), time_s
        )


def test_padding_more_rows_and_stray_bytes_are_read_with_a_warning(tmp_path):
    head, data = comtrade_texts(TIME, VALUES, kind="BINARY", rates=[(1000, 40)])
    with pytest.warns(match="0x1A"):
        assert_read(comtrade_file(tmp_path, head + "\x1a" * 30, data))
    with pytest.warns(match="2 bytes after"):
        assert_read(comtrade_file(tmp_path, head, data + b"\r\n"))
    for kind in ("ASCII", "BINARY"):
        with pytest.warns(match="40 samples, but 30 are stated"):
            path = comtrade_file(
                tmp_path, *comtrade_texts(TIME, VALUES, kind=kind, rates=[(1000, 30)])
            )
            assert_read(path, TIME[:30], VALUES[:, :30])


def test_as_people_save_it(tmp_path):
    head, data = comtrade_texts(TIME, VALUES, ("Фаза A", "VB", "VC"))
    for text in (
        head.encode("utf-16"),
        head.encode("utf-8-sig"),
        head.replace(",", " , ").replace("\n", "\n\n").lower(),
    ):
        assert_read(comtrade_file(tmp_path, text, data.replace(b"\n", b"\n\r\n")))
    path = comtrade_file(tmp_path, head.encode("cp1251"), data)
    (tmp_path / "record.dat").rename(tmp_path / "RECORD.DAT")
    assert assert_read(path, encoding="cp1251").channels[0].name == "Фаза A"
    with pytest.warns(match="not UTF-8"):
        assert_read(path)


@pytest.mark.parametrize(
    ("year", "kind", "mark"),
    [(1999, "ASCII", 999.99), (1991, "ASCII", 9999.99), (1999, "BINARY", -327.68)],
)
def test_a_missing_value_is_no_value(year, kind, mark, tmp_path):
    values = VALUES.copy()
    values[1, 5] = mark + 0.5
    summary = read_recording(
        comtrade_file(tmp_path, *comtrade_texts(TIME, values, kind=kind, year=year))
    ).summary()
    assert [(c["missing"], abs(c["min"]) <= 100.01 >= c["max"]) for c in summary["channels"]] == [
        (0, True),
        (1, True),
        (0, True),
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("0,40", "0,1000000000"), "states 1000000000 samples"),
        (("20,3A,17D", "20,300000000A,17D"), "300000000 analog"),
        (("\r\n0\r\n", "\r\n999999999\r\n"), "999999999 sample rates"),
        (("0.01,0.5", "0,01,0,5"), "analog channel 1"),
        (("BINARY", "BINARY32"), "does not fit"),
    ],
)
def test_a_wrong_header_is_refused(change, message, tmp_path):
    head, data = comtrade_texts(TIME, VALUES, kind="BINARY")
    with pytest.raises(InputError, match=message):
        read_recording(comtrade_file(tmp_path, head.replace(*change), data))


@pytest.mark.parametrize("name", ["large.cff", "large.csv"])
def test_a_file_past_the_limit_is_refused_unread(name, tmp_path):
    with (tmp_path / name).open("wb") as file:
        file.truncate(10**11)
    with pytest.raises(InputError, match="256 MiB"):
        read_recording(tmp_path / name)


@settings(max_examples=300)
@given(
    st.sampled_from(["ASCII", "BINARY", "FLOAT32"]),
    st.booleans(),
    st.integers(0, 10**6),
    st.integers(0, 9),
    st.binary(max_size=6) | st.sampled_from([b"-1", b",", b"\n", b"nan", b"1e999", b"0"]),
)
def test_damage_gives_a_recording_or_a_message(tmp_path_factory, kind, in_head, place, cut, insert):
    head, data = comtrade_texts(TIME[:8], VALUES[:, :8], kind=kind, rates=[(1000, 8)])
    parts = [data, head.encode()]
    place %= len(parts[in_head])
    parts[in_head] = parts[in_head][:place] + insert + parts[in_head][place + cut :]
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            recording = read_recording(comtrade_file(tmp_path_factory.getbasetemp(), *parts[::-1]))
    except InputError as error:
        assert "record." in str(error)
    else:
        assert recording.summary()["samples"] == len(recording.channels[0].values) <= 9
