"""Which channels are the three voltages, and whether they are line to line."""

import numpy as np
import pytest
from pytest import approx

from hil import InputError, read_recording
from hil.recordings.units import parse_unit
from hil.recordings.voltages import choose
from tests.support.records import comtrade_file, comtrade_texts, csv_file, three_phases

TIME = np.arange(200) / 1000
A, B, C = three_phases(TIME, hz=50) * [np.where(TIME < 0.1, 1, 0.3), 1 + 0 * TIME, 1 + 0 * TIME]
LINES = [A - B, B - C, C - A]


def chosen(folder, names, values, channels=(), line_to_line=None):
    heading = ",".join(f'"{name}"' for name in ["time_s", *names.split("|")])
    path = csv_file(folder / "x.csv", heading, TIME, *values)
    return choose(read_recording(path), channels, line_to_line)


def assert_are(voltages, values, line_to_line):
    assert voltages.line_to_line == line_to_line
    assert np.array([c.values for c in voltages.channels]) == approx(np.array(values), abs=1e-6)


def spelt(pattern, labels):
    return "|".join(pattern.format(label) for label in labels.split())


PATTERNS = [
    "Bus V{} (V)",
    "HV Bus U{}",
    "busv{}",
    "V{}_inverter",
    "East feeder voltage {}",
    "V({})",
]


@pytest.mark.parametrize("pattern", PATTERNS)
def test_words_around_a_label_do_not_change_it(pattern, tmp_path):
    for labels in ("ab bc ca", "12 23 31", "RS ST TR", "L1-L2 L2-L3 L3-L1", "RY YB BR", "uv vw wu"):
        names = spelt(pattern, " ".join(reversed(labels.split())))
        assert_are(chosen(tmp_path, names, LINES[::-1]), LINES, True)
        assert_are(chosen(tmp_path, names, LINES[::-1], (3, "2", "#1")), LINES, True)
    for labels in ("a b c n", "R S T N", "L1 L2 L3 N", "1N 2N 3N 0", "AG BG CG NG", "R Y B N"):
        found = chosen(tmp_path, spelt(pattern, labels), [A, B, C, A + B + C])
        assert_are(found, [A, B, C], False)


@pytest.mark.parametrize(
    ("names", "values", "channels"),
    [
        ("Vab|Vbc|Vac", [A - B, B - C, A - C], ()),
        ("Vab|Vbc|Vac", [A - B, B - C, A - C], (1, 2, 3)),
        ("Vab|Vbc|Vac", [A - B, B - C, A - C], (1, 2, -3)),
        ("V(a,b)|V(b,c)|V(c,a)", LINES, ()),
        ("Uав|Uвс|Uса", LINES, ()),
        ("VLL1|VLL2|VLL3", LINES, ()),
        ("U12 (V)|U23 (V)", LINES[:2], ()),
        ("U12 (V)|U23 (V)", LINES[:2], ("U12", "U23")),
        ("U12 (V)|U32 (V)", [A - B, C - B], ()),
        ("Uca|Ubc", [C - A, B - C], ()),
    ],
)
def test_line_voltages_in_any_direction_and_two_of_them(names, values, channels, tmp_path):
    assert_are(chosen(tmp_path, names, values, channels), LINES, True)


def test_two_nameless_channels_must_be_said_to_be_lines_and_must_look_so(tmp_path):
    assert_are(chosen(tmp_path, "CH1|CH2", [A - B, C - B], (1, -2), True), LINES, True)
    with pytest.raises(InputError, match="Set line_to_line = true"):
        chosen(tmp_path, "CH1|CH2", LINES[:2], (1, 2))
    with pytest.raises(InputError, match="one of the two reversed"):
        chosen(tmp_path, "CH1|CH2", [A - B, C - B], (1, 2), True)


def test_names_are_held_against_the_data(tmp_path):
    with pytest.raises(InputError, match="do not add up to zero"):
        chosen(tmp_path, "Vab|Vbc|Vca", [A, B, C])
    assert chosen(tmp_path, "CH1|CH2|CH3", LINES).in_doubt
    assert not chosen(tmp_path, "CH1|CH2|CH3", [A, B, C]).in_doubt
    assert not chosen(tmp_path, "Va|Vb|Vc", three_phases(TIME)).in_doubt


def test_current_probes_and_a_fourth_input_are_not_guessed_at(tmp_path):
    names = spelt("{} (V)", "Ia Ib Ic Va Vb Vc")
    assert_are(chosen(tmp_path, names, [*LINES, A, B, C]), [A, B, C], False)
    with pytest.raises(InputError, match="give their numbers"):
        chosen(tmp_path, spelt("CH{} (V)", "1 2 3 4"), [A, B, C, A])


