"""Sampled controllers on the full or the switched plant."""

import math
from typing import Any

import numpy as np

from c_kernels._native import ffi, lib
from controller.configure import Fields
from controller.ripple import ripple_gains
from hil.core.errors import InputError, NoSteadyStateError
from hil.core.signals import Envelope, of_inverter
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Inputs
from hil.simulation.analysis.linear import Linear
from hil.simulation.analysis.sampled import SampledLoop
from hil.simulation.analysis.steady import Terminals
from hil.simulation.controllers.attached import Attached
from hil.simulation.systems import first_state, mishaps, power_stage
from hil.simulation.systems.blind_spots import blind_spots
from hil.simulation.systems.system import System
from plant.circuit import Circuits
from plant.sensors import new_sensors

RUN_IN_TIME_CONSTANTS = 10
MAX_RUN_IN_S = 20.0
IDLE_RUN_IN_S = 1.0
MOST_LOOPS = 32  # that are kept. Each holds its Jacobian


class SampledSystem(System):
    def __init__(self, scenario: Scenario, plant: str, attached: dict[int, Attached]) -> None:
        own = {
            of_inverter(scenario.units[n].name, f"controller.{name}"): unit
            for n, controller in attached.items()
            for name, unit in controller.signals.items()
        }
        super().__init__(scenario, plant, scenario.columns, own)
        self.attached = attached
        self._refuse_what_the_firmware_cannot_drive()
        self.switched = plant == "switched"
        self._dead_time = power_stage.has_dead_time(scenario)
        self._loops: dict[Inputs, SampledLoop | str] = {}  # or why there is none
        self._layout = layout = power_stage.layout_of(scenario, self.switched)
        edges = self.switched or self._dead_time or power_stage.changes_within_a_sample(scenario)
        self.slow_between = (
            self.switched or layout.means or power_stage.changes_within_a_sample(scenario)
        )
        show_bus = "v_mag" in self.columns
        self._circuits = Circuits(
            layout,
            self.timeline.networks,
            scenario.step,
            edges=edges,
            switched=self.switched,
            probed=show_bus or bool(attached),
        )
        self._sensors = [self._new_sensors(n) for n in range(len(scenario.units))]
        self.units = ffi.new("loop_unit[]", [self._unit(n) for n in range(len(scenario.units))])
        self._patterns = ffi.new("plant_pattern[]", len(self.units))
        self._settled = ffi.new("plant_pattern[]", len(self.units)) if self.switched else ffi.NULL
        self._limits = power_stage.new_limits(scenario, self.switched)
        self.kernel = ffi.new(
            "loop_sampled *",
            {
                "circuits": self._circuits.kernel,
                "show_bus": show_bus,
                "units": self.units,
                "patterns": self._patterns,
                "limits": self._limits,
                "interval": {"settled": self._settled},
                "senses_bus": self.black_box,
            },
        )
        if layout.means:
            self.kernel.bus_means = power_stage.means_fields(scenario, layout, None)
        self.notes += blind_spots(scenario, self.switched, self.black_box)
        plain = not (attached or layout.means or any(self._sensors) or scenario.phasor_columns)
        if plain and not edges and not self.units[0].settings.fitted_ripple.on:
            self.fast_kernel = self.kernel

    def _refuse_what_the_firmware_cannot_drive(self) -> None:
        for n, unit in enumerate(self.scenario.units):
            if n in self.attached and not self.attached[n].is_firmware:
                continue
            if not unit.filter.c:
                raise InputError(
                    f"{self.scenario.name}: the filter of {unit.name} has no capacitor, and the "
                    "built-in firmware needs one, because it controls that capacitor's voltage. "
                    "Give filter.c or filter.c_f, or run your own controller with --controller."
                )
            networks = self.timeline.networks
            if not unit.filter.l_g and any(x.breaker and not x.line for x in networks):
                raise InputError(
                    f"{self.scenario.name}: with an LC filter and no line, the source fixes the "
                    "capacitor's voltage, so the firmware cannot control it. Give the grid's "
                    "impedance, as in line = { scr = 10, x_over_r = 6 }."
                )

    def _new_sensors(self, n: int) -> Any:
        scenario, unit = self.scenario, self.scenario.units[n]
        failing = [scenario.unit_number(e.inverter) for e in scenario.events if e.sensor]
        if unit.sensors.ideal and n not in failing:
            return ffi.NULL
        return new_sensors(unit.sensors, unit.ratings.vdc, stream=n)

    def _unit(self, n: int) -> Fields:
        unit, real = self.scenario.units[n], self._layout.filters[n]
        gains = self.scenario.compiled.setup.gains[n]
        fields = {
            "bridge": power_stage.bridge_fields(unit, real, self.switched),
            "sensors": self._sensors[n],
            "settings": gains.struct(self.switched) if unit.filter.c else {},
        }
        if self._layout.means:
            means = power_stage.means_fields(self.scenario, self._layout, n)
            return fields | {"means": means, "e_is_mean": not unit.filter.c}
        if self.switched:
            return fields | {"ripple_gains": ripple_gains(unit, real)}
        eighth = unit.step / 8
        return fields | {"halfway": (eighth / real.l_i, eighth / real.c, real.r_i, real.r_c)}

    def _run_in_start(self, samples: int) -> int:
        """Return the first sample of a run-in. A switching period begins there, and at time 0."""
        return -(samples + 1) if samples % 2 and power_stage.halved(self.scenario) else -samples

    def linearise(self, inputs: Inputs) -> Linear:
        return self._loop(inputs).linear

    def is_stable(self, inputs: Inputs) -> bool:
        return self._loop(inputs).is_stable

    def _terminals(self, inputs: Inputs) -> dict[int, Terminals]:
        return self._loop(inputs).terminals

    def kick(self, unit: int, current: float) -> None:
        own, duty = self.scenario.units[unit], self.units[unit].bridge.held.duty
        share = 1.5 * abs(current) * own.real_filter.l_i / (own.step * own.ratings.vdc)
        duty[0] += math.copysign(min(share, 0.5), 0.5 - duty[0])

    def _loop(self, inputs: Inputs) -> SampledLoop:
        key = inputs._replace(grid_angle_rad=0.0) if inputs.grid_angle_rad else inputs
        if (loop := self._loops.get(key)) is None:
            try:
                loop = SampledLoop(self.scenario, key)
            except NoSteadyStateError as error:
                loop = str(error)
            if len(self._loops) == MOST_LOOPS:
                del self._loops[next(iter(self._loops))]
            self._loops[key] = loop
        if isinstance(loop, str):
            raise NoSteadyStateError(loop)
        return loop

    def start(self) -> tuple[Any, int]:
        self._refuse_what_the_firmware_cannot_drive()  # only now is a link's far end known
        inputs = self.timeline.initial
        if inputs.running and not self.black_box:
            first = self._run_in_start(self._run_in_samples(inputs))
            loop = self._loop(inputs)
            first_state.set_running(self.kernel, self._layout, loop, inputs, first)
            self.first_omega = 1 + loop.omega_offset
        else:
            # A controller whose state the bench cannot set is started as an operator would.
            run_in_s = self.scenario.run_in_s if inputs.running else IDLE_RUN_IN_S
            # A dead island has nothing to settle, so its controllers are powered up at time 0.
            needed = inputs.running or (inputs.network.breaker and not self.exact)
            first = self._run_in_start(self.scenario.sample_at(run_in_s) if needed else 0)
            first_state.set_idle(self.kernel, self._layout, self.scenario, inputs, first)
            self.first_omega = 1 + inputs.grid_omega_offset
            for n in inputs.running:
                self.units[n].command = lib.DVOC_COMMAND_START
        if self.attached:
            self._attach(firmware=False)
            self._show_own_signals()
        return lib.loop_sampled_system(self.kernel), first

    def prepare_for_pacing(self) -> None:
        self._circuits.fill_tables()

    def release(self) -> None:
        self.kernel.circuits = ffi.NULL
        del self._circuits

    def hand_over(self) -> None:
        self._attach(firmware=True)
        for controller in self.attached.values():
            controller.begin()

    def _attach(self, firmware: bool) -> None:
        for n, controller in self.attached.items():
            if controller.is_firmware == firmware:
                controller.sense(self.kernel.bus)
                self.units[n].controller = controller.attach(self.units[n])
                if not firmware:
                    self.units[n].last_theta = 0  # as one that reports no angle leaves it

    def _show_own_signals(self) -> None:
        variables = [x for controller in self.attached.values() for x in controller.variables()]
        self.kernel.signals = self._variables = ffi.new("hil_variable[]", variables)
        self.kernel.signal_count = len(self.own_columns)
        self.kernel.first_signal = len(self.columns) - len(self.own_columns)

    @property
    def exact(self) -> bool:
        rippling = self.switched or self._layout.means or _corrects_ripple(self.scenario)
        return not (rippling or self._dead_time or self.scenario.distorted or any(self._sensors))

    def _run_in_samples(self, inputs: Inputs) -> int:
        if (self.exact and len(inputs.running) == len(self.units)) or not self.is_stable(inputs):
            return 0
        linear = self.linearise(inputs)
        decay = -linear.growth_rate
        suppressing = any(unit.controller.dc_suppression for unit in self.scenario.units)
        if suppressing and not any(unit.sensors.has_offsets for unit in self.scenario.units):
            decay = -linear.growth_rate_without("dc_suppression_v")  # it is slow, and has no work
        return self.scenario.sample_at(min(RUN_IN_TIME_CONSTANTS / decay, MAX_RUN_IN_S))

    def instability_advice(self) -> str:
        control = self.scenario.controller
        if control.discretization == "predictive":
            return super().instability_advice()
        return (
            "The continuous gains are sampled as they stand, with a delay of "
            f'{control.delay_samples:g} sample. Use discretization = "predictive", '
            "or sample faster."
        )

    def analysis_notes(self) -> list[str]:
        notes = []
        if self.switched or self._dead_time:
            notes.append("The bridge is taken as averaged, with no ripple and no dead time.")
        if self.scenario.distorted:
            notes.append("The source is taken as a balanced sine.")
        return notes

    def figures(self) -> dict[str, float]:
        return mishaps.figures(self.scenario, self.kernel)

    def closing_notes(self, envelope: Envelope) -> list[str]:
        missing = [x for x, low in envelope.low.items() if np.isnan(low[0]) and np.isnan(low).all()]
        missing = [name for name in missing if name not in self.scenario.phasor_columns]
        notes = power_stage.limit_notes(self.scenario, envelope)
        notes += mishaps.notes(self.timeline, self.kernel)
        if missing:
            notes.append(f"The controller does not report {', '.join(missing)}: NaN stands there.")
        return notes


def _corrects_ripple(scenario: Scenario) -> bool:
    return any(unit.controller.ripple_correction for unit in scenario.units)
