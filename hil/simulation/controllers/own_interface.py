"""Controllers with the bench's own interface, `hil_controller.h`: in a library, or in Python."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from c_kernels._native import ffi, lib
from controller.codes import Switch
from controller.configure import firmware_settings
from hil.core.errors import InputError
from hil.scenarios.switchgear import Gear
from hil.scenarios.units import Unit
from hil.simulation.controllers.description import Value, Variable
from hil.simulation.controllers.library import Library
from hil.simulation.controllers.program import Program
from hil.simulation.controllers.python_class import class_in, where_and_what
from hil.simulation.controllers.users import Users
from hil.simulation.target.sources import fields_of

STEP = "void (*)(hil_input *, hil_output *)"
INIT = "uint32_t (*)(const hil_setup *)"
RATINGS = ("frequency_hz", "power_va", "voltage_v", "voltage_base_v", "current_base_a", "vdc")
FILTER = ("l_i", "r_i", "c", "r_c", "l_g", "r_g")
MOST_NAMED = 5


class _Own(Users):
    passed_keys = ("i_max",)

    def __init__(
        self, program: Program, unit: Unit, switched: bool, values: Mapping[Variable, Value]
    ) -> None:
        super().__init__(program, unit, switched, values)
        if program.file and (program.file.inputs or program.file.outputs):
            raise InputError(
                f"{program.name}: [inputs] and [outputs] are for an IEEE/CIGRE library or an FMU. "
                "This controller has the bench's own interface, so remove them."
            )
        self._show(program.description.outputs)
        control = unit.controller
        given = {
            "sample_period_s": 1 / control.sample_rate_hz,
            "delay_samples": control.delay_samples,
            "i_max": control.i_max,
            "switched": switched,
            "switching_hz": unit.periods_per_sample * control.sample_rate_hz,
            "dead_time_s": unit.bridge.assumed_dead_time_s,
            "close_s": unit.contactors.close_s,
            "open_s": unit.contactors.open_s,
        }
        given |= {key: getattr(unit.ratings, key) for key in RATINGS}
        given |= {key: getattr(unit.filter, key) for key in FILTER}
        self._setup = ffi.new("hil_setup *", given)

    def meet(self, switches: Mapping[Switch, Gear]) -> None:
        self._setup.switches = sum(switches)
        if breaker := switches.get(Switch.BREAKER):
            self._setup.breaker_close_s = breaker.close_s
            self._setup.breaker_open_s = breaker.open_s


class Compiled(_Own):
    _parameters_can_change = True

    @property
    def takes_settings(self) -> bool:
        return bool(self.program.description.firmware_settings)

    def connect(self) -> None:
        assert isinstance(self.program.code.content, bytes)
        library = Library(self.program.code.content, self.program.name, self.program.code.folder)
        self._init = library.function("hil_init", INIT)
        self.kernel.step = library.function("hil_step", STEP)
        self._described = library.own_description()
        for parameter, value in self.values.items():
            lib.loop_variable_write(self._described.parameters + parameter.place, value)
        if self.takes_settings:
            self._give_settings()
        version = self._init(self._setup)
        if version == 0:
            raise InputError(
                f"{self.program.name}: hil_init returned 0, which refuses this set-up or these "
                "parameters. To accept them, it returns HIL_CONTROLLER_VERSION."
            )
        if version > lib.HIL_CONTROLLER_VERSION:
            raise InputError(
                f"{self.program.name}: hil_init returned {version}, but this bench speaks version "
                f"{lib.HIL_CONTROLLER_VERSION}. Return HIL_CONTROLLER_VERSION."
            )

    def _give_settings(self) -> None:
        """Settings go by name, so that code from another release takes those that it knows."""
        wanted = self._settings(self.switched)
        held = {x.name: x for x in self.program.description.firmware_settings}
        for name in held.keys() & wanted.keys():
            entry = self._described.firmware_settings + held[name].place
            lib.loop_variable_write(entry, wanted[name])
        exported = self._settings(switched=True)
        if any(name in held and held[name].default != x for name, x in exported.items()):
            self._notes.append(
                "The exported firmware ran with the scenario's settings, which are not those of "
                "its dvoc_config.h. To test that header, use the controller file as_exported.toml."
            )
        if unknown := [name for name, x in wanted.items() if x and name not in held]:
            self._notes.append(
                f"The exported firmware has no setting {', '.join(unknown[:MOST_NAMED])}, so it "
                "differs from this bench's own. Export it again."
            )

    def _settings(self, switched: bool) -> dict[str, float]:
        settings = ffi.new("dvoc_settings *", firmware_settings(self.unit, switched=switched))
        return dict(fields_of(settings[0]))

    def _power_up(self) -> None:
        """It is powered up as soon as it is connected."""

    def variables(self) -> list[Any]:
        return [self._described.signals[x.place] for x in self.shown]

    def wire_of(self, parameter: Variable) -> Any:
        return {"port": self._described.parameters[parameter.place]}


class Interpreted(_Own):
    """It is made with the `hil_setup`, and its `step` is given `hil_input` and `hil_output`."""

    _raised: BaseException | None = None

    def connect(self) -> None:
        code, name = self.program.code.content, self.program.name
        kind = class_in(code, name) if isinstance(code, Path) else code
        assert callable(kind)
        self._shown_values = ffi.new("double[]", len(self.shown))
        arguments = {x.name: _like(x.default, value) for x, value in self.values.items()}
        try:
            self._instance = kind(self._setup, **arguments)
            self._step = self._instance.step
        except Exception as error:
            raise InputError(f"{name} cannot be loaded: {where_and_what(error)}") from None

    def _power_up(self) -> None:
        def step(given: Any, output: Any) -> None:
            try:
                self._step(given, output)
                for n, signal in enumerate(self.shown):
                    self._shown_values[n] = getattr(self._instance, signal.name)
            except BaseException as error:
                self._raised, output.duty[0] = error, float("nan")

        self.kernel.step = self._callback = ffi.callback(STEP, step)

    def variables(self) -> list[Any]:
        return [x.at(self._shown_values + n) for n, x in enumerate(self.shown)]

    def failure(self) -> str:
        if isinstance(self._raised, KeyboardInterrupt):
            raise self._raised
        if self._raised:
            return f"the controller raised {where_and_what(self._raised)}"
        return super().failure()


def _like(default: Value | None, value: Value) -> Value:
    """An argument whose default is an integer may be a count, or a gain written without a point."""
    if isinstance(default, bool):
        return bool(value)
    if isinstance(default, int) and isinstance(value, float) and value.is_integer():
        return int(value)
    return value
