"""What the devices read of one topology."""

import numpy as np

from c_kernels.arrays import Complexes, Reals
from plant.caches import kept
from plant.coordinates import TO_AXES
from plant.devices.port import Port
from plant.probes import without_pulses
from plant.state_space import StateSpace


@kept(lambda space: space.layout.is_large)
def readings(space: StateSpace) -> Reals:
    """Return [device][v, i, beyond][channel, padded to three][column]: see `device_port`."""
    devices, columns = space.layout.site.devices, space.coordinates.columns
    pulsed = [n for n, parts in enumerate(space.layout.filters) if not parts.c]
    found = space.solved(without_pulses(space, np.eye(columns), pulsed) if pulsed else None)
    drops, values = found.drops, np.zeros((len(devices), 3, 3, columns))
    for (voltage, current, beyond), port in zip(values, (x.port for x in devices), strict=True):
        conductors, to_channels = space.structure.rows[port.branch], np.linalg.pinv(port.axes)
        voltage[: port.channels] = to_channels @ drops[conductors]
        current[: port.channels] = to_channels @ found.i[conductors] * port.impedance
        if port.breaker and not space.network.breakers[port.breaker[0]]:
            beyond[:2] = TO_AXES[:2] @ space.voltages(port.breaker[1], drops)
    return values


def as_phasor(port: Port, channels: Reals) -> Complexes:
    """From rows for some channels to one for their phasor, which is 1 at the port's `pattern`."""
    pattern = np.array(port.pattern)
    return np.asarray(pattern.conj() @ channels[..., : len(pattern), :] / len(pattern))
