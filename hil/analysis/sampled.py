"""The sampled loop as a map from one sample to the next, in the oscillator's frame.

The controller in it is the firmware's own source, built in double precision, so the analysis
cannot drift away from the code that runs. The plant is the averaged circuit.
"""

import cmath
from functools import cached_property

import numpy as np

from c_kernels._double import ffi, lib
from controller.blocks import from_vector
from controller.configure import Fields, firmware_settings, vector
from controller.design import loop_gains
from controller.lcl import Reals, lcl_transition
from hil.analysis.linear import Linear
from hil.analysis.newton import find_root, jacobian
from hil.analysis.steady import steady_state
from hil.errors import NoSteadyStateError
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Inputs
from plant.model import STATES, Phasors

# Large enough to hide the counts of the integer phase, small enough for the limiter's curve.
STEP = 3e-5
NEVER = {"low": -1e9, "high": 1e9}
UNPROTECTED = {"i_max": 1e9, "vdc_max": 1e9, "e_squared": NEVER, "omega_offset": NEVER}


class SampledLoop:
    """The state is δ, E*, and then the d and q parts of each of `VECTORS`."""

    VECTORS = ("ig", "i", "e", "phi", "gamma", "u_held", "v_estimate", "ig_expected")

    def __init__(self, scenario: Scenario, inputs: Inputs) -> None:
        self.scenario, self.inputs = scenario, inputs
        settings = firmware_settings(scenario) | {"protection": UNPROTECTED, "correct_ripple": 0}
        self._settings = ffi.new("dvoc_settings *", settings)
        self._output = ffi.new("dvoc_output *")
        self._h, self._omega = scenario.step, 1 + inputs.grid_omega_offset
        self._vdc = scenario.ratings.vdc

        sensors = scenario.sensors
        self._gains = [
            1 + sum(group.gain_error) / 3 for group in (sensors.e, sensors.i, sensors.ig)
        ]
        self._vdc_read = self._vdc * (1 + sensors.vdc.gain_error) + sensors.vdc.offset

        delay, line = scenario.controller.delay_samples, scenario.line.impedance
        whole = lcl_transition(scenario.real_filter, self._h, line, self._omega)[:3]
        new = lcl_transition(scenario.real_filter, (1 - delay) * self._h, line)[:3, 3]
        # (i, e, ig) at the next sample, from (i, e, ig, u_held, v, u - u_held).
        self._plant = np.column_stack([whole, new])

    @cached_property
    def fixed_point(self) -> Reals:
        guess = self._guess(steady_state(self.scenario, self.inputs))
        x = find_root(lambda x: self.step(x) - x, guess, STEP, 1e-6)
        if x is None:
            raise NoSteadyStateError(
                "The sampled controller has no steady state at these set points, though the "
                "continuous law has one. Raise the DC voltage, or lower the set points."
            )
        return x

    @cached_property
    def linear(self) -> Linear:
        x = self.fixed_point
        states = (*STATES[:2], *(f"{name}_{axis}" for name in self.VECTORS for axis in "dq"))
        ig, i, e = x[2:8].view(complex).tolist()
        matrix = jacobian(self.step, x, STEP)
        self.step(x)
        point = Phasors(x[0], x[1], self._output.rho, i / self._output.rho, i, e, ig)
        return Linear(states, matrix, point.signals(), self.scenario.controller.sample_rate_hz)

    def step(self, x: Reals) -> Reals:
        ig, i, e, _, _, u_held, _, _ = x[2:].view(complex).tolist()
        state, out = ffi.new("dvoc_state *", firmware_state(x)), self._output
        read = [
            lib.dvoc_inverse_clarke(vector(gain * value))
            for gain, value in zip(self._gains, (e, i, ig), strict=True)
        ]
        given = ffi.new("dvoc_input *", [[*read, self._vdc_read], vector(self.inputs.s_ref)])
        lib.dvoc_step(state, self._settings, given, out)

        u = self._vdc * from_vector(lib.dvoc_clarke(out.duty))
        v = cmath.rect(self.inputs.grid_voltage, -x[0])
        i, e, ig = (self._plant @ (i, e, ig, u_held, v, u - u_held)).tolist()
        back = cmath.exp(-1j * self._h * (1 + out.omega_offset))
        predictor = state.predictor
        remembered = back if self._settings.predictive else 0
        return _pack(
            x[0] + self._h * (out.omega_offset - self.inputs.grid_omega_offset),
            1 + state.oscillator.e_offset,
            *(back * value for value in (ig, i, e)),
            from_vector(state.voltage.phi),
            from_vector(state.current.gamma),
            back * u,
            remembered * from_vector(predictor.v),
            remembered * from_vector(predictor.ig_expected),
        )

    def _guess(self, at: Phasors) -> Reals:
        f, gains = self.scenario.filter, loop_gains(self.scenario)
        phi = (at.i_ref - at.i - gains.kp_v * (at.e_ref - at.e)) / gains.ki_v
        u = at.e + complex(f.r_i, f.l_i) * at.i
        u_held = u * cmath.exp(1j * self._h * (self.scenario.controller.delay_samples - 0.5))
        gamma = f.r_i * at.i / self._settings.current.ki
        v = at.e - complex(f.r_g, f.l_g) * at.ig
        return _pack(at.delta, at.e_ref, at.ig, at.i, at.e, phi, gamma, u_held, v, at.ig)


def firmware_state(x: Reals, axis: complex = 1) -> Fields:
    """Return the running firmware's state, all but its phase, with the d axis along `axis`."""
    _, _, _, phi, gamma, u_held, v, ig_expected = x[2:].view(complex).tolist()
    return {
        "oscillator": {"e_offset": x[1] - 1},
        "voltage": {"phi": vector(phi)},
        "current": {"gamma": vector(gamma)},
        "predictor": {
            "v": vector(v * axis),
            "ig_expected": vector(ig_expected * axis),
            "u_held": vector(u_held * axis),
        },
        "supervisor": {"mode": lib.DVOC_MODE_RUNNING},
    }


def _pack(delta: float, e_ref: float, *vectors: complex) -> Reals:
    return np.array([complex(delta, e_ref), *vectors]).view(float)
