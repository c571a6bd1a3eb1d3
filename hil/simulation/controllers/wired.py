"""A firmware whose own variables and registers are wired, from its sources or from its binary."""

import os
from abc import abstractmethod
from typing import TYPE_CHECKING, Any

from c_kernels._native import ffi, lib
from hil.core.errors import InputError
from hil.simulation.chips.chip import C2000, HOST
from hil.simulation.chips.expressions import Place
from hil.simulation.controllers.description import Call, Firmware, Global, Variable
from hil.simulation.controllers.library import Library
from hil.simulation.controllers.ported import Ported, wire_to
from hil.simulation.controllers.wiring import Wire

if TYPE_CHECKING:
    from hil.simulation.chips.processor import Processor

WAITED = (
    "At its start, the firmware waited for hardware that the bench does not have, at {}. The bench "
    "ended the wait."
)
IDLES = "The start ended in the endless loop at {}, which goes on between the samples."
IN_ROM = "The firmware called a routine in the chip's ROM, which does nothing here and returns 0."
DIVIDED = "An integer was divided by 0, at {}. That gave 0, as on a Cortex-M that does not trap it."
STUCK = "If it waits for a flag, give that flag a constant under [inputs]"
SKIP = "If a function only sets up hardware, list it under calls.skip."
ON_A_C2000 = (
    "The sources were built for a C2000, with an int of 16 bits and a long of 32. For another "
    'chip, give chip = "cortex-m".'
)


class _Wired(Ported):
    """The start sees its inputs as they are before the inverter is connected to anything."""

    _is_started = False
    _parameters_can_change = True

    @property
    def firmware(self) -> Firmware:
        assert self.program.description.firmware
        return self.program.description.firmware

    @abstractmethod
    def _load(self, content: bytes) -> dict[str, Any]:
        """Return the fields of `loop_firmware` that the processor gives."""

    @abstractmethod
    def _start(self, call: Call, is_last: bool) -> None: ...

    @abstractmethod
    def _first_address(self, place: Place) -> int:
        """Return where a place's first offset leads, as one of the firmware's pointers."""

    @abstractmethod
    def _memory(self, address: int) -> Any: ...

    @abstractmethod
    def _pointer_at(self, address: int) -> int: ...

    def _function(self, call: Call) -> int:
        return self._first_address(Place(None, (call.address,)))

    def _address(self, place: Place) -> int | None:
        """Return None if it lies behind a null pointer."""
        address = self._first_address(place)
        for offset in place.offsets[1:]:
            if not (pointer := self._pointer_at(address)):
                return None
            address = pointer + offset
        return address

    def _at(self, place: Place, name: str) -> Any:
        if (address := self._address(place)) is not None:
            return self._memory(address)
        if self._is_started:
            raise InputError(
                f"{self.program.name}: {name} lies behind a pointer that is still null after the "
                "start. Name the function that sets it under calls.init."
            )
        return self._nowhere

    def _input_at(self, port: Variable) -> Any:
        assert isinstance(port, Global)
        return self._at(port.where, port.name)

    _output_at = _input_at

    def _kernel_call(self, call: Call) -> dict[str, Any]:
        given = (x if isinstance(x, int) else self._address(x) or 0 for x in call.arguments)
        return {"address": self._function(call), "arguments": [x % 2**64 for x in given]}

    def connect(self) -> None:
        assert isinstance(self.program.code.content, bytes)
        self._nowhere, self._pins = ffi.new("uint64_t *"), ffi.new("loop_pins *")
        self._kernel = ffi.new("loop_firmware *", self._load(self.program.code.content))
        self._prepare()
        for n, call in enumerate(self.firmware.init, 1):
            self._start(call, n == len(self.firmware.init))
        self._is_started = True
        if reset := [x.name for x, value in self._set.items() if self._get(x) != value]:
            self._notes.append(
                f"The firmware's start sets {', '.join(reset)} itself, so the bench set it again "
                "afterwards. Whatever the start computes from it has the firmware's own value."
            )
        self._prepare()
        tasks = [(self._kernel_call(x), x.period, x.period) for x in self.firmware.periodic]
        self._kernel.tasks = self._tasks = ffi.new("loop_task[]", tasks)
        self._kernel.task_count = len(tasks)

    def _power_up(self) -> None:
        """`connect` has done that, since the start needs the wires."""

    def _prepare(self) -> None:
        """It is done before the start and after it, since the start may set pointers."""
        super()._power_up()
        is_charged = not self.unit.dc or self.unit.dc.precharge_ohm is None
        lib.loop_ports_rest(self._ports, self.unit.ratings.vdc * is_charged)
        for parameter, value in self.values.items():
            lib.loop_wire_set(self._wire_to(parameter), value)
        self._set = {x: self._get(x) for x in self.values if self._input_at(x) is not self._nowhere}
        named = [*(x.port for x in self.wiring.outputs), *self.shown]
        latches = {latch: x.name for x in named if isinstance(x, Global) for latch in x.latches}
        self._pins.latches = self._latches = ffi.new(
            "loop_latch[]",
            [
                (*(ffi.cast("uint32_t *", self._at(x, name)) for x in (pins, written)), action)
                for (pins, written, action), name in latches.items()
            ],
        )
        self._pins.count = len(latches)

    def _wire_to(self, port: Variable) -> Any:
        return ffi.new("loop_wire *", wire_to(port, self._input_at(port)))

    def wire_of(self, parameter: Variable) -> Any:
        return wire_to(parameter, self._input_at(parameter))

    def _get(self, port: Variable) -> float:
        return float(lib.loop_wire_get(self._wire_to(port)))

    def _input_wires(self) -> list[Wire]:
        """A constant is written at each sample too, as hardware sets a flag again and again."""
        constants = self.wiring.constants.items()
        return [*self.wiring.inputs, *(Wire(port, "run", 0, float(x)) for port, x in constants)]

    def _stepper(self) -> dict[str, Any]:
        """The trace takes a whole variable from where it is, and a field from a copy."""
        fields = [wire_to(x, self._input_at(x)) for x in self.shown if x.width]
        self._shown = ffi.new("loop_wire[]", fields)
        self._shown_values = ffi.new("double[]", len(fields))
        return {
            "advance": ffi.addressof(lib, "loop_firmware_advance"),
            "model": self._kernel,
            "shown": self._shown,
            "shown_count": len(fields),
            "shown_values": self._shown_values,
            "booting": True,
        }

    def variables(self) -> list[Any]:
        copies = (self._shown_values + n for n in range(len(self._shown_values)))
        return [
            Variable(x.name).at(next(copies)) if x.width else x.at(self._input_at(x))
            for x in self.shown
        ]

    def _failed_call(self) -> str:
        calls = [x.text for x in self.firmware.periodic]
        return [*calls, "the main loop"][int(self._kernel.failed)]


