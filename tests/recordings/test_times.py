"""Dates and times of CSV files. Each form has three rows, across midnight where it can."""

import pytest
from pytest import approx

from hil import InputError, read_recording

pytestmark = pytest.mark.filterwarnings("error")


def read(folder, heading, times, separator=","):
    rows = [f"{time}{separator}{n}" for n, time in enumerate(times.split("|"))]
    if heading:
        rows.insert(0, f"{heading}{separator}f")
    (folder / "x.csv").write_text("\n".join(rows), encoding="utf-8")
    return read_recording(folder / "x.csv")


TWO_SECONDS = [
    ("Date,Time", "2021-03-04,23:59:58|2021-03-04,23:59:59|2021-03-05,00:00:00"),
    ("Time,Date", "23:59:58,2021/03/04|23:59:59,2021/03/04|00:00:00,2021/03/05"),
    ("", "2021-03-04,00:00:00,Hz|2021-03-04,00:00:01,Hz|2021-03-04,00:00:02,Hz"),
    ("dtm", "2021-03-04 00:00:00|2021-03-04 00:00:01|2021-03-04 00:00:02"),
    ("Datum,Uhrzeit", "04.03.21,23:59:58|04.03.21,23:59:59|05.03.21,00:00:00"),
    ("when", "3/4/2021 11:59:58 PM|3/4/2021 11:59:59 PM|3/5/2021 12:00:00 AM"),
    ("when", "04/03/2021 23:59:58|04/03/2021 23:59:59|05/03/2021 00:00:00"),
    ("when", "21/03/04 23:59:58|21/03/04 23:59:59|21/03/05 00:00:00"),
    ("when", "01/02/2024 10:00:00|01/02/2024 10:00:01|01/02/2024 10:00:02"),
    ("Time (UTC)", "31-Dec-2023 23:59:58|31-Dec-2023 23:59:59|01-Jan-2024 00:00:00"),
    ("t", '"Feb 29, 2024 23:59:58"|"Feb 29, 2024 23:59:59"|"March 1st, 2024 0:00:00"'),
    ("t", "31. Mai 2024 23:59:58|31. Mai 2024 23:59:59|1. Juni 2024 00:00:00"),
    ("t", "30 juin 2024 23:59:58|30 juin 2024 23:59:59|1 juil. 2024 00:00:00"),
    ("t", "31. Mrz 2024 23:59:58|31. Mrz 2024 23:59:59|1. Apr. 2024 00:00:00"),
    ("t", "Sun Mar 31 23:59:58 2024|Sun Mar 31 23:59:59 2024|Mon Apr  1 00:00:00 2024"),
    ("时间", "2024年3月4日 23:59:58|2024年3月4日 23:59:59|2024年3月5日 00:00:00"),
    ("t", "2024-10-27T02:59:58+02:00|2024-10-27T02:59:59+0200|2024-10-27T02:00:00+01"),
    ("t", "2024-10-27T02:59:58.5Z|2024-10-27T02:59:59.5Z|2024-10-26T22:00:00.5-05:00"),
    ("t", "20240304T235958Z|20240304T235959Z|20240305T000000Z"),
    ("timestamp", "20240304235958|20240304235959|20240305000000"),
    ("DATE,TIME", "20240304,235958|20240304,235959|20240305,000000"),
    ("Date,Time (s)", "2024-03-04,86398|2024-03-04,86399|2024-03-05,0"),
    ("Date,Time (s)", "2024-03-04,0|2024-03-04,1|2024-03-05,2"),
    ("Time,ms", "12:00:00,500|12:00:01,500|12:00:02,500"),
    ("Time", "59:58.5|59:59.5|60:00.5"),
    ("Time (mm:ss)", "00:59|01:00|01:01"),
    (
        "Year,Month,Day,Hour,Minute,Second",
        "2024,2,29,23,59,58|2024,2,29,23,59,59|2024,3,1,0,0,0",
    ),
    ("timestamp", "1700000000|1700000001|1700000002"),
    ("epoch", "1700000000000|1700000001000|1700000002000"),
    ("unix_time", "1700000000000000|1700000001000000|1700000002000000"),
    ("time", "1700000000000000000|1700000001000000000|1700000002000000000"),
    ("time (ms)", "1700000000000|1700000001000|1700000002000"),
    ("Date", "45355.5|45355.500011574|45355.500023148"),
    ("Time (d)", "45355.5|45355.500011574|45355.500023148"),
    ("Date,Time", "45355,0.999976852|45355,0.999988426|45356,0"),
    ("Date,Time", "45355,23:59:58|45355,23:59:59|45356,00:00:00"),
    ("Время (мс)", "0|1000|2000"),
]


