"""Sampled controllers on the full or the switched plant."""

import cmath
import math
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from c_kernels._native import ffi, lib
from controller.blocks import modulate
from controller.configure import TURN, Fields, kernel_settings, phase_of
from controller.lcl import Complexes
from controller.ripple import ripple_gains
from hil.core.errors import InputError
from hil.core.signals import Envelope, of_inverter
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Inputs
from hil.scenarios.units import Unit
from hil.simulation.analysis.linear import Linear
from hil.simulation.analysis.sampled import SampledLoop
from hil.simulation.analysis.steady import idle_state
from hil.simulation.controllers.attached import Attached
from hil.simulation.systems import power_stage
from hil.simulation.systems.system import System
from plant.circuit import Circuits
from plant.layout import FILTER_VECTORS
from plant.sensors import new_sensors

RUN_IN_TIME_CONSTANTS = 10
MAX_RUN_IN_S = 20.0
IDLE_RUN_IN_S = 1.0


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
        self._dead_time = any(unit.bridge.dead_time_s for unit in scenario.units)
        self._loops: dict[Inputs, SampledLoop] = {}
        self._layout = layout = power_stage.layout_of(scenario, self.switched)
        delayed = all(unit.controller.delay_samples == 1 for unit in scenario.units)
        edges = self.switched or self._dead_time or not delayed
        networks = self.timeline.networks
        self._circuits = Circuits(layout, networks, scenario.step, edges, self.switched)
        self._sensors = [self._new_sensors(n) for n in range(len(scenario.units))]
        self.units = ffi.new("loop_unit[]", [self._unit(n) for n in range(len(scenario.units))])
        self._patterns = ffi.new("plant_pattern[]", 2 * len(self.units))
        self._limits = power_stage.new_limits(scenario, self.switched)
        self.kernel = ffi.new(
            "loop_sampled *",
            {
                "circuits": self._circuits.kernel,
                "show_bus": "v_mag" in self.columns,
                "units": self.units,
                "patterns": self._patterns,
                "limits": self._limits,
                "course": {"settled": self._patterns + len(self.units)},
                "senses_bus": self.foreign,
            },
        )
        if layout.means:
            self.kernel.bus_means = power_stage.means_fields(scenario, layout, None)
        self._note_blind_spots()
        plain = not (attached or layout.means or any(self._sensors) or scenario.phasor_columns)
        if plain and not edges and not self.units[0].settings.fitted_ripple.on:
            self.fast_kernel = self.kernel

    def _refuse_what_the_firmware_cannot_drive(self) -> None:
        stiff = any(x.breaker and not x.line for x in self.timeline.networks)
        for n, unit in enumerate(self.scenario.units):
            if n in self.attached and not self.attached[n].is_firmware:
                continue
            if not unit.filter.c:
                raise InputError(
                    f"{self.scenario.name}: the filter of {unit.name} has no capacitor, and the "
                    "built-in firmware needs one, because it controls that capacitor's voltage. "
                    "Give filter.c or filter.c_f, or run your own controller with --controller."
                )
            if stiff and not unit.filter.l_g:
                raise InputError(
                    f"{self.scenario.name}: with an LC filter and no line, the source fixes the "
                    "capacitor's voltage, so the firmware cannot control it. Give the grid's "
                    "impedance, as in line = { scr = 10, x_over_r = 6 }."
                )

    def _new_sensors(self, n: int) -> Any:
        scenario, unit = self.scenario, self.scenario.units[n]
        failing = any(e.sensor and scenario.unit_number(e.inverter) == n for e in scenario.events)
        if unit.sensors.ideal and not failing:
            return ffi.NULL
        return new_sensors(unit.sensors, unit.ratings.vdc, stream=n)

    def _unit(self, n: int) -> Fields:
        unit, real = self.scenario.units[n], self._layout.filters[n]
        fields = {
            "bridge": power_stage.bridge_fields(unit, real, self.switched),
            "sensors": self._sensors[n],
            "settings": kernel_settings(unit, self.switched) if unit.filter.c else {},
        }
        if self._layout.means:
            means = power_stage.means_fields(self.scenario, self._layout, n)
            return fields | {"means": means, "e_is_mean": not unit.filter.c}
        return fields | {"ripple_gains": ripple_gains(unit, real)} if self.switched else fields

    def _run_in_start(self, samples: int) -> int:
        """Return the first sample of a run-in. A switching period begins there, and at time 0."""
        return -(samples + samples % 2) if power_stage.halved(self.scenario) else -samples

    def linearise(self, inputs: Inputs) -> Linear:
        return self._loop(inputs).linear

    def is_stable(self, inputs: Inputs) -> bool:
        return self._loop(inputs).is_stable

    def _loop(self, inputs: Inputs) -> SampledLoop:
        key = inputs._replace(grid_angle_rad=0.0) if inputs.grid_angle_rad else inputs
        if (loop := self._loops.get(key)) is None:
            loop = self._loops[key] = SampledLoop(self.scenario, key)
        return loop

    def start(self) -> tuple[Any, int]:
        self._refuse_what_the_firmware_cannot_drive()  # only now is a link's far end known
        inputs = self.timeline.initial
        if inputs.running and not self.foreign:
            first = self._run_in_start(self._run_in_samples(inputs))
            self._start_running(inputs, first)
        else:
            # A controller whose state the bench cannot set is started as an operator would.
            run_in_s = self.scenario.run_in_s if inputs.running else IDLE_RUN_IN_S
            needed = inputs.running or not self._exact
            first = self._run_in_start(self.scenario.sample_at(run_in_s) if needed else 0)
            self._place(inputs, first, idle_state(self.scenario, inputs), inputs.grid_omega_offset)
            for n in inputs.running:
                self.units[n].command = lib.DVOC_COMMAND_START
        self._attach(firmware=False)
        self._show_own_signals()
        return lib.loop_sampled_system(self.kernel), first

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

    def _start_running(self, inputs: Inputs, first: int) -> None:
        loop, layout = self._loop(inputs), self.scenario.layout
        points, vectors = dict(zip(inputs.running, loop.points, strict=True)), [0j] * layout.vectors
        turns = [cmath.exp(1j * point["delta"]) for point in points.values()]
        for n in range(len(self.units)):
            vectors[layout.vector("e", n)] = loop.bus_voltage
        for name, x in zip(layout.network_vectors, loop.network, strict=True):
            vectors[layout.vector(name)] = x * turns[0]
        for (n, point), turn in zip(points.items(), turns, strict=True):
            for name in FILTER_VECTORS:
                vectors[layout.vector(name, n)] = point[name] * turn
        frame = self._place(inputs, first, np.array(vectors), loop.omega_offset)
        for n, point in points.items():
            axis = self._aim(n, frame + point["delta"], first, loop.omega_offset)
            unit, (_, duties) = self.units[n], modulate(point["u_held"] * axis, inputs.units[n].vdc)
            unit.firmware = loop.point.firmware_state(point, axis)
            unit.bridge.held, unit.bridge.commanded = (duties, 1), (0, 0, 0)

    def _place(self, inputs: Inputs, sample: int, vectors: Complexes, omega_offset: float) -> float:
        """Set the circuit as it stands at `sample`, with every inverter stopped and following it.

        Return how far the vectors' frame is then ahead of the nominal rotation.
        """
        self.first_omega = 1 + omega_offset
        turned = self.scenario.step * sample
        frame = inputs.grid_angle_rad + omega_offset * turned
        x = vectors * cmath.exp(1j * (frame + turned))
        self.kernel.x = x.view(float).tolist()
        for n, unit in enumerate(self.units):
            if self._layout.means:
                places = [self._layout.vector(name, n) for name in FILTER_VECTORS]
                power_stage.start_means(unit.means, x[places], self.scenario.step)
            e = vectors[self._layout.vector("e", n)]
            self._aim(n, frame + (cmath.phase(e) if e else 0), sample, omega_offset)
            unit.firmware.oscillator.e_offset = max(abs(e), 0.05) - 1
            unit.bridge.commanded = [lib.PLANT_OPEN] * 3
        return frame

    def _aim(self, n: int, delta: float, sample: int, omega_offset: float) -> complex:
        """Turn an oscillator to `delta`. Return its d axis in the stationary frame."""
        theta, unit = delta + self.scenario.step * sample, self.units[n]
        unit.firmware.oscillator.theta = phase_of(theta)
        unit.firmware.oscillator.omega_offset = omega_offset
        unit.angle = angle_fields(self.scenario, delta)
        unit.last_theta = phase_of(theta - self.scenario.step)
        return cmath.exp(1j * theta)

    @property
    def _exact(self) -> bool:
        """Whether the analysis knows the steady state exactly."""
        rippling = self.switched or self._layout.means
        rippling |= any(unit.controller.ripple_correction for unit in self.scenario.units)
        return not (rippling or self._dead_time or self.scenario.distorted or any(self._sensors))

    def _run_in_samples(self, inputs: Inputs) -> int:
        if (self._exact and len(inputs.running) == len(self.units)) or not self.is_stable(inputs):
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

    def closing_notes(self, envelope: Envelope) -> list[str]:
        missing = [x for x, low in envelope.low.items() if np.isnan(low[0]) and np.isnan(low).all()]
        missing = [name for name in missing if name not in self.scenario.phasor_columns]
        notes = power_stage.limit_notes(self.scenario, envelope)
        if missing:
            notes.append(f"The controller does not report {', '.join(missing)}: NaN stands there.")
        return notes

    def _starts_uncalibrated(self, unit: Unit) -> bool:
        preset = unit.state == "running" and not self.foreign
        return preset and unit.sensors.has_offsets and unit.controller.calibration_s > 0

    def _note_blind_spots(self) -> None:
        notes = []
        for unit, sensors in zip(self.scenario.units, self._sensors, strict=True):
            if unit.bridge.dead_time_s and not self.switched:
                notes.append("Dead time is taken by its average. --plant switched has each edge.")
            halves = 2 * unit.periods_per_sample * unit.controller.delay_samples
            if self.switched and abs(halves - round(halves)) > 1e-9:
                notes.append(
                    "With this delay the duties change between the carrier's peaks, "
                    "which distorts the voltage."
                )
            if self._starts_uncalibrated(unit):
                notes.append(
                    "The firmware calibrates with its gates off, so a run that begins with it "
                    "running keeps the sensors' offsets. To calibrate, begin with it stopped."
                )
            if sensors and sensors.channels.high[3] <= unit.protection.current_max:
                notes.append(
                    "The current sensors clip below protection.current_max, "
                    "so the over-current trip can never act."
                )
        self.notes += dict.fromkeys(notes)


def angle_fields(scenario: Scenario, delta: float) -> Fields:
    """Return the kernel's `loop_angle`, for an oscillator that starts at `delta`."""
    step = _nominal_step(scenario.ratings.frequency_hz, scenario.controller.sample_rate_hz)
    return {"nominal_step": step, "delta": round(delta / math.tau * TURN)}


@lru_cache(maxsize=16)
def _nominal_step(frequency_hz: float, sample_rate_hz: float) -> int:
    return round(Fraction(frequency_hz) / Fraction(sample_rate_hz) * 2**64)
