"""The firmware on the full or the switched plant."""

import cmath
import math
from fractions import Fraction
from typing import Any

from c_kernels._native import ffi, lib
from controller.blocks import modulate
from controller.configure import TURN, Fields, firmware_settings, phase_of, ripple_gains
from hil.analysis.linear import Linear
from hil.analysis.sampled import SampledLoop, firmware_state
from hil.analysis.steady import idle_state
from hil.runs.signals import SIGNALS
from hil.runs.system import System
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Inputs
from plant.circuit import Circuit
from plant.sensors import new_sensors

RUN_IN_TIME_CONSTANTS = 10
MAX_RUN_IN_S = 20.0


class SampledSystem(System):
    def __init__(self, scenario: Scenario, plant: str) -> None:
        super().__init__(scenario, plant, SIGNALS)
        self._switched = switched = plant == "switched"
        self._loops: dict[Inputs, SampledLoop] = {}
        self._circuit = Circuit(scenario, scenario.real_filter, scenario.line.impedance)
        ideal = scenario.sensors.ideal
        self._sensors = ffi.NULL if ideal else new_sensors(scenario.sensors, scenario.ratings.vdc)
        control = scenario.controller
        self.kernel = ffi.new(
            "loop_sampled *",
            {
                "circuit": self._circuit.fields,
                "bridge": {
                    "switched": switched,
                    "delay": control.delay_samples,
                    "dead_time": scenario.bridge.dead_time_s * control.sample_rate_hz,
                },
                "ripple_gains": ripple_gains(scenario, scenario.real_filter),
                "sensors": self._sensors,
                "settings": firmware_settings(scenario, switched=switched),
            },
        )
        self._note_blind_spots()

    def linearise(self, inputs: Inputs) -> Linear:
        return self._loop(inputs).linear

    def analysis_notes(self) -> list[str]:
        averaged = "The bridge is taken as averaged, with no ripple and no dead time."
        return [averaged] if self._switched else []

    def instability_advice(self) -> str:
        control = self.scenario.controller
        if control.discretization == "predictive":
            return super().instability_advice()
        return (
            "The continuous gains are sampled as they stand, with a delay of "
            f'{control.delay_samples:g} sample. Use discretization = "predictive", '
            "or sample faster."
        )

    def start(self, inputs: Inputs) -> tuple[Any, int]:
        if self.scenario.initial.state == "stopped":
            self._start_idle(inputs)
            return lib.loop_sampled_system(self.kernel), 0
        first = -self._run_in_samples(inputs)
        x = self._loop(inputs).fixed_point
        ig, i, e, _, _, u_held, _, _ = x[2:].view(complex).tolist()
        axis = self._place(inputs, first, x[0], (i, e, ig))
        self._load_firmware(firmware_state(x, axis), axis, inputs)
        self.kernel.bridge.held = [modulate(u_held * axis, self.scenario.ratings.vdc)[1], 1]
        return lib.loop_sampled_system(self.kernel), first

    def _start_idle(self, inputs: Inputs) -> None:
        at = idle_state(self.scenario, inputs)
        axis = self._place(inputs, 0, at.delta, (at.i, at.e, at.ig))
        self._load_firmware({"oscillator": {"e_offset": max(at.e_ref, 0.05) - 1}}, axis, inputs)
        self.kernel.bridge.commanded = [lib.PLANT_OPEN] * 3

    def _place(
        self, inputs: Inputs, sample: int, delta: float, vectors: tuple[complex, ...]
    ) -> complex:
        """Set the circuit to a steady state as it stands at `sample`. Return the d axis there."""
        turned = self.scenario.step * sample
        delta += inputs.grid_angle_rad + inputs.grid_omega_offset * turned
        axis = cmath.exp(1j * (delta + turned))
        self.kernel.state.x = [part for x in vectors for part in ((x * axis).real, (x * axis).imag)]
        self.kernel.angle = angle_fields(self.scenario, delta)
        return axis

    def _load_firmware(self, state: Fields, axis: complex, inputs: Inputs) -> None:
        self.kernel.firmware = state
        self.kernel.firmware.oscillator.theta = phase_of(cmath.phase(axis))
        self.kernel.firmware.oscillator.omega_offset = inputs.grid_omega_offset

    def _loop(self, inputs: Inputs) -> SampledLoop:
        key = inputs._replace(grid_angle_rad=0.0)
        if key not in self._loops:
            self._loops[key] = SampledLoop(self.scenario, key)
        return self._loops[key]

    def _run_in_samples(self, inputs: Inputs) -> int:
        """Ripple, dead time and sensor errors shift the steady state, so let it settle first."""
        scenario = self.scenario
        exact = not (self._switched or self.kernel.settings.correct_ripple or self._sensors)
        decay = -self.linearise(inputs).growth_rate
        if exact or decay <= 0:
            return 0
        return scenario.sample_at(min(RUN_IN_TIME_CONSTANTS / decay, MAX_RUN_IN_S))

    def _note_blind_spots(self) -> None:
        scenario = self.scenario
        if scenario.bridge.dead_time_s and not self._switched:
            self.notes.append("The full plant has no dead time. Use --plant switched to see it.")
        if self._sensors and self._sensors.channels[3].high <= scenario.protection.current_max:
            self.notes.append(
                "The current sensors clip below protection.current_max, "
                "so the over-current trip can never act."
            )


def angle_fields(scenario: Scenario, delta: float) -> Fields:
    """Return the kernel's `loop_angle`, for an oscillator that starts at `delta`."""
    cycles = Fraction(scenario.ratings.frequency_hz) / Fraction(scenario.controller.sample_rate_hz)
    return {"nominal_step": round(cycles * 2**64), "delta": round(delta / math.tau * TURN)}
