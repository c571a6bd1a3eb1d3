"""The built-in firmware's Cortex-M4F binary in the loop."""

import tempfile
from pathlib import Path
from typing import Any

from c_kernels._native import ffi, lib
from controller.settings import Inverter
from hil.scenarios.units import Unit
from hil.simulation.chips.processor import Processor, unicorn_library
from hil.simulation.controllers.attached import Attached
from hil.simulation.target.sources import write_sources
from hil.simulation.target.toolchain import build_controller, compiler

RAM = 0x20000000
STATE, SETTINGS, INPUT, OUTPUT = (RAM + 0x1000 * n for n in range(4))
CLOCK_HZ = 170e6


class Emulated(Attached):
    is_firmware = True
    _processor: Processor | None = None

    def __init__(self, unit: Unit) -> None:
        unicorn_library()
        self._compiler = compiler()[0]
        self._budget = CLOCK_HZ / unit.controller.sample_rate_hz

    @property
    def processor(self) -> Processor:
        assert self._processor
        return self._processor

    def connect(self) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            write_sources(Inverter(), Path(scratch))
            content = build_controller(Path(scratch)).read_bytes()
        self._processor = Processor(content, "the firmware")

    def attach(self, unit: Any) -> Any:
        processor, kernel = self.processor, self.processor.kernel
        for address, name in ((SETTINGS, "settings"), (STATE, "firmware")):
            given = ffi.buffer(ffi.addressof(unit, name))
            ffi.memmove(processor.memory(address), given, len(given))
        kernel.step.call = (processor.entry, (STATE, SETTINGS, INPUT, OUTPUT))
        kernel.input, kernel.output = processor.memory(INPUT), processor.memory(OUTPUT)
        return lib.loop_arm_controller(kernel)

    def failure(self) -> str:
        why = self.processor.failure()
        return f"the emulated firmware {why}" if why else super().failure()

    def figures(self) -> dict[str, float]:
        figures = self.processor.figures(self.processor.kernel.step.most_instructions)
        return figures | {"arm_budget_cycles": self._budget}

    def notes(self) -> list[str]:
        more = f"; one period of a 170 MHz part has {self._budget:.0f} cycles"
        effort = self.processor.effort(self.processor.kernel.step.most_instructions, more)
        return [f"The firmware was built by {self._compiler}. {effort}"]

    def close(self) -> None:
        if self._processor:
            self._processor.close()
