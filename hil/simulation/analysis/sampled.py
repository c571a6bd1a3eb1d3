"""The sampled loop's fixed point and Jacobian, from the firmware's own source built in double."""

from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from c_kernels._double import ffi, lib
from c_kernels.arrays import Complexes
from controller.blocks import from_vector
from hil.core.errors import NoSteadyStateError
from hil.core.signals import of_inverter
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Inputs
from hil.simulation.analysis.linear import Linear
from hil.simulation.analysis.slots import EVERY_SLOT, NAMES, SLOTS, point_with
from hil.simulation.analysis.steady import Terminals, balanced_bus, terminals_of
from plant.model import Phasors
from plant.tables import cached_space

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
NUMBERS, UNITS, LOOP = map(ffi.typeof, ("double[]", "analysis_unit[]", "analysis_loop *"))


class SampledLoop:
    """The running inverters at their fixed point. Those that do not run are left out."""

    def __init__(self, scenario: Scenario, inputs: Inputs) -> None:
        self.scenario, self.inputs, running = scenario, inputs, inputs.running
        self._bus = balanced_bus(scenario, inputs)
        self._layout = layout = scenario.layout.only(running)
        units = ffi.new(UNITS, [_unit_of(scenario, n) for n in running])
        for place, n in enumerate(running):
            units[place].vdc = inputs.units[n].vdc
        space = cached_space(layout, inputs.network)
        matrices = [ffi.from_buffer(NUMBERS, x) for x in (space.a, space.b, space.f, space.entry)]
        circuit = (len(space.a), len(running), layout.vectors, *matrices)
        loop = ffi.new(LOOP, (self._bus, units, circuit, scenario.step, EVERY_SLOT.kernel))

        self.point = point_with(lib.analysis_prepare(loop, UNKNOWN))
        loop.layout, self._points_end = self.point.kernel, len(running) * len(self.point.states)
        size = self._points_end + 2 * len(layout.network_vectors)
        self._x, self._jacobian = np.empty(size), np.empty((size, size))
        jacobian = ffi.from_buffer(NUMBERS, self._jacobian)
        if not lib.analysis_linearise(loop, ffi.from_buffer(NUMBERS, self._x), jacobian):
            raise NoSteadyStateError(
                "The sampled controller has no steady state at these set points, though the "
                "continuous law has one. Raise the DC voltage, or lower the set points."
            )
        output = units[0].output
        self.omega_offset = inputs.grid_omega_offset if self._bus.voltage else output.omega_offset
        self._rho = output.rho

    @property
    def points(self) -> list[dict[str, Any]]:
        """The states of each inverter, by the names of `point`, in its oscillator's frame."""
        return self.point.values(self._x[: self._points_end])

    @property
    def network(self) -> Complexes:
        """The network's vectors, in the frame of the first inverter."""
        return self._x[self._points_end :].view(complex)

    @property
    def bus_voltage(self) -> complex:
        """As the continuous law has it, in the frame that the angles are counted from."""
        return from_vector(self._bus.bus)

    @property
    def terminals(self) -> dict[int, Terminals]:
        """As the continuous law has them."""
        return terminals_of(self._bus, self.inputs)

    @cached_property
    def is_stable(self) -> bool:
        proven = lib.analysis_proves_stable(ffi.from_buffer(NUMBERS, self._jacobian), len(self._x))
        return bool(proven) or self.linear.growth_rate < 0

    @cached_property
    def linear(self) -> Linear:
        names = [self.scenario.units[n].name for n in self.inputs.running]
        states = [of_inverter(name, state) for name in names for state in self.point.states]
        states += [f"{name}_{axis}" for name in self._layout.network_vectors for axis in "dq"]
        matrix, rho = self._jacobian.T, self._rho
        # A state that always goes to zero belongs to a block that is switched off.
        used = np.abs(matrix).max(axis=1) > 1e-10
        delta, e_ref, ig, i, e, *_ = self.points[0].values()
        return Linear(
            tuple(compress(states, used.tolist())),
            matrix.compress(used, axis=0).compress(used, axis=1),
            Phasors(delta, e_ref, rho, i / rho, i, e, ig).signals(),
            self.scenario.controller.sample_rate_hz,
        )


def _unit_of(scenario: Scenario, n: int) -> Any:
    """Return an `analysis_unit` with all that follows from the settings alone."""
    unit = scenario.units[n]
    sensors = unit.sensors
    fields = {
        "settings": scenario.compiled.setup.gains[n].fields | UNPROTECTED,
        **{f"{x}_gain": 1 + sum(getattr(sensors, x).gain_error) / 3 for x in ("e", "i", "ig")},
        "vdc_gain": 1 + sensors.vdc.gain_error,
        "vdc_offset": sensors.vdc.offset,
        "delay": unit.controller.delay_samples,
        "z_i": (unit.filter.r_i, unit.filter.l_i),
    }
    return ffi.new("analysis_unit *", fields)[0]
