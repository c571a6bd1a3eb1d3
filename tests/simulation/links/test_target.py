"""The firmware on a Cortex-M4F: under unicorn, and as a whole board under QEMU."""

import re

import pytest

import hil
from c_kernels._native import ffi
from controller.configure import firmware_settings
from hil.scenarios.tuning import tuned
from hil.simulation.target.sources import write_sources
from tests.simulation.links.far_ends import PATIENT, sag_and_trip
from tests.support.scenarios import same_bits, saved
from tests.support.tools import cli, must, need, started
from tests.support.tuned import at, grid_code

BUDGET = 2500  # instructions in a step


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tuning", "plant", "dead_time_s"), [("paper", "full", 0), ("grid-code", "switched", 2e-6)]
)
def test_the_arm_binary_gives_the_same_bits_within_its_budget(tuning, plant, dead_time_s):
    need("arm-none-eabi-gcc")
    scenario = tuned(sag_and_trip(duration_s=0.35, bridge={"dead_time_s": dead_time_s}), tuning)
    result = hil.run(scenario, plant=plant, controller="arm")
    assert same_bits(result.trace, hil.run(scenario, plant=plant).trace)
    assert [change.state for change in result.transitions][::3] == ["tripped", "running"]
    figures = result.figures
    assert 400 < figures["arm_worst_instructions"] < BUDGET
    assert 2000 < figures["arm_code_bytes"] <= 32 * 1024 and 50 < figures["arm_stack_bytes"] < 1024
    assert any("Instructions are not cycles" in note for note in result.notes)


def with_everything_on():
    """A start through every contactor. Then an island at the limits, and a command to close."""
    events = [at(0, command="start"), at(0.41, command="island"), at(0.47, command="synchronise")]
    events += [at(0.5, load={"p": 0.5, "q": 1.0}, dc_availability=0.3)]
    control = {"island_detection": True, "calibration_s": 0.1, "enter_delay_s": 0.02}
    return grid_code(
        duration_s=0.65,
        open_end=True,
        controller=control | {"damping_angle_deg": 15},
        filter={"r_c": 0.05},
        bridge={"dead_time_s": 2e-6},
        dc={"precharge_ohm": 10, "discharge_max_a": 4},
        contactors={"ac": True},
        grid={"controlled_by": "main"},
        initial={"state": "stopped"},
        events=events,
    )


@pytest.mark.slow
def test_with_everything_on_it_has_the_same_bits_and_keeps_the_budget():
    need("arm-none-eabi-gcc")
    result = hil.run(with_everything_on(), plant="switched", controller="arm")
    assert same_bits(result.trace, hil.run(with_everything_on(), plant="switched").trace)
    assert len(result.switchings) == 5 and result.trace["rho"].min() < 0.9
    assert 1800 < result.figures["arm_worst_instructions"] < BUDGET


@pytest.mark.slow
def test_the_exported_sources_work_the_switches_just_as_the_built_in_firmware(tmp_path):
    write_sources(with_everything_on(), tmp_path)
    own = hil.run(with_everything_on(), plant="switched", controller=tmp_path / "as_exported.toml")
    built_in = hil.run(with_everything_on(), plant="switched")
    assert own.switchings == built_in.switchings
    assert all((own.trace[x] == built_in.trace[x]).all() for x in ("p", "vdc", "duty_a"))


@pytest.fixture
def exported(tmp_path):
    scenario = saved(tuned(sag_and_trip(), "grid-code"), tmp_path)
    assert cli("firmware", "export", scenario, "--out", tmp_path / "out").returncode == 0
    assert cli("firmware", "export", scenario, "--out", tmp_path / "out").returncode == 2
    return tmp_path / "out"


def test_the_exported_header_holds_the_very_settings(exported):
    (exported / "dump.c").write_text(
        '#include <stdio.h>\n#include "dvoc_config.h"\n'
        "int main(void) {\n"
        'return !fwrite(&dvoc_config, sizeof dvoc_config, 1, fopen("bits", "w")); }'
    )
    must(need("cc"), "dump.c", "-o", "dump", cwd=exported)
    must(exported / "dump", cwd=exported)
    rated = tuned(sag_and_trip(), "grid-code").changed(bridge={"dead_time_s": 2e-6})
    settings = ffi.new("dvoc_settings *", firmware_settings(rated))
    assert (exported / "bits").read_bytes() == ffi.buffer(settings)[:]


@pytest.mark.slow
def test_the_board_image_closes_the_loop_in_qemu(exported):
    need("arm-none-eabi-gcc")
    must("make", "EXTRA_CFLAGS=-Werror", cwd=exported)
    options = [
        "-M",
        "mps2-an386",
        "-display",
        "none",
        "-monitor",
        "none",
        "-nic",
        "none",
        "-serial",
        "pty",
    ]
    with started(need("qemu-system-arm"), *options, "-kernel", exported / "board.elf") as qemu:
        port = re.search(r"/dev/pts/\d+", qemu.stdout.readline())[0]
        result = hil.run(sag_and_trip(), controller=f"serial://{port}?{PATIENT}")
    assert same_bits(result.trace, hil.run(sag_and_trip()).trace)
    assert result.trace["rho"].min() < 0.2
