"""The firmware on a Cortex-M4F: under unicorn, and as a whole board under QEMU."""

import math
import re

import pytest

import hil
from c_kernels._native import ffi
from controller.configure import firmware_settings
from hil.scenarios.tuning import tuned
from tests.simulation.links.far_ends import PATIENT, sag_and_trip
from tests.support.scenarios import sag, same_bits, saved
from tests.support.tools import cli, must, need, started


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tuning", "plant", "dead_time_s", "most"),
    [
        ("paper", "full", 0, 849),
        ("paper", "switched", 0, 849),
        ("grid-code", "switched", 2e-6, 1800),
    ],
)
def test_the_arm_binary_gives_the_same_bits_within_its_budget(tuning, plant, dead_time_s, most):
    need("arm-none-eabi-gcc")
    scenario = tuned(sag_and_trip(duration_s=0.35, bridge={"dead_time_s": dead_time_s}), tuning)
    result = hil.run(scenario, plant=plant, controller="arm")
    assert same_bits(result.trace, hil.run(scenario, plant=plant).trace)
    assert [change.state for change in result.transitions][::3] == ["tripped", "running"]
    figures = result.figures
    assert 400 < figures["arm_worst_instructions"] <= most
    assert 2000 < figures["arm_code_bytes"] <= 16 * 1024 and 50 < figures["arm_stack_bytes"] < 1024
    assert any("Instructions are not cycles" in note for note in result.notes)


def test_paper_keeps_its_budget_where_the_limiter_and_the_measuring_both_work_hardest():
    need("arm-none-eabi-gcc")
    near_the_limit = sag(duration_s=0.06, at_s=0.02, for_s=0.03).changed(initial={"p_ref": 1})
    result = hil.run(near_the_limit, plant="switched", controller="arm")
    # Within 5.5 epsilons of its corner, the smooth limiter takes its longest way.
    assert result.trace.between(0, 0.02)["rho"].max() < 1 - 0.1 * math.log1p(math.exp(-5.5))
    assert result.figures["arm_worst_instructions"] < 850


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