def test_comtrades_phase_field_tells_lines(tmp_path):
    head, data = comtrade_texts(TIME, LINES, ("V1", "V2", "V3"))
    for n, phase in enumerate(("AB", "BC", "CA"), 1):
        head = head.replace(f"V{n},,", f"V{n},{phase},")
    assert choose(read_recording(comtrade_file(tmp_path, head, data)), (), None).line_to_line


OTHER = three_phases(TIME, hz=50)  # of a bus that has no sag


@pytest.mark.parametrize(
    ("names", "values"),
    [
        ("BUS1UA|BUS2UA|BUS2UB|BUS2UC", [OTHER[0], A, B, C]),
        ("BUS2UA|BUS1UB|BUS2UB|BUS2UC|BUS1UC", [A, OTHER[1], B, C, OTHER[2]]),
        ("110kV Va|20kV Va|20kV Vb|20kV Vc", [OTHER[0], A, B, C]),
        ("F4-VA|F5-VA|F6-VB|F7-VC|F8-VA", [OTHER[0], A, B, C, OTHER[0]]),
        ("Va|Va|Vb|Vc", [OTHER[0], A, B, C]),
        ("ia|va|ib|vb|ic|vc", [OTHER[0], A, OTHER[1], B, OTHER[2], C]),
    ],
)
def test_the_one_complete_set_is_found_among_spare_channels(names, values, tmp_path):
    assert_are(chosen(tmp_path, names, values), [A, B, C], False)


@pytest.mark.parametrize(
    ("names", "size"),
    [
        ("va|vb|ic", 1),
        ("va|vb|current", 1),
        ("ia|ib|ic", 1),
        ("Ia (V)|Ib (V)|Ic (V)", 1),
        ("CH1|CH2|CH3", 0.05),
        ("BUS1UA|BUS2UB|BUS2UC", 1),
        ("T1 Va|T2 Vb|T2 Vc", 1),
    ],
)
def test_three_channels_that_are_no_set_are_not_taken_for_one(names, size, tmp_path):
    with pytest.raises(InputError, match="no three live voltages"):
        chosen(tmp_path, names, [A, B, size * C])


def test_two_buses_give_no_pair_of_lines_and_a_named_current_is_no_voltage(tmp_path):
    with pytest.raises(InputError, match="no three live voltages"):
        chosen(tmp_path, "Bus1 Uab|Bus2 Ubc", LINES[:2])
    with pytest.raises(InputError, match="is in A, so it is no voltage"):
        chosen(tmp_path, "x (V)|y (V)|z (A)", [A, B, C], (1, 2, 3))


def test_the_phase_field_does_not_mix_buses_either(tmp_path):
    head, data = comtrade_texts(TIME, [OTHER[0], A, B, C], ("sync", "one", "two", "three"))
    for name, phase in zip(("sync", "one", "two", "three"), "AABC", strict=True):
        head = head.replace(f"{name},,", f"{name},{phase},")
    found = choose(read_recording(comtrade_file(tmp_path, head, data)), (), None)
    assert found.describe() == "one, two, three"


@pytest.mark.parametrize(
    ("unit", "ratings", "primary_v"),
    [
        ("V/kV", "110,100,S", 1100),
        ("кВ/В", "110,100,S", 1100),
        ("V/kV", "110000,100,S", 1100),
        ("V/kV", "110,100,P", 1000),
    ],
)
def test_a_unit_for_each_side(unit, ratings, primary_v, tmp_path):
    """`primary_v` is what 1 in the file is worth. The transformer is 110 kV to 100 V."""
    head, data = comtrade_texts(TIME, [A, B, C], unit=unit)
    path = comtrade_file(tmp_path, head.replace("11000,110,S", ratings), data)
    a = choose(read_recording(path), (), None).channels[0]
    volts = {side: a.on(side) * parse_unit(a.unit)[0] for side in ("primary", "secondary")}
    assert volts["primary"] == approx(primary_v * A, abs=10)
    assert volts["primary"] == approx(1100 * volts["secondary"])


@pytest.mark.parametrize("unit", ["?", "Â/êÂ", "Vrms"])
def test_an_unknown_unit_hides_no_named_voltage_and_makes_none_of_a_current(unit, tmp_path):
    names = ("Ia", "Ib", "Ic", "Ua", "Ub", "Uc")
    path = comtrade_file(tmp_path, *comtrade_texts(TIME, [*OTHER, A, B, C], names, unit=unit))
    assert choose(read_recording(path), (), None).describe() == "Ua, Ub, Uc"
