"""An FMU for co-simulation. FMPy loads it and sets it up, and the loop then calls it directly."""

import os
import re
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any

from c_kernels._native import ffi, lib
from hil.core.errors import InputError
from hil.simulation.controllers.description import TEXT, Value, Variable, text_at
from hil.simulation.controllers.fmu_archive import TYPES, read_model, unpacked, version_of
from hil.simulation.controllers.instruments import scratch_folder
from hil.simulation.controllers.library import function_of
from hil.simulation.controllers.ported import Ported

STATUSES = {
    lib.LOOP_FMI_DISCARD: "discard",
    lib.LOOP_FMI_ERROR: "error",
    lib.LOOP_FMI_FATAL: "fatal",
}
TROUBLE = re.compile("warn|discard|error|fatal|assert", re.IGNORECASE)  # in a log's category


class Fmu(Ported):
    _unit: Any = None
    _model: Any = None

    @cached_property
    def _held(self) -> ExitStack:
        return ExitStack()

    def connect(self) -> None:
        assert isinstance(self.program.code.content, bytes)
        name, description = self.program.name, self.program.description
        scratch = self._held.enter_context(scratch_folder())
        folder = unpacked(self.program.code.content, scratch, name)
        model = read_model(folder, name)
        self._version = version_of(model)
        self._cells: dict[tuple[str, Variable], Any] = {}
        self._memory: list[Any] = []
        self._model = ffi.new("loop_fmu *", {"version": self._version})
        lib.loop_fmu_listen(self._model)
        try:
            self._instantiate(model, folder)
            self._set(description.parameters, self.values)
            if self._version == 2:
                self._unit.setupExperiment(startTime=0.0)
            self._unit.enterInitializationMode()
            self._set(description.inputs, self.wiring.constants)
            self._give_the_kernel_its_calls()
        except Exception as error:  # FMPy raises no narrower kind
            self._model.status = _status_of(error)
            problem = str(error).replace(f"{folder}{os.sep}", "").rstrip(".")
            raise InputError(
                f"{name}: the FMU cannot be started: {problem}{self._said()}"
            ) from None

    def _instantiate(self, model: Any, folder: Path) -> None:
        """Logging is on, since a unit need not say why it fails otherwise."""
        from fmpy import fmi2, fmi3

        kind = fmi2.FMU2Slave if self._version == 2 else fmi3.FMU3Slave
        identifier = model.coSimulation.modelIdentifier
        unit = kind(guid=model.guid, unzipDirectory=str(folder), modelIdentifier=identifier)
        logger = int(ffi.cast("uintptr_t", ffi.addressof(lib, f"loop_fmi{self._version}_log")))
        if self._version == 2:
            callbacks = fmi2.fmi2CallbackFunctions.from_buffer_copy(fmi2.defaultCallbacks)
            callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(logger)
            unit.instantiate(callbacks=callbacks, loggingOn=True)
        else:
            unit.instantiate(logMessage=logger, loggingOn=True)
        self._unit = unit
        # A log of every call would be slow.
        if wanted := [x.name for x in model.logCategories if TROUBLE.search(x.name)]:
            unit.setDebugLogging(True, wanted)

    def _said(self) -> str:
        return f": {reason}" if (reason := text_at(self._model.reason)) else ""

    def _type_name(self, c_type: str) -> str:
        return next((name for name, x in TYPES[self._version].items() if x == c_type), "String")

    def _set(self, declared: tuple[Variable, ...], given: Mapping[Variable, Value]) -> None:
        """An array is set whole, so its other elements are given their defaults."""
        for kind, reference in dict.fromkeys((x.type, x.place) for x in given):
            elements = [x for x in declared if (x.type, x.place) == (kind, reference)]
            if self._version == 2:  # there, variables with one reference are aliases
                elements = [x for x in elements if x in given][:1]
            setter = getattr(self._unit, f"set{self._type_name(kind)}")
            setter([reference], [given.get(x, x.default) for x in elements])

    def _give_the_kernel_its_calls(self) -> None:
        description = self.program.description
        sets = self._transfers("Set", description.inputs)
        gets = self._transfers("Get", description.outputs)
        for port, value in self.wiring.constants.items():
            if port.type != TEXT:
                self._input_at(port)[0] = value
        self._calls = ffi.new("loop_transfer[]", sets + gets)
        model = self._model
        model.instance = ffi.cast("void *", self._unit.component)
        model.exit_initialisation = self._function("ExitInitializationMode", "int (*)(void *)")
        model.do_step = self._function("DoStep")
        model.sets, model.set_count = self._calls, len(sets)
        model.gets, model.get_count = self._calls + len(sets), len(gets)

    def _function(self, name: str, signature: str = "void (*)(void)") -> Any:
        return function_of(self._unit.dll, f"fmi{self._version}{name}", signature)

    def _transfers(self, verb: str, ports: Iterable[Variable]) -> list[dict[str, Any]]:
        by_type: dict[str, list[Variable]] = {}
        for port in ports:
            if port.type != TEXT:
                by_type.setdefault(port.type, []).append(port)
        transfers = []
        for kind, group in by_type.items():
            places = [port.place for port in group]
            references = ffi.new(
                "uint32_t[]", places if self._version == 2 else [*dict.fromkeys(places)]
            )
            values = ffi.new(f"{kind}[]", len(group))
            self._memory += [references, values]
            self._cells |= {(verb, port): values + n for n, port in enumerate(group)}
            transfers.append(
                {
                    "function": self._function(verb + self._type_name(kind)),
                    "references": references,
                    "reference_count": len(references),
                    "values": values,
                    "value_count": len(values),
                }
            )
        return transfers

    def _input_at(self, port: Variable) -> Any:
        return self._cells["Set", port]

    def _output_at(self, port: Variable) -> Any:
        return self._cells["Get", port]

    def _stepper(self) -> dict[str, Any]:
        return {"advance": ffi.addressof(lib, "loop_fmu_advance"), "model": self._model}

    def failure(self) -> str:
        if self._model.status:
            status = STATUSES.get(self._model.status, self._model.status)
            return f'the FMU gave the status "{status}"{self._said()}'
        if self._model.asked_to_end:
            return f"the FMU ended the simulation{self._said()}"
        return super().failure()

    def notes(self) -> list[str]:
        warnings = self._model.warnings[0 : self._model.warning_count] if self._model else []
        return [*super().notes(), *(f"The FMU says: {text_at(message)}" for message in warnings)]

    def close(self) -> None:
        """The standard allows no termination after an error, and no call at all after "fatal"."""
        unit, self._unit, model = self._unit, None, self._model
        with self._held as held:
            held.callback(lib.loop_fmu_listen, ffi.NULL)
            if unit and not model.status and self._has_stepped:
                lib.loop_fmu_listen(model)
                try:
                    unit.terminate()
                except Exception as error:
                    model.status = _status_of(error)
                    self.failure_at_the_end = f"When it was terminated, {self.failure()}"
            if unit and model.status != lib.LOOP_FMI_FATAL:
                unit.freeInstance()

    @property
    def _has_stepped(self) -> bool:
        return bool(self.kernel.ports and self.kernel.ports.steps)


def _status_of(error: Exception) -> int:
    return int(getattr(error, "status", lib.LOOP_FMI_ERROR))
