"""Where a device meets the netlist. See `c_kernels/devices/device_port.h`."""

import cmath
import math
from typing import NamedTuple, Protocol

from controller.configure import Fields
from plant.netlist import Matrix

PHASORS = tuple(cmath.exp(-1j * math.tau * n / 3) for n in range(3))
VECTOR_AXES = tuple((x.real, -x.imag) for x in PHASORS)
VECTOR_PATTERN = (1 + 0j, -1j)


class Port(NamedTuple):
    """The emf in a driven `branch`. `axes` has its conductors' values for each channel's.

    `pattern` is each channel's phasor under balanced voltages of 1 pu. With none, the device plays
    no part in a steady state. `impedance` is 1 pu of the device's own, and `drive` 1 pu of its emf.
    `idle` is about the emf over the voltage, as a first guess.
    """

    branch: str
    impedance: float
    axes: Matrix = VECTOR_AXES
    pattern: tuple[complex, ...] = VECTOR_PATTERN
    held: bool = False
    idle: float = 1.0
    drive: float = 1.0
    air_core: float = 0.0  # a core's inductance above its knee. Its `drive` is that below it
    breaker: tuple[int, str] | None = None  # its number in a `Network`, and the bus beyond it

    @property
    def channels(self) -> int:
        return len(self.axes[0])

    @property
    def is_a_vector(self) -> bool:
        """Whether its channels are the axes of a space vector, so that it is balanced."""
        return self.pattern == VECTOR_PATTERN

    @property
    def orders(self) -> int:
        """The circuit's states have each channel's emf, and then its rate unless it is held."""
        return 1 if self.held else 2


class Device(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def bus(self) -> str: ...

    @property
    def port(self) -> Port: ...

    @property
    def model(self) -> Fields:
        """The kernel's `device_model`."""

    def __hash__(self) -> int: ...


def each_phase(count: int) -> Matrix:
    """Return the axes of a port that has a channel for each conductor."""
    return tuple(tuple(float(n == k) for k in range(count)) for n in range(count))
