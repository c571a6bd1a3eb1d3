import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from hil import InputError, read_recording

TEKTRONIX = """\
Record Length,3,Points,0.001,1.5,,Record Length,3,Points,0.001,-2,
Source,CH1,,0.002,2.5,,Source,CH2,,0.002,-3,
Vertical Units,V,,0.003,1200.25,,Vertical Units,V,,0.003,-4,
,,,0.004,4,,,,,0.004,-5,
"""
YOKOGAWA = """\
"Header Size",8
"TraceName","CH1  ","CH2  "
"VUnit","V ","V "
"BlockSize",4,4
"HResolution",1.0E-03,1.0E-03
"HOffset",1.0E-03,1.0E-03
"Date","2022/03/04","2022/03/04"
"Time","09:15:00.25","09:15:00.25"

"""
LABVIEW = """\
LabVIEW Measurement\t
Writer_Version\t2
Reader_Version\t2
X_Columns\tNo
***End_of_Header***\t
Samples\t4\t4\t
Y_Unit_Label\tV\tV\t
X0\t1.0E-3\t1.0E-3\t
Delta_X\t0.001000\t0.001000\t
***End_of_Header***\t\t\t
X_Value\tCH1\tCH2\tComment
\t1.5\t-2\tBay 3
\t2.5\t-3
\t1200.25\t-4
\t4\t-5
"""
ROWS = "0.001,1.5,-2\n0.002,2.5,-3\n0.003,1200.25,-4\n0.004,4,-5\n"
FORMS = {
    "tektronix": TEKTRONIX,
    "tektronix mso": "Model,MSO44\nSample Interval,1e-3\nVertical Units,V,V\n\nTIME,CH1,CH2\n"
    + ROWS,
    "keysight": "x-axis,CH1,CH2\nsecond,V,V\n" + ROWS,
    "rigol": "X,CH1,CH2,Start,Increment,\nSequence,V,V,1e-3,1e-3\n0,1.5,-2,\n"
    "1,2.5,-3,\n2,1200.25,-4,\n3,4,-5,\n",
    "rigol dho": "CH1(V),CH2(V),t0 =1e-3, tInc = 1e-3,\n1.5,-2,,\n2.5,-3,,\n1200.25,-4,,\n4,-5,,\n",
    "siglent": "Record Length,Analog:4\nSource,CH1,CH2\nVertical Scale,CH1:1,CH2:1\nSecond,V,V\n"
    + ROWS,
    "yokogawa": YOKOGAWA + ROWS,
    "yokogawa with no times": YOKOGAWA + ",1.5,-2\n,2.5,-3\n,1200.25,-4\n,4,-5\n",
    "labview with no times": LABVIEW,
    "settings alone": "Channel,CH1,CH2\nUnit,V,V\n" + ROWS,
    "rohde & schwarz": "in s,CH1 in V,CH2 in V\n" + ROWS,
    "slashes": "t / s,CH1 / V,CH2/V\n" + ROWS,
    "picoscope": "Time,CH1,CH2\n(s),(V),(V)\n\n" + ROWS,
    "a logger's three rows": "TOA5,Site\nTIMESTAMP (s),CH1,CH2\n,V,V\n,Avg,Smp\n" + ROWS,
    "counted": "2\n4\nt,CH1 (V),CH2 (V)\n" + ROWS,
    "an interval": "Sample Interval,1e-3\nX0,1e-3\nCH1 (V),CH2 (V)\n"
    "1.5,-2\n2.5,-3\n1200.25,-4\n4,-5\n",
    "wide brackets": "t,CH1 （V）,CH2 (V)\ns,-,-\n" + ROWS,
    "milliseconds": "Time [ms],CH1 (V),CH2 (V)\n1,1.5,-2\n2,2.5,-3\n3,1200.25,-4\n4,4,-5\n",
    "german": "sep=;\nMessung 7;;\n\nZeit (ms);CH1 (V);CH2 (V)\n1;1,5;−2\n;;\n"
    "2;2,5;-3\n3;1.200,25;-4\n4;4;-5\n",
    "quoted": '"t (ms)","CH1 (V)","CH2 (V)"\n"1","1.5","-2"\n"2","2.5","-3"\n'
    '"3","1,200.25","-4"\n"4","4","-5"\n',
    "time last": "CH1 (V)\tCH2 (V)\tRemark\ttime_ms\n1.5\t-2\tok\t1\n2.5\t-3\t\t2\n"
    "1200.25\t-4\thigh\t3\n4\t-5\t\t4\n",
}


