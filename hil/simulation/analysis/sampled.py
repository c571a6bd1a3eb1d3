"""The sampled loop's fixed point and Jacobian, from the firmware's own source built in double."""

import cmath
from itertools import compress
from typing import Any

import numpy as np

from c_kernels._double import ffi, lib
from controller.configure import Fields, firmware_settings, vector
from controller.lcl import Complexes, Reals
from hil.core.errors import NoSteadyStateError
from hil.core.signals import of_inverter
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Inputs
from hil.simulation.analysis.linear import Linear
from hil.simulation.analysis.slots import EVERY_SLOT, NAMES, SLOTS, point_with
from hil.simulation.analysis.steady import Balance, source_voltage, steady_state
from plant.circuit import balanced_transition
from plant.model import Phasors

NEVER = {"low": -1e9, "high": 1e9}
UNPROTECTED = {
    "protection": {"i_max": 1e9, "vdc_max": 1e9, "e_squared": NEVER, "omega_offset": NEVER},
    "stages": {},
    "dead_time": {},
    "correct_ripple": 0,
    "fitted_ripple": {},
}
# The steady state of the continuous law gives no guess for these, so the firmware settles them.
UNKNOWN = sum(1 << n for n, slot in enumerate(SLOTS) if slot.path not in NAMES)


class SampledLoop:
    """The running inverters at their fixed point. Those that do not run are left out.

    `points` has a record for each, laid out as `point` says, in its oscillator's frame. `network`
    has the network's vectors in the frame of the first.
    """

    def __init__(self, scenario: Scenario, inputs: Inputs) -> None:
        self.scenario, self.inputs = scenario, inputs
        self.balance = steady_state(scenario, inputs)
        self._layout = layout = scenario.layout.only(inputs.running)
        count = len(layout.filters)
        units = ffi.new("analysis_unit[]", [self._unit(n) for n in inputs.running])

        x = self._first_guess(units)
        transition, matrix = self._transition(), np.empty((len(x), len(x)))
        kernel = {
            "count": count,
            "vectors": layout.vectors,
            "connected": source_voltage(inputs) > 0,
            "h": scenario.step,
            "voltage": source_voltage(inputs),
            "omega_offset": inputs.grid_omega_offset,
            "units": units,
            "transition": ffi.cast("plant_vec *", ffi.from_buffer(transition)),
            **self.point.kernel,
        }
        buffers = (ffi.from_buffer("double[]", array) for array in (x, matrix))
        if not lib.analysis_linearise(ffi.new("analysis_loop *", kernel), *buffers):
            raise NoSteadyStateError(
                "The sampled controller has no steady state at these set points, though the "
                "continuous law has one. Raise the DC voltage, or lower the set points."
            )
        output = units[0].output
        self.omega_offset = inputs.grid_omega_offset if kernel["connected"] else output.omega_offset
        self.linear = self._linear(matrix.T, output.rho)

    def _unit(self, n: int) -> Fields:
        unit, given = self.scenario.units[n], self.inputs.units[n]
        sensors = unit.sensors
        return {
            "settings": firmware_settings(unit) | UNPROTECTED,
            **{f"{x}_gain": 1 + sum(getattr(sensors, x).gain_error) / 3 for x in ("e", "i", "ig")},
            "vdc": given.vdc,
            "vdc_read": given.vdc * (1 + sensors.vdc.gain_error) + sensors.vdc.offset,
            "s_ref": vector(given.s_ref),
        }

    def _transition(self) -> Complexes:
        """A new voltage takes over from the held one after each inverter's own delay."""
        h, m = self.scenario.step, self._layout.vectors
        delays = [self.scenario.units[n].controller.delay_samples for n in self.inputs.running]
        spans, omega = (h, *((1 - x) * h for x in delays)), 1 + self.inputs.grid_omega_offset
        whole, *rests = balanced_transition(self._layout, self.inputs.network, spans, omega)
        return np.hstack([whole, *(rest[:, m + n, None] for n, rest in enumerate(rests))]).copy()

    def _first_guess(self, units: Any) -> Reals:
        """Find which of the firmware's states are in use, and lay out `points` and `network`."""
        guesses = np.zeros(len(units), EVERY_SLOT.dtype)
        trial = ffi.new("analysis_loop *", {"h": self.scenario.step, **EVERY_SLOT.kernel})
        in_use = 0
        for n in range(len(units)):
            for name, value in self._at_rest(n, units[n].settings).items():
                guesses[name][n] = value
            own = ffi.from_buffer("double[]", guesses[n : n + 1])
            lib.analysis_prepare(trial, units + n, own, UNKNOWN)
            in_use |= units[n].live

        self.point = point_with(in_use)
        size = len(units) * len(self.point.states)
        x = np.zeros(size + 2 * len(self._layout.network_vectors))
        self.points, self.network = x[:size].view(self.point.dtype), x[size:].view(complex)
        self.points[:] = guesses[list(self.point.dtype.names or ())]
        places = [SLOTS.index(slot) for slot in self.point.slots]
        for unit in units:
            unit.live = sum((unit.live >> old & 1) << new for new, old in enumerate(places))
        if len(self.network):
            self._guess_network(self.balance)
        return x

    def _at_rest(self, n: int, settings: Any) -> dict[str, complex]:
        """Return the states of a running inverter, as the continuous law has them."""
        unit, at = self.scenario.units[self.inputs.running[n]], self.balance.phasors[n]
        f, voltage, lead = unit.filter, settings.voltage, unit.controller.delay_samples - 0.5
        return {
            **{name: getattr(at, name) for name in ("delta", "e_ref", "ig", "i", "e")},
            "phi": (at.i_ref - at.i - voltage.kp * (at.e_ref - at.e)) / voltage.ki,
            "gamma": f.r_i * at.i / settings.current.ki,
            "u_held": (at.e + complex(f.r_i, f.l_i) * at.i) * cmath.exp(1j * unit.step * lead),
            "v_estimate": at.e - complex(f.r_g, f.l_g) * at.ig,
            "ig_expected": at.ig,
            "damper": at.ig,
            "p_shift": self.balance.p_shifts[n],
            "nudge": settings.sync_gain * at.e.imag,
        }

    def _guess_network(self, balance: Balance) -> None:
        r, l, per_c = self.inputs.network.load_branch
        jw, turns = 1j * (1 + balance.omega_offset), np.exp(1j * self.points["delta"])
        load = balance.bus / (r + jw * l + per_c / jw) if l else 0j
        line = load - np.sum(self.points["ig"] * turns * self._layout.shares)
        self.network[:] = (np.array([line, load, load * per_c / jw]) / turns[0])[
            : len(self.network)
        ]

    def _linear(self, matrix: Any, rho: float) -> Linear:
        names = [self.scenario.units[n].name for n in self.inputs.running]
        states = [of_inverter(name, state) for name in names for state in self.point.states]
        states += [f"{name}_{axis}" for name in self._layout.network_vectors for axis in "dq"]
        # A state that always goes to zero belongs to a block that is switched off.
        used = (np.abs(matrix) > 1e-10).any(axis=1)
        delta, e_ref, ig, i, e, *_ = self.points[0].item()
        return Linear(
            tuple(compress(states, used.tolist())),
            matrix.compress(used, axis=0).compress(used, axis=1),
            Phasors(delta, e_ref, rho, i / rho, i, e, ig).signals(),
            self.scenario.controller.sample_rate_hz,
        )
