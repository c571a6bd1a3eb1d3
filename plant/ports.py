"""What the devices read of one topology."""

import numpy as np

from c_kernels.arrays import Complexes, Reals
from plant.caches import kept
from plant.coordinates import SOURCE, TO_AXES
from plant.devices.port import Port
from plant.probes import without_pulses
from plant.state_space import StateSpace
from plant.tables import Tables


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


def currents_ahead(tables: Tables) -> Reals:
    """Return the current at the next sample of each device with a held emf: [column][channel]."""
    every, ports = [], tables.space.coordinates.ports
    for (first, port), read in zip(ports, readings(tables.space), strict=True):
        if port.held:
            on_states = read[:2, :, SOURCE : SOURCE + tables.states].transpose(0, 2, 1)
            voltage, current = tables.whole[:, : tables.states] @ on_states
            if port.air_core:
                emf = slice(SOURCE + first, SOURCE + first + port.channels)
                halfway = tables.of_columns(np.array([0.5]), emf)[0, :, : tables.states]
                bend = port.drive * (current[emf] - 2 * halfway @ on_states[1]) / tables.step
                current = _calmed(current, voltage * tables.step, bend, port)
            every.append(current)
    return np.array(every)


def _calmed(current: Reals, flux_change: Reals, bend: Reals, core: Port) -> Reals:
    """Slow down and damp a saturated core's ringing, where the samples cannot follow that.

    If it sees only a small capacitance C, as in the zero sequence of an ungrounded cable, a ramp of
    its current `bend`s the flux by h²/(8C). The step needs h²/(12C) of inductance to be stable. In
    such a direction the core gets four times that, and looks half a sample further ahead.
    """
    sizes, directions = np.linalg.eigh((bend + bend.T) / 2)
    lacking = np.maximum(8 / 3 * sizes - core.air_core, 0)
    lead = lacking / (lacking + core.air_core) / 2
    flux = (flux_change @ directions * lead - current @ directions * lacking) @ directions.T
    return np.asarray(current + flux / core.drive)


def as_phasor(port: Port, channels: Reals) -> Complexes:
    """From rows for some channels to one for their phasor, which is 1 at the port's `pattern`."""
    pattern = np.array(port.pattern)
    return np.asarray(pattern.conj() @ channels[..., : len(pattern), :] / len(pattern))
