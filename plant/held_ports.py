"""What the devices with a held emf see of the next sample.

Such a device relies on the samples of its current. They mislead where it rings with a small
capacitance far above the sample rate, as with that of an ungrounded cable. Only those directions
are treated otherwise.
"""

import numpy as np

from c_kernels.arrays import Reals
from plant.caches import kept
from plant.coordinates import SOURCE
from plant.devices.port import Port
from plant.ports import readings
from plant.tables import Tables

# The current at the end of a sample, over twice its mean: 1 through an inductor, 0.5 a resistor.
RESOLVED = (0.45, 1.2)
POINTS = 128  # for that mean


@kept(lambda tables: tables.space.layout.is_large)
def ports_of(tables: Tables) -> tuple[Reals, Reals]:
    """Return the `readings`, and each such device's next current: [column][channel]."""
    ports, read = tables.space.coordinates.ports, readings(tables.space).copy()
    on_states = read[..., SOURCE : SOURCE + tables.states].swapaxes(-1, -2)
    ahead = tables.whole[:, : tables.states] @ on_states
    legs = []
    for n, (first, port) in enumerate(ports):
        emf = slice(SOURCE + first, SOURCE + first + port.channels)
        if port.held and port.pattern:
            legs += [(n, k, emf.start + k) for k in range(port.channels)]
        elif port.held:
            halfway = tables.of_columns(np.array([0.5]), emf)[0, :, : tables.states]
            bend = port.drive * (ahead[n, 1, emf] - 2 * halfway @ on_states[n, 1]) / tables.step
            ahead[n, 1] = _calmed(ahead[n, 1], ahead[n, 0] * tables.step, bend, port)
    if legs:
        devices, channels, columns = map(np.array, zip(*legs, strict=True))
        currents, span = ahead[devices, 1, :, channels], slice(columns[0], columns[-1] + 1)
        mean = tables.of_columns(np.array([0.5]), span, POINTS).mean(axis=0)[columns - columns[0]]
        means = on_states[devices, 1, :, channels] @ mean[:, : tables.states].T
        seen = _resolved(currents[:, columns], means, [ports[n][1] for n in devices])
        ahead[devices, 1, :, channels] = seen @ currents
        read[devices, 1, channels] = seen @ read[devices, 1, channels]
    return read, ahead[[port.held for _, port in ports], 1]


def _resolved(at_end: Reals, means: Reals, ports: list[Port]) -> Reals:
    """Return the projection that takes from the rectifiers' currents what only rings in a cable.

    The matrices are their currents under each emf. Weighted by power, they are symmetric.
    """
    weights = np.array([[np.square(x.axes).sum() / x.channels / x.impedance] for x in ports])
    end, twice = (-(x + x.T) / 2 for x in (weights * at_end, 2 * weights * means))
    trace = np.diag(1e-6 * weights[:, 0])  # stands in where no current can flow
    from scipy.linalg import eigh

    ratios, directions = eigh(end + trace, twice + trace)
    rung = directions[:, (ratios < RESOLVED[0]) | (ratios > RESOLVED[1])]
    return np.asarray(np.eye(len(ports)) - (twice + trace) @ rung @ rung.T * weights.T / weights)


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