@pytest.mark.parametrize(("heading", "times"), TWO_SECONDS)
def test_every_form_gives_two_seconds(heading, times, tmp_path):
    recording = read(tmp_path, heading, times)
    assert list(recording.time_s) == approx([0, 1, 2], abs=1e-9)
    assert [list(channel.values) for channel in recording.channels] == [[0, 1, 2]]


@pytest.mark.parametrize(
    ("heading", "times", "last_s"),
    [
        ("Date;Time", "2021-03-04;12:00:00|2021-03-04;12:00:01|2021-03-05;12:00:02", 86402),
        ("Date;Hour", "2021-03-04;22|2021-03-04;23|2021-03-05;0", 7200),
        ("Date (dd/mm/yyyy)", "01/02/2024|01/03/2024", 29 * 86400),
        ("Date (mm/dd/yyyy)", "01/02/2024|01/03/2024", 86400),
        ("Date", "01/12/2024|01/13/2024", 86400),
        ("Zeit", "04.03.2024 12:00:00,25|04.03.2024 12:00:00,75", 0.5),
        ("Time;ms", "12:00:00;0|12:00:00;250", 0.25),
        ("Time;ms", "12:00:00,25;250|12:00:00,75;750", 0.5),
        ("dtm;Delay (ms);T", "2024-03-04 12:00:00;5;20|2024-03-04 12:00:09;6;21", 9),
        ("Date;T;Delay (ms)", "2024-03-04;20;5|2024-03-05;21;6", 86400),
        ("Date;T", "45355,5;20|45355,75;21", 21600),
        ("time;Hours;Minutes", "0;100;5|2;100;5", 2),
        ("Date;Time", "2024-03-04;11:59:59 PM.500|2024-03-05;12:00:00 AM.000", 0.5),
        ("IN MS", "0|500", 0.5),
        ("Time (hh:mm)", "12:00|12:15", 900),
        ("Time (s)", "45355,5|45356", 45356),
    ],
)
def test_the_heading_or_the_data_decide(heading, times, last_s, tmp_path):
    assert read(tmp_path, heading, times, ";").time_s[-1] == last_s


@pytest.mark.parametrize(
    ("heading", "times", "message"),
    [
        ("Date", "01/02/2024|01/03/2024", r"Put \(dd/mm/yyyy\)"),
        ("Time", "45355.5|45355.500694444|45355.501388889", r"serial date.*Put \(s\) or \(d\)"),
        ("Time", "12:00|12:15", r"Put \(hh:mm\) or \(mm:ss\)"),
        ("Date,Time", "2024-03-04,12h00|2024-03-04,12h15", "no time of day could be read"),
        ("t", "2024-02-28|2024-02-30", "line 3: there is no such date"),
        ("t", "2024-10-27 02:59:59 CEST|2024-10-27 02:00:00 CET", "CEST and CET"),
        (
            "t",
            "2024-10-27 02:30|2024-10-27 02:45|2024-10-27 02:00|2024-10-27 02:15",
            "line 4.*summer time",
        ),
    ],
)
def test_what_could_be_read_in_two_ways_is_refused(heading, times, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, heading, times)


def test_a_doubt_is_refused_or_said(tmp_path):
    with pytest.warns(match="Line 3 is taken to be on the next day"):
        assert list(read(tmp_path, "Time", "23:59:59|00:00:01").time_s) == [0, 2]
    with pytest.raises(InputError, match=r"Put \(s\) or \(d\)"):
        read(tmp_path, "Time", "45355|45356")
    assert list(read(tmp_path, "Time", "45355|45355.001").time_s) == [45355, 45355.001]


@pytest.mark.parametrize("first", ["1700000000", "14.11.2023 22:13:20", "45244.925925926"])
def test_the_date_is_kept(first, tmp_path):
    assert read(tmp_path, "Date", f"{first}|{first}").summary()["date"] == "2023-11-14T22:13:20"
