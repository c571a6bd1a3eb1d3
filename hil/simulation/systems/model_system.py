"""A continuous model, under its own law or under the firmware's oscillator block."""

from typing import Any

from c_kernels._native import ffi, lib
from c_kernels.arrays import Reals
from controller.configure import firmware_settings, phase_of
from controller.options import OPTIONS
from hil.core.errors import InputError, NoSteadyStateError
from hil.core.signals import SIGNALS, Envelope
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Inputs
from hil.simulation.analysis.linear import CUT_OFF, Linear, jacobian, variable
from hil.simulation.analysis.steady import steady_state
from hil.simulation.systems.first_state import angle_fields
from hil.simulation.systems.system import System
from plant.model import STATES, Model

ORDERS = {"full": 12, "reduced-inductive": 4, "reduced-resistive": 2}
FOLLOWED = {"p_ref", "q_ref", "grid_voltage", "grid_angle_deg", "grid_frequency_hz"}
TOLERANCE = 3e-5
LONGEST_STEP_S = 0.05
BAND = 0.23 / 60  # how far from nominal the reduction lets the frequency go


class ModelSystem(System):
    def __init__(self, scenario: Scenario, plant: str, sampled: bool) -> None:
        self.scenario, self.plant = scenario, plant
        self.sampled = sampled
        self._reduced = ORDERS[plant] < len(STATES)
        self._refuse_what_is_not_modelled()
        super().__init__(scenario, plant, SIGNALS[: SIGNALS.index("vdc")])
        self.model = Model(scenario, scenario.real_filter, scenario.line.impedance, ORDERS[plant])
        solver = {"tolerance": TOLERANCE, "longest": scenario.sample_at(LONGEST_STEP_S)}
        self.kernel = ffi.new("loop_model *", {"model": self.model.kernel[0], "solver": solver})
        self.notes.append(
            "The continuous and reduced models have no protection, voltage limit or sampled inner "
            "loops, so they cannot show a trip or an instability that comes from those."
        )

    def start(self) -> tuple[Any, int]:
        inputs = self.timeline.initial
        x, kernel = self._rest(inputs), self.kernel
        self.first_omegas = [1 + inputs.grid_omega_offset]
        kernel.x, kernel.lead = x.tolist(), inputs.grid_angle_rad
        if not self.sampled:
            return lib.loop_model_continuous(kernel), 0
        delta = x[0] + inputs.grid_angle_rad
        kernel.gains = firmware_settings(self.scenario)["oscillator"]
        kernel.oscillator = (phase_of(delta), x[1] - 1, inputs.grid_omega_offset)
        kernel.angle = angle_fields(self.scenario, delta)
        return lib.loop_model_sampled(kernel), 0

    def linearise(self, inputs: Inputs) -> Linear:
        scenario, model, rest, given = self.scenario, self.model, self._rest(inputs), _given(inputs)
        states, point = STATES[: model.order], model.phasors(rest, given).signals()
        # A small step, because a limiting 4-state model bends sharply.
        if self.sampled:
            matrix = jacobian(lambda x: model.euler_step(x, given, scenario.step), rest, 1e-8)
            return Linear(states, matrix, point, scenario.controller.sample_rate_hz)
        matrix = jacobian(lambda x: model.rates(x, given), rest, 1e-8)
        return Linear(states, matrix * scenario.ratings.omega_base, point)

    def closing_notes(self, envelope: Envelope) -> list[str]:
        rated = self.scenario.ratings.frequency_hz
        low, high = envelope.low["frequency_hz"], envelope.high["frequency_hz"]
        outside = (low <= rated * (1 - BAND)) | (high >= rated * (1 + BAND))
        if not (self._reduced and outside.any()):
            return []
        return [
            f"The frequency left the reduced model's band of {rated * (1 - BAND):.2f} to "
            f"{rated * (1 + BAND):.2f} Hz at {envelope.low['time_s'][outside][0]:g} s, and spanned "
            f"{low.min():.2f} to {high.max():.2f} Hz. Confirm the result with --plant full."
        ]

    def _rest(self, inputs: Inputs) -> Reals:
        omega = 1.0 if self._reduced else 1 + inputs.grid_omega_offset
        at = steady_state(self.scenario, inputs, at_nominal=self._reduced)
        return self.model.all_states(at, omega)[: self.model.order]

    def _refuse_what_is_not_modelled(self) -> None:
        scenario, control = self.scenario, self.scenario.controller
        lacking = {
            "a filter without a capacitor": not scenario.filter.c,
            "initial.state": scenario.initial.state != "running",
            **{
                f"an event's {key}": True
                for e in scenario.events
                for key in e.changes.keys() - FOLLOWED
            },
            "a site": not scenario.layout.site.is_one_bus,
            "a load, a breaker or further inverters": not scenario.compiled.plain,
            "a source that is not a balanced sine": scenario.distorted,
            **{f"controller.{key}": getattr(control, key) for key in OPTIONS},
            "[dc]": scenario.dc,
            "[sensors]": not scenario.sensors.ideal,
            "filter.r_c": scenario.filter.r_c,
            "an LC filter without a line's inductance": not scenario.filter.l_g
            and not scenario.line.impedance.imag,
            "bridge.dead_time_s": scenario.bridge.dead_time_s,
            "a limiter with k_b = 0": self._reduced
            and control.limiter != "none"
            and not control.k_b,
        }
        for what, used in lacking.items():
            if used:
                model = f"--plant {self.plant}" if self._reduced else "--controller continuous"
                raise InputError(
                    f"{scenario.name}: {model} cannot represent {what}. Remove that, or run the "
                    "firmware on the full or the switched plant."
                )


def reduced_system(scenario: Scenario, sampled: bool) -> ModelSystem:
    """Return the reduced model that keeps the slow states of the full one.

    The choice is a matter of the line, so it is made with the limiter out of the way.
    """
    free = scenario.changed(controller={"limiter": "none"})
    ModelSystem(scenario, "reduced-inductive", sampled)  # refuses in the right words
    full = ModelSystem(free, "full", sampled=False)
    inputs = full.timeline.initial
    try:
        shares = full.linearise(inputs).slow_shares
    except NoSteadyStateError:
        shares = full.linearise(inputs.at_power(0)).slow_shares
    slow = shares["ig_d"] > 0.5
    system = ModelSystem(scenario, "reduced-inductive" if slow else "reduced-resistive", sampled)
    system.notes.append(
        f"Chose {system.plant}, with {system.model.order} states: {shares['ig_d']:.0%} of the grid "
        f"current's participation lies in slow modes (real part above {CUT_OFF:g} rad/s)."
    )
    if dropped := dict.fromkeys(variable(state) for state in STATES[4:] if shares[state] > 0.5):
        system.notes.append(
            f"The reduction takes {', '.join(dropped)} to be fast, which does not hold here. "
            "Confirm the result with --plant full."
        )
    return system


def _given(inputs: Inputs) -> tuple[float, ...]:
    s_ref = inputs.units[0].s_ref
    return s_ref.real, s_ref.imag, inputs.grid_voltage, inputs.grid_omega_offset
