"""Programs and command lines written for the release keep working. Additions are free."""

import pytest

import hil
from tests.release import firmware
from tests.release.interface import PARTS, losses, members, parameters, shown
from tests.release.stored import STORED, released


@pytest.mark.parametrize("part", PARTS)
def test_nothing_released_is_lost(part):
    assert losses(released(part), PARTS[part]()) == []


def test_only_what_the_manual_shows_is_held():
    assert shown(released("python_names")) == released("python_names")
    assert list(shown({"hil.Scenario.layout": None, "hil.Scenario.line": None})) == [
        "hil.Scenario.line"
    ]


def test_all_forty_tests_are_held():
    assert len(released("bundled_tests")) == 40


@pytest.mark.parametrize(
    ("later", "kept"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a, b=1, more=0, *, d=3, c=2, **others: 0, True),
        (lambda a=0, b=1, c=2: 0, True),
        (lambda a, b=1: 0, False),
        (lambda a, renamed=1, *, c=2: 0, False),
        (lambda a, more=0, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, /, b=1, *, c=2: 0, False),
        (lambda a, b=9, *, c=2: 0, False),
        (lambda a, b, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, needed: 0, False),
    ],
)
def test_only_a_change_that_breaks_a_call_is_a_loss(later, kept):
    first = {"f": parameters(lambda a, b=1, *, c=2: 0)}
    assert losses(first, {"f": parameters(later)}) == ([] if kept else ["f"])


def test_a_renamed_method_is_a_loss_and_its_new_name_is_not(monkeypatch):
    monkeypatch.setattr(hil.Trace, "during", hil.Trace.between, raising=False)
    monkeypatch.delattr(hil.Trace, "between")
    first = {name: x for name, x in released("python_names").items() if "hil.Trace" in name}
    assert losses(first, members("hil.Trace", hil.Trace)) == ["hil.Trace.between"]


@pytest.mark.parametrize(
    ("part", "name", "changed"),
    [
        ("commands", "hil run", {"needs": ["#1", "--out"]}),
        ("commands", "hil run --plant", {"default": "switched", "repeats": False, "switch": False}),
        ("python_names", "hil.Scenario.controller.i_max", {"default": 2}),
        ("python_names", "controller.Fault.WATCHDOG", {"value": 14}),
    ],
)
def test_a_changed_or_missing_flag_key_or_number_is_a_loss(part, name, changed):
    first = released(part)
    assert losses(first, first | {name: changed, "new": None}) == [name]
    assert losses(first, {key: x for key, x in first.items() if key != name}) == [name]


@pytest.fixture
def export(tmp_path):
    hil.export_firmware(None, tmp_path)
    return tmp_path


def test_the_exported_firmware_keeps_its_functions_fields_and_numbers(export):
    assert firmware.build(export, firmware.program(released("firmware"))) == ""


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dvoc_init", "s_ref", "DVOC_FAULT_SENSOR"])
def test_a_rename_in_the_firmware_is_noticed(name, export):
    for path in export.rglob("*.[ch]"):
        path.write_text(path.read_text().replace(name, f"{name}_2"))
    assert firmware.build(export, "int main(void) { return 0; }") == ""
    assert name in firmware.build(export, firmware.program(released("firmware")))


def test_a_port_made_from_the_released_example_builds(export):
    hardware = """
        void inverter_read_adc(dvoc_samples *samples) { *samples = (dvoc_samples){.vdc = 400}; }
        void inverter_set_duties(float a, float b, float c) {}
        void inverter_enable_gates(uint32_t on) {}
        int main(void) { inverter_init(); inverter_sample(); return (int)inverter_fault; }
    """
    assert firmware.build(export, (STORED / "example.c").read_text() + hardware) == ""
