"""Each input of a run as a function of time, whether events, a profile or a recording moved it."""

from functools import cached_property

import numpy as np

from c_kernels._native import lib
from c_kernels.arrays import Complexes, Reals
from hil.scenarios.inputs import input_number
from hil.scenarios.timeline import Timeline
from plant.netlist import PHASES

STEP = 1e-3  # in samples: a step is a ramp this short
TURNS = np.exp(-2j * np.pi / 3 * np.arange(3))[:, None]


class InputHistory:
    """Times are in samples, and values in the kernel's units. After the end, the inputs hold."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline, self._end = timeline, timeline.scenario.sample_count
        knots = [([-np.inf], [value]) for value in timeline.values]
        for change in timeline.changes:
            if change.action == lib.LOOP_SET and change.sample < self._end:
                times, values = knots[change.target]
                now = float(np.interp(change.sample, times[-2:], values[-2:]))
                if times[-1] > change.sample:  # it takes over from a ramp
                    del times[-1], values[-1]
                times += change.sample, change.sample + (change.ramp_samples or STEP)
                values += now, change.value
        self._knots = [(np.array(times[1:] or [0]), np.array(x[1:] or x)) for times, x in knots]

    @cached_property
    def corners(self) -> Reals:
        """The times between which every input is a straight line, with 0 and the end."""
        times = np.concatenate([[0], *(times for times, _ in self._knots), [self._end]])
        return np.unique(np.minimum(times, self._end))

    def changes(self, key: str, unit: int = 0) -> bool:
        return len(self._knots[input_number(key, unit)][0]) > 1

    def value(self, key: str, samples: Reals, unit: int = 0) -> Reals:
        times, values = self._knots[input_number(key, unit)]
        return np.asarray(np.interp(np.minimum(samples, self._end), times, values))

    def travel(self, key: str, samples: Reals, unit: int = 0) -> Reals:
        """Return how far an input has moved so far, to and fro."""
        times, values = self._knots[input_number(key, unit)]
        travelled = np.abs(np.diff(values, prepend=values[0])).cumsum()
        return np.asarray(np.interp(np.minimum(samples, self._end), times, travelled))

    def source_angle(self, samples: Reals) -> Reals:
        """Return the source's angle, with what its frequency has gathered since the first time."""
        offsets = self.value("grid_frequency_hz", samples) * self.timeline.scenario.plant_step
        gathered = np.append(0, np.cumsum(np.diff(samples) * (offsets[1:] + offsets[:-1]) / 2))
        return np.asarray(self.value("grid_angle_deg", samples) + gathered)

    def source_phases(self, samples: Reals) -> Complexes:
        """Return the phasors of the source's three phases, without the angle that they share."""
        sizes = np.array([self.value(f"grid_voltage_{x}", samples) for x in PHASES])
        angles = np.array([self.value(f"grid_angle_{x}_deg", samples) for x in PHASES])
        negative = self.value("grid_unbalance", samples) * TURNS.conj()
        phases = sizes * np.exp(1j * angles) * TURNS + negative
        return np.asarray(self.value("grid_voltage", samples) * phases)

    def negative_sequence(self, samples: Reals) -> Reals:
        return np.asarray(np.abs((self.source_phases(samples) * TURNS).mean(axis=0)))