class WiredSources(_Wired):
    _chip: Any = None

    def _load(self, content: bytes) -> dict[str, Any]:
        self._library = library = Library(content, self.program.name, None)
        self._chip = library.function("hil_the_chip", "hil_chip *")
        self._chip.settle, self._chip.pins = ffi.addressof(lib, "loop_pins_settle"), self._pins
        self._base = int(ffi.cast("uintptr_t", self._chip)) - self.firmware.anchor
        self._mapped = library.function("hil_address", "uintptr_t (*)(uintptr_t)")
        fields = {"run": library.function("hil_run", "int (*)(void *, hil_call *)")}
        if library.has("hil_resume"):
            fields["idle"] = library.function("hil_resume", "int (*)(void *)")
        return fields

    def _start(self, call: Call, is_last: bool) -> None:
        name = "hil_start_main" if is_last and self._kernel.idle else "hil_start"
        start = self._library.function(name, "int (*)(hil_call *)")
        if not start(ffi.new("hil_call *", self._kernel_call(call))):
            raise InputError(
                f"{self.program.name}: {call.text} never returns. It ends in the endless loop at "
                f"{self._stuck_at()}. {SKIP}"
            )

    def _stuck_at(self) -> str:
        from hil.simulation.chips.symbols import Symbols

        assert isinstance(self.program.code.content, bytes)
        caller = Symbols(self.program.code.content, HOST).call_before(
            self._chip.caller - self._base
        )
        return _line_of(self._chip.stuck) + caller

    def _first_address(self, place: Place) -> int:
        start = self._base if place.address is None else int(self._mapped(place.address))
        if not start:
            raise InputError(f"{self.program.name}: a wire has the address {place.address:#x}.")
        return start + place.offsets[0]

    def _memory(self, address: int) -> Any:
        return ffi.cast("void *", address)

    def _pointer_at(self, address: int) -> int:
        return int(ffi.cast("uintptr_t *", address)[0])

    def failure(self) -> str:
        if not self._chip.stuck.file:
            return super().failure()
        return f"{self._failed_call()} is stuck in the loop at {self._stuck_at()}. {STUCK}"

    def notes(self) -> list[str]:
        notes = super().notes() + [ON_A_C2000] * (self.firmware.chip == C2000.name)
        notes += self.firmware.caveats
        notes += [IN_ROM] * bool(self._chip and self._chip.called_rom)
        remarks = self._chip.remarks[0 : self._chip.remark_count] if self._chip else []
        for kind, sentence in (
            (lib.HIL_WAITED, WAITED),
            (lib.HIL_IDLES, IDLES),
            (lib.HIL_DIVIDED_BY_0, DIVIDED),
            (
                lib.HIL_MISCONVERTED,
                "A real number did not fit the integer that it was converted to, at {}. The chip "
                "may give another result than the bench did. With a cast, both give the same.",
            ),
        ):
            if lines := [_line_of(x) for x in remarks if x.kind == kind]:
                notes.append(sentence.format(", ".join(lines)))
        overflows = [x for x in remarks if x.kind == lib.HIL_OVERFLOWED]
        if said := [f"{x.value:.7g} became {x.result:.0f} at {_line_of(x)}" for x in overflows]:
            notes.append(f"Values overflowed their integers, as on the chip: {'; '.join(said)}.")
        return notes


