"""The example firmware with hand-written glue, with wires, and as its Cortex-M4F binary."""

import re
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import hil
from benchmarks.measure import medians, passing
from benchmarks.tables import ROOT, figure, print_table
from hil.studies.runs.session import Session

IDEAL = hil.Scenario.model_validate(
    {"duration_s": 15, "line": {"l": 0.1, "r": 0.03}, "initial": {"p_ref": 0.5}, "open_end": True}
).changed(run_in_s=1, record_rate_hz=100)
NOISE = {"noise_rms": 0.001}
REAL = IDEAL.changed(bridge={"dead_time_s": 1e-6}, sensors={"e": NOISE, "i": NOISE, "ig": NOISE})
ARM = "-mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard -O2 -g3 -fno-math-errno -ffreestanding"
LINKING = "-nostdlib -Wl,-e,main,-Ttext=0x08000000,-Tdata=0x20000000"
GLUE = """
#include "firmware.c"
#include "hil_controller.h"

static hil_setup setup;
static const hil_variable shown[] = {HIL_VARIABLE("state", state, ""), HIL_END};
static const hil_description described = {3, 10000, 0, shown, 0, HIL_SWITCH_AC};
const hil_description *hil_describe(void) { return &described; }

uint32_t hil_init(const hil_setup *given)
{
    setup = *given;
    CLOCK->CR = CLOCK_READY;
    firmware_init();
    return HIL_CONTROLLER_VERSION;
}

static uint16_t count(float x) { return x < 0 ? 0 : x > 4095 ? 4095 : (uint16_t)(x + 0.5f); }

void hil_step(const hil_input *in, hil_output *out)
{
    static int steps;
    for (int n = 0; n < 3; n++) {
        ADC->E[n] = count(2048 + 5 * setup.voltage_base_v * in->e[n]);
        ADC->I[n] = count(2048 + 100 * setup.current_base_a * in->i[n]);
        ADC->IG[n] = count(2048 + 100 * setup.current_base_a * in->ig[n]);
    }
    ADC->VDC = count(6.6667f * setup.voltage_base_v * in->vdc);
    GPIOA->IDR = in->closed & HIL_SWITCH_AC ? PIN_FEEDBACK : 0;
    can.p_watts = in->p_ref * 1500, can.q_vars = in->q_ref * 1500;
    if (in->command) can.command = 0x10 * in->command;
    adc_isr();
    if (++steps % 10 == 0) slow_task();
    GPIOA->ODR = (GPIOA->ODR & ~(GPIOA->BSRR >> 16)) | (GPIOA->BSRR & 0xFFFF);
    GPIOA->BSRR = 0;
    for (int n = 0; n < 3; n++) out->duty[n] = TIM1->CCR[n] / 8500.0f;
    out->gates = !!(TIM1->BDTR & OUTPUTS_ON), out->fault = trip_code;
    out->close = GPIOA->ODR & PIN_COIL ? HIL_SWITCH_AC : 0;
}
"""


def _glued(folder: Path) -> Path:
    """As a user would do it by hand: the registers become variables, and the assembly goes."""
    for name in ("chip.h", "firmware.c"):
        text = re.sub(r"__asm volatile\(.*\)", "(void)0", (folder / name).read_text())
        variable = r"static \2 the_\1;\n#define \1 (&the_\1)"
        text = re.sub(r"#define (\w+) \(\((\w+) \*\)0x\w+\)", variable, text)
        (folder / name).write_text(text.replace("volatile const", "volatile"))
    (folder / "glue.c").write_text(GLUE)
    return folder / "glue.c"


def _emulated(folder: Path) -> Path:
    command = ["arm-none-eabi-gcc", *ARM.split(), *LINKING.split(), "firmware.c", "-o", "fw.elf"]
    subprocess.run(command, cwd=folder, check=True)
    wires = (folder / "wires.toml").read_text()
    (folder / "elf.toml").write_text(re.sub("sources = .*", 'elf = "fw.elf"', wires))
    return folder / "elf.toml"


def _run(scenario: hil.Scenario, controller: Path) -> None:
    passing(Session(scenario, "full", controller).execute())


def _times(scenario: hil.Scenario, controllers: list[Path]) -> list[tuple[str, str]]:
    """Return each one's time for a sample, and its ratio to the first one's."""
    times = list(medians({str(x): partial(_run, scenario, x) for x in controllers}).values())
    samples = (scenario.duration_s + scenario.run_in_s) * 10_000
    return [(figure(1e6 * x / samples, 2), f"{x / times[0]:.2f}") for x in times]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        wired, glued = (
            Path(shutil.copytree(ROOT / "examples/firmware", Path(scratch, x))) for x in "ab"
        )
        ways = {
            "Sources with hand-written glue": _glued(glued),
            "Wired sources": wired / "wires.toml",
            "Its binary in the emulator": _emulated(wired),
        }
        columns = [_times(scenario, list(ways.values())) for scenario in (REAL, IDEAL)]
    header = (
        "The firmware runs as",
        "With dead time and noise, µs",
        "Ratio",
        "Without, µs",
        "Ratio",
    )
    print_table(
        header, ([name, *real, *ideal] for name, real, ideal in zip(ways, *columns, strict=True))
    )