def read(text, folder, encoding="utf-8"):
    (folder / "x.csv").write_bytes(text.encode(encoding))
    return read_recording(folder / "x.csv")


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_alike(form, tmp_path):
    recording = read(FORMS[form], tmp_path)
    assert recording.time_s == approx([0.001, 0.002, 0.003, 0.004])
    assert [(c.name, c.unit, list(c.values)) for c in recording.channels] == [
        ("CH1", "V", [1.5, 2.5, 1200.25, 4]),
        ("CH2", "V", [-2, -3, -4, -5]),
    ]


def test_a_loggers_own_units_are_not_names(tmp_path):
    head = '"TOA5","Site","CR1000"\n"TIMESTAMP","RECORD","f"\n"TS","RN","Hz"\n"","","Smp"\n'
    rows = '"2026-03-01 12:00:00",0,60.01\n"2026-03-01 12:00:02",1,59.98\n'
    recording = read(head + rows, tmp_path)
    last = recording.channels[-1]
    assert (last.name, last.unit, list(last.values)) == ("f", "Hz", [60.01, 59.98])
    assert recording.time_s == approx([0, 2])


@given(
    st.lists(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=2), min_size=1, max_size=30),
    st.sampled_from([",.", ";,", ";.", "\t.", "\t,"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.lists(st.booleans(), min_size=4, max_size=4),
)
def test_however_a_table_is_saved_it_reads_the_same(
    tmp_path_factory, rows, marks, ending, encoding, habits
):
    titled, with_units, spaced, upper = habits
    table = (
        [["Test 12 at 20 °C"]] * titled
        + [["TIME" if upper else "time", "a", "b"]]
        + [["s", "kW", "V"]] * with_units
    )
    table += [
        [f"{x:.6e}".replace(".", marks[1]) for x in (n / 8, *row)] for n, row in enumerate(rows)
    ]
    text = ending.join((" " * spaced + marks[0] + " " * spaced).join(row) for row in table)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        recording = read(text, tmp_path_factory.getbasetemp(), encoding)
    assert [(c.name, c.unit) for c in recording.channels] == [
        ("a", "kW" * with_units),
        ("b", "V" * with_units),
    ]
    assert np.transpose([c.values for c in recording.channels]) == approx(np.array(rows), rel=1e-6)
    assert list(recording.time_s) == [n / 8 for n in range(len(rows))]


def test_titles_with_digits_do_not_outvote_a_short_table(tmp_path):
    recording = read("Test 12\nBay 3\nAt 20 °C\ntime,a\n0,1.5\n1,2.5\n", tmp_path)
    assert list(recording.channels[0].values) == [1.5, 2.5]


def test_blank_and_clipped_cells_are_missing_and_clock_times_count_from_the_first(tmp_path):
    text = (
        "Time,a,b\n2024-01-31 23:59:59,,7\n2024-02-01 00:00:00.5,9.9E+37,\n2024-02-01 00:00:01,3,\n"
    )
    recording = read(text, tmp_path)
    assert list(recording.time_s) == [0, 1.5, 2]
    assert [c["missing"] for c in recording.summary()["channels"]] == [2, 2]


@pytest.mark.parametrize("sign", ["∞", "-∞", "−∞", "Infinity", "+OVER", "O.L", "1.#INF", "#DIV/0!"])
def test_over_range_is_missing(sign, tmp_path):
    summary = read(f"t,a,b\n0,{sign},1\n1,2,3\n2,4,{sign}\n", tmp_path).summary()
    assert [(c["missing"], c["max"]) for c in summary["channels"]] == [(1, 4), (1, 3)]


def test_a_first_line_that_counts_is_not_data(tmp_path):
    assert list(read("1\n0,60.0\n0.02,59.99\n0.04,59.98\n", tmp_path).time_s) == [0, 0.02, 0.04]
    with pytest.raises(InputError, match="If line 1 is not data"):
        read("1,3\n0,60.0\n0.02,59.99\n0.04,59.98\n", tmp_path)


@pytest.mark.parametrize(
    ("headings", "expected"),
    [
        ("V(a) V(v) v(n001,n002)", [("V(a)", "V"), ("V(v)", "V"), ("v(n001,n002)", "V")]),
        ("I(R1) Ix(u1:a) Id(M1)", [("I(R1)", "A"), ("Ix(u1:a)", "A"), ("Id(M1)", "A")]),
        ("V(kV) I(A) Va(V)", [("V", "kV"), ("I", "A"), ("Va", "V")]),
        ("U(A) U(B) dV/dt", [("U(A)", ""), ("U(B)", ""), ("dV/dt", "")]),
    ],
)
def test_brackets_hold_a_unit_or_a_part_of_the_name(headings, expected, tmp_path):
    recording = read("\t".join(["time", *headings.split()]) + "\n0\t1\t2\t3\n1\t1\t2\t3", tmp_path)
    assert [(c.name, c.unit) for c in recording.channels] == expected


def test_a_channel_can_always_be_chosen_by_number(tmp_path):
    recording = read("t,U (V),U (V),1,u\n0,1,2,3,4\n1,1,2,3,4\n", tmp_path)
    wanted = {2: 2, "2": 2, 1: 1, "1": 3, "#1": 1, "u": 4}
    assert {name: recording.channel(name).values[0] for name in wanted} == wanted
    for name, message in (("U", "its number: 1 or 2"), ("5", "from 1 to 4"), (0, "from 1 to 4")):
        with pytest.raises(InputError, match=message):
            recording.channel(name)


@pytest.mark.parametrize(
    ("odd", "found"),
    [
        ("7;2,5;", (2.5, 0)),
        ("7;1.200,5;", (1200.5, 0)),
        ("7;OVER;", (np.nan, 0)),
        ("7", (np.nan, 0)),
        ("7;1;4", (1, 1)),
        ("7;oops;", "line 9003, column 2"),
        ("6;1;", "line 9003: the time"),
    ],
)
def test_an_odd_row_far_from_both_ends_is_not_missed(odd, found, tmp_path):
    text = "t;a;b\n\n" + "6,5;1,5;\n" * 9000 + f"{odd}\n" + "8;1,5;\n" * 10000
    if isinstance(found, str):
        with pytest.raises(InputError, match=found):
            read(text, tmp_path)
    else:
        a, *others = read(text, tmp_path).channels
        assert (a.values[9000], len(others)) == approx(found, nan_ok=True) and len(
            a.values
        ) == 19001


def test_a_gap_in_a_column_before_the_times_does_not_end_the_heading(tmp_path):
    recording = read("a,b,time\n,5,0\n1,6,1\n,7,2\n3,8,3\n4,9,4\n", tmp_path)
    assert list(recording.channel("b").values) == [5, 6, 7, 8, 9]


def test_a_column_that_ends_early_is_kept(tmp_path):
    recording = read("t,a,b\n0,1,5\n" + "".join(f"{n},1,\n" for n in range(1, 500)), tmp_path)
    assert recording.channel("b").values[0] == 5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t\ta\n1\t1,234\n2\t2,345\n", "could be thousands or a decimal"),
        ("t;a\n1;1.234\n2;2.345\n", "could be thousands or a decimal"),
        ("t;a\n1;1,5\n2;2.5\n3;1,5\n4;2.5\n", "one mark"),
        ("t,a\n1,1\n2,oops\n3,3\n4,4\n", "line 3, column 2"),
        ("t,a\n1,1\n2,2\nt,a\n3,3\n4,4\n", "line 4"),
        ("t,a\n1,1\n3,2\n2,3\n", "line 4: the time does not rise"),
        ("t,a\n0,5,1,5\n1,0,2,5\n1,5,3,5\n", "more cells"),
        ("t,a\nn/a,1\n2,2\n3,3\n", "line 2: its time"),
        ("a,b\n1,2\n3,4\n", "no column of times"),
        ("t (samples),a\n1,2\n3,4\n", "its time is in"),
        ("time,a\n01/02/2024 10:00,1\n01/03/2024 10:01,2\n", "2024-01-31"),
        ("", "no rows of numbers"),
    ],
)
def test_what_is_ambiguous_is_named(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(text, tmp_path)


@settings(max_examples=400)
@given(
    st.sampled_from([*FORMS.values(), "Date,Time,f\n4/3/21,23:59:59,5\n5/3/21,00:00:00,6\n"]),
    st.integers(0, 400),
    st.integers(0, 30),
    st.text(',;"\n\t 0.e-x\0', max_size=5),
)
def test_damage_gives_a_recording_or_a_message(tmp_path_factory, text, place, cut, insert):
    place %= len(text)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            recording = read(
                text[:place] + insert + text[place + cut :], tmp_path_factory.getbasetemp()
            )
    except InputError as error:
        assert "x.csv" in str(error)
    else:
        assert recording.summary()["samples"] == len(recording.channels[0].values) > 0
