"""A model in a library with the IEEE/CIGRE interface."""

from typing import Any

from c_kernels._native import ffi, lib
from hil.core.errors import InputError
from hil.simulation.controllers.cigre_layout import buffer_size
from hil.simulation.controllers.description import TEXT, Value, Variable, text_at
from hil.simulation.controllers.library import Library
from hil.simulation.controllers.ported import Ported

CALL = "int32_t (*)(cigre_instance *)"
# In the order of `loop_cigre_function`.
SET_UP = ("Model_FirstCall", "Model_CheckParameters")
FUNCTIONS = (*SET_UP, "Model_Initialize", "Model_Outputs")


class Cigre(Ported):
    _terminate: Any = None
    _model: Any = None
    _parameters_can_change = True

    def connect(self) -> None:
        assert isinstance(self.program.code.content, bytes)
        library = Library(self.program.code.content, self.program.name, self.program.code.folder)
        info = library.function("Model_GetInfo", "cigre_info *(*)(void)")()
        self._allocate(info)
        self._calls = dict(zip(FUNCTIONS, self._model.calls, strict=True))
        for name, call in self._calls.items():
            if name not in SET_UP or library.has(name):
                call.function = library.function(name, CALL)
        if library.has("Model_Terminate"):
            self._terminate = library.function("Model_Terminate", CALL)

        parameters = self.program.description.parameters
        for n, parameter in enumerate(parameters):
            value = self.values.get(parameter, parameter.default)
            assert value is not None
            if parameter.type == TEXT and value and value == parameter.default:
                # Its own bytes, in whichever encoding they are.
                self._put("parameters", parameter, ffi.string(info.parameters[n].initial.text))
            else:
                self._put("parameters", parameter, value)
        for port, value in self.wiring.constants.items():
            self._put("inputs", port, value)
        self._asked = {x: self._cell("parameters", x)[0] for x in parameters if x.type != TEXT}

    def _allocate(self, info: Any) -> None:
        description = self.program.description
        self._texts: list[Any] = []
        self._memory = {
            "inputs": ffi.new("char[]", buffer_size(description.inputs)),
            "outputs": ffi.new("char[]", buffer_size(description.outputs)),
            "parameters": ffi.new("char[]", buffer_size(description.parameters)),
            "int_states": ffi.new("int32_t[]", info.int_state_count + 1),
            "float_states": ffi.new("float[]", info.float_state_count + 1),
            "double_states": ffi.new("double[]", info.double_state_count + 1),
        }
        self._model = ffi.new("loop_cigre *", {"instance": self._memory | {"mode": lib.CIGRE_EMT}})

    def _cell(self, buffer: str, variable: Variable) -> Any:
        return ffi.cast(f"{variable.type} *", self._memory[buffer] + variable.place)

    def _put(self, buffer: str, variable: Variable, value: Value | bytes) -> None:
        if isinstance(value, str | bytes):
            self._texts.append(
                ffi.new("char[]", value.encode() if isinstance(value, str) else value)
            )
        self._cell(buffer, variable)[0] = self._texts[-1] if variable.type == TEXT else value

    def _error(self) -> str:
        instance = self._model.instance
        return text_at(instance.error) or text_at(instance.message) or "it gives no message."

    def _input_at(self, port: Variable) -> Any:
        return self._cell("inputs", port)

    def _output_at(self, port: Variable) -> Any:
        return self._cell("outputs", port)

    def wire_of(self, parameter: Variable) -> Any:
        self._asked.pop(parameter, None)
        return {"port": parameter.at(self._cell("parameters", parameter))}

    def _stepper(self) -> dict[str, Any]:
        return {"advance": ffi.addressof(lib, "loop_cigre_advance"), "model": self._model}

    def _failed_in(self) -> str | None:
        return next((name for name, call in self._calls.items() if call.failed), None)

    def failure(self) -> str:
        if (name := self._failed_in()) in SET_UP:
            raise InputError(f"{self.program.name}: {name} reports an error: {self._error()}")
        return f"the model reported an error: {self._error()}" if name else super().failure()

    def notes(self) -> list[str]:
        notes = [*super().notes()]
        for call in self._calls.values():
            if message := text_at(call.first_message):
                count = call.message_count
                more = f" (the first of {count} messages)" if count > 1 else ""
                notes.append(f"The model says: {message}{more}")
        for parameter, value in self._asked.items():
            if (taken := self._cell("parameters", parameter)[0]) != value:
                notes.append(
                    f"The model changed its parameter {parameter.name} from {value:g} to {taken:g}."
                )
        return notes

    def close(self) -> None:
        """A model that was never set up has nothing to end."""
        terminate, self._terminate = self._terminate, None
        if not (terminate and self._calls["Model_Initialize"].calls):
            return
        instance = ffi.addressof(self._model, "instance")
        if terminate(instance) not in (lib.CIGRE_OK, lib.CIGRE_MESSAGE):
            self.failure_at_the_end = f"Model_Terminate reported an error: {self._error()}"