def _line_of(remark: Any) -> str:
    return f"{os.path.basename(os.fsdecode(ffi.string(remark.file)))}:{remark.line}"  # noqa: PTH119


class WiredBinary(_Wired):
    _processor: "Processor | None" = None
    _tasks: Any = ()

    @property
    def processor(self) -> "Processor":
        assert self._processor
        return self._processor

    def _load(self, content: bytes) -> dict[str, Any]:
        from hil.simulation.chips.processor import Processor

        self._processor = processor = Processor(content, self.program.name, self.firmware.skipped)
        processor.kernel.pins = self._pins
        self._waits: list[str] = []
        self._constructors = [Call("a constructor", x, ()) for x in processor.constructors]
        return {
            "run": ffi.addressof(lib, "loop_arm_run"),
            "processor": processor.kernel,
            "instructions": ffi.addressof(processor.kernel, "instructions"),
        }

    def _prepare(self) -> None:
        while self._constructors:
            self._start(self._constructors.pop(0), is_last=False)
        super()._prepare()

    def _start(self, call: Call, is_last: bool) -> None:
        from hil.simulation.chips.start_up import start_up

        outcome = start_up(self.processor, ffi.new("hil_call *", self._kernel_call(call)), is_last)
        if outcome.failure:
            raise InputError(f"{self.program.name}: {call.text} {outcome.failure}. {SKIP}")
        self._waits += outcome.waits
        if outcome.main_loop:
            self._kernel.idle = ffi.addressof(lib, "loop_arm_idle")
            self._notes.append(IDLES.format(outcome.main_loop))

    def _first_address(self, place: Place) -> int:
        return (place.address or 0) + place.offsets[0]

    def _memory(self, address: int) -> Any:
        return self.processor.memory(address)

    def _pointer_at(self, address: int) -> int:
        return int(ffi.cast("uint32_t *", self._memory(address))[0])

    def failure(self) -> str:
        if not (why := self.processor.failure()):
            return super().failure()
        is_stuck = bool(self.processor.kernel.end == lib.ARM_AT_LIMIT)
        return f"{self._failed_call()} {why}" + f". {STUCK}" * is_stuck

    def _most_instructions(self) -> tuple[int, dict[str, int]]:
        """Return those of the interrupt, and those of each slower task."""
        counts = list(zip(self.firmware.periodic, self._tasks, strict=False))
        step = sum(task.most_instructions for call, task in counts if call.period == 1)
        return step, {x.text: task.most_instructions for x, task in counts if x.period > 1}

    def figures(self) -> dict[str, float]:
        return self.processor.figures(self._most_instructions()[0])

    def notes(self) -> list[str]:
        step, tasks = self._most_instructions()
        slower = "".join(f", and {name} up to {count}" for name, count in tasks.items())
        waits = [WAITED.format("; ".join(dict.fromkeys(self._waits)))] * bool(self._waits)
        return [*super().notes(), *waits, self.processor.effort(step, slower)]

    def close(self) -> None:
        if self._processor:
            self._processor.close()
